"""Small data sets with a known answer, shared by the tests."""

import os
import warnings

import numpy as np
import pandas as pd

from brand_nb import Brand, BrandWarning

QUICK = {"draws": 200, "burn_in": 150, "chains": 2, "progress": False}
# With this, simulations have more repeats, and so the narrower tolerances that follow from them.
STUDIES = bool(os.environ.get("BRAND_NB_STUDIES"))


def blobs(p=4, train=50, known=30, novel=20, seed=0):
    """Classes "a" and "b", and a batch of `known` rows of each, then `novel` rows of "new"."""
    rng = np.random.default_rng(seed)
    centres = {"a": np.zeros(p), "b": np.full(p, 6.0), "new": np.resize([-6.0, 6.0], p)}
    y = np.repeat(["a", "b"], train).astype(object)
    truth = np.repeat(["a", "b", "new"], [known, known, novel]).astype(object)
    X, Y = (
        pd.DataFrame([centres[name] + rng.normal(size=p) for name in labels]).add_prefix("x")
        for labels in (y, truth)
    )
    return X, y, Y, truth


def detect(X, y, Y, **options):
    """The result of a short run, and the text of every warning. Only ours are allowed."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", BrandWarning)
        result = Brand(random_state=0, **options).fit(X, y).detect(Y, **QUICK)
    assert not result.to_frame().isna().any(axis=None)
    np.testing.assert_allclose(result.class_probabilities.sum(axis=1), 1)
    return result, [str(warning.message) for warning in caught]


def accuracy(result, truth):
    return np.mean(np.where(truth == "new", result.is_novel, result.labels == truth))
