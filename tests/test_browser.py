"""The widgets in real JupyterLab. The tests share one kernel, and each has its own cell."""

import io
import re
from base64 import b64decode

import numpy as np
import pandas as pd
import pytest
from jupyter_lab import ROOT, SLOW_START, chart_data, chart_point, until
from PIL import Image
from playwright.sync_api import expect

SETUP = r"""
import threading, time
%load_ext brand_nb
from brand_nb import Brand, charts, datasets, explore, explore_prior, monitor

ODD = '<img src="http://127.0.0.1:1/x"> a.b[0] $\\x$'
X, y, Y, _ = datasets.wine()
X, Y = (t.rename(columns={"flavanoids": ODD}, index="wine {}".format) for t in (X, Y))
model = Brand(random_state=0).fit(X, y)
result = model.detect(Y, draws=300, progress=False)
train = X.assign(cultivar=y.to_numpy())
runs = lambda: [thread.ident for thread in threading.enumerate() if thread.name == "brand_nb run"]
"""
CELLS = {
    "monitor": "run = model.start(Y, draws=10**8, burn_in=200, chains=1)\nmonitor(run)",
    "wait": "_ = run.wait()",
    "explorer": "explorer = explore(result)\nexplorer",
    "magic": "%brand train Y --label cultivar --chains 1 --draws 200",
    "long magic": "%brand train Y --label cultivar --chains 1 --draws 100000000",
    "form": "%brand",
    "prior": "chooser = explore_prior()\nchooser",
    "static": "charts.scatter(result)",
    "bar": "_ = model.detect(Y, draws=10**8, chains=1)",
}


@pytest.fixture(scope="module")
def notebook(lab):
    expect.set_options(timeout=60_000)
    with lab.notebook(*CELLS.values()) as notebook:
        notebook.execute(SETUP)
        yield notebook


@pytest.fixture
def show(notebook, lab):
    """Runs a cell by its name. Whatever a test does, the page must stay offline and whole."""
    yield lambda name: notebook.run(list(CELLS).index(name))
    notebook.execute("'run' in globals() and run.stop()")
    assert notebook.page.get_by_text("could not be drawn").count() == 0
    notebook.command("notebook:clear-all-cell-outputs")
    assert lab.outside == [] and lab.errors == []


def press(output, name):
    output.get_by_role("button", name=name).click()


def chart_with(output, table, number=0):
    chart = output.locator(".brand-chart").nth(number)
    until(lambda: chart_data(chart, table), f"a chart with {table}")
    return chart


def last_sweep(chart):
    return max(point["step"] for point in chart_data(chart, "trace"))


def test_traces_grow_survive_a_reload_and_stop_keeps_the_draws(show, notebook):
    output = show("monitor")
    traces = chart_with(output, "trace")
    traces.evaluate("el => { el.firstView = el.view }")
    seen = last_sweep(traces)
    until(lambda: last_sweep(traces) > seen + 300, "the traces to grow")
    assert traces.evaluate("el => el.firstView === el.view")
    until(lambda: "R-hat" in chart_data(traces, "checks")[0]["q0"], "R-hat")
    assert len(chart_data(chart_with(output, "rows", 1), "rows")) == notebook.value("len(Y)")

    press(output, "Pause")
    expect(output.get_by_text("Paused")).to_be_visible()
    seen = notebook.value("run._driver.status().progress.done")
    notebook.page.evaluate("jupyterapp.commands.execute('docmanager:save')")
    notebook.page.reload()
    expect(output.get_by_text(f"{seen:,} of")).to_be_visible()
    press(output, "Resume")
    until(lambda: last_sweep(chart_with(output, "trace")) > seen, "growth after a reload")

    press(output, "Stop")
    expect(output.get_by_text("Stopped")).to_be_visible()
    kept = notebook.value("run.wait()._answers.posterior.kept")
    assert kept > seen - 200
    expect(output.get_by_text(f"{kept + 200:,} of")).to_be_visible()


