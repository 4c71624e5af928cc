"""Photograph a widget in JupyterLab: python tests/make_screenshot.py [widget] [Dark] [file.png]"""

import sys
import tempfile
from pathlib import Path

from jupyter_lab import ROOT, jupyter_lab, until

SETUP = """
from brand_nb import Brand, Logbook, datasets, explore, explore_posterior
import numpy as np, os
os.environ["LOGNAME"] = "laboratory"
X, y, Y, _ = datasets.wine(label_noise=0.05)
result = Brand(random_state=0).fit(X, y).detect(Y, progress=False)
"""
LOGBOOK = """
X, y, Y, truth = datasets.wine()
book, Y = Logbook("wine.logbook", Brand(random_state=0).fit(X, y)), Y.sample(frac=1, random_state=0)
for week in range(16):
    rows, day = Y[5 * week : 5 * week + 5], np.datetime64("2027-01-04") + 7 * week
    claims = truth[rows.index].replace("Barbera", "Grignolino")
    book.add(rows, claims, name=f"week {week + 1}", time=day)
book.review(progress=False)
"""
WIDGETS = {  # what to run first, the cell, and how many charts it has
    "explorer": ("", "explore(result)", 5),
    "posterior": ("", "explore_posterior(result)", 8),
    "logbook": (LOGBOOK, "book", 2),
}


def main(name="explorer", theme="Light", path=None):
    (setup, cell, charts), path = WIDGETS[name], path or ROOT / "nbs" / "images" / f"{name}.png"
    with (
        tempfile.TemporaryDirectory() as folder,
        jupyter_lab(Path(folder), height=2000, scale=1.5 if name == "explorer" else 1) as lab,
        lab.notebook(cell) as notebook,
    ):
        notebook.execute(SETUP + setup)
        notebook.theme(theme)
        widget = notebook.run(0).locator(".brand")
        until(lambda: widget.locator("canvas").count() == charts, "the charts")
        notebook.page.wait_for_timeout(1000)
        widget.screenshot(path=path)


if __name__ == "__main__":
    main(*sys.argv[1:])
