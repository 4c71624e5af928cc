"""`%brand` with files: by path, and through the form."""

import io
import threading
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from batches import blobs
from IPython.core.error import UsageError
from jupyter_lab import chart_data, until
from playwright.sync_api import expect
from test_spectra import text, written, zipped

from brand_nb import Brand, FunctionalBrand
from brand_nb.result import validation
from brand_nb.ui.workbench import Workbench, run_line

X, y, Y, truth = blobs()
MARKUP = '<b id="odd">$x$</b>'
AMBIGUOUS = b"class\tx\ty\na\t1,234\t2,345\nb\t3,456\t4,567\n"


def csv(table, **options):
    return table.to_csv(index=False, **options).encode()


def upload_all(slot, files):
    details = {"type": "", "last_modified": datetime.now()}
    slot.upload.value = tuple(
        {"name": name, "content": memoryview(content), "size": len(content), **details}
        for name, content in files.items()
    )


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

    def follow(bench, model, run, fdr):
        bench.model, bench.run, bench.fdr = model, run, fdr

    monkeypatch.setattr(Workbench, "_follow", follow)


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
        run_line("a.txt a.txt --label class --fdr 0.1 --calibrate no", {})
    with pytest.raises(UsageError, match="--sheet is for files"):
        run_line("X X --label x0 --sheet one", {"X": X})


def test_the_form_shows_an_ambiguity_and_the_control_that_settles_it():
    bench = run_line("", {})
    form = bench._form
    upload(form._train, "a.txt", AMBIGUOUS)
    upload(form._test, "b.txt", b"x\ty\n1,5\t2,5\n")
    assert "decimal=','" in form._train.notes.value and form._run.disabled
    form._inputs.options.named["decimal"].value = ","
    assert (
        "1.234" in form._train.rows.value
        and form._inputs.label.value == 0
        and not form._run.disabled
    )
    form._seed.value = "lucky"
    form._run.click()
    assert "Seed must be a whole number" in form._message.value and bench.run is None
    upload(form._test, "c.txt", b"x\tz\n1,5\t2,5\n")
    assert "lacks 'y'" in form._test.notes.value and form._run.disabled
    bench.close()


def test_the_form_takes_a_rate_and_a_calibration():
    bench = run_line("", {})
    form = bench._form
    upload(form._train, "train.csv", csv(X.assign(species=y)))
    upload(form._test, "batch.csv", csv(Y))
    for fdr, calibrate, message in [
        ("5", "", "between 0 and 1"),
        (MARKUP, "", "got '&lt;b"),
        ("0.1", "no", "needs p-values"),
    ]:
        form._fdr.value, form._calibrate.value = fdr, calibrate
        form._run.click()
        assert message in form._message.value and bench.run is None
    for fdr, calibrate, wanted in [("", "no", (None, False)), ("0,1", "yes", (0.1, True))]:
        form._fdr.value, form._calibrate.value = fdr, calibrate
        form._run.click()
        bench.run.stop()
        assert (bench.fdr, bench.model.calibrate) == wanted
    bench.close()


def test_the_form_reads_spectra():
    X, y, Y, _ = blobs(p=10)
    X.columns = Y.columns = range(396, 416, 2)
    bench = run_line("", {})
    form = bench._form
    upload(form._test, "batch.csv", csv(Y))
    upload(form._train, "train.csv", csv(X.assign(species=y)))
    form._run.click()
    assert isinstance(bench.model, FunctionalBrand) and bench.model.grid_[-1] == 414
    bench.run.stop()
    assert len(bench.run.wait().labels) == 80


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
def test_the_form_notices_curves_and_can_be_overruled(table, curves):
    form = run_line("", {})._form
    upload(form._train, "train.csv", csv(table))
    assert form._inputs.options.curves.value == form._train.has_curves == curves
    form._inputs.options.curves.value = False
    assert not form._inputs.options.curves.value and form._train.rows.value


def test_the_form_proposes_the_column_that_the_batch_lacks():
    form = run_line("", {})._form
    upload(form._train, "train.csv", csv(X.assign(sample=X.index, origin=y, lot=X.index % 2)))
    assert form._inputs.label.position is None
    upload(form._test, "batch.csv", csv(Y))
    assert form._inputs.label.position is None and form._run.disabled
    upload(form._test, "batch.csv", csv(Y.assign(LOT=0)))
    assert form._inputs.label.value == 5 and not form._run.disabled
    assert "'origin' is taken to name the classes, because only" in form._message.value
    form._inputs.label.value = 6
    upload(form._test, "again.csv", csv(Y.assign(LOT=1)))
    assert form._inputs.label.value == 6


