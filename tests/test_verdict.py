"""The verdict, through the public interface.

nbs/validation/error_control measures its error rates. The command line, the form, the explorer and
files of version 1 are tested in their own modules.
"""

import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from batches import QUICK, STUDIES, blobs
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.datasets import make_moons
from sklearn.model_selection import GridSearchCV
from sklearn.svm import SVC

from brand_nb import Brand, BrandWarning, FunctionalBrand, Prior, charts, load

# Short chains are enough for p-values, and may warn.
pytestmark = pytest.mark.filterwarnings("ignore::brand_nb.BrandWarning")
SIGMAS = 3.5  # a sound check then fails for one seed in a few thousand


def detect(X, y, Y, **options):
    return Brand(random_state=0, **options).fit(X, y).detect(Y, **QUICK)


def text(result):
    return " ".join(repr(result).split())


def assert_uniform(p_values, controls):
    """Both the known rows and the `controls` that they are ranked among are random samples."""
    spread = (1 / len(p_values) + 1 / controls) ** 0.5
    assert abs(p_values.mean() - 0.5) < SIGMAS * spread / 12**0.5
    assert np.mean(p_values <= 0.1) < 0.1 + SIGMAS * spread * (0.1 * 0.9) ** 0.5


def assert_few_false(called, novel, rate, controls):
    """The known rows that are called, against the number that the rate allows."""
    allowed = rate * called.sum()
    error = (allowed * (1 + (~novel).sum() / controls)) ** 0.5
    assert (called & ~novel).sum() <= allowed + SIGMAS * error


@pytest.fixture(scope="module")
def data():
    return blobs(train=100)


@pytest.fixture(scope="module")
def model(data):
    return Brand(random_state=0).fit(*data[:2])


@pytest.fixture(scope="module")
def result(model, data):
    return model.detect(data[2], **QUICK)


def test_a_change_of_class_proportions_is_not_novelty():
    """The class that becomes common is the wider one, so its rows have the higher raw scores."""
    rng = np.random.default_rng(0)
    y, truth = np.repeat([0, 1], [450, 150]), np.repeat([0, 1], [30, 570])
    X, Y = (rng.gamma(4, 0.5, (600, 4)) * (1 + 2 * z[:, None]) + 8 * z[:, None] for z in (y, truth))
    result = detect(X, y, Y)
    assert_uniform(result.p_value, controls=150)
    assert result.is_novel.mean() < 0.02
    assert not result.relabel(fdr=0.05).is_novel.any()


def test_a_batch_of_one_row(model, data):
    typical, far = (model.detect(row, **QUICK) for row in (data[0][:1] * 0, data[2][-1:]))
    assert typical.labels[0] == "a" and typical.p_value[0] > 0.5
    assert far.is_novel[0] and far.relabel(fdr=0.05).is_novel[0]
    assert 1 / 201 <= far.p_value[0] + 1e-12 < 1 / 100


def test_the_training_rows_that_the_shortfall_names_are_enough():
    """The known rows are central, and too few for an excess: only novel rows top the controls."""
    X, y, Y, truth = blobs(train=400, known=8, novel=2)
    for name, centre in {"a": 0, "b": 6}.items():
        Y[truth == name] = (Y[truth == name] + centre) / 2

    def called(rows):
        some = np.argsort(np.arange(800) % 400, kind="stable")[:rows]
        return detect(X.iloc[some], y[some], Y).relabel(fdr=0.1)

    with pytest.warns(BrandWarning, match="too small for a false discovery rate of 0.1") as caught:
        few = called(20)
    assert not few.is_novel.any() and "too small" in text(few)
    sentences = " ".join(str(warning.message) for warning in caught)
    top, needed = map(
        int, re.search(r"the (\d+) rows that no .* (\d+) training", sentences).groups()
    )
    assert top == 2
    enough = called(needed)
    assert enough.is_novel[truth == "new"].all() and "too small" not in text(enough)
    assert called(int(0.8 * needed)).p_value.min() > 0.1 * top / len(Y)  # too large for those two


