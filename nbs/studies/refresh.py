"""Run a notebook from one heading to its end, and store those cells' outputs. The others stay.

python nbs/studies/refresh.py nbs/studies/comparison.ipynb "The figures"
"""

from argparse import ArgumentParser
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def refresh(path: Path, heading: str) -> None:
    notebook = nbformat.read(path, 4)
    starts = [
        number
        for number, cell in enumerate(notebook.cells)
        if cell.cell_type == "markdown" and f"# {heading}\n" in f"{cell.source}\n"
    ]
    if len(starts) != 1:
        raise SystemExit(f"{path} has {len(starts)} headings {heading!r}, and one is needed.")
    part = nbformat.v4.new_notebook(cells=notebook.cells[starts[0] :], metadata=notebook.metadata)
    NotebookClient(part, record_timing=False, store_widget_state=False).execute(cwd=path.parent)
    notebook.cells[starts[0] :] = part.cells
    nbformat.write(notebook, path)


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("notebook", type=Path)
    parser.add_argument("heading", help="without its #; the cells below it must need none above")
    arguments = parser.parse_args()
    refresh(arguments.notebook, arguments.heading)
