"""FunctionalBrand, and Brand on wide tables."""

import warnings

import numpy as np
import pandas as pd
import pytest
from batches import accuracy, blobs, detect
from hypothesis import given, settings
from hypothesis import strategies as st

from brand_nb import Brand, BrandWarning, CurvePrior, FunctionalBrand, Prior, datasets
from brand_nb.curves.features import find_reducer
from brand_nb.model.pointwise import build_curve_mixture

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
QUICK = {"draws": 100, "burn_in": 100, "chains": 2, "progress": False}
both_models = pytest.mark.parametrize("noise", ["correlated", "independent"])
SIX = datasets.six_functions()
KNOWN = SIX.X_test[:150]


@pytest.fixture(scope="module", params=["correlated", "independent"])
def model(request):
    return FunctionalBrand(noise=request.param, random_state=0).fit(SIX.X_train, SIX.y_train)


def score(result, split=SIX):
    return datasets.scores(result.labels, result.is_novel, result.group, split)


def bands(count, grid, seed=0):
    """Smooth, correlated spectra of "a", "b" and "new" in turn, with a little noise."""
    rng, kinds = np.random.default_rng(seed), np.arange(count) % 3
    shapes = np.exp(-(((grid - np.linspace(0.1, 0.9, 6)[:, None]) / 0.08) ** 2))
    heights = 1 + np.eye(6)[2 * kinds] + rng.normal(0, 0.06, (count, 6))
    curves = heights @ shapes + rng.normal(0, 0.01, (count, len(grid)))
    return pd.DataFrame(curves, columns=grid), np.array(["a", "b", "new"], object)[kinds]


def fitted_to_bands(grid, **options):
    X, y = bands(75, grid)
    return FunctionalBrand(random_state=0, **options).fit(X[y != "new"], y[y != "new"])


def test_six_functions_are_perfect(model):
    result = model.detect(SIX.X_test, **QUICK)
    assert score(result)["ari"] == score(result)["accuracy"] == 1
    assert result._answers.batch.columns.equals(SIX.X_train.columns)
    assert abs(model.location_ - datasets.mean_curves(model.grid_)[:3]).max() < 5 * 0.25 / 37**0.5
    assert isinstance(model.covariance_, np.ndarray) and model.covariance_.shape == (3, 100, 100)


def test_nothing_hidden_and_single_curves(model):
    assert model.detect(KNOWN, **QUICK).is_novel.sum() <= 1
    labels = [model.detect(SIX.X_test[row : row + 1], **QUICK).labels[0] for row in (60, 299)]
    assert labels == ["f2", "anomaly"]


def test_spikes_noise_and_shifts_are_novel(model):
    Y, rng = KNOWN.to_numpy(copy=True), np.random.default_rng(0)
    Y[0, 40] += 8 if model.noise == "correlated" else 30
    Y[1] += rng.normal(0, 1, 100)
    Y[50] = np.roll(Y[50], 3)
    Y[100, 7] = 1e200
    assert np.flatnonzero(model.detect(Y, **QUICK).is_novel).tolist() == [0, 1, 50, 100]


def test_missing_points(model):
    Y, rng = SIX.X_test.to_numpy(copy=True), np.random.default_rng(0)
    Y[::3][rng.random((100, 100)) < 0.3] = np.nan
    Y[1::10, 20:55] = Y[5] = np.nan
    result = model.detect(Y, **QUICK)
    assert result.labels[5] == "no data" and score(result)["accuracy"] >= 298 / 300
    assert not result.to_frame().isna().any(axis=None)
    assert list(model.detect(Y[5:6], **QUICK).labels) == ["no data"]


@both_models
@pytest.mark.parametrize("preprocess", [None, "snv"])
def test_missing_values_in_training(noise, preprocess):
    X = SIX.X_train.mask(np.random.default_rng(0).random(SIX.X_train.shape) < 0.05)
    X.iloc[:, 10] = X.iloc[3] = np.nan
    with pytest.warns(BrandWarning, match="Empty in training") as caught:
        model = FunctionalBrand(noise=noise, preprocess=preprocess, random_state=0)
        model.fit(X, SIX.y_train)
    assert len(caught) == 1 and np.isfinite(model.location_).all()
    assert score(model.detect(SIX.X_test, **QUICK))["accuracy"] >= 0.99


@both_models
@pytest.mark.parametrize("points", [70, 260])
def test_another_grid_is_interpolated(noise, points):
    model = fitted_to_bands(np.linspace(0, 1, 150), noise=noise)
    Y, truth = bands(60, np.linspace(1, 0, points), seed=1)
    with pytest.warns(BrandWarning, match="interpolated"):
        result = model.detect(Y, **QUICK)
    assert accuracy(result, truth) >= (0.98 if noise == "correlated" else 0.9)
    assert np.array_equal(result._answers.batch.columns, model.grid_)


