"""The models and data behind fixtures/version_*. `python tests/saved_files.py FOLDER` saves them.

Those files stand for what users have on their disks, so they are never written again. The
checkpoints among them are from `detect(Y, checkpoint=path, **SHORT)`, most of them stopped
on the way.
"""

import datetime as dt
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from brand_nb import Brand, CurvePrior, FunctionalBrand, Logbook, Prior, read_table

SHORT = {"draws": 20, "burn_in": 60, "chains": 2, "progress": False}
CLASSES = [np.int16(7), ("b", dt.date(2021, 3, 4))]


def waves(rows, p, offset=0):
    """Noise from a formula, which no release of numpy can change."""
    return ((np.arange(offset, offset + rows * p).reshape(rows, p) + 1) ** 3 % 1009) / 252 - 2


def tables(p, columns=None):
    """Two classes of 20 rows, and a batch of 6 of each, 8 of a third, and one empty row."""
    centres = 8 * np.array([np.zeros(p), np.ones(p), np.cos(np.arange(p) * np.pi / (p - 1)) - 1])
    X = pd.DataFrame(centres[np.repeat([0, 1], 20)] + waves(40, p), columns=columns)
    Y = pd.DataFrame(centres[np.repeat([0, 1, 2], [6, 6, 9])] + waves(21, p, 500), columns=columns)
    Y.iloc[-1] = np.nan
    days = pd.date_range("2021-03-01", periods=21, tz="UTC", unit="s")
    Y.index = pd.MultiIndex.from_arrays([days, pd.Categorical([*"xyz"] * 7)], names=["day", 2])
    return X, [CLASSES[0]] * 20 + [CLASSES[1]] * 20, Y


def cases():
    grid = np.arange(12) * 2.5
    yield (
        "table",
        Brand(eta=0.9, prior=Prior(concentration=(2, 1)), random_state=3),
        tables(3, ["ash", 2, ("µ", b"g")]),
    )
    yield "wide", Brand(random_state=3), tables(52)
    yield "curves", FunctionalBrand(preprocess="derivative", random_state=3), tables(12, grid)
    yield (
        "pointwise",
        FunctionalBrand(grid, "independent", 6, prior=CurvePrior(level_mean=0), random_state=3),
        tables(12),
    )


def laboratory():
    """From version 2 on: duplicate scans, and a shifted batch with references."""
    X, y, Y = tables(3)
    references = [y[0]] * 4 + [None] * 2 + [y[-1]] * 4 + [None] * 11
    options = {"groups": [f"oil {row // 2}" for row in range(21)], "references": references}
    model = Brand(random_state=3).fit(X, y, groups=np.arange(40) // 2)
    return model, Y + np.array([3, 0, -3]), options | SHORT


def many_curves():
    """Over 10,000 curves, some incomplete, for `FunctionalBrand(preprocess="snv", random_state=3)`.

    Version 1 has a variational checkpoint of them, and one of a chain of two draws after two.
    """
    centres = 8 * np.array([np.zeros(12), np.ones(12), np.cos(np.arange(12) * np.pi / 11) - 1])
    X = centres[np.repeat([0, 1], 20)] + waves(40, 12)
    Y = centres[np.arange(10_001) % 3] + waves(10_001, 12, 500)
    Y[::3, 4] = X[::5, 7] = np.nan
    return X, [0] * 20 + [1] * 20, Y


def mixed():
    """From version 3 on: categories, one of them new, another process, and a `novel_label`."""
    X, y, Y = tables(3)
    X = X.assign(site=["wood", "field"] * 20, wet=np.arange(40) % 3 == 0)
    Y = Y.assign(site=[*["wood", "field"] * 6, *["shore"] * 8, None], wet=[*X.wet[:20], None])
    prior = Prior(process="pitman-yor", discount=0.4)
    return Brand(prior=prior, random_state=3, novel_label=-1).fit(X, y), Y


def repeated_point():
    """From version 3 on."""
    X, y, Y = tables(12)
    return FunctionalBrand([0, 1, *range(1, 11)], preprocess="snv", random_state=3).fit(X, y), Y


def rescanned():
    """From version 4 on: three scans of each sample, and no groups."""
    X, y, Y = tables(3)
    X, Y = (part.iloc[np.arange(3 * rows) // 3] for part, rows in ((X, 40), (Y, 20)))
    X, Y = X + waves(120, 3, 900) / 50, Y + waves(60, 3, 1300) / 50
    return Brand(random_state=3).fit(X, [label for label in y for _ in range(3)]), Y


def checked(folder):
    """From version 4 on: a model that knows its file, and holds the limits of its check."""
    X, _, Y = tables(3, ["ash", "fat", "salt"])
    X.assign(kind=np.repeat([*"ab"], 20)).to_csv(
        folder / "train.csv", index=False, sep=";", decimal=","
    )
    return Brand(random_state=3).fit(*read_table(folder / "train.csv", "kind", decimal=",")), Y


def logbook(path):
    """Of the logbook's format 1: two batches, a review and a promotion."""
    X, y, Y = tables(3)
    book = Logbook(path, Brand(random_state=3).fit(X, y))
    book.add(Y[:12], [y[0]] * 6 + [y[-1]] * 6, name="known", time="2027-01-04", user="laboratory")
    book.add(Y[12:], time="2027-02-01", user="laboratory")
    book.review(progress=False, user="laboratory")
    book.promote("novel 1", "third", reason="confirmed", user="laboratory")


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    for name, model, (X, y, Y) in cases():
        model.fit(X, y).save(folder / f"{name}_model.brand")
        if name in ("table", "pointwise"):
            model.detect(Y, **SHORT).relabel(threshold=0.6).save(folder / f"{name}_result.brand")
        if name == "table":
            model.detect(Y.iloc[8:], "variational", progress=False).save(
                folder / "variational_result.brand"
            )
    model, Y, options = laboratory()
    model.save(folder / "laboratory_model.brand")
    result = model.detect(Y, checkpoint=folder / "laboratory.checkpoint", **options)
    result.relabel(fdr=0.3).save(folder / "laboratory_result.brand")
    for name, (model, Y) in {"mixed": mixed(), "repeated": repeated_point()}.items():
        model.save(folder / f"{name}_model.brand")
        result = model.detect(Y, checkpoint=folder / f"{name}.checkpoint", **SHORT)
        result.save(folder / f"{name}_result.brand")
    checked(folder)[0].save(folder / "checked_model.brand")
    (folder / "train.csv").unlink()
    model, Y = rescanned()
    model.save(folder / "rescanned_model.brand")
    model.detect(Y, **SHORT).relabel(fdr=0.3).save(folder / "rescanned_result.brand")
