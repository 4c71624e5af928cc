import datetime as dt
import enum
import errno
import io
import json
import pickle
import warnings
import zipfile
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from batches import blobs
from hypothesis import given
from hypothesis import strategies as st
from saved_files import CLASSES, SHORT, cases, laboratory, mixed, repeated_point, tables
from sklearn.exceptions import NotFittedError

from brand_nb import Brand, BrandWarning, CurvePrior, Prior, explore, load
from brand_nb.storage.archive import read_archive, write_archive
from brand_nb.storage.forms import COMPONENTS
from brand_nb.storage.values import decode, encode

FIXTURES = Path(__file__).parent / "fixtures" / "version_1"
VERSION_2, VERSION_3, VERSION_4 = (FIXTURES.with_name(f"version_{n}") for n in (2, 3, 4))
CASES = {name: rest for name, *rest in cases()}
# Figures that stand in those files.
LOCATIONS = {"table": 8.020437, "wide": 7.660317, "curves": -0.084399, "pointwise": 8.244208}
LAST_NOVELTY = {"table": 0.45, "pointwise": 0.275, "variational": 0.542077}
ROME = ZoneInfo("Europe/Rome")


def through_json(value):
    arrays = {}
    return decode(json.loads(json.dumps(encode(value, arrays), allow_nan=False)), arrays.get)


def assert_same_result(loaded, result):
    pd.testing.assert_frame_equal(loaded.to_frame(), result.to_frame(), check_exact=True)
    assert list(map(repr, loaded.labels)) == list(map(repr, result.labels))
    np.testing.assert_equal(vars(loaded._answers.posterior), vars(result._answers.posterior))
    assert repr(loaded) == repr(result) and repr(loaded._answers.settings) == repr(
        result._answers.settings
    )


@pytest.fixture(scope="module")
def model():
    model, (X, y, _) = CASES["table"]
    return model.fit(X, y)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file.brand"


VALUES = [
    *(
        None,
        True,
        1,
        1.0,
        -0.0,
        10**40,
        float("nan"),
        -float("inf"),
        2j,
        "1",
        "\ud800\0",
        b"\xff\0",
    ),
    *(np.bool_(1), np.int8(-3), np.uint64(2**64 - 1), np.float32(0.1), np.float64(0.1)),
    *(np.str_("é"), np.str_(""), np.bytes_(b"a"), np.complex64(1j), np.timedelta64(3, "h")),
    *(np.datetime64("2021-03-04"), np.datetime64("2021-03-04T00:00:00.000000001")),
    *((), (1, ("a", None)), frozenset([1]), range(1, 9, 2), {"type": 1}, {1: [2]}, pd.NA, pd.NaT),
    *(Decimal("1.10"), Fraction(1, 3), UUID(int=5), Path("a/b.csv"), dt.date(1, 2, 3)),
    *(dt.time(1, 2), dt.timedelta(-1, 2, 3), dt.datetime(2021, 10, 31, 2, 30, fold=1, tzinfo=ROME)),
    *(pd.Timestamp("2021-03-04"), pd.Timestamp(1, tz=ROME), pd.Timestamp("2021-03-04 01:00+05:30")),
    *(pd.Timedelta(1), pd.Period("2021Q2"), pd.Interval(0, 1.5, "left")),
]
INDEXES = [
    pd.RangeIndex(9, 2, -3, name=("a", 1)),
    pd.Index([3, 1], dtype="uint8"),
    pd.Index([True, False]),
    pd.Index(["a", None]),
    pd.Index(["a", "b"], dtype=object),
    pd.Index(["a", None], dtype="string"),
    pd.Index([2**60 + 1, None], dtype="Int64"),
    pd.Index([1, None], dtype="int32[pyarrow]"),
    pd.Index([(1, 2), (3, 4)], tupleize_cols=False),
    pd.Index([dt.datetime(2021, 3, 4)], dtype=object),
    pd.Index([1, "1", dt.date(2021, 3, 4)]),
    pd.date_range("2021-10-31", periods=5, freq="h", tz=ROME),
    pd.DatetimeIndex(["2021-03-04", None]).as_unit("s"),
    pd.timedelta_range("1D", periods=2),
    pd.period_range("2021-01", periods=2, freq="M", name="month"),
    pd.CategoricalIndex(["b", None], ["c", "b"], ordered=True),
    pd.CategoricalIndex(pd.cut([1, 5, 9], 2)),
    CASES["table"][1][2].index,
    pd.MultiIndex.from_tuples([(1, None), (2, "a")]),
]


