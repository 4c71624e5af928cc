"""`%brand` with files: by path, and through the form."""

import ast
import io
import re
import threading
from pathlib import Path
from types import SimpleNamespace

import ipywidgets
import numpy as np
import pandas as pd
import pytest
from batches import blobs
from IPython.core.error import UsageError
from jupyter_lab import until
from playwright.sync_api import expect
from test_file_contents import block, compound
from test_spectra import AXIS, text, written, zipped

from brand_nb import Brand, FunctionalBrand, Logbook, cli, load
from brand_nb.result import validation
from brand_nb.ui import workbench
from brand_nb.ui.form import TITLES, in_controls
from brand_nb.ui.logbook_page import LogbookPage
from brand_nb.ui.workbench import run_line

X, y, Y, truth = blobs()
MARKUP = '<b id="odd">$x$</b>'
AMBIGUOUS = b"class\tx\ty\na\t1,234\t2,345\nb\t3,456\t4,567\n"


def csv(table, **options):
    return table.to_csv(index=False, **options).encode()


def upload_all(slot, files):
    """The messages that the page sends."""
    sizes = [(name, len(content)) for name, content in files.items()]
    for message, pieces in [({"sizes": sizes}, []), ({}, [*files.values()]), ({"end": True}, [])]:
        slot.upload._handle_custom_msg(message, pieces)


def upload(slot, name, content):
    upload_all(slot, {name: content})


def spectra_files(kinds):
    """Each kind has a band of its own, and each file a slightly different axis."""
    rng, files = np.random.default_rng(0), {}
    for number, kind in enumerate(kinds):
        x = np.arange(1000, 1300, 5) + rng.uniform(-0.2, 0.2)
        band = np.exp(-(((x - {"beef": 1100, "pork": 1150, "horse": 1220}[kind]) / 20) ** 2))
        files[f"{kind}_{number}.csv"] = text(x, 5 + band + rng.normal(0, 0.01, len(x)))
    return files


def spectra_sets():
    return spectra_files(["beef", "pork"] * 12), spectra_files(["beef", "pork", "horse"] * 5)


def choose_files(page, output, files):
    for number, (name, content) in enumerate(files.items()):
        with page.expect_file_chooser() as chooser:
            output.get_by_role("button", name="Upload").nth(number).click()
        chooser.value.set_files({"name": name, "mimeType": "text/csv", "buffer": content})
        expect(output.get_by_text(name, exact=True)).to_be_visible()


@pytest.fixture(autouse=True)
def without_tabs(monkeypatch):
    """Only the browser's kernel draws a run."""
    monkeypatch.setattr(workbench, "Monitor", lambda *_: ipywidgets.Box())


@pytest.fixture
def form():
    """The form with its parts at hand. `give` uploads tables, or files by their names."""
    bench = run_line("", {})
    form, inputs = bench._form, bench._form._inputs

    def give(*tables):
        for slot, table in zip((inputs.train, inputs.test), tables, strict=False):
            if table is not None:
                upload_all(slot, table if isinstance(table, dict) else {"table.csv": csv(table)})

    def choose(**values):
        for name, value in values.items():
            inputs.controls[name].value = value

    parts = {name[1:]: part for name, part in vars(form).items() if name.startswith("_")}
    yield SimpleNamespace(**parts, **vars(inputs), bench=bench, give=give, choose=choose)
    if bench.run:
        bench.run.stop()
    bench.close()


