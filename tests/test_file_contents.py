"""Everything in a file is used, or set aside by name, or the file is refused for that reason."""

import io
import os
import re
import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from test_read_formats import FORMATS, matlab, ods, zipped
from test_spectra import AXIS, PE_HEADER, VALUES, WHOLE, compressed, jdx, opus, spc, text, written

from brand_nb import BrandWarning, FunctionalBrand, load, read_table
from brand_nb.errors import withheld_warnings
from brand_nb.io.read import read_bytes, read_path, spectra_menus
from brand_nb.io.spectra.collection import is_spectra
from brand_nb.io.write import atomic_write

pytestmark = pytest.mark.filterwarnings("error::brand_nb.BrandWarning")
HEIGHTS = VALUES / 4 + 0.5


def read(files, label=None, **options):
    """The reading, and its warnings. One file is sorted as the form sorts an upload."""
    with withheld_warnings() as told:
        if is_spectra(files, is_chosen="channel" in options):
            return read_path(files, label, **options), " ".join(told)
        [(name, content)] = files.items()
        return read_bytes(content, name, label, **options), " ".join(told)


def columns(names, *values, mark="\t", above=(), below=()):
    rows = (mark.join(map(str, row)) for row in np.column_stack([AXIS, *values]).tolist())
    return "\n".join([*above, *filter(None, [mark.join(names)]), *rows, *below]).encode()


def block(title, y, unit="ABSORBANCE", settings=()):
    head = f"##TITLE={title}\n##JCAMP-DX=5\n##XUNITS=1/CM\n##YUNITS={unit}\n##NPOINTS={len(y)}\n"
    head += "".join(f"##${line.replace(':', '=')}\n" for line in settings)
    return text(y=y, above=head + "##XYPOINTS=(XY..XY)\n", below="##END=\n")


def compound(*blocks, promised=None):
    head = f"##TITLE=all\n##JCAMP-DX=5\n##DATA TYPE=LINK\n##BLOCKS={promised or len(blocks)}\n"
    return head.encode() + b"".join(blocks) + b"##END=\n"


def book(parts, settings):
    workbook, file = openpyxl.Workbook(), io.BytesIO()
    for name, y in parts.items():
        sheet = workbook.create_sheet(name)
        for row in [*([line] for line in settings), ["id", *AXIS], ["a", *y], ["b", *y]]:
            sheet.append(row)
    workbook.save(file)
    return file.getvalue()


# Each writes named curves, among lines of settings.
WRITERS = {
    "a.jdx": lambda parts, lines: compound(*(block(n, y, "", lines) for n, y in parts.items())),
    "a.txt": lambda parts, lines: columns(["nm", *parts], *parts.values(), above=lines),
    "a.csv": lambda parts, lines: columns(
        ["Wavelength", *parts], *parts.values(), mark=";", above=lines[:1], below=["", *lines[1:]]
    ),
    "a.sed": lambda parts, lines: columns(
        ["Wvl", *parts], *parts.values(), above=[*lines, "Data:"]
    ),
    "a.mat": lambda parts, _: matlab(**{n: {"X": [y, y], "nm": AXIS} for n, y in parts.items()}),
    "b.mat": lambda parts, _: matlab(nm=AXIS, **{n: [y, y] for n, y in parts.items()}),
    "a.xlsx": book,
}
NAMES = "Dark", "Reference", "Sample", "Reflectance", "Absorbance", "Sigma", "leaf", "Monday"
SETTINGS = "Operator: Kim", "Scans: 32", "Lamp: on", "Gain: 1.5", "Date: 2024-03-01 10:15"


