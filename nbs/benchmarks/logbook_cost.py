"""The time of `Logbook.add`, in a small logbook and a large one."""

import tempfile
import time
import warnings
from pathlib import Path

import pandas as pd
from scale import KNOWN, simulate

from brand_nb import Brand, Logbook


def adding(sizes: tuple[int, int] = (1000, 100_000), repeats: int = 40) -> pd.Series:
    """The median milliseconds for five samples, writing to disk included. The two take turns."""
    even, times = (1 / KNOWN,) * KNOWN, {size: [] for size in sizes}
    model = Brand().fit(*simulate(400, 1, even))
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        books = {size: Logbook(Path(folder) / str(size), model) for size in sizes}
        for size, book in books.items():
            for seed in range(size // 100):
                book.add(*simulate(100, 1000 + seed, even))
        for seed in range(repeats):
            for size, book in books.items():
                batch, start = simulate(5, 10 + seed, even), time.perf_counter()
                book.add(*batch)
                times[size].append(1000 * (time.perf_counter() - start))
    medians = pd.DataFrame(times).median().rename("ms for {:,} samples".format)
    return pd.concat([medians, pd.Series({"ratio": medians.iloc[1] / medians.iloc[0]})])
