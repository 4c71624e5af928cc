"""What it costs that a result can draw its parameters."""

import tempfile
import time
import warnings
from pathlib import Path
from timeit import repeat

import pandas as pd

from brand_nb import Brand, BrandWarning, FunctionalBrand, Result, datasets
from brand_nb.result.judge import Judge


def _seconds(work: object) -> float:
    return min(repeat(work, timer=time.process_time, number=1, repeat=3))


def _bytes(result: Result) -> int:
    with tempfile.TemporaryDirectory() as folder:
        result.save(path := Path(folder) / "result")
        return path.stat().st_size


def _one(model: Brand | FunctionalBrand, split: datasets.Split) -> dict[str, float]:
    model.fit(split.X_train, split.y_train, progress=False)
    run = model.start(split.X_test, progress=False)
    result, judge = run.wait(), run._driver.judge
    detect = _seconds(lambda: model.detect(split.X_test, progress=False))
    line = {
        "detect, s": detect,
        "added, %": 100 * _seconds(lambda: Judge.modelled.func(judge)) / detect,
    }
    line["draws, s"], whole = _seconds(lambda: result.draws().weights), _bytes(result)
    result._answers.modelled = None
    return line | {"file, times": whole / _bytes(result)}


def costs() -> pd.DataFrame:
    """Processor time. Keeping the mixture is the only step that a run has for the draws' sake."""
    warnings.simplefilter("ignore", BrandWarning)
    models = {"wine": Brand(), "landsat": Brand(), "meat": FunctionalBrand()}
    lines = {
        name: _one(m.set_params(random_state=0), getattr(datasets, name)())
        for name, m in models.items()
    }
    paper = FunctionalBrand(noise="independent", random_state=0)
    return pd.DataFrame(lines | {"meat, the paper's model": _one(paper, datasets.meat())}).T