@settings(max_examples=200)
@given(
    st.sampled_from(sorted(WRITERS)),
    st.lists(st.sampled_from(NAMES), min_size=1, max_size=5, unique=True),
    st.lists(st.sampled_from(SETTINGS), max_size=4, unique=True),
)
def test_every_part_is_used_or_named(file, names, lines):
    parts = {name: HEIGHTS + i for i, name in enumerate(names)}
    content = WRITERS[file](parts, lines)
    X = read({file: content}, curves=True)[0].X
    assert X.columns.tolist() == AXIS.tolist()
    notes = " ".join(X.attrs["notes"])
    rows = [next(name for name in parts if np.allclose(row, parts[name])) for row in X.to_numpy()]
    for name in parts.keys() - rows:
        assert re.search(rf"([Ss]et aside|not) [^;]*'{name}\b", notes)
        option = "sheet" if file.endswith(("mat", "xlsx")) else "channel"
        asked = read({file: content}, curves=True, **{option: name})[0].X
        np.testing.assert_allclose(asked.iloc[0], parts[name])


RAW = {"Reference": HEIGHTS * 0 + 200, "Target": HEIGHTS * 200}
FIELD = {
    "leaf.sig": columns(
        [],
        *RAW.values(),
        HEIGHTS * 100,
        mark="  ",
        above=["/*** Spectra Vista SIG Data ***/", "data="],
    ),
    "leaf.sed": columns(
        ["Wvl", "Rad. (Ref.)", "Rad. (Target)", "Reflect. %"],
        *RAW.values(),
        HEIGHTS * 100,
        above=["Channels: 50", "Data:"],
    ),
    "leaf.txt": columns(
        ["[nm]", "[counts]", "[counts]", "[%]"],
        *RAW.values(),
        HEIGHTS * 100,
        mark=";",
        above=["Wave ;Ref ;Target ;Reflectance"],
    ),
    "leaf.asd": (b"as7".ljust(186, b"\0") + struct.pack("<B4xffB4xH", 1, 1200, -8, 2, 50)).ljust(
        484, b"\0"
    )
    + RAW["Target"].tobytes()
    + struct.pack("<H16xH2s", 0xFFFF, 2, b"ok")
    + RAW["Reference"].tobytes(),
}


@pytest.mark.parametrize("name", FIELD)
def test_a_field_spectrometer_gives_its_reflectance(name, tmp_path):
    X, _ = read_table(path := written(tmp_path, {name: FIELD[name]}) / name)
    scale, unit = (1, "reflectance") if name == "leaf.asd" else (100, "reflectance (%)")
    np.testing.assert_allclose(X, [HEIGHTS * scale])
    assert X.attrs["units"] == {"axis": "nm", "values": unit}
    np.testing.assert_allclose(read_table(path, channel="target")[0], [RAW["Target"]])
    assert len(spectra_menus(path)[1]) == 3
    with pytest.raises(ValueError, match="channel='phase' is not among"):
        read_table(path, channel="phase")


def test_binary_files_name_their_other_parts():
    assert "set aside 'single beam'" in " ".join(read({"a.0": opus()})[0].X.attrs["notes"])
    X = read({"a.0": opus()}, channel="single beam")[0].X
    np.testing.assert_array_equal(X, [VALUES + 5])


def test_overlapping_detectors_keep_the_first():
    x = np.r_[np.arange(400.0, 500), np.arange(496.5, 600)]
    X = read({"a.txt": text(x, np.r_[np.ones(100), np.full(104, 2)], above="nm,y\n")})[0].X
    assert X.columns.is_monotonic_increasing and (X.loc["a", :499] == 1).all() and X.shape[1] == 201


@pytest.mark.parametrize(
    ("files", "warning"),
    [
        (
            {f"{i}.jdx": block("left", HEIGHTS) + block("right", HEIGHTS) for i in "ab"},
            "Every file",
        ),
        ({"dark.csv": text(), "oil.csv": text()}, "'dark' may be a dark or a reference"),
        ({"a.csv": text(above="12O8,0.5\n")}, "Line 1 was set aside: '12O8'"),
        ({"a.csv": text(below="#REF!,0.5")}, "Line 51 was set aside"),
        ({"a.csv": text(above="NPOINTS,60\nXYDATA\n")}, "header promises 60"),
        ({"a.csv": text(above="nm,%T\n"), "b.csv": text(above="nm,Volts\n")}, "'b', with 'Volts'"),
    ],
)
def test_a_doubt_is_a_warning(files, warning):
    assert warning in read(files)[1]


