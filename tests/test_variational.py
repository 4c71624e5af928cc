"""The ELBO is a true lower bound and never falls; the search finds what MCMC finds."""

from itertools import islice

import numba
import numpy as np
import pytest
from batches import QUICK, accuracy, blobs
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from brand_nb import Brand, BrandWarning, FunctionalBrand, Prior, datasets
from brand_nb.model.mixture import LabelPrior, Mixture
from brand_nb.variational import search
from brand_nb.variational.ascent import next_fit, step
from brand_nb.variational.components import Model
from brand_nb.variational.engine import Variational
from brand_nb.variational.moves import starts
from brand_nb.variational.rows import Rows, stratify


def toy(data, tail_dof=np.inf, pseudo_rows=8.0, concentration=(2.0, 1.0), novelty=0.5, sure=None):
    """Class 0 has components at -2 and 0, and class 1 is at 3."""
    p, strength = data.shape[1], np.array([pseudo_rows] * 3 + [0.1])
    rows = np.array([pseudo_rows] * 3 + [4])
    return Mixture(
        data,
        np.zeros(len(data), bool) if sure is None else sure,
        LabelPrior(
            np.array([2, 1, novelty]), np.array([0, 0, 1]), np.array([3, 1.0, 1]), concentration
        ),
        np.outer([-2.0, 0, 3, 1], np.ones(p)),
        strength,
        rows + p + 1,
        np.multiply.outer(rows, np.eye(p) + 0.4),
        tail_dof,
    )


def finished(mixture):
    engine = Variational(mixture, seed=0)
    engine.prepare()
    while not engine.finished:
        engine.commit(engine.work())
    return engine


def detect(model, batch, **options):
    return model.detect(batch, "variational", progress=False, **options)


def two_classes(rng, rows, p=5):
    codes = np.arange(rows) % 2
    return rng.normal(size=(rows, p)) + np.outer(codes, np.eye(p)[0] * 8), codes


@given(
    seed=st.integers(0, 999),
    p=st.integers(1, 6),
    tail_dof=st.sampled_from([np.inf, 2.0, 7.0]),
    pseudo_rows=st.sampled_from([2.0, 1e9]),
    concentration=st.sampled_from([0.01, 3.0, (1.0, 1.0), (0.001, 0.001), (1e5, 1e5)]),
    novelty=st.sampled_from([0.1, 30.0]),
    missing=st.sampled_from([0, 0.3]),
)
def test_no_pass_lowers_the_elbo(seed, p, tail_dof, pseudo_rows, concentration, novelty, missing):
    rng = np.random.default_rng(seed)
    data = rng.standard_t(4, (300, p)) + rng.choice([-2, 0, 3, 6], (300, 1))
    data[rng.random(data.shape) < missing] = np.nan
    mixture = toy(data, tail_dof, pseudo_rows, concentration, novelty, rng.random(300) < 0.02)
    model, rows = Model(mixture, 300), Rows(data, mixture.surely_novel)
    first = search.first_fit(model, rows)
    for fit in [first, *(step(model, rows, start) for start in islice(starts(first, rng), 2))]:
        for _ in range(15):
            fit = next_fit(fit)
            assert fit.rise > -1e-7
        assert np.isclose(fit.moments.rows.sum(), 300)


