"""The portable engine on CuPy: one device, its memory, and chunks that suit it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import cupy
import numpy as np

from gpucop._core import cupy_namespace
from gpucop._core.arrays import Array, is_on_gpu, to_host
from gpucop._core.config import option
from gpucop._core.cub import on_device_without_cub
from gpucop._core.tasks import Returned, run_tasks, split
from gpucop._engines.costs import Cost
from gpucop._engines.cuda.full_device import full_device_as_memory_error
from gpucop._engines.cuda.launch import wait_for_own_stream
from gpucop._engines.interface import Engine
from gpucop._engines.runtime import Runtime

# Costs count the CPU's arrays. A GPU's scratch space and Thrust's sort come on top, and some of
# the budget may go to what the engine `keeps`.
_MEMORY_SHARE = 0.7
# About half a second, after which Ctrl-C is heard.
_CHUNK_GPU_WORK = 5e9


class ArrayEngine(Engine):
    pairs_at_once = 2**24

    def __init__(self, number: int) -> None:
        super().__init__(cupy_namespace, cupy.cuda.Device(number))

    @contextmanager
    def active(self) -> Iterator[None]:
        with full_device_as_memory_error(), on_device_without_cub(self.device.id):
            yield

    def asarray(self, array: Array) -> Array:
        if not is_on_gpu(array):
            array = to_host(array)
            # CuPy's kernels would take the smallest float32 values for 0.
            if array.dtype == np.float32:
                array = array.astype(np.float64)
        return super().asarray(array)

    def seconds_for(self, job: Cost) -> float:
        return job.gpu_seconds(option("threads"))

    def chunk_size(self, cost: Cost) -> int:
        by_time = _CHUNK_GPU_WORK / max(cost.gpu_work, 1)
        return max(1, int(min(_MEMORY_SHARE * self.memory / cost.bytes, by_time)))

    def map_chunks(
        self, function: Callable[[slice], Returned], count: int, cost: Cost
    ) -> list[Returned]:
        """Halve a chunk for as long as the device runs out of memory on it."""
        size = self.chunk_size(cost)

        def run(chunk: slice) -> list[Returned]:
            nonlocal size
            pieces, start = [], chunk.start
            while start < chunk.stop:
                # Ctrl-C cannot call back launches that are already queued.
                if start:
                    wait_for_own_stream()
                stop = min(start + size, chunk.stop)
                try:
                    with full_device_as_memory_error():
                        pieces.append(function(slice(start, stop)))
                    start = stop
                # CuPy's own error is one of these, and Thrust's sort raises the plain one.
                except MemoryError:
                    if stop - start == 1:
                        raise
                    size = (stop - start) // 2
            return pieces

        return [piece for part in run_tasks(run, split(count, size)) for piece in part]

    def map_on_host(
        self, function: Callable[[slice], Returned], count: int, cost: Cost
    ) -> list[Returned]:
        host, stream = Runtime(np, "cpu"), cupy.cuda.get_current_stream()
        host.threads = option("threads")

        def run(chunk: slice) -> Returned:
            # The current device and stream belong to a thread.
            with cupy.cuda.Device(self.device.id), stream:
                return function(chunk)

        return host.map_chunks(run, count, cost)
