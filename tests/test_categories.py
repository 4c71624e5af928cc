"""Text, categorical and boolean columns, from `fit` to the report."""

import numpy as np
import pandas as pd
import pytest
from batches import QUICK, STUDIES, accuracy, blobs, detect
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from brand_nb import Brand, BrandWarning, Prior, load, report
from brand_nb.charts.explanations import Comparison, differences_view
from brand_nb.charts.scene import scene_of
from brand_nb.inputs.categories import find_categories
from brand_nb.known.latent import find_latent


def table(colours, rng):
    """Only the colour tells the classes apart."""
    n = len(colours)
    return pd.DataFrame(
        {
            "mass": rng.normal(size=n),
            "colour": colours,
            "length": rng.normal(size=n),
            "wet": rng.random(n) < 0.3,
            "site": pd.Categorical(rng.choice([*"uvw"], n)),
        }
    )


RNG = np.random.default_rng(0)
y, truth = np.repeat(["a", "b"], 100), np.repeat(["a", "b", "new"], [40, 40, 20])
X = table(np.repeat(["red", "blue"], 100), RNG)
Y = table(np.repeat(["red", "blue", "<b>green"], [40, 40, 20]), RNG)


@pytest.fixture(scope="module")
def model():
    return Brand(random_state=0).fit(X, y)


@pytest.fixture(scope="module")
def result(model):
    return model.detect(Y, **QUICK)


@pytest.mark.parametrize("options", [{}, {"calibrate": False}, {"kernel": "gaussian"}], ids=str)
def test_a_category_alone_tells_classes_and_novelty(options):
    result, warned = detect(X, y, Y, **options)
    assert accuracy(result, truth) >= 0.9 and not warned
    assert set(result.labels[80:]) == {"novel 1"}
    assert "'<b>green' in 'colour' (20 rows)" in " ".join(repr(result).split())


def test_a_table_of_categories_alone():
    columns = ["colour", "wet", "site"]
    assert accuracy(detect(X[columns], y, Y[columns])[0], truth) >= 0.97
    with pytest.raises(ValueError, match="Every column is constant"):
        Brand().fit(X[columns].assign(colour="red", wet=True, site="u"), y)


def test_a_new_combination_of_known_categories():
    train = X.assign(shape=np.repeat(["round", "flat"], 100))
    batch = Y.assign(
        colour=np.repeat(["red", "blue", "red"], [40, 40, 20]),
        shape=np.repeat(["round", "flat"], [40, 60]),
    )
    assert accuracy(detect(train, y, batch)[0], truth) >= 0.95


def test_irrelevant_categories_do_no_harm():
    train, labels, batch, truth = blobs()
    rng = np.random.default_rng(1)
    for k in range(12):
        for part in (train, batch):
            part[f"flag {k}"] = rng.choice(["no", "yes"], len(part), p=[0.9, 0.1])
    assert accuracy(detect(train, labels, batch)[0], truth) >= 0.97


def test_new_categories_are_no_alarm_where_they_are_usual():
    """A fifth of the known rows have a collector that no other row has."""
    alarms, rng = [], np.random.default_rng(1)
    for seed in range(3):
        train, labels, batch, _ = blobs(train=100, known=100, novel=0, seed=seed)
        for part in (train, batch):
            part["collector"] = [f"c{number}" for number in rng.zipf(1.4, len(part))]
        assert (~batch.collector.isin(train.collector)).mean() > 0.1
        result = detect(train, labels, batch)[0]
        alarms.append([result.is_novel.mean(), np.mean(result.p_value <= 0.1)])
    # The second has a standard error of about 0.018, from 600 rows on each side.
    assert (np.mean(alarms, axis=0) < [0.02, 0.1 + 3 * 0.018]).all()


def test_one_row_with_a_new_category_is_novel(model):
    batch = Y[:80].astype({"site": object})
    batch.loc[3, "site"] = "x"
    result = model.detect(batch, **QUICK)
    assert result.is_novel[3] and not model.detect(Y[:80], **QUICK).is_novel[3]
    assert result.novelty_probability.argmax() == 3 and result.is_novel.sum() <= 2


def test_a_batch_of_a_new_lot_names_the_column(model):
    with pytest.warns(BrandWarning, match="category of 'site' that training never saw"):
        model.detect(Y.assign(site="x"), **QUICK)


def test_types_and_spellings_of_a_batch_do_not_matter(model, result):
    import polars
    import pyarrow

    batches = [
        Y.assign(colour=Y.colour.replace("red", " Red"), wet=Y.wet.astype(int)),
        Y.assign(site=Y.site.cat.reorder_categories([*"wvu"]), wet=Y.wet.astype(str)),
        Y.to_numpy(),
        polars.from_pandas(Y.iloc[:, ::-1]),
        pyarrow.Table.from_pandas(Y.iloc[:, ::-1]),
    ]
    for batch in batches:
        assert model.detect(batch, **QUICK).to_frame().equals(result.to_frame())


