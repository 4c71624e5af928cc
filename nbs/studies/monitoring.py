"""A logbook on a folder of labelled tables: its reviews, its promotions and its drift alarm.

python nbs/studies/monitoring.py FOLDER nbs/studies/monitoring.csv
"""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from tables import Case, Folder, cases, command_line, fitted

from brand_nb import Logbook, Result
from brand_nb.logbook.batches import LIMIT, next_sum

DELIVERY, RUN, SHUFFLES = 5, 200, 20  # samples; samples; and runs for each split


def sample_numbers(case: Case) -> np.ndarray:
    groups = np.arange(len(case.truth)) if case.batch_groups is None else case.batch_groups
    return pd.Series(case.truth).groupby([groups, case.truth], sort=False).ngroup().to_numpy()


def accuracy(result: Result, truth: np.ndarray, novel: np.ndarray) -> float:
    return float(np.mean(np.where(novel, result.is_novel, result.labels == truth)))


def reviews(case: Case, book: Logbook) -> dict[str, float]:
    """Four fifths of the samples come in deliveries of five, and the rest after a promotion."""
    samples = sample_numbers(case)
    turn = np.random.default_rng(case.seed).permutation(samples.max() + 1)[samples]
    order, ends = np.argsort(turn, kind="stable"), np.quantile(turn, [0.6, 0.8]) // DELIVERY
    given, results = (lambda rows: None if case.groups is None else samples[rows]), []
    for delivery in range(int(ends[1]) + 1):
        rows = order[turn[order] // DELIVERY == delivery]
        book.add(case.batch.iloc[rows], groups=given(rows))
        results += [book.review(progress=False) for _ in range(int(np.sum(ends == delivery)))]
    (earlier, later), seen = results, order[turn[order] // DELIVERY <= ends[1]]
    truth, novel = case.truth[seen], case.novel[seen]
    if len(later.labels) != len(seen):  # a delivery repeated an earlier one
        return {}
    pooled = book.model.detect(
        case.batch.iloc[np.sort(seen)], progress=False, groups=given(np.sort(seen))
    )
    line = {"review": accuracy(later, truth, novel)}
    line["pooled"] = accuracy(pooled, case.truth[np.sort(seen)], case.novel[np.sort(seen)])
    grouped = np.flatnonzero(earlier.is_novel & ~earlier.is_anomaly)
    line |= {
        "in groups": len(grouped),
        "kept": np.sum(later.labels[grouped] == earlier.labels[grouped]),
    }
    groups = pd.Series(truth).groupby(later.labels).agg(lambda own: own.mode()[0])
    for group in book.groups().query("in_last_review").samples.nlargest(1).index:
        fresh = np.setdiff1d(np.flatnonzero(case.truth == groups[group]), seen)
        if case.novel[fresh].any():
            book.promote(group, "promoted")
            passed = book.model.check(
                case.batch.iloc[fresh], "promoted", groups=given(fresh)
            ).passed
            line |= {"fresh": len(passed), "passed": passed.sum()}
    return line


def rings(p_values: np.ndarray, claims: np.ndarray) -> int:
    """The sample at which the first alarm rings, from 1, or 0."""
    sums = dict.fromkeys(claims, 0.0)
    for count, (p_value, claim) in enumerate(zip(p_values, claims, strict=True), 1):
        sums[claim] = next_sum(sums[claim], p_value)
        if sums[claim] >= LIMIT:
            return count
    return 0


def false_alarms(case: Case, book: Logbook) -> dict[str, float]:
    known, rng = ~case.novel, np.random.default_rng(case.seed)
    check = book.model.check(
        case.batch[known], case.truth[known], groups=sample_numbers(case)[known]
    )
    p_values, claims = check.to_frame()[["p_value", "claim"]].to_numpy().T
    runs = (rng.permutation(len(claims))[:RUN] for _ in range(SHUFFLES))
    rate = np.mean([rings(p_values[run], claims[run]) > 0 for run in runs])
    return {"genuine": min(len(claims), RUN), "rang": rate}


def lines(folder: Folder, seeds: int) -> Iterator[dict[str, object]]:
    for case in cases(folder, ["hidden"], range(seeds)):
        with tempfile.TemporaryDirectory() as place, warnings.catch_warnings(action="ignore"):
            book = Logbook(Path(place) / "book", fitted(case))
            yield {"set": case.name} | false_alarms(case, book) | reviews(case, book)


if __name__ == "__main__":
    options = command_line(__doc__, seeds=1).parse_args()
    table = pd.DataFrame(lines(options.folder, options.seeds))
    table.to_csv(options.table, index=False, float_format="%.3g")