@pytest.mark.parametrize("cell", ["monitor", "long magic"])
def test_running_a_cell_again_stops_its_old_run(show, notebook, cell):
    expect(show(cell).get_by_text("a second")).to_be_visible()
    [old] = notebook.value("runs()")
    output = show(cell)
    until(lambda: len(now := notebook.value("runs()")) == 1 and now != [old], "one new run")
    press(output, "Stop")
    until(lambda: not notebook.value("runs()"), "no run")


def test_no_click_is_taken_while_a_cell_waits(show, notebook):
    output = show("monitor")
    more = output.get_by_role("button", name="More draws")
    expect(more).to_be_enabled()
    show("wait")
    expect(output.get_by_text("interrupt the kernel")).to_be_visible()
    expect(output.locator("button:enabled")).to_have_count(0)
    notebook.command("notebook:interrupt-kernel")
    press(output, "Resume")
    expect(more).to_be_enabled()


# Throttling alone passes anywidget's limit only at a rate that takes a minute to test.
DELAY_SCRIPTS = """() => {
  const delay = "await new Promise((go) => setTimeout(go, 2100));", create = URL.createObjectURL;
  URL.createObjectURL = (blob) => create(new Blob([delay, blob], {type: blob.type}));
  window.undelay = () => { URL.createObjectURL = create; };
}"""


def test_widgets_that_start_slowly_still_follow_the_kernel(show, notebook, lab):
    page = notebook.page
    processor = lab.context.new_cdp_session(page)
    page.evaluate(DELAY_SCRIPTS)
    processor.send("Emulation.setCPUThrottlingRate", {"rate": 3})
    try:
        with page.expect_event("pageerror", lambda error: SLOW_START in str(error)):
            output = show("explorer")
    finally:
        processor.send("Emulation.setCPUThrottlingRate", {"rate": 1})
        page.evaluate("undelay()")
    chart = chart_with(output, "rows")
    notebook.execute("explorer.name_group('novel 1', 'late')")
    expect(output.locator(".brand-chips")).to_contain_text("late")
    expect(output.locator(".brand-table")).to_contain_text("late")
    until(lambda: any(row["label"] == "late" for row in chart_data(chart, "rows")), "new rows")


def test_only_scripted_widgets_use_anywidget():
    """Any other would lose its messages after a slow start."""
    users = [
        p.name for p in (ROOT / "brand_nb").rglob("*.py") if b"import anywidget" in p.read_bytes()
    ]
    assert users == ["live.py"]


ROOM_AFTER_ESS = """el => {
  const found = [], walk = (item, left) => {
    if (String(item.text).includes("ESS")) found.push(left + item.bounds.x2);
    item.items?.forEach((each) => walk(each, left + (item.marktype ? 0 : item.x ?? 0)));
  };
  walk(el.view.scenegraph().root, el.view.origin()[0] + el.view.padding().left);
  return found.map((end) => el.clientWidth - end);
}"""


def test_no_figure_is_cut_off_on_a_narrow_page(show, notebook):
    size = notebook.page.viewport_size
    notebook.page.set_viewport_size(size | {"width": 480})
    try:
        traces = chart_with(show("monitor"), "trace")
        margins = until(lambda: traces.evaluate(ROOM_AFTER_ESS), "the effective sample sizes")
        assert len(margins) == 4 and min(margins) > 0
    finally:
        notebook.page.set_viewport_size(size)


