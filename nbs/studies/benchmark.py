"""Run brand_nb and its rivals on a folder of labelled tables, and print the summary.

    python nbs/studies/benchmark.py FOLDER runs.csv

`tables.py` describes the folder. Each run adds a line to the CSV file, and a run that the file
already has is not repeated. So delete the file after a change to the code.
"""

import time
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from rivals import RIVALS, answered
from tables import SCENARIOS, Case, Folder, answer_of, cases, command_line, detected, fitted, judged
from threadpoolctl import threadpool_limits

OURS, FOREST = "brand_nb", "batch forest"
KEY = ["set", "scenario", "seed", "method"]
SURE = 0.9  # a novelty probability


class Line(NamedTuple):
    """A line of the summary. Only the runs that some line needs are made."""

    title: str
    figure: str
    scenario: str = "hidden"
    kinds: tuple[str, ...] = ("plain",)
    rival: str | None = FOREST


ALL = ("plain", "groups", "text")
LINES = [
    Line("Accuracy", "accuracy"),
    Line("Known rows whose likeliest class is right", "classes"),
    Line("Agreement of all labels with the truth (ARI)", "ari"),
    Line("Runs that find under a tenth of the novel rows", "missed"),
    Line("Novel rows found at fdr=0.1", "power"),
    Line("False discovery rate at fdr=0.1", "fdr"),
    Line("Known rows among those above probability 0.9", "sure_known"),
    Line("Runs that another seed could change", "unsettled", rival=None),
    Line("Rare: ranking of the novel rows (AUC)", "auc", "rare", rival="LOF"),
    Line("Rare: novel rows found at fdr=0.1", "power", "rare", rival=None),
    Line("Rare: known rows among those above 0.9", "sure_known", "rare", rival=None),
    Line("Clean: false alarms", "false_alarms", "clean", rival=None),
    Line("Rescans, without groups: false alarms", "false_alarms", "rescans", rival=None),
    Line("Offset, with references: accuracy", "accuracy", "offset", rival=None),
    Line("All sets, drift, with references: accuracy", "accuracy", "drift", ALL, None),
    Line("With groups: accuracy", "accuracy", kinds=("groups",)),
    Line("With groups: runs that find under a tenth", "missed", kinds=("groups",)),
    Line("With groups, clean: false alarms", "false_alarms", "clean", ("groups",), None),
    Line("With text columns: accuracy", "accuracy", kinds=("text",)),
    Line("All sets: processor seconds to fit and detect", "seconds", kinds=ALL),
]


def kind_of(case: Case) -> str:
    if case.groups is not None:
        return "groups"
    return "plain" if case.X.select_dtypes(exclude="number").empty else "text"


def methods_for(case: Case) -> list[str]:
    kind = kind_of(case)
    lines = [line for line in LINES if line.scenario == case.scenario and kind in line.kinds]
    return sorted({method for line in lines for method in (OURS, line.rival) if method})


def one_run(case: Case, method: str) -> dict[str, object]:
    began = time.process_time()
    if method == OURS:
        result = detected(fitted(case), case)
        answer = answer_of(result)
    else:
        groups = None if case.groups is None else np.r_[case.groups, case.batch_groups]
        with warnings.catch_warnings(action="ignore"):  # of small classes and constant columns
            answer = answered(case.X, case.y, case.batch, *RIVALS[method], case.curves, groups)
    extra = {"seconds": time.process_time() - began}
    if method == OURS:
        extra["unsettled"] = int(not result.diagnostics().adequate)
    if answer.probability is not None:
        sure = (answer.probability > SURE) & case.counted
        extra |= {"sure": sure.sum(), "sure_known": (sure & ~case.novel).sum()}
    key = dict(zip(KEY, (case.name, case.scenario, case.seed, method), strict=True))
    return key | {"kind": kind_of(case)} | judged(case, answer) | extra


def read_runs(path: str | Path) -> pd.DataFrame:
    return pd.read_csv(path, converters={"set": str})


def measured(folder: Folder, seeds: Iterable[int], log: Path | None = None) -> pd.DataFrame:
    """A line for each run, in one process. The file `log` is brought up to date after each."""
    runs = read_runs(log).to_dict("records") if log and log.exists() else []
    done = {tuple(run[name] for name in KEY) for run in runs}
    with threadpool_limits(1):  # idle BLAS threads would count as processor time
        for case in cases(None, ["hidden"], [0]):
            one_run(case, OURS)  # loads the compiled code, which must not be timed
        for case in cases(folder, SCENARIOS, seeds):
            for method in methods_for(case):
                if (case.name, case.scenario, case.seed, method) in done:
                    continue
                runs.append(one_run(case, method))
                if log:
                    partial = log.with_suffix(".partial")
                    pd.DataFrame(runs).to_csv(partial, index=False, float_format="%.4g")
                    partial.replace(log)
    if not runs:
        raise ValueError(f"No table in {folder} has two classes that are large enough.")
    return pd.DataFrame(runs)


def value(runs: pd.DataFrame, figure: str) -> float:
    """The mean over runs. Known rows above 0.9 are pooled, since many runs have few such rows."""
    if figure == "sure_known":
        return runs.sure_known.sum() / runs.sure.sum() if runs.sure.sum() else np.nan
    return (runs.found.dropna() < 0.1 if figure == "missed" else runs[figure]).mean()


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    """A line for each of `LINES` that the runs cover."""
    table = {}
    for title, figure, scenario, kinds, rival in LINES:
        chosen = runs[(runs.scenario == scenario) & runs.kind.isin(kinds)]
        if len(chosen):
            methods = filter(None, (OURS, rival))
            values = {name: value(chosen[chosen.method == name], figure) for name in methods}
            table[title] = {"sets": chosen["set"].nunique()} | values
    shown = pd.DataFrame.from_dict(table, orient="index").loc[[*table]]
    return shown.round(3).astype(object).fillna("")


def by_set(runs: pd.DataFrame) -> pd.DataFrame:
    """Each set's means in the scenario `hidden`, by rising lead of brand_nb in accuracy."""
    hidden = runs[runs.scenario == "hidden"]
    means = hidden.pivot_table(["accuracy", "classes", "found"], "set", "method")
    lead = means["accuracy", OURS] - means["accuracy", FOREST]
    return means.loc[lead.sort_values().index].round(2)


if __name__ == "__main__":
    options = command_line(__doc__, seeds=3, resumes=True).parse_args()
    runs = measured(options.folder, range(options.seeds), options.table)
    print(summary(runs).to_string())
