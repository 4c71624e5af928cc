"""`groups=`: scans of one sample, and sources that span classes."""

import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from batches import QUICK, STUDIES
from hypothesis import given, settings
from hypothesis import strategies as st

from brand_nb import Brand, BrandWarning, FunctionalBrand, explore, load, report
from brand_nb.known.replicates import fold_numbers

P, SCANS = 12, 5
CENTRES = {"a": np.zeros(P), "b": np.full(P, 4.0), "new": np.resize([-5.0, 5.0], P)}


def scanned(kinds, seed, scans=SCANS, noise=0.1):
    """Scans, their classes and their samples' names."""
    rng = np.random.default_rng(seed)
    samples = np.array([CENTRES[kind] for kind in kinds]) + rng.normal(size=(len(kinds), P))
    rows = samples.repeat(scans, axis=0) + rng.normal(0, noise, (len(kinds) * scans, P))
    names = [f"s{seed}-{number}" for number in range(len(kinds))]
    return rows, np.repeat(kinds, scans), np.repeat(names, scans)


X, y, groups = scanned(["a", "b"] * 15, 0)


@pytest.fixture(scope="module")
def model():
    return Brand(random_state=0).fit(X, y, groups=groups)


@pytest.fixture(scope="module")
def mixed(model):
    """Twenty known samples, of which one has a scan of another class; then five new ones."""
    Y, _, names = scanned(["a", "b"] * 10 + ["new"] * 5, 2)
    Y[2] = Y[7]
    return model.detect(Y, groups=names, **QUICK)


@pytest.mark.parametrize("calibrate", [True, False])
def test_new_samples_of_known_classes_are_known(calibrate):
    Y, truth, names = scanned(["a", "b"] * 30, 1)
    model = Brand(random_state=0, calibrate=calibrate).fit(X, y, groups=groups)
    assert np.mean(model.detect(Y, groups=names, **QUICK).labels == truth) >= 0.95


@pytest.mark.parametrize(("scans", "noise"), [(5, 0.1), (1, 2.0)])
def test_p_values_are_uniform_or_larger(scans, noise):
    rates = []
    for seed in range(12 if STUDIES else 6):
        model = Brand(random_state=0).fit(*scanned(["a", "b"] * 15, seed, noise=noise))
        Y, _, names = scanned(["a", "b"] * 15, 100 + seed, scans, noise)
        rates.append(
            np.mean(model.detect(Y, "variational", groups=names, progress=False).p_value <= 0.2)
        )
    assert 0.05 < np.mean(rates) < 0.2 + 3 * np.std(rates) / len(rates) ** 0.5


def test_certainty_counts_groups(model, mixed):
    assert model._library.training.known.components.distributions.strength.sum() <= 30 + 1e-6
    assert mixed.p_value.min() > 1 / 35


def test_five_scans_of_one_odd_sample_are_one_anomaly(model):
    Y, _, names = scanned(["a", "b"] * 10 + ["new"], 1)
    result = model.detect(Y, groups=names, **QUICK)
    assert np.flatnonzero(result.is_anomaly).tolist() == [100, 101, 102, 103, 104]
    assert len(set(result.group[100:])) == 1 and "(5 in 1 anomaly)" in repr(result)
    assert set(result.relabel(min_group_size=1).labels[100:]) == {"novel 1"}


def test_answers_per_sample_and_a_scan_that_disagrees(mixed):
    table, frame = mixed.per_sample(), mixed.to_frame()
    assert table.label.tolist() == ["a", "b"] * 10 + ["novel 1"] * 5
    assert table.index[0] == "s2-0" and (table.scans == SCANS).all()
    assert table.disagreeing.tolist() == [1] + [0] * 24
    assert np.flatnonzero(frame.disagrees).tolist() == [2] and frame.label[2] == "b"
    assert (frame[~frame.disagrees].groupby("sample").nunique() == 1).all(axis=None)
    assert "1 scan, of 's2-0'" in repr(mixed) and "5 of 25 are novel" in repr(mixed)


def test_a_spiked_scan_is_not_averaged_away(model):
    Y, _, names = scanned(["a", "b"] * 10, 2)
    Y[11, 0] += 30
    Y[20] = np.nan
    result = model.detect(Y, groups=names, **QUICK)
    assert np.flatnonzero(result.is_novel).tolist() == [11] and result.labels[20] == "no data"
    assert result.per_sample().label.tolist() == ["a", "b"] * 10


