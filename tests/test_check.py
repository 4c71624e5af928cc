"""`model.check`: its error rates, its independence of the other rows, and its answers."""

import base64
import hashlib
import pickle
import re
from pathlib import Path

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import saved_files
from batches import QUICK, STUDIES, blobs
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.exceptions import NotFittedError

import brand_nb
from brand_nb import Brand, FunctionalBrand, load, read_table, report
from brand_nb.claims import checker

pytestmark = pytest.mark.filterwarnings("ignore::brand_nb.BrandWarning")
FIXTURES = Path(__file__).parent / "fixtures"
MARKUP = '</text><script>x</script><b id="a">'
X, y, Y, truth = blobs()
GRID = np.arange(400.0, 520, 2)


@pytest.fixture(scope="module")
def model():
    return Brand().fit(X, y)


def text(shown):
    return " ".join(repr(shown).split())


def peak(centre, width=8):
    return np.exp(-(((GRID - centre) / width) ** 2))


def spectra(rng, codes):
    bands = np.array([peak(430), peak(460), peak(490)])[codes]
    level, slope = rng.normal(size=(2, len(codes), 1))
    rows = 5 + level + slope * (GRID - 460) / 200 + bands + rng.normal(0, 0.02, bands.shape)
    return pd.DataFrame(rows, columns=GRID)


def with_gaps(rng, table, share=0.2):
    return table.mask(rng.random(table.shape) < share)


def kinds(rng):
    codes, new = np.arange(60) % 2, np.arange(24) % 3
    yield Brand().fit(X.round(), y), Y.round()[::3]  # with ties between neighbours
    coded = [t.assign(site=rng.choice([*"uvw"], len(t))) for t in (X, Y)]
    yield Brand().fit(with_gaps(rng, coded[0], 0.1), y), with_gaps(rng, coded[1][::3])
    wide = [pd.DataFrame(rng.normal(size=(len(c), 150)) + c[:, None]) for c in (codes, new)]
    yield Brand().fit(wide[0], codes), with_gaps(rng, wide[1], 0.005)
    for options in ({"preprocess": ["snv", "derivative"]}, {"noise": "independent", "n_basis": 9}):
        curves = FunctionalBrand(**options).fit(spectra(rng, codes), codes)
        yield curves, with_gaps(rng, spectra(rng, new), 0.01)
    yield curves, spectra(rng, new).iloc[:, [*range(0, 59, 2), 59]]  # to be interpolated


@pytest.fixture(scope="module")
def of_every_kind():
    return [(m, batch, m.check(batch).p_values) for m, batch in kinds(np.random.default_rng(0))]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 23), min_size=1, max_size=30))
def test_a_p_value_is_the_same_in_any_company_and_order(of_every_kind, rows):
    for model, batch, whole in of_every_kind:
        assert model.check(batch.iloc[rows]).p_values.equals(whole.iloc[rows])


