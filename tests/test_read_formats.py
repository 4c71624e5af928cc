"""Files other than plain text, large files, and the size limits."""

import bz2
import gzip
import io
import lzma
import struct
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat
from test_read_table import (
    GRID,
    SAME_TABLE,
    SPECTRA,
    TABLE,
    VALUES,
    frame,
    read,
    workbook,
)

from brand_nb import read_table
from brand_nb.io import containers
from brand_nb.io.tables import cells, header

ROWS = [list(frame()), *frame().astype(object).fillna("").to_numpy().tolist()]


def zipped(**files):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def ods(rows, more=""):
    def cell(value):
        if isinstance(value, float):
            return f'<table:table-cell office:value-type="float" office:value="{value}"/>'
        text = f' office:value-type="string"><text:p>{value}</text:p>' if value else ">"
        return f"<table:table-cell{text}</table:table-cell>"

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    content = f'<office:document-content><table:table table:name="a">{body}{more}</table:table>'
    files = {"content.xml": f"{content}</office:document-content>", "META-INF/manifest.xml": "<m/>"}
    return zipped(mimetype="application/vnd.oasis.opendocument.spreadsheet", **files)


def xls(rows):
    """A BIFF8 sheet in a compound file: one sector of FAT, one of directory, and the stream."""

    def record(kind, content=b""):
        return struct.pack("<HH", kind, len(content)) + content

    def cell(i, j, value):
        if value == "#DIV/0!":
            return record(0x205, struct.pack("<HHHBB", i, j, 0, 7, 1))
        if value == "#REF!":  # as the result of a formula
            return record(6, struct.pack("<HHHBxB3xH6xHBB", i, j, 0, 2, 23, 0xFFFF, 2, 0x1C, 23))
        if isinstance(value, float):
            return record(0x203, struct.pack("<HHHd", i, j, 0, value))
        return record(
            0x204, struct.pack("<HHHHB", i, j, 0, len(value), 1) + value.encode("utf-16-le")
        )

    def entry(name, kind, child, start, size):
        title = struct.pack("<64sHBB", name.encode("utf-16-le"), 2 * len(name) + 2, kind, 1)
        return title + struct.pack("<iii36xiQ", -1, -1, child, start, size)

    book, sheet = (record(0x809, struct.pack("<HH12x", 0x600, kind)) for kind in (5, 16))
    book += record(0x85, struct.pack("<IHBB1s", len(book) + 17, 0, 1, 0, b"a")) + record(10)
    sheet += b"".join(cell(i, j, v) for i, row in enumerate(rows) for j, v in enumerate(row) if v)
    fat = struct.pack("<128i", -3, -2, *range(3, 10), -2, *[-1] * 118)
    folder = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    top = struct.pack(
        "<8s16x5H6x9i",
        b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
        62,
        3,
        0xFFFE,
        9,
        6,
        0,
        1,
        1,
        0,
        4096,
        -2,
        0,
        -2,
        0,
    )
    top += struct.pack("<109i", 0, *[-1] * 108)
    return top + fat + folder.ljust(512, b"\0") + (book + sheet + record(10)).ljust(4096, b"\0")


def matlab(**variables):
    savemat(file := io.BytesIO(), variables)
    return file.getvalue()


def words(values):
    return np.array(list(values), object)


