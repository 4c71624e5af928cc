"""A batch that is off as a whole: noticed without references, and corrected with them."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from batches import accuracy, blobs
from hypothesis import given
from hypothesis import strategies as st

from brand_nb import Brand, BrandWarning, FunctionalBrand, load
from brand_nb.drift.inspection import inspected
from brand_nb.drift.shift import correction_for
from brand_nb.known.encoding import Batch
from brand_nb.library.batch import checker_for
from brand_nb.result.result import answers_of

SHORT = {"draws": 60, "burn_in": 60, "chains": 1, "progress": False}
GRID, SHIFT = np.linspace(0, 1, 60), np.array([2.0, -3.0, 1.0, 0.0, -2.0, 2.5])


@cache
def table():
    X, y, Y, truth = blobs(p=6, train=80, known=40)
    return Brand(random_state=0).fit(X + 20, y), Y + 20, truth


def absorbances(labels, seed):
    rng, peak = np.random.default_rng(seed), {"a": 0.2, "b": 0.45, "new": 0.8}
    curves = [0.2 + 0.4 * np.exp(-(((GRID - peak[name]) / 0.07) ** 2)) for name in labels]
    level, noise = rng.normal(size=(len(labels), 1)), rng.normal(size=(len(labels), len(GRID)))
    return curves + 0.01 * level + 0.003 * noise


@cache
def spectra(preprocess=None, noise="correlated"):
    y, truth = np.repeat(["a", "b"], 30), np.repeat(["a", "b", "new"], [20, 14, 10])
    model = FunctionalBrand(preprocess=preprocess, noise=noise, n_basis=30, random_state=0)
    return model.fit(absorbances(y, 0), y), absorbances(truth, 1), truth.astype(object)


def first_of_each(truth, count=3):
    first = pd.Series(truth).groupby(truth).cumcount() < count
    return np.where(first & (truth != "new"), truth, None)


def detect(model, Y, **options):
    """The result, and the text of its warnings. Only ours are allowed."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", BrandWarning)
        result = model.detect(Y, **(SHORT | options))
    return result, " ".join(str(warning.message) for warning in caught)


def headline(result):
    return answers_of(result).parts()[0]


def finding(model, Y):
    """What the headline would start with, without sampling."""
    batch = checker_for(model._library)(Y)
    with warnings.catch_warnings(action="error"):
        return inspected(model._library, batch, batch.table, np.arange(len(Y)))[0].finding


def test_a_shift_is_reported_and_not_corrected():
    model, Y, _ = table()
    result, warned = detect(model, Y + 2 * SHIFT)
    assert "shifted" in headline(result) and "references=" in headline(result)
    assert "shifted" in warned and repr(result).count("shifted") == 1
    assert result.is_novel.mean() > 0.95 and result.shift is None


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda Y: 100 * Y, "too large by a factor of 100"),
        (lambda Y: Y / 1000, "too small by a factor of 1,000"),
        (np.log, "natural logs"),
        (lambda Y: 10**Y, "np.log10(Y)"),
        (lambda Y: Y.assign(x2=Y.x2 * 1000), "column 'x2' is too large by a factor of 1,000"),
        (lambda Y: Y.assign(x4=Y.x4 / 2.54), "column 'x4' is too small by a factor of about 2.5"),
        (lambda Y: Y + 15, "baseline offset of about 15"),
    ],
)
@pytest.mark.parametrize("missing", [0, 0.05])
def test_units_of_a_table(change, words, missing):
    model, Y, _ = table()
    found = finding(model, change(Y).mask(np.random.default_rng(0).random(Y.shape) < missing))
    assert "units" in found and words in found


def test_a_column_that_is_too_small_while_a_class_lies_at_zero():
    X, y, Y, _ = blobs(novel=0)
    assert "column 'x1' is too small" in finding(Brand().fit(X, y), Y.assign(x1=Y.x1 / 100))


