"""Tables whose rows or columns are not simply samples and measurements."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from test_read_table import BODY, GRID, SPECTRA, VALUES, read, spectra, workbook

from brand_nb import read_table
from brand_nb.io.tables.assembly import Reading
from brand_nb.io.write import write_table

NAMES, MEATS = list("abcde"), ["beef", "beef", "pork", "pork", "pork"]
LONG = pd.DataFrame(
    {
        "sample": np.repeat(NAMES, 10),
        "meat": np.repeat(MEATS, 10),
        "wavenumber": np.tile(GRID, 5),
        "absorbance": SPECTRA.ravel(),
    }
)
BY_AXIS = LONG.sort_values("wavenumber", kind="stable")
LONG_FORMS = {
    "by sample": LONG,
    "by axis": BY_AXIS,
    "axis first": LONG.iloc[:, [2, 3, 0, 1]],
    "no names": LONG.drop(columns="sample"),
    "no names, by axis": BY_AXIS.drop(columns="sample"),
    "numbered": LONG.assign(sample=np.repeat(range(5), 10)),
    "replicates under one name": LONG.assign(sample=LONG.meat),
    "more columns": LONG.assign(fat=np.repeat([1.5, 2, 3, 1, 2], 10), noise=SPECTRA.ravel()[::-1]),
    "row numbers": LONG.reset_index(),
    "numbered within classes": LONG.assign(sample=np.repeat([1, 2, 1, 2, 3], 10)),
    "named once": LONG.iloc[::10, :2].reindex(LONG.index).join(LONG.iloc[:, 2:]),
    "melted": BY_AXIS.rename(columns={"wavenumber": "variable", "absorbance": "value"}),
    "Raman": LONG.rename(columns={"wavenumber": "Raman shift (cm^-1)", "absorbance": "I"}),
}


def assert_spectra(X):
    np.testing.assert_allclose(np.vstack([X.columns, X]), [GRID, *SPECTRA])


@pytest.mark.parametrize("curves", [False, True])
@pytest.mark.parametrize("form", LONG_FORMS)
def test_long_spectra_become_curves(form, curves):
    X, y, warning = read(LONG_FORMS[form].to_csv(index=False), "meat", curves)
    assert_spectra(X)
    assert y.tolist() == MEATS and (curves or "the table is long" in warning)


@given(st.permutations(range(50)))
def test_long_rows_may_come_in_any_order(order):
    X, y, _ = read(LONG.iloc[order].to_csv(index=False), "meat", True)
    assert_spectra(X.loc[NAMES].sort_index(axis=1))
    assert y[NAMES].tolist() == MEATS


@pytest.mark.parametrize("header", ["#X\t\t#Y\t\t#Wave\t\t#Intensity\n", ""])
def test_a_raman_map(header):
    places = LONG.assign(
        sample=np.repeat([0, 5, 0, 5, 0.5], 10), meat=np.repeat([0, 0, 5, 5, 9.5], 10)
    )
    X, *_ = read(header + places[::-1].to_csv(sep="\t", header=False, index=False), curves=True)
    assert_spectra(X.iloc[::-1, ::-1])


def test_stacked_spectra_under_a_header_each():
    blocks = (rows.iloc[:, 2:].to_csv(index=False) for _, rows in LONG.groupby("sample"))
    assert_spectra(read("\n".join(blocks), curves=True)[0])


def test_a_long_table_with_a_lost_point_or_shifted_axes():
    X, *_ = read(LONG.drop(13).drop(columns="sample").to_csv(index=False), "meat", True)
    assert_spectra(X.fillna(SPECTRA[1, 3]))
    assert X.isna().sum().sum() == 1
    shifted = LONG.assign(wavenumber=LONG.wavenumber + np.repeat([0, 0.1, 0.2, 0.3, 0.4], 10))
    X, _, warning = read(
        shifted.assign(absorbance=shifted.wavenumber**2).to_csv(index=False), "meat"
    )
    np.testing.assert_allclose(X, [GRID**2] * 5)
    assert "The axes differ" in warning


def test_a_doubtful_long_table_is_put_to_the_user():
    two = LONG.assign(reflectance=1 - LONG.absorbance).to_csv(index=False)
    with pytest.raises(ValueError, match=r"'absorbance', 'reflectance' may hold.*ignore="):
        read(two, "meat")
    assert_spectra(read(two, "meat", ignore="reflectance")[0])
    assert read(two, "meat", orientation="rows")[0].shape == (50, 3)
    timed = LONG.rename(columns={"wavenumber": "time"}).to_csv(index=False)
    X, _, warning = read(timed, "meat")
    assert X.shape == (50, 2) and "give curves=True" in warning
    assert_spectra(read(timed, "meat", True)[0])


def test_a_long_sample_has_one_class():
    text = LONG.to_csv(index=False)
    assert_spectra(read(text.replace("a,beef,402", "a,Beef,402"), "meat")[0])
    with pytest.raises(ValueError, match=r"both 'beef' \(line 2.*'pork' \(line 3"):
        read(text.replace("a,beef,402", "a,pork,402"), "meat")


def test_analytes_in_a_long_table_become_columns():
    text = "sample,kind,analyte,result,unit\n1,a,Pb,<0.2,ppb\n1,a,Cu,3.5,ppm\n"
    text += "2,b,Cu,4,ppm\n2,b,Pb,0.7,ppb\n"
    X, y, _ = read(text, "kind")
    assert X.to_dict("index") == {1: {"Pb": 0.1, "Cu": 3.5}, 2: {"Pb": 0.7, "Cu": 4}}
    batch = "sample,analyte,result\n7,CU,1.5\n7,Pb,2\n8,CU,2.5\n8,Pb,3\n"
    assert read(batch, "kind", training=Reading(X, y))[0].to_dict("list") == {
        "Pb": [2, 3],
        "Cu": [1.5, 2.5],
    }


def test_a_factor_is_no_axis():
    table = OILS.assign(compound=list("xyz") * 4).rename(columns={"a": "concentration"})
    assert read(table.to_csv(index=False), "origin")[0].shape == (12, 3)


@pytest.mark.parametrize("is_sorted", [False, True])
@pytest.mark.parametrize("digits", [0, 2])
def test_a_wavelength_that_is_a_measurement_stays_one(is_sorted, digits):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "peak wavelength": rng.normal(520, 9, 90).round(digits),
            "height": rng.random(90),
            "dye": np.repeat(list("abc"), 30),
        }
    )
    table = table.sort_values(["dye", "peak wavelength"]) if is_sorted else table
    X, _, warning = read(table.to_csv(index=False), "dye")
    np.testing.assert_array_equal(X, table.iloc[:, :2])
    assert not warning


def paired(shift=0.0, values=SPECTRA):
    return pd.DataFrame(np.vstack([[GRID + i * shift, row] for i, row in enumerate(values)]))


PAIRED = {
    "rows": paired().to_csv(header=False, index=False),
    "named rows": paired()
    .set_axis([word for name in NAMES for word in ("nm", name)])
    .to_csv(header=False),
    "columns": paired().T.to_csv(header=False, index=False),
    "numbered columns": paired().T.to_csv(
        header=[f"{axis}{i}" for i in range(5) for axis in "xy"], index=False
    ),
    "names above the axes": ",,".join(NAMES)
    + ",\n"
    + paired().T.to_csv(header=["Wavelength (nm)", "Abs"] * 5, index=False),
}


@pytest.mark.parametrize("form", PAIRED)
def test_an_axis_before_each_spectrum_is_no_curve(form):
    X, *_ = read(PAIRED[form], curves=True)
    assert_spectra(X)
    assert "name" not in form or list(X.index) == NAMES


@pytest.mark.parametrize("count", [2, 6, 12])
@pytest.mark.parametrize("axis_name", ["Wavelength", None])
def test_any_number_of_spectra_each_under_its_axis(count, axis_name):
    values, names = np.resize(SPECTRA, (count, 10)), [f"s{i}" for i in range(count)]
    table = paired(values=values).set_axis([w for n in names for w in (axis_name or n, n)])
    X, *_ = read(table.to_csv(header=False), curves=True)
    np.testing.assert_allclose(np.vstack([X.columns, X]), [GRID, *values])
    assert list(X.index) == names


@pytest.mark.parametrize("turned", [False, True])
def test_axes_that_differ_a_little_are_brought_to_one(turned):
    table = paired(0.1, [np.sin((GRID + i / 10) / 6) for i in range(5)])
    X, _, warning = read(
        (table.T if turned else table).to_csv(header=False, index=False), curves=True
    )
    np.testing.assert_allclose(X, [np.sin(GRID / 6)] * 5, atol=1e-3)
    assert "The axes differ" in warning


@pytest.mark.parametrize("turned", [False, True])
def test_a_repeated_grid_point_gets_the_mean(turned):
    table = pd.DataFrame(
        np.insert(SPECTRA, 4, SPECTRA[:, 3] + 0.1, axis=1), columns=np.insert(GRID, 4, GRID[3])
    )
    table.iloc[:, 3] -= 0.1
    X, _, warning = read(
        table.T.to_csv(header=False) if turned else table.to_csv(index=False), curves=True
    )
    assert_spectra(X)
    assert "repeats, at 406.0" in warning


def test_two_curves_in_a_row_are_not_averaged():
    with pytest.raises(ValueError, match="several curves"):
        read(pd.concat([spectra(id=NAMES), spectra()], axis=1).to_csv(index=False), curves=True)


def test_spectra_in_columns_read_as_a_table_get_a_hint():
    assert (
        "give curves=True" in read(spectra().T.add_prefix("s").to_csv(index_label="Wavenumber"))[2]
    )


OILS = pd.DataFrame(np.random.default_rng(1).normal(20, 2, (12, 3)).round(2), columns=list("abc"))
OILS = OILS.assign(origin=np.repeat(["Italy", "Spain"], 6)).rename(index="S{}".format)
NUMBERS = OILS.iloc[:, :3]


def lines(**rows):
    return (
        pd.DataFrame(rows, index=list("abc")).T.round(2).to_csv(header=False).replace("\n", ",\n")
    )


SUMMARIES = {
    "statistics": OILS.to_csv()
    + lines(Mean=NUMBERS.mean(), SD=NUMBERS.std(), **{"%RSD": 9.5, "n": 12}),
    "describe": pd.concat([OILS, NUMBERS.describe()]).to_csv(),
    "limits": OILS.to_csv() + lines(**{"Upper limit": 30, "Lower limit": 10, "LOQ (mg/kg)": 0.1}),
    "words for numbers": OILS.to_csv() + "Mean ± SD,20 ± 2,20 ± 2,20 ± 1,\n",
    "a block apart": OILS.to_csv() + "\n" + lines(**{"EU max": 30, "Trade standard": 25}),
    "bounds": OILS.to_csv() + lines(Min=5, Max=50),
    "a target apart": OILS.to_csv() + "\n" + lines(Target=21) + "Source: our lab\n",
    "short lines": OILS.to_csv() + lines(Mean=NUMBERS.mean()).replace(",\n", "\n"),
    "another language": OILS.to_csv() + lines(Среднее=NUMBERS.mean(), Разброс=NUMBERS.std()),
    "no name": OILS.to_csv() + lines(**{"": NUMBERS.mean()}),
    "limits on top": OILS.to_csv().replace("S0", lines(LOD=0.05) + "S0"),
    "by class": OILS.to_csv()
    + OILS.groupby("origin")
    .mean()
    .rename(index="Mean {}".format)
    .to_csv(header=False)
    .replace("\n", ",\n"),
    "after each class": pd.concat(
        pd.concat([rows, rows[:1].assign(**rows.iloc[:, :3].mean()).set_axis(["Average"])])
        for _, rows in OILS.groupby("origin")
    ).to_csv(),
    "in the class column": pd.concat([OILS, OILS[:1].assign(a=1, origin="Detection limit")]).to_csv(
        index=False
    ),
}


@pytest.mark.parametrize("form", SUMMARIES)
def test_summaries_and_limits_are_no_samples(form):
    X, y, warning = read(SUMMARIES[form], "origin")
    np.testing.assert_array_equal(X, NUMBERS)
    assert y.tolist() == OILS.origin.tolist() and "as a summary, limit or footnote" in warning


@pytest.mark.parametrize("name", ["Max", "SD", "Std 1", "Total knee", "Max Meier", "N"])
@pytest.mark.parametrize("row", ["S0", "S5", "S11"])
def test_a_sample_with_the_name_of_a_statistic_stays(name, row):
    table = OILS.copy()
    table.loc[row, ["a", "b", "c"]] = 19.0, 29.0, 11.0
    assert len(read(table.rename(index={row: name}).to_csv(), "origin")[0]) == 12


@pytest.mark.parametrize("name", ["WHO limit", "Action level", "Guideline value", "RL", "ULOQ"])
def test_a_limit_below_serial_names_needs_no_class_to_show(name):
    X, _, warning = read(NUMBERS.to_csv() + f"{name},50,40,60\n")
    np.testing.assert_array_equal(X, NUMBERS)
    assert repr(name) in warning


def test_two_samples_with_such_names_stay_if_they_have_a_class():
    X, *_ = read(OILS.rename(index={"S10": "Min", "S11": "Max"}).to_csv(), "origin")
    np.testing.assert_array_equal(X, NUMBERS)


def test_a_row_of_small_counts_is_no_total():
    values = [[1, 0, 0, 0, 1], [0, 1, 0, 0, 0], [0, 0, 1, 1, 0], [1, 1, 1, 1, 1], [0, 1, 0, 0, 1]]
    X, *_ = read(pd.DataFrame(values, columns=NAMES).to_csv(index=False))
    np.testing.assert_array_equal(X, values)


def test_a_class_with_the_name_of_a_statistic_stays():
    table = OILS.assign(dose=["low"] * 9 + ["Maximum", "N", "SE"])
    assert len(read(table.to_csv(), "origin")[0]) == 12
    _, y, _ = read(OILS.replace({"Italy": "Minimum", "Spain": "Maximum"}).to_csv(), "origin")
    assert y.value_counts().to_dict() == {"Minimum": 6, "Maximum": 6}


@given(
    st.integers(0, 2**32 - 1), st.integers(0, 2), st.sampled_from([0.3, 3, 30]), st.integers(2, 15)
)
def test_no_sample_passes_for_a_mean(seed, digits, spread, width):
    values = np.random.default_rng(seed).normal(50, spread, (15, width)).round(digits)
    assert len(read(pd.DataFrame(values).add_prefix("x").to_csv(index=False))[0]) == 15


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("sample,size,,variety\n,length,mass,\n", ["length", "mass"]),
        ("sample,size,size,variety\nsample,length,mass,variety\n,mm,mg,\n", ["length", "mass"]),
        ("sample,wet,dry,variety\n,mass,mass,\n", ["wet", "dry"]),
        ("sample,Fe,Fe,variety\n,%,ppm,\n", ["Fe %", "Fe ppm"]),
        ("sample,length,mass,variety\nno,Brix,score,name\n,-,-,\n", ["length", "mass"]),
        (",size,size,variety\n,length,mass,\nsample,,,\n", ["length", "mass"]),
        ("sample,Fe,Cu,variety\n,238.2,324.75,\n,mg/l,mg/l,\n", ["Fe", "Cu"]),
    ],
)
@pytest.mark.parametrize("label", ["variety", -1])
def test_headers_of_several_rows(header, names, label):
    X, y, _ = read(header + BODY, label)
    np.testing.assert_array_equal(X, VALUES)
    assert list(X) == names and y.name == "variety" and X.index.name == "sample"


def test_rows_and_columns_of_several_levels_from_pandas():
    table = OILS.rename_axis("oil").set_index("origin", append=True)
    table.columns = pd.MultiIndex.from_arrays([["fat", "fat", "ash"], ["oleic", "wax", "Fe"]])
    X, y, _ = read(table.to_csv(), "origin")
    np.testing.assert_array_equal(X, NUMBERS)
    assert list(X) == ["oleic", "wax", "Fe"] and y.to_dict() == OILS.origin.to_dict()


@pytest.mark.parametrize("merges", [[], ["A1:A2", "B1:C1", "D1:E1"]])
def test_merged_groups_of_columns(merges):
    top = [["kind", "Fe", None, "Cu", None], [None, "mean", "sd", "mean", "sd"]]
    X, *_ = read(workbook(a=[*top, ["a", 1.5, 0.1, 2.5, 0.2], *merges]), "kind")
    assert X.to_dict("records") == [{"Fe mean": 1.5, "Fe sd": 0.1, "Cu mean": 2.5, "Cu sd": 0.2}]


@pytest.mark.parametrize("merges", [[], ["A1:A2", "B1:B2", "C1:L1"]])
def test_a_grid_under_a_merged_title(merges):
    top = [["Sample", "Meat", "Absorbance"], [None, None, *GRID]]
    X, y, _ = read(
        workbook(a=[*top, *spectra(id=NAMES, meat=MEATS).to_numpy().tolist(), *merges]),
        "meat",
        True,
    )
    assert_spectra(X)
    assert y.to_dict() == dict(zip(NAMES, MEATS, strict=True))


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("<0,05", 0.025),
        ("< 1", 0.5),
        ("≤2e-3", 0.001),
        ("<LOQ (0,1)", 0.05),
        (">100", 100),
        ("<-3", -3),
        ("＜0,5", 0.25),
        ("<0,5*", 0.25),
    ]
    + [(word, 0) for word in ("<L.O.D.", "<PQL", "<LLOD", "<LOD*")]
    + [(word, 0) for word in ("<LOD", "< loq", "n.d.", "ND", "BDL", "not detected", "b.d.l.")],
)
def test_a_non_detect_is_a_low_value(cell, value):
    X, _, warning = read(f"Pb;Nd\n{cell};{cell}\n0,4;{cell}\n{cell};{cell}\n")
    bands = {} if ">" in cell else {"Nd": [value] * 3}  # ">100" alone may be a band
    assert X.to_dict("list") == {"Pb": [value, 0.4, value]} | bands
    assert f"{cell!r} (line 2, column 'Pb')" in warning


def test_zero_is_not_low_on_a_scale_of_logarithms():
    with pytest.raises(ValueError, match=r"'<LOD' \(line 4, column 'a'\) needs its limit"):
        read("a,b\n-1.5,2\n-2.5,3\n<LOD,1\n")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('"x","kind"\n1.5,"NA"\nNA,"Europe"\n2.5,NA\n', ["NA", "Europe", None]),
        ('x,kind\n"NA","NA"\n1.5,Europe\n', ["NA", "Europe"]),
        ("x,kind\n1.5,NA\n2.5,EU\n0.5,\n", ["NA", "EU", None]),
        ('"x","kind"\n"1.5","NA"\n"2.5","Europe"\n', [None, "Europe"]),
        ("x,kind\n1.5,NA\n2.5,Europe\n", [None, "Europe"]),
        (pd.DataFrame({"x": 1.5, "kind": ["NA", None, "Asia"]}).to_parquet(), ["NA", None, "Asia"]),
    ],
    ids=range(6),
)
def test_north_america(content, expected):
    X, y, _ = read(content, "kind")
    assert [None if pd.isna(value) else value for value in y] == expected
    if "NA" in expected:
        assert read("x,kind\n1.5,NA\n", "kind", training=Reading(X, y))[1].tolist() == ["NA"]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Barcode", np.random.default_rng(0).integers(10**8, 10**9, 12)),
        ("Lab No.", 7 * np.arange(12) + 500),
        ("Harvest year", [2019, 2020, 2021] * 4),
        ("lot", [4, 4, 9] * 4),
        ("Muster", np.random.default_rng(0).permutation(12) + 2001),
    ],
)
def test_identifiers_and_years_are_named_and_left_out(name, values):
    X, _, warning = read(OILS.assign(**{name: values}).to_csv(index=False), "origin")
    assert list(X) == list("abc") and repr(name) in warning


def test_counts_and_ages_stay():
    table = OILS.assign(
        area=np.random.default_rng(0).integers(10**8, 10**9, 12), years=[31, 45, 27] * 4
    )
    assert list(read(table.to_csv(), "origin")[0]) == [*"abc", "area", "years"]


@pytest.mark.parametrize("name", ["dose", "Temp (K)", "spike_mg", "Fe [µg/l]"])
def test_a_quantity_may_rise_in_steps_of_one(name):
    X, *_ = read(OILS.assign(**{name: range(1, 13)}).to_csv(index=False), "origin")
    assert X[name].tolist() == list(range(1, 13))


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (["hid", "hId"] * 6, None),
        (["AA", "Aa", "aa"] * 4, None),
        (["hid"] * 10 + ["hId"] * 2, ["hid"] * 12),
        (["Italy", "ITALY", "italy"] * 4, ["Italy"] * 12),
    ],
)
def test_case_tells_well_filled_codes_apart(written, meant):
    X, y, warning = read(OILS.assign(origin=written).to_csv(), "origin")
    assert y.tolist() == (meant or written)
    assert ("Merged" if meant else "kept as different classes") in warning
    batch = OILS.assign(origin=written)[-2:].to_csv()
    assert read(batch, "origin", training=Reading(X, y))[1].tolist() == y[-2:].tolist()


MIXED = OILS.assign(
    colour=["red", "Red ", "green", ""] * 3,
    filtered=[True, False] * 6,
    site=[1, 2, 2] * 4,
    day=["2024-01-31", "2024-02-01"] * 6,
)


@pytest.mark.parametrize("write", [MIXED.to_csv, MIXED.to_parquet])
def test_categories_are_kept_on_request(write):
    assert list(read(write(), "origin")[0]) == [*"abc", "site"]
    X, y, _ = read(write(), "origin", categorical=True)
    assert X.dtypes.astype(str).to_dict() == dict.fromkeys("abc", "float64") | {
        "colour": "category",
        "filtered": "category",
        "site": "float64",
    }
    assert X.colour.value_counts().to_dict() == {"red": 6, "green": 3} and X.index[0] == "S0"
    assert X.filtered.tolist() == [True, False] * 6
    X, *_ = read(write(), "origin", categorical=["site", "Colour"])
    assert list(X.select_dtypes("category")) == ["colour", "site"] and "filtered" not in X
    batch, *_ = read(
        "site,colour,a,b,c\n3,RED,1,2,3.5\n2,blue,1,2,3\n", "origin", training=Reading(X, y)
    )
    assert batch.colour.tolist() == ["red", "blue"] and batch.site.dtype == "category"


def test_a_table_may_be_all_categories():
    X, y, _ = read(
        "cap,smell,kind\nflat,none,a\nbell,foul,b\nflat,foul,a\n", "kind", categorical=True
    )
    assert y.tolist() == ["a", "b", "a"]
    assert X.to_dict("list") == {"cap": ["flat", "bell", "flat"], "smell": ["none", "foul", "foul"]}


@pytest.mark.parametrize("suffix", [".csv", ".tsv"])
def test_text_that_is_kept_from_running_comes_back_exactly(suffix, tmp_path):
    names = [
        "-ve",
        "+ve",
        "'-ve",
        "''=1",
        "=1+1",
        "@home",
        "a;=1",
        "a;'=1",
        "it's",
        "'tis",
        "-",
        "+",
    ]
    table = NUMBERS.set_axis(["-log p", "+1 h", "'=c"], axis=1).assign(kind=names).set_axis(names)
    write_table(table, tmp_path / f"out{suffix}")
    X, y = read_table(tmp_path / f"out{suffix}", "kind")
    assert y.tolist() == X.index.tolist() == names and list(X) == list(table)[:3]


@pytest.mark.filterwarnings("ignore::brand_nb.BrandWarning")
def test_a_folder_is_spectra_and_two_columns_with_a_label_are_a_table(tmp_path):
    for name, meat, values in zip(NAMES, MEATS, SPECTRA, strict=True):
        (tmp_path / meat).mkdir(exist_ok=True)
        np.savetxt(tmp_path / meat / f"{name}.txt", np.column_stack([GRID, values]))
    X, y = read_table(tmp_path)
    assert_spectra(X)
    assert y.to_dict() == dict(zip(NAMES, MEATS, strict=True))
    assert_spectra(read_table(sorted(tmp_path.glob("*/*.txt")), "folder")[0])
    np.savetxt(
        path := tmp_path / "one.txt", np.column_stack([np.arange(30) + 0.5, np.arange(30) % 13])
    )
    assert read_table(path)[0].shape == (1, 30) and read_table(path, -1)[0].shape == (30, 1)


def test_a_batch_from_r_matches_its_training_file():
    training = Reading(*read("oleic acid (%),ash,kind\n1.5,2.5,a\n", "kind")[:2])
    X, *_ = read("ASH,oleic.acid....\n3.5,4.5\n", "kind", training=training)
    assert X.to_dict("records") == [{"oleic acid (%)": 4.5, "ash": 3.5}]
