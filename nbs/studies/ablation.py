"""Remove each part of the verdict in turn, and write how much the figures change.

    python nbs/studies/ablation.py FOLDER ablation.csv

`tables.py` describes the folder. A part is removed by patching the package while a case is judged.
"""

import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from functools import cache, partial
from itertools import chain
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
from simulated import simulated_cases
from tables import SCENARIOS, Case, Folder, cases, command_line, detected, figures, fitted
from threadpoolctl import threadpool_limits

from brand_nb import pipeline
from brand_nb.curves import reduced
from brand_nb.drift import anchoring
from brand_nb.known.fit import Options
from brand_nb.library import batch
from brand_nb.run import driver_of
from brand_nb.verdict import calibration, combining, evidence, groups, regions, scoring, verdict

Patch = Callable[[], AbstractContextManager]


def setting(owner: Any, name: str, value: Any) -> Patch:
    return partial(patch.object, owner, name, value)


def changing(owner: Any, name: str, change: Callable[..., Any]) -> Patch:
    """`change` gets the original function, and then its arguments."""
    original = getattr(owner, name)
    return setting(owner, name, lambda *given, **named: change(original, *given, **named))


def without_score(k: int) -> list[Patch]:
    fewer = changing(scoring.Readings, "scores", lambda f, *given: np.delete(f(*given), k, 0))
    return [fewer, setting(combining, "PRIOR_WEIGHTS", np.delete(combining.PRIOR_WEIGHTS, k))]


def without_classifier(k: int) -> list[Patch]:
    return [
        changing(
            combining, "opinions", lambda f, *given: (odds := f(*given))[np.arange(len(odds)) != k]
        )
    ]


def as_if_complete(novelty: Callable, own: Any, rows: Any, *given: Any) -> np.ndarray:
    return novelty(own, type(rows)(np.nan_to_num(rows.data), rows.surely_novel), *given)


def as_if_ungrouped(novelty: Callable, own: Any, probability: np.ndarray) -> np.ndarray:
    return novelty(replace(own, features=own.features._replace(sources=None)), probability)


def in_sample(decoder: Any, rows: np.ndarray, folds: np.ndarray) -> np.ndarray:
    return scoring.fit_background(decoder, rows).of(rows)


def as_if_explained(function: Callable, *given: Any) -> Any:
    library, rows, settings, correction, own = given
    found = function(library, rows, settings, correction._replace(unexplained=0), own)
    return found and found._replace(correction=correction)


def without_ranks(anchored: Callable, own: Any, anchors: anchoring.Anchors) -> Any:
    return anchored(own, anchors._replace(correction=anchors.correction._replace(unexplained=0)))


def without_batch(find_reducer: Callable, *given: Any) -> Any:
    training, codes, sample, positions, curves, *_ = given
    return find_reducer(training, codes, sample[:0], positions[:0], curves)


class Part(NamedTuple):
    name: str
    scenario: str  # and the figure there, that the part is meant to serve
    figure: str
    patches: list[Patch]
    refit: bool = False  # it changes the forest or the mixture, so the whole run is repeated


def parts() -> list[Part]:

    prior_weights = setting(combining, "score_weights", lambda *given: given[-1])
    even = setting(
        combining, "stacking_weights", lambda odds, *_: np.full(len(odds), 1.2 / len(odds))
    )
    as_trained = setting(combining, "expected_rows", lambda classes, known, counts: 1.0 * counts)
    independent = setting(combining, "row_worths", lambda _, sources, n: np.ones(len(sources)))
    unflagged = changing(combining, "summed", lambda f, z, b, flagged: f(z, b, flagged & False))
    near = [
        setting(owner, "far_odds", lambda z: 0 * z - 1e3)
        for owner in (calibration, combining, regions)
    ]
    unpooled = changing(evidence, "pooled", lambda f, odds, model, weight: f(odds, model, 0))
    no_run = changing(verdict, "groups_from", lambda f, *given: f(*given[:3], False))
    plain = changing(scoring, "find_columns", lambda f, *given: f(*given)._replace(leading=0))
    own_axes = changing(reduced, "find_reducer", without_batch)
    complete = changing(evidence.Scoring, "novelty", as_if_complete)
    ungrouped = changing(evidence.Evidence, "novelty", as_if_ungrouped)
    unanchored = setting(pipeline, "anchors_for", lambda *_: None)
    explained = changing(pipeline, "anchors_for", as_if_explained)
    one_ratio = changing(
        scoring.Readings, "scores", lambda f, own, rho: f(own, 0 * rho + rho.mean())
    )
    half_trust = setting(evidence, "trust_in", lambda *_: 0.5)
    no_tree = setting(evidence, "tree_of", lambda *_: None)
    counts_only = setting(regions, "level_prior", lambda z: np.log([regions.LEVEL_PRIOR] * len(z)))
    rescans = {
        "Replicates found without groups": setting(batch, "batch_samples", lambda *_: None),
        "Scans count for less in the axes": setting(batch, "samples_of_both", lambda *_: None),
        "The background held out": setting(scoring, "held_out_background", in_sample),
        "Noise that the training set lacks": setting(anchoring, "scan_noise", lambda *_: None),
    }
    uneven = setting(scoring, "evenly_scanned", lambda rows, *_: np.ones(len(rows), bool))
    return [
        Part("Score: the forest's excess", "hidden", "auc", without_score(0)),
        Part("A ratio for each class in that excess", "class inside", "found", [one_ratio]),
        Part("Score: the density ratio", "hidden", "auc", without_score(1)),
        Part("Score: the distance", "rare", "auc", without_score(2)),
        Part("Whitened columns for the forest", "hidden", "classes", [plain], refit=True),
        Part("Fitted weights of the scores", "hidden", "power", [prior_weights]),
        Part("Second round of fitting", "hidden", "auc", [setting(combining, "ROUNDS", 1)]),
        Part("Classifier: the forest", "hidden", "classes", without_classifier(0)),
        Part("Classifier: Stage I's densities", "hidden", "classes", without_classifier(1)),
        Part("Classifier: kernel ridge regression", "rare", "classes", without_classifier(2)),
        Part("Fitted weights of the classifiers", "hidden", "classes", [even]),
        Part("Controls weighted by class", "proportions", "false_alarms", [as_trained]),
        Part("Replicates count for less", "clean", "false_alarms", [independent]),
        Part("Flagged rows rank first", "constant column", "found", [unflagged]),
        Part("Far rows left out of the curve", "far class", "false_alarms", near),
        Part("Clusters tested as a whole", "hidden", "brier", [no_tree]),
        Part("A region's mean score in its prior", "hidden", "found", [counts_only]),
        *(Part(name, "rescans", "false_alarms", [p], refit=True) for name, p in rescans.items()),
        Part("Scans count for less in the metric", "single scans", "false_alarms", [uneven], True),
        Part("Averaging with the mixture", "few rows", "brier", [unpooled]),
        Part("Measured trust, in place of 1/2", "hidden", "brier", [half_trust]),
        Part("Less trust if groups span classes", "spanning groups", "brier", [ungrouped]),
        Part("The mixture's say on missing values", "missing values", "brier", [complete]),
        Part("Scores checked against references", "offset", "false_alarms", [unanchored]),
        Part("References scored in folds", "drift", "accuracy", [explained]),
        Part(
            "Ranks in the batch",
            "drift",
            "accuracy",
            [changing(pipeline, "anchored", without_ranks)],
        ),
        Part("Clustering what the mixture missed", "hidden", "ari", [no_run]),
        Part("Joining clusters", "hidden", "ari", [setting(groups, "LEAST_SADDLE", np.inf)]),
        Part("Axes that adapt to the batch", "clean", "false_alarms", [own_axes], refit=True),
        Part(
            "Spreading tied values",
            "offset",
            "false_alarms",
            [setting(Options, "spreads_ties", False)],
            refit=True,
        ),
    ]


