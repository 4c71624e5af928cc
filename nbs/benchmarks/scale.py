"""Time and memory as the batch grows: variational inference, MCMC, scikit-learn and Dask."""

import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import BayesianGaussianMixture

from brand_nb import Brand, BrandWarning, FunctionalBrand, Result, datasets

PROPORTIONS = (0.3, 0.25, 0.2, 0.2, 0.049, 0.001)  # four known classes, and two hidden ones
KNOWN, COLUMNS = 4, [f"x{i + 1}" for i in range(10)]


def simulate(
    rows: int, seed: int = 0, proportions: tuple[float, ...] = PROPORTIONS
) -> tuple[pd.DataFrame, np.ndarray]:
    """Rows and their classes. The classes are the same correlated normals for every seed."""
    rng, p = np.random.default_rng(0), len(COLUMNS)
    means, roots = rng.normal(0, 2, (6, p)), np.eye(p) + rng.normal(0, 0.15, (6, p, p))
    rng = np.random.default_rng([1, seed])
    truth, values = rng.choice(len(proportions), rows, p=proportions), rng.normal(size=(rows, p))
    for j in range(len(proportions)):
        values[truth == j] = values[truth == j] @ roots[j] + means[j]
    return pd.DataFrame(values, columns=COLUMNS, copy=False), truth


def _model(method: str) -> Brand:
    """Fitted on 2,000 rows, and with the method's compiled code loaded."""
    model = Brand(random_state=0, calibrate=False).fit(*simulate(2000, 1, (1 / KNOWN,) * KNOWN))
    model.detect(simulate(200)[0], method, draws=5, burn_in=5, progress=False).summary()
    return model


def _timed(function: Callable[[], Any]) -> tuple[Any, dict[str, float]]:
    wall, cpu = time.perf_counter(), time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BrandWarning)
        value = function()
    return value, {"seconds": time.perf_counter() - wall, "CPU seconds": time.process_time() - cpu}


def _peak_gigabytes() -> float:
    """Of this process, where Linux tells it."""
    status = Path("/proc/self/status")
    if not status.exists():
        return np.nan
    return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def _one_run(rows: int, method: str, options: dict[str, int]) -> dict[str, float]:
    model, (batch, truth) = _model(method), simulate(rows)
    result, times = _timed(lambda: model.detect(batch, method, progress=False, **options))
    _, labelling = _timed(lambda: (result.to_frame(), result.diagnostics()))
    return {name: times[name] + labelling[name] for name in times} | {
        "peak GB": _peak_gigabytes(),
        "passes or draws": result._answers.posterior.kept,
        "new groups": int((result.summary().kind == "novel").sum()),
        "accuracy": np.mean(np.minimum(result.group, KNOWN) == np.minimum(truth, KNOWN)),
        "recall of the 0.1%": np.mean(result.group[truth == 5] == 5) if 5 in truth else np.nan,
    }


def growth(method: str, sizes: tuple[int, ...], **options: int) -> pd.DataFrame:
    """`detect`, every per-row answer and the diagnostics, for each size in a fresh process.

    The peak memory is that whole process's: the libraries and the batch are included.
    """
    _model(method)  # any compilation happens here, and is cached
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        runs = [pool.submit(_one_run, rows, method, options).result() for rows in sizes]
    return pd.DataFrame(runs, pd.Index(sizes, name="rows"))


def variational_growth(sizes: tuple[int, ...] = (10_000, 100_000, 1_000_000)) -> pd.DataFrame:
    return growth("variational", sizes)


def mcmc_growth(sizes: tuple[int, ...] = (1000, 10_000, 100_000)) -> pd.DataFrame:
    """The same number of sweeps at every size: 4 chains of 100 draws, after 100 of burn-in."""
    return growth("mcmc", sizes, draws=100, burn_in=100)


def auto_switch(sizes: tuple[int, ...] = (1000, 10_000, 30_000)) -> pd.DataFrame:
    """Both methods with their defaults, around the size at which `method="auto"` changes."""
    return pd.concat({name: growth(name, sizes) for name in ("mcmc", "variational")})