def test_a_brush_reaches_python_and_fills_the_table(show, notebook):
    output, odd, mouse = show("explorer"), notebook.value("ODD"), notebook.page.mouse
    output.get_by_role("combobox").nth(0).select_option(label="alcohol")
    output.get_by_role("combobox").nth(1).select_option(index=9)
    chart = output.locator(".brand-chart").first
    until(
        lambda: chart.evaluate(
            "el => el.view?.scale('y').domain()[1] < 6 && el.view.scale('x').domain()[0] > 9"
        )
    )
    mouse.move(*chart_point(chart, 12.015, 1.13))
    mouse.down()
    mouse.move(*chart_point(chart, 14.5, 0.3), steps=3)
    mouse.up()
    wanted = notebook.value("Y.index[Y.alcohol.between(12.015, 14.5) & (Y[ODD] < 1.13)].tolist()")
    expect(output.get_by_text(f"1–10 of {len(wanted)}")).to_be_visible()
    assert notebook.value("explorer.selection.index.tolist()") == wanted

    output.get_by_role("button", name=odd, exact=True).click()
    highest = notebook.value("explorer.selection[ODD].idxmax()")
    expect(output.locator("tbody td").first).to_have_text(highest)
    output.locator("tbody tr").first.click()
    expect(output.get_by_text(f"Row {highest} (")).to_be_visible()
    assert output.locator("img").count() == 0

    name, x, y = notebook.value(
        "[Y[ODD].idxmax(), *Y.loc[Y[ODD].idxmax(), ['alcohol', ODD]].tolist()]"
    )
    mouse.click(*chart_point(chart, x, y))
    expect(output.get_by_text("1–1 of 1")).to_be_visible()
    assert notebook.value("explorer.selection.index.tolist()") == [name]
    expect(notebook.page.locator("#vg-tooltip-element")).to_contain_text(name)

    width = "el => el.view.scale('x').domain().reduce((low, high) => high - low)"
    before = chart.evaluate(width)
    notebook.page.keyboard.down("Alt")
    mouse.wheel(0, -300)
    notebook.page.keyboard.up("Alt")
    until(lambda: chart.evaluate(width) < before, "the zoom")


def test_a_slider_relabels_and_a_name_reaches_the_download(show, notebook):
    output = show("explorer")
    chart = chart_with(output, "rows")
    output.get_by_role("slider").first.press("End")
    novel = notebook.value("int((result.novelty_probability > 0.99).sum())")
    assert novel < notebook.value("int(result.is_novel.sum())")
    until(lambda: sum(row["shape"] != "circle" for row in chart_data(chart, "rows")) == novel)
    assert notebook.value("int(explorer.result.is_novel.sum())") == novel

    press(output, "False discovery rate")
    expect(output.get_by_text("Novel above")).to_be_hidden()
    called = notebook.value("int(result.relabel(fdr=0.05).is_novel.sum())")
    assert called != novel and notebook.value("int(explorer.result.is_novel.sum())") == called
    assert len(chart_data(chart_with(output, "cut", 4), "cut")) == 1

    output.get_by_placeholder("a name for this group").fill("Barbéra <b>")
    notebook.page.keyboard.press("Enter")
    expect(output.locator(".brand-chips")).to_contain_text("Barbéra <b>")
    with notebook.page.expect_download() as download:
        press(output, "Results CSV")
    table = pd.read_csv(io.BytesIO(download.value.path().read_bytes()), index_col=0)
    assert (table.label == "Barbéra <b>").sum() == called and table.index[0].startswith("wine")


def test_charts_follow_the_theme(show, notebook):
    chart = chart_with(show("prior"), "line")
    ink = (
        "el => el.view.scenegraph().root.items[0].items.find(m => m.role =="
        " 'title').items[0].items[0].items[0].fill"
    )
    assert chart.evaluate(ink).startswith("rgba(0, 0, 0")
    notebook.theme("Dark")
    until(lambda: "255, 255, 255" in chart.evaluate(ink), "light text")
    notebook.theme("Light")


def test_the_prior_explorer_answers_its_sliders(show, notebook):
    output = show("prior")
    chart = chart_with(output, "now")
    headline = output.locator(".brand-headline")
    headline.evaluate(
        """el => new MutationObserver(() => { el.said += el.textContent; })
          .observe(el, {subtree: true, childList: true})"""
    )
    output.get_by_role("slider").first.press("End")
    expect(headline).to_contain_text("expects 97%")
    assert "Simulating" in headline.evaluate("el => el.said")
    until(lambda: chart_data(chart, "now")[0]["x"] == 100)
    assert notebook.value("chooser.prior.novelty_weight") == 100


