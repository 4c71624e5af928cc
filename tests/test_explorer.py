"""One answer on the screen, in the files and in the report."""

import io
import re
import warnings
from datetime import date
from functools import cache
from html import unescape

import numpy as np
import pandas as pd
import pytest
from batches import QUICK
from firefox import find_firefox, firefox
from jupyter_lab import until
from playwright.sync_api import expect
from test_charts import crowded, result_for, tables, words
from test_widgets import curve_tables, downloaded

from brand_nb import (
    Brand,
    BrandWarning,
    FunctionalBrand,
    Prior,
    charts,
    explore,
    load,
    read_table,
    report,
)
from brand_nb.charts.curve_views import look_alike, why
from brand_nb.charts.scatter_views import Plane
from brand_nb.charts.scene import Scene, Stage, scene_of
from brand_nb.charts.style import label_key
from brand_nb.reporting import report_html

pytestmark = pytest.mark.filterwarnings("ignore::brand_nb.BrandWarning")


def prose(page):
    return unescape(re.sub(r"<[^>]+>", " ", re.sub(r"(?s)<(svg|style).*?</\1>", "", page)))


@pytest.fixture(scope="module")
def scanned(tmp_path_factory):
    """Three scans a sample, read from files. Both files number their samples from 0."""
    (X, y, Y), rng, folder = tables(), np.random.default_rng(0), tmp_path_factory.mktemp("scans")
    Y.iloc[0, 1] = 40
    for name, table in {"known": X.assign(kind=y)[::2], "week 7": Y[::2]}.items():
        table = table.assign(vial=[f"vial {i}" for i in range(len(table))]).loc[
            table.index.repeat(3)
        ]
        table[X.columns] += rng.normal(0, 0.05, (len(table), 3))
        table.to_csv(folder / f"{name}.csv", index=False)
    model = Brand(eta={"a": 0.8, "b": 1}, prior=Prior(class_weights=[1, 3]), random_state=0)
    model.fit(*read_table(folder / "known.csv", "kind", group="vial"))
    batch, _, vials = read_table(folder / "week 7.csv", group="vial")
    return model.detect(batch, groups=vials, **QUICK)


def test_a_refit_and_the_training_file_keep_samples_and_settings(scanned, tmp_path):
    scanned.save(tmp_path / "result")
    explorer = explore(load(tmp_path / "result"))
    explorer.name_group("novel 1", "A")
    model = explorer.refit()
    assert model.classes_.tolist() == ["A", "a", "b"] and model.random_state == 0
    assert model.eta == pytest.approx([0.9, 0.8, 1]) and model.prior.class_weights == (2, 1, 3)
    training = model._library.training
    assert np.bincount(training.groups).tolist() == [3] * 50 and not training.groups_found

    (tmp_path / "next.csv").write_text(downloaded(explorer, "Training set CSV"))
    X, y, samples = read_table(tmp_path / "next.csv", "label", group="sample")
    assert X.columns.tolist() == ["v0", "v1", "v2"] and y.value_counts()["A"] == 30
    assert samples.iloc[[0, -1]].tolist() == ["vial 0", "batch vial 29"] and samples.nunique() == 50
    assert downloaded(explorer, "Samples CSV").count(",A,") == 10
    with pytest.warns(BrandWarning, match="refit"):
        explorer.training_set()


def test_a_refit_preprocesses_curves_once():
    X, y, Y = curve_tables()
    model = FunctionalBrand(preprocess="derivative").fit(X, y)
    explorer = explore(model.detect(Y, draws=50, progress=False))
    explorer.name_group("novel 1", "c")
    assert explorer.training_set()[0].equals(pd.concat([X, Y[12:]]))
    assert explorer.training_set(X, Y)[0].equals(pd.concat([X, Y[12:]]))
    with pytest.raises(ValueError, match="X_test must be the 20 rows"):
        explorer.training_set(X, Y[::-1])
    again = explorer.refit()
    assert again.get_params() == model.get_params()
    assert np.allclose(again._library.training.data[:40], model._library.training.data)
    explorer.result._answers.inputs = None  # as in a file of an earlier release
    with pytest.raises(ValueError, match="as measured"):
        explorer.refit()


def test_the_report_says_what_which_why_and_how_sure(scanned, tmp_path):
    explorer = explore(scanned)
    explorer.name_group("novel 1", "Tuscan")
    explorer.result.save(tmp_path / "result")
    report(load(tmp_path / "result"), tmp_path / "page.html")
    text = prose((tmp_path / "page.html").read_text("utf-8"))
    assert f"10 samples: {', '.join(f'vial {i}' for i in range(20, 30))}." in text
    assert "1 sample: vial 0." in text and "clearest difference is in v1" in text
    for shown in (explorer._headline, explorer._views.why.sentence):
        assert shown.value in text
    assert explorer._how_sure.judgement.value.split(". ")[0] in text
    assert all(each in text for each in ("Tuscan", "known.csv", "week 7.csv", f"{date.today()}"))
    assert not re.search(r"novel 1|\b(result|model)\.\w", text)


