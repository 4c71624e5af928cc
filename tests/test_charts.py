"""Static charts and the widgets' Python side, on tables that are hard to draw."""

import json
import pickle
import sys
import warnings
from colorsys import rgb_to_hsv
from dataclasses import replace
from functools import cache
from xml.etree import ElementTree

import altair as alt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.path import Path as Outline

from brand_nb import Brand, BrandWarning, Result, charts, explore, report
from brand_nb.charts import converter
from brand_nb.charts.curve_views import extremes
from brand_nb.charts.explanations import Comparison, scores_view
from brand_nb.charts.offline import as_svg
from brand_nb.charts.scatter_views import Plane
from brand_nb.charts.scene import Stage, scene_of
from brand_nb.charts.style import KNOWN, thinned
from brand_nb.result.geometry import Geometry, Projection

ODD_COLUMNS = ["a.b[0]", 'it\'s "q" \\', "<img src=x> $x$ &amp;"]


def tables(p=3):
    """Two known classes, and a batch whose last 20 rows are new in the first column."""
    rng = np.random.default_rng(0)
    X, Y = rng.normal(size=(80, p)), rng.normal(size=(60, p))
    X[40:, -1] += 8
    Y[20:40, -1] += 8
    Y[40:, 0] -= 30
    return (
        pd.DataFrame(X).add_prefix("v"),
        np.repeat(["a", "b"], 40),
        pd.DataFrame(Y).add_prefix("v"),
    )


def awkward(name):
    X, y, Y = tables({"one column": 1, "500 columns": 500}.get(name, 3))
    if name == "missing values":
        X.iloc[3, 0] = Y.iloc[5, 1] = Y.iloc[45, 2] = Y.iloc[7] = X["empty"] = np.nan
        Y["empty"] = 1.0
    if name == "singular":
        X, Y = (t.assign(constant=5.0, total=t.v0 + t.v1) for t in (X, Y))
        Y.iloc[0, 3] = 6
    if name == "odd names":
        X.columns = Y.columns = ODD_COLUMNS
        y = np.repeat(["constructor", "</script><b>'\\"], 40)
    if name == "not text":
        X.columns = Y.columns = [1, "1", ("t", 2.5)]
        y, Y.index = np.repeat([7, 9], 40), pd.MultiIndex.from_product([["p", "p"], range(30)])
    if name == "wild value":
        Y.iloc[0, 1] = 1e200
    if name == "tiny units":
        X, Y = X * 1e-12, Y * 1e-12
    return X, y, {"nothing novel": X[5:25], "one row": Y[-1:]}.get(name, Y)


@cache
def result_for(name="plain", calibrate=False):
    X, y, Y = awkward(name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BrandWarning)
        sweeps = 4 if name == "500 columns" else 100
        model = Brand(eta=1 if name == "500 columns" else 0.75, kernel="gaussian", random_state=0)
        model.set_params(calibrate=calibrate)
        return model.fit(X, y).detect(Y, draws=sweeps, burn_in=sweeps, chains=2, progress=False)


@cache
def crowded():
    """A calibrated result. The last 100 rows crowd a spot inside class a, and row 7 is empty."""
    rng = np.random.default_rng(0)
    X, Y = (pd.DataFrame(rng.normal(size=(n, 4))).add_prefix("v") for n in (600, 400))
    X.loc[500:, "v3"] += 8
    Y.loc[150:299, "v3"] += 8
    Y.iloc[300:] = 0.2 * Y.iloc[300:] + [1, 0, 0, 0]
    Y.iloc[7] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BrandWarning)
        model = Brand(random_state=0).fit(X, np.repeat(["a", "b"], [500, 100]))
        return model.detect(Y, "variational", progress=False)


def missed_by_the_mixture():
    answers = crowded()._answers
    posterior = replace(answers.posterior, probabilities=np.tile([0.49, 0.49, 0.02], (400, 1)))
    parts = answers.batch, answers.training, answers.settings
    return Result(posterior, *parts, verdict=answers.verdict)


def words(chart):
    return "\n".join(ElementTree.fromstring(as_svg(chart)).itertext())