def simulated_log_evidence(mixture, draws, rng):
    """log p(Y) and its standard error, by averaging the likelihood over the prior."""
    prior, tails, sticks = mixture.labels, mixture.tail_dof, 25
    gamma = rng.gamma(prior.concentration[0], 1 / prior.concentration[1], (draws, 1))
    taken = np.column_stack([rng.beta(1, gamma, (draws, sticks - 1)), np.ones(draws)])
    left = np.column_stack([np.ones(draws), (1 - taken[:, :-1]).cumprod(axis=1)])
    classes, parts = rng.dirichlet(prior.class_weights, draws), rng.dirichlet([3, 1], draws)
    weights = np.column_stack(
        [classes[:, :1] * parts, classes[:, 1], classes[:, 2:] * taken * left]
    )
    likelihood = np.zeros((len(mixture.data), draws))
    for k, weight in zip([0, 1, 2] + [3] * sticks, weights.T, strict=True):
        cov = stats.invwishart(mixture.dof[k], mixture.scale[k]).rvs(draws, rng)
        noise = (np.linalg.cholesky(cov) @ rng.normal(size=(draws, 2, 1)))[..., 0]
        mean = mixture.mean[k] + noise / mixture.strength[k] ** 0.5
        for m, row in enumerate(mixture.data):
            seen, q = ~np.isnan(row), np.sum(~np.isnan(row))
            part, deviation = cov[:, seen][:, :, seen], (row - mean)[:, seen]
            distance = (deviation * np.linalg.solve(part, deviation[..., None])[..., 0]).sum(axis=1)
            student = stats.multivariate_t(np.zeros(q), df=tails)
            density = (
                student.pdf(np.outer(distance**0.5, np.eye(q)[0])) / np.linalg.det(part) ** 0.5
            )
            likelihood[m] += weight * density
    product = likelihood.prod(axis=0)
    return np.log(product.mean()), product.std() / product.mean() / draws**0.5


@pytest.mark.parametrize("tail_dof", [np.inf, 4.0])
@pytest.mark.parametrize("last", [[3.5, 3], [7, -4]])
def test_the_elbo_is_just_below_the_evidence(tail_dof, last):
    mixture = toy(np.array([[-2, -2.5], [np.nan, 3], last]), tail_dof, pseudo_rows=30.0)
    evidence, error = simulated_log_evidence(mixture, 10_000, np.random.default_rng(0))
    # Independent labels lose a fraction of a nat per row.
    assert evidence - 1.5 - 4 * error < finished(mixture).fit.elbo < evidence + 4 * error


@pytest.mark.parametrize("tail_dof", [np.inf, 4.0])
def test_with_one_fixed_component_the_elbo_is_the_likelihood(tail_dof):
    rng = np.random.default_rng(0)
    data = rng.normal(size=(200, 3))
    data[:, :2][rng.random((200, 2)) < 0.3] = np.nan
    labels = LabelPrior(np.array([1, 1e-12]), np.zeros(1, int), np.ones(1), 1.0)
    priors = (part[[1, 3]] for part in toy(data, pseudo_rows=1e9)[3:7])
    exact, covariance = 0.0, np.eye(3) + 0.4
    for row, seen in zip(data, ~np.isnan(data), strict=True):
        exact += stats.multivariate_t(None, covariance[seen][:, seen], tail_dof).logpdf(row[seen])
    elbo = finished(Mixture(data, np.zeros(200, bool), labels, *priors, tail_dof)).fit.elbo
    assert abs(elbo - exact) < 1e-4  # a billion pseudo-rows are not quite infinitely many


def test_a_lone_stray_has_the_base_measures_predictive_density():
    row, sure = np.array([[9, np.nan, -4]]), np.ones(1, bool)
    mixture = toy(row, concentration=0.3, sure=sure)
    dof, seen = mixture.dof[-1] - 2, [0, 2]
    student = stats.multivariate_t(np.ones(2), mixture.scale[-1][seen][:, seen] * 11 / dof, dof)
    exact = np.log(0.5 / 3.5) + student.logpdf(row[0, seen])
    assert exact - 0.5 < finished(mixture).fit.elbo <= exact
    assert np.isclose(finished(toy(row, concentration=2.0, sure=sure)).fit.elbo, exact, atol=1e-9)