def test_groups_that_span_classes():
    def days(kinds, count, seed):
        rng, labels = np.random.default_rng(seed), np.tile(np.repeat(kinds, 4), count)
        day = np.repeat(np.arange(count), 4 * len(kinds))
        rows = np.array([CENTRES[kind] for kind in labels]) + rng.normal(size=(count, P))[day]
        return rows + rng.normal(0, 0.5, rows.shape), labels, day

    model, (Y, truth, day) = (
        Brand(random_state=0).fit(*days(["a", "b"], 12, 0)),
        days([*CENTRES], 8, 1),
    )
    with warnings.catch_warnings(action="ignore"):
        result = model.detect(Y, groups=day, **QUICK)
    assert np.mean(np.where(truth == "new", result.is_novel, result.labels == truth)) >= 0.95
    with pytest.raises(ValueError, match="single class"):
        result.per_sample()


def test_curves():
    shapes = np.sin(np.outer(np.arange(1, P + 1), np.linspace(0, 3, 80)))
    rng, (Y, truth, names) = np.random.default_rng(0), scanned(["a", "b"] * 10 + ["new"] * 4, 1)
    train, batch = (rows @ shapes + rng.normal(0, 0.05, (len(rows), 80)) for rows in (X, Y))
    result = (
        FunctionalBrand(random_state=0).fit(train, y, groups).detect(batch, groups=names, **QUICK)
    )
    assert np.mean(result.labels == np.where(truth == "new", "novel 1", truth)) >= 0.95
    with pytest.raises(ValueError, match="groups needs noise='correlated'"):
        FunctionalBrand(noise="independent").fit(train, y, groups)


def test_saving_and_showing(model, mixed, tmp_path):
    mixed.save(tmp_path / "result")
    pd.testing.assert_frame_equal(load(tmp_path / "result").per_sample(), mixed.per_sample())
    model.save(tmp_path / "model")
    before, after = (
        each.detect(X[:7] + 1, groups=groups[:7], **QUICK)
        for each in (model, load(tmp_path / "model"))
    )
    pd.testing.assert_frame_equal(before.to_frame(), after.to_frame())
    assert explore(mixed).to_frame()["sample"].tolist() == mixed.to_frame()["sample"].tolist()
    together = mixed.coclustering()
    assert together[100:, 100:].min() > 0.5 > together[:100].max()
    assert len(mixed.diagnostics().credible_bounds) == 25
    report(mixed, tmp_path / "report.html")
    assert "By sample" in (tmp_path / "report.html").read_text("utf-8")


def test_a_checkpoint_knows_its_groups(model, tmp_path):
    first = model.detect(X[:20], groups=groups[:20], checkpoint=tmp_path / "run", **QUICK)
    again = model.detect(X[:20], groups=groups[:20], checkpoint=tmp_path / "run", **QUICK)
    np.testing.assert_array_equal(first.novelty_probability, again.novelty_probability)
    with pytest.raises(ValueError, match="differs in: batch"):
        model.detect(X[:20], checkpoint=tmp_path / "run", **QUICK)


def test_missing_and_bad_groups(model):
    names = [None, np.nan, "x", "x", "x"]
    assert model.detect(X[:5], groups=names, **QUICK).per_sample().scans.tolist() == [1, 1, 3]
    assert model.detect(X[:1], groups=["x"], **QUICK).labels.tolist() == ["a"]
    assert "5 rows look like replicates of 1 sample" in repr(model.detect(X[:5], **QUICK))
    assert "rows count as independent" in repr(model.detect(X[::20], **QUICK))
    with pytest.raises(ValueError, match="groups has 3 labels, but there are 5 rows"):
        model.detect(X[:5], groups=[1, 2, 3])
    with pytest.raises(ValueError, match="groups has one value"):
        Brand().fit(X, y, groups=np.zeros(len(y)))
    with pytest.raises(ValueError, match="in memory"):
        model.detect(da.from_array(X), groups=groups)
    with pytest.warns(BrandWarning, match="From one group only.*'b'"):
        Brand().fit(X, y, groups=np.where(y == "b", "one", groups))


@settings(max_examples=30)
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 20)), min_size=1), st.integers(2, 10))
def test_every_fold_holds_whole_groups(rows, folds):
    codes, sources = np.transpose(rows)
    fold = pd.Series(fold_numbers(codes, sources, folds, np.random.default_rng(0))).groupby(sources)
    assert (fold.nunique() == 1).all() and np.ptp(np.bincount(fold.first())) <= 1
