"""The one way to launch a kernel. CuPy checks no argument, so this checks them all."""

import functools
from collections.abc import Callable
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
_INTEGERS, _NUMBERS = (int, np.integer), (int, float, np.number)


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


def wait_for_own_stream() -> None:
    """Wait for the launches of this thread, and not for the user's work on other streams."""
    cupy.cuda.get_current_stream().synchronize()


class Launcher:
    """Runs kernels on the current stream of the device that holds their arrays."""

    def __init__(self, vouch: Callable[[Kernel], None]) -> None:
        self._vouch = vouch

    def run(self, kernel: Kernel, blocks: int, *arguments: Any) -> None:
        if len(arguments) != len(kernel.parameters):
            raise TypeError(
                f"{kernel.function} takes {len(kernel.parameters)} arguments; got {len(arguments)}."
            )
        checked = tuple(map(_checked, kernel.parameters, arguments))
        devices = {array.device.id for array in checked if isinstance(array, cupy.ndarray)}
        if len(devices) != 1:
            raise ValueError(f"The arrays of {kernel.function} are on devices {sorted(devices)}.")
        if not 0 <= blocks <= MOST_BLOCKS:
            raise ValueError(f"{kernel.function} cannot run {blocks} blocks.")
        # CuPy would run a grid of 0 as one block.
        if blocks:
            self._vouch(kernel)
            with cupy.cuda.Device(device := devices.pop()):
                _load(kernel, device)((blocks,), (THREADS,), checked)

    def run_in_parts(
        self,
        kernel: Kernel,
        blocks: int,
        block_work: float,
        *arguments: Any,
        most_blocks: int = MOST_BLOCKS,
    ) -> None:
        """Run a long kernel as several short launches. Its last parameter is the first block."""
        width = multiprocessors(arguments[0].device.id)
        in_time = width * max(1, int(LAUNCH_WORK_PER_MULTIPROCESSOR / block_work))

        def run(part: slice) -> None:
            # Launches queue up without waiting, and Ctrl-C could not call them back.
            if part.start:
                wait_for_own_stream()
            self.run(kernel, part.stop - part.start, *arguments, part.start)

        run_tasks(run, split(blocks, min(in_time, most_blocks)))


def _checked(parameter: Parameter, argument: Any) -> Any:
    subject = parameter.name
    if parameter.is_array:
        if not isinstance(argument, cupy.ndarray) or argument.dtype != parameter.dtype:
            found = f"{type(argument).__name__} of {getattr(argument, 'dtype', 'no dtype')}"
            raise TypeError(f"{subject} must be a CuPy array of {parameter.dtype}; got {found}.")
        if not argument.flags.c_contiguous:
            raise ValueError(f"{subject} must be C-contiguous.")
        return argument
    accepted = _NUMBERS if parameter.dtype.kind == "f" else _INTEGERS
    if not isinstance(argument, accepted):
        raise TypeError(f"{subject} must be a scalar of {parameter.dtype}; got {argument!r}.")
    # Through Python's types, because NumPy raises on an overflow only from those.
    return parameter.dtype.type(argument.item() if isinstance(argument, np.generic) else argument)
