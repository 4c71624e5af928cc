"""pip leaves numba's cache behind in an upgrade. The new code must run all the same."""

import os
import shutil
import site
import subprocess
import venv
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "brand_nb"
PROJECT = """[project]
name = "brand_nb"
version = "{}"
[tool.setuptools]
packages = ["brand_nb", "brand_nb.numerics"]
"""
CALLER = """from brand_nb.callee import value
from brand_nb.numerics.cache import cached
@cached()
def call():
    return value()
"""
CALLEE = "from numba import njit\n@njit\ndef value():\n    return {}\n"
CALL = "from brand_nb.caller import call; print(call(), sum(call.stats.cache_hits.values()))"


def test_the_new_code_runs_after_pip_has_upgraded(tmp_path):
    """The package is cut down to its cache and one function, whose own file does not change."""
    variables = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "PYTHONPATH")}

    def run(*command):
        done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, env=variables)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout.strip()

    venv.create(tmp_path / "venv")
    python = shutil.which("python", path=os.pathsep.join(map(str, (tmp_path / "venv").iterdir())))
    packages = Path(run(python, "-c", "import site; print(site.getsitepackages()[-1])"))
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))

    def install(version):
        source = tmp_path / f"source {version}"
        (source / "brand_nb/numerics").mkdir(parents=True)
        for name in ("errors.py", "numerics/__init__.py", "numerics/cache.py"):
            shutil.copy(PACKAGE / name, source / "brand_nb" / name)
        files = {"__init__.py": "", "caller.py": CALLER, "callee.py": CALLEE.format(version)}
        for name, text in files.items():
            (source / "brand_nb" / name).write_text(text)
        (source / "pyproject.toml").write_text(PROJECT.format(version))
        run(python, "-m", "pip", "install", "-U", "--no-deps", "--no-build-isolation", source)

    install(1)
    assert [run(python, "-c", CALL) for _ in range(2)] == ["1 0", "1 1"]
    left = [*packages.glob("brand_nb/__pycache__/*.nbi")]
    install(2)
    assert left and all(file.exists() for file in left)
    assert run(python, "-c", CALL) == "2 0"
