"""Feed settings.ini to setuptools, and ship the tour inside the package."""

from configparser import ConfigParser
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py

ROOT = Path(__file__).parent
parser = ConfigParser()
parser.read(ROOT / "settings.ini", encoding="utf-8")
settings = parser["DEFAULT"]


class BuildWithTour(build_py):
    def run(self) -> None:
        super().run()
        package = Path(self.build_lib, settings["lib_name"])
        package.mkdir(parents=True, exist_ok=True)
        self.copy_file(str(ROOT / "nbs" / "index.ipynb"), str(package / "tour.ipynb"))


setup(
    version=settings["version"],
    description=settings["description"],
    python_requires=f">={settings['min_python']}",
    install_requires=settings["requirements"].strip().splitlines(),
    extras_require={
        key.removesuffix("_requirements"): [line for line in value.splitlines() if line]
        for key, value in settings.items()
        if key.endswith("_requirements")
    },
    cmdclass={"build_py": BuildWithTour},
)
