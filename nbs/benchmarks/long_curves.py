"""How the time of `fit` and `detect` grows with a curve's points, or a table's columns."""

import time
import warnings

import numpy as np
import pandas as pd

from brand_nb import Brand, BrandWarning, FunctionalBrand

TRAINING_ROWS, BATCH_ROWS = 120, 100
CASES = {  # the model, and the proportion of missing values
    "curves": (FunctionalBrand(random_state=0), 0.0),
    "curves with gaps": (FunctionalBrand(random_state=0), 0.01),
    "derivatives": (FunctionalBrand(preprocess="derivative", random_state=0), 0.0),
    "table": (Brand(random_state=0), 0.0),
    "table with gaps": (Brand(random_state=0), 0.01),
}


def _seconds(model: Brand | FunctionalBrand, missing: float, points: int) -> dict[str, float]:
    rng, grid = np.random.default_rng(0), np.linspace(0, 1, points)
    labels = np.append(np.arange(TRAINING_ROWS) % 3, np.arange(BATCH_ROWS) % 4)
    rows = np.sin(2 * np.pi * (labels[:, None] + 1) * grid)
    rows += rng.normal(0, 0.2, (len(rows), 1)) * grid + rng.normal(0, 0.1, rows.shape)
    rows[rng.random(rows.shape) < missing] = np.nan
    table, start = pd.DataFrame(rows, columns=grid), time.process_time()
    model.fit(table.iloc[:TRAINING_ROWS], labels[:TRAINING_ROWS], progress=False)
    fitted = time.process_time()
    model.detect(table.iloc[TRAINING_ROWS:], progress=False)
    return {"fit": fitted - start, "detect": time.process_time() - fitted}


def growth(sizes: tuple[int, ...] = (6000, 20_000, 60_000)) -> pd.DataFrame:
    """CPU seconds at each size, and the last size's time per point over the first's."""
    tables = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BrandWarning)
        for name, case in CASES.items():
            _seconds(*case, 200)  # loads the compiled code
            tables[name] = pd.DataFrame({size: _seconds(*case, size) for size in sizes})
    table = pd.concat(tables)
    return table.assign(growth=table[sizes[-1]] / table[sizes[0]] * sizes[0] / sizes[-1])
