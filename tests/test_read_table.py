import io
import os
import random
import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from brand_nb import BrandWarning, read_table
from brand_nb.io.read import column_names, read_bytes, read_path
from brand_nb.io.tables.assembly import Reading

NAN = np.nan
HEADER = "sample,length,mass,variety\n"
BODY = "A1,15.26,1234.5,Kama\nA2,-0.29,987.25,Kama\nA3,13.84,,Rosé\nA4,16.1,2210.75,Rosé\n"
TABLE = HEADER + BODY
VALUES = [[15.26, 1234.5], [-0.29, 987.25], [13.84, NAN], [16.1, 2210.75]]
EUROPEAN = TABLE.replace(",", ";").replace(".", ",")
SPECTRA = np.random.default_rng(0).uniform(size=(5, 10)).round(4)
GRID = np.arange(400.0, 420, 2)


def read(content, *args, **options):
    """X, y and the text of the one warning allowed."""
    data = content.encode() if isinstance(content, str) else content
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        X, y, *_ = read_bytes(data, "data.csv", *args, **options)
    assert [warning.category for warning in caught] in ([], [BrandWarning])
    assert set(X.dtypes) == {np.dtype(float)} or {"categorical", "training"} & {*options}
    return X, y, "".join(str(warning.message) for warning in caught)


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.merge_cells(row) if isinstance(row, str) else page.append(row)
    book.save(file)
    return file.getvalue()


def frame():
    return pd.read_csv(io.StringIO(TABLE))


