"""`./run hardware` passes on right kernels, and fails on a wrong one. CI runs the whole of it."""

import inspect
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpucop
from benchmarks.hardware import __main__ as hardware
from benchmarks.hardware import parity
from benchmarks.hardware.rows import FAILED, difference
from gpucop._engines.cuda import catalog
from harness.catalog import FUNCTIONS

ROOT = Path(__file__).parents[2]


def report(folder, *sections, **environment):
    command = [sys.executable, "-m", "benchmarks.hardware", "--quick", "--only", *sections]
    command += ["--output", folder / "report.md"]
    finished = subprocess.run(command, cwd=ROOT, env=os.environ | environment, capture_output=True)
    return finished.returncode, (folder / "report.md").read_text(encoding="utf-8")


@pytest.mark.cuda
def test_a_wrong_kernel_fails_its_own_row_and_the_jobs_that_use_it(tmp_path):
    status, text = report(tmp_path, "kernels", "models")
    assert status == 0, text
    assert all(words in text for words in ("All checks passed", "- Driver: ", "- CuPy: "))

    source = shutil.copytree(catalog.KERNEL_FOLDER, tmp_path / "kernels") / "philox.cu"
    source.write_text(source.read_text().replace("round < 10", "round < 9"))
    (tmp_path / "sitecustomize.py").write_text(
        "from gpucop._engines.cuda import catalog\n"
        f"catalog.KERNEL_FOLDER = catalog.Path({str(source.parent)!r})"
    )
    paths = os.pathsep.join([str(tmp_path), str(ROOT), os.environ.get("PYTHONPATH", "")])
    status, text = report(tmp_path, "kernels", "models", PYTHONPATH=paths)
    assert status == 1
    wrong = [line.split("`")[1] for line in text.splitlines() if line.endswith("WRONG |")]
    assert wrong == ["uniforms", "permutations"]
    assert "FAILED:** Each kernel's known answer; Samplers and studies." in text


def test_a_section_that_hangs_or_crashes_keeps_the_rows_that_it_finished(tmp_path, monkeypatch):
    section = tmp_path / "section.py"
    run = subprocess.run
    monkeypatch.setattr(
        subprocess, "run", lambda _, **options: run([sys.executable, section], **options)
    )
    for ending, problem in (("time.sleep(60)", "within 2 s"), ("sys.exit('a fault')", "a fault")):
        section.write_text(f'import sys, time\nprint(\'["a", "ok", []]\', flush=True)\n{ending}')
        first, rest = hardware.run_part("kernels", 0, quick=True, seconds=2)
        assert (first.name, rest.verdict) == ("a", FAILED)
        assert problem in rest.cells[0]


@pytest.mark.parametrize(
    ("found", "expected"),
    [([1, np.nan, 4.4], 0.1), ([1, 0, 4], np.inf), ([np.nan, np.nan, 4], np.inf), ([1, 4], np.inf)],
)
def test_a_nan_or_a_shape_that_differs_is_wrong(found, expected):
    assert difference(np.array(found), np.array([1, np.nan, 4])) == pytest.approx(expected)


def test_the_report_calls_every_public_function():
    source = inspect.getsource(parity)
    names = {name for name in gpucop.__all__ if inspect.isfunction(getattr(gpucop, name))}
    names -= {name.partition(",")[0] for name in FUNCTIONS} | {"set_config"}
    names |= set(gpucop.copulas.__all__) - {"Copula"}
    assert not {name for name in names if f".{name}" not in source}
