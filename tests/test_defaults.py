"""With nothing tuned: accuracy, invariance, and no false novelty."""

import numpy as np
import pytest
from batches import QUICK, STUDIES, accuracy, blobs, detect
from hypothesis import given, settings
from hypothesis import strategies as st

from brand_nb import Brand, datasets

X, y, Y, truth = blobs()


def scores(split, seed=0):
    result = (
        Brand(random_state=seed).fit(split.X_train, split.y_train).detect(split.X_test, **QUICK)
    )
    return datasets.scores(result.labels, result.is_novel, result.group, split)


@pytest.mark.parametrize(("noise", "target"), [(0, 0.96), (0.1, 0.93)])
def test_wine(noise, target):
    assert np.mean([scores(datasets.wine(s, noise), s)["accuracy"] for s in range(10)]) >= target


def test_seeds(real_data):
    assert np.mean([scores(real_data("seeds")(s), s)["accuracy"] for s in range(10)]) >= 0.93


def test_landsat(real_data):
    split = real_data("landsat")()
    model = Brand(random_state=0).fit(split.X_train, split.y_train)
    result = model.detect(split.X_test, draws=100, burn_in=300, progress=False)
    assert datasets.scores(result.labels, result.is_novel, result.group, split)["accuracy"] >= 0.84
    assert 1 <= (result.summary().kind == "novel").sum() <= 4
    known = split.X_test[split.y_test.isin(split.y_train)]
    assert model.detect(known, **QUICK).is_novel.mean() <= 0.02


SHAPES = {
    "heavy-tailed": (
        lambda rng, n, p: rng.normal(size=(n, p)) / np.sqrt(rng.gamma(1.5, 2 / 3, (n, 1)))
    ),
    "skewed": lambda rng, n, p: rng.lognormal(0, 0.7, (n, p)),
    "two-moded": lambda rng, n, p: rng.normal(size=(n, p)) + 5 * (rng.random((n, 1)) < 0.25),
}


@pytest.mark.parametrize("p", [2, 6])
@pytest.mark.parametrize("shape", SHAPES)
def test_nothing_hidden_little_found(shape, p):
    labels = np.arange(900) % 2
    data = SHAPES[shape](np.random.default_rng(p), 900, p) + np.outer(
        labels, np.resize([12, -12], p)
    )
    assert detect(data[:300], labels[:300], data[300:])[0].is_novel.mean() <= 0.02


def test_a_batch_that_crowds_into_a_rare_corner_is_news():
    train = X.copy()
    train.iloc[:3] = Y[60:63].to_numpy()
    result, _ = detect(train, y, Y)
    assert accuracy(result, truth) == 1


@settings(max_examples=5 if STUDIES else 2)
@given(st.integers(0, 1000))
def test_units_change_nothing(seed):
    rng, wine = np.random.default_rng(seed), datasets.wine(seed)
    unit = 10.0 ** rng.uniform(-6, 6, 13) * rng.choice([-1, 1], 13)
    shift, answers = rng.normal(size=13) * 1000 * unit, []
    for change in (lambda t: t, lambda t: t * unit + shift):
        model = Brand(random_state=0).fit(change(wine.X_train), wine.y_train)
        result = model.detect(change(wine.X_test), draws=2000, burn_in=300, progress=False)
        answers.append((result.model_probability, result._answers.posterior.novelty_error))
    (first, first_error), (second, second_error) = answers
    assert (np.abs(first - second) <= 5 * np.hypot(first_error, second_error) + 0.005).all()


def test_no_novelty():
    result, warned = detect(X, y, Y[:60])
    assert (result.labels == truth[:60]).all() and not warned
    assert (
        repr(result).startswith("Novel: 0 of 60 rows.")
        and result.diagnostics().credible_radius == 0
    )


def test_all_novel():
    result, warned = detect(X, y, Y[60:])
    assert (result.labels == "novel 1").all() and not warned


def test_one_known_class():
    result, _ = detect(X[:50], y[:50], Y)
    assert result.labels.tolist() == ["a"] * 30 + ["novel 1"] * 30 + ["novel 2"] * 20


@pytest.mark.parametrize(("row", "label"), [(0, "a"), (30, "b"), (60, "anomaly")])
def test_one_row(row, label):
    assert detect(X, y, Y[row : row + 1])[0].labels.tolist() == [label]


def test_one_column():
    result, _ = detect(X[["x0"]], y, Y[["x0"]])
    assert accuracy(result, truth) >= 0.97


def test_swapped_labels_and_outliers_are_shown():
    train, labels = X.set_axis(X.index + 1000), y.copy()
    labels[:4], train.iloc[60] = "b", 30
    model = Brand().fit(train, labels)
    assert np.flatnonzero(model.outliers_).tolist() == [0, 1, 2, 3, 60]
    assert model.set_aside_.loc[1000].tolist() == ["b", "mislabelled", "a"]
    assert model.set_aside_.loc[1060, "reason"] == "outlier"
    assert Brand(eta=[0.75, 1]).fit(train, labels).outliers_.sum() == 0


def test_a_replaced_class_gets_a_warning():
    split = datasets.simulation(label_noise=True)
    options = {"eta": 1, "kernel": "gaussian", "learning": "inductive"}
    _, [warning] = detect(split.X_train, split.y_train, split.X_test, **options)
    assert warning.count("is nearly empty") == 2 and "lower eta" in warning


def test_a_huge_new_class_next_door_is_not_explained_away():
    train, labels, batch, _ = blobs(p=2, train=40, known=5, novel=0)
    new = np.random.default_rng(1).normal(size=(600, 2)) - np.array([3, 0])
    assert detect(train, labels, np.vstack([batch, new]))[0].is_novel[10:].mean() > 0.95


def test_calibration_works_with_a_missing_column():
    labels = np.arange(1100) % 2
    data = SHAPES["skewed"](np.random.default_rng(0), 1100, 6) + 12 * labels[:, None]
    data[300:, 5] = np.nan
    assert detect(data[:300], labels[:300], data[300:])[0].is_novel.mean() <= 0.02


@pytest.mark.parametrize("kernel", ["auto", "gaussian"])
def test_fixed_classes_do_not_cry_wolf(kernel):
    train, labels, batch, kinds = blobs(p=12, train=60, known=150)
    assert (
        accuracy(detect(train, labels, batch, learning="inductive", kernel=kernel)[0], kinds)
        >= 0.99
    )