@pytest.mark.parametrize("preprocess", [None, "snv", "derivative"])
def test_units_of_curves(preprocess):
    model, Y, _ = spectra(preprocess)
    assert "hold transmittance" in finding(model, 10**-Y)
    assert finding(model, Y) == ""
    if preprocess == "snv":  # which removes a factor, so there is no mistake to report
        assert finding(model, 100 * Y) == ""
    else:
        assert "percent transmittance" in finding(model, 100 * 10**-Y)
        assert "factor of 100" in finding(model, 100 * Y)


def test_absorbance_for_transmittance_and_baselines():
    model, Y, truth = spectra()
    assert "baseline offset of about 0.2" in finding(model, Y + 0.2)
    assert "curved baseline" in finding(model, Y[truth == "a"] + 0.05 * GRID**2)
    y = np.repeat(["a", "b"], 30)
    assert "hold absorbance" in finding(FunctionalBrand().fit(10 ** -absorbances(y, 0), y), Y)


def test_a_wide_table():
    X, y, Y, truth = blobs(p=150, train=40)
    model, shift = Brand(random_state=0).fit(X, y), np.random.default_rng(1).normal(size=150)
    assert finding(model, Y) == "" and "shifted" in finding(model, Y + shift)
    assert "column 'x7'" in finding(model, Y.assign(x7=Y.x7 * 1000))
    assert accuracy(detect(model, Y + shift, references=first_of_each(truth))[0], truth) > 0.95


@pytest.mark.parametrize("case", [table, spectra])
def test_an_unusual_batch_is_not_called_shifted(case):
    model, Y, truth = case()
    rows = np.arange(len(truth))
    for chosen in (truth == "new", truth == "b", truth != "a", (truth == "new") | (rows < 2)):
        assert finding(model, Y[chosen]) == ""
    assert finding(model, Y[:1] + 5) == ""


def test_a_dask_batch():
    da = pytest.importorskip("dask.array")
    model, Y, truth = spectra("derivative")
    lazy = da.from_array(10**-Y, chunks=(20, -1))
    with pytest.warns(BrandWarning, match="transmittance"):
        assert "units" in headline(model.detect(lazy, progress=False))
    with pytest.raises(ValueError, match="references needs a batch in memory"):
        model.detect(lazy, references=truth)


def test_references_remove_a_shift(tmp_path):
    model, Y, truth = table()
    result, warned = detect(model, Y + SHIFT, references=first_of_each(truth))
    assert accuracy(result, truth) > 0.95 and not warned and "shifted" not in headline(result)
    assert list(result.shift.index) == list(Y.columns) and "result.shift" in repr(result)
    np.testing.assert_allclose(result.shift, SHIFT, atol=4 * (1 / 80 + 1 / 160) ** 0.5)
    result.save(tmp_path / "result")
    pd.testing.assert_series_equal(load(tmp_path / "result").shift, result.shift)
    assert repr(load(tmp_path / "result")) == repr(result)


def test_p_values_stay_valid():
    rates = []
    for seed in range(8):
        X, y, Y, truth = blobs(p=6, train=80, known=40, seed=seed)
        result, _ = detect(
            Brand(random_state=0).fit(X, y), Y + SHIFT, references=first_of_each(truth)
        )
        rates.append(np.mean(result.p_value[truth != "new"] <= 0.1))
    assert 0.025 < np.mean(rates) < 0.1 + 3 * np.sqrt(0.09 * (1 / 80 + 1 / 160) / len(rates))


def test_a_finding_is_saved(tmp_path):
    model, Y, _ = table()
    detect(model, 100 * Y)[0].save(tmp_path / "result")
    assert "factor of 100" in headline(load(tmp_path / "result").relabel(threshold=0.9))


@pytest.mark.parametrize("noise", ["correlated", "independent"])
def test_references_with_curves(noise):
    model, Y, truth = spectra(noise=noise)
    shift = 0.1 * GRID**2 - 0.05
    result, _ = detect(model, Y + shift, references=first_of_each(truth))
    assert accuracy(result, truth) > 0.9 and np.abs(result.shift - shift).max() < 0.01


