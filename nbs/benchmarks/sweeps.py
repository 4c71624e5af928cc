"""Time the sampler beside the authors' R package, and its density loops beside the processor."""

import json
import os
import shutil
import subprocess
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from numba import njit
from threadpoolctl import threadpool_limits

from brand_nb import Brand, FunctionalBrand, Prior, datasets
from brand_nb.library.batch import checker_for
from brand_nb.numerics.cache import ARITHMETIC
from brand_nb.numerics.conjugate import tile_distances
from brand_nb.numerics.lanes import WIDTH, repeat, total
from brand_nb.pipeline import pipeline
from brand_nb.plan import Plan
from brand_nb.posterior.diagnostics import ess_bulk
from brand_nb.sampler.curves import curve_densities

R_TIMER = """
job <- jsonlite::fromJSON(commandArgs(TRUE)[1])
p <- ncol(job$X); classes <- max(job$y)
prior <- list(aDir = c(rep(1, classes), 0.1), aDP = 1, a_alphaDP = 1, b_alphaDP = 1,
  m_H = job$novel_mean, k_H = 0.01, v_H = job$novel_dof, S_H = job$novel_scale * diag(p),
  k_g = job$known_mean_strength, v_g = job$known_dof)
chain <- function(sweeps) brand::Brand_mlvt(job$Y, job$X, job$y, prior, L = 10, nsim = sweeps,
  thinning = 1, burn_in = sweeps, verbose = FALSE, kappa = 1 / (classes + 2),
  learning_type = "transductive")
cpu <- function(work) sum(system.time(work)[1:2])
set.seed(1); invisible(chain(2))
stage_one <- cpu(chain(2))
seconds <- 0; novelty <- c()
for (i in 1:2) {
  seconds <- seconds + cpu(out <- chain(job$sweeps / 2)) - stage_one
  novelty <- rbind(novelty, colMeans(out$AB[, 1, ] == 0))
}
cat(jsonlite::toJSON(list(seconds = seconds, novelty = novelty), digits = NA, auto_unbox = TRUE))
"""

# data set: (loader, R's sweeps per chain, our sweeps, λ^Tr, ν^Tr, ν₀, S₀)
CASES = {
    "simulation": (datasets.simulation, 3000, 40_000, 10, 5, 10, 10),
    "seeds": (datasets.seeds, 3000, 40_000, 1000, 250, 10, 1),
    "landsat": (datasets.landsat, 100, 1000, 1000, 1000, 46, 300),
}


def _has_peer() -> bool:
    probe = ["Rscript", "-e", "library(brand); library(jsonlite)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode
    )


def _peer(split: datasets.Split, sweeps: int, fields: dict) -> tuple[float, float]:
    """Seconds per sweep and effective draws per second, without Stage I or post-processing."""
    job = fields | {
        "X": split.X_train.to_numpy().tolist(),
        "y": (pd.factorize(split.y_train, sort=True)[0] + 1).tolist(),
        "Y": split.X_test.to_numpy().tolist(),
        "sweeps": sweeps,
    }
    with tempfile.TemporaryDirectory() as folder:
        script, table = Path(folder, "time.R"), Path(folder, "job.json")
        script.write_text(R_TIMER)
        table.write_text(json.dumps(job))
        one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        run = subprocess.run(
            ["Rscript", script, table], stdout=subprocess.PIPE, check=True, env=one_thread
        )
    answer = json.loads(run.stdout)
    return answer["seconds"] / (2 * sweeps), ess_bulk(answer["novelty"]) / answer["seconds"]


