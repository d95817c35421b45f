"""Spreading a kernel's items over threads.

How a sum is cut into parts must depend on the shape of one member alone, so that results do not
depend on the thread count or the memory budget.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.config import option
from gpucop._core.tasks import run_tasks, split

# A few milliseconds: long beside the handover to a thread, and short enough to balance the load.
TASK_WORK = 4e7
_FIELD_TYPES: dict[str, type] = {
    **dict.fromkeys(("below", "sizes", "order", "ranks", "lengths"), np.int32),
    **dict.fromkeys(("values", "corrections", "offsets", "weights"), np.float64),
    **{"members": np.int64, "rows": np.int64, "tied": np.bool_},
}

Record = TypeVar("Record", bound=NamedTuple)


def contiguous(array: HostArray, dtype: type) -> HostArray:
    """Convert to a contiguous array of one type, so that Numba compiles each kernel only once."""
    result: HostArray = np.ascontiguousarray(array, dtype)
    return result if result.flags.behaved else result.copy()


def for_kernels(record: Record) -> Record:
    """A record with all its arrays `contiguous`, and None for what kernels do not read."""
    fields = zip(map(_FIELD_TYPES.get, record._fields), record, strict=True)
    return record._make(kind and contiguous(array, kind) for kind, array in fields)


def on_threads(
    function: Callable[..., object], count: int, work: float, arguments: tuple[object, ...] = ()
) -> None:
    """Call ``function(*arguments, first, last)`` over `count` items of the given work each."""
    size = max(1, int(TASK_WORK / work))
    if size >= count:
        function(*arguments, 0, count)
    else:
        tasks = split(count, size)
        run_tasks(
            lambda task: function(*arguments, task.start, task.stop), tasks, option("threads")
        )