def test_the_magic_ends_in_the_explorer(show):
    output = show("magic")
    expect(output.get_by_text("Where is it?")).to_be_visible()
    chart_with(output, "rows", 2)
    output.get_by_role("tab", name="Monitor").click()
    expect(output.get_by_text("Finished")).to_be_visible()
    chart_with(output, "trace")


DROP_THREADS = """
import threading
from ipykernel.comm.comm import BaseComm
publish, dropped = BaseComm.publish_msg, []

def from_the_kernel_only(*arguments, **options):
    if threading.current_thread().name in ("brand_nb monitor", "validation"):
        return dropped.append(None)
    publish(*arguments, **options)

BaseComm.publish_msg = from_the_kernel_only
"""


def test_the_page_asks_where_threads_are_not_heard(show, notebook):
    notebook.execute(DROP_THREADS)
    try:
        output = show("long magic")
        traces = chart_with(output, "trace")
        seen = last_sweep(traces)
        until(lambda: last_sweep(traces) > seen, "the traces to grow")
        press(output, "Stop")
        chart_with(output, "rows", 2)
        chart_with(show("magic"), "rows", 2)  # which ends before the page has asked twice

        output = show("form")
        with notebook.page.expect_file_chooser() as chooser:
            press(output.locator(".brand-panel").first, "Upload")
        rows = "".join(f"{'ab'[i % 2]},{i % 2 * 9 + i * 7 % 11 / 10}\n" for i in range(24))
        content = f"class,x\n{rows}".encode()
        chooser.value.set_files({"name": "a.csv", "mimeType": "text/csv", "buffer": content})
        press(output, "Validate")
        expect(output.locator(".brand-validation")).to_contain_text("5 folds")
        assert notebook.value("len(dropped)") > 100
    finally:
        notebook.execute("BaseComm.publish_msg = publish")


def test_static_charts_need_no_network_and_suit_both_themes(show):
    picture = show("static").locator("img")
    until(lambda: picture.evaluate("el => el.naturalWidth") > 500)
    content = b64decode(picture.get_attribute("src").partition(",")[2])
    pixels = np.array(Image.open(io.BytesIO(content)).convert("RGBA"))
    solid = pixels[pixels[..., 3] > 200][:, :3]
    assert np.median(pixels[..., 3]) == 0 and len(solid) > 1000
    assert solid.max(axis=1).min() > 90 and solid.min(axis=1).max() < 200  # neither black nor white


def test_after_a_restart_nothing_looks_live_and_nothing_reopens_as_an_error(show, notebook):
    """The last test, since it ends the kernel."""
    page, bar = notebook.page, show("bar")
    expect(bar).to_contain_text(re.compile(r"sampling: +\d+%"))
    notebook.command("notebook:interrupt-kernel")
    expect(bar).not_to_contain_text("%")
    form, output = show("form"), show("monitor")
    expect(output.get_by_text(" left")).to_be_visible()
    expect(form.get_by_text("needs its kernel")).to_be_hidden()

    page.evaluate("jupyterapp.shell.currentWidget.sessionContext.restartKernel()")
    expect(output.get_by_text(" left")).to_be_hidden()
    for widget in (output, form):
        said = widget.locator(".brand").evaluate("el => getComputedStyle(el, '::before').content")
        assert "No news from the kernel" in said

    page.evaluate("jupyterapp.commands.execute('docmanager:save')")
    page.reload()
    expect(page.get_by_text("Error displaying widget")).to_have_count(2)  # written, but not shown
    expect(page.get_by_text("Error displaying widget").filter(visible=True)).to_have_count(0)
    for widget in (output, form):
        expect(widget.get_by_text("run this cell again")).to_be_visible()