def test_a_missing_category_is_no_novelty(model):
    batch = table(np.repeat(["red", "blue"], 200), np.random.default_rng(1))
    batch = batch.assign(site=None, wet=batch.wet.where(batch.index % 2 == 0))
    result = model.detect(batch, **QUICK)
    # The standard error of the second is 0.026, from 200 training rows and 400 in the batch.
    assert result.is_novel.mean() < 0.02 and abs(np.mean(result.p_value <= 0.1) - 0.1) < 3 * 0.026


def test_an_empty_cell_is_a_category_where_it_tells_the_class():
    train, batch = (part.replace({"colour": {"blue": None}}) for part in (X, Y))
    batch = pd.concat([batch, pd.DataFrame(None, [100], batch.columns)])
    result = detect(train, y, batch)[0]
    assert accuracy(result, np.append(truth, "no data")) >= 0.97 and result.labels[-1] == "no data"
    assert "An empty cell is a category too" in repr(result)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([f"vial {row}" for row in range(200)], "'extra' of X.*sample names"),
        (["n.d."] * 150 + [*map(str, range(50))], "'extra' of X holds 'n.d.' in row 0"),
        ([f"{row % 9},5" for row in range(200)], "'extra' of X holds '0,5'"),
    ],
)
def test_text_that_is_no_category_is_refused(column, message):
    with pytest.raises(ValueError, match=message):
        Brand().fit(X.assign(extra=column), y)


def test_a_prior_about_columns_takes_booleans_for_numbers():
    model, numbers = Brand(prior=Prior(novel_mean=[0, 0])), X[["mass", "wet"]]
    expected = model.fit(numbers.astype(float), y).covariance_
    np.testing.assert_array_equal(model.fit(numbers, y).covariance_, expected)
    with pytest.raises(ValueError, match="'colour' of X holds text"):
        model.fit(X[["mass", "colour"]], y)


@given(st.lists(st.sampled_from(["a", "b", "c", "d", None]), min_size=4, max_size=30))
def test_a_latent_value_gives_its_category_back(values):
    frame = pd.DataFrame({"c": pd.Categorical([*values, "a"])})
    rows = find_categories(frame).coded(frame, "X")[0].to_numpy()
    latent = find_latent(rows, np.arange(len(rows)) % 2, None, [0])
    z, seen = latent.of(rows, np.arange(len(rows)))[:, 0], ~np.isnan(rows[:, 0])
    assert np.array_equal(np.isfinite(z), seen)
    slots = np.searchsorted(latent.intervals[0].edges, ndtr(z[seen]))
    assert np.array_equal(pd.factorize(slots)[0], pd.factorize(rows[seen, 0])[0])


@settings(max_examples=20)
@given(
    seed=st.integers(0, 1000),
    sizes=st.lists(st.integers(1, 15), min_size=1, max_size=3),
    levels=st.lists(st.sampled_from([1, 2, 5, 400]), min_size=1, max_size=4),
    measurements=st.sampled_from([0, 1, 3, 110]),
    missing=st.sampled_from([0, 0.3]),
    rows=st.integers(1, 12),
    options=st.sampled_from([{}, {"kernel": "gaussian"}, {"learning": "inductive", "eta": 1}]),
)
def test_any_mix_gives_probabilities(seed, sizes, levels, measurements, missing, rows, options):
    rng, labels = np.random.default_rng(seed), np.repeat(range(len(sizes) + 1), [3, *sizes])
    n = len(labels) + rows
    words = pd.DataFrame({f"c{k}": rng.integers(most, size=n) for k, most in enumerate(levels)})
    words = words.mask(rng.random(words.shape) < missing).assign(flag=np.arange(n) % 2)
    both = words.astype("category").join(pd.DataFrame(rng.normal(size=(n, measurements))))
    result, _ = detect(both[: len(labels)], labels, both[len(labels) :], **options)
    assert len(result.labels) == rows and "nan" not in repr(result).lower()
    assert "nan" not in Comparison(scene_of(result), np.arange(rows)).sentence().lower()


def test_a_wide_table_with_categories():
    train, labels, batch, _ = blobs(p=120, novel=0)
    train["site"], batch["site"] = np.resize(["u", "v"], 100), ["u", "v"] * 27 + ["x"] * 6
    assert np.flatnonzero(detect(train, labels, batch)[0].is_novel).tolist() == [*range(54, 60)]