@pytest.mark.parametrize("name", ["wine", "simulation"])
def test_agrees_with_mcmc(name):
    split = getattr(datasets, name)(random_state=1)
    model = Brand(random_state=0).fit(split.X_train, split.y_train)
    ours, sampled = detect(model, split.X_test), model.detect(split.X_test, **QUICK)
    assert np.mean(np.where(sampled.is_novel, ours.is_novel, ours.labels == sampled.labels)) >= 0.97
    assert list(ours.summary().kind) == list(sampled.summary().kind)
    assert np.diff(ours._answers.posterior.trace[0, :, 0]).min() > -1e-7


@pytest.mark.parametrize("kernel", ["gaussian", "student"])
def test_finds_a_thousandth_of_the_rows_on_any_number_of_threads(kernel, monkeypatch):
    rng = np.random.default_rng(0)
    model = Brand(kernel=kernel, random_state=0).fit(*two_classes(rng, 600))
    batch, truth = two_classes(rng, 50_000)
    batch[:4000, 1] += 12
    batch[-50:], truth[:4000], truth[-50:] = rng.normal(size=(50, 5)) - 7 * np.eye(5)[2], 2, 5
    truth[:4000] += np.arange(4000) % 2
    results = []
    for threads in (1, 3):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        results.append(model.detect(batch, progress=False))
    result, other = results
    assert result._answers.settings["method"] == "variational" and result.diagnostics().adequate
    assert list(result.summary().kind[:5]) == ["known"] * 2 + ["novel"] * 3
    assert np.mean(result.labels[-50:] == "novel 3") > 0.9 and result.is_novel.sum() < 4060
    assert np.diff(result._answers.posterior.trace[0, :, 0]).min() > -1e-6
    for field in ("probabilities", "draws", "trace"):
        np.testing.assert_array_equal(
            *(getattr(r._answers.posterior, field) for r in (result, other))
        )


def test_finds_a_thousandth_of_the_rows_among_heavy_tails_in_many_columns():
    rng = np.random.default_rng(0)

    def rows(count):
        noise = rng.normal(size=(count, 25)) / np.sqrt(rng.gamma(2.5, 0.4, (count, 1)))
        return noise + np.outer(np.arange(count) % 2, np.full(25, 3))

    model, batch = Brand(random_state=0).fit(rows(600), np.arange(600) % 2), rows(60_000)
    batch[:120:2] += np.resize([2.2, -2.2], 25)
    result = model.detect(batch, progress=False)
    assert np.mean(result.labels[:120:2] == "novel 1") > 0.8 and result.is_novel.sum() < 70


def test_samples_of_chunks_combine_to_the_sample_of_the_whole():
    data = np.random.default_rng(0).normal(0, 3, (30_000, 2))
    rows, edges = Rows(data, np.zeros(30_000, bool)), np.array([3.0, 8, 14])
    table = search.first_fit(Model(toy(data), 30_000), rows).table
    first, second = (
        stratify(Rows(data[a:b], np.zeros(b - a, bool)), table, edges, 5, a)
        for a, b in [(0, 777), (777, 30_000)]
    )
    whole = rows.sample(table, edges, 5)
    np.testing.assert_array_equal(second.plus(first).rows().data, whole.data)
    assert whole.count == 30_000 > 3 * len(whole.data)
    error = np.sqrt(whole.weights**2 @ whole.data**2)
    assert (np.abs(whole.weights @ whole.data - data.sum(axis=0)) < 4 * error).all()


@pytest.mark.parametrize(
    "options",
    [{}, {"learning": "inductive"}, {"kernel": "student"}, {"prior": Prior(concentration=0.5)}],
)
def test_missing_values_empty_rows_and_anomalies(options):
    X, y, Y, truth = blobs()
    Y.iloc[::7, 1] = Y.iloc[1] = np.nan
    Y.iloc[2], Y.iloc[3], Y.iloc[4, 0] = [40, 0, 0, -40], [-40, 0, 40, 0], 1e9
    result = detect(Brand(random_state=0, **options).fit(X, y), Y)
    assert list(result.labels[1:5]) == ["no data", "anomaly", "anomaly", "anomaly"]
    assert accuracy(result, truth) == 76 / 80 and len(set(result.group[2:5])) == 3
    np.testing.assert_allclose(result.class_probabilities.sum(axis=1), 1)
    together = result.coclustering([2, 3, 78, 79])
    assert together[0, 1] == 0 and together[2, 3] > 0.99


