"""What `fit` learns is one value: fixed, named by its fingerprint, saved, and computed once."""

import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from batches import QUICK, blobs
from hypothesis import given
from hypothesis import strategies as st
from saved_files import cases, laboratory, mixed

from brand_nb import Brand, FunctionalBrand, load
from brand_nb.known.replicates import balanced_sample, fold_numbers
from brand_nb.storage.archive import read_archive

pytestmark = pytest.mark.filterwarnings("ignore::brand_nb.BrandWarning")
FIXTURES = Path(__file__).parent / "fixtures"
X, y, Y, truth = blobs()


def fitted(name):
    """A model of each kind, and a batch for it."""
    if name in ("mixed", "laboratory"):
        return {"mixed": mixed, "laboratory": laboratory}[name]()[:2]
    [(model, (rows, labels, batch))] = [case[1:] for case in cases() if case[0] == name]
    return model.fit(rows, labels), batch


KINDS = ["table", "wide", "curves", "pointwise", "mixed", "laboratory"]


@pytest.mark.parametrize("name", KINDS)
def test_a_saved_library_is_not_fitted_again(name, tmp_path, monkeypatch):
    model, batch = fitted(name)
    model.save(tmp_path / "model")
    with monkeypatch.context() as patch:
        patch.setattr("brand_nb.storage.model.stage_one", None)
        patch.setattr("brand_nb.library.library.fit_densities", None)
        loaded = load(tmp_path / "model")
    ours, theirs = model._library, loaded._library
    assert ours.fingerprint == theirs.fingerprint
    np.testing.assert_array_equal(ours.reference.features, theirs.reference.features)
    np.testing.assert_equal(ours.densities, theirs.densities)
    assert loaded.detect(batch, **QUICK).to_frame().equals(model.detect(batch, **QUICK).to_frame())


@pytest.mark.parametrize("name", KINDS)
def test_a_released_model_gets_a_whole_library(name):
    library = load(FIXTURES / "version_3" / f"{name}_model.brand")._library
    on_columns = name not in ("wide", "curves", "pointwise")
    assert (library.training.known.components is not None) == on_columns
    assert not on_columns or library.densities.held_out.shape[1] == 2


@pytest.mark.parametrize("name", ["table", "wide", "curves", "mixed"])
def test_a_library_that_was_released_opens_as_it_was(name, monkeypatch):
    """These files are of version 3, with the whole library. They are never written again."""
    monkeypatch.setattr("brand_nb.storage.model.stage_one", None)
    monkeypatch.setattr("brand_nb.library.library.fit_densities", None)
    path = FIXTURES / "version_3_library" / f"{name}_model.brand"
    library, cache = load(path)._library, read_archive(path).contents["cache"]
    assert library.fingerprint == cache["fingerprint"]
    np.testing.assert_array_equal(library.densities.held_out, cache["densities"]["held_out"])


def test_a_table_is_not_fitted_again_for_a_batch(monkeypatch):
    model = Brand(random_state=0).fit(X, y)
    monkeypatch.setattr("brand_nb.verdict.evidence.fit_densities", None)
    monkeypatch.setattr("brand_nb.known.fit.screen", None)
    assert model.detect(Y, **QUICK).is_novel[truth == "new"].all()


def test_nothing_changes_the_library():
    rows, eta = X.to_numpy(copy=True), {"a": 0.8, "b": 0.9}
    model = Brand(eta, random_state=0).fit(rows, y)
    before = pickle.dumps(model._library)
    model.detect(Y.mask(Y > 7) + 1, references=["a"] * 5 + [None] * 75, **QUICK)
    rows[:], eta["a"], model.location_[:], model.covariance_[:], model.classes_[0] = 0, 1, 0, 0, "z"
    assert pickle.dumps(model._library) == before


def test_the_fingerprint_follows_what_stage_one_is_given():
    def of(rows=X, labels=y, groups=None, kind=Brand, **parameters):
        return kind(**parameters).fit(rows, labels, groups)._library.fingerprint

    numbers = 1 * (y == "b")
    others = [
        of(X[::-1], y[::-1]),
        of(X.add_prefix("new")),
        of(X + 1e-9),
        of(labels=numbers),
        of(labels=numbers.astype(str)),
        of(groups=np.arange(100) // 2),
        of(eta=0.9),
        of(kernel="student"),
        of(kind=FunctionalBrand),
        of(X.add_suffix("b"), kind=FunctionalBrand),
        of(kind=FunctionalBrand, preprocess="snv"),
    ]
    assert len({of(), *others}) == len(others) + 1
    alike = (
        of(random_state=5),
        of(kernel=np.str_("auto")),
        of(eta=[0.75, 0.75]),
        of(calibrate=False),
    )
    assert set(alike) == {of()}


def test_a_subclass_may_add_and_fix_parameters():
    class Own(Brand):
        eta, robust, learning, kernel = 0.9, "auto", "transductive", "auto"
        prior, calibrate, novel_label, random_state = None, "auto", None, 0

        def __init__(self, noise=0.1, model="mine", log=sys.stderr):
            self.noise, self.model, self.log = noise, model, log

    result = Own().fit(X, y).detect(Y, **QUICK)
    expected = Brand(0.9, random_state=0).fit(X, y).detect(Y, **QUICK)
    pd.testing.assert_frame_equal(result.to_frame(), expected.to_frame())


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 20)), min_size=1), st.integers(1, 40))
def test_folds_and_samples_of_any_rows(rows, most):
    codes, sources = np.array(rows).T
    fold = fold_numbers(codes, sources, 4)
    assert (pd.Series(fold).groupby(sources).nunique() == 1).all()
    assert np.ptp(np.bincount(pd.Series(fold).groupby(sources).first(), minlength=4)) <= 1
    chosen = balanced_sample(codes, most)
    taken, sizes = (np.bincount(part, minlength=4) for part in (codes[chosen], codes))
    assert len(set(chosen)) == min(most, len(codes))
    assert (taken >= np.minimum(sizes, taken.max() - 1)).all()