@pytest.mark.parametrize("value", VALUES, ids=ascii)
def test_a_value_keeps_its_type(value):
    back = through_json(value)
    assert type(back) is type(value) and repr(back) == repr(value)


@given(
    st.recursive(
        st.text() | st.floats() | st.integers() | st.binary() | st.datetimes() | st.decimals(),
        lambda inner: st.tuples(inner, inner) | st.dictionaries(st.text(), inner, max_size=2),
        max_leaves=5,
    )
)
def test_nested_values_come_back(value):
    assert repr(through_json(value)) == repr(value)


@pytest.mark.parametrize("index", INDEXES, ids=lambda index: str(index.dtype))
def test_an_index_keeps_its_type(index):
    back = through_json(index)
    pd.testing.assert_index_equal(back, index, exact=True)
    assert repr(back) == repr(index)


@pytest.mark.parametrize("name", CASES)
def test_a_loaded_model_detects_alike_and_a_loaded_result_is_the_same(name, path):
    model, (X, y, Y) = CASES[name]
    model.fit(X, y).save(path)
    loaded, result = load(path), model.detect(Y, **SHORT)
    assert repr(loaded) == repr(model) and vars(loaded).keys() == vars(model).keys()
    np.testing.assert_array_equal(loaded.covariance_, model.covariance_)
    assert_same_result(loaded.detect(Y, **SHORT), result)

    chosen = result.relabel(threshold=0.2, min_group_size=2, loss="binder")
    chosen.save(path)
    assert_same_result(load(path), chosen)
    assert_same_result(load(path).relabel(min_group_size=50), chosen.relabel(min_group_size=50))


def test_a_variational_result_and_a_low_rank_covariance(path):
    X, y, Y = tables(800)
    result = Brand(random_state=0).fit(X, y).detect(Y, "variational", progress=False)
    result.save(path)
    assert path.stat().st_size < 800 * 800 * 8
    assert_same_result(load(path), result)
    np.testing.assert_array_equal(
        load(path)._answers.training.known.covariance, result._answers.training.known.covariance
    )


@pytest.mark.parametrize("source", [np.random.default_rng, np.random.RandomState])
def test_a_generator_goes_on_from_where_it_was(source, path):
    X, y, Y, _ = blobs()
    model = Brand(eta={"a": 0.8, "b": 1}, random_state=source(1)).fit(X, y)
    model.random_state.random()
    model.save(path)
    assert load(path).detect(Y, **SHORT).to_frame().equals(model.detect(Y, **SHORT).to_frame())
    loaded = load(path)
    loaded.detect(Y, **SHORT)
    assert loaded.random_state.random() == model.random_state.random()


def edited(source, target, change):
    kind, _, contents = read_archive(source)
    change(contents)
    write_archive(target, kind, contents)
    return target


def components(model):
    return COMPONENTS.write(model._library.training.known.components)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda contents: contents.pop("cache"),
        lambda contents: contents["cache"]["known"].pop("within"),
        lambda contents: contents["cache"]["known"].update(space=3),
        lambda contents: contents["cache"]["known"]["laws"].update(mean=np.zeros(2)),
    ],
)
def test_a_cache_that_does_not_unpack_is_fitted_again(spoil, model, path):
    model.save(path)
    with warnings.catch_warnings(action="error"):
        np.testing.assert_equal(components(load(edited(path, path, spoil))), components(model))


def test_a_newer_cache_is_fitted_again_with_a_warning(model, path):
    model.save(path)
    edited(path, path, lambda contents: contents["cache"]["known"]["laws"].update(skewness=1))
    with pytest.warns(BrandWarning, match="'skewness'.*upgrade brand_nb"):
        np.testing.assert_equal(components(load(path)), components(model))