SAME_TABLE = {
    "plain": TABLE,
    **{name: TABLE.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "decomposed accent": TABLE.replace("é", "e\u0301", 1),
    "old Mac": TABLE.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands spaces": EUROPEAN.replace("1234", "1\u202f234"),
    "thousands commas": TABLE.replace("1234.5", '"1,234.5"'),
    "quoted decimal commas": pd.read_csv(io.StringIO(TABLE)).to_csv(decimal=",", index=False),
    "tabs": EUROPEAN.replace(";", "\t"),
    "bars": TABLE.replace(",", " | "),
    "spaces": EUROPEAN.replace(";;", ";NA;").replace(";", "   "),
    "tabs and spaces": TABLE.replace(",,", ",NA,").replace(",K", "\tK").replace(",", " "),
    "sep line": "sep=;\n" + EUROPEAN,
    "title": "Harvest, final\n\n" + TABLE,
    "padded title": "Harvest,,,\nSamples,4,,\n,,,\n" + TABLE,
    "comments": "# by the balance\n# 4 rows\n# " + TABLE.replace("A3", "# day 2\nA3"),
    "units": HEADER + ",mm,[mg],\n" + BODY,
    "settings": "Exported,today,by,me\n\n" + TABLE,
    "doubled tabs": TABLE.replace(",,", ",NA,")
    .replace(",", "\t")
    .replace("\tK", "\t\tK")
    .replace("\tR", "\t\tR"),
    "dashes for units": HEADER + ",-,-,\n" + BODY,
    "groups": ",size,size,\n" + TABLE,
    "empty rows": TABLE.replace("\n", "\n,,,\n \n"),
    "trailing separators": TABLE.replace("\n", ",,\n"),
    "trailing separators in the body": HEADER + BODY.replace("\n", ",\n"),
    "repeated header": TABLE.replace("A3", HEADER + "A3"),
    "quotes": frame().to_csv(index=False, quoting=1),
    "typography": TABLE.replace("-", "−").replace("15", "１５").replace("987.25", "9.8725E+02"),
    "R row names": TABLE.removeprefix("sample,"),
    "pandas index": frame().set_index("sample").rename_axis(None).to_csv(),
    "label spelling": TABLE.replace("variety", " Vari ety "),
    **{word: TABLE.replace(",,", f",{word},") for word in ("NA", "n/a", "NaN", "#N/A", "?", "-")},
    "parquet": frame().to_parquet(),
    "parquet index": frame().set_index("sample").astype({"variety": "category"}).to_parquet(),
    "xlsx": workbook(data=[["Title"], "A1:D1", [], list(frame()), *frame().to_numpy().tolist()]),
    "xlsx text": workbook(data=[[None, *line.split(";")] for line in EUROPEAN.splitlines()]),
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_the_same_table_in_any_form(form):
    X, y, warning = read(SAME_TABLE[form], "variety")
    np.testing.assert_array_equal(X, VALUES)
    assert list(X) == ["length", "mass"]
    assert y.to_dict() == {"A1": "Kama", "A2": "Kama", "A3": "Rosé", "A4": "Rosé"}
    assert X.index.equals(y.index) and not warning


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TABLE.encode("cp1252"), "Windows-1252, with 'é' in line 4"),
        (HEADER + ",Brix,score,\n" + BODY, "line 2 ('Brix', 'score') as units"),
        (TABLE + "Max,16.1,2210.75,\n", "line 6 ('Max')"),
        (TABLE + "Mean,11.2,1477.5,\n", "line 6 ('Mean')"),
        (TABLE + "Yhteensä,44.91,4432.5,\n", "line 6 ('Yhteensä')"),
        (TABLE + "\nWeighed dry,,,\nSource: our lab\n", "line 7 ('Weighed dry')"),
        (frame().assign(day="13.01.2024").to_csv(index=False), "'day' (text such as '13.01.2024')"),
        (frame().assign(date=45304).to_csv(index=False), "'date' (dates)"),
        (frame().assign(run=range(1, 5)).to_csv(index=False), "'run' (row numbers)"),
        (frame().assign(PlotID=[7, 7, 9, 9]).to_csv(index=False), "'PlotID'"),
        (frame().assign(ash=NAN).to_csv(index=False), "'ash' (no values)"),
        (workbook(a=[list(frame()), *frame().to_numpy().tolist()], b=[[1]]), "sheet="),
    ],
    ids=lambda value: value if len(value) < 45 else "",
)
def test_what_is_left_out_or_guessed_is_told(content, message):
    X, _, warning = read(content, "variety")
    np.testing.assert_array_equal(X, VALUES)
    assert message in warning
    assert any(message in note for note in X.attrs["notes"])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (TABLE.replace("13.84", "13.8o"), {}, r"'13.8o' \(line 4, column 'length'\)"),
        (TABLE.replace("15.26", "ca. 15"), {}, r"'ca. 15' \(line 2, column 'length'\)"),
        (TABLE.replace("16.1", "#DIV/0!"), {}, r"'#DIV/0!' \(line 5"),
        (TABLE.replace("16.1", "inf"), {}, r"'inf' \(line 5"),
        (TABLE.replace("16.1", "1e999"), {}, "too large"),
        ("a,b\n~0.1,2\n~0.2,5\n0.3,4\n", {}, r"'~0.1' \(line 2"),
        ("a,b\nfoo,2\n3.5,4\nbar,4\n", {"header_line": 1}, r"'foo' \(line 2"),
        ("a,b,k\nlost,<1,x\n3.5,4,y\n", {"label": "k"}, r"'lost' \(line 2"),
        ("a,b,k\n1,5,2,x\n3,5,4,y\n7,5,4,y\n", {}, "3 names for 4 columns"),
        ("k,2020,2021\na,4,3\na,4,3\nb,1,2\nb,5,1\n", {}, "header_line=1"),
        ("k,20,10\n1,14,13\n2,11,22\n", {"label": 0}, "header_line=1"),
        (
            "id/nm,400,410,420\n11,.1,.2,.1\n12,.1,.3,.2\n15,.1,.3,.2",
            {"curves": True},
            "orientation=",
        ),
        ("nm,a,nm,b\n400,.2,501,.1\n410,.3,511,.2\n420,.1,521,.5", {"curves": True}, "too little"),
        (BODY, {"label": "Kama"}, "no header"),
        ("1.5,oops\n2.5,3.5\n4.5,1.5\n", {}, "Line 1.*header_line="),
        ("1.5,oops,2\n2.5,3.5,1\n4.5,1.5,7\n", {}, r"'oops' \(line 1, column at position 1"),
        (TABLE.replace("13.84", "13,84"), {}, "Line 4 has 5 fields"),
        (TABLE.replace("13.84,", "13.84"), {}, "Line 4 has 3 fields"),
        (TABLE[:-10], {}, "Line 5 has 3 fields"),
        (TABLE.replace("Kama\nA3", '"Kama\nA3'), {}, "Line 3 opens a quote"),
        (EUROPEAN.replace("16,1", "16.1"), {}, "decimal comma.*'16.1'"),
        (EUROPEAN, {"decimal": "."}, "'15,26'.*decimal='.'"),
        ("a;b\n1.234;2.345\n3.456;1,5\n", {}, "decimal="),
        ("a,b\n5%,1.5\n7,2.5\n", {}, "'7'.*%"),
        (TABLE, {"label": "kind"}, "label='kind'.*'variety'"),
        (TABLE, {"label": 4}, "beyond the 4 columns"),
        (BODY, {"label": "variety"}, "no header.*position"),
        ("x,k,k\n1.5,a,b\n", {"label": "k"}, "positions 1, 2"),
        (TABLE, {"header_line": 9}, "header_line=9"),
        (TABLE, {"orientation": "up"}, "orientation must be"),
        (TABLE, {"encoding": "klingon"}, "klingon"),
        ("", {}, "data.csv: The file is empty"),
        (HEADER, {}, "no data"),
        (b"\xd0\xcf\x11\xe0rest", {}, "damaged or has a password"),
        (b"\x7fELF\x02\x01\x01", {}, "not a text"),
        (SAME_TABLE["xlsx"][:900], {}, "damaged"),
        (SAME_TABLE["parquet"][:900], {}, "damaged"),
        (SAME_TABLE["xlsx"], {"sheet": "other"}, "no sheet 'other'.*'data'"),
        (workbook(a=[["x", "y"], [1.5, "=A2*2"]]), {}, "formula in cell B2"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 45 else "",
)
def test_errors_name_the_place(content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("content", "curves", "argument", "value", "expected"),
    [
        ("a;b\n1,250;3\n", False, "decimal", ",", [[1.25, 3]]),
        ("a;b\n1.250;3\n", False, "decimal", ",", [[1250, 3]]),
        ('a,b\n"1,250",3\n', False, "decimal", ".", [[1250, 3]]),
        ("a\tb\n1.250\t3\n987\t5\n", False, "decimal", ",", [[1250, 3], [987, 5]]),
        ("вид,b\n1.5,3\n".encode("cp1251"), False, "encoding", "cp1251", [[1.5, 3]]),
        ("wet,7\n1.5,3\n", False, "header_line", 1, [[1.5, 3]]),
        (".1,.2,.4\n.1,.3,.4\n", True, "header_line", 0, [[0.1, 0.2, 0.4], [0.1, 0.3, 0.4]]),
        ("k,a,b\n1,.5,.1\n2,.3,.4\n3,.2,.6\n", True, "orientation", "columns", None),
        ("a,b\n1.5,3\n2.5,oops\n", False, "ignore", "B", [[1.5], [2.5]]),
    ],
)
def test_the_argument_that_an_error_names_settles_it(content, curves, argument, value, expected):
    with pytest.raises(ValueError, match=f"{argument}="):
        read(content, curves=curves)
    X, *_ = read(content, curves=curves, **{argument: value})
    np.testing.assert_array_equal(X, expected or [[0.5, 0.3, 0.2], [0.1, 0.4, 0.6]])


