"""Time a sweep of the paper's model for curves beside the authors' R package, on the meat data."""

import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from brand_nb import CurvePrior, FunctionalBrand, datasets
from brand_nb.estimator import Plan
from brand_nb.model.basis import design_matrix, spline_basis, spline_coefficients

PAPER_PRIOR = CurvePrior(
    class_weights=1,
    novelty_weight=0.5,
    concentration=(3, 3),
    level_mean=0,
    level_variance=1,
    coefficient_variance=(3, 1),
    novel_noise=(5, 1),
)

# The package cannot be resumed, so a short run's time is taken from a long one's.
R_TIMER = """
arguments <- commandArgs(TRUE)
table_of <- function(name) unname(as.matrix(read.table(file.path(arguments[1], name))))
curves <- table_of("curves")
settings <- list(
  basis = table_of("basis"), beta.train = table_of("means"), sigma.train = table_of("variances"),
  aDir = c(0.5, 1, 1, 1, 1), aDP = 1, a_alphaDP = 3, b_alphaDP = 3,
  s_tau = 1, a_tau = 3, b_tau = 1, a_H = 5, b_H = 1, vg = 1e-10, KappaG = 1e-10)
seconds <- function(sweeps) {
  set.seed(1)
  sum(system.time(brand::Brand_fct(
    curves, settings, L = 10, nsim = sweeps, thinning = 1, burn_in = 20, kappa = 0.5,
    verbose = 0, learning_type = "inductive", light.output = TRUE))[1:2])
}
invisible(loadNamespace("brand")); invisible(loadNamespace("MCMCpack"))
sweeps <- as.integer(arguments[2])
short <- seconds(1)
cat((seconds(1 + sweeps) - short) / sweeps)
"""


def _has_peer() -> bool:
    if not shutil.which("Rscript"):
        return False
    return subprocess.run(["Rscript", "-e", "library(brand)"], capture_output=True).returncode == 0


def _peer_seconds(model: FunctionalBrand, batch: pd.DataFrame, sweeps: int) -> float:
    basis = spline_basis(model.grid_, model.n_basis, model.order)
    tables = {
        "curves": batch.to_numpy().T,
        "basis": design_matrix(basis).toarray(),
        "means": spline_coefficients(basis, model.location_).T,
        "variances": np.diagonal(model.covariance_, axis1=1, axis2=2).T,
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            np.savetxt(Path(folder, name), table)
        Path(folder, "time.R").write_text(R_TIMER)
        command = ["Rscript", str(Path(folder, "time.R")), folder, str(sweeps)]
        one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        run = subprocess.run(command, stdout=subprocess.PIPE, check=True, env=one_thread)
    return float(run.stdout)


def _own_seconds(model: FunctionalBrand, batch: pd.DataFrame, method: str, sweeps: int) -> float:
    engine, _ = model._engine(model._checker()(batch), Plan(method, sweeps, 0, 1, 0))
    engine.prepare()
    [chain] = engine.chains
    chain.advance(20)
    start = time.process_time()
    chain.advance(sweeps)
    return (time.process_time() - start) / sweeps


def meat_sweeps(peer_sweeps: int = 100, own_sweeps: int = 2000) -> pd.DataFrame:
    """CPU milliseconds per sweep of one chain, from the same Stage I and the paper's priors.

    `speed-up` is the R package's time over ours, and NaN if it cannot run.
    """
    split = datasets.meat()
    model = FunctionalBrand(noise="independent", learning="inductive", prior=PAPER_PRIOR)
    model.fit(split.X_train, split.y_train)
    if not (has_peer := _has_peer()):
        print("Rscript with the brand package is not installed, so it is not timed.")
    seconds = {"R package": _peer_seconds(model, split.X_test, peer_sweeps) if has_peer else np.nan}
    with threadpool_limits(1):
        for method in ("slice", "mcmc"):
            seconds[f"brand_nb, {method}"] = _own_seconds(model, split.X_test, method, own_sweeps)
    table = pd.DataFrame({"ms per sweep": pd.Series(seconds) * 1000})
    table["speed-up"] = seconds["R package"] * 1000 / table["ms per sweep"]
    return table


if __name__ == "__main__":
    if datasets.available("meat"):
        print(meat_sweeps().round(2))
    else:
        print("meat.csv is not on this machine: set BRAND_NB_DATA to its folder.")
