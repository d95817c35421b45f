"""An infinitely fast GPU: the real CuPy, with its pool, on a device whose kernels do nothing.

What is left of a call is the host's own work. The host must still see real numbers, or it would
take other paths. So a job first runs on the CPU, and a `Tape` later plays back what it read.
"""

import collections
import contextlib
import ctypes
import math
import os
import sys
from collections.abc import Callable, Iterator
from unittest import mock

import numpy as np

from gpucop._core import arrays
from gpucop._engines.cuda import devices
from gpucop._engines.runtime import Runtime
from harness.emulator import build, hooks

# An RTX 4090: threads, shared memory, warp, multiprocessors, architecture, slowness of float64.
_ATTRIBUTES = {1: 1024, 8: 48 * 1024, 10: 32, 16: 128, 75: 8, 76: 9, 87: 64}
_TO_DEVICE, _TO_HOST = 1, 2


class NullDevice:
    def __init__(self) -> None:
        """Redirect CuPy, which must not be imported yet."""
        os.environ["CUPY_CACHE_DIR"] = str(build.CACHE / "null-device")
        from cupy_backends.cuda.api import driver, runtime

        self.counts: collections.Counter[str] = collections.Counter()
        self.next_download: np.ndarray | None = None
        self._top, self._pinned = 1 << 40, {}
        launching = {
            "moduleLoadData": lambda *_: 1,
            "moduleGetFunction": lambda *_: 1,
            "moduleUnload": lambda *_: None,
            "launchKernel": lambda *_: self._count("launches"),
        }
        hooks.redirect({runtime: self._runtime_calls(), driver: launching})
        import cupy

        cupy.cuda.thrust.sort = cupy.cuda.thrust.argsort = self._sort
        self.pool = cupy.get_default_memory_pool()
        # No kernel can give its known answer here.
        devices.vouch_for = lambda *_: None

    def _runtime_calls(self) -> dict[str, Callable[..., object]]:
        idle = """_ensure_context eventRecord eventDestroy eventSynchronize free setDevice memset
            memsetAsync streamSynchronize deviceSynchronize"""
        zero = "getDevice deviceCanAccessPeer pointerGetMemoryType streamIsCapturing eventQuery"
        properties = {"name": b"null device", "warpSize": 32, "multiProcessorCount": 128}
        return (
            dict.fromkeys(idle.split(), lambda *_: None)
            | dict.fromkeys(zero.split(), lambda *_: 0)
            | dict.fromkeys(["getDeviceCount", "eventCreateWithFlags"], lambda *_: 1)
            | dict.fromkeys(["driverGetVersion", "runtimeGetVersion"], lambda: 12090)
            | dict.fromkeys(["memcpy", "memcpyAsync"], self._copy)
            | {
                "getDeviceProperties": lambda _: properties,
                "deviceGetAttribute": lambda attribute, _: _ATTRIBUTES.get(attribute, 0),
                "malloc": self._allocate,
                "hostAlloc": self._pin,
                "freeHost": lambda address: self._pinned.pop(address) is None,
            }
        )

    def _count(self, what: str) -> None:
        self.counts[what] += 1

    def _allocate(self, size: int) -> int:
        """The pool frees nothing while there is room, so the sum of these is its peak."""
        self.counts["bytes"] += size
        self._top += 2 * size
        return self._top - size

    def _pin(self, size: int, _: int) -> int:
        memory = np.empty(size, np.uint8)
        self._pinned[memory.ctypes.data] = memory
        return memory.ctypes.data

    def _copy(self, target: int, _: int, size: int, kind: int, *__: object) -> None:
        if kind == _TO_DEVICE:
            self._count("to device")
        elif kind == _TO_HOST:
            self._count("to host")
            source, self.next_download = self.next_download, None
            if source is None:
                ctypes.memset(target, 0, size)
            else:
                ctypes.memmove(target, source.ctypes.data, size)

    def _sort(self, dtype: np.dtype, *arguments: object) -> None:
        """Thrust takes room for a copy of the values, of their lines' numbers and of any order."""
        import cupy

        self._count("launches")
        indices = len(arguments) - 2
        cupy.cuda.alloc(math.prod(arguments[-1]) * (np.dtype(dtype).itemsize + 8 * indices))


class Tape:
    """What each line of gpucop got from `to_host`, in order."""

    def __init__(self, job: Callable[[], object]) -> None:
        from gpucop._engines.cuda.array_engine import ArrayEngine

        pieces = collections.defaultdict(list)

        def record(place: tuple, array: arrays.Array) -> np.ndarray:
            pieces[place].append(np.array(array).ravel())
            return _TO_HOST_ITSELF(array)

        # A search reads once a step for each chunk, so the chunks must be those of a GPU.
        chunks = mock.patch.object(Runtime, "chunk_size", ArrayEngine.chunk_size)
        with _in_place_of_to_host(record), chunks:
            job()
        self._values = {place: np.concatenate(own) for place, own in pieces.items()}

    @contextlib.contextmanager
    def playing(self, device: NullDevice) -> Iterator[None]:
        played: collections.Counter[tuple] = collections.Counter()

        def play(place: tuple, array: arrays.Array) -> np.ndarray:
            if place in self._values and arrays.is_on_gpu(array):
                values = self._values[place][played[place] : played[place] + array.size]
                device.next_download = values if values.nbytes == array.nbytes else None
            played[place] += np.size(array)
            return _TO_HOST_ITSELF(array)

        with _in_place_of_to_host(play):
            yield


_TO_HOST_ITSELF = arrays.to_host


@contextlib.contextmanager
def _in_place_of_to_host(function: Callable[[tuple, arrays.Array], np.ndarray]) -> Iterator[None]:
    def to_host(array: arrays.Array) -> np.ndarray:
        caller = sys._getframe(1)
        return function((caller.f_code, caller.f_lasti), array)

    ours = [module for name, module in sys.modules.items() if name.startswith("gpucop.")]
    users = [module for module in ours if getattr(module, "to_host", None) is _TO_HOST_ITSELF]
    for module in users:
        module.to_host = to_host
    try:
        yield
    finally:
        for module in users:
            module.to_host = _TO_HOST_ITSELF