@pytest.mark.parametrize("mark", ",.")
def test_counts_with_a_thousands_mark_keep_their_size(mark):
    counts = np.round(HEIGHTS * 2000)
    X = read({"a.txt": text(y=counts, line="{:.0f}\t{:,.0f}").replace(b",", mark.encode())})[0].X
    assert counts.min() < 1000 < counts.max() and X.iloc[0].tolist() == counts.tolist()


def test_a_word_for_the_last_values_is_no_setting():
    with pytest.raises(ValueError, match="'OVER' in line 51"):
        read({"a.csv": text(below="800,OVER\n"), "b.csv": text()})


def test_samples_called_a_and_b_are_no_channels():
    X = read({"a.csv": columns(["nm", "A", "B"], HEIGHTS, VALUES)}, curves=True)[0].X
    assert [*X.index] == ["A", "B"]


@pytest.mark.parametrize("names", ["j1a j1b j2a j2b", "j_1 j_1_2 j_2 j_2_2", "a_1_99 a_2_99"])
def test_groups_that_look_wrong_are_shown(names):
    assert (
        "group='name' gives" in read({f"{n}.csv": text() for n in names.split()}, group="name")[1]
    )


def test_columns_named_in_other_units_are_refused():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(24, 50)), columns=AXIS)
    model = FunctionalBrand().fit(X.add_suffix(" nm"), [0, 1] * 12)
    with pytest.raises(ValueError, match="nm = 10⁷ / cm⁻¹"):
        model.check(X.add_suffix(" cm-1"))


def test_matlab_structs_keep_their_own_labels():
    sets = {"cal": (np.eye(3) + 0.5, [1, 1, 2]), "val": (np.eye(3)[:2] + 5.5, [2, 3])}
    content = matlab(**{name: {"X": X, "y": y} for name, (X, y) in sets.items()})
    for name, (X, y) in sets.items():
        reading, _ = read({"a.mat": content}, "y", sheet=name)
        assert reading.X.to_numpy().tolist() == X.tolist() and reading.y.tolist() == y
    with pytest.raises(ValueError, match="same sheet would be both"):
        read({"a.mat": content}, "y", training=read({"a.mat": content}, "y")[0])


@pytest.mark.parametrize("rows", [1, 4, 50])
def test_a_data_set_has_its_axis_even_when_square(rows):
    scales, data = np.empty((2, 2), object), HEIGHTS + np.arange(rows)[:, None]
    scales[0], scales[1] = [np.arange(rows) * 2.5, "s"], [AXIS, "rel. 1/cm"]
    X = read({"a.mat": matlab(scan={"data": data, "axisscale": scales})}, curves=True)[0].X
    np.testing.assert_array_equal(np.vstack([X.columns, X]), [AXIS, *data])
    assert X.attrs["units"] == {"axis": "cm⁻¹"}


@pytest.mark.parametrize(
    "spell", ["{:.3E} nm", "X{:.4e}", "{:,.1f} nm", "log(1/R) {:g} nm", "{:g}nm"]
)
def test_a_number_is_read_in_any_spelling(spell):
    table = pd.DataFrame([HEIGHTS, HEIGHTS + 1], ["oak", "ash"], [*map(spell.format, AXIS)])
    for turned in (table, table.T) if "nm" in spell else (table,):
        X = read({"a.tsv": turned.to_csv(sep="\t").encode()}, curves=True)[0].X
        np.testing.assert_array_equal(np.vstack([X.columns, X]), [AXIS, *table.to_numpy()])
        assert [*X.index] == ["oak", "ash"] and X.attrs["units"].get("axis", "") == "nm" * (
            "nm" in spell
        )