def _ours(
    model: Brand, split: datasets.Split, method: str, sweeps: int, chains: int
) -> tuple[float, float]:
    """The same two figures, with all of `detect` and the labels timed."""
    began = time.process_time()
    result = model.detect(split.X_test, method, sweeps // 2, sweeps // 2, chains, progress=False)
    result.to_frame()
    seconds = time.process_time() - began
    return seconds / (chains * sweeps), ess_bulk(result._answers.posterior.trace[..., 1]) / seconds


def against_r(names: tuple[str, ...] = tuple(CASES), fraction: float = 1) -> pd.DataFrame:
    """`fraction` shortens every run. Half of each chain is burn-in."""
    has_peer, lines = _has_peer(), {}
    if not has_peer:
        print(
            "The R package brand (github.com/Fradenti/Brand) is not installed, so it is not timed."
        )
    for name in filter(datasets.at_hand_or_skip, names):
        load, peer_sweeps, sweeps, strength, dof, novel_dof, scale = CASES[name]
        split, sweeps = load(), int(sweeps * fraction)
        centre = split.X_test.mean() * (name == "landsat")  # the paper has no prior for Landsat
        fields = {
            "known_mean_strength": strength,
            "known_dof": dof,
            "novel_mean": centre.tolist(),
            "novel_dof": novel_dof,
            "novel_scale": scale,
        }
        prior = Prior(**fields, class_weights=1, novelty_weight=0.1, novel_mean_strength=0.01)
        model = Brand(kernel="gaussian", prior=prior, random_state=0).fit(*split[:2])
        model.detect(split.X_test, draws=2, burn_in=0, progress=False)
        with threadpool_limits(1):
            peer = (
                _peer(split, 2 * int(peer_sweeps * fraction / 2), fields)
                if has_peer
                else (np.nan, np.nan)
            )
            plain, full = (
                _ours(model, split, "slice", sweeps, 1),
                _ours(model, split, "mcmc", sweeps // 4, 2),
            )
        lines[name] = {
            "R ms": 1000 * peer[0],
            "slice ms": 1000 * plain[0],
            "speed-up": peer[0] / plain[0],
            "mcmc ms": 1000 * full[0],
            "R ESS/s": peer[1],
            "mcmc ESS/s": full[1],
        }
    return pd.DataFrame(lines).T


@njit(**ARITHMETIC)
def _peak(rounds: int, factor: float) -> float:
    """Six independent chains of multiply-adds, which never touch memory."""
    a, b, c, d, e, f = repeat(1.0), repeat(2.0), repeat(3.0), repeat(4.0), repeat(5.0), repeat(6.0)
    for _ in range(rounds):
        a, b, c = a * factor + 1.0, b * factor + 1.0, c * factor + 1.0
        d, e, f = d * factor + 1.0, e * factor + 1.0, f * factor + 1.0
    return total(a + b + c + d + e + f)


@njit(**ARITHMETIC)
def _distances(rounds: int, whiteners: np.ndarray, tile: np.ndarray) -> float:
    sums = repeat(0.0)
    for step in range(rounds):
        sums += tile_distances(whiteners, step & 7, tile)
    return total(sums)


_curve_densities = njit(curve_densities, **ARITHMETIC)


@njit(**ARITHMETIC)
def _curves(rounds: int, family: tuple, rows: np.ndarray, out: np.ndarray) -> None:
    for _ in range(rounds):
        _curve_densities(family, family.known, rows, len(out), out)


def _curve_rate(points: int = 1050, classes: int = 4) -> float:
    """A point takes a subtraction, a multiplication and a multiply-add."""
    curves, codes = (
        np.random.default_rng(0).normal(size=(WIDTH, points)),
        np.arange(WIDTH) % classes,
    )
    with warnings.catch_warnings(action="ignore"):  # of the tiny classes
        model = FunctionalBrand(noise="independent").fit(curves, codes)
    engine = unstarted_engine(model, curves, Plan("slice", 1, 0, 1, 0))
    family, out = engine.make_chains()[0].family, np.empty((classes, WIDTH))
    return _rate(_curves, 2 * points * out.size, family, np.arange(WIDTH), out)


def unstarted_engine(model, Y, plan: Plan):
    """Stage II alone, to be timed without a `Run` around it."""
    library = model._library
    settings = replace(model._settings(), calibrate=False)
    return pipeline(library, checker_for(library)(Y), settings, plan)[0]


def _rate(function, multiply_adds: float, *arguments) -> float:
    rounds, best = int(5e8 / multiply_adds), np.inf
    for _ in range(6):
        began = time.process_time()
        function(rounds, *arguments)
        best = min(best, time.process_time() - began)
    return 2 * rounds * multiply_adds / best / 1e9


def against_peak(sizes: tuple[int, ...] = (2, 7, 13, 36)) -> pd.DataFrame:
    """GFLOP/s of one core in the quadratic form, counting only the triangle that it needs."""
    peak, rng = _rate(_peak, 6 * WIDTH, 0.5), np.random.default_rng(0)
    rates = {
        p: _rate(
            _distances, WIDTH * p * (p + 3) / 2, rng.random((8, p, p + 1)), rng.random((p, WIDTH))
        )
        for p in sizes
    }
    rates = {f"{p} columns": rate for p, rate in rates.items()} | {"curves": _curve_rate()}
    table = pd.DataFrame({"ours": rates, "peak": peak})
    return table.assign(ratio=table.ours / peak)
