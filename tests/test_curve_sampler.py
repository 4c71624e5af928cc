"""A joint-distribution test (Geweke 2004) of the paper's model for curves.

Alternating a sweep with fresh data leaves the prior invariant, if every update is right. So the
chain's moments must match those of direct simulation, which shares no code with the sampler.
"""

from functools import cache

import numpy as np
import pytest

from brand_nb.curves.basis import design_matrix, spline_basis
from brand_nb.model.mixture import LabelPrior
from brand_nb.model.pointwise import Base, CurveMixture
from brand_nb.sampler.chain import NO_MOVES
from brand_nb.sampler.curve_moves import CURVE_MOVES
from brand_nb.sampler.curves import curve_family
from brand_nb.sampler.starts import generators, new_chain

ROWS, POINTS, SPLINES = 4, 5, 3
BASIS = spline_basis(np.arange(float(POINTS)), SPLINES, 2)
DESIGN = design_matrix(BASIS).toarray()
SEEN = np.ones((ROWS, POINTS), bool)
SEEN[1, 2:4] = False
MODEL = CurveMixture(
    data=np.where(SEEN, 0.0, np.nan),
    surely_novel=np.zeros(ROWS, bool),
    labels=LabelPrior(np.array([1.0, 2.0]), np.zeros(1, int), np.ones(1), 0.8),
    basis=BASIS,
    mean=np.full((1, POINTS), 0.5),
    variance=np.full((1, POINTS), 1.5),
    mean_variance=np.full((1, POINTS), 0.4),
    noise_shape=np.full((1, POINTS), 4.0),
    inductive=False,
    base=Base(level_variance=0.5, spread_shape=4, spread_scale=1.5, noise_shape=3, noise_scale=4),
)


def statistics(labels, splines, mean, precision):
    """For n states: labels (n, M), splines (n, M, B + 1), and the known class's (n, T) pair."""
    novel, rho, spread = labels > 0, splines[..., :-1], splines[..., -1]
    together = (labels[:, :, None] == labels[:, None]) & novel[:, None]
    per_row = [
        novel,
        together.sum(axis=2),
        novel * rho.mean(axis=2),
        novel * rho.mean(axis=2) ** 2,
        novel * np.log(rho.var(axis=2) + 0.1),
        novel * np.log(np.where(novel, spread, 1)),
    ]
    per_point = [mean, (mean - 0.5) ** 2, np.log(precision), precision]
    return np.column_stack([values.mean(axis=1) for values in per_row + per_point])


@cache
def prior_statistics(discount=0.0, geometric=False):
    rng, n, base, gamma = np.random.default_rng(0), 100_000, MODEL.base, 0.8
    sticks = rng.beta(1 - discount, gamma + discount * np.arange(1, 41), (n, 40))
    edges = 1 - np.cumprod(1 - np.where(geometric, 1 / (1 + gamma), sticks), axis=-1)
    cluster = (rng.random((n, ROWS, 1)) > edges[:, None]).sum(axis=2)
    cluster += (cluster == 40) * np.arange(ROWS)  # rows this far out all but never meet
    labels = np.where(rng.random((n, ROWS)) < rng.beta(2, 1, (n, 1)), 1 + cluster, 0)
    spread = base.spread_scale / rng.gamma(base.spread_shape, size=(n, ROWS, 1))
    level = rng.normal(0, base.level_variance**0.5, (n, ROWS, 1))
    rho = rng.normal(level, spread**0.5, (n, ROWS, SPLINES))
    mean = rng.normal(0.5, 0.4**0.5, (n, POINTS))
    precision = rng.gamma(4, 1 / (1.5 * 3), (n, POINTS))
    # Each statistic is linear in the rows, so their splines need not be shared.
    return statistics(labels, np.concatenate([rho, spread], axis=2), mean, precision)


def largest_z(family, moves, sweeps, **process):
    prior, prior_draws = MODEL.labels._replace(**process), prior_statistics(**process)
    [rng], base, states = generators(1, 1), MODEL.base, []
    chain = new_chain(family, prior, MODEL.surely_novel, moves, np.zeros(ROWS), rng)
    mean, precision = family.known.mean[0, :POINTS], family.known.precision[0, :POINTS]
    for _ in range(sweeps):
        labels, novel = chain.labels, chain.labels[:, None] > 0
        noise = base.noise_scale / rng.gamma(base.noise_shape, size=(labels.max() + 1, POINTS))
        centre = np.where(novel, family.splines[:, :-1] @ DESIGN.T, mean)
        spread = np.where(novel, noise[labels], 1 / precision) ** 0.5
        family.data[:, :POINTS] = (centre + spread * rng.normal(size=SEEN.shape)) * SEEN
        chain.advance(1)
        states.append((chain.labels.copy(), family.splines.copy(), mean.copy(), precision.copy()))
    values = statistics(*map(np.array, zip(*states, strict=True)))
    batches = values.reshape(40, -1, values.shape[1]).mean(axis=1)
    variance = batches.var(axis=0, ddof=1) / 40 + prior_draws.var(axis=0) / len(prior_draws)
    return np.max(np.abs(values.mean(axis=0) - prior_draws.mean(axis=0)) / np.sqrt(variance))


def family_of(mixture):
    return curve_family(mixture, np.ones((ROWS, SPLINES + 1)))


@pytest.mark.parametrize("moves", [NO_MOVES, CURVE_MOVES], ids=["slice", "mcmc"])
def test_sweeps_keep_the_joint_distribution(moves):
    assert largest_z(family_of(MODEL), moves, 12_000) < 4


@pytest.mark.parametrize("process", [{"discount": 0.4}, {"geometric": True}], ids=str)
def test_other_processes_keep_it_too(process):
    assert largest_z(family_of(MODEL), CURVE_MOVES, 12_000, **process) < 4


@pytest.mark.parametrize(
    "change",
    [
        {"base": MODEL.base._replace(level_variance=1)},
        {"base": MODEL.base._replace(spread_shape=5)},
        {"base": MODEL.base._replace(noise_scale=2)},
        {"mean_variance": MODEL.mean_variance * 1.5},
        {"noise_shape": MODEL.noise_shape * 2},
    ],
    ids=["level", "spread", "novel noise", "known mean", "known noise"],
)
def test_a_wrong_update_is_noticed(change):
    assert largest_z(family_of(MODEL._replace(**change)), NO_MOVES, 4000) > 4


def test_a_wrong_acceptance_ratio_is_noticed():
    family = family_of(MODEL)
    family.noise_constants[1:] += 0.2  # only the split-merge move reads these
    assert largest_z(family, CURVE_MOVES, 4000) > 4