def _hard_case(name: str, rows: int) -> dict[str, Any]:
    rng, model, options = np.random.default_rng(0), Brand(random_state=0, calibrate=False), {}
    codes = np.arange(2000) % KNOWN
    truth = rng.choice(6, rows, p=PROPORTIONS)
    if name == "crossing classes, MCMC":
        parts = [datasets.simulation(random_state=seed) for seed in range(-(-rows // 950))]
        (train, codes), batch = parts[0][:2], pd.concat(part.X_test for part in parts)[:rows]
        truth = pd.factorize(pd.concat(part.y_test for part in parts))[0][:rows]
        options = {"draws": 100, "burn_in": 100}
    elif name == "curves of 300 points":
        model, codes, grid = (
            FunctionalBrand(random_state=0, calibrate=False),
            codes[:240],
            np.linspace(0, 1, 300),
        )
        means = np.exp(-(((grid - np.linspace(0.2, 0.8, 6)[:, None]) / 0.03) ** 2)) / 5
        waves = np.array([np.cos(k * np.pi * grid) / (20 + 20 * k) for k in range(8)])
        train, batch = (
            rng.normal(means[z] + rng.normal(size=(len(z), 8)) @ waves, 0.01)
            for z in (codes, truth)
        )
    else:
        noises = {
            "Student-t, 5 dof": lambda n: (
                rng.normal(size=(n, 10)) / rng.gamma(2.5, 0.4, (n, 1)) ** 0.5
            ),
            "skewed": lambda n: rng.gamma(2, 0.7, (n, 10)),
        }
        means = rng.normal(0, 2.5, (6, 10))
        train, batch = (means[z] + noises[name](len(z)) for z in (codes, truth))
    model.fit(train, codes).detect(
        batch[:300], progress=False, **options or {"method": "variational"}
    )
    result, times = _timed(lambda: model.detect(batch, progress=False, **options))
    known = len(model.classes_)
    return times | {
        "peak GB": _peak_gigabytes(),
        "converged": result._answers.posterior.converged if not options else "",
        "new groups": f"{result._answers.novel_groups} of {truth.max() + 1 - known}",
        "accuracy": np.mean(np.minimum(result.group, known) == np.minimum(truth, known)),
    }


def hard_cases(rows: int = 100_000) -> pd.DataFrame:
    """`detect` on other shapes than the normal, each in a fresh process."""
    names = ("Student-t, 5 dof", "skewed", "curves of 300 points", "crossing classes, MCMC")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        return pd.DataFrame([pool.submit(_hard_case, name, rows).result() for name in names], names)


def against_scikit_learn(rows: int = 100_000, most_passes: int = 2000) -> pd.DataFrame:
    """Beside a 14-component BayesianGaussianMixture, run until it reports convergence."""
    model, (batch, truth) = _model("variational"), simulate(rows)
    result, ours = _timed(lambda: model.detect(batch, "variational", progress=False))
    peer = BayesianGaussianMixture(n_components=14, max_iter=most_passes, random_state=0)
    labels, theirs = _timed(lambda: peer.fit_predict(batch))
    table = pd.DataFrame([ours, theirs], ["brand_nb", "BayesianGaussianMixture"])
    table["passes"] = result._answers.posterior.kept, peer.n_iter_
    table["converged"] = result._answers.posterior.converged, peer.converged_
    table["ARI"] = [adjusted_rand_score(truth, found) for found in (result.group, labels)]
    return table


def default_against_scikit_learn(rows: int = 100_000, repeats: int = 2) -> pd.DataFrame:
    """Both with their defaults: ours with the verdict and every answer, theirs with 100 passes."""
    model, (batch, _) = (
        Brand(random_state=0).fit(*simulate(2000, 1, (1 / KNOWN,) * KNOWN)),
        simulate(rows),
    )
    peer = BayesianGaussianMixture(n_components=14, random_state=0)
    model.detect(batch[:200], "variational", progress=False)  # loads the compiled code
    runs = {
        "brand_nb": lambda: model.detect(batch, progress=False).to_frame(),
        "BayesianGaussianMixture": lambda: peer.fit_predict(batch),
    }
    with warnings.catch_warnings(action="ignore"):  # the peer has not converged by then
        times = [_timed(run)[1] | {"": name} for _ in range(repeats) for name, run in runs.items()]
    table = pd.DataFrame(times).groupby("", sort=False).min()
    table.loc["ratio"] = table.iloc[1] / table.iloc[0]
    return table


def agreement(splits: int = 10) -> pd.DataFrame:
    """Both methods with their defaults, as means over random splits. Landsat has one split.

    Two results agree on a row if both call it novel, or both give it the same known class.
    """

    def calls(result: Result) -> np.ndarray:
        return np.where(result.is_novel, -1, result.group)

    def compare(split: datasets.Split) -> dict[str, float]:
        model = Brand(random_state=0, calibrate=False).fit(split.X_train, split.y_train)
        results = {
            method: _timed(lambda m=method: model.detect(split.X_test, m, progress=False))[0]
            for method in ("mcmc", "variational")
        }
        return {"agreement": np.mean(np.equal(*map(calls, results.values())))} | {
            f"{method} accuracy": datasets.scores(r.labels, r.is_novel, r.group, split)["accuracy"]
            for method, r in results.items()
        }

    studies = {
        name: [getattr(datasets, name)(random_state=seed) for seed in range(splits)]
        for name in ("simulation", "wine")
    }
    if datasets.available("landsat"):
        studies["landsat"] = [datasets.landsat()]
    else:
        print("The Landsat data is not on this machine, so it is left out.")
    runs = {name: pd.DataFrame(map(compare, study)) for name, study in studies.items()}
    table = pd.DataFrame({name: run.mean() for name, run in runs.items()}).T
    return table.assign(**{"least agreement": [run.agreement.min() for run in runs.values()]})


def on_a_cluster(rows: int = 10_000_000, chunk: int = 100_000, limit: float = 0.7) -> pd.Series:
    """Parquet to Parquet on two local workers of `limit` GB each. The files are temporary."""
    import dask.dataframe as dd
    from dask.distributed import Client, LocalCluster

    model, truths = _model("variational"), []
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "batch"), Path(folder, "answers")
        source.mkdir()
        for number, start in enumerate(range(0, rows, chunk)):
            batch, truth = simulate(min(chunk, rows - start), seed=2 + number)
            batch.set_axis(batch.index.to_numpy() + start).to_parquet(source / f"{number}.parquet")
            truths.append(truth.astype(np.int8))
        cluster = LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit=int(limit * 1e9),
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address="127.0.0.1:0",
            local_directory=folder,
        )
        with cluster, Client(cluster) as client:
            workers, batch = set(client.nthreads()), dd.read_parquet(source)
            result, fitting = _timed(lambda: model.detect(batch, progress=False, client=client))
            _, writing = _timed(lambda: result.to_frame().to_parquet(target))
            peaks, cpu = client.run(_peak_gigabytes), client.run(time.process_time)
        group = pd.read_parquet(target, columns=["group"])["group"].sort_index().to_numpy()
    truth = np.concatenate(truths)
    figures = {
        "data GB": rows * len(COLUMNS) * 8 / 1e9,
        "worker limit GB": limit,
        "worker peak GB": max(peaks.values()),
        "workers restarted": len(workers - set(peaks)),
        "seconds to fit": fitting["seconds"],
        "seconds to write": writing["seconds"],
        "worker CPU seconds": sum(cpu.values()),
        "passes": result.sample._answers.posterior.kept,
        "new groups": int((result.summary().kind == "novel").sum()),
        "accuracy": np.mean(np.minimum(group, KNOWN) == np.minimum(truth, KNOWN)),
        "recall of the 0.1%": np.mean(group[truth == 5] == 5),
    }
    return pd.Series(figures, name=f"{rows:,} rows")