@pytest.mark.parametrize(
    "tables", ["train.csv 'a batch.csv'", "train 'a batch.csv'", "train.csv Y"]
)
def test_the_magic_takes_paths_and_frames(tables, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    train, batch = X.assign(kind=y), Y.assign(kind=truth)
    Path("train.csv").write_bytes(csv(train))
    Path("a batch.csv").write_bytes(csv(batch, sep=";", decimal=","))
    bench = run_line(f"{tables} --label -1 --ignore x3 --draws 20", {"train": train, "Y": batch})
    assert ".csv: " in bench.children[1].value and "of 3 measurements" in bench.children[1].value
    result = bench.run.wait()
    assert result._answers.batch.to_numpy() == pytest.approx(Y.to_numpy()[:, :3])
    assert result.is_novel[60:].all() and result.is_novel[:60].mean() < 0.1
    assert result._answers.training.classes.tolist() == ["a", "b"]


@pytest.mark.parametrize("tables", ["train batch", "train.csv batch", "train batch.csv"])
def test_the_magic_takes_groups_and_references(tables, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    train = X.assign(kind=y, vial=X.index // 2)
    batch = Y.assign(vial=Y.index // 4, qc=np.where(Y.index < 4, truth, None))
    Path("train.csv").write_bytes(csv(train))
    Path("batch.csv").write_bytes(csv(batch))
    given = {}
    monkeypatch.setattr(Brand, "start", lambda _, Y, **options: given.update(options, Y=Y))
    line = f"{tables} --label kind --group -1 --references qc"
    model = run_line(line, {"train": train, "batch": batch}).model
    assert [*model.feature_names_in_] == [*given["Y"]] == [*X]
    assert model._library.training.groups.tolist() == train.vial.tolist()
    assert given["groups"].tolist() == batch.vial.tolist()
    assert given["references"].dropna().tolist() == ["a"] * 4


def test_the_magics_errors_name_its_flags(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.txt").write_bytes(AMBIGUOUS)
    with pytest.raises(UsageError, match="--decimal ','"):
        run_line("a.txt a.txt --label class", {})
    with pytest.raises(UsageError, match="no such file"):
        run_line("a.txt b.txt --label class", {})
    with pytest.raises(UsageError, match="--fdr needs p-values, but --calibrate no"):
        run_line("X X --label x0 --fdr 0.1 --calibrate no", {"X": X})
    with pytest.raises(UsageError, match="--sheet is for files"):
        run_line("X X --label x0 --sheet one", {"X": X})


TRAIN = X.assign(origin=y)
SOLD = np.resize([*"ab"], 80)


def test_the_form_and_the_command_give_one_answer(form, tmp_path, monkeypatch):
    """A new analyst is no new class, since neither takes text for a measurement unasked."""
    monkeypatch.chdir(tmp_path)
    TRAIN.assign(Analyst=np.resize(["Ann", "Bo"], 100)).to_csv("train.csv", index=False)
    Y[:60].assign(Analyst=["Cy"] * 36 + ["Ann"] * 24).to_csv("batch.csv", index=False)
    line = "detect train.csv batch.csv --label origin --seed 1 --eta 0.9 --draws 50 --save result"
    assert cli.main(line.split()) == 0
    form.train.disk.value, form.test.disk.value = "train.csv", "batch.csv"
    form.choose(seed="1", eta="0,9", draws="50")
    form.run.click()
    result = form.bench.run.wait()
    assert result.to_frame().equals(load("result").to_frame()) and not result.is_novel.any()
    form.choose(categorical=True)
    form.run.click()
    assert [*form.bench.model.feature_names_in_] == [*X, "Analyst"]


def test_an_untouched_form_gives_no_option(form):
    assert {*form.inputs.options.values()} == {None}
    flags = vars(cli.parser().parse_args(["detect", "a", "b"]))
    assert {flags[name] for name in flags.keys() & form.controls.keys()} == {None}


def test_the_form_shows_an_ambiguity_and_the_control_that_settles_it(form):
    form.give({"a.txt": AMBIGUOUS}, {"b.txt": b"x\ty\n1,5\t2,5\n"})
    assert "“Decimal mark” = ','" in form.train.notes.value and form.run.disabled
    form.choose(decimal=",")
    assert "1.234" in form.train.rows.value and not form.run.disabled
    form.give(None, {"c.txt": b"x\tz\n1,5\t2,5\n"})
    assert "lacks 'y'" in form.test.notes.value and form.run.disabled


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"seed": "lucky"}, "“Seed” must be a whole number"),
        ({"fdr": "5"}, "“False discovery rate” must be a rate between 0 and 1"),
        ({"fdr": MARKUP}, "got '&lt;b"),
        ({"fdr": "0.1", "calibrate": "no"}, "needs p-values, but “Calibrate” = no"),
        ({"eta": "7"}, "“Proportion trusted”, the proportion"),
        ({"label": "x0"}, "The label column has 100 different values"),
    ],
)
def test_a_message_names_the_control(form, values, message):
    form.give(TRAIN, Y.assign(origin="?"))
    form.choose(**{"label": "origin"} | values)
    form.run.click()
    assert message in form.message.value and form.bench.run is None


def test_the_form_reads_spectra(form):
    X, y, Y, _ = blobs(p=10)
    X.columns = Y.columns = range(396, 416, 2)
    form.give(None, Y)
    form.give(X.assign(species=y))
    form.run.click()
    assert isinstance(form.bench.model, FunctionalBrand) and form.bench.model.grid_[-1] == 414


@pytest.mark.parametrize(
    ("table", "curves"),
    [
        (pd.DataFrame(np.eye(12), columns=[f"X{400 + 2 * j}" for j in range(12)]), True),
        (pd.DataFrame(np.eye(30, 4)).set_axis(np.arange(400.5, 430)).reset_index(names="nm"), True),
        (pd.DataFrame(np.eye(12)).add_prefix("x"), False),
        (
            pd.DataFrame(np.eye(30, 4))
            .add_prefix("x")
            .set_axis(range(1990, 2020))
            .reset_index(names="year"),
            False,
        ),
    ],
)
def test_the_form_notices_curves_and_can_be_overruled(form, table, curves):
    form.give(table)
    assert form.controls["curves"].value == (not form.train.rows.value) == curves
    form.choose(curves=False)
    assert not form.controls["curves"].value and form.train.rows.value


@pytest.mark.parametrize(
    ("own", "shared", "proposed"),
    [
        (["origin"], ["group"], "origin"),
        (["origin"], ["type"], "origin"),
        (["origin", "class"], [], "class"),
        (["group"], [], "group"),
        ([], ["species", "group"], "species"),
        (["origin", "group"], [], ""),
        (["origin"], ["species"], ""),
        ([], ["group"], ""),
    ],
)
def test_the_form_proposes_a_label_or_asks(form, own, shared, proposed):
    train = X.assign(**dict.fromkeys(own + shared, y), price=X.x0 + 1)
    form.give(train, Y.assign(**dict.fromkeys(shared, SOLD)))
    assert form.controls["label"].value == proposed
    assert (f"taken from '{proposed}'" if proposed else "Choose what") in form.message.value


def test_choices_outlast_new_files(form):
    form.give(TRAIN.assign(lot=X.index % 2), Y.assign(LOT=0, sold_as="a"))
    assert form.controls["label"].value == "origin" and not form.run.disabled
    form.choose(label="lot", claimed="sold_as")
    form.give(TRAIN.assign(lot=X.index % 2).iloc[:, ::-1], Y.assign(sold_as="1"))
    assert form.train.data.y.name == "lot" and form.test.data.claimed.tolist() == [1] * 80


def in_folders(files):
    return {"all.zip": zipped({name.replace("_", "/"): content for name, content in files.items()})}


PAIRS = {
    "unlabelled": (TRAIN, Y),
    "claims": (TRAIN, Y.assign(sold_as=SOLD)),
    "references": (TRAIN, Y.assign(known=np.where(Y.index % 9 == 0, SOLD, None))),
    "a shared column": (TRAIN.assign(type=np.resize([*"uv"], 100)), Y.assign(type=SOLD)),
    "another column": (X.assign(species=y), Y.assign(supplier=SOLD)),
    "placeholders": (X.assign(species=y), Y.assign(species="unknown")),
    "spectra": (in_folders(spectra_sets()[0]), spectra_sets()[1]),
}


@pytest.mark.parametrize("pair", PAIRS)
def test_swapped_files_are_named_and_do_not_run(form, pair):
    form.give(*PAIRS[pair][::-1])
    assert "may be swapped" in form.message.value and form.run.disabled
    form.swap.click()
    assert "swapped" not in form.message.value and not form.run.disabled
    assert form.train.data.y.nunique() == 2 and len(form.train.data.X) > len(form.test.data.X)


@pytest.mark.parametrize(("label", "status"), [("origin", 1), ("sold_as", 0)])
def test_the_command_names_a_swap(label, status, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, table in zip("ab", PAIRS["claims"], strict=True):
        Path(name).write_bytes(csv(table))
    assert cli.main(f"detect b a --label {label} --draws 20".split()) == status
    assert (
        "may be swapped: the batch has the classes, in its column 'origin'"
        in capsys.readouterr().err
    )


def test_files_that_do_not_go_together_are_named_on_arrival(form):
    train, batch = spectra_sets()
    form.give(TRAIN, TRAIN)
    assert "the same file twice" in form.test.notes.value
    form.choose(label="origin")
    assert "the same file twice" in form.test.notes.value and not form.run.disabled
    form.give(None, batch)
    assert "The batch holds spectra" in form.test.notes.value and form.run.disabled
    form.give(train, Y)
    assert "the batch is a table" in form.test.notes.value and form.run.disabled
    form.give(None, {name: text(np.arange(60) + 400, np.arange(60) % 13) for name in batch})
    assert "The batch covers the range 400 to 459" in form.test.notes.value and form.run.disabled


def test_each_side_has_its_own_sheet(form):
    with pd.ExcelWriter(book := io.BytesIO()) as writer:
        X.assign(species=y).to_excel(writer, sheet_name="Known", index=False)
        Y.to_excel(writer, sheet_name="New", index=False)
    form.give(*[{"both.xlsx": book.getvalue()}] * 2)
    assert "“Batch's sheet”" in form.test.notes.value and form.run.disabled
    form.choose(test_sheet="New", sheet="Known")
    assert not form.run.disabled and form.test.data.X.to_numpy() == pytest.approx(Y.to_numpy())
    assert form.train.data.X.to_numpy() == pytest.approx(X.to_numpy())
    form.give(None, Y[:9])
    assert not form.run.disabled and len(form.test.data.X) == 9


def test_a_zip_and_many_files_are_plotted_preprocessed_and_run(form):
    train, batch = spectra_sets()
    form.give({f"{i}{'xy'[i % 2]}{i}.csv": each for i, each in enumerate(train.values())})
    form.choose(pattern="([xy])")
    assert [*form.train.data.y[:2]] == ["x", "y"]
    form.choose(pattern="")
    form.give(in_folders(train), batch)
    for steps, mean in [((), 5.12), (("snv",), 0)]:
        form.choose(preprocess=steps)
        drawn = np.stack(form.test.plot.sources["spectra"].y)
        assert len(drawn) == 15 and drawn.mean() == pytest.approx(mean, abs=0.01)
    form.run.click()
    assert form.bench.model.preprocess == ["snv"] and [*form.bench.model.classes_] == [
        "beef",
        "pork",
    ]


def test_the_magic_takes_folders_and_patterns(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, files in zip(("known", "new"), spectra_sets(), strict=True):
        written(tmp_path / name, files)
    bench = run_line("known new/*.csv --label name --preprocess snv --draws 50 --seed 0", {})
    answers = bench.run.wait().to_frame()
    assert (answers.is_novel == answers.index.str.startswith("horse")).all()


def test_a_path_is_picked_from_its_folder_and_read_again_for_each_answer(form, tmp_path):
    Brand().fit(X, y).save(tmp_path / "model")
    (batch := tmp_path / "day [1].csv").write_bytes(csv(Y[:3]))
    form.train.disk.value = f"{tmp_path}/"
    assert [Path(each).name for each in form.train.disk.options] == ["*", batch.name, "model"]
    form.train.disk.value, form.test.disk.value = str(batch), str(tmp_path / "model")
    assert "swapped" in form.message.value
    form.swap.click()
    batch.write_bytes(csv(Y[70:]))
    form.check.click()
    assert "Failed: 10 of 10" in form.checked.outcome.value
    form.test.disk.value = str(tmp_path / "absent.csv")
    assert "No such file" in form.test.notes.value and not form.checked.outcome.value


def test_an_upload_that_breaks_off_leaves_no_old_file(form):
    form.give(TRAIN, Y)
    form.test.upload._handle_custom_msg({"sizes": [("next.csv", 100)]}, [])
    assert form.run.disabled and "Uploading next.csv" in form.test.notes.value
    form.test.upload._handle_custom_msg({"end": True}, [b"x0"])
    assert form.run.disabled and "did not arrive whole" in form.test.notes.value


def test_answers_are_out_of_date_unless_they_are_the_forms(form, monkeypatch):
    def is_marked():
        marked = "out of date" in form.bench._old.value
        assert marked == (form.bench._tabs.layout.display == "none")
        return marked

    form.give(TRAIN, Y)
    form.run.click()
    form.choose(alpha="0.1")
    assert not is_marked()
    for name, value in {"fdr": "0.1", "ignore": "x1", "seed": "unreadable"}.items():
        form.choose(**{name: value})
        assert is_marked()
        form.choose(**{name: ""})
        assert not is_marked()
    form.give(None, Y + 1)
    assert is_marked()
    form.run.click()
    assert not is_marked()
    monkeypatch.setattr(Brand, "start", lambda *_, **__: 1 / 0)
    form.run.click()
    assert is_marked() and "division" in form.message.value


@pytest.fixture
def held(form, monkeypatch):
    """Ends the form's validation, which waits in its first fit. Each row is called "a"."""
    began, go = threading.Event(), threading.Event()

    def answers(*arguments, **_):
        began.set()
        assert go.wait(120)
        return np.zeros(arguments[-1].sum(), int)

    monkeypatch.setattr(validation, "answers", answers)
    assert form.validate.disabled
    form.give(X.assign(species=y, vial=X.index // 2))
    form.choose(group="vial")
    form.validate.click()
    thread = form.validator.thread
    assert began.wait(120) and "Fit 1 of " in form.validator.message.value
    yield lambda: (go.set(), thread.join())
    go.set()


def test_a_validation_goes_with_its_own_settings_only(form, held):
    form.give(None, Y)  # the form answers meanwhile
    held()
    assert "5 folds of 50 groups" in form.validator.outcome.value
    form.run.click()
    assert form.bench.validation.to_frame().recognised.tolist() == [1, 0]
    form.choose(calibrate="no")
    assert not form.validator.outcome.value and form.bench.validation
    form.run.click()
    assert form.bench.validation is None and form.bench.model.calibrate is False
    form.choose(calibrate="")
    assert "5 folds of 50 groups" in form.validator.outcome.value
    form.choose(fdr="0.1")
    assert not form.validator.outcome.value


@pytest.mark.parametrize("change", ["stop", "group"])
def test_stop_or_another_setting_ends_a_validation(form, held, change):
    form.validator.stop.click() if change == "stop" else form.choose(group="")
    held()
    assert not form.validator.found and form.validator.box.layout.display == "none"


def test_the_form_shows_why_it_cannot_validate(form):
    form.give(X.assign(species=y, day=y))
    form.choose(group="species")
    assert "cannot hold both" in form.train.notes.value and form.validate.disabled
    form.choose(group="day")
    form.validate.click()
    until(lambda: not form.validator.is_busy())
    assert "at least three groups" in form.validator.message.value


def test_validate_uses_the_rates_beside_it(form):
    """No p-value from so few rows reaches this rate, and this alpha fails every other sample."""
    form.give(TRAIN[::3])
    form.choose(label="origin", fdr="0.0001", alpha="0.5", seed="0")
    form.validate.click()
    until(lambda: not form.validator.is_busy())
    [found] = form.validator.found.values()
    assert "false discovery rate of 0.0001" in form.validator.outcome.value
    assert "at alpha = 0.5" in form.validator.outcome.value
    assert (found.to_frame().found_as_new == 0).all() and found.claims().sensitivity.mean() < 0.8


def jars(kinds, unit="1/CM"):
    """Three scans of each jar, as JCAMP-DX files with a raw signal beside the absorbance."""
    rng, files = np.random.default_rng(len(kinds)), {}
    for jar, kind in enumerate(kinds):
        band = np.exp(-(((np.linspace(0, 1, len(AXIS)) - "_ab_c".index(kind) / 5) / 0.1) ** 2))
        own = band + rng.normal(0, 0.02, len(AXIS))
        for scan in (1, 2, 3):
            y = own + rng.normal(0, 0.01, len(AXIS))
            content = compound(block("absorbance", y), block("raw counts", y + 100, "COUNTS"))
            files[f"{kind}/jar{jar:02}_{scan}.jdx"] = content.replace(b"1/CM", unit.encode())
    return files


def test_files_of_spectra_have_groups_and_channels_in_every_command(tmp_path, monkeypatch, capsys):
    def run(line, status=0):
        assert cli.main(line.split()) == status
        return "".join(capsys.readouterr())

    monkeypatch.chdir(tmp_path)
    Path("known.zip").write_bytes(zipped(jars("ab" * 10)))
    Path("new.zip").write_bytes(zipped(jars("abab")))
    Path("nm.zip").write_bytes(zipped(jars("abab", "NANOMETERS")))
    reading = "--label folder --group name --channel raw --seed 0"
    assert "20 samples of up to 3 scans" in run(f"fit known.zip {reading} -o model")
    assert load("model").location_.mean() > 100
    for known in (f"known.zip new.zip {reading}", "model new.zip"):
        assert "Novel: 0 of 12" in run(f"detect {known} --draws 30 --samples samples.csv")
        assert pd.read_csv("samples.csv").scans.tolist() == [3] * 4
    run("log new book model")
    for command in ("check model", "log add book"):
        assert "Passed: 4 of 4" in run(f"{command} new.zip --claimed folder --alpha 0.001")
        assert "The units differ" in run(f"{command} new.zip --channel absorbance", 2)
        assert "nm = 10⁷ / cm⁻¹" in run(f"{command} nm.zip", 2)
    assert "nm = 10⁷ / cm⁻¹" in run("detect known.zip nm.zip --label folder", 1)
    monkeypatch.setattr(validation, "answers", lambda *each, **_: np.zeros(each[-1].sum(), int))
    assert "folds of 20 groups" in run(f"validate known.zip {reading}")

    page = LogbookPage(Logbook("book"))
    upload(page._delivery.slot, "next.zip", zipped(jars("aab")))
    page._add.click()
    assert "7 samples in 2 batches" in page._headline.value
    page.close()


def test_the_form_offers_the_names_channels_and_sample_sheet_of_spectra(form):
    train, batch = jars("ab" * 10), {name[2:]: each for name, each in jars("abc").items()}
    sheet = pd.DataFrame({"file": [*batch], "qc": ["a"] * 3 + [None] * 6, "sold_as": "b"})
    form.give({"known.zip": zipped(train)}, batch | {"sheet.csv": csv(sheet)})
    assert "give “Group column” = 'name'" in form.train.notes.value
    assert [title for title, _ in form.controls["references"].options] == ["none", "qc", "sold_as"]
    form.choose(
        group="name", channel="raw counts", references="qc", claimed="sold_as", alpha=".001"
    )
    assert form.test.data.X.min(axis=None) > 99 and form.test.data.references.count() == 3
    form.check.click()
    assert "Failed: 2 of 3" in form.checked.outcome.value
    form.give(None, {"nm.zip": zipped(jars("ab", "NANOMETERS"))})
    assert "nm = 10⁷ / cm⁻¹" in form.test.notes.value and form.run.disabled


def test_a_table_is_grouped_by_its_samples_names(form):
    form.give(TRAIN.assign(sample=[f"jar{row // 2}_{row % 2}" for row in X.index]), Y)
    form.choose(group="name")
    assert form.train.data.groups.nunique() == 50


def test_no_message_below_the_commands_speaks_of_flags_or_keeps_an_argument():
    package, words = Path(cli.__file__).parent, []
    for path in {*package.rglob("*.py")} - {*package.glob("commands/*")}:
        nodes = [*ast.walk(ast.parse(path.read_text("utf-8")))]
        docs = {node.value for node in nodes if isinstance(node, ast.Expr)}
        texts = [n.value for n in nodes if isinstance(n, ast.Constant) and n not in docs]
        words += [each for each in texts if isinstance(each, str) and path.stem != "flags"]
    assert not [each for each in words if re.search(r"on the command|\(--[a-z]+ ", each)]
    argument = re.compile(rf"(?<![\w'-])({'|'.join(TITLES)}|groups)=")
    told = [each for each in words if argument.search(each) and " " in each and "\n" not in each]
    assert len(told) > 30 and not [each for each in told if argument.search(in_controls(each))]
