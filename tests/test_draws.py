"""`result.draws()`, `result.prior`, ArviZ and the posterior explorer."""

import warnings
from dataclasses import replace
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import saved_files
from batches import QUICK, blobs
from hypothesis import given, settings
from hypothesis import strategies as st
from jupyter_lab import chart_data, until
from playwright.sync_api import expect
from scipy.special import logsumexp
from scipy.stats import beta, multivariate_normal

from brand_nb import Brand, FunctionalBrand, Prior, explore_posterior, load, report
from brand_nb.posterior.matching import matched
from brand_nb.result import redrawn as module

pytestmark = pytest.mark.filterwarnings("ignore::brand_nb.BrandWarning")
FIXTURES = Path(__file__).parent / "fixtures"
SHORT = QUICK | {"draws": 40}
MARKUP = '<b id="odd">$x$</b>'
UNITS = np.array([1e-3, 1, 50, 1e4])
X, y, Y, truth = blobs()
X, Y = X * UNITS + 7, Y * UNITS + 7


def detected(model, X=X, y=y, Y=Y, **options):
    return model.set_params(random_state=0).fit(X, y).detect(Y, **SHORT | options)


@pytest.fixture(scope="module")
def conjugate():
    prior = Prior(known_dof=12, known_mean_strength=5, concentration=1e-3)
    model = Brand(kernel="gaussian", prior=prior)
    return model, detected(model, draws=600)


def test_far_clusters_have_the_conjugate_posterior(conjugate):
    model, result = conjugate
    draws, prior = result.draws(), result.prior
    assert draws.components == ["a", "b", "cluster 1"]
    assert (draws.allocations == np.repeat([0, 1, 2], [30, 30, 20])).mean() > 0.999
    known = [(model.location_[j], 5, 12, 7 * model.covariance_[j]) for j in (0, 1)]
    novel = prior.novel_mean, prior.novel_mean_strength, prior.novel_dof, prior.novel_scale
    for k, (centre, strength, dof, scale) in enumerate([*known, novel]):
        rows = Y[truth == ["a", "b", "new"][k]].to_numpy()
        n, gap = len(rows), rows.mean(axis=0) - centre
        scale = (
            scale + (n - 1) * np.cov(rows.T) + n * strength / (n + strength) * np.outer(gap, gap)
        )
        covariance = scale / (dof + n - 5)
        a = [*prior.class_weights, prior.novelty_weight][k] + n
        weight = beta(a, sum(prior.class_weights) + prior.novelty_weight + 80 - a)
        means, mean = draws.means[:, :, k], centre + gap * n / (n + strength)
        pairs = [
            (draws.weights[..., k], weight.mean()),
            ((draws.weights[..., k] - weight.mean()) ** 2, weight.var()),
            (means, mean),
            ((means - mean) ** 2, np.diag(covariance) / (n + strength)),
            (draws.covariances[:, :, k], covariance),
        ]
        for values, exact in pairs:
            error = values.std(axis=(0, 1)) / np.sqrt(1200)
            assert (abs(values.mean(axis=(0, 1)) - exact) < 4 * error).all()


def test_the_likelihood_is_the_mixtures_in_the_users_units(conjugate):
    draws = conjugate[1].draws(3)
    weights, means, covariances = (a[1, 2] for a in (draws.weights, draws.means, draws.covariances))
    parts = zip(means / UNITS, covariances / np.outer(UNITS, UNITS), strict=True)
    logs = np.array([multivariate_normal(*part).logpdf(Y / UNITS) for part in parts])
    expected = logsumexp(logs, axis=0, b=weights[:, None]) - np.log(UNITS).sum()
    assert np.allclose(draws.log_likelihood[1, 2], expected, atol=1e-3)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 6), min_size=1, max_size=30), st.permutations(range(2, 7)))
def test_switched_labels_are_put_back(labels, permutation):
    draw = np.array(labels)
    reference = np.full(len(draw), -1)
    reference[draw >= 2] = np.unique(draw[draw >= 2], return_inverse=True)[1]
    switched = np.array([0, 1, *permutation])[draw]
    assert (matched(switched, reference, 2) == np.where(draw < 2, draw, reference + 2)).all()