def test_a_p_value_is_the_same_after_saving_and_pickling(of_every_kind, tmp_path, monkeypatch):
    for model, batch, whole in of_every_kind:
        model.save(tmp_path / "model")
        with monkeypatch.context() as patch:
            patch.delattr(checker, "calibrated")  # the file holds that work
            for other in (load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
                assert other.check(batch).p_values.equals(whole)


def test_scans_give_one_answer_in_any_order():
    rng, codes = np.random.default_rng(0), np.arange(90) // 3 % 2
    model = FunctionalBrand().fit(spectra(rng, codes), codes, np.arange(90) // 3)
    batch, jars = spectra(rng, np.repeat([0, 1, 2], [5, 2, 1])), np.array([*"aaaaabbc"])
    check = model.check(batch, [0, *[None] * 4, 1, 1, 0], groups=jars)
    assert check.passed.to_dict() == {"a": True, "b": True, "c": False}
    assert check.to_frame().scans.tolist() == [5, 2, 1]
    order = rng.permutation(8)
    shuffled = model.check(batch.iloc[order], groups=jars[order])
    assert shuffled.p_values.sort_index().equals(check.p_values)
    assert model.check(batch[5:7], groups=jars[5:7]).p_values.equals(check.p_values.loc[["b"]])


def rejections(draw, runs):
    """`draw` gives a fitted model, and genuine rows with their classes and any groups."""
    rates = []
    for seed in range(runs):
        model, rows, codes, groups = draw(np.random.default_rng(seed))
        frame = model.check(rows, codes, groups=groups).to_frame()
        rates.append((frame.answer == "fail").groupby(frame.claim).mean())
    return pd.DataFrame(rates).mean(), pd.DataFrame(rates).sem()


def unlike_classes(rng):
    """Of 8, 25 and 120 samples: wide, tight and heavy-tailed."""

    def rows(codes):
        noise = rng.normal(size=(len(codes), 5)) * np.array([2, 0.3, 1])[codes, None]
        noise[codes == 2] /= np.sqrt(rng.chisquare(4, (np.sum(codes == 2), 1)) / 4)
        return noise + 7 * np.eye(5)[codes]

    codes, new = np.repeat([0, 1, 2], [8, 25, 120]), np.arange(300) % 3
    return Brand(kernel="gaussian").fit(rows(codes), codes), rows(new), new, None


def scanned(scans):
    def draw(rng):
        def rows(codes, times):
            samples = (rng.normal(size=(len(codes), 6)) + 3 * codes[:, None]).repeat(times, axis=0)
            return samples + rng.normal(size=samples.shape)

        codes, new = np.arange(40) % 2, np.arange(200) % 2
        model = Brand(kernel="gaussian").fit(rows(codes, 4), codes.repeat(4), np.arange(160) // 4)
        return model, rows(new, scans), new.repeat(scans), np.arange(200).repeat(scans)

    return draw


def gappy(in_training, in_batch):
    def draw(rng):
        def rows(codes, share):
            values = rng.normal(size=(len(codes), 6)) + rng.normal(size=(len(codes), 1))
            return with_gaps(rng, pd.DataFrame(values + 4 * np.eye(6)[codes]), share)

        codes, new = np.arange(80) % 2, np.arange(200) % 2
        model = Brand(kernel="gaussian").fit(rows(codes, in_training), codes)
        return model, rows(new, in_batch), new, None

    return draw


def many_points(rng):
    codes, new = np.arange(32) % 2, np.arange(200) % 2
    return FunctionalBrand().fit(spectra(rng, codes), codes), spectra(rng, new), new, None


@pytest.mark.parametrize(
    ("draw", "least"),
    [
        (unlike_classes, 0),
        (scanned(1), 0.02),
        (scanned(4), 0.02),
        (many_points, 0.02),
        (gappy(0.25, 0), 0.02),
        (gappy(0, 0.3), 0),
    ],
)
def test_the_error_rate_holds_in_each_class(draw, least):
    rate, error = rejections(draw, 12 if STUDIES else 6)
    assert (rate <= 0.05 + 3 * error).all() and (rate >= least - 3 * error).all(), (rate, error)


def test_the_three_frauds_are_caught_and_explained(model):
    a, b, new = (Y[truth == name].to_numpy()[:20] for name in ("a", "b", "new"))
    frauds = np.vstack([b, new, 0.65 * a + 0.35 * b, 0.5 * a + 0.5 * new])
    frame = model.check(frauds, "a").to_frame()
    assert ((frame.answer == "fail").to_numpy().reshape(4, 20).mean(axis=1) >= 0.9).all()
    assert (frame.nearest_class[:20] == "b").all() and (frame.fits[:20] == "b").mean() > 0.8
    assert (frame.fits[20:40] == "").all()
    assert model.check(pd.DataFrame([X[y == "a"].mean()]), "a").p_values.a.item() > 0.5


def test_a_class_of_eight_fails_a_sample_and_says_on_what_that_rests():
    few = np.r_[:8, 50:100]
    check = Brand().fit(X.iloc[few], y[few]).check(Y[-3:], "a")
    assert not check.passed.any() and "For 'a' the limit rests on the other" in text(check)
    alone = Brand().fit(X[:8], y[:8]).check(Y.iloc[[0, -1]])
    assert alone.passed.tolist() == [True, False] and "rests on a fitted tail" in text(alone)
    assert "rests on" not in text(Brand().fit(X.iloc[few], y[few]).check(Y[-3:], "b"))


def test_wrong_labels_in_training_do_not_hide_frauds():
    swapped = np.where(np.arange(100) % 10 == 0, y[::-1], y)
    check = Brand().fit(X, swapped).check(Y[30:60], "a")
    assert not check.passed.any() and "gross errors: 10 training rows" in text(check)


def test_what_is_off_is_named(model):
    row = X[y == "a"].mean().to_frame().T
    assert re.fullmatch(
        r"x2 is low by \d\.\d sd", model.check(row - [0, 0, 8, 0], "a").to_frame().off.item()
    )
    mixed = Brand().fit(X.assign(cap=np.where(y == "a", "red", "blue"), lot=7.0), y)
    frame = mixed.check(
        pd.concat([row] * 4).assign(cap=["red", "blue", "green", "red"], lot=[7, 7, 7, 8]), "a"
    ).to_frame()
    assert frame.answer.tolist() == ["pass", "fail", "fail", "fail"]
    assert "cap is 'green', which" in frame.off.iloc[2] and "lot is high" in frame.off.iloc[3]
    rng, codes = np.random.default_rng(0), np.arange(60) % 2
    spiked = spectra(rng, codes[:1]) + 0.4 * peak(500, 4)
    off = FunctionalBrand().fit(spectra(rng, codes), codes).check(spiked, 0).to_frame().off.item()
    assert "498 to 502 is high" in off


def test_an_empty_claim_passes_if_any_class_fits(model):
    check = model.check(Y.iloc[[0, 30, 30, 70]], [None, "", "a", np.nan])
    assert check.passed.tolist() == [True, True, False, False] and not check
    assert check.to_frame().claim.tolist() == [None, None, "a", None]
    assert model.check(Y[:1])


def test_a_row_without_values_does_not_pass(model):
    check = model.check(Y[:2].mask(np.eye(2, 1, dtype=bool).repeat(4, axis=1)), "a")
    assert check.to_frame().answer.tolist() == ["no data", "pass"] and not check
    assert "not passed: 1" in repr(check) and "no data" in check._repr_html_()


def test_missing_values_and_absent_claims_are_stated(model):
    check = model.check(Y[:2].assign(x1=[np.nan, 0]))
    assert check.to_frame().missing.tolist() == [1, 0]
    assert "missing in 1 sample" in text(check) and "No claim was tested for 2" in text(check)


def test_score_samples_orders_rows_by_themselves(model):
    scores = model.score_samples(Y)
    assert scores[truth == "new"].max() < scores[truth != "new"].min()
    assert scores[[5]] == model.score_samples(Y.iloc[[5]])
    far = model.score_samples(np.outer([1e2, 1e4, 1e300], [1, -1, 0, 0]))
    assert np.isfinite(far).all() and (np.diff(far) < 0).all()


def test_a_dask_batch_gets_the_same_answers():
    model = Brand().fit(X.assign(cap=["red", "blue"] * 50), y)
    batch = Y.assign(cap=["red"] * 79 + ["green"], sold=np.where(truth == "new", "a", truth))
    lazy, jars = dd.from_pandas(batch, 7), np.arange(80) // 2
    expected = model.check(batch.drop(columns="sold"), batch.sold, groups=jars).to_frame()
    assert (
        model.check(lazy.drop(columns="sold"), lazy.sold, groups=jars).to_frame().equals(expected)
    )
    plain = Brand().fit(X, y)
    assert (
        plain.score_samples(da.from_array(Y.to_numpy(), (9, 2))) == plain.score_samples(Y)
    ).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"claimed": ["a", "B", "a"]}, "'B' for row 1 is not a known class. The nearest .* 'b'"),
        ({"claimed": "kind"}, "The claim 'kind' is not"),
        ({"claimed": ["a", "b"]}, "claimed has 2 labels, but there are 3 rows"),
        ({"claimed": [*"aab"], "groups": [1, 2, 2]}, "group 2 claim both 'a' and 'b'"),
        ({"alpha": 5}, "alpha must be a rate"),
        ({"alpha": "0.05"}, "alpha must be a rate"),
    ],
)
def test_a_mistake_is_named(model, options, message):
    with pytest.raises(ValueError, match=message):
        model.check(Y[:3], **options)