@pytest.mark.parametrize("seed", [0, 5])
def test_constant_dependent_repeated_and_missing_values(seed):
    def extended(rows):
        return rows.assign(total=rows.x0 + rows.x1, fixed=3.0, trace=np.maximum(rows.x2 - 6, 0))

    X, y, Y, truth = blobs(train=80, known=40, seed=seed)
    shift = np.array([1, 2, -1, 1, 0.5, 2, 0.25])
    batch = extended(Y) + shift
    batch.iloc[::7, 3] = np.nan
    with pytest.warns(BrandWarning):
        model = Brand(random_state=0).fit(extended(X), y)
    result, _ = detect(model, batch, references=first_of_each(truth))
    assert accuracy(result, truth) > 0.9
    assert np.abs(result.shift - shift).max() < 0.6  # three standard errors of the total's
    assert (result.shift.fixed, result.shift.trace) == (2, 0.25)


def test_adulteration_stays_novel_beside_sound_references():
    model, Y, truth = table()
    Y, truth = Y[truth != "new"], truth[truth != "new"]
    references = first_of_each(truth, 4)
    result, _ = detect(model, Y + np.outer(pd.isna(references), SHIFT), references=references)
    assert result.is_novel[pd.isna(references)].mean() > 0.9 and result.shift.abs().max() < 1


def test_drift_that_is_no_shift_widens_the_answer():
    model, Y, truth = table()
    sign = np.where(truth == "a", 1, -1)[:, None]
    drifted = Y + sign * [2, -2, 0, 0, 2, -2] + 20 * (truth == "new")[:, None] * np.eye(6)[2]
    result, _ = detect(model, drifted, references=first_of_each(truth, 5))
    assert "more than a shift" in " ".join(repr(result).split())
    assert accuracy(result, truth) > 0.85


@pytest.mark.parametrize("count", [1, 3])
def test_a_mislabelled_reference_is_named(count):
    model, Y, truth = table()
    references = first_of_each(truth, count)
    references[40] = "a"
    result, warned = detect(model, (Y + SHIFT).rename("s{}".format), references=references)
    assert "row 's40'." in warned and accuracy(result, truth) > 0.95


def test_references_come_in_any_container():
    X, y, Y, truth = blobs()
    model, names = Brand(random_state=0).fit(X, 1 * (y == "b")), first_of_each(truth)
    numbers = [None if name is None else int(name == "b") for name in names]
    forms = numbers, np.array(numbers, float), pd.Series(numbers, dtype="Int64")
    first, *others = (detect(model, Y + 2, references=form)[0].shift for form in forms)
    assert first.min() > 1 and all(first.equals(other) for other in others)


def test_bad_references():
    model, Y, truth = table()
    for batch, references, message in [
        (Y, truth, "references gives 'new' for row 80, but the known classes are 'a', 'b'"),
        (Y, ["a"], "references has 1 label, but there are 100 rows"),
        (Y, [None] * 100, "references is missing for every row"),
        (Y[1:].reindex(Y.index), ["a"] + [None] * 99, "the rows that it marks need values"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.detect(batch, references=references)


def test_references_are_part_of_a_checkpoint(tmp_path):
    model, Y, truth = table()
    own = {"checkpoint": tmp_path / "run", "references": first_of_each(truth)}
    first, again = (detect(model, Y, **own)[0] for _ in range(2))
    pd.testing.assert_frame_equal(first.to_frame(), again.to_frame())
    for other in (None, first_of_each(truth, 2)):
        with pytest.raises(ValueError, match=r"differs in: references\."):
            detect(model, Y, **(own | {"references": other}))


@given(st.lists(st.floats(-1e3, 1e3), min_size=6, max_size=6), st.integers(1, 5))
def test_any_shift_is_recovered(shift, count):
    model, Y, truth = table()
    codes = pd.Index(model.classes_).get_indexer(first_of_each(truth, count))
    found = correction_for(model._library.training, Batch(Y + shift, references=codes), False)
    np.testing.assert_allclose(found.shift, shift, atol=4 * (1 / 80 + 1 / 160) ** 0.5)