CASES = [
    "one column",
    "500 columns",
    "missing values",
    "singular",
    "odd names",
    "not text",
    "wild value",
]
CASES += ["tiny units", "nothing novel", "one row"]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("name", "calibrate"),
    [(name, False) for name in CASES] + [("wild value", True), ("one row", True)],
)
def test_every_view_copes(name, calibrate):
    result = result_for(name, calibrate)
    chart = charts.scatter(result) & charts.differences(result) & charts.coclustering(result)
    chart &= charts.group_count(result)
    svg = as_svg(chart & scores_view(result._answers).chart("Scores") if calibrate else chart)
    assert "NaN" not in svg and "undefined" not in svg
    assert len(charts.scatter(result).layer[3].data) == result._answers.has_data.sum()

    explorer = explore(result)
    named = result._answers.has_data
    assert (explorer.to_frame().nearest_class[named] == result.nearest_class[named]).all()
    for column in range(min(len(explorer._views.table.page["headings"]), 6)):
        explorer._views.table.sort(column)
    for position in {0, len(result.labels) // 8, len(result.labels) - 1}:
        explorer._views.focus(position)
        assert (
            explorer._views.why.sentence.value and "nan" not in explorer._views.why.sentence.value
        )
    explorer._views.where.y.value = 0
    explorer._rule.threshold.value = 0.01
    explorer._rule.by_rate.value = calibrate
    explorer.selection = [result._answers.batch.index[0]]
    assert set(explorer.selection.index) == {result._answers.batch.index[0]}
    assert explorer.to_frame().index.equals(result._answers.batch.index)
    json.dumps(explorer._views.table.page, allow_nan=False)
    explorer.close()


def test_names_are_shown_as_typed():
    result = result_for("odd names")
    for chart in (charts.pairs(result), charts.differences(result)):
        assert set(ODD_COLUMNS) <= set(words(chart).splitlines())
    assert {"constructor", "</script><b>'\\"} <= set(words(charts.scatter(result)).splitlines())


@pytest.mark.parametrize("name", sorted(set(charts.__all__) - {"curves"}))
def test_charts_are_valid_altair_and_show_as_pictures(name):
    chart = getattr(charts, name)(result_for())
    assert isinstance(chart, alt.TopLevelMixin)
    assert "vega-lite" in chart.to_dict(validate=True)["$schema"]
    bundle, _ = pickle.loads(pickle.dumps(chart)).properties(title="Mine")._repr_mimebundle_()
    assert bundle["image/png"].startswith("iVBOR")


def test_a_chosen_renderer_is_respected():
    with alt.renderers.enable("json"):
        assert "application/json" in charts.group_count(result_for())._repr_mimebundle_()[0]


def test_differences_are_in_the_users_units():
    result, (X, y, Y) = result_for(), tables()
    top = Comparison(scene_of(result), np.arange(40, 60)).ranked.iloc[0]
    assert top.name == 0 and top.value == pytest.approx(Y.v0[40:].median())
    assert top["mean"] == pytest.approx(X.v0[y == "a"].mean(), abs=0.2)
    one = charts.differences(result, rows=[45]).data.iloc[0]
    assert one.variable == "v0"
    assert float(one["values"].split()[0].replace("−", "-")) == pytest.approx(Y.v0[45], abs=0.05)


def test_the_batchs_scores_stand_beside_the_weighted_controls():
    result = crowded().relabel(fdr=0.1)
    view, verdict = scores_view(result._answers), result._answers.verdict
    batch, novel = (bars for _, bars in view.tables["bars"].groupby("colour", sort=False))
    assert batch.rows.sum() == 399 and novel.rows.sum() == result.is_novel.sum() > 50
    line, (controls, weights, _) = view.tables["controls"][:-1], verdict.ranking
    assert np.ptp(weights) > 0 and line.rows.sum() == pytest.approx(399)
    assert line.rows[line.x >= 1].sum() == pytest.approx(
        399 * np.average(controls >= 1, 0, weights)
    )
    assert ((verdict.scores > view.tables["cut"].x.item()) == result.is_novel).all()
    assert "NaN" not in as_svg(view.chart("Scores"))
    assert scores_view(result.relabel(threshold=0)._answers).tables["cut"].empty


def test_a_chart_says_when_only_calibration_found_a_group():
    assert "lie among known rows" in " ".join(
        words(charts.differences(missed_by_the_mixture())).split()
    )
    assert "among known rows" not in words(charts.differences(crowded()))


def test_a_broken_rule_is_named():
    sentence = Comparison(scene_of(result_for("singular")), np.array([0])).sentence()
    assert "constant is always 5; here it is 6" in sentence


def test_a_wild_value_does_not_take_over_the_picture():
    plain, wild = (scene_of(result_for(name)) for name in ("plain", "wild value"))
    for axes in [(0, 1), plain.stage.default_axes]:
        planes = Plane(plain, *axes), Plane(wild, *axes)
        assert np.ptp(planes[1].layout["y"][1]) < 2 * np.ptp(planes[0].layout["y"][1])
    assert "drawn at the edge: 1 row" in Plane(wild, 0, 1).notes[0]


@settings(max_examples=8)
@given(st.lists(st.floats(1e-6, 1e6), min_size=3, max_size=3), st.floats(-100, 100))
def test_the_projection_ignores_units(scales, shift):
    X, y, Y = tables()

    def seen(change):
        geometry = Geometry(
            Brand(eta=1, kernel="gaussian").fit(change(X), y)._library.training, change(Y)
        )
        centres = geometry.centres_with([np.arange(40, 60)])
        return geometry.scores(geometry.values, geometry.projection(centres).weights, centres)

    assert np.allclose(seen(lambda t: (t + shift) * scales), seen(lambda t: t), atol=1e-5)


@given(st.lists(st.integers(0, 300), min_size=4, max_size=4), st.integers(20, 400))
def test_thinning_spares_novel_rows(sizes, most):
    codes = np.repeat(range(4), sizes)
    shown, note = thinned(np.arange(len(codes)), codes, 2, most)
    assert len(set(shown)) == min(most, len(codes)) and bool(note) == (len(codes) > most)
    assert np.sum(codes[shown] >= 2) >= min(sum(sizes[2:]), 0.8 * most)
    assert set(codes[shown]) == set(codes)


@given(st.integers(1, 3000), st.integers(0, 1000))
def test_thinned_curves_keep_their_extremes(length, seed):
    curve = np.random.default_rng(seed).normal(size=(1, length))
    kept = extremes(curve, 100)[0]
    assert {0, length - 1, curve.argmin(), curve.argmax()} <= set(kept) and len(kept) <= 102


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: charts.scatter(r, "v9"), "no column 'v9'"),
        (lambda r: charts.scatter(r, color="red"), "color must be"),
        (lambda r: charts.pairs(r, ["v0"]), "2 to 8 columns"),
        (lambda r: charts.differences(r, "novel 7"), "no label 'novel 7'"),
        (lambda r: charts.differences(r, rows=[99]), "index has no 99"),
        (lambda r: charts.differences(r, rows=[True]), "one entry per row"),
        (lambda r: charts.differences(r, rows=[]), "no row to compare"),
        (charts.curves, "not from FunctionalBrand"),
        (lambda r: charts.traces(r.to_frame()), "got DataFrame"),
        (lambda r: explore(Brand()), "got Brand"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(result_for())


def few_long_curves(seed, rows=10, batch=200, points=400):
    """Three classes whose means differ by less than their noise."""
    rng = np.random.default_rng(seed)
    means, waves = (
        0.3 * rng.normal(size=(3, points)),
        np.cos(np.outer([1, 2, 3], range(points)) / 50),
    )

    def draw(count):
        codes = np.repeat(range(3), count)
        noise = rng.normal(size=(len(codes), points)) + rng.normal(size=(len(codes), 3)) @ waves
        return pd.DataFrame(means[codes] + noise), codes

    return *draw(rows), *draw(batch)


def stage_for(X, y, Y, groups=None):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BrandWarning)
        training = Brand(eta=1, random_state=0).fit(X, y, groups=groups)._library.training
    return Stage(Y, training, {"model": "Brand"}, [])


