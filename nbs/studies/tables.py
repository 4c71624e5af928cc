"""Training sets and batches from any folder of labelled tables, and the figures of an answer.

A table is a file `name.csv` or `name.csv.gz` with a column `label`. Rows that are replicates share
a value in the optional column `group`. The optional column `batch` says when a row was measured,
in values that sort by time. An optional `index.csv` has the columns `name` and `kind`, and a table
whose kind is "curves" goes to `FunctionalBrand`.
"""

import warnings
import zlib
from argparse import ArgumentParser
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn import datasets as bundled
from sklearn.metrics import adjusted_rand_score, roc_auc_score

from brand_nb import Brand, BrandWarning, FunctionalBrand, Result, datasets
from brand_nb.errors import NotCalibratedError

SCENARIOS = ("hidden", "rare", "clean", "rescans", "offset", "drift")
ROW_BUDGET = 1600  # a larger table is thinned, so that no table dominates the running time
SMALLEST_CLASS = 8  # rows; a smaller class is left out
RARE_SHARE = 0.04  # novel rows for each known row of the batch
REFERENCES = 3  # rows of each known class
RESCANNED, SCANS, SCAN_NOISE = 100, 3, 0.1  # samples, scans of each, and standard deviations
RATE = 0.1  # the false discovery rate that is asked for

Folder = str | Path | None


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    scenario: str
    seed: int
    curves: bool
    X: pd.DataFrame
    y: np.ndarray
    groups: np.ndarray | None
    batch: pd.DataFrame
    truth: np.ndarray  # the class of each batch row
    batch_groups: np.ndarray | None
    references: np.ndarray | None  # as `detect` takes them

    @property
    def novel(self) -> np.ndarray:
        """The batch rows whose class is not in the training set."""
        return ~np.isin(self.truth, np.unique(self.y))

    @property
    def counted(self) -> np.ndarray:
        """The batch rows that count in a figure: all but the references."""
        return (
            np.full(len(self.truth), True) if self.references is None else pd.isna(self.references)
        )


class Table(NamedTuple):
    name: str
    rows: pd.DataFrame
    curves: bool


def bundled_tables() -> Iterator[Table]:
    for name, load in {"iris": bundled.load_iris, "wine": bundled.load_wine}.items():
        X, y = load(return_X_y=True, as_frame=True)
        yield Table(name, X.assign(label=y.astype(str)), curves=False)
    if datasets.available("coffee"):
        split = datasets.coffee()
        X, y = pd.concat([split.X_train, split.X_test]), [*split.y_train, *split.y_test]
        yield Table("coffee", X.assign(label=y), curves=True)


def tables_in(folder: Path) -> Iterator[Table]:
    index = folder / "index.csv"
    paths = sorted({*folder.glob("*.csv"), *folder.glob("*.csv.gz")} - {index})
    if not paths:
        raise FileNotFoundError(f"There is no .csv or .csv.gz table in {folder}.")
    kinds = pd.read_csv(index, dtype=str).set_index("name")["kind"] if index.exists() else {}
    for path in paths:
        name = path.name.removesuffix(".gz").removesuffix(".csv")
        rows = pd.read_csv(path, dtype={"label": str})
        if "label" not in rows:
            raise ValueError(f"{path} has no column named 'label'.")
        yield Table(name, rows.dropna(subset="label"), kinds.get(name) == "curves")


class Dealer:
    """Draws row numbers of one table at random, and never parts the rows of a group."""

    def __init__(self, rows: pd.DataFrame, rng: np.random.Generator) -> None:
        self.labels, self.rng = rows["label"].to_numpy(object), rng
        alone = np.arange(len(rows))
        codes = pd.factorize(rows["group"], sort=True)[0] if "group" in rows else alone
        self.units = np.where(codes < 0, len(rows) + alone, codes)

    def draw(self, among: np.ndarray, share: float) -> np.ndarray:
        units = np.unique(self.units[among])
        drawn = self.rng.permutation(units)[: max(round(share * len(units)), 1)]
        return among[np.isin(self.units[among], drawn)]

    def by_class(self, among: np.ndarray) -> list[np.ndarray]:
        return [among[self.labels[among] == name] for name in np.unique(self.labels[among])]

    def half(self, among: np.ndarray) -> np.ndarray:
        """Half of each class's groups, or half of all groups if some group spans classes."""
        parts = self.by_class(among)
        counts = [len(np.unique(self.units[part])) for part in parts]
        if sum(counts) > len(np.unique(self.units[among])):
            parts = [among]
        return np.concatenate([self.draw(part, 0.5) for part in parts])