@pytest.mark.parametrize(
    ("content", "columns", "expected"),
    [
        ("1.5,2.5,3.5\n4.5,1.5,2\n", [0, 1, 2], [[1.5, 2.5, 3.5], [4.5, 1.5, 2]]),
        ("NA,,3.5\n4.5,1.5,2\n", [0, 1, 2], [[NAN, NAN, 3.5], [4.5, 1.5, 2]]),
        ("a,b\nNA,NA\n4.5,2\n", ["a", "b"], [[NAN, NAN], [4.5, 2]]),
        ("a\tb\tc\n1.5\t\t3\n2\t4\t5\n", ["a", "b", "c"], [[1.5, NAN, 3], [2, 4, 5]]),
        ("0,1,2\n4.5,1.5,2.5\n", ["0", "1", "2"], [[4.5, 1.5, 2.5]]),
        ("id,2020,2021\n17,4,1\n", ["2020", "2021"], [[4, 1]]),
        ("Na,K,NO,ID\n7,3,8,0.5\n2,4,6,0.7\n1,1,9,0.2\n", ["Na", "K", "NO", "ID"], None),
        ("mass\n1,5\n2,25\n", ["mass"], [[1.5], [2.25]]),
        ("name,a\nAnn,1.5\nBo,2.5\nMax,0.5\n", ["a"], [[1.5], [2.5], [0.5]]),
        ("name,a\n101,1.5\n102,2.5\n102b,0.5\n", ["a"], [[1.5], [2.5], [0.5]]),
        ("sample,a\n1,1.5\n1,2.5\n2,0.5\n", ["a"], [[1.5], [2.5], [0.5]]),
        ("n,a\n" + "".join(f"{n},1.5\n" for n in range(1, 11) if n != 4), ["a"], [[1.5]] * 9),
        ("case,1.5,2\ncontrol,4.9,3\n", [0, 1], [[1.5, 2], [4.9, 3]]),
        ("a,a\n1.5,3\n", ["a", "a [1]"], [[1.5, 3]]),
        ("a,b\n12.5%,3\n", ["a", "b"], [[0.125, 3]]),
        ("#,a\n#1,1.5\n#2,2.5\n", ["a"], [[1.5], [2.5]]),
        (",a\n17,1.5\n3,2.5\n", ["a"], [[1.5], [2.5]]),
        ("1 0.5\n2 0.1\n3 0.7\n4 0.2\n", [0], [[0.5], [0.1], [0.7], [0.2]]),
    ],
)
def test_headers_and_samples_are_told_apart(content, columns, expected):
    X, y, _ = read(content)
    assert list(X) == columns and y is None
    np.testing.assert_array_equal(X, expected or pd.read_csv(io.StringIO(content)))