def test_each_side_has_its_own_sheet():
    with pd.ExcelWriter(book := io.BytesIO()) as writer:
        X.assign(species=y).to_excel(writer, sheet_name="Known", index=False)
        Y.to_excel(writer, sheet_name="New", index=False)
    form = run_line("", {})._form
    for slot in (form._train, form._test):
        upload(slot, "both.xlsx", book.getvalue())
    assert "test_sheet=" in form._test.notes.value and form._run.disabled
    form._test.sheet.value = "New"
    assert not form._run.disabled and form._test.data.X.to_numpy() == pytest.approx(Y.to_numpy())
    assert form._train.data.X.to_numpy() == pytest.approx(X.to_numpy())


def test_columns_of_text_are_kept_unless_unticked():
    bench = run_line("", {})
    form = bench._form
    colours = np.array(["red", MARKUP])
    upload(form._train, "train.csv", csv(X[["x0"]].assign(hue=colours[X.index % 2], species=y)))
    upload(form._test, "batch.csv", csv(Y[["x0"]].assign(hue="red")))
    assert "&lt;b id" in form._train.rows.value
    for wanted in (["x0", "hue"], ["x0"]):
        form._run.click()
        bench.run.stop()
        assert [*bench.model.feature_names_in_] == wanted
        form._inputs.options.categorical.value = False


def test_a_zip_and_many_files_are_plotted_preprocessed_and_run():
    train, batch = spectra_sets()
    bench = run_line("", {})
    form = bench._form
    upload_all(form._train, {f"{i}.csv": content for i, content in enumerate(train.values())})
    upload_all(form._test, batch)
    assert "finds no classes" in form._train.notes.value and form._run.disabled
    upload(form._train, "all.zip", zipped({n.replace("_", "/"): c for n, c in train.items()}))
    for steps, mean in [((), 5.12), (("snv",), 0)]:
        form._inputs.preprocess.value = steps
        drawn = np.stack(form._test.plot.sources["spectra"].y)
        assert len(drawn) == 15 and drawn.mean() == pytest.approx(mean, abs=0.01)
    form._run.click()
    bench.run.stop()
    assert bench.model.preprocess == ["snv"] and [*bench.model.classes_] == ["beef", "pork"]


