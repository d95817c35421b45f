"""Keeping CUB out of gpucop's reductions on a GPU.

CuPy sends them through CUB by default. Each such kernel compiles for some seconds, and the emulator
cannot run those that come as machine code, so users would run what no test has. The setting belongs
to the whole process, and is restored when the last of gpucop's calls ends.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_lock = threading.Lock()
_n_users = 0
_saved: tuple[Any, Any] = ([], [])


@contextmanager
def on_device_without_cub(number: int) -> Iterator[None]:
    """Make a device the current one, with CuPy's own reductions."""
    global _n_users, _saved
    cupy = sys.modules["cupy"]
    core = cupy._core
    with _lock:
        if not _n_users:
            _saved = core.get_routine_accelerators(), core.get_reduction_accelerators()
            _set(core, [], [])
        _n_users += 1
    try:
        with cupy.cuda.Device(number):
            yield
    finally:
        with _lock:
            _n_users -= 1
            if not _n_users:
                _set(core, *_saved)


def _set(core: Any, routines: Any, reductions: Any) -> None:
    core.set_routine_accelerators(routines)
    core.set_reduction_accelerators(reductions)
