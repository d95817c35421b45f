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
# Above this, the incomplete beta function loses more digits than the normal approximation does.
_NEARLY_NORMAL_DF = 1e6


def _stdtr(df: Array, t: Array) -> Array:
    """Student's distribution function, which CuPy lacks, from the mass inside or outside ±t.

    For a large df it is Φ(z + (z³ + 3z) / (48 a²)), with a = df - ½ and z² = a log(1 + t² / df).
    That is the normal one with its terms in 1/df and 1/df², in a form that holds in the far tails.
    """
    from cupyx.scipy.special import betainc, ndtr

    square = t * t
    is_central = square < 1
    a, b = cupy.where(is_central, 0.5, df / 2), cupy.where(is_central, df / 2, 0.5)
    half = betainc(a, b, cupy.where(is_central, square, df) / (df + square)) / 2
    # Where df is small this is not used, and the floor only keeps it finite.
    shifted = cupy.maximum(df - 0.5, 1)
    z_square = shifted * cupy.log1p(square / df)
    nearly_normal = ndtr(-cupy.sqrt(z_square) * (1 + (z_square + 3) / (48 * shifted * shifted)))
    tail = cupy.where(is_central, 0.5 - half, half)
    tail = cupy.where(df > _NEARLY_NORMAL_DF, nearly_normal, tail)
    return cupy.where(t < 0, tail, 1 - tail)


class ArrayEngine(Engine):
    pairs_at_once = 2**24

    def __init__(self, number: int) -> None:
        super().__init__(cupy_namespace, cupy.cuda.Device(number))

    @contextmanager
    def active(self) -> Iterator[None]:
        with full_device_as_memory_error(), on_device_without_cub(self.device.id):
            yield

    def special(self, name: str, *arguments: Array) -> Array:
        from cupyx.scipy import special

        return (_stdtr if name == "stdtr" else getattr(special, name))(*arguments)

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