@pytest.mark.parametrize("rows", [[0], [79], [79] * 30])
def test_tiny_and_repeated_batches(rows):
    X, y, Y, truth = blobs()
    assert accuracy(detect(Brand(random_state=0).fit(X, y), Y.iloc[rows]), truth[rows]) == 1


@pytest.mark.filterwarnings("ignore:Class . is nearly empty")
def test_the_verdict_works_here_too():
    rng, shift = np.random.default_rng(0), np.eye(4)[0] * 12
    train, batch = (
        rng.lognormal(0, 0.7, (n, 4)) + np.outer(np.arange(n) % 2, shift) for n in (200, 630)
    )
    batch[600:] = rng.normal(size=(30, 4)) - 3
    plain, checked = (
        detect(Brand(kernel=kernel, random_state=0).fit(train, np.arange(200) % 2), batch)
        for kernel in ("gaussian", "auto")
    )
    # Over seeds, the verdict's false alarms on such classes average about 0.05.
    assert checked.is_novel[:600].mean() <= 0.05 < plain.is_novel[:600].mean()
    assert checked.is_novel[600:].mean() > 0.9


def test_curves():
    split = datasets.six_functions()
    result = detect(FunctionalBrand(random_state=0).fit(split.X_train, split.y_train), split.X_test)
    assert result._answers.posterior.method == "variational"
    assert datasets.scores(result.labels, result.is_novel, result.group, split)["accuracy"] > 0.95


def test_says_that_it_is_approximate_and_when_it_is_unfinished(monkeypatch):
    X, y, Y, _ = blobs()
    model = Brand(random_state=0).fit(X, y)
    result = detect(model, Y, draws=10)
    for shown in (repr(result), repr(result.diagnostics())):
        assert "approximate" in shown and not any(s in shown for s in ("rhat", "R-hat", "chain"))
    assert "does not use draws" in " ".join(repr(result).split())

    run = model.start(Y, "variational", progress=False)
    run.stop()
    assert "unfinished" in repr(run.wait()) and not run.wait().diagnostics().adequate
    run.resume()
    np.testing.assert_array_equal(
        run.wait()._answers.posterior.trace, result._answers.posterior.trace
    )

    monkeypatch.setattr(search, "MOST_SAMPLES", 1)
    with pytest.warns(BrandWarning, match="ended at its limit"):
        assert "has not converged" in detect(model, Y).diagnostics().verdict


@pytest.mark.parametrize(
    ("rows", "options", "method"),
    [
        (10_000, {}, "mcmc"),
        (10_001, {}, "variational"),
        (10_001, {"draws": 5}, "mcmc"),
        (10_001, {"burn_in": 0}, "mcmc"),
    ],
)
def test_auto_switches_by_size(rows, options, method, monkeypatch):
    monkeypatch.setattr("brand_nb.run.Driver.launch", lambda run: None)
    rng = np.random.default_rng(0)
    run = Brand().fit(*two_classes(rng, 60)).start(two_classes(rng, rows)[0], **options)
    assert run._driver.method == method


@pytest.mark.parametrize(
    ("rows", "options", "way_out"),
    [
        (1_000_001, {"method": "mcmc"}, "at most 1,000,000. Use method='variational'"),
        (10**7, {"draws": 10, "chains": 1}, "at most 4,000,000"),
        (10**11, {}, "Pass a Dask array"),
    ],
)
def test_refuses_too_many_rows_before_allocating(rows, options, way_out):
    model = Brand().fit(*two_classes(np.random.default_rng(0), 60))
    with pytest.raises(ValueError, match=way_out):
        model.detect(np.broadcast_to(0.0, (rows, 5)), **options)