def test_the_smallest_group_follows_the_rule_until_it_is_moved():
    rng = np.random.default_rng(0)
    X, Y = rng.normal(size=(300, 2)), rng.normal(size=(400, 2))
    Y[:150] += 12
    result = Brand(random_state=0).fit(X, ["a"] * 300).detect(Y, "variational", progress=False)
    explorer, sizes = explore(result), set()
    explorer._rule.by_rate.value = True
    for rate in (0.001, 0.5, 0.05):
        explorer._rule.fdr.value, wanted = rate, result.relabel(fdr=rate)
        assert (explorer.result.labels == wanted.labels).all()
        assert explorer._rule.least.value == wanted._answers.min_group_size
        sizes.add(explorer._rule.least.value)
    assert len(sizes) == 3 and explorer.result._answers.labelling.min_group_size is None
    explorer._rule.least.value = 2
    explorer._rule.fdr.value = 0.5
    assert explorer.result._answers.min_group_size == 2 and not explorer._rule.automatic.value
    explorer._rule.automatic.value = True
    assert explorer._rule.least.value == result.relabel(fdr=0.5)._answers.min_group_size


@cache
def skewed():
    """Two skewed columns and their sum. One row in 25 is wild, in a column of its own."""
    rng = np.random.default_rng(0)

    def rows(count, place):
        a, b = rng.lognormal(size=(2, count))
        wild = rng.normal(size=count) * np.where(np.arange(count) % 25, 1, 300)
        return pd.DataFrame({"a": a, "b": b, "sum": a + b, "place": place, "wild": wild})

    X, y = rows(400, rng.normal(size=400) + np.repeat([0, -9], 200)), np.repeat(["x", "y"], 200)
    Y = rows(200, np.r_[rng.normal(size=100), rng.normal(2.7, 0.2, 100)])
    training = Brand(calibrate=False, random_state=0).fit(X, y)._library.training
    stage, codes = (
        Stage(Y, training, {"model": "Brand"}, [np.arange(100, 200)]),
        np.repeat([0, 2], 100),
    )
    return Scene(stage, codes / 2, codes, label_key([*"xynaz"], 2), 0 * codes)


def test_a_reason_holds_for_the_rows_and_not_only_for_their_medians():
    scene = skewed()
    medians = scene.stage.batch[:100].median()
    assert abs(medians.a + medians.b - medians["sum"]) > 0.1
    assert "Every variable is within" in why(scene, np.arange(100))[1]
    view, sentence = why(scene, np.arange(100, 200))
    assert "clearest difference is in place" in sentence
    assert view.tables["variables"].variable.iloc[0] == "place"


def test_a_broken_relation_is_still_named():
    X, y, Y = tables()
    X, Y = (t.assign(total=t.v0 + t.v1) for t in (X, Y[:40]))
    Y.loc[:19, "total"] += 0.5
    result = Brand(calibrate=False, random_state=0).fit(X, y).detect(Y, **QUICK)
    said = why(scene_of(result), np.arange(20))[1]
    near, found = re.search(r"near (\S+), and it is (\S+)\.$", said.replace("−", "-")).groups()
    assert abs(float(near) - float(found)) == pytest.approx(0.5, abs=0.02)


def test_a_few_wild_rows_leave_the_classes_half_of_the_picture():
    scene = skewed()
    for axes in [(4, 3), scene.stage.default_axes]:
        plane = Plane(scene, *axes)
        for name in "xy":
            assert np.ptp(plane.tables["outlines"][name]) > 0.4 * np.ptp(plane.layout[name][1])


def test_curves_that_look_alike_open_centred():
    X, y, Y = curve_tables()
    result = FunctionalBrand(random_state=0).fit(X, y).detect(Y, "variational", progress=False)
    assert explore(result)._views.where.form.value == "centred curves"
    assert "difference from the known classes' average" in unescape(report_html(result))
    noisy = X + np.random.default_rng(0).normal(0, 0.2, X.shape)
    training = FunctionalBrand(calibrate=False).fit(noisy, y)._library.training
    assert not look_alike(Stage(Y, training, {"model": "FunctionalBrand"}, []))


def test_with_nothing_novel_no_figure_says_otherwise():
    result = crowded().relabel(fdr=0.001)
    explorer = explore(result)
    assert explorer._headline.value.startswith("Novel: 0 of 400")
    assert explorer._how_sure.figures.layout.display == "none"
    missed = f"about {result.novelty_probability[result._answers.has_data].sum():.0f} of the 399"
    assert missed in explorer._how_sure.judgement.value
    assert "The answer has 0" in words(charts.group_count(result)).replace("\n", " ")
    blank = words(charts.coclustering(result_for("nothing novel")))
    assert "No two rows" in blank and "0.5" not in blank