NAMED = {"data": VALUES, "names": words(frame()["sample"]), "variety": words(frame().variety)}
NAMED["measured"] = words(["length", "mass"])
BODY = TABLE.partition("\n")[2]
FORMATS = {
    "gzip": gzip.compress(TABLE.encode()),
    "bzip2": bz2.compress(TABLE.encode()),
    "xz": lzma.compress(TABLE.encode()),
    "zip": zipped(**{"a/b.csv": TABLE, "__MACOSX/a/._b.csv": "x"}),
    "zipped workbook": zipped(**{"b.xlsx": SAME_TABLE["xlsx"]}),
    "ods": ods(ROWS),
    "xls": xls(ROWS),
    "MATLAB": matlab(**NAMED),
    "MATLAB struct": matlab(set=NAMED),
    "MATLAB on its side": matlab(**NAMED | {"data": np.transpose(VALUES)}),
    "MATLAB vectors": matlab(
        **{name: words(c) if c.dtype != float else c.to_numpy() for name, c in frame().items()}
    ),
    "ARFF": "% seeds\n@RELATION seeds\n@attribute sample string\n@attribute 'length' real\n"
    "@attribute mass NUMERIC\n@attribute variety{Kama,'Rosé'}\n\n@data\n% first day\n"
    + BODY.replace(",,", ",?,").replace("Rosé", " 'Rosé'"),
    "Orange": TABLE.replace("variety\n", "variety\nstring,c,continuous,d\nmeta,,,class\n").replace(
        ",", "\t"
    ),
    "Orange with short flags": TABLE.replace("variety\n", "variety\ns,c,c,Kama Rosé\nm\n"),
    "Orange with no flags": TABLE.replace("variety\n", "variety\ns,c,c,d\n,,,\n"),
    "Orange with no types": TABLE.replace("variety\n", "variety\n,,,\n,,,class\n"),
    "Orange prefixes": "mS#sample,C#length,mass,cD#variety\n" + BODY,
}


