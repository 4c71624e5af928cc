"""Tables that break naive linear algebra. Each gives a sound result and at most one warning."""

import numpy as np
import pandas as pd
import pytest
from batches import accuracy, blobs, detect
from hypothesis import given, settings
from hypothesis import strategies as st

from brand_nb import Prior

X, y, Y, truth = blobs()


def proportions(table, decimals=12):
    parts = np.exp(table / 6)
    return parts.div(parts.sum(axis=1), axis=0).round(decimals)


CHANGES = {
    "constant": (lambda t: t.assign(flat=3.3), "'flat'"),
    "zero": (lambda t: t.assign(flat=0), "'flat'"),
    "empty": (lambda t: t.assign(blank=np.nan), "'blank'"),
    "duplicate": (lambda t: t.assign(twin=t.x1), "'twin'"),
    "collinear": (lambda t: t.assign(total=t.x0 - 3 * t.x2 + 8), "'total'"),
    "single precision": (lambda t: t.assign(total=t.x0 + t.x2).astype("float32"), "'total'"),
    "proportions": (lambda t: proportions(t.assign(rest=0)), "'rest'"),
    "rounded proportions": (lambda t: proportions(t.assign(rest=0), 4), "'rest'"),
    "scores": (lambda t: (t / 1.5).round(), None),
    "yes or no": (lambda t: t.assign(flag=np.arange(len(t)) % 3 == 0), None),
    "scales": (lambda t: t * [1e-6, 1e6, 1e-150, 1e100], None),
    "offset": (lambda t: t + 1e9, None),
}


@pytest.mark.parametrize("kind", CHANGES)
def test_awkward_columns(kind):
    change, named = CHANGES[kind]
    result, warned = detect(change(X), y, change(Y))
    assert accuracy(result, truth) >= 0.97
    assert len(warned) == (named is not None) and all(named in text for text in warned)


@pytest.mark.parametrize("kind", ["constant", "zero", "duplicate", "collinear"])
def test_a_row_that_breaks_a_relation_is_news(kind):
    train, batch = (CHANGES[kind][0](table).astype(float) for table in (X, Y))
    batch.iloc[5, -1] += 0.01 if kind in ("constant", "zero") else 0.5
    result, warned = detect(train, y, batch)
    assert result.model_probability[5] == 1 and result.novelty_probability[5] > 0.9999
    assert result.is_novel[:60].sum() == 1 and len(warned) == 1


def test_a_column_constant_in_one_class():
    train, batch = X.copy(), Y.copy()
    train.loc[y == "a", "x3"] = batch.loc[truth == "a", "x3"] = 0
    batch.loc[5, "x3"] = 3
    result, warned = detect(train, y, batch)
    assert np.flatnonzero(result.is_novel[:60]).tolist() == [5] and len(warned) <= 1


def test_a_column_constant_in_each_class():
    result, _ = detect(X.assign(code=y == "a"), y, Y.assign(code=truth == "a"))
    assert accuracy(result, truth) == 1


def test_many_ties_are_not_clusters():
    train, labels, batch, _ = blobs(p=2, train=200, known=800, novel=0)
    result, _ = detect(train.round(), labels, batch.round())
    assert result.is_novel.mean() <= 0.01


@pytest.mark.parametrize("kernel", ["gaussian", "student"])
@pytest.mark.parametrize("distance", [1e3, 1e9, 1e300])
def test_one_far_row(distance, kernel):
    batch = Y.copy()
    batch.loc[7] += distance
    result, warned = detect(X, y, batch, kernel=kernel)
    assert result.labels[7] == "anomaly" and (result.labels[60:] == "novel 1").all()
    assert result.is_novel.sum() == 21 and not warned


@pytest.mark.parametrize("eta", [0.75, 1])
def test_one_far_training_row(eta):
    train = X.copy()
    train.loc[7] += 1e9
    result, _ = detect(train, y, Y, eta=eta)
    assert (result.labels[30:60] == "b").all() and (eta == 1 or accuracy(result, truth) == 1)


@pytest.mark.parametrize("learning", ["transductive", "inductive"])
@pytest.mark.parametrize("rows", [1, 2, 3, 5])
def test_a_tiny_class(rows, learning):
    train, labels, batch, kinds = blobs(p=8)
    result, warned = detect(train[: 50 + rows], labels[: 50 + rows], batch, learning=learning)
    assert accuracy(result, kinds) >= (0.95 if learning == "transductive" else 0.6)
    assert rows > 2 or "'b'" in warned[0]
    assert len(warned) <= 1 or learning == "inductive"


def test_missing_values_in_the_batch():
    batch = Y.mask(np.random.default_rng(0).random(Y.shape) < 0.15).set_axis(Y.index + 100)
    batch.loc[102] = np.nan
    result, warned = detect(X, y, batch)
    frame = result.to_frame()
    assert frame.loc[102, ["label", "is_novel", "is_anomaly", "group"]].tolist() == [
        "no data",
        False,
        False,
        -1,
    ]
    assert accuracy(result, truth) >= 0.95 and len(frame) == 80 and not warned
    assert result.summary().loc["no data", "rows"] == 1 and "with missing values" in repr(result)


def test_a_row_is_scored_on_the_columns_that_it_has():
    # In x0 alone, 6 can only be "b". In x1 alone, it may be "b" or new.
    rows = pd.DataFrame({"x0": [6, np.nan], "x1": [np.nan, 6]})
    result, _ = detect(X, y, pd.concat([Y, rows]))
    assert (
        result.class_probabilities["b"].iloc[-2] > 0.95
        and 0.2 < result.novelty_probability[-1] < 0.6
    )