@pytest.mark.parametrize(
    ("cells", "expected", "message"),
    [
        (["Red", " red ", "Red", "white"], ["Red", "Red", "Red", "white"], "'red' into 'Red'"),
        (["red", "red.", "red"], ["red", "red.", "red"], "different classes"),
        (["1", "2.0", "", "NA"], [1, 2, None, None], ""),
        (["a", "", "n/a", "none"], ["a", None, None, "none"], ""),
        (["+", "-", "+"], ["+", "-", "+"], ""),
        (["007", "7", "7"], ["007", "7", "7"], ""),
        (["1.1", "1.10", "1.1"], ["1.1", "1.10", "1.1"], ""),
    ],
)
def test_labels(cells, expected, message):
    _, y, warning = read("x,kind\n" + "".join(f"0.5,{cell}\n" for cell in cells), "kind")
    found = [None if pd.isna(value) else value for value in y.tolist()]
    assert [(value, type(value)) for value in found] == [(v, type(v)) for v in expected]
    assert message in warning and bool(message) == bool(warning)


def test_a_merged_cell_labels_all_its_rows():
    _, y, _ = read(workbook(a=[["kind", "x"], ["a", 1.5], [None, 2.5], ["b", 0.5], "A2:A3"]), 0)
    assert y.tolist() == ["a", "a", "b"]


def test_a_code_for_missing_is_kept_and_pointed_out():
    X, _, warning = read("a,b\n1.5,3\n-999,5\n")
    assert X.loc[1, "a"] == -999 and "'-999' (line 3, column 'a')" in warning


def spectra(names=GRID, **columns):
    return pd.concat([pd.DataFrame(columns), pd.DataFrame(SPECTRA, columns=names)], axis=1)