@pytest.mark.parametrize("form", FORMATS)
def test_the_same_table_in_any_format(form, tmp_path):
    content = FORMATS[form]
    (tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
    X, y = read_table(tmp_path / "data", "variety")
    np.testing.assert_array_equal(X, VALUES)
    assert list(X) == ["length", "mass"]
    assert y.to_dict() == {"A1": "Kama", "A2": "Kama", "A3": "Rosé", "A4": "Rosé"}


@pytest.mark.parametrize("matrix", [SPECTRA, SPECTRA.T])
def test_spectra_from_matlab_lie_along_their_grid(matrix):
    X, _, warning = read(matlab(A=matrix, nm=GRID, fat=np.arange(5) % 3 + 0.5), curves=True)
    np.testing.assert_array_equal(np.vstack([X.columns, X]), [GRID, *SPECTRA])
    assert "'fat' (a variable of its own)" in warning


def test_sheet_names_a_matlab_matrix():
    content = matlab(Xcal=SPECTRA, Xtest=SPECTRA[:2])
    assert "not 'Xtest'; choose with sheet=" in read(content)[2]
    np.testing.assert_array_equal(read(content, sheet="Xtest")[0], SPECTRA[:2])
    with pytest.raises(ValueError, match="only 'Xcal', 'Xtest'"):
        read(content, sheet="Y")


@pytest.mark.parametrize(
    "content",
    [
        "@relation a\n@attribute x real\n@attribute site {1,2}\n@data\n1.5,2\n2.5,2\n0.5,1\n",
        "x\tsite\nc\td\n\t\n1.5\t2\n2.5\t2\n0.5\t1\n",
    ],
)
def test_declared_categories_are_no_numbers(content):
    X, _, warning = read(content)
    assert list(X) == ["x"] and "'site' (categories)" in warning
    assert read(content, categorical=True)[0]["site"].cat.categories.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"MATLAB 7.3 MAT-file", "MATLAB 7.3"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\3"), "R data"),
        (b"$FL2@(#) SPSS DATA FILE", "SPSS"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (frame().to_html(), "HTML"),
        (frame().to_json(orient="records"), "JSON"),
        ("@relation a\n@attribute x real\n@data\n{0 1.5}\n", "sparse"),
        (FORMATS["gzip"][:-9], "damaged"),
        (FORMATS["xls"][:600], "damaged"),
        (FORMATS["MATLAB"][:200], "MATLAB file is damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_what_is_not_read_is_named(content, name):
    with pytest.raises(ValueError, match=name):
        read(content)


@pytest.mark.parametrize(
    ("page", "classes"),
    [
        ("cp1251", ["Италия", "Испания"]),
        ("koi8_r", ["Италия", "Испания"]),
        ("cp1253", ["Ιταλία", "Ισπανία"]),
        ("gbk", ["意大利", "西班牙"]),
        ("big5", ["義大利", "西班牙"]),
        ("cp932", ["イタリア", "牛肉"]),
        ("cp949", ["이탈리아", "스페인"]),
        ("cp1250", ["Włochy", "Španělsko"]),
        ("cp1250", ["pšenice", "ječmen"]),
        ("cp1252", ["España", "bœuf"]),
    ],
)
def test_code_pages_are_told_apart(page, classes):
    _, y, warning = read("x,kind\n1.5,{}\n2.5,{}\n".format(*classes).encode(page), "kind")
    assert y.tolist() == classes and "give encoding=" in warning


def test_the_label_or_the_user_settles_a_doubtful_code_page():
    content = "x,вид\n1.5,a\n".encode("cp1251")
    with pytest.raises(ValueError, match="encoding='cp1251' for 'вид'"):
        read(content)
    assert read(content, "вид")[1].name == read(content, 1, encoding="cp1251")[1].name == "вид"


@pytest.mark.parametrize("label", ["variety", -1])
def test_a_sheet_of_settings_is_passed_over(label):
    X, _, warning = read(workbook(Info=[["Scans", 32], ["Gain", 2]], Data=ROWS), label)
    np.testing.assert_array_equal(X, VALUES)
    assert "Read sheet 'Data', not 'Info'" in warning


def test_the_sheet_with_the_label_comes_first():
    content = workbook(batch=[["length", "mass"], [1.5, 2.5]], train=ROWS)
    assert len(read(content, "variety")[0]) == 4 and len(read(content)[0]) == 1


def test_an_error_in_a_workbook_is_no_missing_value():
    with pytest.raises(ValueError, match=r"'#DIV/0!' \(line 4, column 'b'\)"):
        read(workbook(a=[[], [None, "a", "b"], [None, 1.5, 2.5], [None, 0.5, "#DIV/0!"]]))


def far_cell(place, value):
    book, file = openpyxl.load_workbook(io.BytesIO(workbook(a=ROWS))), io.BytesIO()
    book["a"][place].value = value
    book["a"][place].fill = openpyxl.styles.PatternFill("solid", "FFFF00")
    book.save(file)
    return file.getvalue()


def test_a_far_coloured_cell_costs_no_memory():
    content = far_cell("N200000", None)
    read(content, "variety")  # the imports
    tracemalloc.start()
    X, *_ = read(content, "variety")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    np.testing.assert_array_equal(X, VALUES)
    assert peak < 2e6  # a list for each row would take 30 MB


def test_what_is_too_large_is_refused_before_it_is_read(tmp_path, monkeypatch):
    with pytest.raises(ValueError, match=r"30,000,000 cells \(in sheet 'a'\)"):
        read(far_cell("XFD1048576", 1))
    far = (
        '<table:table-row table:number-rows-repeated="1000000">'
        '<table:table-cell table:number-columns-repeated="16000" {}/></table:table-row>'
    )
    assert len(read(ods(ROWS, far.format("")), "variety")[0]) == 4
    with pytest.raises(ValueError, match="30,000,000 cells"):
        read(ods(ROWS, far.format('office:value-type="float" office:value="1"')))
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(10**9 + 1)  # sparse
    with pytest.raises(ValueError, match=r"huge\.csv: .* 1,000,000,000 bytes"):
        read_table(tmp_path / "huge.csv")
    monkeypatch.setattr(containers, "MOST_BYTES", 1000)
    monkeypatch.setattr(containers, "MOST_CELLS", 10)
    for content in (gzip.compress(b"1,2\n" * 300), zipped(a="1,2\n" * 300)):
        with pytest.raises(ValueError, match="1,000 bytes"):
            read(content)
    monkeypatch.setattr(containers, "MOST_BYTES", 10**9)
    with pytest.raises(ValueError, match="10 cells"):
        read(SAME_TABLE["parquet"])


def outcome(content, label, curves, start):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cells, "START", start)
        try:
            X, y, warning = read(content, label, curves)
        except ValueError as error:
            return str(error)
    return X.to_csv(), X.attrs, None if y is None else y.to_csv(), warning


ODD_CELLS = [
    "",
    "NA",
    '"NA"',
    "nan",
    "inf",
    "1,5",
    "1.250",
    "<0.1",
    "n.d.",
    "5%",
    " 7 ",
    "x",
    '"',
    '"a\nb"',
    "−2",
    "007",
]
ODD_LINES = ["", "{s}{s}{s}", "# note", "Mean{s}1{s}2{s}", "id{s}a{s}b{s}kind", "The end", "1{s}2"]


@settings(max_examples=120)
@given(
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), (" ", ".")]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["", "Title\n\n"]),
    st.lists(
        st.tuples(st.integers(30, 60), st.integers(0, 3), st.sampled_from(ODD_CELLS)), max_size=2
    ),
    st.lists(st.tuples(st.sampled_from([40, 70]), st.sampled_from(ODD_LINES)), max_size=1),
)
def test_a_large_file_is_read_as_a_small_one(marks, ending, title, odd_cells, odd_lines):
    (separator, decimal), rng = marks, np.random.default_rng(0)
    rows = [["id", "a", "b", "kind"]]
    rows += [
        [f"S{i}", f"{rng.normal():.2f}".replace(".", decimal), str(rng.integers(9)), "xy"[i % 2]]
        for i in range(60)
    ]
    for row, column, cell in odd_cells:
        rows[row][column] = cell
    lines = [separator.join(row) for row in rows]
    for row, line in odd_lines:
        lines.insert(row, line.format(s=separator))
    text = (title + "\n".join(lines) + "\n").replace("\n", ending)
    found = outcome(text, "kind", False, 100)
    assert found == outcome(text, "kind", False, 10**9)
    assert odd_cells or odd_lines or found[0].count("\n") == 61


