"""Count how often each finding about a whole batch appears, where it is true and where it is not.

    python nbs/studies/warning_rates.py FOLDER warning_rates.csv

`tables.py` describes the folder.
"""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from tables import Case, Folder, cases, command_line, fitted
from threadpoolctl import threadpool_limits

FINDINGS = {
    "shifted": "looks shifted",
    "units": "mistake of units",
    "fitted axes": "spreads only",
    "replicates": "rows look like replicates of",
    "nearly empty": "is nearly empty",
}
SHORT = {"draws": 50, "burn_in": 50, "chains": 1, "progress": False}


def only(case: Case, rows: np.ndarray) -> Case:
    groups = None if case.batch_groups is None else case.batch_groups[rows]
    return replace(case, batch=case.batch.iloc[rows], batch_groups=groups)


def batches(case: Case) -> Iterator[tuple[str, Case]]:
    if case.scenario == "rescans":
        yield "Three scans of each sample", case
    elif case.scenario == "offset":
        yield "An offset", replace(case, references=None)
        yield "An offset, with references", case
    else:
        known, new = np.flatnonzero(~case.novel), np.flatnonzero(case.novel)
        numbers = case.batch.select_dtypes("number")
        yield "Hidden classes", case
        yield "Five known rows", only(case, known[:5])
        yield "One known class", only(case, np.flatnonzero(case.truth == case.truth[known[0]]))
        yield "One new class", only(case, np.flatnonzero(case.truth == case.truth[new[0]]))
        yield "Values times 1,000", replace(case, batch=case.batch.assign(**(1e3 * numbers)))


def measured(folder: Folder, seeds: Iterable[int]) -> pd.DataFrame:
    """For each kind of batch, the proportion of results that make each finding."""
    lines = []
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        for case in cases(folder, ["hidden", "rescans", "offset"], seeds):
            model = fitted(case)
            for name, own in batches(case):
                given = {"groups": own.batch_groups, "references": own.references}
                text = " ".join(repr(model.detect(own.batch, **given, **SHORT)).split())
                lines.append({"batch": name} | {k: words in text for k, words in FINDINGS.items()})
    by_batch = pd.DataFrame(lines).groupby("batch", sort=False)
    return by_batch.mean().assign(runs=by_batch.size())


if __name__ == "__main__":
    options = command_line(__doc__, seeds=2).parse_args()
    measured(options.folder, range(options.seeds)).to_csv(options.table, float_format="%.3f")
