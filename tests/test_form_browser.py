"""The form in real JupyterLab. The tests share one kernel, and each has a form of its own."""

import numpy as np
import pytest
from batches import blobs
from jupyter_lab import chart_data, until
from playwright.sync_api import expect
from test_form import MARKUP, SOLD, TRAIN, X, Y, choose_files, csv, jars, spectra_sets, y
from test_spectra import zipped


@pytest.fixture(scope="module")
def notebook(lab):
    expect.set_options(timeout=120_000)
    with lab.notebook("%load_ext brand_nb\nbench = %brand\nbench") as notebook:
        yield notebook


@pytest.fixture
def output(notebook, lab):
    yield notebook.run(0)
    assert notebook.page.locator("#odd").count() == 0
    notebook.execute("bench.run and bench.run.stop(); bench.close()")
    notebook.command("notebook:clear-all-cell-outputs")
    assert lab.outside == [] and lab.errors == []


def button(output, name):
    return output.get_by_role("button", name=name).first


def give_batch(output, files):
    with output.page.expect_file_chooser() as chooser:
        output.get_by_role("button", name="Upload").last.click()
    chooser.value.set_files([{"name": n, "mimeType": "", "buffer": c} for n, c in files.items()])


def downloaded(control):
    with control.page.expect_download() as download:
        control.click()
    return download.value.suggested_filename, download.value.path().read_text("utf-8-sig")


def test_groups_references_and_a_validation_end_in_the_report(notebook, output):
    X, y, Y, truth = blobs(train=12, known=6, novel=4)
    train, batch = (table.loc[table.index.repeat(2)] for table in (X, Y + 4))
    train, batch = (t + np.random.default_rng(0).normal(0, 0.1, t.shape) for t in (train, batch))
    y, truth = (np.where(each == "a", MARKUP, each).repeat(2) for each in (y, truth))
    known = np.where((batch.index % 6 < 2) & (truth != "new"), truth, None)
    files = {
        "train.csv": csv(train.assign(species=y, vial=train.index)),
        "batch.csv": csv(batch.assign(vial=batch.index, qc=known)),
    }
    choose_files(notebook.page, output, files)
    output.get_by_label("Group column").select_option(label="5: vial")
    output.get_by_label("References column").select_option(label="5: qc")
    output.get_by_label("Seed").fill("5")
    button(output, "Validate").click()
    expect(output.get_by_text("5 folds of 24 groups")).to_be_visible()
    expect(output.get_by_role("rowheader", name=MARKUP)).to_have_count(2)

    button(output, "Run").click()
    expect(output.get_by_text("Smallest group (samples)")).to_be_visible()
    expect(output.get_by_text("What shift was removed?")).to_be_visible()
    assert notebook.value("bench.explorer.result.per_sample().is_novel[12:].all().item()")
    assert notebook.value("bench.explorer.result.shift.min().item()") > 3
    assert "5 folds of 24 groups" in downloaded(button(output, "Report"))[1]
    assert len(downloaded(button(output, "Samples CSV"))[1].splitlines()) == 1 + 16