def test_a_far_coarser_grid_raises_few_false_alarms():
    model, alarms = fitted_to_bands(np.linspace(0, 1, 400)), []
    for seed in range(1, 5):
        Y, truth = bands(300, np.linspace(0, 1, 50), seed)
        with pytest.warns(BrandWarning, match="interpolated"):
            alarms.append(model.detect(Y[truth != "new"], **QUICK).is_novel)
    assert np.mean(alarms) < 0.02


def test_the_same_grid_in_any_form(model):
    Y = SIX.X_test[::10]
    expected = model.detect(Y, **QUICK).novelty_probability
    for other in (Y.to_numpy(), Y.iloc[:, ::-1], Y.rename(columns="{:.6f}".format)):
        with warnings.catch_warnings(action="error"):
            assert np.array_equal(model.detect(other, **QUICK).novelty_probability, expected)


@pytest.mark.parametrize("preprocess", ["snv", "derivative", ["second_derivative", "snv"]])
def test_preprocessing_removes_an_offset_on_an_uneven_falling_grid(preprocess):
    grid = np.linspace(1, 0, 120) ** 1.3
    model = fitted_to_bands(grid, preprocess=preprocess, window=15)
    Y, truth = bands(60, grid, seed=1)
    Y.iloc[:6, 30:45] = np.nan
    result = model.detect(Y + 5, **QUICK)
    assert accuracy(result, truth) >= 0.95
    np.testing.assert_array_equal(
        model._library.curves.raw, bands(75, grid)[0][np.arange(75) % 3 < 2]
    )


@both_models
@settings(max_examples=5)
@given(
    points=st.sampled_from([4, 9, 30]),
    rows=st.sampled_from([1, 2, 5, 15]),
    jitter=st.sampled_from([0, 0.1]),
    unit=st.sampled_from([1e-9, 1e9]),
)
def test_short_few_or_noiseless_curves(noise, points, rows, jitter, unit):
    rng, t, codes = np.random.default_rng(0), np.linspace(0, 3, points), np.repeat([0, 1], rows)
    shapes = 5 * np.array([np.sin(t), np.cos(t), -2 - t**2])
    X, Y = (rng.normal(shapes[c], jitter) * unit for c in (codes, [0, 1, 2]))
    with warnings.catch_warnings(action="ignore", category=BrandWarning):
        result = FunctionalBrand(noise=noise, random_state=0).fit(X, codes).detect(Y, **QUICK)
    assert np.isfinite(result.class_probabilities).all(axis=None)
    assert rows < 15 or list(result.labels) == [0, 1, "anomaly"]


def test_training_and_test_curves_are_exchangeable():
    rows, codes = bands(40, np.linspace(0, 1, 80))[0].to_numpy(), np.zeros(20, int)
    order = np.random.default_rng(0).permutation(40)

    def features(rows):
        reducer = find_reducer(rows[:20], codes, rows[20:], np.arange(20), curves=True)
        parts = (np.arange(-20, 0), np.arange(20))
        return np.vstack([reducer.reduce(rows[20 + at], at).values for at in parts])

    first, second = features(rows), features(rows[order])
    np.testing.assert_allclose(abs(first[order]), abs(second), atol=1e-6)


def test_a_batch_far_larger_than_the_training_set_has_few_false_novelties():
    rng, grid = np.random.default_rng(0), np.linspace(0, 1, 60)
    waves = np.array([np.cos(k * np.pi * grid) / (1 + k) for k in range(6)])

    def curves(count):  # skewed, so that no single component fits
        return rng.gamma(2, size=(count, 6)) @ waves + rng.normal(0, 0.05, (count, 60))

    model, batch = FunctionalBrand(random_state=0).fit(curves(40), np.zeros(40)), curves(2000)
    batch[:40] += np.exp(-(((grid - 0.5) / 0.03) ** 2))
    result = model.detect(batch, "variational", progress=False)
    assert result.is_novel[:40].all() and result.is_novel[40:].mean() < 0.05


