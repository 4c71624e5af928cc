"""What `check` costs: one sample beside a one-row `detect`, and a growing batch."""

import time
import tracemalloc
from timeit import repeat

import pandas as pd
from scale import KNOWN, _timed, simulate

from brand_nb import Brand, FunctionalBrand, datasets


def _one_sample(model: Brand | FunctionalBrand, row: pd.DataFrame) -> dict[str, float]:
    first = _timed(lambda: model.check(row))[1]["CPU seconds"]
    calls = lambda: model.check(row).passed, lambda: model.detect(row, progress=False)
    check, detect = (min(repeat(call, timer=time.process_time, number=1)) for call in calls)
    times = {"first check": first, "check": check, "detect": detect}
    return {f"{name}, ms": 1000 * each for name, each in times.items()} | {
        "%": 100 * check / detect
    }


def one_sample() -> pd.DataFrame:
    """Processor time, the best of five. The first check also sets the limits."""
    lines = {}
    for name, kind in {"wine": Brand, "landsat": Brand, "meat": FunctionalBrand}.items():
        split = getattr(datasets, name)()
        model = _timed(lambda: kind(random_state=0).fit(*split[:2], progress=False))[0]  # noqa: B023
        lines[name] = _one_sample(model, split.X_test[:1])
    return pd.DataFrame(lines).T


def growth(sizes: tuple[int, ...] = (10_000, 100_000, 1_000_000)) -> pd.DataFrame:
    """The memory is the peak of what the call allocates, its answer included."""
    model, lines = Brand().fit(*simulate(400, 1, (1 / KNOWN,) * KNOWN)), {}
    model.check(simulate(1)[0])
    for rows in sizes:
        batch = simulate(rows)[0]
        tracemalloc.start()
        seconds = _timed(lambda: model.check(batch))[1]["CPU seconds"]  # noqa: B023
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        sizes_in_mb = {"peak MB": peak / 1e6, "the batch's MB": batch.to_numpy().nbytes / 1e6}
        lines[rows] = {"µs per row": 1e6 * seconds / rows} | sizes_in_mb
    return pd.DataFrame(lines).T.rename_axis("rows")
