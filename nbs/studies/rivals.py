"""The data sets and scikit-learn pipelines that the comparison and the benchmarks share."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control
from sklearn import datasets as bundled
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import ExtraTreesClassifier, IsolationForest
from sklearn.isotonic import IsotonicRegression
from sklearn.metrics import roc_auc_score
from sklearn.mixture import BayesianGaussianMixture
from sklearn.model_selection import GroupKFold, StratifiedKFold, cross_val_predict, cross_val_score
from sklearn.neighbors import LocalOutlierFactor
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from tables import RATE, Answer

from brand_nb import datasets


def hiding(load, hidden, seed):
    X, y = load(return_X_y=True, as_frame=True)
    train = datasets.random_half(y, np.random.default_rng(seed)) & ~y.isin(hidden)
    return datasets.Split(X[train], y[train], X[~train], y[~train])


LOADERS = {
    "wine": datasets.wine,
    "iris": partial(hiding, bundled.load_iris, [1]),
    "seeds": datasets.seeds,
    "coffee": lambda seed: datasets.coffee(random_state=seed),
    "meat": datasets.meat,
    "breast cancer": partial(hiding, bundled.load_breast_cancer, [0]),
    "digits": partial(hiding, bundled.load_digits, [4, 7]),
    "landsat": lambda seed: datasets.landsat(),
}
CURVES = ("coffee", "meat")


def at_hand(first: int | None = None) -> dict:
    return {
        name: load
        for name, load in list(LOADERS.items())[:first]
        if name not in ("seeds", "landsat", *CURVES) or datasets.at_hand_or_skip(name)
    }


LDA = partial(LinearDiscriminantAnalysis, "lsqr", "auto")


def folds(y, groups):
    """Up to five, of whole groups if there are any."""
    if groups is None:
        splitter = StratifiedKFold(
            min(5, pd.Series(y).value_counts().max()), shuffle=True, random_state=0
        )
    else:
        splitter = GroupKFold(min(5, len(set(groups))), shuffle=True, random_state=0)
    return list(splitter.split(y, y, groups))


def batch_forest(train, test, groups):
    """The fields of an `Answer` that concern novelty. `groups` covers both sets of rows."""
    in_batch = np.repeat([False, True], [len(train), len(test)])
    trees = ExtraTreesClassifier(200, min_samples_leaf=2, random_state=0)
    rows, cv = np.vstack([train, test]), folds(in_batch, groups)
    votes = cross_val_predict(trees, rows, in_batch, cv=cv, method="predict_proba")[:, 1]
    controls, scores = np.sort(votes[~in_batch]), votes[in_batch]
    known = min(2 * np.sum(scores <= np.median(controls)) + 2, len(test))
    chance = IsotonicRegression().fit_transform(votes, in_batch)[in_batch]
    expected, seen = known * (1 - chance), chance * len(train)
    p_values = 1 - np.searchsorted(controls, scores) / (len(train) + 1)
    return {
        "ranking": scores,
        "called": seen > 2 * expected,
        "probability": 1 - expected / np.maximum(seen, expected),
        "discovered": false_discovery_control(p_values) <= RATE * len(test) / known,
    }


def outliers(detector, train, test, groups):
    return {
        "ranking": -detector.fit(train).score_samples(test),
        "called": detector.predict(test) < 0,
    }


RIVALS = {  # the classifiers to choose from, and the detector
    "batch forest": ([LDA(), SVC(C=10), ExtraTreesClassifier(random_state=0)], batch_forest),
    "LOF": ([LDA()], partial(outliers, LocalOutlierFactor(novelty=True))),
    "isolation": ([LDA()], partial(outliers, IsolationForest(random_state=0))),
}


def prepared(X, batch, curves):
    """Text as indicators and gaps as medians; then standardised, or curves as principal scores."""
    rows = pd.get_dummies(pd.concat([X, batch], ignore_index=True)).astype(float)
    train, test = np.split(rows.fillna(rows[: len(X)].median()).fillna(0).to_numpy(), [len(X)])
    reduce = PCA(min(10, *train.shape), random_state=0) if curves else StandardScaler()
    return reduce.fit(train).transform(train), reduce.transform(test)


def answered(X, y, batch, classifiers, detector, curves, groups=None):
    """A rival's `Answer`. `groups` is for the rows of `X` and then those of `batch`."""
    (train, test), best = prepared(X, batch, curves), DummyClassifier()
    if len(set(y)) > 1:
        cv = folds(y, None if groups is None else groups[: len(X)])
        best = max(
            classifiers, key=lambda c: cross_val_score(c, train, y, cv=cv, error_score=0).mean()
        )
    labels, novelty = best.fit(train, y).predict(test), detector(train, test, groups)
    novel, group = novelty["called"], pd.factorize(labels)[0]
    if novel.sum() > 1:
        mixture = BayesianGaussianMixture(n_components=min(10, novel.sum()), random_state=0)
        group[novel] = 1000 + mixture.fit_predict(test[novel])
    return Answer(labels, group=group, **novelty)


def pipeline(split, classifiers, detector, curves):
    said = answered(split.X_train, split.y_train, split.X_test, classifiers, detector, curves)
    auc = roc_auc_score(~split.y_test.isin(split.y_train), said.ranking)
    return datasets.scores(said.nearest, said.called, said.group, split) | {"auc": auc}