def test_given_hyperparameters_are_in_the_users_units():
    prior = CurvePrior(
        known_mean_variance=[0.2, 0.4],
        known_noise_variance=0.5,
        level_mean=-1,
        level_variance=7,
        coefficient_variance=(3, 2),
        novel_noise=(5, 4),
    )
    mean, variance = np.array([[0.0] * 4, [4.0] * 4]), np.full((2, 4), 5.0)  # V is 9
    mixture = build_curve_mixture(mean, mean, variance, np.array([9, 9]), None, prior, False)
    np.testing.assert_allclose(mixture.base, [7 / 9, 3, 2 / 9, 5, 4 / 9])
    np.testing.assert_allclose(mixture.mean * 3 - 1, mean)
    np.testing.assert_allclose(mixture.mean_variance[:, 0] * 9, [0.2, 0.4])
    np.testing.assert_allclose((mixture.variance * 9) ** 2 / (mixture.noise_shape - 2), 0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "white"}, "noise must be one of"),
        ({"preprocess": "msc"}, "preprocess must be"),
        ({"window": 8}, "window must be odd"),
        ({"n_basis": 0}, "n_basis must be"),
        ({"grid": range(7)}, r"one value per column \(100\)"),
        ({"grid": [1, *range(99)]}, "1 is followed by 0"),
        ({"grid": [np.nan] * 100}, "finite"),
        ({"prior": Prior(novel_scale=1)}, "novel_scale"),
        ({"prior": CurvePrior(novel_noise=(5, 1))}, "needs noise='independent'"),
        ({"noise": "independent", "kernel": "student"}, "kernel must be"),
        ({"noise": "independent", "prior": Prior(known_dof=500)}, "CurvePrior"),
        ({"noise": "independent", "prior": CurvePrior(known_mean_variance=[1, 2])}, "per class"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        FunctionalBrand(**options).fit(SIX.X_train, SIX.y_train)


def test_bad_curves_leave_the_model_as_it_was(model):
    for Y, message in [
        (KNOWN.iloc[:, :50], "range 0 to 2.9"),
        (KNOWN.to_numpy()[:, :50], "50 points per curve"),
        (KNOWN.assign(id=1), "except 'id'"),
        (KNOWN[:0], "empty"),
        (KNOWN * np.inf, "infinite"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.detect(Y)
    for X, message in [(np.ones((150, 3)), "at least 4 points"), (np.ones((150, 9)), "nothing to")]:
        with pytest.raises(ValueError, match=message):
            model.fit(X, SIX.y_train)
    assert model.detect(KNOWN[:1], **QUICK).labels[0] == "f1"


def test_long_curves_keep_no_square_matrix():
    model = fitted_to_bands(np.linspace(0, 1, 1500))
    kept = model._library.training.known.covariance
    assert kept.factors.nbytes < model.covariance_.nbytes / 20
    np.testing.assert_allclose(np.diag(kept[1]), np.diag(model.covariance_[1]))


@pytest.mark.parametrize(("p", "train"), [(500, 20), (150, 300)])
def test_wide_tables(p, train):
    X, y, Y, truth = blobs(p, train)
    units = np.logspace(-6, 6, p)
    X, Y = X * units, Y * units
    X["x3"] = Y["x3"] = 7.0
    X.iloc[0, 8] = Y.iloc[1, 8] = Y.iloc[2, 3] = 1e12
    X.iloc[5, 20:30] = Y.iloc[3:9, 50:90] = np.nan
    truth[1:3] = "new"
    result, messages = detect(X, y, Y)
    assert accuracy(result, truth) >= 0.98 and result.is_novel[1:3].all()
    assert len(messages) == 1 and "'x3'" in messages[0] and "missing values" in messages[0]
    assert "principal scores" in repr(result)

    training = result._answers.training
    kept = X[(y == "b") & ~training.known.outliers]
    assert training.known.outliers[0] and training.known.outliers.mean() < 0.1
    np.testing.assert_allclose(training.known.location[1], kept.mean())
    np.testing.assert_allclose(
        np.diag(training.known.covariance[1]), kept.var(), rtol=0.5, atol=1e-25
    )


@pytest.mark.parametrize("missing", [0, 0.3])
def test_a_wide_batch_with_nothing_hidden(missing):
    X, y, Y, _ = blobs(500, 20, known=75, novel=0)
    Y = Y.mask(np.random.default_rng(0).random(Y.shape) < missing)
    assert detect(X, y, Y)[0].is_novel.mean() <= 0.02


def test_one_telling_column_among_many():
    rng, codes = np.random.default_rng(0), np.arange(400) % 2
    rows = rng.normal(size=(400, 300))
    rows[:, 0] += 8 * codes
    assert np.mean(detect(rows[:300], codes[:300], rows[300:])[0].group == codes[300:]) >= 0.98


@pytest.mark.parametrize("estimator", [Brand, FunctionalBrand])
def test_too_many_columns_are_refused_before_allocating(estimator):
    with pytest.raises(ValueError, match=r"limit is 100,000.*select"):
        estimator().fit(np.broadcast_to(0.0, (10**5, 10**7)), [])


def test_no_chain_leaves_half_a_class_in_the_new_one_next_door(real_data):
    split = real_data("meat")(5)  # here some chains start with lamb among the beef
    model = FunctionalBrand(random_state=0).fit(split.X_train, split.y_train)
    result = model.detect(split.X_test, draws=100, burn_in=250, progress=False)
    assert np.median(result.novelty_probability[split.y_test == "lamb"]) < 0.02
    assert np.ptp(result._answers.posterior.trace[..., 1].mean(axis=1)) * len(split.X_test) < 2
