"""Slips that would otherwise give a confident wrong answer."""

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from batches import QUICK, accuracy, blobs, detect

from brand_nb import Brand, BrandWarning, FunctionalBrand, load

X, y, Y, truth = blobs()
BRIEF = {"draws": 20, "burn_in": 20, "chains": 1, "progress": False}
RNG = np.random.default_rng(0)


@pytest.fixture(scope="module")
def model():
    return Brand(random_state=0).fit(X, y)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("sample_id", 2001 + np.arange(100) // 2),
        ("Barcode", RNG.integers(4e8, 5e8, 100)),
        ("Harvest year", RNG.integers(2019, 2022, 100)),
        ("Unnamed: 0", np.arange(100)),
        ("k", RNG.permutation(180)[:100]),
    ],
)
def test_fit_names_a_column_that_is_no_measurement(name, values):
    with pytest.warns(BrandWarning, match=f"Column '{name}' looks like an identifier"):
        Brand().fit(X.assign(**{name: values}), y)


@pytest.mark.filterwarnings("error")
def test_counts_are_measurements():
    counts = {
        "Number": RNG.poisson(4, 100),
        "area": RNG.integers(0, 1e6, 100),
        "ID": X.x0 + X.x1**2,
    }
    assert Brand().fit(X.assign(**counts), y).n_features_in_ == 7


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (RNG.integers(4e8, 5e8, 100), RNG.integers(6e8, 7e8, 80)),
        (2023, 2024),
        (45000.5 + np.arange(100) / 7, 45100.5 + np.arange(80) / 7),
    ],
    ids=["barcode", "year", "clock"],
)
def test_the_headline_names_a_column_that_counts_on(old, new):
    result, warned = detect(X.assign(k=old), y, Y.assign(k=new))
    assert "In column 'k', the batch lies outside" in result._answers.parts()[0]
    assert any("In column 'k'" in text for text in warned)


def named(values, prefix):
    return values.set_axis([f"{prefix}{row}" for row in range(len(values))])


def test_labels_groups_and_references_follow_their_index(model):
    train, batch = named(X, "t"), named(Y, "b")
    labels, groups = (named(pd.Series(v), "t")[::-1] for v in (y, np.arange(100) ** 2 // 500))
    with pytest.warns(BrandWarning, match="matched by the index") as caught:
        fitted = Brand().fit(train, labels.to_frame(), groups=groups)
    assert [str(each.message).split()[0] for each in caught] == ["y", "groups"]
    assert fitted.location_[:, 0] == pytest.approx([0, 6], abs=0.5)
    assert fitted._library.training.groups[:23].tolist() == [0] * 23

    references = named(pd.Series(np.where(np.arange(80) % 10 == 0, truth, None)), "b")
    with pytest.warns(BrandWarning, match="references has the same index"):
        result = model.detect(batch + 3, references=references.replace("new", None)[::-1], **QUICK)
    assert accuracy(result, truth) >= 0.97
    with pytest.warns(BrandWarning, match="y_true has the same index"):
        assert result.confusion(named(pd.Series(truth), "b")[::-1]).loc["a", "a"] >= 29


def test_an_index_that_only_counts_may_have_been_reset():
    shuffled = X.sample(frac=1, random_state=0)
    with pytest.warns(BrandWarning, match="matched by position"):
        fitted = Brand().fit(shuffled, pd.Series(y[shuffled.index]))
    assert fitted.location_[:, 0] == pytest.approx([0, 6], abs=0.5)


def test_spellings_and_placeholders_among_the_labels():
    labels = np.concatenate([["a "] * 4, ["A"] * 4, ["?"] * 4, y[12:]])
    with pytest.warns(BrandWarning, match=r"only in case.*'A', 'a', 'a '.*label '\?' was kept"):
        Brand().fit(X, labels)


@pytest.mark.parametrize(
    "convert",
    [
        pyarrow.Table.from_pandas,
        pyarrow.RecordBatch.from_pandas,
        lambda table: polars.from_pandas(table).lazy(),
        lambda table: table.to_dict("list"),
        lambda table: table.to_dict("records"),
        lambda table: table.to_records(index=False),
    ],
    ids=["arrow", "arrow records", "lazy polars", "columns", "rows", "structured"],
)
def test_other_tables_are_matched_by_name(convert, model):
    assert model.detect(convert(Y.iloc[:, ::-1]), **BRIEF)._answers.batch.equals(Y)


def test_a_path_is_sent_to_read_table(model, tmp_path):
    for path in ("batch.csv", tmp_path):
        with pytest.raises(ValueError, match=r"looks like a path.*read_table"):
            model.detect(path)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (["oleic acid", "pH", "Fe (ppm)", "Co"], ["Oleic.Acid", "PH ", "Fe..ppm.", "Co"]),
        (["400", "402.5", "405", "410"], ["X400", "X402.5", "X405", "X410"]),
        (["400 nm", "402 nm", "405 nm", "410 nm"], [400.0, 402.0, 405.0, 410.0]),
    ],
)
def test_a_column_under_another_spelling(old, new):
    model = Brand().fit(X.set_axis(old, axis=1), y)
    with pytest.warns(BrandWarning, match="stood for the training set's"):
        result = model.detect(Y.set_axis(new, axis=1).iloc[:, ::-1], **BRIEF)
    np.testing.assert_array_equal(result._answers.batch, Y)


