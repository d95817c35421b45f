"""What an engine offers beside its primitives: a device, and chunks within the memory budget."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, cast

from gpucop._core.arrays import Array, Namespace, to_device
from gpucop._core.collector import Collector
from gpucop._core.config import option
from gpucop._core.tasks import Returned, Task, run_tasks, split
from gpucop._engines.costs import Cost


class Runtime:
    """One array namespace on one device. Use it inside ``with engine.active():``."""

    chunk_limit = Cost(bytes=2**24, work=2e7)
    """The largest chunk. A larger one falls out of the cache, or keeps Ctrl-C waiting."""
    pairs_at_once = 2**16
    epsilon = 2.0**-53
    """The relative rounding error of one operation in the quadratic sums."""
    threads = 1
    """How many chunks are worked on at once."""
    fallback: Callable[[], Any] | None = None
    """Makes the engine that takes over a job if this one's device fails it."""

    def __init__(self, xp: Namespace, device: Any) -> None:
        self.xp = xp
        self.device = device
        self.memory: int = option("memory")

    def active(self) -> AbstractContextManager[Any]:
        """Make the engine's device the current one."""
        return nullcontext()

    def asarray(self, array: Array) -> Array:
        """Move an array to the engine's device."""
        return to_device(array, self.xp, self.device)

    def arange(self, chunk: slice | range) -> Array:
        """The numbers of a chunk's items, on the engine's device."""
        return self.xp.arange(chunk.start, chunk.stop, device=self.device)

    def pair_block(self) -> int:
        """How many pairs of rows to hold at once, in each of a few float64 temporaries."""
        return min(self.pairs_at_once, self.memory // 64)

    def seconds_for(self, job: Cost) -> float:
        """Estimate the time of a whole job."""
        # A job of under a second need not ask the system for its threads.
        return job.cpu_seconds(self.threads if job.cpu_seconds(1) > 1 else 1)

    def chunk_size(self, cost: Cost) -> int:
        room = min(self.chunk_limit.bytes, self.memory / self.threads)
        return max(1, int(min(room / cost.bytes, self.chunk_limit.work / cost.work)))

    def map_chunks(
        self, function: Callable[[slice], Returned], count: int, cost: Cost
    ) -> list[Returned]:
        """Call `function` on consecutive chunks of `count` items, each of which has this `cost`."""
        if count == 1:
            return [function(slice(0, 1))]
        threads = max(1, min(self.threads, int(self.memory / cost.bytes)))
        return run_tasks(function, split(count, self.chunk_size(cost)), threads)

    def map_items(
        self, function: Callable[[Task], Returned], items: Sequence[Task], cost: Cost
    ) -> list[Returned]:
        """``function(item)`` for each item, in order. `cost` is that of one."""
        chunks = self.map_chunks(lambda chunk: [*map(function, items[chunk])], len(items), cost)
        return [found for chunk in chunks for found in chunk]

    def map_on_host(
        self, function: Callable[[slice], Returned], count: int, cost: Cost
    ) -> list[Returned]:
        """`map_chunks` for a step that works on the host, whatever the engine's device."""
        return self.map_chunks(function, count, cost)

    def keeps(self, size: float) -> bool:
        """Whether an array of so many bytes may stay on the device from one step to the next."""
        return size <= self.memory / 5

    def collect(self, function: Callable[[slice], Returned], count: int, cost: Cost) -> Returned:
        """Like `map_chunks`, but write each chunk's array, or tuple of arrays, into one result."""
        if count == 1:
            return function(slice(0, 1))
        collector = Collector(count)
        self.map_chunks(lambda chunk: collector.store(chunk, function(chunk)), count, cost)
        return cast(Returned, collector.result())