@pytest.mark.parametrize(
    "content",
    [
        text(line="{:.1f} nm\t{}"),
        text(line="{:+.4E}  {:+.12E}").replace(b"E", b"D"),
        block("a", VALUES).replace(b",", b", ").replace(b".", b",").replace(b"XY,,XY", b"XY..XY"),
        jdx(compressed(WHOLE, "SQZ")).replace(b"X=1200", b"X=+1.2E+03 1/CM"),
        text(line="{}\t{}", above=PE_HEADER.replace("\nA\n", "\n\n")),
        "\n".join(map(str, [50, 1200, 808, 1, 2, 4, *VALUES])).encode(),
    ],
    ids=["unit", "Fortran", "commas", "FIRSTX", "no y unit", "Agilent"],
)
def test_one_spectrum_is_one_row(content):
    X = read({"a.asp" if content.startswith(b"50") else "a.txt": content})[0].X
    np.testing.assert_array_equal(np.vstack([X.columns, X]), [AXIS, VALUES])


def test_an_axis_whose_step_changes_is_named_by_a_setting():
    x = np.r_[np.arange(400, 800, 2), np.arange(800, 2500, 20)] / 1000
    above = "X Units: micrometers\nY Units: Reflectance (percent)\nRemark: none\n"
    X = read({"a.txt": text(x, np.sin(x), "{}\t{}", above)})[0].X
    assert X.shape == (1, 285) and X.attrs["units"] == {"axis": "µm", "values": "reflectance (%)"}