def test_rows_keep_their_order_where_the_posterior_is_certain(model, data):
    ever_farther = pd.DataFrame(np.outer([8, 16, 50, 1000], [-1, -1, -1, -1])).add_prefix("x")
    result = model.detect(pd.concat([data[2][:60], ever_farther], ignore_index=True), **QUICK)
    assert (result.model_probability[60:] > 0.999).all()
    assert (np.diff(result.novelty_probability[60:]) > 0).all()
    assert result.novelty_probability.min() > 0


def test_known_classes_are_told_apart_as_by_a_tuned_classifier():
    """Two interlocking arcs, among columns of noise."""
    rows, labels = make_moons(900, noise=0.2, random_state=0)
    rows = np.column_stack([rows, np.random.default_rng(0).normal(0, 0.5, (900, 3))])
    X, y, Y, truth = rows[:300], labels[:300], rows[300:], labels[300:]
    rival = GridSearchCV(SVC(), {"C": [1, 10, 100], "gamma": [0.1, 0.3, 1]}).fit(X, y)
    ours, theirs = detect(X, y, Y).nearest_class == truth, rival.predict(Y) == truth
    assert theirs.sum() - ours.sum() <= SIGMAS * (ours != theirs).sum() ** 0.5


def test_a_threshold_and_a_rate_exclude_each_other(result):
    with pytest.raises(ValueError, match="threshold= or fdr=, not both"):
        result.relabel(threshold=0.5, fdr=0.1)
    loose = result.relabel(fdr=0.9)
    assert loose.is_novel.sum() > result.is_novel.sum()
    np.testing.assert_array_equal(loose.relabel(threshold=0.5).labels, result.labels)


def test_one_skewed_new_class_is_one_group():
    X, y, Y, _ = blobs(train=100, novel=0)
    new = np.random.default_rng(0).lognormal(0, 0.7, (400, 4)) + np.array([-9, 6, -9, 6])
    batch = np.vstack([Y, new])
    plain, result = (detect(X.to_numpy(), y, batch, calibrate=c) for c in (False, True))
    assert (plain.summary().kind == "novel").sum() > 1
    assert (result.summary().kind == "novel").sum() == 1
    assert np.mean(result.labels[len(Y) :] == "novel 1") > 0.95


@pytest.mark.parametrize("options", [QUICK, {"method": "variational", "progress": False}])
def test_a_class_inside_a_known_one_is_found_and_grouped(options):
    """No new row is an outlier. Only their number gives them away."""
    X, y, Y, truth = blobs(train=200, known=150, novel=100)
    novel = truth == "new"
    Y[novel] = np.random.default_rng(1).normal([1, -1, 1, 0], 0.25, (100, 4))
    assert (Y[novel] ** 2).sum(axis=1).max() < stats.chi2.ppf(0.95, 4)
    result = Brand(random_state=0).fit(X, y).detect(Y, **options)
    for labelled in (result, result.relabel(fdr=0.1)):
        assert np.mean(labelled.labels[novel] == "novel 1") > 0.9 - SIGMAS * (0.09 / 100) ** 0.5
        assert_few_false(labelled.is_novel, novel, 0.1, controls=400)
    assert (result.nearest_class[novel] == "a").all()


def test_rows_that_the_mixture_missed_are_grouped_and_explained():
    """Under this loose prior, class "a" stretches over a new class two deviations away."""
    X, y, Y, truth = blobs(train=200, known=100, novel=150)
    novel = truth == "new"
    Y[novel] = np.random.default_rng(1).normal([1, -1, 1, -1], 1, (150, 4))
    result = detect(X, y, Y, prior=Prior(known_mean_strength=1, known_dof=6))
    assert (result.model_probability[novel] < 0.5).all()
    assert np.mean(result.labels[novel] == "novel 1") > 0.5
    assert (result.summary().kind == "novel").sum() == 1
    caption = charts.differences(result, "novel 1").to_dict()["title"]["subtitle"]
    assert "more rows there than the training set explains" in " ".join(caption)


