"""What the widgets do in Python. test_browser.py has what they do on a page."""

import csv
import io
import pickle
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from batches import QUICK, blobs
from IPython.core.error import UsageError
from jupyter_lab import until
from test_charts import crowded, missed_by_the_mixture, result_for, tables, words

from brand_nb import (
    Brand,
    BrandWarning,
    Prior,
    Result,
    charts,
    explore,
    explore_prior,
    monitor,
)
from brand_nb.charts.trace_views import traces_view
from brand_nb.sampler.engine import Sampling
from brand_nb.ui.page import descendants
from brand_nb.ui.workbench import run_line


def downloaded(explorer, words):
    return explorer._what_now.downloads.files[words].make()


def two_groups():
    """Rows 40-49 are novel with probability 0.7, and rows 50-57 surely."""
    result = result_for()
    labels = np.repeat([0, 1, 2, 3, 0], [20, 20, 10, 8, 2])
    draws = np.tile(labels, (1, 10, 1))
    draws[0, :3, 40:50] = 0
    probabilities = np.eye(3)[np.minimum(draws[0], 2)].mean(axis=0)
    posterior = replace(result._answers.posterior, draws=draws, probabilities=probabilities)
    return Result(
        posterior, result._answers.batch, result._answers.training, result._answers.settings
    )


def test_the_scans_of_one_odd_sample_are_one_anomaly_and_no_group():
    X, y, Y, _ = blobs(train=15, known=6, novel=1)
    X, Y, rng = X.loc[X.index.repeat(4)], Y.loc[Y.index.repeat(4)], np.random.default_rng(0)
    X, Y = (table + rng.normal(0, 0.1, table.shape) for table in (X, Y))
    model = Brand(random_state=0).fit(X, y.repeat(4), X.index)
    explorer = explore(model.detect(Y, groups=Y.index, **QUICK).relabel(min_group_size=3))
    assert explorer._headline.value == "Novel: 4 of 52 rows (4 in 1 anomaly)."
    assert "have 0 novel clusters of at least 3 samples" in explorer._how_sure.count.caption.value


def test_the_explorer_says_when_the_whole_batch_is_off():
    X, y, Y, _ = blobs(novel=0)
    with pytest.warns(BrandWarning):
        result = Brand(random_state=0).fit(X + 20, y).detect(100 * (Y + 20), **QUICK)
    assert "factor of 100" in explore(result)._warning.value


def test_a_name_stays_with_its_rows_under_any_rule():
    explorer = explore(two_groups())
    explorer.name_group("novel 1", "doubtful")
    explorer.name_group("novel 2", "sure")
    explorer._rule.threshold.value = 0.8
    assert explorer.result.labels[50] == "novel 1"
    labels = ["a", *["doubtful"] * 10, *["sure"] * 8, "a"]
    assert explorer.to_frame().label[[0, *range(40, 59)]].tolist() == labels
    assert "'doubtful' keeps the 10 rows" in explorer._warning.value
    table = explorer.to_frame()
    assert table.is_novel[table.label == "doubtful"].all()
    assert f"with the names given: {table.is_novel.sum()} of" in explorer._headline.value
    explorer._rule.threshold.value = 0.5
    assert not explorer._warning.value
    explorer._rule.least.value = 9
    assert explorer.result.labels[50] == "anomaly" and "leave out 8" in explorer._warning.value
    assert explorer.training_set()[1][80:].tolist() == labels[1:-1]


def test_the_switch_relabels_by_rate_and_back():
    result = crowded()
    explorer = explore(result)
    explorer._rule.threshold.value = 0.9
    explorer._rule.by_rate.value, explorer._rule.fdr.value = True, 0.3
    by_rate, by_probability = result.relabel(fdr=0.3).is_novel, result.novelty_probability > 0.9
    assert (explorer.result.is_novel == by_rate).all() and (by_rate != by_probability).any()
    assert explorer._rule.threshold.layout.display == "none" and not explorer._warning.value
    table = pd.read_csv(io.StringIO(downloaded(explorer, "Results CSV")))
    assert (table.is_novel == by_rate).all() and np.allclose(table.p_value, result.p_value)

    explorer._rule.fdr.value = 0.001
    assert "too small for a false discovery rate of 0.001" in explorer._warning.value
    explorer._rule.by_rate.value = False
    assert (explorer.result.is_novel == by_probability).all() and not explorer._warning.value