def test_swapped_uploads_end_in_the_explorer_until_the_next_batch(notebook, output):
    expect(button(output, "Run")).to_be_disabled()
    give_batch(output, spectra_sets()[1])
    plot = output.locator(".brand-chart").last
    until(lambda: len({row["row"] for row in chart_data(plot, "spectra")}) == 15)

    train, batch = (each.rename(columns={"x0": MARKUP}) for each in (TRAIN, Y.assign(sold_as=SOLD)))
    files = {"monday.csv": csv(batch), "train.csv": csv(train, sep=";", decimal=",")}
    choose_files(notebook.page, output, files)
    expect(output.get_by_text("The files may be swapped")).to_be_visible()
    expect(button(output, "Run")).to_be_disabled()
    button(output, "Swap").click()
    expect(output.get_by_text("The classes are taken from 'origin'")).to_be_visible()
    expect(output.get_by_role("columnheader", name=MARKUP)).to_have_count(2)
    output.get_by_label("Seed").fill("5")
    button(output, "Run").click()
    expect(output.get_by_text("Where is it?")).to_be_visible()
    assert notebook.value("bench.explorer.result.labels[60:].tolist()") == ["novel 1"] * 20
    assert notebook.value("bench.model.random_state") == 5

    give_batch(output, {"tuesday.csv": csv(batch[:60].iloc[:, :4] + [5, -5, 5, -5])})
    expect(output.get_by_text("for 'monday.csv', are out of date")).to_be_visible()
    expect(button(output, "Results CSV")).to_be_hidden()
    button(output, "Show them").click()
    assert downloaded(button(output, "Results CSV"))[0].startswith("monday")
    button(output, "Run").click()
    expect(output.get_by_text("out of date")).to_be_hidden()
    expect(output.get_by_text("“References column”").first).to_be_visible()
    name, page = downloaded(button(output, "Report"))
    assert (
        name.startswith("tuesday") and "“References column”" in page and "references=" not in page
    )


def test_a_large_upload_arrives_and_a_larger_one_is_picked_from_the_disk(notebook, output, lab):
    large = csv(Y) + csv(Y, header=False) * 1999
    assert len(large) > 11e6
    choose_files(notebook.page, output, {"train.csv": csv(TRAIN), "large.csv": large})
    expect(output.get_by_text("Read 160,000 samples")).to_be_visible()

    notebook.execute("bench._form._inputs.test.upload.most = 10**6")
    give_batch(output, {"larger.csv": large[: 2 * 10**6]})
    expect(output.get_by_text("larger.csv is 2 MB, and an upload takes 1")).to_be_visible()
    expect(button(output, "Run")).to_be_disabled()
    (lab.folder / "on disk.csv").write_bytes(csv(Y[:7]))
    output.get_by_placeholder("a path on the server").last.fill("on disk.csv")
    notebook.page.keyboard.press("Enter")
    expect(output.get_by_text("Read 7 samples")).to_be_visible()
    for rows in (3, 4):  # under one name
        give_batch(output, {"small.csv": csv(Y[:rows])})
        expect(output.get_by_text(f"Read {rows} samples")).to_be_visible()


def test_the_form_checks_claims_and_forgets_them_with_their_file(notebook, output):
    files = {
        "train.csv": csv(X.assign(species=np.where(y == "a", MARKUP, y))),
        "day.csv": csv(Y.iloc[[0, 30, 70]].assign(sold_as=[MARKUP, MARKUP, "b"])),
    }
    choose_files(notebook.page, output, files)
    output.get_by_label("Claims column").select_option(label="4: sold_as")
    output.get_by_label("Alpha").fill("0,02")
    button(output, "Check claims").click()
    expect(output.get_by_text("Failed: 2 of 3 samples, at alpha = 0.02")).to_be_visible()
    assert "day.csv" in downloaded(output.get_by_role("link", name="Certificate"))[1]
    name, table = downloaded(output.get_by_role("link", name="Answers CSV"))
    assert name == "day answers.csv" and "nearest_class" in table
    choose_files(notebook.page, output, {"other.csv": csv(X.assign(species=y))})
    expect(output.get_by_text("Failed: 2 of 3")).to_have_count(0)


def test_a_zip_of_scans_is_grouped_by_name_in_a_chosen_channel(notebook, output):
    files = {"known.zip": zipped(jars("ab" * 10)), "new.zip": zipped(jars("abc"))}
    choose_files(notebook.page, output, files)
    output.get_by_label("Group column").select_option(label="name")
    output.get_by_text("Reading options").click()
    output.get_by_label("Channel").select_option(label="raw counts")
    output.get_by_label("Alpha").fill("0.001")
    button(output, "Check claims").click()
    expect(output.get_by_text("Failed: 1 of 3 samples")).to_be_visible()
    assert notebook.value("bench._form._inputs.test.data.X.min(axis=None).item()") > 99
