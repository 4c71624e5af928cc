"""What a user waits for, each time beside a reference that is timed in the same run."""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from brand_nb import Brand, FunctionalBrand, datasets

HERE = Path(__file__).parent
sys.path.append(str(HERE.parent / "studies"))


def first_use() -> pd.DataFrame:
    """Wall-clock seconds of whole processes. All but the first demo are the best of three."""

    def seconds(code: str, repeats: int) -> float:
        times = []
        for _ in range(repeats):
            began = time.perf_counter()
            subprocess.run(
                [sys.executable, "-c", code], env=variables, capture_output=True, check=True
            )
            times.append(time.perf_counter() - began)
        return min(times)

    demo = "from brand_nb.cli import main; main(['demo'])"
    with tempfile.TemporaryDirectory() as cache:
        variables = os.environ | {"NUMBA_CACHE_DIR": cache}
        times = pd.Series(
            {
                "imports alone": seconds("import numba, pandas, sklearn.ensemble", 3),
                "first demo (compiles)": seconds(demo, 1),
                "later demo": seconds(demo, 3),
            }
        )
    return pd.DataFrame({"seconds": times, "ratio": times / times.iloc[0]})


def answered(model, split):
    """Wall-clock seconds, the result, and whether `detect` warned."""
    began = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(*split[:2])
        caught.clear()
        result = model.detect(split.X_test, progress=False)
        result.to_frame()
    return time.perf_counter() - began, result, bool(caught)


def against_forest(splits: int = 5) -> pd.DataFrame:
    from rivals import CURVES, RIVALS, at_hand, pipeline

    answered(Brand(), datasets.wine())  # loads the compiled code
    lines = []
    for name, load in at_hand().items():
        kind = FunctionalBrand if name in CURVES else Brand
        for seed in range(splits):
            split = load(seed)
            seconds, first, warned = answered(kind(random_state=seed), split)
            second = answered(kind(random_state=splits + seed), split)[1]
            began = time.perf_counter()
            with warnings.catch_warnings(action="ignore"):
                pipeline(split, *RIVALS["batch forest"], name in CURVES)
            line = {"seconds": seconds, "forest": time.perf_counter() - began, "warned": warned}
            if not warned:
                line["calls"] = np.mean(first.is_novel == second.is_novel)
                line["ARI"] = adjusted_rand_score(*(r.labels.astype(str) for r in (first, second)))
            lines.append(pd.Series(line, name=name, dtype=float))
    runs = pd.DataFrame(lines)
    table = runs.groupby(level=0, sort=False).mean()
    table.loc["all"] = runs.mean()
    table.insert(2, "ratio", table.seconds / table.forest)
    return table


def many_classes() -> datasets.Split:
    """150 known classes and five new ones."""
    rng = np.random.default_rng(0)
    means, y, truth = (
        rng.normal(0, 1.5, (155, 60)),
        np.arange(4500) % 150,
        rng.integers(155, size=1500),
    )
    X, Y = (pd.DataFrame(rng.normal(means[labels])) for labels in (y, truth))
    return datasets.Split(X, pd.Series(y), Y, pd.Series(truth))


def large_problems() -> dict[str, float]:
    answered(Brand(), datasets.wine())  # compiles
    splits = {"landsat": datasets.landsat(), "150 classes": many_classes()}
    return {name: answered(Brand(random_state=0), split)[0] for name, split in splits.items()}


def against_release(revision: str = "536b3ab") -> pd.DataFrame:
    """Wall-clock seconds of `fit` and `detect`."""
    code = "import json, waiting; print(json.dumps(waiting.large_problems()))"
    with tempfile.TemporaryDirectory() as folder:
        archive = ["git", "archive", revision, "brand_nb"]
        source = subprocess.run(archive, cwd=HERE.parents[1], capture_output=True, check=True)
        subprocess.run(["tar", "-xC", folder], input=source.stdout, check=True)
        variables = os.environ | {"PYTHONPATH": folder}
        run = subprocess.run(
            [sys.executable, "-c", code], cwd=HERE, env=variables, capture_output=True, check=True
        )
    table = pd.DataFrame({"seconds": large_problems(), revision: json.loads(run.stdout)})
    return table.assign(ratio=table.seconds / table[revision])
