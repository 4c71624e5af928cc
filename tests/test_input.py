"""What users pass in, right and wrong."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from batches import QUICK, accuracy, blobs, detect
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from brand_nb import Brand, BrandWarning, Prior

X, y, Y, truth = blobs()


@pytest.fixture(scope="module")
def model():
    return Brand(random_state=0).fit(X, y)


@pytest.fixture(scope="module")
def expected(model):
    return model.detect(Y, **QUICK).class_probabilities.to_numpy()


def as_polars(frame):
    import polars

    return polars.DataFrame(frame.to_dict("list"))


@pytest.mark.parametrize(
    "convert",
    [
        np.asarray,
        np.asfortranarray,
        lambda t: t.values.tolist(),
        as_polars,
        pd.DataFrame.convert_dtypes,
    ],
)
def test_every_kind_of_table_gives_the_same_answer(convert, expected):
    result, warned = detect(convert(X), list(y), convert(Y))
    np.testing.assert_array_equal(result.class_probabilities, expected)
    assert not warned


def test_columns_are_matched_by_name(model, expected):
    np.testing.assert_array_equal(
        model.detect(Y.iloc[:, ::-1], **QUICK).class_probabilities, expected
    )
    with pytest.warns(BrandWarning, match="ignored: 'note'"):
        result = model.detect(Y.assign(note="text"), **QUICK)
    np.testing.assert_array_equal(result.class_probabilities, expected)


@pytest.mark.parametrize(
    "names",
    [
        (7, -1),
        (True, False),
        (0.5, 2.5),
        ("a", 3),
        (("x", 1), ("x", 2)),
        (pd.Timestamp("2020-01-01"), pd.Timestamp("2021-01-01")),
        (datetime.date(2020, 1, 1), "later"),
        (b"a", b"b"),
    ],
)
def test_labels_keep_their_type(names):
    result, _ = detect(X, [names[label == "b"] for label in y], Y)
    for row, name in zip((0, 30), names, strict=True):
        assert result.labels[row] == name and type(result.labels[row]) is type(name)
    assert result.summary().rows.tolist() == [30, 30, 20]
    assert result.confusion(truth).to_numpy().max(axis=1).tolist() == [30, 30, 20]


def test_categories_without_rows_are_no_classes():
    model = Brand().fit(X, pd.Categorical(y, ["b", "unused", "a"]))
    assert model.classes_.tolist() == ["a", "b"]


def test_inputs_are_left_alone_and_not_shared():
    train, batch = X.to_numpy(copy=True), Y.to_numpy(copy=True)
    batch[0, 0] = np.nan
    result, _ = detect(train, y, batch)
    assert np.array_equal(train, X) and np.isnan(batch[0, 0])
    batch[:] = np.nan
    np.testing.assert_array_equal(result._answers.batch[1:], Y[1:])


def test_scikit_learn_conventions(model):
    prior = Prior(novel_scale=np.eye(4))
    twin = clone(Brand(eta=[0.8, 0.9], prior=prior))
    assert twin.get_params()["prior"] == prior and twin.eta == [0.8, 0.9]
    assert list(model.feature_names_in_) == list(X) and model.n_features_in_ == 4
    assert (model.location_.shape, model.covariance_.shape) == ((2, 4), (2, 4, 4))
    pipeline = make_pipeline(StandardScaler(), Brand(random_state=0)).fit(X, y)
    assert pipeline.predict(Y).tolist() == np.where(truth == "new", "novel 1", truth).tolist()
    assert pipeline.predict_proba(Y).argmax(axis=1).tolist() == [0] * 30 + [1] * 30 + [2] * 20
    assert accuracy(pickle.loads(pickle.dumps(model)).detect(Y, **QUICK), truth) == 1


def with_cell(value):
    table = X.astype(object)
    table.loc[3, "x1"] = value
    return table


@pytest.mark.parametrize(
    ("table", "labels", "message"),
    [
        (with_cell("high"), y, "'x1' of X holds 'high' in row 3"),
        (with_cell(-np.inf), y, "'x1' of X holds -inf in row 3"),
        (X.assign(day=pd.Timestamp("2020-01-01")), y, "'day' of X holds datetime"),
        (X[:0], y[:0], "X is empty"),
        ([], [], "X is empty"),
        (X["x0"], y, r"reshape to \(-1, 1\)"),
        ([[1, 2], [3]], ["a", "b"], "differ in length"),
        ((X, None), y, "X is a pair.*Unpack"),
        (X.set_axis(list("uvuw"), axis=1), y, "more than one column named 'u'"),
        (X, y[:-1], "99 labels, but there are 100 rows"),
        (X, None, "one label per row"),
        (X, np.zeros((100, 2)), "one column of labels"),
        (X, [None] * 100, "No training row can be used"),
        (X, X["x0"], "100 different values"),
        (X * 0, y, "Every column is constant"),
    ],
)
def test_bad_training_sets(table, labels, message):
    with pytest.raises(ValueError, match=message):
        Brand().fit(table, labels)


def test_unhashable_labels():
    with pytest.raises(TypeError, match="hashable"):
        Brand().fit(X, [[0]] * 100)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"eta": 0.3}, "from 0.5 to 1"),
        ({"eta": [0.8] * 3}, "one for each of 'a', 'b'"),
        ({"robust": "mve"}, "robust must be one of"),
        ({"learning": None}, "learning must be one of"),
        ({"kernel": "laplace"}, "kernel must be one of"),
        ({"prior": Prior(known_dof=5)}, r"known_dof must be above p \+ 1 = 5"),
        ({"prior": Prior(novel_dof=3)}, "novel_dof must be above p - 1 = 3"),
        ({"prior": Prior(class_weights=[1, 1, 1])}, r"one entry per class \(2\)"),
        ({"prior": Prior(novel_mean=[0, 0])}, r"one entry per column \(4\)"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        Brand(**options).fit(X, y)


@pytest.mark.parametrize(
    "field",
    [
        {"novelty_weight": 0},
        {"novelty_weight": [1, 2]},
        {"class_weights": [1, -1]},
        {"novel_mean": np.nan},
        {"novel_dof": "many"},
        {"novel_scale": [[1, 2], [2, 1]]},
        {"novel_scale": [[1, 0.5], [0, 1]]},
        {"concentration": (1, 1, 1)},
    ],
)
def test_impossible_priors(field):
    with pytest.raises(ValueError, match=next(iter(field))):
        Prior(**field)


@pytest.mark.parametrize(
    ("batch", "options", "message"),
    [
        (Y.rename(columns={"x2": "z2"}), {}, "lacks the training set's 'x2'. It has 'z2'"),
        (Y.to_numpy()[:, :3], {}, "3 columns, but the training set has 4"),
        (Y[:0], {}, "Y is empty"),
        (Y.iloc[0].to_numpy(), {}, r"For one row, pass \[row\]"),
        (Y, {"method": "gibbs"}, "method must be one of"),
        (Y, {"draws": 0}, "draws must be a whole number, at least 1"),
        (Y, {"burn_in": 1.5}, "burn_in must be a whole number"),
        (Y, {"chains": 0}, "chains must be a whole number"),
    ],
)
def test_bad_batches(model, batch, options, message):
    with pytest.raises(ValueError, match=message):
        model.start(batch, **options)


def test_unfitted():
    with pytest.raises(NotFittedError, match="Call fit"):
        Brand().detect(Y)


def test_mcd_needs_enough_rows():
    with pytest.raises(ValueError, match=r"'b'.*Use robust='auto'"):
        Brand(robust="mcd").fit(X[:54], y[:54])


def test_a_failed_fit_keeps_the_earlier_one(expected):
    model = Brand(random_state=0).fit(X, y)
    with pytest.raises(ValueError, match="constant"):
        model.fit(X * 0, y)
    np.testing.assert_array_equal(model.detect(Y, **QUICK).class_probabilities, expected)


def test_values_per_class_are_never_misassigned():
    labels = np.concatenate([["b"] * 4, y[4:]])
    assert Brand(eta=pd.Series({"b": 0.75, "a": 1})).fit(X, labels).outliers_[:4].all()
    with pytest.raises(ValueError, match="sort_index"):
        Prior(class_weights=pd.Series(labels).value_counts())
