"""The sections of the report. Run as a module, this prints the rows of one part of one as JSON."""

import functools
import json
import os
import platform
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from importlib import metadata
from typing import NamedTuple

import gpucop
from benchmarks.hardware import parity, speed
from benchmarks.hardware.rows import FAILED, OK, Row
from benchmarks.measuring import cpu_name
from gpucop._engines.cuda import devices
from harness import emulator

Part = Callable[[bool], Iterator[Row]]
"""Yields some rows, at a small size if it is given True. Each part runs in a process of its own."""

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Section(NamedTuple):
    title: str
    parts: tuple[Part, ...]
    columns: tuple[str, ...] = ("Difference",)


def _machine(quick: bool) -> Iterator[Row]:
    import cupy

    from gpucop._engines.cuda.engine import arithmetic_of

    device, runtime = devices.examine(), cupy.cuda.runtime
    if device.problem:
        yield Row("GPU", FAILED, (device.problem,))
        return
    facts = {
        "GPU": device.name,
        "Compute capability": cupy.cuda.Device().compute_capability,
        "GPU memory": f"{runtime.memGetInfo()[1] / 2**30:.0f} GiB",
        "Arithmetic of the quadratic kernels": arithmetic_of(device.number),
        "Driver": _driver(runtime.driverGetVersion()),
        "CUDA compiler": "NVRTC {}.{}".format(*cupy.cuda.nvrtc.getVersion()),
        "CPU": f"{cpu_name()}, {CORES} threads",
        "Python": platform.python_version(),
        "gpucop": gpucop.__version__,
        "CuPy": cupy.__version__,
    }
    facts |= {name: metadata.version(name) for name in ("NumPy", "SciPy", "Numba")}
    yield from (Row(name, OK, (fact,)) for name, fact in facts.items())


def _driver(cuda_version: int) -> str:
    cuda = f"for CUDA {cuda_version // 1000}.{cuda_version % 1000 // 10}"
    try:
        query = ["nvidia-smi", "--query-gpu=driver_version", "--format=csv,noheader"]
        return f"{subprocess.check_output(query, text=True, timeout=20).split()[0]}, {cuda}"
    except (OSError, subprocess.SubprocessError, IndexError):
        return cuda


def _functions(ties: bool) -> tuple[Part, ...]:
    return tuple(functools.partial(parity.functions, ties, part) for part in range(parity.PARTS))


MACHINE = {"machine": Section("The machine", (_machine,), ("",))}
PARITY = {
    "kernels": Section("Each kernel's known answer", (parity.kernels,)),
    "functions": Section("Each function, without ties", _functions(ties=False)),
    "ties": Section("Each function, with ties", _functions(ties=True)),
    "models": Section("Samplers and studies", (parity.models,)),
    "streams": Section("Two streams at once", (parity.streams,)),
    "libraries": Section(
        "PyTorch and JAX arrays on the device",
        tuple(functools.partial(parity.other_library, name) for name in ("torch", "jax")),
    ),
}
SPEED = {
    **{
        name: Section(title, (functools.partial(speed.timed, jobs),), speed.COLUMNS)
        for name, (title, jobs) in speed.SIMULATED.items()
    },
    "stocks": Section("Daily returns of stocks", (speed.stock_returns,), speed.COLUMNS),
}
SECTIONS = MACHINE | PARITY | SPEED


def main(name: str, part: str, size: str) -> None:
    if emulator.is_needed():
        emulator.install()
    # The data are chosen to be awkward, and the report is about the numbers.
    warnings.simplefilter("ignore")
    gpucop.set_config(threads=CORES, progress=False)
    for row in SECTIONS[name].parts[int(part)](size == "quick"):
        print(json.dumps(row), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