@pytest.mark.parametrize(
    ("off", "on"),
    [
        ({"calibrate": False}, {}),
        ({"kernel": "gaussian"}, {"kernel": "gaussian", "calibrate": True}),
    ],
)
def test_without_calibration_the_answer_is_the_plain_posterior(data, off, on):
    X, y, Y, _ = data
    Y = pd.concat([Y, Y[:20] + 1.8], ignore_index=True)  # doubtful rows
    plain, calibrated = detect(X, y, Y, **off), detect(X, y, Y, **on)
    np.testing.assert_array_equal(plain.novelty_probability, plain.model_probability)
    np.testing.assert_array_equal(plain.novelty_probability, calibrated.model_probability)
    assert abs(calibrated.novelty_probability - calibrated.model_probability).max() > 0.05
    with pytest.raises(ValueError, match="calibrate=True"):
        plain.relabel(fdr=0.1)


def test_class_probabilities_agree_with_the_other_answers(result):
    table = result.class_probabilities
    np.testing.assert_array_equal(table["novel"], result.novelty_probability)
    np.testing.assert_allclose(table[["a", "b"]].sum(axis=1), 1 - result.novelty_probability)
    np.testing.assert_array_equal(table[["a", "b"]].idxmax(axis=1), result.nearest_class)


def test_units_change_no_p_value(data, result):
    X, y, Y, _ = data
    scale, shift = np.array([1e-3, 0.7, 13, 1e4]), np.array([5, -300, 0, 1e6])
    other = detect(X * scale + shift, y, Y * scale + shift)
    np.testing.assert_allclose(other.p_value, result.p_value, rtol=1e-6)


def peaks(classes, rng):
    """Curves with a peak at each class's own place, on a wavy baseline."""
    grid = np.linspace(0, 1, 60)
    means = np.exp(-(((grid - np.array([[0.2], [0.5], [0.8]])) / 0.1) ** 2))
    waves = np.cos(np.pi * np.outer(np.arange(4), grid)) / 10
    return rng.normal(means[classes] + rng.normal(size=(len(classes), 4)) @ waves, 0.05)


def test_small_sets_of_curves_give_few_false_alarms():
    """Alarms come in clumps, so they are allowed twice the variance of independent ones."""
    rng, y, rates = np.random.default_rng(0), np.arange(30) % 2, []
    for seed in range(8):
        model = FunctionalBrand(random_state=seed).fit(peaks(y, rng), y)
        rates.append(model.detect(peaks(y, rng), **QUICK).is_novel.mean())
    assert np.mean(rates) <= 0.02 + SIGMAS * (2 * 0.02 / (30 * len(rates))) ** 0.5


def test_missing_points_do_not_make_a_curve_novel():
    rng = np.random.default_rng(0)
    y, truth = np.arange(200) % 2, np.append(np.arange(200) % 2, [2] * 30)
    X, Y = peaks(y, rng), peaks(truth, rng)
    holed, novel = np.arange(230) % 4 < 2, truth == 2
    Y[holed[:, None] & (rng.random(Y.shape) < 0.2)] = np.nan
    result = FunctionalBrand(random_state=0).fit(X, y).detect(Y, **QUICK)
    for rows in (holed, ~holed):
        assert_uniform(result.p_value[rows & ~novel], controls=200)
    called = result.relabel(fdr=0.1).is_novel
    assert called[novel].all()
    assert_few_false(called, novel, 0.1, controls=200)


def test_a_saved_result_keeps_its_p_values_and_its_rate(result, tmp_path):
    labelled = result.relabel(fdr=0.6)
    assert labelled.is_novel.sum() > result.is_novel.sum()
    labelled.save(tmp_path / "result.brand")
    loaded = load(tmp_path / "result.brand")
    pd.testing.assert_frame_equal(loaded.to_frame(), labelled.to_frame(), check_exact=True)
    np.testing.assert_array_equal(loaded.p_value, result.p_value)
    assert "false discovery rate of 0.6" in text(loaded)
    np.testing.assert_array_equal(loaded.relabel(fdr=0.1).labels, result.relabel(fdr=0.1).labels)


