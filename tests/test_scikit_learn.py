"""The estimators among scikit-learn's tools, and their tables among pandas's."""

import pickle

import numpy as np
import pandas as pd
import pytest
from batches import QUICK, blobs, detect
from sklearn import config_context
from sklearn.base import is_classifier
from sklearn.metrics import f1_score
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import estimator_checks_generator

from brand_nb import Brand, FunctionalBrand, load

X, y, Y, truth = blobs()
numbers, true_numbers = ((names == "b") + 2 * (names == "new") for names in (y, truth))

WORDING = "It is refused with a ValueError, in our words, which name the column or argument."
WHOLE_BATCH = "A batch is classified as a whole, by Monte Carlo."
ONE_MORE = "predict_proba has one more column, for novelty."
FAILING = {
    "check_n_features_in_after_fitting": WORDING,
    "check_complex_data": WORDING,
    "check_dtype_object": WORDING,
    "check_estimators_empty_data_messages": WORDING,
    "check_fit2d_1sample": WORDING,
    "check_requires_y_none": WORDING,
    "check_supervised_y_no_nan": "A missing label leaves its row out, with a warning.",
    "check_supervised_y_2d": "A table of one column is taken as y, without a warning.",
    "check_classifiers_train": ONE_MORE,
    "check_estimator_sparse_array": ONE_MORE,
    "check_estimator_sparse_matrix": ONE_MORE,
    "check_methods_sample_order_invariance": WHOLE_BATCH,
    "check_methods_subset_invariance": WHOLE_BATCH,
}


class Brief(Brand):
    def detect(self, Y, **_):
        return super().detect(Y, draws=20, burn_in=20, chains=1, progress=False)


@pytest.mark.filterwarnings("ignore")
def test_check_estimator_fails_only_what_is_listed():
    for estimator, check in estimator_checks_generator(Brief(novel_label=-99), mark=None):
        if check.func.__name__ not in {*FAILING, "check_array_api_input"}:
            check(estimator)


def test_model_selection_with_sorted_labels():
    """Unstratified, each of the two folds would be all of a class that its fit lacks."""
    assert is_classifier(Brand()) and is_classifier(FunctionalBrand())
    search = GridSearchCV(Brief(random_state=0), {"eta": [0.75, 1]}, cv=2).fit(X, numbers)
    assert search.cv_results_["mean_test_score"].min() > 0.95
    scores = cross_val_score(Brief(random_state=0, novel_label=-1), X, y, scoring="accuracy", cv=2)
    assert scores.min() > 0.95


def test_score_counts_an_unseen_class_as_right_if_novel():
    model = Brief(random_state=0).fit(X, y)
    assert model.score(Y, truth) == 1
    wrong = np.repeat(["a", "other", "b", None], [30, 30, 10, 10])
    assert model.score(Y, wrong) == pytest.approx(30 / 70)
    assert model.score(Y, wrong, np.repeat([3, 1], [30, 50])) == pytest.approx(90 / 130)
    with pytest.raises(ValueError, match=r"sample_weight needs shape \(80,\)"):
        model.score(Y, truth, [1])


def test_groups_reach_fit_score_and_predict():
    seen = []

    class Watched(Brand):
        def detect(self, Y, groups=None, **_):
            seen.append((self._library.training.groups, groups))
            return super().detect(Y, draws=20, burn_in=20, chains=1, groups=groups, progress=False)

    rows, labels, samples = X.to_numpy().repeat(2, 0), y.repeat(2), np.arange(100).repeat(2)
    with config_context(enable_metadata_routing=True):
        model = Watched(random_state=0).set_fit_request(groups=True).set_score_request(groups=True)
        folds = GroupKFold(2, shuffle=True, random_state=0)
        search = GridSearchCV(model, {"eta": [0.75]}, cv=folds).fit(rows, labels, groups=samples)
        scaler = StandardScaler().set_fit_request(sample_weight=False)
        pipeline = make_pipeline(scaler, model.set_predict_request(groups=True))
        pipeline.fit(rows, labels, groups=samples).predict(rows[:6], groups=samples[:6])
    assert search.best_score_ > 0.95
    assert [(len(fit), len(batch)) for fit, batch in seen] == [(100, 100), (100, 100), (200, 6)]


def test_score_refuses_an_oversized_batch_before_reading_it(monkeypatch):
    import dask.dataframe as dd

    model, frame = Brief(random_state=0).fit(X, y), dd.from_pandas(Y, npartitions=2)
    assert model.score(frame.to_dask_array(), truth) == 1  # its length is not known
    monkeypatch.setattr("brand_nb.plan.MOST_CELLS", 79 * (4 + 2))
    monkeypatch.setattr("brand_nb.estimator.as_frame", None)
    for batch in (Y, frame):
        with pytest.raises(ValueError, match=r"80 rows.* at most 79 "):
            model.score(batch, truth)


def test_novel_label_gives_one_type(tmp_path):
    import dask.array as da

    model = Brand(random_state=0, novel_label=-1).fit(X, numbers)
    expected = np.where(truth == "new", -1, true_numbers)
    model.save(tmp_path / "model")
    predicted = load(tmp_path / "model").predict(Y)
    assert predicted.dtype == numbers.dtype and f1_score(expected, predicted, average="macro") == 1
    assert model.predict(da.from_array(Y.to_numpy(), 40)).compute().tolist() == expected.tolist()
    assert model.set_params(novel_label=None).predict(Y)[[0, -1]].tolist() == [0, "novel 1"]
    with pytest.raises(ValueError, match="novel_label=1 is one of the classes"):
        Brand(novel_label=1).fit(X, numbers)


def test_detect_at_the_end_of_a_pipeline():
    pipeline = make_pipeline(StandardScaler(), Brand(random_state=0))
    pipeline.set_output(transform="pandas").fit(X, y)
    batch = Y.set_axis([f"s{row}" for row in range(80)])
    table = pipeline[-1].detect(pipeline[:-1].transform(batch), **QUICK).to_frame()
    assert table.index[table.is_novel].tolist() == batch.index[60:].tolist()


def test_integer_labels_go_to_parquet(tmp_path):
    table = detect(X, numbers, Y)[0].to_frame()
    table.to_parquet(tmp_path / "answers.parquet")
    back = pd.read_parquet(tmp_path / "answers.parquet")
    assert back.label.tolist() == [str(label) for label in table.label]
    pd.testing.assert_frame_equal(back.drop(columns="label"), table.drop(columns="label"))
    assert pickle.loads(pickle.dumps(table)).equals(table)
    assert table.label[[0, 79]].tolist() == [0, "novel 1"]
    assert type(table) is pd.DataFrame and "to_parquet" not in vars(table)
    assert (table.label == 1).tolist() == (back.label == "1").tolist() and (table.label == 1).any()
    pd.testing.assert_frame_equal(table, detect(X, numbers, Y)[0].to_frame())
    table[::-1].to_parquet(tmp_path / "answers.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "answers.parquet"), back[::-1])


@pytest.mark.filterwarnings("error::pandas.errors.PerformanceWarning")
def test_a_table_of_many_classes_raises_no_pandas_warning():
    codes = np.arange(600) // 4
    rows = 20.0 * np.c_[codes // 12, codes % 12] + np.random.default_rng(0).normal(size=(600, 2))
    model = Brief(kernel="gaussian", eta=1, random_state=0).fit(rows, codes)
    assert model.detect(rows[::4]).to_frame().assign(note="x").shape == (150, 156)