def dealt(
    rows: pd.DataFrame, scenario: str, dealer: Dealer
) -> tuple[np.ndarray, np.ndarray] | None:
    """The row numbers of the training set and of the batch, if the table has enough for both."""
    rng, used = dealer.rng, dealer.draw(np.arange(len(rows)), ROW_BUDGET / max(len(rows), 1))
    classes = [part for part in dealer.by_class(used) if len(part) >= SMALLEST_CLASS]
    if len(classes) < 2:
        return None
    rng.shuffle(classes)
    hide = max(round(len(classes) / 4), 1)
    novel, known = np.concatenate(classes[:hide]), np.concatenate(classes[hide:])

    if scenario == "drift":
        period = pd.factorize(rows["batch"], sort=True)[0]
        free = period >= (period.max() + 1) // 2
        train = known[~free[known]]
    else:
        train = dealer.half(known)
        free = ~np.isin(dealer.units, dealer.units[train])
    novel, known = novel[free[novel]], known[free[known]]
    if not len(train) or not len(known):
        return None

    # A batch seldom has the training set's class proportions.
    known = np.concatenate([dealer.draw(p, rng.uniform(0.3, 1)) for p in dealer.by_class(known)])
    if scenario in ("clean", "rescans"):
        novel = novel[:0]
    elif scenario == "rare":
        novel = rng.permutation(novel)[: max(round(RARE_SHARE * len(known)), 2)]
    elif 2 * len(novel) > len(known):
        novel = dealer.draw(novel, 0.5)
    return np.sort(train), rng.permutation(np.r_[known, novel])


def offset(X: pd.DataFrame, y: np.ndarray, curves: bool, rng: np.random.Generator) -> pd.Series:
    """A shift of each numeric column, of the size of the standard deviation within classes.

    The columns of a table shift independently. Curves get a quadratic baseline.
    """
    numeric = X.select_dtypes("number")
    deviation = (numeric - numeric.groupby(y).transform("mean")).std().fillna(0)
    if not curves:
        return deviation * rng.standard_normal(len(deviation))
    powers = np.vander(np.linspace(-1, 1, len(deviation)), 3)
    return pd.Series(deviation.mean() * powers @ rng.standard_normal(3), deviation.index)


def rescanned(
    X: pd.DataFrame, y: np.ndarray, batch: pd.DataFrame, rng: np.random.Generator
) -> pd.DataFrame:
    """Each row several times, with noise in the shape of the covariance within classes."""
    numeric = X.select_dtypes("number")
    deviations = (numeric - numeric.groupby(y).transform("mean")).fillna(0)
    scans = batch.loc[batch.index.repeat(SCANS)].reset_index(drop=True)
    mixing = rng.normal(0, SCAN_NOISE / np.sqrt(len(X)), (len(scans), len(X)))
    scans[numeric.columns] = scans[numeric.columns] + mixing @ deviations.to_numpy()
    return scans


def references_among(truth: np.ndarray, y: np.ndarray) -> np.ndarray:
    references = np.full(len(truth), None)
    for name in np.unique(y):
        references[np.flatnonzero(truth == name)[:REFERENCES]] = name
    return references


def case_of(table: Table, scenario: str, seed: int) -> Case | None:
    name, rows, curves = table
    if scenario == "drift" and "batch" not in rows:
        return None
    if scenario == "rescans" and "group" in rows:
        return None
    # The scenario is not in the seed, so all but `drift` share a training set.
    dealer = Dealer(rows, np.random.default_rng([seed, zlib.crc32(name.encode())]))
    if (sides := dealt(rows, scenario, dealer)) is None:
        return None
    features = rows.loc[:, ~rows.columns.isin(["label", "group", "batch"])]
    X, batch = (features.iloc[side].reset_index(drop=True) for side in sides)
    y, truth = (dealer.labels[side] for side in sides)
    groups, batch_groups = (dealer.units[side] if "group" in rows else None for side in sides)
    if scenario == "rescans":
        batch, truth = (
            rescanned(X, y, batch[:RESCANNED], dealer.rng),
            truth[:RESCANNED].repeat(SCANS),
        )
    if scenario == "offset":
        shift = offset(X, y, curves, dealer.rng)
        batch = (batch[shift.index] + shift).join(batch.drop(columns=shift.index))[X.columns]
    references = references_among(truth, y) if scenario in ("offset", "drift") else None
    return Case(name, scenario, seed, curves, X, y, groups, batch, truth, batch_groups, references)