@pytest.mark.parametrize("settings", [0, 3, 60])
@pytest.mark.parametrize("count", [2, 5])
def test_pairs_of_columns_keep_their_names(count, settings):
    names = [f"tea {i}" for i in range(count)]
    values = [HEIGHTS / 4 + i / 10 for i in range(count)]
    footer = ["Y Mode  Abs", "Lamp: 09:00, Old:0, New:1", "<Wavelength> , 700.0"] * (settings // 3)
    content = columns(
        ["Wavelength (nm)", "Abs"] * count,
        *[each for y in values for each in (AXIS, y)][1:],
        mark=",",
        above=[",,".join(names) + ","],
        below=[line for name in names if settings for line in ["", f"{name},", *footer]],
    )
    X = read({"a.csv": content}, curves=True)[0].X
    assert [*X.index] == names and X.attrs["units"] == {"axis": "nm", "values": "absorbance"}
    np.testing.assert_array_equal(X, values)


def test_files_of_pairs_in_a_folder_give_a_row_for_each_pair():
    content = columns(["nm", "Abs"] * 2, HEIGHTS, AXIS, -HEIGHTS, mark=",", above=["tea,,R,,"])
    X = read({"a.csv": content, "b.csv": content.replace(b"tea", b"gin")})[0].X
    assert [*X.index] == ["a [tea]", "a [R]", "b [gin]", "b [R]"]
    np.testing.assert_array_equal(X, [HEIGHTS, -HEIGHTS] * 2)


def test_settings_below_a_wide_table_are_named():
    table = pd.DataFrame([HEIGHTS, VALUES], [*"ab"], AXIS).to_csv() + "\nScans,32\nGain,4\n"
    (X, *_), told = read({"a.csv": table.encode()}, curves=True)
    assert X.shape == (2, 50) and "lines 5, 6, below the table" in told


def test_blocks_are_told_by_description_or_unit():
    dark = block("oil", VALUES).replace(b"##XUN", b"##SAMPLE DESCRIPTION=dark\n##XUN")
    files = {"a.jdx": compound(dark, block("oil", HEIGHTS), block("oil", -VALUES, "%T"))}
    (X, *_), told = read(files)
    assert X.to_numpy().tolist() == [HEIGHTS.tolist()] and "set aside 'dark', '%T'" in told
    np.testing.assert_array_equal(read(files, channel="transmittance")[0].X, [-VALUES])


def test_padding_survives_interpolation():
    padded = text(AXIS + 1, np.where(np.arange(50) < 45, HEIGHTS, 0))
    (X, *_), told = read({"a.csv": text(y=HEIGHTS), "b.csv": text(y=HEIGHTS), "c.csv": padded})
    assert "padded with zeros" in told and X.loc["c"].min() > 0.2 and X.loc["c"].isna().sum() >= 4


def test_a_long_table_of_peaks_keeps_their_heights():
    lists, _ = peak_lists(np.random.default_rng(0), "")
    lines = [f"s{i},{x},{y}" for i, each in enumerate(lists) for x, y in zip(*each, strict=True)]
    X = read({"a.csv": "\n".join(["sample,m/z,intensity", *lines]).encode()}, curves=True)[0].X
    assert X.sum(axis=1).tolist() == [y.sum() for _, y in lists] and X.min(axis=None) == 0


def peak_lists(rng, heading, shift=0.0):
    masses = [np.sort(rng.choice(np.arange(40, 200), 30, replace=False)) for _ in range(12)]
    lists = [(x + shift * rng.random(30), rng.lognormal(5, 1.5, 30).round()) for x in masses]
    return lists, {f"{i}.txt": text(*each, above=heading) for i, each in enumerate(lists)}


@pytest.mark.parametrize(("heading", "shift"), [("m/z,height\n", 0), ("m/z,y\n", 0.3), ("", 0)])
def test_peaks_keep_their_heights(heading, shift):
    lists, files = peak_lists(np.random.default_rng(0), heading, shift)
    (X, *_), told = read(files)
    assert "list peaks" in told
    for (x, y), (_, row) in zip(lists, X.iterrows(), strict=True):
        assert row[row > 0].to_dict() == dict(zip(np.floor(x), y, strict=True))


def test_a_batch_of_peaks_need_not_cover_the_training_range():
    X = read(peak_lists(np.random.default_rng(0), "m/z,y\n")[1])[0].X
    Y = read({"a.txt": text(np.array([60, 61, 90, 250]), np.ones(4), above="m/z,y\n")})[0].X
    with withheld_warnings():
        model = FunctionalBrand().fit(X, [0, 1] * 6)
    with pytest.warns(BrandWarning, match="peaks outside the training range, at 250"):
        assert len(model.check(Y).passed) == 1


def test_peaks_of_no_known_kind_are_refused():
    with pytest.raises(ValueError, match="list peaks at positions of their own"):
        read(peak_lists(np.random.default_rng(0), "", 0.3)[1])


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A model of absorbance over nm, after a round trip through its file."""
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("model")
    curves = {f"{i % 2}/{i}.csv": HEIGHTS + i % 2 + rng.normal(0, 0.01, 50) for i in range(30)}
    files = {name: text(y=y, above="nm,Abs (a.u.)\n") for name, y in curves.items()}
    FunctionalBrand(random_state=0).fit(*read(files)[0][:2]).save(folder / "model")
    return load(folder / "model")


@pytest.mark.parametrize(
    ("heading", "conversion"), [("cm-1,Abs", "nm = 10⁷ / cm⁻¹"), ("nm,%T", "−log10")]
)
def test_a_batch_in_other_units_is_refused(saved, heading, conversion):
    Y = read({f"{i}.csv": text(y=HEIGHTS + i / 99, above=heading + "\n") for i in range(4)})[0].X
    for ask in (saved.detect, saved.check, saved.predict):
        with pytest.raises(ValueError, match=f"the training set is in .*{conversion}"):
            ask(Y[1:])


def test_a_batch_that_was_converted_is_taken(saved):
    Y = read({"a.csv": text(y=100 * 10**-HEIGHTS, above="nm,%T\n")})[0].X
    assert saved.check(2 - np.log10(Y), "0").passed.all()


def test_padding_is_missing_or_pointed_out(saved):
    padded = np.where(np.arange(50) < 46, HEIGHTS, 0)
    (Y, *_), told = read({"a.csv": text(y=padded), "b.csv": text(y=HEIGHTS)})
    assert "padded with zeros" in told and Y.isna().sum(axis=1).tolist() == [4, 0]
    assert saved.check(Y, "0").passed.all()
    with pytest.warns(BrandWarning, match="1 curve of the batch may be padded with zeros"):
        saved.check(padded[None])


def labelled_spc(labels):
    content = bytearray(spc(HEIGHTS))
    content[0] |= 32
    content[218 : 218 + len(labels)] = labels
    return bytes(content)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (text(y=HEIGHTS * 100, above="nm,%T\n"), text(y=HEIGHTS, above="nm,T\n"), "100 × fraction"),
        (text(above="nm,%T\n"), text(above="nm,Abs (a.u.)\n"), "'b' is in absorbance"),
        (text(above="XUNITS,1/CM\nXYDATA\n"), text(below="X units: nanometers"), "'b' is in nm"),
        (text(above="Data mode:,Abs\nnm,y\n"), text(above="Data mode:,%T\nnm,y\n"), "log10"),
        (labelled_spc(b"nm\0Absorbance\0"), labelled_spc(b"nm\0% Reflectance\0"), "reflectance"),
    ],
    ids=["scale", "quantity", "settings", "mode", "labels"],
)
def test_mixed_units_are_refused(first, second, message):
    with pytest.raises(ValueError, match=message):
        read({"a.spc": first, "b.spc": second})


def test_a_table_in_other_units_gets_a_warning():
    from brand_nb import Brand

    rows = "".join(f"{i % 2},{np.sin(i):.3f},{np.cos(i * i):.3f}\n" for i in range(40))
    train, batch = (
        read({"a": f"k,Fe,Cu\n,mg/L,{u}\n{rows}".encode()}, "k")[0] for u in ("mg/L", "µg/L")
    )
    with withheld_warnings() as told:
        Brand().fit(train.X, train.y).check(batch.X)
    assert "'Cu' is in mg/L in the training set, but µg/L in the batch." in told


JARS = [(oil, jar, scan) for oil in ("corn", "olive") for jar in (1, 2) for scan in (1, 2, 10)]


@pytest.mark.parametrize(
    ("form", "group"),
    [
        ("{0}/jar0{1}_{2}.csv", "name"),
        ("{0}/jar{1} ({2}).csv", "name"),
        ("{0}/jar{1}.{2}", "name"),
        ("{0}/jar{1}/{2}.csv", "folder"),
        ("{0}{1}/{0}_{2}.csv", "folder"),
        ("{0}/{2}-of-{0}{1}.csv", r"of-(\w+)"),
    ],
)
def test_scans_are_grouped_by_their_paths(form, group, tmp_path):
    _, y, groups = read_table(
        written(tmp_path, {form.format(*each): text() for each in JARS}), group=group
    )
    assert y.tolist() == [oil for oil, *_ in JARS]
    assert groups.groupby([y, groups]).size().tolist() == [3] * 4 and groups.nunique() == 4


def test_names_that_look_like_replicates_are_pointed_out():
    assert "give group='name'" in read({f"{o}/jar{j}_{s}.csv": text() for o, j, s in JARS})[1]
    assert not read({f"{oil}/{oil}_{i}.csv": text() for oil in "abcd" for i in range(5)})[1]


def test_group_names_a_column_of_a_table(tmp_path):
    (path := tmp_path / "a.csv").write_text("id,jar,oil,x\na_1,7,p,1.5\na_2,7,p,2.5\nb_1,8,q,0.5\n")
    X, y, groups = read_table(path, "oil", group="jar")
    assert [*X] == ["x"] and [*y] == [*"ppq"] and groups.to_dict() == {"a_1": 7, "a_2": 7, "b_1": 8}
    assert [*read_table(path, "oil", group="name", ignore="jar")[2]] == [*"aab"]


def test_a_batch_whose_group_column_has_another_name_is_told_so():
    training, _ = read({"a": b"k,jar,x\na,p,1.5\nb,q,2.5\n"}, "k", group="jar")
    batch = b"x,oil\n1.5,r\n2.5,r\n0.5,s\n1.0,s\n"
    assert "no column 'jar'" in read({"b": batch}, "k", group="jar", training=training)[1]


SHEET = "n,File,Oil,Jar,Claim,QC,Fat\n1,s2.csv,corn,A,olive,,1.5\n2,S1,corn,A,corn,corn,2.5\n"
SHEET += "3,C:\\runs\\s3.csv,olive,B,olive,,0.5\n"
SCANS = {f"s{i}.csv": text() for i in (1, 2, 3)}


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_a_sample_sheet_gives_every_role(kind):
    getattr(pd.read_csv(io.StringIO(SHEET)), f"to_{kind.replace('xlsx', 'excel')}")(
        file := io.BytesIO(), index=False
    )
    files = SCANS | {f"samples.{kind}": file.getvalue()}
    training, told = read(files, "oil", group="jar")
    assert (
        [*training.y] == ["corn", "corn", "olive"] and [*training.groups] == [*"AAB"] and not told
    )
    batch, _ = read(files, training=training, claimed="claim", references="qc")
    assert [*batch.claimed] == ["corn", "olive", "olive"] and [*batch.references.dropna()] == [
        "corn"
    ]
    assert "Oil" in spectra_menus(files)[0]


def test_row_numbers_in_a_sample_sheet_are_no_file_names():
    files = {f"00{i}.csv": text() for i in (1, 2, 3)}
    sheet = b"n,file,class\n1,3,c\n2,1,a\n3,2,b\n"
    assert [*read(files | {"list.csv": sheet})[0].y] == [*"abc"]


def test_a_sample_sheet_must_match_its_files():
    in_folders = {f"{i % 2}/{name}": content for i, (name, content) in enumerate(SCANS.items())}
    assert "but no 'oyl'" in read(in_folders | {"a.csv": SHEET.encode()}, "oyl")[1]
    with pytest.raises(ValueError, match="label='oyl' is not among the columns"):
        read(SCANS | {"a.csv": SHEET.encode()}, "oyl", group="jar")
    _, told = read(SCANS | {"s4.csv": text(), "a.csv": (SHEET + "4,s9,a,,,,1").encode()}, "oil")
    assert "sheet lacks 's4.csv'" in told and "sheet's line 5" in told
    with pytest.raises(ValueError, match=r"'s1\.csv' in several lines"):
        read(SCANS | {"a.csv": (SHEET + "4,s1,olive,,,,1").encode()}, "oil")
    with pytest.raises(ValueError, match="group='jar' needs a sample sheet"):
        read(SCANS, group="jar")


def test_a_stored_zip_without_the_utf8_flag_keeps_its_classes():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name in ("XXl/a.jdx", "Fett/b.jdx"):
            archive.writestr(name, block("a", HEIGHTS))
    reading, _ = read({"all.zip": file.getvalue().replace(b"XXl", "Öl".encode())})
    assert reading.y.to_dict() == {"a": "Öl", "b": "Fett"}


def test_jcamp_lines_that_run_against_the_header_are_believed():
    swapped = (
        jdx(compressed(WHOLE, "DIF")).replace(b"X=1200", b"X=0808").replace(b"X=808", b"X=1200")
    )
    (X, *_), told = read({"a.jdx": swapped})
    assert X.iloc[0][AXIS].tolist() == VALUES.tolist() and "run against" in told


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (jdx("1200AJJJ\n1176E", 4), "fails the format's check"),
        (compound(*[block("a", HEIGHTS)] * 3, promised=5)[:-7], "3 of its 5 ##BLOCKS"),
        (block("a", HEIGHTS).replace(b"##NPOINTS=50\n", b"")[:-60], "damaged or cut short"),
        (jdx("1200 1 2\n900 3 4\n1100 5 6", 6), "out of order"),
    ],
    ids=["check", "blocks", "end", "order"],
)
def test_damaged_jcamp_is_refused(content, message):
    with pytest.raises(ValueError, match=message):
        read({"a.jdx": content})


def test_the_directory_of_an_spc_file_finds_a_moved_subfile():
    def subfile(y):
        return struct.pack("<xb14xI12x", -128, 50) + np.r_[AXIS, y].astype("<f4").tobytes()

    body, size = subfile(VALUES * 0) + subfile(VALUES) + subfile(-VALUES), len(subfile(VALUES))
    header = struct.pack("<BBxbIddI", 4 | 64 | 128, 0x4B, -128, 512 + len(body), 0, 0, 2)
    directory = struct.pack("<IIfIIf", 512 + 2 * size, size, 0, 512 + size, size, 1)
    X = read({"a.spc": header.ljust(512, b"\0") + body + directory})[0].X
    np.testing.assert_array_equal(X, [-VALUES, VALUES])


def xlsb(*rows):
    """Numbers, with None for #DIV/0!."""

    def record(kind, content=b""):
        return (
            bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7])
            + bytes([len(content)])
            + content
        )

    def wide(word):
        return struct.pack("<I", len(word)) + word.encode("utf-16-le")

    cells = b""
    for i, row in enumerate(rows):
        cells += record(0, struct.pack("<I13x", i))
        for j, v in enumerate(row):
            cells += (
                record(5, struct.pack("<I4xd", j, v))
                if v
                else record(3, struct.pack("<I4xB", j, 7))
            )
    size = record(148, struct.pack("<4I", 0, len(rows) - 1, 0, 1))
    links = '<Relationship Id="r" Type="worksheet" Target="worksheets/s.bin"/>'
    links = f"<Relationships>{links}</Relationships>"
    package = links.replace("worksheets/s.bin", "xl/workbook.bin").replace(
        '"worksheet"', f'"{OFFICE}officeDocument"'
    )
    files = {
        "_rels/.rels": package,
        "xl/workbook.bin": record(156, bytes(8) + wide("r") + wide("a"))
        + record(144)
        + record(132),
        "xl/_rels/workbook.bin.rels": links.replace('"worksheet"', f'"{OFFICE}worksheet"'),
        "xl/worksheets/s.bin": record(129) + size + record(145) + cells + record(146) + record(130),
    }
    return zipped(**files)


