"""A wheel and a git URL both give a working product outside the checkout."""

import os
import shutil
import subprocess
import sys
from configparser import ConfigParser
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SHIPPED = [
    "brand_nb",
    "nbs/index.ipynb",
    "settings.ini",
    "setup.py",
    "pyproject.toml",
    "MANIFEST.in",
    "README.md",
    "LICENSE",
]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, encoding="utf-8", **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture
def source(tmp_path):
    """A copy of the project, with a version that only settings.ini knows."""
    copy = tmp_path / "source"
    (copy / "nbs").mkdir(parents=True)
    for name in SHIPPED:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / name, copy / name)
    settings = ConfigParser()
    settings.read(copy / "settings.ini")
    settings["DEFAULT"]["version"] = "9.8.7"
    with (copy / "settings.ini").open("w") as file:
        settings.write(file)
    return copy


TOUR_AND_VERSION = """import runpy
from brand_nb.cli import tour
print(tour())
runpy.run_path("site/bin/brand-nb", run_name="__main__")
"""


def install(what, folder):
    """Install into `folder`, and return a function that runs Python there."""
    site = folder / "site"
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--target",
        site,
        what,
    )
    environment = os.environ | {"PYTHONPATH": str(site), "PYTHONUTF8": "1"}
    environment.pop("NUMBA_CACHE_DIR", None)

    def python(*arguments):
        return run(sys.executable, *arguments, cwd=folder, env=environment)

    tour, version = python("-c", TOUR_AND_VERSION, "--version").stdout.splitlines()
    assert (tour, version) == (str(site / "brand_nb" / "tour.ipynb"), "9.8.7")
    return python


def test_a_wheel_runs_the_demo_and_compiles_once(source, tmp_path):
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path / "dist", source)
    python = install(next((tmp_path / "dist").glob("*.whl")), tmp_path)
    # The sampler is most of the wait, and is the same here as in the checkout. The rest compiles.
    for file in ROOT.glob("brand_nb/sampler/__pycache__/*.nb[ic]"):
        shutil.copy(file, tmp_path / "site" / file.relative_to(ROOT))
    first, second = (python("site/bin/brand-nb", "demo") for _ in range(2))
    assert "in 1 new group" in first.stdout and first.stdout == second.stdout
    assert "Compiling" in first.stderr and "Compiling" not in second.stderr


def test_a_git_url_installs(source, tmp_path, missing):
    if not shutil.which("git"):
        missing("git is not installed.")
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for step in (["init"], ["add", "."], [*identity, "commit", "-m", "Copy"]):
        run("git", *step, cwd=source)
    python = install(f"git+{source.as_uri()}", tmp_path)
    fit = "import brand_nb as b; w = b.datasets.wine(); print(*b.Brand().fit(*w[:2]).classes_)"
    assert python("-c", fit).stdout.split() == ["Barolo", "Grignolino"]


IMPORTING = """import sys, brand_nb
from brand_nb.sampler.chain import run_sweeps
from brand_nb.variational.scan import scan
assert not run_sweeps.signatures and not scan.signatures
print(*{name.split(".")[0] for name in sys.modules})
brand_nb.charts.pairs  # which must load on first use
"""


def test_importing_compiles_nothing_and_loads_no_widget_code():
    loaded = set(run(sys.executable, "-c", IMPORTING).stdout.split())
    assert "numba" in loaded
    assert not loaded & {
        "altair",
        "anywidget",
        "ipywidgets",
        "IPython",
        "vl_convert",
        "dask",
        "distributed",
        "arviz",
        "fastcore",
    }


CALLER = "from brand_nb.numerics.cache import cached\n@cached()\ndef call():\n    return 1\n"


def test_it_runs_where_no_cache_can_be_written(source):
    (source / "brand_nb/__init__.py").write_text("")  # which makes the import quick
    (source / "brand_nb/caller.py").write_text(CALLER)
    blocked = source / "brand_nb/__pycache__"
    blocked.write_text("")  # a file in place of the folder stops even root
    variables = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "PYTHONPATH")}
    variables |= dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"], str(blocked))
    code = "from brand_nb.caller import call; print(call())"
    done = run(sys.executable, "-B", "-c", code, cwd=source, env=variables)
    assert done.stdout.split() == ["1"] and "NUMBA_CACHE_DIR" in done.stderr