def test_the_explorer_opens_at_the_results_own_rate():
    result = crowded().relabel(fdr=0.123)
    explorer = explore(result)
    explorer._rule.least.value += 1
    assert explorer._rule.fdr.value == 0.123 and (explorer.result.is_novel == result.is_novel).all()


def test_a_plain_posterior_says_why_it_has_no_rate():
    explorer = explore(result_for())
    assert (
        explorer._rule.by_rate.disabled and "p-value" not in explorer._views.table.page["headings"]
    )
    assert any(
        "calibrate=True" in str(getattr(part, "value", "")) for part in descendants(explorer)
    )


def test_the_table_sorts_unrounded_and_agrees_with_the_result():
    result = crowded()
    table = explore(result)._views.table
    assert (np.diff(result.novelty_probability[table.order]) <= 0).all()
    headings = table.page["headings"]
    table.sort(headings.index("p-value"))
    assert (np.diff(result.p_value[table.order]) >= 0).all()
    assert len(table.page["rows"]) == 10
    for row in table.page["rows"]:
        cells, position = dict(zip(headings, row["cells"], strict=True)), row["position"]
        assert float(cells["p-value"]) == pytest.approx(result.p_value[position], rel=0.05)
        assert cells["nearest class"] == result.nearest_class[position]
    table.sort(headings.index("v2"))
    assert table.order[0] == result._answers.batch.v2.argmax()


def test_a_row_that_only_calibration_found_is_explained():
    result = missed_by_the_mixture()
    explorer, row = explore(result), int(np.flatnonzero(result.is_novel)[-1])
    explorer._views.focus(row)
    said = explorer._views.why.sentence.value
    assert "it lies among known rows (model probability 0.02)" in said
    assert "clearest difference is in v0" in said
    assert f"than the training set explains (p-value {result.p_value[row]:.2g})" in said
    explorer._views.focus(int(result.novelty_probability.argmin()))
    assert "among known rows" not in explorer._views.why.sentence.value
    explorer._views.focus(7)
    assert explorer._views.why.sentence.value == "There are no measurements to compare."


def test_a_named_group_is_known_in_the_next_batch():
    explorer = explore(result_for())
    explorer.name_group("novel 1", "c")
    X, y = explorer.training_set()
    assert y.value_counts().to_dict() == {"a": 40, "b": 40, "c": 20}
    again = Brand(random_state=0).fit(X, y).detect(tables()[2], draws=100, progress=False)
    assert (again.labels[40:] == "c").all()
    explorer.name_group("c", None)
    assert len(explorer.training_set()[0]) == 80


def test_categories_are_shown_and_handed_back_by_name():
    X, y, Y = tables()
    odd = 'it\'s "new" \\ \x1d</b>'
    X["site"], Y["site"] = np.tile(["north", "south"], 40), ["north"] * 40 + [odd] * 20
    result = Brand(random_state=0).fit(X, y).detect(Y, "variational", progress=False)
    explorer = explore(result)
    assert explorer.to_frame().site.tolist() == Y.site.tolist()
    page = explorer._views.table.page
    assert page["rows"][0]["cells"][page["headings"].index("site")] == odd
    explorer.name_group("novel 1", "c")
    for given in [(), (X, Y)]:
        assert explorer.training_set(*given)[0].site.tolist() == [*X.site, *[odd] * 20]
    ticks = words(charts.scatter(result, "v0", "site")).splitlines()
    assert {"north", "south", odd.replace("\x1d", "␝")} <= set(ticks)
    assert charts.scatter(result, "v0", "site").layer[2].data.empty


def test_typing_a_class_adds_the_group_to_it():
    explorer = explore(result_for("not text"))
    explorer._what_now.name.value = "9"
    explorer._what_now.add.click()
    assert explorer.training_set()[1].value_counts().to_dict() == {9: 60, 7: 40}
    assert [chip["label"] for chip in explorer._views.chips.chips] == ["7", "9", "9 (added)"]


