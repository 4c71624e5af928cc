"""Time Stage I beside R's rrcov and scikit-learn's MinCovDet, on the same tables."""

import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.covariance import MinCovDet
from threadpoolctl import threadpool_limits

from brand_nb import mcd, mrcd

SIZES = (
    ("mcd", 400, 2),
    ("mcd", 1000, 36),
    ("mcd", 100_000, 10),
    ("mrcd", 28, 100),
    ("mrcd", 100, 400),
)
PATIENCE = 2.0  # a fit is repeated up to five times, or until it has used this many seconds

R_TIMER = f"""
arguments <- commandArgs(TRUE)
n <- as.integer(arguments[3]); p <- as.integer(arguments[4])
x <- matrix(readBin(arguments[1], "double", n * p), n, p, byrow = TRUE)
fit <- if (arguments[2] == "mcd") rrcov::CovMcd else rrcov::CovMrcd
seconds <- c()
while (length(seconds) < 5 && sum(seconds) < {PATIENCE})
  seconds <- c(seconds, sum(system.time(fit(x, alpha = 0.75))[1:2]))
cat(min(seconds))
"""


def _seconds(fit: Callable[[np.ndarray], object], X: np.ndarray) -> float:
    seconds: list[float] = []
    while len(seconds) < 5 and sum(seconds) < PATIENCE:
        start = time.process_time()
        fit(X)
        seconds.append(time.process_time() - start)
    return min(seconds)


def _has_rrcov() -> bool:
    if not shutil.which("Rscript"):
        return False
    return subprocess.run(["Rscript", "-e", "library(rrcov)"], capture_output=True).returncode == 0


def _rrcov_seconds(method: str, X: np.ndarray) -> float:
    with tempfile.TemporaryDirectory() as folder:
        script, table = Path(folder, "time.R"), Path(folder, "table")
        script.write_text(R_TIMER)
        X.tofile(table)
        command = ["Rscript", str(script), str(table), method, *map(str, X.shape)]
        return float(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def stage_one(sizes: tuple[tuple[str, int, int], ...] = SIZES) -> pd.DataFrame:
    """Best CPU seconds per fit, keeping 75% of normal rows of which a tenth are shifted.

    `speed-up` is the faster peer's time over ours. A peer that cannot run has NaN.
    """
    has_rrcov = _has_rrcov()
    if not has_rrcov:
        print("Rscript with the rrcov package is not installed, so rrcov is not timed.")
    rng, times = np.random.default_rng(0), {}
    peer = MinCovDet(support_fraction=0.75, random_state=0)
    with threadpool_limits(1):
        for method, n, p in sizes:
            X = rng.normal(size=(n, p))
            X[: n // 10] += 5
            times[f"{method.upper()} {n:,} × {p}"] = {
                "brand_nb": _seconds(mcd if method == "mcd" else mrcd, X),
                "rrcov": _rrcov_seconds(method, X) if has_rrcov else np.nan,
                "MinCovDet": _seconds(peer.fit, X) if method == "mcd" else np.nan,
            }
    table = pd.DataFrame(times).T
    table["speed-up"] = table[["rrcov", "MinCovDet"]].min(axis=1) / table["brand_nb"]
    return table