@pytest.mark.parametrize("scans", [1, 3])
def test_ellipses_hold_what_they_claim_with_few_long_rows(scans):
    held = []
    for seed in range(8):
        X, y, Y, truth = few_long_curves(seed)
        groups = np.repeat(range(len(X)), scans)
        X = X.iloc[groups] + 0.1 * np.random.default_rng(seed).normal(size=(len(groups), 400))
        stage = stage_for(X.reset_index(drop=True), y[groups], Y, groups if scans > 1 else None)
        points = np.column_stack([axis.batch for axis in stage.projections])
        for j, outline in enumerate(stage.outlines(*stage.projections)):
            held.append(Outline(outline).contains_points(points[truth == j]).mean())
    # One ellipse's coverage has a standard deviation of about 0.06.
    assert np.mean(held) == pytest.approx(0.95, abs=3 * 0.06 / np.sqrt(len(held)))


def test_held_out_rows_lie_where_a_refit_puts_them():
    X, y, Y, _ = few_long_curves(0, batch=5, points=60)
    geometry = stage_for(X, y, Y).geometry
    geometry.centres = pd.DataFrame(geometry.standard(X.to_numpy())).groupby(y).mean().to_numpy()
    rows = geometry.standard(X.to_numpy())
    geometry.residuals = rows - geometry.centres[y]
    geometry.basis = np.eye(60)

    def fisher(kept):
        """The direction from class 0 to class 1."""
        means = pd.DataFrame(rows[kept]).groupby(y[kept]).mean().to_numpy()
        scatter = np.cov(rows[kept] - means[y[kept]], rowvar=False, bias=True)
        ruler = (1 - geometry.shrinkage) * scatter + geometry.shrinkage * np.eye(60)
        return np.linalg.solve(ruler, means[1] - means[0])[:, None]

    every, out = np.arange(30), np.arange(30) % 10 == 4
    projection = Projection(fisher(every), np.array([[-1.0], [1], [0]]), np.zeros(60))
    assert np.allclose(geometry.held_out(every, projection)[out], rows[out] @ fisher(~out))