def test_a_model_that_cannot_check_says_why_and_can_be_saved(tmp_path):
    with pytest.raises(NotFittedError):
        Brand().check(Y)
    Brand().fit(X, y, groups=y).save(tmp_path / "model")
    with pytest.raises(ValueError, match="at least two training samples"):
        load(tmp_path / "model").check(Y)


@pytest.fixture(scope="module")
def checked_today():
    return [(name, Y, m.fit(X, y).check(Y)) for name, m, (X, y, Y) in saved_files.cases()]


@pytest.mark.parametrize("version", ["1", "2", "3", "3_library", "4"])
def test_older_models_check_as_new_ones_do(version, checked_today):
    for name, Y, today in checked_today:
        if (path := FIXTURES / f"version_{version}" / f"{name}_model.brand").exists():
            check = load(path).check(Y)
            assert np.allclose(check.p_values, today.p_values, equal_nan=True)
            assert check.passed[:12].mean() > 0.8 and not check.passed[12:].any()


def test_a_stored_check_is_what_todays_method_gives(tmp_path):
    """If the measures change, `CHECK_METHOD` must rise, or old limits would judge new measures."""
    stored, (model, Y) = (
        load(FIXTURES / "version_4/checked_model.brand"),
        saved_files.checked(tmp_path),
    )
    assert stored._checker.stored and stored._origin["options"]["decimal"] == ","
    assert np.allclose(stored.check(Y).p_values, model.check(Y).p_values, 1e-3, equal_nan=True)


