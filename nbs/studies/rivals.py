"""The data sets and scikit-learn pipelines that the comparison and the benchmarks share."""

from functools import partial

import numpy as np
import pandas as pd
from sklearn import datasets as bundled
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import ExtraTreesClassifier, IsolationForest
from sklearn.isotonic import IsotonicRegression
from sklearn.metrics import roc_auc_score
from sklearn.mixture import BayesianGaussianMixture
from sklearn.model_selection import StratifiedKFold, cross_val_predict, cross_val_score
from sklearn.neighbors import LocalOutlierFactor
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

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


FOLDS = StratifiedKFold(5, shuffle=True, random_state=0)
LDA = partial(LinearDiscriminantAnalysis, "lsqr", "auto")


def batch_forest(train, test):
    """Each batch row's score, and whether it is called novel."""
    in_batch = np.repeat([False, True], [len(train), len(test)])
    trees = ExtraTreesClassifier(200, min_samples_leaf=2, random_state=0)
    rows = np.vstack([train, test])
    votes = cross_val_predict(trees, rows, in_batch, cv=FOLDS, method="predict_proba")[:, 1]
    known = min(2 * np.sum(votes[in_batch] <= np.median(votes[~in_batch])) + 2, len(test))
    chance = IsotonicRegression().fit_transform(votes, in_batch)[in_batch]
    return votes[in_batch], chance * len(train) > 2 * known * (1 - chance)


def outliers(detector, train, test):
    return -detector.fit(train).score_samples(test), detector.predict(test) < 0


RIVALS = {  # the classifiers to choose from, and the detector
    "batch forest": ([LDA(), SVC(C=10), ExtraTreesClassifier(random_state=0)], batch_forest),
    "LOF": ([LDA()], partial(outliers, LocalOutlierFactor(novelty=True))),
    "isolation": ([LDA()], partial(outliers, IsolationForest(random_state=0))),
}


def pipeline(split, classifiers, detector, curves):
    reduce = (PCA(10, random_state=0) if curves else StandardScaler()).fit(split.X_train.to_numpy())
    train, test = (reduce.transform(X.to_numpy()) for X in (split.X_train, split.X_test))
    best = DummyClassifier()
    if split.y_train.nunique() > 1:
        best = max(
            classifiers, key=lambda c: cross_val_score(c, train, split.y_train, cv=FOLDS).mean()
        )
    labels = best.fit(train, split.y_train).predict(test)
    (ranking, novel), group = detector(train, test), pd.factorize(labels)[0]
    if novel.sum() > 1:
        mixture = BayesianGaussianMixture(n_components=min(10, novel.sum()), random_state=0)
        group[novel] = 1000 + mixture.fit_predict(test[novel])
    auc = roc_auc_score(~split.y_test.isin(split.y_train), ranking)
    return datasets.scores(labels, novel, group, split) | {"auc": auc}
