"""`model.validate()`. Where the fits are not the subject, a plain classifier stands in for them."""

import threading
import warnings
from base64 import b64decode
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from batches import QUICK, blobs
from scipy import stats
from sklearn.exceptions import NotFittedError
from sklearn.metrics import confusion_matrix, recall_score
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.neighbors import NearestCentroid

import brand_nb
from brand_nb import Brand, BrandWarning, FunctionalBrand, Prior, load
from brand_nb.errors import warn
from brand_nb.reporting import validation_html
from brand_nb.result import validation as module

MARKUP = '</text><script>x</script><b id="a">\0$x$'


def rows(centres, samples, scans=1, p=3, seed=0):
    """X, y and groups, for classes at these distances along the diagonal."""
    rng = np.random.default_rng(seed)
    counts = np.broadcast_to(samples, len(centres))
    means = np.repeat([*centres.values()], counts)[:, None] + rng.normal(size=(counts.sum(), p))
    groups = np.arange(counts.sum()).repeat(scans)
    y = np.repeat(np.array([*centres], object), counts)[groups]
    return means[groups] + 0.1 * rng.normal(size=(len(groups), p)), y, groups


def fitted(X, y, groups=None, kind=Brand, **options):
    with warnings.catch_warnings(action="ignore", category=BrandWarning):
        return kind(random_state=0, **options).fit(X, y, groups)


@pytest.fixture
def centroids(monkeypatch):
    """The nearest centroid answers, and rows over 5 away from it are novel. It lists the trials."""
    trials = []

    def answers(model, fit, groups, train, batch, **_):
        trials.append((train, batch))
        X, codes = fit.training.data.to_numpy(), fit.training.known.codes
        means = pd.DataFrame(X[train]).groupby(codes[train]).mean()
        distances = np.linalg.norm(X[batch, None] - means.to_numpy(), axis=2)
        return np.where(distances.min(1) > 5, module.NOVEL, means.index[distances.argmin(1)])

    monkeypatch.setattr(module, "answers", answers)
    return trials


def test_the_rates_are_scikit_learns_and_the_intervals_count_samples(centroids):
    X, y, groups = rows({"a": 0, "b": 0.7, "c": 20}, 20, scans=3)
    validation = fitted(X, y, groups).validate(progress=False)
    table = validation.to_frame()
    said = cross_val_predict(NearestCentroid(), X, y, cv=PredefinedSplit(validation._own.folds))
    assert (validation.confusion().to_numpy()[:, :3] == confusion_matrix(y, said)).all()
    assert table.recognised.tolist() == pytest.approx(recall_score(y, said, average=None))
    assert table.specificity.tolist() == pytest.approx(
        [recall_score(y != name, said != name) for name in "abc"]
    )
    assert 0.5 < table.recognised["a"] < 0.95 and table.confused_with.tolist() == ["b", "a", None]
    assert table.found_as_new.tolist() == [0, 0, 1] and table.passes_as.tolist() == ["b", "a", None]
    wilson = stats.binomtest(20, 20).proportion_ci(0.9, "wilson")
    assert table.recognised_low["c"] == pytest.approx(wilson.low)
    assert table[["rows", "groups"]].to_numpy().tolist() == [[60, 20]] * 3


def test_many_classes_are_left_out_in_sets_and_the_user_is_told(centroids):
    X, y, _ = rows({j: 10 * j for j in range(14)}, 6)
    validation = fitted(X, y, kernel="gaussian", eta=1).validate(progress=False)
    assert len(centroids) == 5 + 8 and (validation.to_frame().found_as_new == 1).all()
    assert "left out in 8 sets" in repr(validation)


