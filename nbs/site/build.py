"""Build the documentation site from the notebooks' stored outputs. Nothing is executed.

    python nbs/site/build.py

A broken link or a missing picture makes it fail.
"""

import json
import os
import re
import shutil
import sys
import tempfile
from argparse import ArgumentParser
from pathlib import Path

from reference import reference_page
from sphinx.cmd.build import build_main

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
# The reading order, as paths under nbs/. A folder brings all its notebooks. Whatever is not
# named here joins the last part.
PARTS = {
    "Start here": "index guides method",
    "Reference": "api package brand functional run charts cli loading datasets theory",
    "Evidence": "validation studies benchmarks",
    "Inside": "pipeline estimator plan inputs io library curves robust known model sampler"
    " variational posterior verdict drift result",
}
FOLDER_TITLES = {
    "method": "The method",
    "io": "Reading and writing files",
    "tables": "Reading tables",
    "spectra": "Reading spectra",
    "inputs": "Checking input",
    "library": "The fitted library",
    "robust": "Robust estimates",
    "known": "Known classes",
    "model": "The mixture",
    "ui": "Widgets",
}
READ_FIRST = {"chain", "charts", "library", "verdict", "my_own_table"}  # within their folders
LINK = re.compile(r"(?<=\]\()[\w./-]+(?=[#)])")
HEADING = re.compile(r"(\]\([\w./-]*)(#[^)\s]+)")
DIRECTIVE = re.compile(r"^#\|.*\n?", re.MULTILINE)


def relinked(text: str, folder: Path, site: Path) -> str:
    """Markdown whose links to a folder lead to its list, and those to the README to the front."""

    def target(match: re.Match) -> str:
        path = (folder / match[0]).resolve()
        if path == site / "README.md":
            return Path(os.path.relpath(site / "index.md", folder)).as_posix()
        return f"{match[0].rstrip('/')}/index.md" if path.is_dir() else match[0]

    # Jupyter keeps a heading's capitals in its anchor, and MyST does not.
    return HEADING.sub(lambda match: match[1] + match[2].lower(), LINK.sub(target, text))


def prepare_notebook(path: Path, site: Path) -> str:
    """Rewrite a notebook's copy for the site, and return its line in its folder's list."""
    notebook = json.loads(path.read_text("utf-8"))
    for cell in notebook["cells"]:
        text = "".join(cell["source"])
        if cell["cell_type"] == "markdown":
            cell["source"] = relinked(text, path.parent, site)
            continue
        cell["source"] = DIRECTIVE.sub("", text)
        for output in cell.get("outputs", []):  # a widget needs a kernel
            output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
    notebook["cells"] = [cell for cell in notebook["cells"] if cell["source"].strip()]
    notebook["metadata"]["language_info"] = {"name": "python", "pygments_lexer": "ipython3"}
    path.write_text(json.dumps(notebook), "utf-8")
    summary = re.search(r"(^>.*\n?)+", notebook["cells"][0]["source"], re.MULTILINE)
    said = ": " + " ".join(re.sub(r"(?m)^>", "", summary[0]).split()) if summary else ""
    return f"- [](./{path.name}){said}"


def toctree(entries: list[str], caption: str = "") -> str:
    options = [":hidden:", *[f":caption: {caption}"] * bool(caption)]
    return "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])


def list_folder(folder: Path, site: Path) -> str:
    """Write the lists of a folder and of those inside it, and return its line in its parent's."""
    notebooks = sorted(folder.glob("*.ipynb"), key=lambda p: (p.stem not in READ_FIRST, p))
    inner = sorted(path for path in folder.iterdir() if any(path.glob("*.ipynb")))
    lines = [prepare_notebook(path, site) for path in notebooks]
    lines += [list_folder(path, site) for path in inner]
    entries = [path.stem for path in notebooks] + [f"{path.name}/index" for path in inner]
    title = FOLDER_TITLES.get(folder.name, folder.name.capitalize())
    page = "\n".join([f"# {title}", "", *lines, toctree(entries)])
    (folder / "index.md").write_text(page, "utf-8")
    return f"- [](./{folder.name}/index.md)"


def stage(project: Path, site: Path) -> None:
    """Sphinx's sources: the notebooks, a list for each folder, the reference and the README."""
    nbs = site / "nbs"
    shutil.copytree(project / "nbs", nbs, ignore=shutil.ignore_patterns(".*", "__pycache__"))
    shutil.copy(project / "LICENSE", site)
    (nbs / "api.md").write_text(reference_page(nbs), "utf-8")
    pages = {"api": "nbs/api"}
    for path in sorted(nbs.iterdir()):
        if path.suffix == ".ipynb":
            prepare_notebook(path, site)
            pages[path.stem] = f"nbs/{path.stem}"
        elif any(path.glob("*.ipynb")):
            list_folder(path, site)
            pages[path.name] = f"nbs/{path.name}/index"
    parts = {
        caption: [pages.pop(name) for name in names.split() if name in pages]
        for caption, names in PARTS.items()
    }
    [*parts.values()][-1].extend(pages.values())
    readme = relinked((project / "README.md").read_text("utf-8"), site, site)
    trees = [toctree(entries, caption) for caption, entries in parts.items()]
    (site / "index.md").write_text("".join([readme, *trees]), "utf-8")


def build(project: Path, output: Path) -> int:
    """Sphinx's exit status. Every warning is an error."""
    with tempfile.TemporaryDirectory() as scratch:
        site, html = Path(scratch).resolve() / "site", Path(scratch) / "html"
        stage(project, site)
        options = ["--quiet", "--fail-on-warning", f"--doctree-dir={scratch}/trees"]
        status = build_main([*options, f"--conf-dir={HERE}", str(site), str(html)])
        if (output / ".buildinfo").exists():  # an earlier site, which may have pages that are gone
            shutil.rmtree(output)
        shutil.copytree(html, output, dirs_exist_ok=True)
    return status


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output", nargs="?", type=Path, default=ROOT / "build" / "site")
    parser.add_argument("--project", type=Path, default=ROOT, help="holds README.md and nbs/")
    arguments = parser.parse_args()
    if status := build(arguments.project, arguments.output):
        sys.exit(status)
    print(f"Open {arguments.output / 'index.html'}")
