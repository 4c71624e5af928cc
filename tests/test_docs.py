"""The site's builder, on a small project of its own. `.ci/run` builds the real site."""

import base64
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from jupyter_lab import find_chromium
from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output
from playwright.sync_api import sync_playwright

import brand_nb

ROOT = Path(__file__).parents[1]
PICTURE = base64.b64encode((ROOT / "nbs/images/explorer.png").read_bytes()).decode()
GOOD = r"""# Pears

> A summary.

[Folder](../fruit), [front](../../README.md), [heading](apples.ipynb#Red-ones), $\Big(\frac a2\Big)$
"""
FAULTS = {
    "plums.ipynb": "[x](plums.ipynb)",
    "../nuts": "[x](../nuts)",
    "green-ones": "[x](apples.ipynb#Green-ones)",
    "lost.png": "![x](lost.png)",
}


def build(project, text):
    folder = project / "nbs" / "fruit"
    folder.mkdir(parents=True)
    (project / "README.md").write_text("# Front\n\n[Pears](nbs/fruit/pears.ipynb)\n")
    (project / "LICENSE").write_text("MIT")
    stored = [new_output("display_data", {"image/png": PICTURE})]
    code = new_code_cell("#| exporti\nraise SystemExit", outputs=stored)
    notebooks = {
        "pears": [new_markdown_cell(text), new_code_cell("#| default_exp pears"), code],
        "apples": [new_markdown_cell("# Apples\n\n## Red ones")],
    }
    for name, cells in notebooks.items():
        nbformat.write(new_notebook(cells=cells), folder / f"{name}.ipynb")
    command = [sys.executable, ROOT / "nbs/site/build.py", project / "out", "--project", project]
    return subprocess.run(command, capture_output=True, encoding="utf-8")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    project = tmp_path_factory.mktemp("project")
    done = build(project, GOOD)
    assert done.returncode == 0, done.stderr
    return project / "out"


def test_a_new_folder_is_listed_and_can_be_searched(site):
    assert 'href="nbs/fruit/index.html"' in (site / "index.html").read_text("utf-8")
    page = (site / "nbs/fruit/pears.html").read_text("utf-8")
    assert 'href="apples.html"' in page[page.index("sidebar-tree") : page.index("<article")]
    assert "A summary." in (site / "nbs/fruit/index.html").read_text("utf-8")
    assert '"pear"' in (site / "searchindex.js").read_text("utf-8")


def test_a_page_has_its_links_and_stored_picture(site):
    page = (site / "nbs/fruit/pears.html").read_text("utf-8")
    article = page[page.index("<article") : page.index("</article>")]
    links = set(re.findall(r'href="([^"]+)"', article))
    assert {"index.html", "../../index.html", "apples.html#red-ones"} <= links
    assert "_images/" in article and "SystemExit" in article
    assert "#|" not in article
    assert not re.search(r'<(script|link|img)[^>]+="https?:', page)


def test_the_reference_has_every_public_name(site):
    page = (site / "nbs/api.html").read_text("utf-8")
    names = [*brand_nb.__all__, "Brand.detect", "Result.p_value", "theory.moments"]
    assert not [name for name in names if f'id="brand_nb.{name}"' not in page]


@pytest.fixture(scope="module")
def page(site, missing):
    if not find_chromium():
        missing("Chromium is not on PATH.")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium())
        yield browser.new_page(offline=True)
        browser.close()


def test_search_works_without_a_network(site, page):
    page.goto((site / "search.html").as_uri() + "?q=red")
    page.wait_for_selector('#search-results a[href*="fruit/apples.html"]')


def formulas_in(path):
    reader = MarkdownIt().enable("table").use(dollarmath_plugin, double_inline=True)
    for cell in nbformat.read(path, 4).cells:
        for block in reader.parse(cell.source) if cell.cell_type == "markdown" else []:
            tokens = [block, *(block.children or [])]
            yield from (token.content for token in tokens if token.type.startswith("math"))


def test_every_formula_of_our_notebooks_is_drawn_without_a_network(site, page):
    page.goto((site / "nbs/fruit/pears.html").as_uri())
    page.wait_for_selector("mjx-mfrac")
    wrong = [r"\farc12", r"\frac{1}{2", "a^b^c"]
    ours = [formula for path in (ROOT / "nbs").rglob("*.ipynb") for formula in formulas_in(path)]
    refused = page.evaluate(
        """async formulas => {
            const refused = [];
            for (const formula of formulas) {
                const drawn = await MathJax.tex2mmlPromise(formula);
                if (/<merror|mathcolor="red"/.test(drawn)) refused.push(formula);
            }
            return refused;
        }""",
        wrong + ours,
    )
    assert refused == wrong and len(ours) > 500
    # A command that passed through a Python string, as \theta does, leaves a control character.
    assert not [formula for formula in ours if re.search(r"[\a\b\t\v\f\r]", formula)]


def test_each_kind_of_fault_fails_the_build(tmp_path):
    done = build(tmp_path, "\n\n".join([GOOD, *FAULTS.values()]))
    assert done.returncode
    assert not [name for name in FAULTS if name not in done.stderr]
