"""Sharing a kernel's items among threads.

How a sum is cut into parts must depend on the shape of one member alone, so that results do not
depend on the thread count or the memory budget.
"""

import functools
from collections.abc import Callable

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.config import option
from gpucop._core.tasks import run_tasks, split
from gpucop._engines.cpu.compile import Kernel

# A few milliseconds: long beside the handover to a thread, and short enough to balance the load.
TASK_WORK = 4e7
# The work of one element in a plain loop, and in a sort.
PASS_WORK = 30
SORT_WORK = 400


def dense(array: HostArray, dtype: type) -> HostArray:
    """Kernels index flat memory, and Numba would compile again for any other type or layout."""
    result: HostArray = np.ascontiguousarray(array, dtype)
    return result if result.flags.behaved else result.copy()


def share(function: Callable[[int, int], object], count: int, work: float) -> None:
    """Call ``function(first, last)`` over `count` items of the given work each."""
    size = max(1, int(TASK_WORK / work))
    if size >= count:
        function(0, count)
    else:
        tasks = split(count, size)
        run_tasks(lambda items: function(items.start, items.stop), tasks, option("threads"))


def run(kernel: Kernel, arguments: tuple[object, ...], count: int, work: float) -> None:
    """`share` for a kernel whose last two parameters are `first` and `last`."""
    share(functools.partial(kernel, *arguments), count, work)
