"""The GPU against all the CPU's threads, on the simulated jobs of `./run hardware`."""

from collections.abc import Iterator

import gpucop
from benchmarks.hardware import speed
from benchmarks.hardware.sections import CORES
from gpucop._engines.cuda import devices


def rows() -> Iterator[str]:
    device = devices.examine()
    if device.problem:
        yield f"No GPU rows, because {device.problem}"
        return
    yield f"{device.name:<48}" + "".join(f"{column:>12}" for column in speed.COLUMNS)
    with gpucop.config_context(threads=CORES):
        for _, jobs in speed.SIMULATED.values():
            for name, verdict, cells in speed.timed(jobs, quick=False):
                yield f"{name:<48}" + "".join(f"{cell:>12}" for cell in cells) + f"  {verdict}"
