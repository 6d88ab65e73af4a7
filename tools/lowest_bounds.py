"""Print each requirement of the package and of its Dask extra, pinned to its lower bound."""

from configparser import ConfigParser
from pathlib import Path

settings = ConfigParser()
settings.read(Path(__file__).resolve().parents[1] / "settings.ini", encoding="utf-8")
for key in "requirements", "dask_requirements":
    print(*settings["DEFAULT"][key].replace(">=", "==").split(), sep="\n")
