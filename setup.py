"""Build the package from settings.ini, the one home of its metadata."""

import re
from configparser import ConfigParser
from pathlib import Path

from setuptools import find_packages, setup

root = Path(__file__).parent
parser = ConfigParser()
parser.read_string((root / "settings.ini").read_text(encoding="utf-8"))
cfg = parser["DEFAULT"]
package = cfg["lib_path"]
# The README's links to files work only in a clone. An index gets their words, and no figure.
readme = (root / "README.md").read_text(encoding="utf-8")
description = re.sub(r"(?:!\[[^\]]*|\[([^\]]*))\]\((?!https?:)[^)]*\)", r"\1", readme)

setup(
    name=cfg["lib_name"],
    version=cfg["version"],
    description=cfg["description"],
    long_description=description,
    long_description_content_type="text/markdown",
    author=cfg["author"],
    project_urls={"Paper": "https://arxiv.org/abs/2111.03950"},
    license=cfg["license"],
    python_requires=f">={cfg['min_python']}",
    packages=find_packages(include=[package, f"{package}.*"]),
    package_data={package: ["py.typed"]},
    install_requires=cfg["requirements"].split(),
    extras_require={
        "dask": cfg["dask_requirements"].split(),
        "bench": cfg["bench_requirements"].split(),
        "dev": cfg["dev_requirements"].split() + cfg["dask_requirements"].split(),
    },
)