@pytest.mark.parametrize(
    ("group", "name", "message"),
    [
        ("a", "x", "no label 'a'"),
        ("novel 1", " ", "empty"),
        ("novel 1", "anomaly", "automatic"),
        ("novel 1", ["x"], "got list"),
    ],
)
def test_a_bad_name_loses_nothing(group, name, message):
    explorer = explore(result_for())
    explorer.name_group("novel 1", "c")
    with pytest.raises((ValueError, TypeError), match=message):
        explorer.name_group(group, name)
    assert explorer.to_frame().label[59] == "c"


def test_downloads_hold_no_formula():
    explorer = explore(result_for())
    explorer.name_group("novel 1", "=1+1")
    sent = [downloaded(explorer, words) for words in ("Results CSV", "Training set CSV")]
    assert [list(csv.DictReader(io.StringIO(text)))[-1]["label"] for text in sent] == ["'=1+1"] * 2


def test_a_brush_selects_rows_that_thinning_hides():
    result, copies = result_for(), 1700
    posterior = result._answers.posterior
    rows = np.tile(np.r_[np.tile(np.arange(29), 2), 58, 59], copies)
    posterior = replace(
        posterior, draws=posterior.draws[:, :20, rows], probabilities=posterior.probabilities[rows]
    )
    batch = result._answers.batch.iloc[rows]
    explorer = explore(Result(posterior, batch, result._answers.training, result._answers.settings))
    assert "all 3,400 novel and 1,600 of 98,600 known rows" in explorer._views.where.caption.value
    explorer._views.where.x.value, explorer._views.where.y.value = 0, 1
    explorer._views.where.chart._handle_custom_msg({"kind": "brush", "x": [0, 9], "y": [9, -9]}, [])
    assert explorer.selection.index.equals(batch.index[batch.v0 >= 0])
    assert len(pickle.dumps(explorer._views.where.chart.base)) < 1e6


def start(**options):
    X, y, Y = tables()
    return Brand(random_state=0).fit(X, y).start(Y, progress=False, **options)


def usable(widget):
    return [button.description for button in widget._status.buttons if not button.disabled]


def test_the_buttons_steer_the_run():
    run = start(draws=10**8, burn_in=10)
    widget = monitor(run)
    pause, resume, stop, _ = widget._status.buttons
    try:
        until(lambda: usable(widget) == ["Pause", "Stop", "More draws"])
        pause.click()
        until(lambda: usable(widget) == ["Resume", "Stop", "More draws"])
        done = run._driver.status().progress.done
        resume.click()
        until(lambda: run._driver.status().progress.done > done + 20)
        stop.click()
        until(lambda: usable(widget) == ["Resume"] and widget._thread is None)
        assert (
            widget._status.headline.value == "Stopped"
            and run.snapshot()._answers.posterior.kept > 10
        )
    finally:
        run.stop()


def test_more_draws_reach_the_explorer_and_keep_its_state():
    X, y, Y = tables()
    variables = {"train": X.assign(**{"the kind": y}), "test": Y.assign(**{"the kind": "?"})}
    bench = run_line("train test --label 'the kind' --draws 50 --seed 0 --fdr 0.1", variables)
    explorer = until(lambda: bench.explorer)
    assert explorer._rule.by_rate.value and explorer.result._answers.labelling.fdr == 0.1
    explorer.name_group("novel 1", "c")
    explorer._rule.by_rate.value = False
    explorer._rule.threshold.value = 0.7
    bench._tabs.children[0]._status.buttons[3].click()
    until(lambda: explorer.result._answers.posterior.kept == 100)
    with explorer._lock:
        assert (
            explorer.to_frame().label[59] == "c"
            and explorer.result._answers.labelling.threshold == 0.7
        )


def test_an_error_in_a_chain_is_shown_and_raised(monkeypatch):
    def fail(self):
        raise FloatingPointError("<b>overflow</b>")

    monkeypatch.setattr(Sampling, "work", fail)
    run = start()
    widget = monitor(run)
    until(lambda: widget._thread is None)
    assert "FloatingPointError: &lt;b&gt;overflow" in widget._verdict.value and not usable(widget)
    with pytest.raises(FloatingPointError):
        run.wait()


def test_closing_the_monitor_leaves_the_run_alone():
    run = start(draws=10**8)
    widget = monitor(run)
    until(lambda: widget._charts.traces.number)
    widget.close()
    until(lambda: widget._thread is None)
    state = run._driver.status().state
    run.stop()
    assert state == "running" and widget._charts.traces.comm is None


