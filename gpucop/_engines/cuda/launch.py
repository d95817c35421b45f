"""The one way to launch a kernel. CuPy checks no argument, so this checks them all."""

import functools
from typing import Any

import cupy
import numpy as np

from gpucop._core.integers import ceil_div
from gpucop._core.tasks import run_tasks, split
from gpucop._engines.cuda.catalog import COMPILER_OPTIONS, THREADS, Kernel, Parameter

MOST_BLOCKS = 2**31 - 1
# A desktop's watchdog ends a long kernel, and the CUDA context with it. One multiprocessor of a
# workstation card does about 1e9 columns of a pair a second in float64, so this lasts about 0.2 s.
LAUNCH_WORK_PER_MULTIPROCESSOR = 2e8


@functools.cache
def _load(kernel: Kernel, device: int) -> Any:
    with cupy.cuda.Device(device):
        module = cupy.RawModule(
            code=kernel.source, options=COMPILER_OPTIONS, name_expressions=[kernel.expression]
        )
        return module.get_function(kernel.expression)


@functools.cache
def multiprocessors(device: int) -> int:
    return int(cupy.cuda.runtime.getDeviceProperties(device)["multiProcessorCount"])


def contiguous(array: Any, dtype: Any) -> Any:
    return cupy.ascontiguousarray(array, dtype)


def blocks_for(threads: int) -> int:
    return ceil_div(threads, THREADS)


def launch(kernel: Kernel, blocks: int, *arguments: Any) -> None:
    """Run `blocks` blocks on the device that holds the arrays."""
    if len(arguments) != len(kernel.parameters):
        raise TypeError(
            f"{kernel.expression} takes {len(kernel.parameters)} arguments; got {len(arguments)}."
        )
    checked = tuple(
        _checked(f"{parameter.name} of {kernel.expression}", parameter, argument)
        for parameter, argument in zip(kernel.parameters, arguments, strict=True)
    )
    devices = {argument.device.id for argument in checked if isinstance(argument, cupy.ndarray)}
    if len(devices) != 1:
        raise ValueError(f"The arrays of {kernel.expression} are on devices {sorted(devices)}.")
    if not 0 <= blocks <= MOST_BLOCKS:
        raise ValueError(f"{kernel.expression} cannot run {blocks} blocks.")
    # CuPy would run a grid of 0 as one block.
    if blocks:
        with cupy.cuda.Device(device := devices.pop()):
            _load(kernel, device)((blocks,), (THREADS,), checked)


def launch_in_parts(kernel: Kernel, blocks: int, block_work: float, *arguments: Any) -> None:
    """Run a long kernel as several short launches. Its last parameter is the first block."""
    width = multiprocessors(arguments[0].device.id)
    parts = split(blocks, width * max(1, int(LAUNCH_WORK_PER_MULTIPROCESSOR / block_work)))

    def run(part: slice) -> None:
        # Launches queue up without waiting, and Ctrl-C could not call them back.
        if part.start:
            arguments[0].device.synchronize()
        launch(kernel, part.stop - part.start, *arguments, part.start)

    run_tasks(run, parts)


def _checked(subject: str, parameter: Parameter, argument: Any) -> Any:
    if parameter.is_array:
        if not isinstance(argument, cupy.ndarray) or argument.dtype != parameter.dtype:
            found = f"{type(argument).__name__} of {getattr(argument, 'dtype', 'no dtype')}"
            raise TypeError(f"{subject} must be a CuPy array of {parameter.dtype}; got {found}.")
        if not argument.flags.c_contiguous:
            raise ValueError(f"{subject} must be C-contiguous.")
        return argument
    accepted = int | float | np.number if parameter.dtype.kind == "f" else int | np.integer
    if not isinstance(argument, accepted):
        raise TypeError(f"{subject} must be a scalar of {parameter.dtype}; got {argument!r}.")
    # Through Python's types, because NumPy raises on an overflow only from those.
    scalar = argument.item() if isinstance(argument, np.generic) else argument
    return np.array(scalar, parameter.dtype)[()]
