"""Every notebook runs from top to bottom, with its assertions, in a process of its own."""

import json
import multiprocessing
import re
import sys
from pathlib import Path

import pytest
from batches import STUDIES
from forks import start_method

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(
    path.relative_to(ROOT).as_posix()
    for path in (ROOT / "nbs").rglob("*.ipynb")
    if ".ipynb_checkpoints" not in path.parts
)


def execute(path, log):
    from nbdev.test import test_nb

    sys.stderr = sys.__stderr__ = log.open("w", buffering=1, encoding="utf-8")
    passed, _ = test_nb(path, basepath=path.parent)
    sys.exit(not passed)


def failure(path, log):
    """What the notebook printed if it failed, or None."""
    process = multiprocessing.get_context(start_method()).Process(target=execute, args=(path, log))
    process.start()
    process.join()
    return f"exit status {process.exitcode}\n{log.read_text('utf-8')}" if process.exitcode else None


# These take minutes together, even at their smallest.
ON_REQUEST = "comparison", "six_functions", "simulation", "meat", "heavy_tails", "ten_dimensions"
LEFT_OUT = [] if STUDIES else [f"nbs/studies/{name}.ipynb" for name in ON_REQUEST]


@pytest.mark.parametrize("notebook", [name for name in NOTEBOOKS if name not in LEFT_OUT])
def test_notebook_runs(notebook, tmp_path):
    if message := failure(ROOT / notebook, tmp_path / "log"):
        pytest.fail(message, pytrace=False)


def test_a_failing_notebook_is_noticed(tmp_path):
    import nbformat

    cells = [nbformat.v4.new_code_cell("assert 1 == 2")]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / "wrong.ipynb")
    assert "AssertionError" in failure(tmp_path / "wrong.ipynb", tmp_path / "log")


def prose(path):
    text = path.read_text("utf-8")
    if path.suffix == ".md":
        return text
    cells = json.loads(text)["cells"]
    return "".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")


def test_links_lead_somewhere():
    broken = [
        (name, target)
        for name in ["README.md", *NOTEBOOKS]
        for target in re.findall(r"\]\(([\w./-]+)[#)]", prose(ROOT / name))
        if not ((ROOT / name).parent / target).exists()
    ]
    assert not broken


def test_no_widget_state_is_stored():
    assert not [name for name in NOTEBOOKS if "widget-state" in (ROOT / name).read_text("utf-8")]


def test_the_readme_examples_run(tmp_path, monkeypatch):
    from brand_nb import datasets

    monkeypatch.chdir(tmp_path)
    wine = datasets.wine()
    names = {"train": wine.X_train.assign(species=wine.y_train), "batch": wine.X_test}
    for example in re.findall(r"```python\n(.*?)```", prose(ROOT / "README.md"), re.DOTALL):
        exec(example, names)
    assert names["result"].is_novel.sum() >= 45