def test_the_real_model_on_integer_classes_with_a_twin_and_a_saved_copy(
    tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    X, y, groups = rows({10: 0, 2: 0, -1: 9}, 12, scans=2)
    y[:2] = None
    model = fitted(X, y, groups, eta={10: 0.9, 2: 0.8, -1: 1})
    with warnings.catch_warnings(action="error"):
        validation = model.validate()
    table = validation.to_frame()
    assert "validating" in capsys.readouterr().err
    assert table.index.tolist() == [-1, 2, 10] and table.groups.tolist() == [12, 12, 11]
    assert table.recognised[-1] > 0.9 and table.found_as_new[-1] > 0.9
    # Twins are told apart by chance: over data sets, 0.5 with a standard deviation of 0.14.
    assert table.recognised[[2, 10]].mean() < 0.85 and table.found_as_new[[2, 10]].max() < 0.3
    assert table.confused_with[2] == 10 and table.passes_as[10] == 2
    rate, low, high = validation.false_alarms
    assert rate == validation.confusion().novel.sum() / 70 and low <= rate <= high < 0.3
    model.save(tmp_path / "model")
    assert load(tmp_path / "model").validate(progress=False).to_frame().equals(table)
    assert not capsys.readouterr().err


def test_groups_that_span_classes_are_never_on_both_sides(monkeypatch):
    X, y, _ = rows({"a": 0, "b": 8, "c": -8}, 12)
    days, sides, detect = np.arange(36) % 3, [], Brand.detect

    def watched(model, Y, groups, **options):
        trained = days[np.isin(X[:, 0], model._library.training.data.iloc[:, 0])]
        sides.append(({*trained}, {*days[np.isin(X[:, 0], Y[:, 0])]}, len({*groups})))
        return detect(model, Y, groups=groups, **options)

    monkeypatch.setattr(Brand, "detect", watched)
    prior = Prior(class_weights=[1, 2, 3])
    table = fitted(X, y, days, prior=prior, kernel="gaussian").validate(progress=False).to_frame()
    assert len(sides) == 12
    assert all(
        len(train) == 2 and train | batch == {0, 1, 2} and n == 1 for train, batch, n in sides
    )
    assert table.groups.tolist() == [3] * 3 and table.found_as_new.min() > 0.8


def test_one_class():
    validation = fitted(*rows({"only": 0}, 25)[:2]).validate(progress=False)
    line = validation.to_frame().loc["only"]
    assert line.recognised > 0.85 and np.isnan([line.found_as_new, line.specificity]).all()
    assert "With one class" in repr(validation) and repr(validation).count("untested") == 3
    assert not [text for text in Page(validation._repr_html_()).texts if "nan%" in text]


def test_a_class_of_one_sample_is_untested_and_is_no_false_alarm():
    X, y, groups = rows({"a": 0, "lone": 30, "pair": -30}, [8, 1, 2], scans=2)
    validation = fitted(X, y, groups).validate(progress=False)
    table = validation.to_frame()
    assert table.recognised.isna().tolist() == [False, True, False]
    assert validation.confusion().loc["lone"].sum() == 0 and table.found_as_new["lone"] == 1
    assert "still learn the class: 'lone'" in " ".join(repr(validation).split())


def test_clear_errors():
    X, y, groups = rows({"a": 0, "b": 9}, 1, scans=4)
    with pytest.raises(NotFittedError):
        Brand().validate()
    with pytest.raises(ValueError, match="at least three groups"):
        fitted(X, y, groups).validate()
    with pytest.raises(ValueError, match="compare_preprocessing=True is for curves"):
        fitted(X, y).validate(compare_preprocessing=True)
    with pytest.raises(ValueError, match=r"part of the training set\. robust='mcd' needs"):
        fitted(X, y, robust="mcd", eta=1).validate(progress=False)


def test_the_comparison_names_the_step_that_removes_a_gain(monkeypatch):
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 20)
    y = np.repeat(["a", "b"], 6)
    X = np.sin(6 * t) + 0.2 * (y == "b")[:, None] * np.cos(9 * t) + 0.01 * rng.normal(size=(12, 20))
    X = X * rng.lognormal(0, 1, (12, 1))
    monkeypatch.setattr(module, "CHOICES", (("snv",), ("derivative",)))
    monkeypatch.setattr(brand_nb.verdict.validation, "FOLDS", 3)
    model = fitted(X, y, kind=FunctionalBrand, preprocess="derivative", window=5)
    validation = model.validate(progress=False, compare_preprocessing=True)
    assert validation.preprocessing().index.tolist() == ["snv", "derivative"]
    assert validation.best_preprocess == ["snv"] and "Best preprocessing: snv," in repr(validation)
    direct = fitted(X, y, kind=FunctionalBrand, preprocess="snv").validate(progress=False)
    assert direct.to_frame().found_as_new.mean() == validation.preprocessing().found_as_new["snv"]
    assert not hasattr(direct, "best_preprocess")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.images = set(), set(), []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.images += [b64decode(v.split(",")[1]) for name, v in attributes if name == "src"]

    def handle_data(self, text):
        self.texts.add(text)


def test_class_names_stay_text(centroids):
    X, y, _ = rows({MARKUP: 0, "novel": 0.5, "<&>": 9}, 10)
    model = fitted(X, y)
    validation = model.validate(progress=False)
    assert validation.confusion().columns.is_unique
    for page in map(Page, (validation._repr_html_(), validation_html(validation, model))):
        assert not {"script", "b"} & page.tags and {MARKUP, "<&>"} <= page.texts
        chart = ElementTree.fromstring(*page.images)
        assert {"<&>", MARKUP[:23] + "…"} <= {*chart.itertext()}
        assert len(chart.findall("{*}circle")) == 9


def test_a_report_takes_only_its_own_models_validation(centroids, tmp_path):
    X, y, Y, _ = blobs()
    result, other = fitted(X, y).detect(Y, **QUICK), fitted(X, y + "2").validate(progress=False)
    with pytest.raises(ValueError, match="of another model"):
        brand_nb.report(result, tmp_path / "r.html", validation=other)
    with pytest.raises(TypeError, match=r"must come from model\.validate"):
        brand_nb.report(result, tmp_path / "r.html", validation=other.to_frame())


def test_ctrl_c_during_a_run_ends_the_whole_validation(monkeypatch):
    follow, runs = brand_nb.run.follow, []

    def interrupt(driver, *arguments):
        if driver in runs:
            return follow(driver, *arguments)
        runs.append(driver)
        driver.snapshot()
        raise KeyboardInterrupt

    monkeypatch.setattr(brand_nb.run, "follow", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fitted(*blobs()[:2]).validate(progress=False)
    assert len(runs) == 1 and not runs[0].active


def test_it_silences_no_other_threads_warnings(monkeypatch):
    def detect(*_, **__):
        warn("about a trial")
        thread = threading.Thread(target=warn, args=["about the user's own data"])
        thread.start()
        thread.join()
        raise KeyboardInterrupt

    model = fitted(*blobs()[:2])
    monkeypatch.setattr(Brand, "detect", detect)
    with pytest.warns(BrandWarning) as caught, pytest.raises(KeyboardInterrupt):
        model.validate(progress=False)
    assert [str(warning.message) for warning in caught] == ["about the user's own data"]