def test_a_handful_of_rows_in_detect_points_to_check(model):
    assert "model.check" in repr(model.detect(Y[:3], **QUICK))
    assert "model.check" not in repr(model.detect(Y, **QUICK))


def test_validate_reports_the_check():
    X, y, *_ = blobs(train=40)
    X, y = pd.concat([X, X[:40][::-1] * [1, -1, 1, -1] + 0.2]), [*y, *["like a"] * 40]
    validation = Brand(random_state=0).fit(X, y).validate(False)
    table = validation.claims()
    assert (table.samples == 40).all() and (table.sensitivity > 0.85).all()
    assert table.loc["a", "specificity against b"] == 1
    assert table.loc["a", "specificity against like a"] < 0.3
    assert 0.2 <= table.smallest_blend["b"] <= 0.5 and np.isnan(table.smallest_blend["a"])
    assert "Specificity against another class is" in repr(validation)


def test_the_certificate_names_everything_and_keeps_text_as_text(tmp_path):
    X.assign(kind=np.where(y == "a", MARKUP, y)).to_csv(tmp_path / "train.csv", index=False)
    Y.to_csv(tmp_path / "day 1.csv", index=False)
    Brand().fit(*read_table(tmp_path / "train.csv", "kind")).save(tmp_path / "model")
    model, batch = load(tmp_path / "model"), read_table(tmp_path / "day 1.csv")[0]
    check = model.check(batch.rename(index=lambda i: f"<i>{i}"), MARKUP, alpha=0.02)
    report(check, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    files = [(tmp_path / name).read_bytes() for name in ("train.csv", "day 1.csv")]
    wanted = [hashlib.sha256(each).hexdigest() for each in files] + [model._library.fingerprint]
    wanted += ["day 1.csv", brand_nb.__version__, "0.02", f"{check._findings.time:%Y-%m-%d}"]
    assert all(each in page for each in wanted) and page.count("<td>&lt;i&gt;") == 80
    assert page.count("<td>FAIL") == (~check.passed).sum() >= 50
    picture = base64.b64decode(re.search('base64,([^"]+)', page)[1]).decode()
    assert picture.count("<circle") == 25
    for text in (page, picture, check._repr_html_()):
        assert "<script" not in text and "<i>" not in text