@pytest.mark.parametrize(
    ("file", "change", "named"),
    [
        ("model", lambda c: c["parameters"].update(tempering=3), "parameter 'tempering'"),
        ("model", lambda c: c["fitted_with"].update(tempering=3), "parameter 'tempering'"),
        ("model", lambda c: c["parameters"].update(kernel="skewed"), "'skewed'"),
        ("model", lambda c: c.update(model="ImageBrand"), "model 'ImageBrand'"),
        ("model", lambda c: c["parameters"]["prior"]["fields"].update(skew=1), "field 'skew'"),
        ("result", lambda c: c["settings"]["prior"].update(kind="Flat"), "prior 'Flat'"),
        ("result", lambda c: c["posterior"].update(method="smc"), "method 'smc'"),
        ("result", lambda c: c["labelling"].update(loss="rand"), "loss 'rand'"),
    ],
)
def test_what_a_newer_release_added_asks_for_an_upgrade(file, change, named, path):
    with pytest.raises(ValueError, match=f"{named}.*upgrade brand_nb") as caught:
        load(edited(FIXTURES / f"table_{file}.brand", path, change))
    assert "damaged" not in str(caught.value)


def test_a_refit_has_the_parameters_of_the_fit(path):
    X, y, *_ = blobs()
    model = Brand(eta=0.9, kernel="student").fit(X, y).set_params(eta=0.5, kernel="gaussian")
    model.save(path)
    edited(path, path, lambda contents: contents.update(cache={"known": "?"}))
    with warnings.catch_warnings(action="error"):
        loaded = load(path)
    assert loaded.eta == 0.5
    np.testing.assert_equal(components(loaded), components(model))

    edited(path, path, lambda contents: contents["training"]["outliers"].fill(True))
    with pytest.warns(BrandWarning, match="Stage I has changed"):
        assert load(path).outliers_.all()


def test_labels_outlive_a_new_partition_search_and_a_new_default(monkeypatch):
    monkeypatch.setattr("brand_nb.result.answers.novel_clusters", None)
    monkeypatch.setattr("brand_nb.result.answers.default_group_size", lambda *rows: 1000)
    assert load(FIXTURES / "table_result.brand").labels[12:20].tolist() == ["novel 1"] * 8


def test_a_model_of_version_1_keeps_its_stage_one(monkeypatch):
    monkeypatch.setattr("brand_nb.library.library.fit_known", None)
    stored = read_archive(FIXTURES / "table_model.brand").contents["cache"]["known"]
    loaded = components(load(FIXTURES / "table_model.brand"))
    np.testing.assert_equal(loaded, {name: stored.get(name) for name in loaded})


@pytest.mark.parametrize("folder", [FIXTURES, VERSION_2, VERSION_3, VERSION_4], ids=[*"1234"])
@pytest.mark.parametrize("name", CASES)
def test_models_of_every_version(name, folder):
    model, (X, _, Y) = load(folder / f"{name}_model.brand"), CASES[name][1]
    assert type(model) is type(CASES[name][0]) and repr(model.classes_.tolist()) == repr(CLASSES)
    priors = {"table": Prior(concentration=(2, 1)), "pointwise": CurvePrior(level_mean=0)}
    assert (model.prior, model.random_state, model.novel_label) == (priors.get(name), 3, None)
    stored, raw = model._library.training.data, getattr(model._library.curves, "raw", None)
    np.testing.assert_allclose(stored if raw is None else raw, X, atol=1e-12)
    assert model._library.training.known.codes.tolist() == [0] * 20 + [1] * 20
    assert model.covariance_.shape == (2, X.shape[1], X.shape[1])
    assert model.location_[1, 0] == pytest.approx(LOCATIONS[name], abs=1e-6)
    if name in ("curves", "pointwise"):
        assert model.grid_.tolist() == [2.5 * step for step in range(12)]
    else:
        assert stored.columns.tolist() == X.columns.tolist()
    assert model.detect(Y, **SHORT).is_novel[12:20].all()


@pytest.mark.parametrize("name", ["table", "pointwise", "variational"])
def test_results_of_version_1(name):
    result, first = load(FIXTURES / f"{name}_result.brand"), 8 * (name == "variational")
    labels = [CLASSES[0]] * 6 + [CLASSES[1]] * 6 + ["novel 1"] * 8 + ["no data"]
    assert repr(result.labels.tolist()) == repr(labels[first:])
    Y = CASES["pointwise" if name == "pointwise" else "table"][1][2].iloc[first:]
    assert result.to_frame().index.tolist() == Y.index.tolist()
    assert result.to_frame().index.names == ["day", 2]
    np.testing.assert_allclose(result._answers.batch, Y, atol=1e-12)
    assert result.novelty_probability[-1] == pytest.approx(LAST_NOVELTY[name], abs=1e-6)
    if name != "variational":
        assert result._answers.labelling.threshold == 0.6 and "2 chains of 20 draws" in repr(result)
    assert result.relabel(min_group_size=9).is_anomaly.sum() == 8
    assert len(result.diagnostics().table) == 4
    explorer = explore(result)
    assert explorer.to_frame().label.tolist() == labels[first:]
    explorer.close()


