"""Instruments' files, alone and in folders. The files are written here, from known values."""

import io
import struct
import sys
import zipfile

import jcamp
import numpy as np
import pandas as pd
import pytest
import spc_io
from hypothesis import given, settings
from hypothesis import strategies as st

from brand_nb import BrandWarning
from brand_nb.errors import withheld_warnings
from brand_nb.io.read import read_path
from brand_nb.io.spectra.collection import is_spectra

pytestmark = pytest.mark.filterwarnings("error::brand_nb.BrandWarning")
AXIS = np.arange(1200.0, 800, -8)
VALUES = np.round(np.sin(AXIS / 30) * 1000) / 1024  # exact in every format


def read_spectra(source, label=None, **options):
    """As a folder is read, also if the one file looks like a table."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("brand_nb.io.read.is_spectra", lambda *_: True)
        X, y, *_ = read_path(source, label, **options)
    return X, y, X.attrs["notes"]


def text(x=AXIS, y=VALUES, line="{},{}", above="", below=""):
    lines = (line.format(*point) for point in zip(x.tolist(), y.tolist(), strict=True))
    return (above + "\n".join(lines) + "\n" + below).encode()


def jdx(table, count=50, units="ABSORBANCE"):
    return (
        f"##TITLE=oil\n##JCAMP-DX=4.24\n##XUNITS=1/CM\n##YUNITS={units}\n##YFACTOR={2**-10}\n"
        f"##FIRSTX=1200\n##LASTX=808\n##NPOINTS={count}\n##XYDATA=(X++(Y..Y))\n{table}\n##END=\n"
    ).encode()


def compressed(values, form):
    """Seven values to a line, as SQZ, DIF or DIFDUP."""

    def word(number, letters):
        digits = str(abs(number))
        return letters[9 + int(digits[0]) * (1 if number > 0 else -1)] + digits[1:]

    lines = []
    for start in range(0, len(values), 7):
        part = values[start : start + (7 if form == "SQZ" else 8)]
        words = [word(value, "ihgfedcba@ABCDEFGHI") for value in part]
        if form != "SQZ":
            words[1:] = [word(step, "rqponmlkj%JKLMNOPQR") for step in np.diff(part)]
        line, times = str(1200 - 8 * start), 1
        for this, following in zip(words, [*words[1:], None], strict=True):
            if form == "DIFDUP" and this == following:
                times += 1
            else:
                line, times = line + this + "STUVWXYZ"[times - 1] * (times > 1), 1
        lines.append(line)
    return "\n".join(lines)


def spc(*rows, even=True):
    file = spc_io.SPC(xarray=spc_io.high_level.EvenAxis(1200, 808, 50) if even else AXIS)
    for z, row in enumerate(rows):
        file.add_subfile(yarray=row, z=float(z))
    return file.to_spc_raw().to_bytes()


def spc_of_integers(old):
    whole = (VALUES * 2**30).astype("<i4")
    if old:
        header = struct.pack("<BBhfff", 0, 0x4D, 2, 50, 1200, 808).ljust(256, b"\0")
        return header + b"".join(struct.pack("<hH", v >> 16, v & 0xFFFF) for v in whole.tolist())
    header = struct.pack("<BBxbIddI", 0, 0x4B, 2, 50, 1200, 808, 1).ljust(544, b"\0")
    return header + whole.tobytes()


def omnic():
    directory = struct.pack("<H8x" + "BxII6x" * 2, 2, 2, 400, 24, 3, 424, 200)
    start = (b"Spectral Data File".ljust(294, b"\0") + directory).ljust(400, b"\0")
    return start + struct.pack("<4xIIIff", 50, 1, 17, 1200, 808) + VALUES.astype("<f4").tobytes()


def perkinelmer():
    def block(number, content):
        return struct.pack("<HI", number, len(content)) + content

    inner = block(35698, struct.pack("<2xdd", 1200, 808))
    inner += block(35708, struct.pack("<2xI", 400) + VALUES.tobytes())
    return b"PEPE2D constant interval DataSet file".ljust(44, b"\0") + block(120, inner)


def opus():
    """A single beam first, which must not be taken for the absorbance."""

    def status(y):
        numbers = {"FXV": 1200, "LXV": 808, "CSF": 1, "MXY": y.max(), "MNY": y.min()}
        words = [struct.pack("<4shhd", name.encode(), 1, 4, v) for name, v in numbers.items()]
        words += [struct.pack("<4shhi", n, 0, 2, v) for n, v in [(b"NPT", 50), (b"DPF", 1)]]
        return b"".join(words) + struct.pack("<4shh4s8s", b"DXU", 3, 2, b"WN", b"END")

    blocks = {}
    for code, y in [(0x0407, VALUES + 5), (0x100F, VALUES)]:
        blocks |= {code: y.astype("<f4").tobytes(), code + 0x10: status(y)}
    directory, body = struct.pack("<3i", 0x3400, 30, 24), b""
    for code, content in blocks.items():
        directory += struct.pack("<3i", code, len(content) // 4, 144 + len(body))
        body += content
    header = b"\n\n\xfe\xfe" + struct.pack("<d3i", 920622, 24, 10, 5)
    return header + directory.ljust(120, b"\0") + body


def renishaw(*rows):
    def block(name, content):
        return struct.pack("<4sIQ", name, 0, 16 + len(content)) + content

    header = struct.pack("<44xIQQ8xI", 50, len(rows), len(rows), 50).ljust(496, b"\0")
    axis = struct.pack("<II", 1, 1) + AXIS.astype("<f4").tobytes()
    values = np.array(rows, "<f4").tobytes()
    return block(b"WDF1", header) + block(b"DATA", values) + block(b"XLST", axis)


WHOLE = (VALUES * 1024).astype(int).tolist()
PE_HEADER = "PE IR  SPECTRUM  ASCII  PEDS  1.60\n1 2\n#GR\nCM-1\nA\n1\n0\n1200\n-8\n50\n8\n#DATA\n"
INSTRUMENTS = {
    "plain.jdx": jdx("\n".join(f"{x} {y:.4E}" for x, y in zip(AXIS, WHOLE, strict=True))),
    "packed.dx": jdx("1200" + "".join(f"{y:+}" for y in WHOLE)),
    "difdup.jcm": jdx(compressed(WHOLE, "DIFDUP")),
    "pairs.jdx": b"##TITLE=\n##JCAMP-DX=5\n##XYPOINTS=(XY..XY)\n" + text(below="##END="),
    "nmr.jdx": (
        "##TITLE=\n##JCAMP-DX=6\n##NTUPLES=NMR\n##SYMBOL=X,R,I\n##VAR_DIM=50,50,50\n"
        f"##FIRST=1200,0,0\n##LAST=808,0,0\n##FACTOR=1,{2**-10},1\n##PAGE=N=1\n"
        f"##DATA TABLE=(X++(R..R)), XYDATA\n{compressed(WHOLE, 'DIF')}\n##PAGE=N=2\n"
        f"##DATA TABLE=(X++(I..I)), XYDATA\n{compressed(WHOLE[::-1], 'DIF')}\n##END="
    ).encode(),
    "even.spc": spc(VALUES),
    "listed.SPC": spc(VALUES, even=False),
    "whole.spc": spc_of_integers(old=False),
    "old.spc": spc_of_integers(old=True),
    "omnic.spa": omnic(),
    "pe.sp": perkinelmer(),
    "pe.asc": text(line="{}\t{}", above=PE_HEADER),
    "opus.0": opus(),
    "wire.wdf": renishaw(VALUES),
}
TEXTS = {
    "bare.dpt": text(line="{}\t{}"),
    "padded.txt": text(line="  {:9.2f}   {:.10e}", above="#Wave\t#Intensity\n"),
    "german.csv": text(line="{:,.1f};{}").translate(bytes.maketrans(b".,", b",.")),
    "thousands.csv": text(line='"{:,.0f}",{}'),
    "unicode.txt": text(above="Wavenumber (cm⁻¹),Absorbance\n").decode().encode("utf-16"),
    "mac.txt": text(above="Prüfer: X\n").decode().replace("\n", "\r").encode("cp1252"),
    "jasco.csv": text(above="NPOINTS,50\nFIRSTX,1200\nXYDATA\n", below="\n[Notes]\nScans,16\n"),
    "margins.csv": text(line=",{},{},fine,"),
    "from_pandas.csv": pd.DataFrame({"nm": AXIS, "signal": VALUES}).to_csv().encode(),
    "swapped.csv": text(VALUES, AXIS, above="Absorbance,Wavenumber\n"),
}


def written(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


@pytest.mark.parametrize("name", INSTRUMENTS | TEXTS)
def test_each_format_gives_the_values_that_were_written(name, tmp_path):
    path = written(tmp_path, {name: (INSTRUMENTS | TEXTS)[name]}) / name
    X, y, _ = read_spectra(path)
    assert is_spectra(path) and y is None
    assert X.index.tolist() == ["opus.0" if name == "opus.0" else path.stem]
    assert X.columns.tolist() == AXIS.tolist() and X.iloc[0].tolist() == VALUES.tolist()


@settings(max_examples=100)
@given(
    st.lists(st.sampled_from([0, 0, 1, -1, 5, 50, -123456]), min_size=2, max_size=40),
    st.sampled_from(["SQZ", "DIF", "DIFDUP"]),
)
def test_compressed_jcamp_comes_back(steps, form):
    values = np.cumsum([1, *steps]).tolist()
    last = f"LASTX={1208 - 8 * len(values)}".encode()
    content = jdx(compressed(values, form), len(values)).replace(b"LASTX=808", last)
    X, _, _ = read_spectra({"a.jdx": content})
    assert (X.iloc[0] * 1024).tolist() == values


def test_the_tests_jcamp_is_what_another_reader_expects():
    assert jcamp.read(io.BytesIO(INSTRUMENTS["difdup.jcm"]))["y"].tolist() == VALUES.tolist()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("m.spc", spc(VALUES, -VALUES)),
        ("m.wdf", renishaw(VALUES, -VALUES)),
        ("m.jdx", b"".join(jdx(compressed(v, "SQZ")) for v in (WHOLE, [-v for v in WHOLE]))),
    ],
    ids=["spc", "wdf", "jdx"],
)
def test_a_file_of_several_spectra_gives_a_row_for_each(name, content):
    X, y, _ = read_spectra({f"a/{name}": content, f"b/n{name}": content})
    assert X.index.tolist() == ["m [1]", "m [2]", "nm [1]", "nm [2]"] and [*y] == [*"aabb"]
    np.testing.assert_array_equal(X, [VALUES, -VALUES] * 2)


@pytest.mark.parametrize("name", sorted(INSTRUMENTS.keys() - {"pairs.jdx"}))
def test_a_file_cut_short_is_an_error_even_in_a_folder(name):
    content = INSTRUMENTS[name]
    cut = content[: len(content) // 2 if name == "nmr.jdx" else -120]
    with pytest.raises(ValueError, match=f"{name}: This .* is damaged or cut short"):
        read_spectra({name: cut, "whole": content})


@settings(max_examples=300)
@given(st.sampled_from(sorted(INSTRUMENTS | TEXTS)), st.integers(0, 800), st.integers(0, 255))
def test_a_wrong_byte_gives_a_spectrum_or_an_error_that_names_the_file(name, place, byte):
    content = bytearray((INSTRUMENTS | TEXTS)[name])
    content[place % len(content)] = byte
    is_spectra({name: content})
    try:
        with withheld_warnings():
            assert len(read_spectra({name: content})[0]) == 1
    except ValueError as error:
        assert name.split(".")[0] in str(error)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a.jws": bytes(range(99))}, "a.jws: The JASCO format cannot be read"),
        ({"a.spc": b"\xd0\xcf\x11\xe0" + bytes(99)}, "Shimadzu"),
        ({"a.jdx": b"##TITLE=\n##JCAMP-DX=5\n##PEAK TABLE=(XY..XY)\n1,2\n##END="}, "of peaks"),
        ({"a.jdx": jdx("1200AJJ\n1184DJ", 4)}, "fails the format's check"),
        ({"a.csv": text(line="{0},{1},{1}")}, "3 columns of numbers"),
        ({"a.csv": text() + b"next\n" + text()}, "Line 51, 'next', interrupts"),
        ({"a.csv": text() + text()}, "turns back, from 808 to 1200"),
        ({"a.csv": b"1208,#REF!\n" + text()}, "'#REF!' in line 1 is not a number"),
        ({"a.csv": text(), "b.csv": text(AXIS + 300)}, "'b' covers 1108 to 1500"),
        ({"a.jdx": INSTRUMENTS["plain.jdx"], "b.jdx": jdx("1A0V", 4, "%T")}, "'b' is in transm"),
        ({"a.csv": text(above="nm,y\n"), "b.csv": text(above="cm-1,y\n")}, "'a' is in nm"),
        ({"a.txt": b"Hello", "b.txt": b""}, "Found no spectra. a.txt: It has no two columns"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(files, message):
    with pytest.raises(ValueError, match=message):
        read_spectra(files)


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "brukeropus", None)
    with pytest.raises(ValueError, match=r"a\.0: .*extra 'spectra'.*pip install brukeropus"):
        read_spectra({"a.0": opus(), "b.0": opus()})


OILS = {
    f"oils [new]/{kind}/{name}.csv": text(y=VALUES + i)
    for i, (kind, name) in enumerate([("corn", "s2"), ("corn", "s10"), ("olive", "s2")])
}


@pytest.mark.parametrize("way", ["folder", "pattern", "list", "folders", "zip", "upload"])
def test_every_way_to_give_many_files(way, tmp_path):
    files = OILS | {"oils [new]/.DS_Store": b"\0", "oils [new]/corn/._s2.csv": b"\0"}
    written(tmp_path, files | {"all.zip": zipped(files | {"__MACOSX/x.csv": b""})})
    source = {
        "folder": tmp_path / "oils [new]",
        "pattern": f"{tmp_path}/**/*.csv",
        "list": [tmp_path / name for name in OILS],
        "folders": (tmp_path / "oils [new]/corn", str(tmp_path / "oils [new]/olive")),
        "zip": tmp_path / "all.zip",
        "upload": {"all.zip": zipped(files)},
    }[way]
    X, y, notes = read_spectra(source)
    assert is_spectra(source) and "Took 2 classes from the folders: 'corn', 'olive'." in notes
    assert y.to_dict() == {"corn/s2": "corn", "s10": "corn", "olive/s2": "olive"}
    np.testing.assert_array_equal(X, VALUES + np.arange(3)[:, None])


@pytest.mark.parametrize(
    ("names", "label", "classes"),
    [
        ("beef1 beef2 pork1 pork2", None, "beef beef pork pork"),
        ("240301_a_oil_1 240302_a_oil_2 240301_b_oil_1 240303_b_oil_9", "kind", "a_oil b_oil " * 2),
        ("beef_a beef_b pork_a pork_b", None, "beef beef pork pork"),
        ("type1-01a type1-01b type2-01a type2-01b", None, "type1 type1 type2 type2"),
        ("x/beef1 y/beef2 x/pork1 y/pork2", "name", "beef beef pork pork"),
        ("beef/s1/a beef/s2/a pork/s3/a pork/s4/a", "folder", "beef beef pork pork"),
        ("d1/beef/1 d2/beef/2 d1/pork/3 d2/pork/4", r"/(\w+)/", "beef beef pork pork"),
        ("beef/1 beef/2", "folder", "beef beef"),
        ("scan1 scan2 scan3 scan4", None, None),
    ],
)
def test_classes_come_from_the_paths(names, label, classes):
    _, y, _ = read_spectra({f"{name}.csv": text() for name in names.split()}, label)
    assert y is None if classes is None else sorted(y) == sorted(classes.split())


def test_a_label_that_finds_nothing_says_what_to_do():
    with pytest.raises(ValueError, match=r"label='kind' finds no classes.*folder of its own"):
        read_spectra({"1.csv": text(), "2.csv": text()}, "kind")


def test_slightly_different_axes_are_brought_to_one_grid():
    axes = {"a": AXIS + 3, "b": AXIS, "c": AXIS, "d": AXIS[::-1] * 0.999}
    X, _, notes = read_spectra({name: text(x, np.sin(x / 60)) for name, x in axes.items()})
    assert X.columns.tolist() == AXIS[:-1].tolist()
    np.testing.assert_allclose(X, np.tile(np.sin(AXIS[:-1] / 60), (4, 1)), atol=1e-5)
    assert any("Interpolated 2 spectra to the grid of 'b'" in note for note in notes)


def test_a_missing_value_is_not_interpolated_away():
    gappy = text(AXIS + 1, np.where(AXIS == 1000, np.nan, VALUES))
    X, _, _ = read_spectra({"a": text(), "b": text(), "c": gappy})
    assert X.columns[X.isna().any()].tolist() == [1008, 1000]


@pytest.mark.parametrize(
    ("odd", "message", "rows"),
    [
        ({"x/README.txt": b"Measured on Monday."}, "Left out 1 file: 'x/README.txt'", 2),
        ({"x/c.csv": text(AXIS[:40], VALUES[:40])}, "cut to 888 to 1200, since.*'c' covers", 3),
        ({"x/c.csv": text(AXIS[::7], VALUES[::7])}, "'c' are not spaced like", 3),
        ({"x/a.spa": omnic()}, "formats are mixed", 3),
        ({"c.csv": text()}, "No class was found for 'c.csv'", 3),
    ],
)
def test_what_may_mislead_gives_a_warning(odd, message, rows):
    with pytest.warns(BrandWarning, match=message):
        X, _, _ = read_spectra({"x/a.csv": text(), "y/b.csv": text()} | odd)
    assert len(set(X.index)) == rows


@pytest.mark.parametrize("encoding", ["ascii", "utf-16"])
def test_a_long_spectrum_is_recognised(encoding):
    x = np.linspace(4000, 400, 5000)
    assert is_spectra({"a.csv": text(x, np.sin(x)).decode().encode(encoding)})


def test_ordinary_tables_are_not_spectra(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(50, 4)))
    table.to_excel(tmp_path / "book.xlsx")
    table.to_parquet(tmp_path / "table.parquet")
    files = {
        "wide.csv": table.to_csv().encode(),
        "one.zip": zipped({"wide.csv": table.to_csv()}),
        "years.csv": text(np.arange(1950, 2000), above="year,yield\n"),
        "spaces.txt": text(np.arange(1950, 2000), line="{} {}", above="year yield\n"),
        "numbered.csv": text(np.arange(50)),
        "sorted.csv": text(np.sort(table[0])),
        "classes.csv": text(y=np.arange(50) % 2),
        "named.csv": text(line="s,{},{}"),
        "remarks.csv": b"## TITLE = my table\n" + table.to_csv().encode(),
        "empty.csv": b"",
        "long.csv": text(*rng.normal(size=(2, 5000))),
    }
    paths = [*written(tmp_path, files).iterdir(), tmp_path / "absent.csv"]
    assert [path.name for path in paths if is_spectra(path)] == [] and not is_spectra(table)