SAME_SPECTRA = {
    "bare": spectra().to_csv(index=False),
    "row numbers": spectra().to_csv(),
    "names with units": spectra([f"{point:g} nm" for point in GRID]).to_csv(index=False),
    "R names": spectra([f"X{point:g}" for point in GRID]).to_csv(sep=";", decimal=","),
    "other columns": spectra(id=range(101, 106), fat=0.5).to_csv(index=False),
    "NumPy": "# " + spectra().to_csv(index=False, sep=" "),
    "columns": spectra().T.add_prefix("leaf ").to_csv(),
    "numbered columns": spectra().T.to_csv(index_label="Wavelength (nm)"),
    "columns under a title": "Scan 12\n\n" + spectra().T.add_prefix("s").to_csv(sep="\t"),
    "columns under settings": "Mode,a,b,c,d,e\n\n" + spectra().T.add_prefix("s").to_csv(),
    "columns behind row numbers": spectra().T.add_prefix("s").reset_index(names="nm").to_csv(),
    "columns with the axis twice": spectra()
    .T.add_prefix("s")
    .assign(nm=GRID)
    .to_csv(index_label="nm"),
    "columns with no header": spectra().T.to_csv(header=False),
    "parquet": spectra(GRID.astype(str)).to_parquet(),
    "parquet columns": spectra().T.add_prefix("s").rename_axis("nm").to_parquet(),
    "xlsx": workbook(a=[GRID.tolist(), *SPECTRA.tolist()]),
}


@pytest.mark.parametrize("form", SAME_SPECTRA)
def test_the_same_spectra_in_any_form(form):
    X, *_ = read(SAME_SPECTRA[form], curves=True)
    np.testing.assert_array_equal(X, SPECTRA)
    pd.testing.assert_index_equal(X.columns, pd.Index(GRID))


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(("group", "decimal"), [",.", ".,"])
@pytest.mark.parametrize("start", [990, 1000])
def test_a_grid_with_thousands_marks(start, group, decimal, turned):
    grid = range(start, start + 20, 2)
    table = spectra([f"{point:,}".replace(",", group) for point in grid])
    table = table.T.add_prefix("s").assign(remark="checked") if turned else table
    X, *_ = read(table.to_csv(sep=";", decimal=decimal), curves=True)
    np.testing.assert_array_equal(np.vstack([X.columns, X]), [grid, *SPECTRA])


@pytest.mark.parametrize("turned", [False, True])
def test_numbered_classes_of_spectra(turned):
    table = spectra(kind=[1, 1, 2, 2, 3])
    text = table.T.to_csv(header=False) if turned else table.to_csv(index=False)
    for label in ("kind", 0):
        X, y, _ = read(text, label, True)
        np.testing.assert_array_equal(X, SPECTRA)
        assert y.tolist() == [1, 1, 2, 2, 3]
    assert column_names(text.encode(), "data.csv", True)[:2] == ["kind", "400.0"]


@pytest.mark.parametrize(
    ("content", "label", "expected"),
    [
        ("MASS,Length\n3.5,1.5\n", "variety", None),
        ("MASS,Length\n3.5,1.5\n", -1, None),
        ("Variety,mass,length,depth\nKAMA,3.5,1.5,9\n", -1, ["Kama"]),
        ("length,mass,variety\n1.5,3.5,\n", "variety", None),
        ("1.5,3.5\n", "variety", None),
        ("1.5,3.5\n", -1, None),
        ("1.5,3.5,new\n", -1, ["new"]),
    ],
)
def test_a_test_file_follows_the_training_file(tmp_path, content, label, expected):
    (tmp_path / "test.csv").write_text(content)
    with warnings.catch_warnings(action="ignore", category=BrandWarning):
        X, y, *_ = read_path(
            tmp_path / "test.csv", label, training=Reading(*read(TABLE, label)[:2])
        )
    assert X.to_dict("list") == {"length": [1.5], "mass": [3.5]}
    assert (None if y is None else y.tolist()) == expected