def test_dask_calls_the_same_rows_as_memory(model):
    """The batch is larger than the sample that the verdict is fitted on."""
    rng = np.random.default_rng(1)
    centres = np.array([[0] * 4, [6] * 4, [-6, 6, -6, 6]])[rng.choice(3, 40_000, p=[0.4, 0.4, 0.2])]
    Y = pd.DataFrame(rng.normal(centres)).add_prefix("x")
    eager, lazy = (model.detect(b, progress=False) for b in (Y, dd.from_pandas(Y, npartitions=3)))
    expected, found = eager.relabel(fdr=0.2).to_frame(), lazy.relabel(fdr=0.2).to_frame().compute()
    assert expected.is_novel.sum() > eager.is_novel.sum() > 0
    np.testing.assert_allclose(found.p_value, expected.p_value, rtol=1e-9)
    np.testing.assert_array_equal(found.is_novel, expected.is_novel)


@settings(max_examples=15)
@given(
    p=st.integers(1, 6),
    train=st.integers(4, 40),
    known=st.integers(1, 20),
    novel=st.integers(0, 20),
    rate=st.floats(0.01, 0.99),
    seed=st.integers(0, 1000),
)
def test_any_batch_gets_benjamini_and_hochbergs_calls(p, train, known, novel, rate, seed):
    X, y, Y, _ = blobs(p, train, known, novel, seed)
    result = Brand(random_state=0).fit(X, y).detect(Y, **QUICK | {"draws": 30, "burn_in": 30})
    p_values, called = result.p_value, result.relabel(fdr=rate).is_novel
    assert (p_values >= 1 / (len(X) + 1) - 1e-12).all() and (p_values <= 1).all()
    np.testing.assert_array_equal(called, stats.false_discovery_control(p_values) <= rate + 1e-12)
    assert (result.class_probabilities >= 0).all(axis=None)
    np.testing.assert_allclose(result.class_probabilities.sum(axis=1), 1)


@settings(max_examples=15)
@given(rates=st.tuples(st.floats(0.001, 0.999), st.floats(0.001, 0.999)).map(sorted))
def test_a_higher_rate_calls_more_rows_and_changes_no_estimate(result, rates):
    strict, loose = (result.relabel(fdr=rate) for rate in rates)
    assert (strict.is_novel <= loose.is_novel).all()
    np.testing.assert_array_equal(loose.novelty_probability, result.novelty_probability)
    np.testing.assert_array_equal(
        loose.labels[~loose.is_novel], result.nearest_class[~loose.is_novel]
    )


def test_classes_that_come_in_turns_are_all_in_the_sample():
    rng = np.random.default_rng(0)
    codes = np.arange(40_000) % 2  # every second row of these would be one class
    rows = rng.normal(size=(40_000, 3)) * (1 + 4 * codes[:, None]) + 30 * codes[:, None]
    result = Brand(random_state=0).fit(rows[:600], codes[:600]).detect(rows[600:], progress=False)
    assert_uniform(result.p_value, 600)
    assert result.is_novel.mean() < 0.002


def test_missing_values_in_a_wide_batch_leave_p_values_uniform():
    small = []
    for seed in range(12 if STUDIES else 4):
        X, y, Y, _ = blobs(500, 20, known=75, novel=0, seed=seed)
        Y = Y.mask(np.random.default_rng(seed).random(Y.shape) < 0.3)
        small.append(np.mean(detect(X, y, Y).p_value <= 0.1))
    assert (
        0.025 < np.mean(small) < 0.1 + SIGMAS * (0.1 * 0.9 * (1 / 40 + 1 / 150) / len(small)) ** 0.5
    )
