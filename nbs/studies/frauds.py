"""How often `check` fails genuine samples and catches frauds, on a folder of labelled tables.

python nbs/studies/frauds.py FOLDER nbs/studies/frauds.csv
"""

import warnings

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score
from tables import Case, Folder, cases, command_line, fitted

ALPHA, BLENDED = 0.05, 0.25
FRAUDS = ["another class", "unknown class", "blend"]


def blended(case: Case, samples: np.ndarray) -> pd.DataFrame:
    """Each sample with a quarter of one row of another class, which may be a hidden one."""
    rng, numbers = np.random.default_rng(case.seed), case.batch.select_dtypes("number")
    classes = pd.Series(case.truth).groupby(samples).first()
    partners = np.array([rng.choice(np.flatnonzero(case.truth != name)) for name in classes])
    mixed = (1 - BLENDED) * numbers + BLENDED * numbers.to_numpy()[partners[samples]]
    return mixed.join(case.batch.drop(columns=numbers.columns))[case.batch.columns]


def figures(case: Case) -> dict[str, object]:
    groups = np.arange(len(case.truth)) if case.batch_groups is None else case.batch_groups
    samples = pd.Series(case.truth).groupby([groups, case.truth], sort=False).ngroup().to_numpy()
    model, truth = fitted(case), pd.Series(case.truth).groupby(samples).first().to_numpy()
    with warnings.catch_warnings(action="ignore"):
        pure, mixed = (
            model.check(rows, groups=samples).p_values.to_numpy()
            for rows in (case.batch, blended(case, samples))
        )
    own = truth[:, None] == model.classes_
    known = own.any(axis=1)
    frauds = pure[known][~own[known]], pure[~known].max(axis=1), mixed[own]
    line = {"set": case.name, "replicates": case.groups is not None}
    line["genuine"], areas = np.mean(pure[own] <= ALPHA), []
    for name, p_values in zip(FRAUDS, frauds, strict=True):
        if len(p_values):
            line[name] = np.mean(p_values <= ALPHA)
            is_genuine = np.repeat([1, 0], [own.sum(), len(p_values)])
            areas.append(roc_auc_score(is_genuine, np.append(pure[own], p_values)))
    return line | {"AUC": np.mean(areas)}


def measured(folder: Folder, seeds: int) -> pd.DataFrame:
    runs = pd.DataFrame(map(figures, cases(folder, ["hidden"], range(seeds))))
    return runs.groupby(["replicates", "set"]).mean()[["genuine", *FRAUDS, "AUC"]]


if __name__ == "__main__":
    options = command_line(__doc__, seeds=6).parse_args()
    measured(options.folder, options.seeds).to_csv(options.table, float_format="%.3f")
