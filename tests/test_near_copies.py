"""A user who forgets `groups=` must not get a wrong answer."""

import warnings

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.stats import false_discovery_control

from brand_nb import Brand, BrandWarning, FunctionalBrand, load
from brand_nb.known.near_copies import batch_samples, training_samples

QUICK = {"draws": 40, "burn_in": 40, "chains": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::brand_nb.BrandWarning")


def samples(rng, count, p=8):
    y = np.arange(count) % 2
    return rng.normal(size=(count, p)) + 4 * y[:, None], y


def scanned(rng, rows, scans=3, noise=0.1):
    rows = rows.repeat(scans, axis=0)
    return rows + rng.normal(0, noise, rows.shape)


def text(result):
    return " ".join(repr(result).split())


@pytest.mark.parametrize(("kind", "p"), [(Brand, 4), (Brand, 25), (FunctionalBrand, 150)])
@pytest.mark.parametrize("shuffled", [False, True])
def test_rescans_raise_no_alarm_and_are_named(kind, p, shuffled):
    rng = np.random.default_rng(0)
    model, Y = kind(random_state=0).fit(*samples(rng, 150, p)), scanned(rng, samples(rng, 50, p)[0])
    result = model.detect(rng.permutation(Y) if shuffled else Y, **QUICK)
    assert result.is_novel.mean() <= 0.04 and "150 rows look like replicates of 5" in text(result)


def test_a_rescanned_stray_is_one_anomaly_and_a_rescanned_class_is_a_group(tmp_path):
    rng = np.random.default_rng(0)
    new = np.vstack([rng.normal(-6, 1, (6, 8)), np.tile([20, -20], 4)])
    Y = scanned(rng, np.vstack([samples(rng, 30)[0], new]), 6)
    result = Brand(random_state=0).fit(*samples(rng, 150)).detect(Y, **QUICK)
    assert "Novel: 42 of 222 rows (36 in 1 new group and 6 in 1 anomaly)" in text(result)
    result.relabel(fdr=0.1).save(tmp_path / "result")
    assert load(tmp_path / "result").to_frame().equals(result.relabel(fdr=0.1).to_frame())


@pytest.mark.parametrize(("count", "scans"), [(1, 5), (6, 4), (6, 8)])
def test_a_small_batch_may_have_more_scans_than_the_training_set(count, scans):
    rng = np.random.default_rng(0)
    rows, y = samples(rng, 90)
    model = Brand(random_state=0).fit(scanned(rng, rows), y.repeat(3), np.arange(270) // 3)
    result = model.detect(scanned(rng, samples(rng, count)[0], scans), **QUICK)
    assert not result.is_novel.any() and f"replicates of {count} sample" in text(result)
    assert "PCA" not in text(result)


@pytest.mark.parametrize("count", [30, 3000])
def test_single_scans_are_not_linked_because_the_training_set_has_replicates(count):
    rng = np.random.default_rng(0)
    rows, y = samples(rng, 90)
    training = scanned(rng, rows), y.repeat(3), np.arange(270) // 3
    assert batch_samples(samples(rng, count)[0], *training) is None


def test_two_rescanned_samples_among_single_ones_are_no_classes():
    rng = np.random.default_rng(0)
    model, Y = Brand(random_state=0).fit(*samples(rng, 150)), samples(rng, 30)[0]
    result = model.detect(np.vstack([scanned(rng, Y[:2], 5), Y[2:]]), **QUICK)
    assert not result.is_novel.any() and "replicates of 30 samples" in text(result)


def test_many_novel_rows_on_guessed_samples_get_a_warning():
    rng = np.random.default_rng(0)
    Y = scanned(rng, np.vstack([samples(rng, 20)[0], rng.normal(-6, 1, (10, 8))]))
    with pytest.warns(BrandWarning, match="was guessed.*pass groups="):
        Brand(random_state=0).fit(*samples(rng, 150)).detect(Y, **QUICK)


def test_a_tight_far_class_is_no_sample():
    rng = np.random.default_rng(0)
    Y = np.vstack([samples(rng, 60)[0], rng.normal(-6, 0.05, (10, 8))])
    result = Brand(random_state=0).fit(*samples(rng, 150)).detect(Y, **QUICK)
    assert set(result.labels[60:]) == {"novel 1"} and "replicates" not in text(result)
    assert result.relabel(fdr=0.1).is_novel[60:].all()


def test_classes_in_blocks_are_no_samples():
    rng, y = np.random.default_rng(0), np.arange(120) // 10
    X, Y = (9 * np.eye(12)[y] + rng.normal(size=(120, 12)) for _ in range(2))
    assert training_samples(X, y) is None and batch_samples(Y, X, y, None) is None


def test_fit_finds_the_groups_that_it_was_not_given(tmp_path):
    rng, groups = np.random.default_rng(0), np.arange(120) // 3
    rows, y = samples(rng, 40, 20)
    X, y, Y = scanned(rng, rows, noise=0.4), y.repeat(3), samples(rng, 30, 20)[0]
    with pytest.warns(BrandWarning, match="120 training rows look like replicates of 40 samples"):
        model = Brand(random_state=0).fit(X, y)
    told = Brand(random_state=0).fit(X, y, groups)
    assert model.detect(Y, **QUICK).to_frame().equals(told.detect(Y, **QUICK).to_frame())
    model.save(tmp_path / "model")
    assert load(tmp_path / "model")._library.training.groups_found
    with warnings.catch_warnings(action="error"):
        assert Brand().fit(X, y, range(120))._library.training.groups.max() == 119


def test_a_checkpoint_from_before_the_groups_were_found_resumes(tmp_path, monkeypatch):
    rng, options = np.random.default_rng(0), QUICK | {"checkpoint": tmp_path / "run"}
    rows, y = samples(rng, 40)
    X, y, Y = scanned(rng, rows), y.repeat(3), samples(rng, 30)[0]
    with monkeypatch.context() as earlier:
        earlier.setattr("brand_nb.library.labelled.training_samples", lambda *_: None)
        first = Brand(random_state=0).fit(X, y).detect(Y, **options)
    resumed = Brand(random_state=0).fit(X, y).detect(Y, **options)
    np.testing.assert_array_equal(resumed.model_probability, first.model_probability)


def test_the_rate_counts_samples():
    rng, groups = np.random.default_rng(1), np.minimum(np.arange(110) // 2, 40)
    rows = np.vstack([samples(rng, 40)[0], np.full(8, -4)])
    model = Brand(random_state=0).fit(*samples(rng, 200))
    result = model.detect(scanned(rng, rows[groups], 1), groups=groups, **QUICK)
    for rate in (0.1, 0.3, 0.6, 0.9):
        each = result.relabel(fdr=rate).per_sample()
        assert each.is_novel.tolist() == (false_discovery_control(each.p_value) <= rate).tolist()


def test_dask_counts_the_same_samples():
    rng = np.random.default_rng(0)
    model = Brand(random_state=0).fit(*samples(rng, 300))
    Y = scanned(rng, np.vstack([samples(rng, 40)[0], rng.normal(-3, 1, (8, 8))]))
    lazy = model.detect(da.from_array(Y, (50, -1)), progress=False).relabel(fdr=0.2)
    whole = model.detect(Y, "variational", progress=False).relabel(fdr=0.2)
    assert whole.is_novel[120:].all() and np.array_equal(lazy.is_novel.compute(), whole.is_novel)


def test_the_order_of_tied_columns_leaves_stage_one_alone():
    X, y = samples(np.random.default_rng(0), 200, 5)
    X, order = np.round(X * [1, 2, 3, 1.5, 2.5]), [3, 0, 4, 2, 1]
    one, other = (Brand().fit(t, y)._library.densities.held_out for t in (X, X[:, order]))
    np.testing.assert_allclose(one, other, atol=1e-6)


CELLS = st.sampled_from([0.0, 1.0, 1.001, -3.5, 7.0, 1e300, 1e-300, np.nan])


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.data(), st.integers(2, 45), st.integers(1, 45), st.integers(1, 4))
def test_any_table_gives_numbered_samples_or_none(data, n, m, p):
    X, Y = (data.draw(arrays(float, (rows, p), elements=CELLS)) for rows in (n, m))
    codes = np.r_[0, 0, data.draw(arrays(int, n - 2, elements=st.integers(-1, 2)))]
    with warnings.catch_warnings(action="error"):
        groups = training_samples(X, codes)
        found = batch_samples(Y, X, codes, groups)
    for numbers, rows in ((groups, n), (found, m)):
        assert numbers is None or (len(numbers) == rows and np.bincount(numbers).all())
    assert groups is None or len({*zip(groups, codes, strict=True)}) == groups.max() + 1