@pytest.mark.parametrize(
    ("train", "batch", "label", "group", "expected"),
    [
        ("k,g,x\na,7,1.5\nb,8,2.5\n", "x,G\n1.5,7\n2.5,7.0\n3.5,\n", "k", "g", [7, 7, None]),
        ("k,g,x\na,7,1.5\nb,8,2.5\n", "x,g\n1.5,a1\n2.5,A1\n", 0, 1, ["a1", "A1"]),
        ("k,g,x\na,7,1.5\nb,8,2.5\n", "g,x\n1.1,1.5\n1.10,2.5\n", 0, 1, ["1.1", "1.10"]),
        ("k,g,x\na,7,1.5\nb,8,2.5\n", "t,x\n4.5,1.5\n5.5,2.5\n", 0, 1, None),
        ("a,7,1.5\nb,8,2.5\n", "a,9,1.5\nb,9,2.5\n", 0, 1, [9, 9]),
    ],
)
def test_a_group_column_is_never_a_measurement(train, batch, label, group, expected):
    training = read_bytes(train.encode(), "train", label, group=group)
    with warnings.catch_warnings(action="ignore", category=BrandWarning):
        X, _, groups, *_ = read_bytes(
            batch.encode(), "batch", label, training=training, group=group
        )
    assert training.groups.tolist() == [7, 8] and training.X.to_numpy().tolist() == [[1.5], [2.5]]
    assert X.to_numpy().tolist()[:2] == [[1.5], [2.5]]
    assert (None if groups is None else groups.tolist()) == expected


def test_without_a_header_a_batch_must_have_its_groups_in_the_same_place():
    training = read_bytes(b"a,7,1.5,2.5\nb,8,2.5,1.5\n", "train", 0, group=1)
    with pytest.raises(ValueError, match="1 column of numbers, but the training file has 2"):
        read_bytes(b"9,1.5,2.5\n9,2.5,1.5\n", "batch", 0, training=training, group=1)


def test_references_are_spelled_as_the_classes_and_are_no_measurement_in_training():
    training = read_bytes(b"k,qc,x\n1,1,1.5\n2,,2.5\n", "train", "k", references="qc")
    batch = read_bytes(b"qc,x\n2.0,1.5\n,2.5\n", "batch", "k", training=training, references="qc")
    assert [*training.X] == [*batch.X] == ["x"] and batch.references.fillna(0).tolist() == [2, 0]


def test_a_test_file_keeps_and_needs_every_measurement():
    training = Reading(*read(TABLE, "variety")[:2])
    X, *_ = read("length,mass\n1,\n2,\n3,\n4,\n", "variety", training=training)
    np.testing.assert_array_equal(X, [[1, NAN], [2, NAN], [3, NAN], [4, NAN]])
    with pytest.raises(ValueError, match="lacks 'mass'"):
        read("length,variety\n1.5,Kama\n", "variety", training=training)
    with pytest.raises(ValueError, match="training file has 2"):
        read("1.5,0.5,2.5,3\n", -1, training=training)


@given(
    st.integers(0, 2**32 - 1),
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.booleans(),
)
def test_what_pandas_writes_is_read_to_the_last_bit(seed, separator, decimal, encoding, header):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=rng.integers(2, 7, 2)) * 10.0 ** rng.integers(-12, 12)
    values[rng.integers(len(values)), 0] = NAN
    table = pd.DataFrame(values).add_prefix("x").assign(kind="a b")
    text = table.to_csv(sep=separator, decimal=decimal, header=header, index=False, na_rep="NA")
    X, y, _ = read(text.encode(encoding), -1)
    np.testing.assert_array_equal(X, values)
    assert set(y) == {"a b"}


PIECES = [
    "",
    "1",
    "2",
    "3",
    "1.5",
    "2,5",
    "1.250",
    "400",
    "NA",
    "-",
    "a",
    "nm",
    "id",
    "#",
    "Max",
    '"',
]