def curves(labels, seed):
    rng, grid = np.random.default_rng(seed), np.linspace(900, 1000, 30)
    shapes = {"a": np.sin(grid / 9), "b": np.cos(grid / 9), "new": np.sin(grid / 4)}
    rows = np.array([100 + 20 * shapes[name] for name in labels])
    return pd.DataFrame(rows + rng.normal(size=rows.shape), columns=grid)


def divided(table, labels):
    return table + np.outer(
        (labels == "a") & (np.arange(len(labels)) % 2 == 0), UNITS * [12, -12, 0, 0]
    )


def derived(table):
    return table.assign(total=table.x1 + table.x2, fixed=3.0, cap=np.resize([*"uv"], len(table)))


GAPS = np.random.default_rng(0).random(Y.shape) < 0.1
WIDE = blobs(p=120)
KINDS = {
    "student": lambda: (Brand(kernel="student"), X, Y.mask(GAPS), {}),
    "sub-populations": lambda: (Brand(), divided(X, y), divided(Y, truth), {}),
    "inductive": lambda: (Brand(learning="inductive"), X, Y, {}),
    "relations": lambda: (Brand(), derived(X), derived(Y), {}),
    "geometric": lambda: (Brand(prior=Prior(process="geometric")), X, Y, {}),
    "pitman-yor": lambda: (Brand(prior=Prior(process="pitman-yor")), X, Y, {}),
    "variational": lambda: (
        Brand(),
        X,
        Y,
        {"method": "variational", "draws": None, "burn_in": None},
    ),
    "samples": lambda: (Brand(), X, Y, {"groups": np.arange(80) // 2}),
    "wide": lambda: (Brand(), WIDE[0], WIDE[2], {}),
    "curves": lambda: (FunctionalBrand(), curves(y, 0), curves(truth, 1), {}),
    "paper": lambda: (
        FunctionalBrand(noise="independent", n_basis=20),
        curves(y, 0),
        curves(truth, 1),
        {},
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_fit_gives_draws_in_the_users_units(kind, tmp_path):
    model, train, batch, options = KINDS[kind]()
    result = detected(model, train, y, batch, **options)
    draws, numbers = result.draws(20), batch.select_dtypes("number")
    p, by_class = numbers.shape[1], numbers.groupby(truth)
    weights, means, variances = draws.weights, draws.means[..., :p], draws.variances[..., :p]
    assert draws.components[:3] == ["a", "b", "cluster 1"] and draws.allocations.shape[2] == 80
    assert np.allclose(np.nanmean(weights, (0, 1))[:3], [3 / 8, 3 / 8, 2 / 8], atol=0.07)
    assert (np.nansum(weights, 2) <= 1 + 1e-9).all()
    spread = by_class.std().to_numpy()
    assert (abs(np.nanmean(means, (0, 1))[:3] - by_class.mean()) <= spread + 1e-9).all(axis=None)
    varies = spread[0] > 0
    ratios = np.sqrt(np.nanmean(variances, (0, 1))[:2, varies]) / spread[:2, varies]
    assert np.allclose(np.median(ratios, axis=1), 1, atol=0.25) and ratios.min() > 0.55
    assert np.allclose(np.diagonal(draws.covariances, 0, 3, 4), draws.variances, equal_nan=True)
    for k in range(len(draws.components)):
        assert (np.isnan(means[:, :, k, 0]) == np.isnan(weights[..., k])).all()
        assert k < 2 or (np.isnan(weights[..., k]) != (draws.allocations == k).any(axis=2)).all()
    replicas = draws.predictive[:, :, : 15 if kind == "samples" else 30, :p].reshape(-1, p)
    assert np.allclose(replicas.std(axis=0), np.sqrt(variances[:, :, 0].mean((0, 1))), 0.25, 1e-9)
    assert np.isfinite(draws.log_likelihood).all() and len(draws.misfit())
    assert ("approximation" in repr(draws)) == (kind == "variational")
    assert (np.ptp(means[:, :, 0, 1]) < 1e-3) == (kind == "inductive")
    frame = draws.to_frame()
    assert frame.loc[("cluster 1", "weight", "")][["exists", "group"]].tolist() == [1, "novel 1"]

    result.save(tmp_path / "result")
    again = load(tmp_path / "result")
    assert np.array_equal(again.draws(20).means, draws.means, equal_nan=True)
    assert again.prior == result.prior and result.prior.novelty_weight == 0.2
    repeated = detected(model.set_params(prior=result.prior), train, y, batch, **options)
    assert np.allclose(repeated.class_probabilities, result.class_probabilities, atol=1e-6)
    if kind in ("relations", "samples", "paper"):
        explore_posterior(result).close()


def test_the_draws_say_what_they_rest_on():
    run = Brand().fit(X, y).start(Y, burn_in=10**6, progress=False)
    run.stop()
    assert "burn-in, and not yet" in repr(run.snapshot().draws(5))
    flags = (t.assign(flag=np.arange(len(t)) % 2) for t in (X, Y[:30]))
    draws = detected(Brand(), next(flags), y, next(flags)).draws(10)
    assert "too large in 'flag'" in repr(draws) and ("a", "flag") not in draws.misfit().index
    assert pd.isna(draws.to_frame().group[("b", "weight", "")])


def misfits(shape, kernel, seed):
    rng, codes = np.random.default_rng(seed), np.arange(500) % 2
    rows = pd.DataFrame(rng.normal(size=(500, 3)) + 9 * codes[:, None], columns=[*"uvw"])
    if shape == "skewed":
        rows.loc[codes == 1, "v"] = 9 + rng.gamma(2, size=250) / np.sqrt(2)
    if shape == "student":
        rows += (rows - 9 * codes[:, None]) * (np.sqrt(5 / rng.chisquare(5, (500, 1))) - 1)
    table = detected(Brand(kernel=kernel), rows[:200], codes[:200], rows[200:]).draws(20).misfit()
    return table.misfit[table.misfit != ""].to_dict()


def test_the_check_flags_a_skewed_class_and_spares_a_true_model():
    """One skewed class in ten escapes, when the mixture makes a novel cluster of its tail."""
    flagged = [misfits("skewed", "gaussian", seed) for seed in range(6)]
    assert flagged.count({(1, "v"): "is skewed right"}) >= 4, flagged
    true = [misfits(k, k, seed) for k in ("gaussian", "student") for seed in range(5)]
    assert sum(map(bool, true)) <= 1, true


def test_arviz_can_use_all_of_it(conjugate, missing):
    try:
        import arviz
        import matplotlib.pyplot as plt
    except ImportError:
        missing("ArviZ is not installed.")
    plt.switch_backend("Agg")
    if hasattr(arviz, "Numba"):
        arviz.Numba.disable_numba()
    result = conjugate[1]
    data, draws = result.to_arviz(100), result.draws(100)
    with warnings.catch_warnings(action="ignore"):
        summary, loo = arviz.summary(data, round_to="none"), arviz.loo(data)
        trace = arviz.plot_trace(data, var_names=["weight"])
        check = arviz.plot_ppc(data, coords={"column": ["x1"]}, num_pp_samples=5)
    ours = draws.to_frame().loc[("b", "mean", "x2")]
    assert summary.loc["mean[b, x2]", "mean"] == pytest.approx(ours["mean"])
    assert summary.loc["mean[b, x2]", "ess_bulk"] == pytest.approx(ours.ess_bulk)
    assert len(trace[0, 1].lines) == 6 and len(np.ravel(check)[0].lines) > 5
    assert 10 < loo.p_loo < 60 and data.posterior.covariance.shape == (2, 100, 3, 4, 4)
    assert np.allclose(data.posterior.novelty_share, (draws.allocations > 1).mean(axis=2))
    plt.close("all")


def test_too_large_a_request_is_refused_with_the_way_out(conjugate, monkeypatch):
    monkeypatch.setattr(module, "MOST_BYTES", 2**21)
    with pytest.raises(MemoryError, match=r"predictive would .*draws\(most=409\)"):
        conjugate[1].draws().predictive  # noqa: B018
    assert conjugate[1].draws(most=409).predictive.shape == (2, 300, 80, 4)


def test_a_result_without_its_mixture_says_so():
    lazy = Brand().fit(X, y).detect(da.from_array(Y.to_numpy(), (40, 4)), progress=False)
    for result in (load(FIXTURES / "version_3/table_result.brand"), lazy):
        with pytest.raises(ValueError, match="earlier release, or is of a Dask batch"):
            result.draws()
        assert not hasattr(result, "prior")


@pytest.mark.parametrize("name", ["table", "pointwise"])
def test_a_stored_mixture_gives_draws(name):
    draws = load(FIXTURES / f"version_4/{name}_with_mixture.brand").draws()
    assert draws.components[:2] == saved_files.CLASSES
    assert np.allclose(np.mean(draws.means[:, :, :2], axis=(0, 1, 3)), [0, 8], atol=0.5)


def test_the_report_gives_each_groups_interval(conjugate, tmp_path):
    report(conjugate[1], tmp_path / "page.html")
    row = (tmp_path / "page.html").read_text().split("<td>novel 1</td>")[1].split("<td>")[4]
    ends = [float(word.rstrip("%")) / 100 for word in row.removesuffix("</td>").split(" to ")]
    assert np.allclose(ends, beta.ppf([0.025, 0.975], 20.5, 60.5), atol=0.01)


def test_what_if_lists_the_rows_that_a_refit_would_change():
    batch = pd.concat([Y[:60], X[:1] * 0 + 7 + UNITS * [0, 0, 5.5, -3]], ignore_index=True)
    result = detected(Brand(kernel="gaussian"), Y=batch, draws=400)
    widget = explore_posterior(result)
    widget._what_if.sliders["novelty_weight"].value = 0.001
    assert widget.prior == replace(result.prior, novelty_weight=0.2 * 0.001)
    widget._what_if.run.click()
    until(lambda: widget._what_if.thread is None)
    refit = detected(Brand(kernel="gaussian", prior=widget.prior), Y=batch, draws=400)
    assert np.flatnonzero(refit.is_novel != result.is_novel).tolist() == [60]
    assert "for 1 row" in widget._what_if.message.value
    assert "<th>60</th>" in widget._what_if.rows.value
    widget.close()


CELL = f"""from brand_nb import *
from brand_nb import datasets
wine = datasets.wine()
model = Brand(random_state=0).fit(wine.X_train, wine.y_train.replace("Barolo", {MARKUP!r}))
run = model.start(wine.X_test, progress=False)
monitor(run)"""


def test_the_widgets_draw_offline(lab):
    expect.set_options(timeout=120_000)
    with lab.notebook(CELL, "explore_posterior(run.wait())") as notebook:
        output = notebook.run(0)
        expect(output.get_by_text("Finished", exact=True)).to_be_visible()
        output.get_by_label("Also trace").select_option(label="cluster 1")
        until(lambda: len(chart_data(output.locator(".brand-chart").nth(2), "trace")) > 100)
        output = notebook.run(1)
        expect(output.get_by_text(f"cluster 1 less {MARKUP} is")).to_be_visible()
        output.get_by_label("Show").select_option(label="mean of proline")
        intervals = output.locator(".brand-chart").first
        until(lambda: chart_data(intervals, "intervals")[0]["low"] > 900)
        expect(output.locator(".brand-chart canvas")).to_have_count(8)
        output.get_by_role("button", name="Run again").click()
        expect(output.get_by_text("likeliest class changes for 0 rows")).to_be_visible()
        assert notebook.page.locator("#odd").count() == 0
    assert lab.outside == [] and lab.errors == []
