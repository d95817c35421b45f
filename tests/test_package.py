"""What anyone needs to install, run and cite the package."""

import importlib.metadata
import re
import runpy
import subprocess
import sys
import tomllib
from itertools import chain
from pathlib import Path

import pytest

import gpucop

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
SOURCES = {path: path.read_text(encoding="utf-8") for path in (ROOT / "gpucop").rglob("*.py")}


def test_what_an_install_records():
    try:
        recorded = importlib.metadata.metadata("gpucop")
    except importlib.metadata.PackageNotFoundError:
        pytest.skip("gpucop runs from a checkout that is not installed")
    assert (recorded["Version"], recorded["License-Expression"]) == (
        gpucop.__version__,
        "BSD-3-Clause",
    )


def test_the_licence():
    assert "the gpucop developers" in (ROOT / "LICENSE").read_text()


def test_the_citation_has_the_five_papers():
    import yaml

    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    first_authors = [paper["authors"][0]["family-names"] for paper in citation["references"]]
    assert first_authors == ["Gaißer", "Genest", "Grothe", "Medovikov", "Peng"]


def test_the_version_stands_in_one_place():
    texts = [
        *SOURCES.values(),
        *((ROOT / n).read_text(encoding="utf-8") for n in ("pyproject.toml", "CITATION.cff")),
    ]
    assert sum(text.count(gpucop.__version__) for text in texts) == 1


def test_every_import_is_declared():
    required = [*PROJECT["dependencies"], *chain(*PROJECT["optional-dependencies"].values())]
    declared = {re.match(r"[\w-]+", line)[0].replace("-", "_") for line in required}
    imported = set(
        re.findall(
            r"^ *(?:from (\w+)[\w.]* import |import (\w+))", "\n".join(SOURCES.values()), re.M
        )
    )
    names = {first or second for first, second in imported} - sys.stdlib_module_names
    assert names - declared <= {"gpucop", "cupy", "cupyx"}


def test_no_hint_installs_gpucop_by_its_name():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    for text in (*SOURCES.values(), *(page.read_text(encoding="utf-8") for page in pages)):
        assert not re.search(r"gpucop\[|install ['\"]?gpucop", text)


def test_the_runner_needs_only_python():
    # -S leaves out every installed package.
    usage = subprocess.run([sys.executable, "-S", ROOT / "run"], capture_output=True, text=True)
    assert usage.returncode == 2
    assert "tour | test | test-slow | test-cuda | test-lowest | lint" in usage.stderr
    pins = runpy.run_path(str(ROOT / "run"))["lowest_versions"]()
    assert {line.replace(">=", "==") for line in PROJECT["dependencies"]} <= set(pins)