def test_stuck_chains_do_not_contradict_a_settled_answer():
    X, y, Y = tables()
    with warnings.catch_warnings(action="error", category=BrandWarning):
        result = Brand(random_state=0).fit(X, y).detect(Y, chains=2, progress=False)
    result._answers.posterior.trace[..., 2] = [[1], [2]]
    assert result.diagnostics().table.rhat.max() == np.inf
    for text in (
        prose(report_html(result)),
        repr(result.diagnostics()),
        words(charts.traces(result)),
    ):
        text = " ".join(text.split())
        assert text.index("is settled") < text.index("figures below are the mixture's own")
        assert "chains disagree" not in text and not re.search(r"\binf\b", text)


SETUP = """
import os, time
from brand_nb import Brand, datasets, explore
from brand_nb.ui import explorer as module

def slow_report(*_):
    while not os.path.exists("report may end"):
        time.sleep(0.05)
    os.remove("report may end")
    return "Barbéra"

X, y, Y, _ = datasets.wine()
result = Brand(random_state=0).fit(X, y).detect(Y, "variational", progress=False)
explorer, module.report_html = explore(result), slow_report
"""


@pytest.fixture(scope="module")
def notebook(lab):
    expect.set_options(timeout=60_000)
    with lab.notebook("explorer", "explorer", "") as notebook:
        notebook.execute(SETUP)
        yield notebook


def test_naming_and_downloading_in_the_page(lab, notebook):
    output, other, page, files = notebook.run(0), notebook.run(1), notebook.page, []
    page.on("download", note := lambda file: files.append(file.suggested_filename))
    expect(other.get_by_role("button", name="Training set CSV")).to_be_disabled()
    size = notebook.value("int((result.labels == 'novel 1').sum())")
    output.get_by_placeholder("a name for this group").fill("Barbera")
    output.get_by_role("button", name="Add as a class").dblclick()
    expect(output.get_by_text(f"training set: Barbera ({size} rows)")).to_be_visible()

    output.get_by_role("button", name="False discovery rate").click()
    expect(output.get_by_text("Novel above")).to_be_hidden()
    output.get_by_role("slider").first.press("Home")
    expect(output.get_by_text(f"with the names given: {size} of 112 rows")).to_be_visible()
    expect(output.get_by_text(f"would leave out {size} of them")).to_be_visible()
    expect(output.get_by_text("of the mixture's draws")).to_be_hidden()
    with page.expect_download() as download:
        output.get_by_role("button", name="Training set CSV").dblclick()
    table = pd.read_csv(io.BytesIO(download.value.path().read_bytes()))
    assert (table.label == "Barbera").sum() == size

    output.get_by_role("button", name="Report").click()
    expect(output.get_by_role("status")).to_have_text("Preparing: Report…")
    page.locator(".jp-Notebook .cm-content").last.click()
    with page.expect_download() as download:
        (lab.folder / "report may end").touch()
    assert download.value.path().read_text("utf-8-sig") == "Barbéra"
    expect(output.get_by_role("status")).to_have_text("Downloaded: report.html")

    output.get_by_role("button", name="Remove").dblclick()
    expect(other.get_by_role("button", name="Training set CSV")).to_be_disabled()
    page.remove_listener("download", note)
    assert files == ["training set.csv", "report.html"]
    assert lab.outside == [] and lab.errors == []


def test_a_slow_download_in_firefox(lab, notebook, missing, tmp_path):
    if not find_firefox():
        missing("Firefox is not on PATH.")
    name = notebook.page.evaluate("jupyterapp.shell.currentWidget.context.path")
    with firefox(tmp_path, f"{lab.url}lab/workspaces/firefox/tree/{name}?token={lab.token}") as tab:
        kernel = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel"
        ready = f"{kernel}?.status === 'idle' && !document.querySelector('#jupyterlab-splash')"
        until(lambda: tab.evaluate(ready), "the notebook")
        tab.evaluate("jupyterapp.commands.execute('notebook:run-cell')")
        until(lambda: tab.evaluate("document.querySelectorAll('.brand canvas').length") >= 3)
        tab.click("document.querySelector('.brand-downloads button:last-of-type')")
        status = "document.querySelector('.brand-downloads [role=status]').textContent"
        assert tab.evaluate(status) == "Preparing: Report…"
        tab.click("[...document.querySelectorAll('.jp-Notebook .cm-content')].at(-1)")
        assert tab.evaluate("!document.activeElement.closest('.brand')")
        (lab.folder / "report may end").touch()
        file = tmp_path / "report.html"
        assert until(lambda: file.exists() and file.read_text("utf-8-sig"), "it") == "Barbéra"
