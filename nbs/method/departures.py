"""The paper's model with any set of our departures switched on, for the book's chapter 7."""

import warnings
from contextlib import ExitStack
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from scipy.stats import chi2

from brand_nb import Brand, BrandWarning, Prior, datasets, mcd, mrcd
from brand_nb.known.fit import Options, fit_known

# Each departure, with those that it cannot do without.
NEEDS = {
    "rows taken back": set(),
    "class priors": {"rows taken back"},
    "base measure": set(),
    "class weights": set(),
    "heavy tails": set(),
    "sub-populations": {"rows taken back", "class priors", "heavy tails"},
    "ties spread": set(),
    "extra moves": set(),
    "crossing groups": set(),
    "verdict": set(),
}
# The paper's η, ν^Tr and S₀.
FOR_REAL_TABLES, FOR_SIMULATIONS = (0.95, 250, 1), (0.75, 5, 10)


def raw_estimate(rows: np.ndarray, eta: float) -> tuple[np.ndarray, np.ndarray]:
    """The paper's Stage I: the raw MCD, or the MRCD for a class too small or too tied for it."""
    try:
        core = rows[mcd(rows, eta).support]
    except ValueError:
        return mrcd(rows, eta)[:2]
    kept, p = len(core) / len(rows), rows.shape[1]
    return core.mean(axis=0), np.cov(core.T) * kept / chi2.cdf(chi2.ppf(kept, p), p + 2)


def fit_raw(data, codes, options):
    estimates = [raw_estimate(data[codes == j], eta) for j, eta in enumerate(options.eta)]
    location, covariance = map(np.array, zip(*estimates, strict=True))
    return replace(fit_known(data, codes, options), location=location, covariance=covariance)


def prior_with(on: set[str], split: datasets.Split, dof: float, scale: float) -> Prior:
    """The paper's priors, but for the fields left to our defaults."""
    p, proportions = split.X_train.shape[1], split.y_train.value_counts(normalize=True)
    papers = {
        "class priors": dict(known_mean_strength=1000, known_dof=dof),
        "base measure": dict(
            novel_mean=0, novel_mean_strength=0.01, novel_dof=max(10, p + 2), novel_scale=scale
        ),
        "class weights": dict(class_weights=proportions.sort_index(), novelty_weight=0.1),
    }
    return Prior(**{k: v for name in papers.keys() - on for k, v in papers[name].items()})


def score(on: set[str], split: datasets.Split, settings: tuple, seed: int) -> dict[str, float]:
    kernel = "auto" if "sub-populations" in on else "student" if "heavy tails" in on else "gaussian"
    prior = prior_with(on, split, *settings[1:])
    model = Brand(kernel=kernel, prior=prior, calibrate="verdict" in on, random_state=seed)
    with warnings.catch_warnings(action="ignore", category=BrandWarning), ExitStack() as patches:
        # These two have no argument of their own.
        patches.enter_context(patch.object(Options, "spreads_ties", "ties spread" in on))
        if "rows taken back" not in on:
            model.set_params(eta=settings[0])
            patches.enter_context(patch("brand_nb.library.library.fit_known", fit_raw))
        model.fit(split.X_train, split.y_train)
        method = "mcmc" if "extra moves" in on else "slice"
        result = model.detect(
            split.X_test, method, draws=300, burn_in=300, chains=2, progress=False
        )
    if "crossing groups" not in on:
        result = result.relabel(loss="vi")
    return datasets.scores(result.labels, result.is_novel, result.group, split)