def test_any_scrap_gives_its_own_numbers_or_a_message():
    rng, tables = random.Random(0), 0
    choices = [{}, {}, {"header_line": 0}, {"header_line": 2}, {"orientation": "columns"}]
    for _ in range(400):
        width, separator = rng.randint(1, 4), rng.choice(",;\t ")
        rows = [
            rng.choices(PIECES, k=width + (rng.random() < 0.1)) for _ in range(rng.randint(0, 6))
        ]
        label, curves = rng.choice([None, None, "a", -1]), rng.random() < 0.5
        text = "\n".join(map(separator.join, rows))
        try:
            X, y, _ = read(text, label, curves, **rng.choice(choices))
        except ValueError as error:
            assert re.fullmatch(r"data\.csv: ['A-Zlh].*\.", str(error)), text
        else:
            tables += 1
            assert X.size and (y is None) == (label is None), text
            if separator in ";\t" and '"' not in text:
                assert X.fillna(1).isin([1, 2, 3, 1.5, 2.5, 1.25, 1250, 400]).all(axis=None), text
    assert tables >= 25  # a reader that refuses everything must fail


def test_the_readers_of_other_formats_are_not_imported_with_the_package():
    late = {"openpyxl", "pyarrow.parquet", "python_calamine"}
    script = f"import sys, brand_nb; sys.exit(bool({late} & {{*sys.modules}}))"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.fixture
def real(missing):
    def find(name):
        path = Path(os.environ.get("BRAND_NB_DATA", "data"), name)
        return path if path.exists() else missing(f"{name} is not in the BRAND_NB_DATA folder")

    return find


@pytest.mark.parametrize("name", ["seeds_dataset.txt", "sat.trn", "sat.tst"])
def test_real_tables(real, name):
    X, y = read_table(real(name), label=-1)
    np.testing.assert_array_equal(np.column_stack([X, y]), np.loadtxt(real(name)))
    assert y.dtype == np.int64


def test_real_spectra_in_rows(real):
    X, y = read_table(real("meat.csv"), "Meat", curves=True)
    expected = np.loadtxt(real("meat.csv"), delimiter=",", skiprows=1, usecols=range(1, 1051))
    np.testing.assert_array_equal(X, expected)
    assert list(X) == list(range(400, 2500, 2)) and y.nunique() == 5


def test_real_spectra_under_two_axes(real):
    path = real("layouts/Honey2021.csv")
    X, _ = read_table(path, curves=True)
    expected = np.loadtxt(path, delimiter=";", usecols=range(1, 451), comments=None)
    np.testing.assert_array_equal(np.vstack([X.columns, X]), np.delete(expected, 1, axis=0))
    assert (len(X), X.index[0]) == (165, "1.5% GLU (G) a")


def test_real_spectra_in_columns(real):
    path = real("layouts/FTIR_Spectra_olive_oils.csv")
    with pytest.warns(BrandWarning, match="'Greece'"):
        X, y = read_table(path, "group code", curves=True)
    expected = np.loadtxt(path, delimiter=",", skiprows=3)
    np.testing.assert_array_equal(np.vstack([X.columns, X]).T, expected)
    assert y.value_counts().to_dict() == {1: 20, 2: 34, 3: 16, 4: 50}
    with pytest.raises(ValueError, match="curves=True"):
        read_table(path)
    with pytest.warns(BrandWarning, match="Group Code"):
        assert read_table(path, 2, curves=True)[1].iloc[0] == "Greece"


def test_real_excel_97(real):
    X, y = read_table(real("instruments/iris-excel-xls.xls"), "species")
    assert X.shape == (150, 4) and X.iloc[0].tolist() == [5.1, 3.5, 1.4, 0.2] and y.nunique() == 3


def test_real_matlab(real):
    X, y = read_table(real("instruments/wines.mat"), "classes")
    assert X.shape == (178, 27) and X.loc["ERA0174", "Alcohol"] == 12.86
    assert sorted(y.value_counts()) == [48, 59, 71]


def test_columns_may_be_named_by_an_iterator(tmp_path):
    (path := tmp_path / "seeds.csv").write_text(TABLE, "utf-8")
    X, _ = read_table(path, "variety", ignore=iter(["mass"]))
    assert list(X) == ["length"]