def remembering(owner: Any, name: str, position: int) -> Patch:
    """The function is called once for each value of the array at that `position`."""
    found: dict[bytes, Any] = {}

    def remembered(function: Callable, *given: Any) -> Any:
        if (key := given[position].tobytes()) not in found:
            found[key] = function(*given)
        return found[key]

    return changing(owner, name, remembered)


def patched(patches: Iterable[Patch]) -> ExitStack:
    stack = ExitStack()
    for each in patches:
        stack.enter_context(each())
    return stack


def applies(part: Part, model: Any) -> bool:
    """Axes matter only where a model has some, and ties only where it has found some."""
    if part.name.startswith("Axes"):
        return model._library.training.known.components is None
    components = model._library.training.known.components
    return "tied" not in part.name or bool(components and components.space.ties.any())


def overall_for(part: Part) -> str | None:
    """The parts for replicates without groups play no part where classes are merely hidden."""
    return None if part.scenario in ("rescans", "single scans") else "hidden"


def changes_in(case: Case) -> list[dict[str, Any]]:
    """For each part, its figures without the part less those with it. The draws are the same."""
    wanted = [part for part in parts() if case.scenario in (part.scenario, overall_for(part))]
    lines, shared = [], [remembering(groups, "clusters_among", 0)]
    # In the other cases the forest is grown for several sets of controls.
    if case.references is None and case.scenario != "rescans":
        shared.append(remembering(evidence, "read_held_out", 3))
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        model, given = fitted(case), {"groups": case.batch_groups, "references": case.references}
        with patched(shared):
            run = model.start(case.batch, progress=False, **given)
            whole, driver = figures(case, run.wait()), driver_of(run)
        for part in wanted:
            with patched(part.patches if part.refit else shared + part.patches):
                if not part.refit:
                    judge = replace(driver.judge, evidence=cache(driver.judge.evidence.__wrapped__))
                    without = figures(case, judge.result(driver.engine.posterior()))
                elif not applies(part, model):
                    continue
                else:
                    without = figures(case, detected(fitted(case), case))
            changes = {name: without[name] - whole[name] for name in whole}
            lines.append({"part": part.name, "scenario": case.scenario} | changes)
    return lines


def measured(folder: Folder, seeds: int, simulations: int, workers: int = 1) -> pd.DataFrame:
    """A line for each part: the mean paired change without it, and its standard error."""
    every = chain(cases(folder, SCENARIOS, range(seeds)), simulated_cases(range(simulations)))
    with ProcessPoolExecutor(workers) as pool:
        found = (pool.map if workers > 1 else map)(changes_in, every)
        runs = pd.DataFrame([*chain.from_iterable(found)])
    table = {}
    for name, scenario, figure, *_ in parts():
        own = runs[runs.part == name]
        served, overall = (
            own[own.scenario == scenario][figure],
            own[own.scenario == "hidden"].accuracy,
        )
        table[name] = {
            "scenario": scenario,
            "figure": figure,
            "runs": served.count(),
            "change": served.mean(),
            "error": served.sem(),
            "accuracy change": overall.mean(),
            "accuracy error": overall.sem(),
        }
    return pd.DataFrame.from_dict(table, orient="index").rename_axis("part")


if __name__ == "__main__":
    parser = command_line(__doc__, seeds=6)
    parser.add_argument("--simulations", type=int, default=40, help="of each simulated scenario")
    parser.add_argument("--workers", type=int, default=1, help="processes")
    options = parser.parse_args()
    table = measured(options.folder, options.seeds, options.simulations, options.workers)
    table.to_csv(options.table, float_format="%.4f")
