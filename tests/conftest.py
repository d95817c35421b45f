import collections
import contextlib
import importlib.util
import json
import os
from pathlib import Path

# Tests run in several processes, whose matrix products would otherwise fight for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest

import gpucop
from harness.cuda import start_cuda
from tests.backends import BACKENDS
from tests.optional import skip_if_a_package_is_missing

os.environ.setdefault("MPLBACKEND", "Agg")
SHARED = Path(__file__).parents[2] / "shared"
HAS_CUPY = importlib.util.find_spec("cupy") is not None


def pytest_addoption(parser):
    parser.addoption("--require-cuda", action="store_true", help="fail where CuPy is missing")
    parser.addoption(
        "--skip-missing",
        action="store_true",
        default=not os.environ.get("CI"),
        help="skip a test whose optional package is missing, which is the default outside CI",
    )


def pytest_configure(config):
    if config.getoption("--require-cuda") and not HAS_CUPY:
        raise pytest.UsageError("The CUDA tests need CuPy: pip install -e '.[test,test-cuda]'")


def pytest_collection_finish(session):
    # Before any test runs, because the emulator must come before the first import of CuPy.
    if HAS_CUPY and any(item.get_closest_marker("cuda") for item in session.items):
        start_cuda()


@contextlib.contextmanager
def missing_packages_skip(node):
    try:
        yield
    except Exception as error:
        if node.config.getoption("--skip-missing"):
            skip_if_a_package_is_missing(error)
        raise


class ModuleThatMaySkip(pytest.Module):
    """A module whose tests all need one optional package may use it as it is imported."""

    def collect(self):
        with missing_packages_skip(self):
            return super().collect()


def pytest_pycollect_makemodule(module_path, parent):
    return ModuleThatMaySkip.from_parent(parent, path=module_path)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup(item):
    if item.get_closest_marker("cuda") and not HAS_CUPY:
        pytest.skip("CuPy is not installed")
    with missing_packages_skip(item):
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    with missing_packages_skip(item):
        return (yield)


@pytest.fixture(autouse=True)
def _on_the_cpu_unless_asked():
    with gpucop.config_context(backend="numpy"):
        yield


@pytest.fixture(
    params=[
        pytest.param(name, marks=[pytest.mark.cuda] if backend.library == "cupy" else [])
        for name, backend in BACKENDS.items()
    ]
)
def backend(request):
    chosen = BACKENDS[request.param]
    with gpucop.config_context(**chosen.options):
        yield chosen


@pytest.fixture
def cupy():
    import cupy

    with gpucop.config_context(backend="auto"):
        yield cupy


@pytest.fixture
def emulated(cupy):
    """The emulated device, started, and with its counts at zero. A real GPU skips the test."""
    if (device := start_cuda()) is None:
        pytest.skip("a real GPU is in use, and this test needs the emulator")
    gpucop.phi_square(cupy.eye(3))
    device.counts.clear()
    return device


@pytest.fixture
def launched(cupy, monkeypatch):
    """Counts the launches of our own kernels on any device, which is started."""
    from gpucop._engines.cuda import launch

    gpucop.phi_square(cupy.eye(3))
    counts, load = collections.Counter(), launch._load

    def count_and_load(kernel, device):
        counts[kernel.expression] += 1
        return load(kernel, device)

    monkeypatch.setattr(launch, "_load", count_and_load)
    return counts


@pytest.fixture
def two_floats(cupy, monkeypatch):
    """The CUDA backend, on a card with slow float64."""
    monkeypatch.setattr("gpucop._engines.cuda.engine.SLOW_FLOAT64", 0)
    with gpucop.config_context(**BACKENDS["cuda"].options):
        yield BACKENDS["cuda"]


@pytest.fixture
def rng():
    return np.random.default_rng(2010)


@pytest.fixture
def axes():
    from matplotlib.figure import Figure

    return Figure().add_subplot()


@pytest.fixture
def shared():
    if not SHARED.is_dir():
        pytest.skip("../shared, which holds the reference data, is absent")
    return SHARED


@pytest.fixture
def r_reference(shared):
    """A data set by name, with the values that R gives on it."""

    def load(name):
        stem = shared / "reference" / name
        data = np.loadtxt(stem.with_suffix(".csv"), delimiter=",", skiprows=1)
        return data, json.loads(stem.with_suffix(".json").read_text())

    return load
