"""Simulated cases for the ablation. Each has one difficulty that the public tables seldom have."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pandas as pd
from tables import Case

Rng = np.random.Generator
Draw = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # X, y, the batch, its classes
CENTRES = np.array([[5, 0, 0, 0], [0, 5, 0, 0], [0, 0, 5, 0], [5, 0, 0, 4]])  # the last is new


def classes(*rows: int) -> np.ndarray:
    return np.repeat(np.arange(len(rows)), rows)


def normal(rng: Rng, y: np.ndarray, truth: np.ndarray, widths: Iterable[float] = (1,) * 4) -> Draw:
    width = np.array(widths)[:, None]
    return rng.normal(CENTRES[y], width[y]), y, rng.normal(CENTRES[truth], width[truth]), truth


def proportions(rng: Rng) -> Draw:
    """A small, wide class becomes the commonest. Nothing is new."""
    return normal(rng, classes(180, 90, 30), classes(20, 60, 120), (1, 1, 3, 1))


def class_inside(rng: Rng) -> Draw:
    """A tight new class lies inside a known one, which has become rarer."""
    X, y, batch, truth = normal(
        rng, classes(200, 50, 50), classes(50, 125, 125, 50), (1, 1, 1, 0.25)
    )
    return X, y, batch - np.outer(truth == 3, [0, 0, 0, 3]), truth


def few_rows(rng: Rng) -> Draw:
    """Normal classes of fifteen training rows, and a new class of twelve."""
    X, y, batch, truth = normal(rng, classes(15, 15, 15), classes(40, 40, 40, 12))
    return X, y, batch + np.outer(truth == 3, [0, 0, 0, 2]), truth


def far_class(rng: Rng) -> Draw:
    """Skewed classes, and a new class far from them that is most of the batch."""
    y, truth = classes(30, 30, 30), classes(40, 40, 40, 200)
    X, batch = (CENTRES[own] + rng.lognormal(0, 0.7, (len(own), 4)) for own in (y, truth))
    return X, y, batch + 60 * (truth == 3)[:, None], truth


def missing_values(rng: Rng) -> Draw:
    """Three in ten of the batch's values are missing."""
    X, y, batch, truth = normal(rng, classes(60, 60, 60), classes(50, 50, 50, 50))
    batch += np.outer(truth == 3, [0, -3, -3, 0])
    return X, y, np.where(rng.random(batch.shape) < 0.3, np.nan, batch), truth


def constant_column(rng: Rng) -> Draw:
    """Six rows differ from a known class only in a column that is constant in training."""
    X, y, batch, truth = normal(rng, classes(60, 60, 60), classes(50, 50, 50, 6))
    batch[truth == 3, 3] -= 4
    return np.c_[X, np.zeros(len(X))], y, np.c_[batch, truth == 3], truth


def spanning_groups(rng: Rng) -> Draw:
    """Each day measures four rows of every class, and shifts them all alike."""
    y, truth = np.tile(classes(4, 4, 4), 12), np.tile(classes(4, 4, 4, 4), 8)
    X, _, batch, _ = normal(rng, y, truth, (0.5,) * 4)
    batch += np.outer(truth == 3, [0, 0, 0, 4])
    days = rng.normal(size=(20, 4))
    return X + days[:12].repeat(12, axis=0), y, batch + days[12:].repeat(16, axis=0), truth


def single_scans(rng: Rng) -> Draw:
    """In 80 columns, the training samples were scanned three times, and the batch's once."""
    y, truth = classes(60, 60).repeat(3), classes(25, 25)
    samples, batch = rng.normal(size=(120, 80)).repeat(3, axis=0), rng.normal(size=(50, 80))
    X, Y = (rows + rng.normal(0, 0.3, rows.shape) for rows in (samples, batch))
    return X + 2 * y[:, None], y, Y + 2 * truth[:, None], truth


SIMULATIONS: list[Callable[[Rng], Draw]] = [
    proportions,
    class_inside,
    few_rows,
    far_class,
    missing_values,
    constant_column,
    spanning_groups,
    single_scans,
]


def simulated_cases(seeds: Iterable[int]) -> Iterator[Case]:
    for seed in seeds:
        for number, simulation in enumerate(SIMULATIONS):
            X, y, batch, truth = simulation(np.random.default_rng([seed, number]))
            name, days = simulation.__name__.replace("_", " "), simulation is spanning_groups
            groups = (
                (np.arange(len(y)) // 12, np.arange(len(truth)) // 16) if days else (None, None)
            )
            X, batch = pd.DataFrame(X), pd.DataFrame(batch)
            yield Case(name, name, seed, False, X, y, groups[0], batch, truth, groups[1], None)
