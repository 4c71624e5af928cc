"""What the verdict adds to a large run, and its forest beside scikit-learn's."""

import time
from collections.abc import Callable

import numpy as np
import pandas as pd
from scale import _model, _timed, simulate
from sklearn.ensemble import ExtraTreesClassifier

from brand_nb.verdict.forest import LEAF_ROWS, SEEN, Forest, fit_forest, votes_of


def calibration(rows: int = 1_000_000, repeats: int = 2) -> pd.DataFrame:
    """`detect` and every per-row answer. The two settings take turns, and the best time counts."""
    model, (batch, _), lines = _model("variational"), simulate(rows), []
    for calibrate in (False, True) * repeats:
        model.set_params(calibrate=calibrate)
        _, times = _timed(lambda: model.detect(batch, progress=False).to_frame())
        lines.append(times | {"calibrate": str(calibrate)})
    table = pd.DataFrame(lines).groupby("calibrate").min()
    table.loc["ratio"] = table.loc["True"] / table.loc["False"]
    return table


def _seconds(work: Callable[[], object], repeats: int = 2) -> float:
    def once() -> float:
        start = time.process_time()
        work()
        return time.process_time() - start

    return min(once() for _ in range(repeats))


def _forest_times(rows: int, voters: int, new_rows: int) -> dict[tuple[str, str], float]:
    rng, (table, labels) = np.random.default_rng(0), simulate(rows)
    X, others = table.to_numpy(), simulate(new_rows, 1)[0].to_numpy()
    sources, trees = np.arange(rows), round(voters / (1 - SEEN))
    labels = np.where(rng.random(rows) < 0.5, labels.max() + 1, labels)  # half are the batch
    options = {"min_samples_leaf": LEAF_ROWS, "random_state": 0}
    grown = ExtraTreesClassifier(trees, bootstrap=True, oob_score=True, **options)

    def grow() -> Forest:
        forest = fit_forest(X, labels, sources, voters, rng)
        votes_of(forest, X, sources)
        return forest

    forest = grow().trees(slice(voters))
    peer = ExtraTreesClassifier(voters, bootstrap=True, **options).fit(X, labels)
    return {
        ("grow", "ours"): _seconds(grow),
        ("grow", "ExtraTrees"): _seconds(lambda: grown.fit(X, labels)),
        ("vote", "ours"): _seconds(lambda: votes_of(forest, others)),
        ("vote", "ExtraTrees"): _seconds(lambda: peer.predict_proba(others)),
    }


def forests(sizes: tuple[int, ...] = (200, 2000)) -> pd.DataFrame:
    """Best CPU seconds to grow 600 trees with held-out votes, and for 150 to score 30,000 rows."""
    table = pd.DataFrame({rows: _forest_times(rows, 150, 30_000) for rows in sizes}).T
    for task in ("grow", "vote"):
        table[task, "speed-up"] = table[task, "ExtraTrees"] / table[task, "ours"]
    return table[["grow", "vote"]].rename_axis("rows")