def test_the_first_classes_differ_in_hue():
    hues = [360 * rgb_to_hsv(*bytes.fromhex(colour[1:]))[0] for colour in KNOWN[:3]]
    assert np.diff(sorted(hues)).min() > 35


def test_characters_that_xml_forbids_are_drawn(tmp_path):
    X, y, Y = tables()
    X.columns = Y.columns = ["a\x00", "b\x1b[0m", "c\ufffe"]
    model = Brand(kernel="gaussian", random_state=0).fit(X, np.where(y == "a", "Lot\x1d7", "b"))
    result = model.detect(Y, "variational", progress=False)
    chart = charts.pairs(result)
    assert {"Lot␝7", "a␀", "b␛[0m"} <= set(words(chart).splitlines())
    for kind, start in {"png": b"\x89PNG", "pdf": b"%PDF", "svg": b"<svg"}.items():
        charts.scatter(result).save(tmp_path / f"chart.{kind}", scale_factor=0.5)
        assert (tmp_path / f"chart.{kind}").read_bytes().startswith(start)
    report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Lot␝7" in page and "<script" not in page


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux limits the address space.")
def test_a_memory_limit_costs_no_chart(tmp_path, monkeypatch):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_AS, (2**33, 2**33))"
    result = result_for()
    monkeypatch.setattr(converter, "CHILD", limit + converter.CHILD)
    monkeypatch.setattr(converter, "IDLE", [])
    with pytest.warns(BrandWarning, match="ulimit -v"):
        report(result, tmp_path / "report.html")
        shown = charts.scatter(result)._repr_mimebundle_()
    with pytest.raises(RuntimeError, match="ulimit -v"):
        charts.scatter(result).save(tmp_path / "chart.png")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "What was found" in page and "data-chart=" in page and "brandVega" in page
    assert "vegaEmbed" in shown["text/html"]


@pytest.mark.parametrize("measurements", [0, 1])
def test_pairs_falls_back_on_categories(measurements):
    X, y, Y = tables()
    X, Y = (
        t.iloc[:, :measurements].join((t.iloc[:, measurements:] > 1).astype(str)) for t in (X, Y)
    )
    with warnings.catch_warnings(action="ignore", category=BrandWarning):
        model = Brand(calibrate=False, random_state=0).fit(X, y)
        result = model.detect(Y, draws=20, burn_in=20, chains=1, progress=False)
    assert {"v0", "v1", "v2"} <= {*words(charts.pairs(result)).split()}