@pytest.mark.parametrize(
    ("columns", "chances", "kind"),
    [
        (150, [1 / 12] * 12, "category"),  # an order learnt from the labels would overfit
        (30, [0.99, 0.01], "category"),  # many columns show one category, by chance
        (150, [0.99, 0.01], "category"),
        (150, [0.99, 0.01], float),
    ],
    ids=["wide", "sparse", "wide and sparse", "wide and sparse numbers"],
)
def test_many_irrelevant_columns_leave_p_values_valid(columns, chances, kind):
    small, alarms = [], []
    for seed in range(8 if STUDIES else 3):
        rng, labels = np.random.default_rng(seed), np.arange(200) % 2
        noise = pd.DataFrame(rng.choice(len(chances), (200, columns), p=chances)).astype(kind)
        signal = pd.DataFrame(rng.normal(size=(200, 3)) + 3 * labels[:, None])
        both = signal.add_prefix("x").join(noise.add_prefix("c"))
        result = detect(both[:100], labels[:100], both[100:])[0]
        small.append(np.mean(result.p_value <= 0.02))
        alarms.append(result.is_novel.mean())
    error = (2 * 0.02 * 0.98 / (100 * len(small))) ** 0.5  # from 100 rows on each side, each time
    assert np.mean(small) < 0.02 + 4 * error and np.mean(alarms) < 0.1


@pytest.mark.filterwarnings("error")
def test_groups_and_references():
    rng = np.random.default_rng(1)

    def twice(rows):
        rows = rows.loc[rows.index.repeat(2)].reset_index(drop=True)
        return rows.assign(
            **{name: rows[name] + rng.normal(0, 0.1, len(rows)) for name in ("mass", "length")}
        )

    model = Brand(random_state=0).fit(twice(X), y.repeat(2), groups=np.arange(400) // 2)
    batch, known = twice(Y.assign(mass=Y.mass + 5)), truth.repeat(2)
    references = np.where((np.arange(200) % 80 < 12) & (known != "new"), known, None)
    result = model.detect(batch, groups=np.arange(200) // 2, references=references, **QUICK)
    assert result.shift["mass"] == pytest.approx(5, abs=0.5)
    assert not result.shift[["colour", "wet", "site"]].any()
    assert accuracy(result, known) >= 0.97 and result.per_sample().disagreeing.sum() <= 2


def test_a_dask_batch_gets_the_answers_of_one_in_memory(model):
    import dask.dataframe as dd

    batch = Y.assign(colour=[*Y.colour[:90], *["black"] * 10])
    whole = model.detect(batch, "variational", progress=False)
    lazy = model.detect(dd.from_pandas(batch, npartitions=10), progress=False)
    assert accuracy(whole, truth) >= 0.97
    np.testing.assert_allclose(lazy.novelty_probability, whole.novelty_probability, atol=1e-6)
    assert "'<b>green', 'black' in 'colour'" in " ".join(repr(lazy).split())


def test_saving_and_resuming(model, result, tmp_path):
    model.save(tmp_path / "model")
    for _ in range(2):
        again = load(tmp_path / "model").detect(Y, checkpoint=tmp_path / "run", **QUICK)
        assert again.to_frame().equals(result.to_frame())
    result.save(tmp_path / "result")
    assert repr(load(tmp_path / "result")) == repr(result)
    with pytest.raises(ValueError, match="differs in: batch"):
        model.detect(Y.assign(site=Y.site.to_numpy()[::-1]), checkpoint=tmp_path / "run", **QUICK)


def test_validation_uses_the_categories():
    rates = Brand(random_state=0).fit(X[::2], y[::2]).validate(progress=False).to_frame()
    assert (rates.recognised > 0.9).all() and (rates.found_as_new > 0.9).all()


def test_the_explorer_and_the_report_say_what_was_never_seen(result, tmp_path):
    comparison = Comparison(scene_of(result), np.arange(80, 100))
    assert "Never seen in training" in comparison.sentence()
    assert "colour is '<b>green' in 100% of these rows" in comparison.sentence()
    first = differences_view(comparison).tables["variables"].iloc[0]
    assert (first.variable, first["values"]) == ("colour", "<b>green: 100%  vs  never seen")
    assert "Never seen" not in Comparison(scene_of(result), np.arange(40)).sentence()
    report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Never seen in training" in page and "<b>green" not in page


def test_rows_that_differ_only_in_a_category_are_not_copies(model):
    red = Y[:40]
    result = model.detect(pd.concat([red, red, red.assign(colour="blue")]), **QUICK)
    assert list(result.nearest_class) == ["a"] * 80 + ["b"] * 40
    assert result.is_novel.mean() < 0.05