def test_missing_values_and_labels_in_training():
    train, labels = X.copy(), y.copy()
    train.iloc[:10, 1] = train.iloc[10:12] = labels[20:23] = np.nan
    result, [warning] = detect(train, labels, Y)
    assert accuracy(result, truth) == 1
    for part in (
        "no label: 3 training rows",
        "most columns: 2 training rows",
        "10 training rows (in 'x1')",
    ):
        assert part in warning


def test_classes_named_like_our_labels():
    batch = pd.concat([Y, Y[:1] + 40])
    result, _ = detect(X, np.where(y == "a", "anomaly", "novel 1"), batch)
    assert result.labels[[0, 30, 60, 80]].tolist() == ["anomaly", "novel 1", "novel 2", "anomaly*"]
    assert np.flatnonzero(result.is_anomaly).tolist() == [80] and not result.is_novel[:60].any()


def test_vague_but_proper_priors():
    prior = Prior(
        novel_dof=3.001, concentration=(0.001, 0.001), novelty_weight=1e-3, class_weights=1e-3
    )
    assert accuracy(detect(X, y, Y, prior=prior)[0], truth) == 1


@settings(max_examples=30)
@given(
    seed=st.integers(0, 1000),
    sizes=st.lists(st.integers(1, 25), min_size=1, max_size=4),
    columns=st.lists(
        st.sampled_from(["normal", "ties", "constant", "copy", "huge", "rare", "missing", "wild"]),
        max_size=7,
    ),
    rows=st.integers(1, 20),
    options=st.fixed_dictionaries(
        {
            "eta": st.sampled_from([0.5, 0.75, 1]),
            "kernel": st.sampled_from(["auto", "gaussian", "student"]),
            "learning": st.sampled_from(["transductive", "inductive"]),
            "robust": st.sampled_from(["auto", "mrcd"]),
        }
    ),
)
def test_any_mix_gives_probabilities(seed, sizes, columns, rows, options):
    rng, labels = np.random.default_rng(seed), np.repeat(range(len(sizes) + 1), [3, *sizes])
    n = len(labels) + rows
    table = [rng.normal(size=n) + 3 * np.resize(labels, n)]
    for kind in columns:
        made = {
            "normal": rng.normal(size=n),
            "ties": rng.integers(0, 3, n),
            "constant": np.full(n, 0.1),
            "copy": 2 * table[-1] + table[0],
            "huge": rng.normal(size=n) * 1e12,
            "rare": rng.random(n) < 0.05,
            "missing": np.where(
                (rng.random(n) < 0.3) & (np.arange(n) > 2), np.nan, rng.normal(size=n)
            ),
            "wild": rng.standard_cauchy(n) ** 3,
        }
        table.append(made[kind])
    data = np.column_stack(table)
    result, _ = detect(data[: len(labels)], labels, data[len(labels) :], **options)
    assert (
        len(result.labels) == rows and np.isfinite(result._answers.training.known.covariance).all()
    )
    assert "nan" not in repr(result).lower()


def test_other_rounding_in_the_batch_breaks_no_relation():
    train, batch = (proportions(table.assign(rest=0)).assign(flat=0.1) for table in (X, Y))
    result, _ = detect(train.astype("float32"), y, batch.round(4))
    assert accuracy(result, truth) >= 0.97


def test_a_relation_must_hold_in_rows_with_missing_values_too():
    train = X.assign(x2=X.x2.where(y == "b", 0), x3=X.x3.where(y == "a"))
    assert detect(train, y, train)[0].is_novel.mean() <= 0.02


@pytest.mark.parametrize("zeros", [0.5, 0.95])
def test_columns_that_are_mostly_zero(zeros):
    train, labels, batch, _ = blobs(p=3, train=150, known=150, novel=0)
    proportions = []
    for rng in map(np.random.default_rng, range(3)):
        extra = rng.lognormal(size=(2, 300, 3)) * (rng.random((2, 300, 3)) > zeros)
        result, _ = detect(np.hstack([train, extra[0]]), labels, np.hstack([batch, extra[1]]))
        proportions.append(result.is_novel.mean())
    assert np.mean(proportions) <= 0.05


def test_repeated_training_rows_count_once():
    train, labels, batch, kinds = blobs(p=12, train=20, known=100)
    once = detect(train, labels, batch)[0]
    often = detect(train.to_numpy().repeat(5, axis=0), labels.repeat(5), batch)[0]
    assert accuracy(once, kinds) == accuracy(often, kinds) == 1


@pytest.mark.parametrize("ratio", [30, 2000])
def test_classes_of_very_different_spread(ratio):
    rng = np.random.default_rng(0)

    def rows(tight, wide):
        return np.vstack([rng.normal(size=(tight, 3)), rng.normal(20 * ratio, ratio, (wide, 3))])

    def one_draw():
        new = rng.normal(size=(30, 3)) + np.array([10 + ratio / 30, 0, 0])
        batch = np.vstack([rows(50, 50), new])
        result, _ = detect(rows(200, 60), np.repeat(["a", "b"], [200, 60]), batch)
        return accuracy(result, np.repeat(["a", "b", "new"], [50, 50, 30]))

    # In one draw, several rows of the wide class can lie beyond all its training rows by chance.
    assert np.mean([one_draw() for _ in range(4)]) >= 0.98
