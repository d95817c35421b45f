"""`./run`, and the tests themselves, on a machine with few packages and no index."""

import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.optional import PACKAGES

ROOT = Path(__file__).parent.parent
RUN = runpy.run_path(str(ROOT / "run"))


def test_without_an_install_every_missing_requirement_is_named(tmp_path):
    environment = {name: value for name, value in os.environ.items() if "PYTHON" not in name}
    # -S leaves out every installed package.
    finished = subprocess.run(
        [sys.executable, "-S", ROOT / "run", "--no-install", "test-cuda"],
        env=environment | {"GPUCOP_VENV": str(tmp_path / "venv")},
        capture_output=True,
        text=True,
    )
    assert finished.returncode == 1
    for requirement in ("array-api-compat>=1.12", "tqdm>=4.66", "pytest>=8", "cupy>=14.2"):
        assert f"{requirement} is missing" in finished.stderr
    assert "pandas" not in finished.stderr
    assert not list(tmp_path.iterdir())


def test_a_requirement_that_is_too_old_is_named():
    assert RUN["problem_with"]("numpy>=2.1") is None
    assert "numpy>=99.1 is needed, and 2." in RUN["problem_with"]("numpy>=99.1")


@pytest.mark.skipif(sys.platform == "win32", reason="it stands a shell script in for nvidia-smi")
@pytest.mark.parametrize(
    ("script", "extra"),
    [
        ("echo '580.65.06, 9.0'", "cuda13"),
        ("echo '575.57.08, 9.0'", "cuda12"),
        ("echo '580.65.06, 8.9'; echo '580.65.06, 7.0'", "cuda12"),
        ('[ "$1" = -L ] || { echo "Field compute_cap is not valid"; exit 2; }', "cuda12"),
        ("exit 9", ""),
    ],
)
def test_the_extra_suits_the_driver_and_the_cards(tmp_path, monkeypatch, script, extra):
    (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\n{script}\n")
    (tmp_path / "nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert RUN["gpu_extra"]() == extra
    assert ("test-cuda" in RUN["cuda_extras"]()) == (extra != "cuda13")


def test_a_checkout_that_is_not_installed_finds_its_kernels(tmp_path):
    for folder in ("gpucop", "kernels"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__*__"))
    code = (
        "from gpucop._engines.cuda import catalog as c; print(c.KERNEL_FOLDER, c.UNIFORMS.source)"
    )
    # With -S, an editable install is not set up, though its requirements can be imported.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    command = [sys.executable, "-S", "-c", code]
    printed = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
    assert printed.startswith(str(tmp_path / "kernels"))
    assert "__global__" in printed


WITHOUT = """
import sys, pytest
class Blocker:
    def find_spec(self, name, *_):
        if name in {packages}:
            raise ModuleNotFoundError(name, name=name)
sys.meta_path.insert(0, Blocker())
sys.exit(pytest.main({arguments}))
"""


def pytest_without(packages, *arguments, **environment):
    code = WITHOUT.format(packages=sorted(packages), arguments=["-q", *arguments])
    environment = os.environ | environment | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    command = [sys.executable, "-c", code]
    return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)


@pytest.mark.slow
def test_every_cuda_test_is_collected_without_the_optional_packages():
    def collected(missing):
        finished = pytest_without(missing, "--collect-only", "--skip-missing", "-m", "cuda")
        assert finished.returncode == 0, finished.stdout[-3000:]
        return [line.partition("[")[0] for line in finished.stdout.splitlines() if "::" in line]

    assert collected(PACKAGES) == collected([])


@pytest.mark.slow
@pytest.mark.parametrize(("ci", "outcome"), [("", "1 skipped"), ("true", "1 failed")])
def test_a_missing_package_skips_its_test_and_in_ci_fails_it(ci, outcome):
    tests = ["tests/test_package.py", "-k", "citation or one_place"]
    summary = pytest_without(["yaml"], *tests, CI=ci).stdout.splitlines()[-1]
    assert outcome in summary
    assert "1 passed" in summary