OFFICE = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/"
ODS_ERROR = (
    '<table:table-row><table:table-cell office:value-type="float" office:value="1.5"/>'
    '<table:table-cell office:value-type="string" office:string-value=""'
    ' calcext:value-type="error"><text:p>#DIV/0!</text:p></table:table-cell></table:table-row>'
)


@pytest.mark.parametrize(
    "content",
    [ods([[0.5, 2.5], [3.5, 0.5]], ODS_ERROR), xlsb([0.5, 2.5], [3.5, 0.5], [1.5, None])],
    ids=["ods", "xlsb"],
)
def test_an_error_cell_is_no_missing_value(content):
    with pytest.raises(ValueError, match=r"'#DIV/0!' \(line 3"):
        read_bytes(content, "book")


def test_a_cut_off_xls_is_an_error_and_no_panic():
    for end in range(500, len(FORMATS["xls"]) - 3600, 61):
        with pytest.raises(ValueError, match="damaged"):
            read_bytes(FORMATS["xls"][:end], "book")


def test_a_write_waits_for_a_scanner_to_let_go(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    attempts = iter([refuse, refuse, os.replace])
    monkeypatch.setattr(os, "replace", lambda *paths: next(attempts)(*paths))
    with atomic_write(tmp_path / "a") as file:
        file.write(b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"new"]