def cases(folder: Folder, scenarios: Iterable[str], seeds: Iterable[int]) -> Iterator[Case]:
    """Every table in every scenario that it allows, for each seed. `None` gives bundled tables.

    hidden: the training set lacks a quarter of the classes, and the batch has them.
    rare: the batch has only 4 rows of those classes for every 100 known rows.
    clean: the batch has none of them.
    rescans: `clean`, with three noisy scans of each sample, and no groups.
    offset: `hidden`, with one shift added to every batch row, and with references.
    drift: the earlier half of the values of `batch` trains, and the later half is the batch, with
        references. Only here can a group be on both sides, if it was measured at both times.
    """
    wanted = list(product(scenarios, seeds))
    if unknown := {scenario for scenario, _ in wanted} - set(SCENARIOS):
        raise ValueError(f"The scenarios are {SCENARIOS}, got {sorted(unknown)}.")
    for table in bundled_tables() if folder is None else tables_in(Path(folder)):
        for scenario, seed in wanted:
            if case := case_of(table, scenario, seed):
                yield case


def fitted(case: Case) -> Brand | FunctionalBrand:
    """The model with default settings. Warnings are not shown."""
    model = (FunctionalBrand if case.curves else Brand)(random_state=case.seed)
    with warnings.catch_warnings(action="ignore", category=BrandWarning):
        return model.fit(case.X, case.y, groups=case.groups, progress=False)


def detected(model: Brand | FunctionalBrand, case: Case) -> Result:
    given = {"groups": case.batch_groups, "references": case.references}
    with warnings.catch_warnings(action="ignore", category=BrandWarning):
        return model.detect(case.batch, progress=False, **given)


class Answer(NamedTuple):
    """What any method says of each batch row."""

    nearest: np.ndarray  # the likeliest known class
    called: np.ndarray  # novel
    group: np.ndarray  # one number for each known class, new group or stray row
    ranking: np.ndarray  # larger is more novel
    probability: np.ndarray | None = None  # of being novel
    discovered: np.ndarray | None = None  # called novel at the false discovery rate RATE


def answer_of(result: Result) -> Answer:
    probability = ranking = result.novelty_probability
    try:
        with warnings.catch_warnings(action="ignore", category=BrandWarning):
            discovered = result.relabel(fdr=RATE).is_novel
        # Many rows share a probability, and the p-value orders those.
        ranking = np.unique(np.c_[probability, -result.p_value], axis=0, return_inverse=True)[1]
    except NotCalibratedError:
        discovered = None
    group = np.where(result.is_anomaly, -1 - np.arange(len(ranking)), result.group)
    nearest = np.asarray(result.nearest_class, object)
    return Answer(nearest, result.is_novel, group, ranking.ravel(), probability, discovered)


def judged(case: Case, answer: Answer) -> dict[str, float]:
    """The figures of any method's answer. Those that are undefined are absent."""
    counted = case.counted
    said = Answer(*(None if part is None else part[counted] for part in answer))
    truth, novel = case.truth[counted], case.novel[counted]
    recognised = said.nearest == truth
    averaged = {
        "accuracy": np.where(said.called, novel, recognised),
        "classes": recognised[~novel],
        "false_alarms": said.called[~novel],
        "found": said.called[novel],
    }
    if said.probability is not None:
        averaged["brier"] = np.square(said.probability - novel)
    if said.discovered is not None:
        # With no discovery, the false discovery proportion is 0 by definition.
        averaged["fdr"] = ~novel[said.discovered] if said.discovered.any() else np.zeros(1)
        averaged["power"] = said.discovered[novel]
    found = {name: float(values.mean()) for name, values in averaged.items() if len(values)}
    if 0 < novel.sum() < len(novel):
        found["auc"] = float(roc_auc_score(novel, said.ranking))
        found["ari"] = float(adjusted_rand_score(truth, said.group))
    return found


def figures(case: Case, result: Result) -> dict[str, float]:
    """How good a result is. Reference rows do not count, and undefined figures are absent.

    accuracy: rows that get their known class, or are novel and called so.
    classes: known rows whose likeliest known class is the true one.
    false_alarms, found: known rows, and novel rows, that are called novel.
    auc: the chance that a novel row is ranked as more novel than a known row.
    ari: the adjusted Rand index of all labels, with each anomaly as a group of its own.
    brier: the mean of (novelty probability - 1 if novel, else 0)².
    fdr, power: at `relabel(fdr=0.1)`, the calls that are false, and the novel rows that are called.
    """
    return judged(case, answer_of(result))


def command_line(docstring: str, seeds: int, resumes: bool = False) -> ArgumentParser:
    """The arguments that every study of a folder takes."""
    parser = ArgumentParser(description=docstring.splitlines()[0])
    parser.add_argument("folder", type=Path, help="of labelled tables")
    target = "the CSV file to write, or to resume from" if resumes else "the CSV file to write"
    parser.add_argument("table", type=Path, help=target)
    parser.add_argument("--seeds", type=int, default=seeds, help="how many splits of each table")
    return parser