def test_a_variational_run_shows_its_elbo_and_no_rhat():
    run = start(method="variational")
    widget = monitor(run)
    until(lambda: widget._thread is None)
    state = repr([widget._charts.traces.base, widget._charts.traces.changes, widget._verdict.value])
    assert "Evidence lower bound" in state and "R-hat" not in state
    assert widget._status.headline.value == "Finished" and "passes" in widget._status.pace.value
    assert len(explore(run.wait()).to_frame()) == 60


def test_traffic_does_not_grow_with_the_run():
    trace = np.random.default_rng(0).normal(size=(4, 1024, 4))
    views = [
        traces_view(np.arange(1024) * stride + 1, trace, 500, False, None) for stride in (1, 10**5)
    ]
    assert 100 <= len(views[0].tables["trace"]) == len(views[1].tables["trace"]) <= 800


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("train test", "required: --label"),
        ("trian test --label y", "no variable 'trian'.*'train', 'test'"),
        ("train number --label y", "number must be a data frame"),
        ("train test --label z", "--label 'z' is not among the columns"),
        ("train test --label 'y", "No closing quotation"),
    ],
)
def test_the_magic_says_what_is_wrong(line, message):
    table = pd.DataFrame({"x": [1.0], "y": ["a"]})
    with pytest.raises(UsageError, match=message):
        run_line(line, {"train": table, "test": table, "number": 3})


def test_the_prior_explorer_hands_back_its_sliders():
    widget = explore_prior()
    for slider, value in zip(widget._sliders, (2, 0.5, 2), strict=False):
        slider.value = value
    assert widget.prior == Prior(class_weights=1, novelty_weight=2, concentration=0.5)
    # Two classes tie with chance 1·2/(4·5) each, and the novel term with 2·3/(4·5)/1.5.
    assert "<td>0.400</td>" in widget._figures.value and "50% of rows" in widget._headline.value
    X, y, Y = tables()
    model = Brand(prior=widget.prior, random_state=0).fit(X, y)
    result = model.detect(Y, draws=50, progress=False)
    assert result.is_novel[40:].all() and result.is_novel[:40].mean() < 0.1


@cache
def curve_tables():
    """Spectra on a descending grid. The batch's last 8 have an extra band at 1,500."""
    rng, grid = np.random.default_rng(0), np.linspace(4000, 1000, 601)

    def spectra(count, *bands):
        shape = sum(np.exp(-(((grid - band) / 60) ** 2)) for band in bands)
        return pd.DataFrame(shape + rng.normal(0, 0.01, (count, len(grid))), columns=grid)

    X = pd.concat([spectra(20, 3000), spectra(20, 2500)], ignore_index=True)
    Y = pd.concat([spectra(6, 3000), spectra(6, 2500), spectra(8, 3000, 1500)], ignore_index=True)
    return X, np.repeat(["a", "b"], 20), Y


def test_curves_are_watched_drawn_and_explained():
    X, y, Y = curve_tables()
    bench = run_line("X Y --label y --curves --draws 50 --seed 0", {"X": X.assign(y=y), "Y": Y})
    explorer = until(lambda: bench.explorer)
    assert "Novel so far: 8 of 20" in bench._tabs.children[0]._charts.batch.caption.value
    said = re.search(
        r"class is a\. .* clearest at ([\d,]+),.* higher", explorer._views.why.sentence.value
    )
    assert abs(int(said[1].replace(",", "")) - 1500) <= 30
    explorer._views.where.form.value = "curves"
    box = {"kind": "brush", "x": [1520, 1480], "y": [0.5, 2]}
    explorer._views.where.chart._handle_custom_msg(box, [])
    assert explorer.selection.index.tolist() == list(range(12, 20))
    for form, axis in {"centred curves": "difference from", "projection": "Projection 2"}.items():
        assert axis not in explorer._views.where.chart.base["spec"]
        explorer._views.where.form.value = form
        assert axis in explorer._views.where.chart.base["spec"]

    chart = charts.curves(explorer.result)
    mean = chart.layer[2].data.set_index("label").loc["novel 1"]
    assert np.allclose(mean.y, Y[12:].mean()[mean.x])
    assert "novel 1" in words(chart) and said[1] in words(charts.differences(explorer.result))