@pytest.mark.parametrize("folder", [VERSION_2, VERSION_3, VERSION_4], ids=[*"234"])
@pytest.mark.parametrize("name", ["table", "pointwise", "variational", "laboratory"])
def test_results_of_later_versions(name, folder):
    file = folder / f"{name}_result.brand"
    result, stored = load(file), read_archive(file).contents
    labels = [CLASSES[0]] * 6 + [CLASSES[1]] * 6 + ["novel 1"] * 8 + ["no data"]
    assert repr(result.labels.tolist()) == repr(labels[8 * (name == "variational") :])
    answers = stored["verdict"] or stored["posterior"]
    np.testing.assert_array_equal(result.class_probabilities, answers["probabilities"])
    assert hasattr(result, "p_value") == (name != "pointwise")
    explore(result).close()


def test_groups_and_references_of_version_2(path):
    result = load(VERSION_2 / "laboratory_result.brand")
    assert "at a false discovery rate of 0.3" in repr(result)
    assert result.shift.tolist() == pytest.approx([3.316314, 0.545505, -2.991361], abs=1e-6)
    assert result.p_value[[0, 12]] == pytest.approx([0.952405, 0.047619], abs=1e-6)
    samples = result.per_sample()
    assert samples.index[samples.is_novel].tolist() == ["oil 6", "oil 7", "oil 8", "oil 9"]

    model, (_, Y, options) = load(VERSION_2 / "laboratory_model.brand"), laboratory()
    assert model._library.training.groups.tolist() == [row // 2 for row in range(40)]
    path.write_bytes((VERSION_2 / "laboratory.checkpoint").read_bytes())
    resumed = model.detect(Y, checkpoint=path, **options)
    np.testing.assert_array_equal(resumed.model_probability, result.model_probability)


def test_found_replicates_of_version_4():
    model, result = (load(VERSION_4 / f"rescanned_{kind}.brand") for kind in ("model", "result"))
    training = model._library.training
    assert training.groups_found and training.groups.tolist() == [row // 3 for row in range(120)]
    assert result._answers.samples.tolist() == [row - row % 3 for row in range(60)]
    assert result.is_novel[36:].all() and result._answers.labelling.fdr == 0.3
    assert not load(VERSION_3 / "laboratory_model.brand")._library.training.groups_found


def test_categories_and_the_process_of_version_3():
    model, result = (load(VERSION_3 / f"mixed_{kind}.brand") for kind in ("model", "result"))
    assert model.categories_ == {"site": ["field", "wood"], "wet": [False, True]}
    assert (model.prior, model.novel_label) == (Prior(process="pitman-yor", discount=0.4), -1)
    assert model.predict(mixed()[1])[12:20].tolist() == [-1] * 8
    batch = result._answers.training.categories.decoded(result._answers.batch)
    assert batch.site[result.is_novel].tolist() == ["shore"] * 8


@pytest.mark.filterwarnings("ignore::brand_nb.BrandWarning")
@pytest.mark.parametrize("folder", [VERSION_3, VERSION_4], ids=[*"34"])
@pytest.mark.parametrize(("name", "case"), [("mixed", mixed), ("repeated", repeated_point)])
def test_checkpoints_from_version_3_on(name, case, folder, path):
    path.write_bytes((folder / f"{name}.checkpoint").read_bytes())
    resumed = load(folder / f"{name}_model.brand").detect(case()[1], checkpoint=path, **SHORT)
    stored = load(folder / f"{name}_result.brand")
    np.testing.assert_array_equal(resumed.model_probability, stored.model_probability)


class Kind(enum.Enum):
    A, B = 1, 2


def test_what_cannot_be_stored_is_refused_before_writing(path):
    X, y, *_ = blobs()
    path.write_text("earlier")
    with pytest.raises(TypeError, match=r"<Kind.A: 1>, of type Kind, in the training classes"):
        Brand().fit(X, [Kind.A if name == "a" else Kind.B for name in y]).save(path)
    with pytest.raises(TypeError, match="what Mine adds"):
        type("Mine", (Brand,), {"__module__": "mine"})().fit(X, y).save(path)
    with pytest.raises(NotFittedError):
        Brand().save(path)
    assert path.read_text() == "earlier" and list(path.parent.iterdir()) == [path]


def test_a_full_disk_leaves_the_earlier_file(model, path, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    path.write_text("earlier")
    monkeypatch.setattr(np.lib.format, "write_array", full)
    with pytest.raises(OSError, match="No space"):
        model.save(path)
    assert path.read_text() == "earlier" and list(path.parent.iterdir()) == [path]


def test_damage_is_refused_or_harmless(path):
    whole = (FIXTURES / "table_result.brand").read_bytes()
    original, refused = load(FIXTURES / "table_result.brand"), 0
    for place in range(0, len(whole), len(whole) // 120):
        path.write_bytes(whole[:place])
        with pytest.raises(ValueError, match="damaged"):
            load(path)
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        try:
            loaded = load(path)
        except ValueError as error:
            refused += 1
            assert "damaged" in str(error)
        else:  # zip's dates and attributes
            np.testing.assert_equal(
                vars(loaded._answers.posterior), vars(original._answers.posterior)
            )
            assert loaded.to_frame().equals(original.to_frame())
    assert refused > 60


def with_member(path, name, content):
    with zipfile.ZipFile(FIXTURES / "table_result.brand") as old, zipfile.ZipFile(path, "w") as new:
        for member in old.namelist():
            new.writestr(member, content if member == name else old.read(member))
    return path


def test_newer_foreign_and_inconsistent_files(path):
    header = {"format": "brand_nb", "version": 5, "kind": "result", "written_by": "9.0"}
    with pytest.raises(ValueError, match=r"version 5, from a newer brand_nb \(9.0\)"):
        load(with_member(path, "header.json", json.dumps(header)))
    with pytest.raises(ValueError, match=r"value type 'tensor'.*upgrade brand_nb"):
        load(with_member(path, "contents.json", '{"batch": {"type": "tensor", "value": []}}'))
    np.save(pickled := io.BytesIO(), np.array([print], object))
    with pytest.raises(ValueError, match="not the plain array"):
        load(with_member(path, "arrays/0.npy", pickled.getvalue()))
    np.savez(arrays := io.BytesIO(), x=[1])
    for content in (b"a,b\n1,2\n", pickle.dumps(1), arrays.getvalue()):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="not a file that brand_nb saved"):
            load(path)
    edited(FIXTURES / "table_result.brand", path, lambda c: c.update(batch=c["batch"][:3]))
    with pytest.raises(ValueError, match=r"damaged.*probabilities has shape"):
        load(path)
    with pytest.raises(FileNotFoundError):
        load(path.with_name("absent"))
    with pytest.raises(TypeError, match="path of a file, got int"):
        load(3)


@pytest.mark.parametrize("name", ["table", "variational"])
def test_arviz_takes_the_chains(name, missing):
    try:
        import arviz
        import matplotlib
    except ImportError:
        missing("ArviZ is not installed.")
    matplotlib.use("Agg")
    if hasattr(arviz, "Numba"):
        arviz.Numba.disable_numba()  # compiling takes longer than these few draws
    result = load(FIXTURES / f"{name}_result.brand")
    with warnings.catch_warnings(action="ignore"):  # ArviZ remarks on constant variables
        summary = arviz.summary(chains := result.to_arviz(), round_to="none")
        axes = arviz.plot_trace(chains, var_names=["novelty_share"], compact=False)
    drawn = [line.get_ydata() for line in axes[0, 1].lines]
    np.testing.assert_array_equal(drawn, chains.posterior["novelty_share"])
    assert summary.loc["novelty_share", "mean"] == pytest.approx(
        result.novelty_probability.mean(), abs=0.01
    )
    if name == "table":
        ours = result.diagnostics().table.loc["log_density"]
        assert dict(chains.posterior.sizes) == {"chain": 2, "draw": 20}
        assert summary.loc["log_density", "r_hat"] == pytest.approx(ours.rhat, abs=0.01)