def test_wide_spectra_under_many_settings_keep_their_grid():
    values = np.random.default_rng(0).random((25, 4000)).round(2)
    table = pd.DataFrame(values, columns=np.arange(400, 4400))
    X, *_ = read("Setting: on\n" * 15 + table.to_csv(index=False), curves=True)
    np.testing.assert_array_equal(np.vstack([X.columns, X]), [table.columns, *values])


@pytest.mark.parametrize("form", ["csv", "european", "parquet", "columns"])
def test_a_clean_file_is_not_read_cell_by_cell(form, monkeypatch):
    values = np.random.default_rng(0).normal(size=(6000, 8))
    values[::7, 2] = np.nan
    table = pd.DataFrame(values, index=400 + np.arange(6000) / 2).add_prefix("x")
    if form != "columns":
        table = (
            table.rename(index="S{:.0f}".format)
            .set_axis([f"S{i}" for i in range(6000)])
            .assign(kind=["a", "b"] * 3000)
        )
    content = {
        "european": lambda: table.to_csv(sep=";", decimal=",", na_rep="NA"),
        "parquet": table.to_parquet,
    }.get(form, table.to_csv)()
    sizes, kinds_of = [], header.kinds_of
    monkeypatch.setattr(
        header, "kinds_of", lambda cells: sizes.append(cells.size) or kinds_of(cells)
    )
    X, y, _ = read(content, None if form == "columns" else "kind", form == "columns")
    np.testing.assert_array_equal(X, values.T if form == "columns" else values)
    assert sum(sizes) < values.size / 10
    assert list(X.columns if y is None else y.index) == list(table.index)


@pytest.mark.parametrize("error", ["#DIV/0!", "#REF!"])
def test_an_error_in_an_old_workbook_is_no_missing_value(error):
    with pytest.raises(ValueError, match=f"'{error}' .line 3, column 'b'. is not a number"):
        read(xls([["a", "b"], [1.5, 2.5], [3.5, error], [0.5, 4.5]]))
