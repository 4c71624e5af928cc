import gc
import os

# Test processes run side by side on small matrices, where more threads only get in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

# The first example of a property test may compile numba code, so there is no deadline.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Spare the garbage collector the objects that the imports have made."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def missing():
    """Call with a reason when data or a browser is absent: a skip, but a failure in CI."""
    return pytest.fail if os.environ.get("CI") else pytest.skip


@pytest.fixture(scope="session")
def real_data(missing):
    """`real_data("seeds")` is that loader, if it works without a download."""
    from brand_nb import datasets

    def loader(name):
        if not datasets.available(name):
            remedy = "install chemotools" if name == "coffee" else "set BRAND_NB_DATA to its folder"
            missing(f"The {name} data is not on this machine: {remedy}.")
        return getattr(datasets, name)

    return loader


@pytest.fixture(scope="session")
def shared_lab(missing, tmp_path_factory):
    from jupyter_lab import find_chromium, jupyter_lab

    if not find_chromium():
        missing("Chromium is not on PATH.")
    with jupyter_lab(tmp_path_factory.mktemp("lab")) as lab:
        yield lab


@pytest.fixture(scope="module")
def lab(shared_lab):
    """JupyterLab in Chromium, one for each test process: see jupyter_lab.py."""
    with shared_lab.turn() as lab:
        yield lab