def test_a_dask_batch_under_another_spelling_warns_once(model):
    import dask.dataframe as dd

    with pytest.warns(BrandWarning, match="stood for") as caught:
        result = model.detect(dd.from_pandas(Y.rename(columns=str.upper), 4), progress=False)
        assert result.is_novel.sum().compute() == 20
    assert len(caught) == 1


def test_an_ambiguous_spelling_is_refused():
    model = Brand().fit(X.set_axis(["Co", "CO", "a", "b"], axis=1), y)
    with pytest.raises(ValueError, match="lacks the training set's 'Co', 'CO'"):
        model.detect(Y.set_axis(["co", "cO", "a", "b"], axis=1))


GRID = np.arange(1000, 1200, 10)


def spectra(grid, rows=30):
    heights = np.random.default_rng(rows).normal(size=(rows, 2)) + np.arange(rows)[:, None] % 2 * 8
    noise = np.random.default_rng(0).normal(0, 0.01, (rows, len(grid)))
    return pd.DataFrame(heights @ np.sin([grid / 40, grid / 90]) + noise, columns=grid)


@pytest.fixture(scope="module")
def curves():
    return FunctionalBrand(random_state=0).fit(spectra(GRID), np.arange(30) % 2)


@pytest.mark.parametrize("name", ["X{}", "{} nm"])
def test_a_decorated_grid_is_a_grid(name, curves):
    batch = spectra(GRID, 10)
    result = curves.detect(batch.rename(columns=name.format).iloc[:, ::-1], **BRIEF)
    np.testing.assert_array_equal(result._answers.batch, batch)


@pytest.mark.parametrize("grid", [np.arange(950, 1300, 10), np.arange(1403, 900, -7)], ids=len)
def test_a_wider_batch_is_cut(grid, curves):
    with pytest.warns(BrandWarning) as caught:
        result = curves.detect(spectra(grid, 10), **BRIEF)
    said = " ".join(str(each.message) for each in caught)
    assert "cut to the training curves' range, 1000 to 1190" in said
    assert ("interpolated" in said) == (grid[0] == 1403)
    np.testing.assert_allclose(result._answers.batch, spectra(GRID, 10), atol=0.06)
    with pytest.raises(ValueError, match="covers the range 1050 to 1390"):
        curves.detect(spectra(np.arange(1050, 1400, 10)))


@pytest.mark.parametrize("given", ["names", "mangled", "grid"])
def test_a_repeated_point_is_averaged(given, tmp_path):
    grid = np.insert(GRID, 5, 1050)[::-1]
    values = spectra(grid).to_numpy()
    table = {
        "names": pd.DataFrame(values, columns=grid),
        "mangled": pd.DataFrame(
            values, columns=[*map(str, grid[:15]), "1050.1", *map(str, grid[16:])]
        ),
        "grid": values,
    }[given]
    model = FunctionalBrand(grid if given == "grid" else None)
    with pytest.warns(BrandWarning, match="repeats the point 1050"):
        model.fit(table, np.arange(30) % 2).save(tmp_path / "model")
        results = [load(tmp_path / "model").detect(each, **BRIEF) for each in (table, values)]
    assert model.grid_.tolist() == GRID[::-1].tolist()
    for result in results:
        np.testing.assert_allclose(result._answers.batch[1050], values[:, 14:16].mean(axis=1))


def test_spectra_in_columns_get_a_hint(curves):
    table = spectra(GRID, 6).T.rename_axis("Wavenumber").add_prefix("s").reset_index()
    with pytest.warns(BrandWarning, match="'Wavenumber' runs down X"):
        Brand().fit(table, np.arange(20) % 2)
    with pytest.raises(ValueError, match=r"'Wavenumber' runs down Y.*curves=True"):
        curves.detect(table)


def test_only_a_slow_and_watched_fit_shows_a_bar(monkeypatch, capsys):
    def shown(**options):
        Brand().fit(X, y, **options)
        return capsys.readouterr().err

    monkeypatch.setattr("brand_nb.estimator.PATIENCE", 0)
    assert not shown()
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    places = [int(part.split("%")[0]) for part in shown().split("fitting the classes:")[1:]]
    assert places == sorted(places) and places[0] <= 5 and places[-1] >= 50
    assert not shown(progress=False)
    monkeypatch.setattr("brand_nb.estimator.PATIENCE", np.inf)
    assert not shown()