def test_the_magic_takes_folders_and_patterns(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, files in zip(("known", "new"), spectra_sets(), strict=True):
        written(tmp_path / name, files)
    bench = run_line("known new/*.csv --label name --preprocess snv --draws 50 --seed 0", {})
    answers = bench.run.wait().to_frame()
    assert (answers.is_novel == answers.index.str.startswith("horse")).all()


@pytest.fixture
def held(monkeypatch):
    """A form whose validation waits, in its first fit, for the event. Each row is called "a"."""
    began, go = threading.Event(), threading.Event()

    def answers(*arguments, **_):
        began.set()
        assert go.wait(120)
        return np.zeros(arguments[-1].sum(), int)

    monkeypatch.setattr(validation, "answers", answers)
    bench = run_line("", {})
    form = bench._form
    assert form._validate.disabled
    upload(form._train, "train.csv", csv(X.assign(species=y, vial=X.index // 2)))
    form._inputs.group.value = 5
    form._validate.click()
    thread = form._validator.thread
    assert began.wait(120) and "Fit 1 of " in form._validator.message.value
    yield bench, form, lambda: (go.set(), thread.join())
    go.set()
    bench.close()


def test_a_validation_goes_with_its_own_settings_only(held):
    bench, form, finish = held
    upload(form._test, "batch.csv", csv(Y))  # the form answers meanwhile
    finish()
    assert "5 folds of 50 groups" in form._validator.outcome.value
    form._run.click()
    bench.run.stop()
    assert bench.validation.to_frame().recognised.tolist() == [1, 0]
    form._calibrate.value = "no"
    assert not form._validator.outcome.value and bench.validation
    form._run.click()
    bench.run.stop()
    assert bench.validation is None
    form._calibrate.value = ""
    assert "5 folds of 50 groups" in form._validator.outcome.value


@pytest.mark.parametrize("change", ["stop", "group"])
def test_stop_or_another_setting_ends_a_validation(held, change):
    _, form, finish = held
    if change == "stop":
        form._validator.stop.click()
    else:
        form._inputs.group.value = -1
    finish()
    assert not form._validator.found and form._validator.box.layout.display == "none"


def test_the_form_shows_why_it_cannot_validate():
    form = run_line("", {})._form
    upload(form._train, "train.csv", csv(X.assign(species=y, day=y)))
    form._inputs.group.value = 4
    assert "cannot hold both" in form._train.notes.value and form._validate.disabled
    form._inputs.group.value = 5
    form._validate.click()
    until(lambda: form._validator.thread is None)
    assert "at least three groups" in form._validator.message.value


def test_groups_references_and_a_validation_end_in_the_report(lab):
    X, y, Y, truth = blobs(train=12, known=6, novel=4)
    train, batch = (table.loc[table.index.repeat(2)] for table in (X, Y + 4))
    train, batch = (t + np.random.default_rng(0).normal(0, 0.1, t.shape) for t in (train, batch))
    y, truth = (np.where(each == "a", MARKUP, each).repeat(2) for each in (y, truth))
    known = np.where((batch.index % 6 < 2) & (truth != "new"), truth, None)
    files = {
        "train.csv": csv(train.assign(species=y, vial=train.index)),
        "batch.csv": csv(batch.assign(vial=batch.index, qc=known)),
    }
    expect.set_options(timeout=120_000)
    with lab.notebook("%load_ext brand_nb\nbench = %brand\nbench") as notebook:
        output, page = notebook.run(0), notebook.page
        choose_files(page, output, files)
        output.get_by_label("Group column").select_option(label="5: vial")
        output.get_by_label("References column").select_option(label="5: qc")
        output.get_by_label("Seed").fill("5")
        output.get_by_role("button", name="Validate").click()
        expect(output.get_by_text("5 folds of 24 groups")).to_be_visible()
        expect(output.get_by_role("rowheader", name=MARKUP)).to_have_count(2)

        output.get_by_role("button", name="Run").click()
        expect(output.get_by_text("Smallest group (samples)")).to_be_visible()
        expect(output.get_by_text("row (sample)")).to_be_visible()
        expect(output.get_by_text("What shift was removed?")).to_be_visible()
        assert notebook.value("bench.explorer.result.per_sample().is_novel[12:].all().item()")
        assert notebook.value("bench.explorer.result.shift.min().item()") > 3
        texts = []
        for name in ("Report", "Samples CSV"):
            with page.expect_download() as download:
                output.get_by_role("button", name=name).click()
            texts.append(download.value.path().read_text("utf-8-sig"))
        assert "5 folds of 24 groups" in texts[0] and len(texts[1].splitlines()) == 1 + 16
        assert page.locator("#odd").count() == 0
    assert lab.outside == [] and lab.errors == []


def test_two_uploads_end_in_the_explorer(lab):
    files = {
        "train.csv": csv(X.rename(columns={"x0": MARKUP}).assign(origin=y), sep=";", decimal=","),
        "batch.csv": csv(Y.rename(columns={"x0": MARKUP})),
    }
    expect.set_options(timeout=120_000)
    with lab.notebook("%load_ext brand_nb\nbench = %brand\nbench") as notebook:
        output, page = notebook.run(0), notebook.page
        run = output.get_by_role("button", name="Run")
        expect(run).to_be_disabled()
        with page.expect_file_chooser() as chooser:
            output.get_by_role("button", name="Upload").last.click()
        spectra = spectra_sets()[1].items()
        chooser.value.set_files([{"name": n, "mimeType": "", "buffer": c} for n, c in spectra])
        plot = output.locator(".brand-chart").last
        until(lambda: len({row["row"] for row in chart_data(plot, "spectra")}) == 15)

        choose_files(page, output, files)
        expect(output.get_by_text("Read 80 samples of 4 measurements")).to_be_visible()
        expect(output.get_by_role("columnheader", name=MARKUP)).to_have_count(2)
        expect(output.get_by_text("Column 'origin' is taken to name the classes")).to_be_visible()
        output.get_by_label("Seed").fill("5")
        run.click()
        expect(output.get_by_text("Where is it?")).to_be_visible()
        result = "bench.explorer.result"
        assert notebook.value(f"{result}.labels[60:].tolist()") == ["novel 1"] * 20
        assert notebook.value(f"{result}._answers.settings['random_state']") == 5
        assert page.locator("#odd").count() == 0
    assert lab.outside == [] and lab.errors == []


def test_the_form_checks_claims_and_forgets_them_with_their_file(lab):
    batch = Y.iloc[[0, 30, 70]].assign(sold_as=[MARKUP, MARKUP, "b"])
    files = {
        "train.csv": csv(X.assign(species=np.where(y == "a", MARKUP, y))),
        "day.csv": csv(batch),
    }
    expect.set_options(timeout=120_000)
    with lab.notebook("%load_ext brand_nb\n%brand") as notebook:
        output, page = notebook.run(0), notebook.page
        choose_files(page, output, files)
        output.get_by_label("Claims column").select_option(label="4: sold_as")
        output.get_by_label("Alpha").fill("0,02")
        output.get_by_role("button", name="Check claims").click()
        expect(output.get_by_text("Failed: 2 of 3 samples, at alpha = 0.02")).to_be_visible()
        for name, words in {"Certificate": "day.csv", "Answers CSV": "nearest_class"}.items():
            with page.expect_download() as download:
                output.get_by_role("link", name=name).click()
            assert words in download.value.path().read_text("utf-8-sig")
        assert download.value.suggested_filename == "day answers.csv"
        assert page.locator("#odd").count() == 0
        choose_files(page, output, {"other.csv": csv(X.assign(species=y))})
        expect(output.get_by_text("Failed: 2 of 3")).to_have_count(0)
    assert lab.outside == [] and lab.errors == []
