"""The data sets that one call works through: the members of a batch, or their windows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gpucop._core.arrays import Array
from gpucop._core.limits import check_rows_fit
from gpucop._core.table import Table
from gpucop._core.tasks import Returned
from gpucop._engines import Cost, Engine, costs, engine_for, run_on
from gpucop._engines.select import is_too_wide_for_a_gpu

# What ranking, or centring, takes for each entry of a data set.
_LEAST_ENTRY_BYTES = 16


@dataclass(frozen=True)
class Members:
    """The data sets of a batch. Each has one table for each data argument, on the same rows."""

    tables: Sequence[Table]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.tables[0].batch_shape

    @property
    def count(self) -> int:
        return self.tables[0].n_members

    @property
    def n(self) -> int:
        return self.tables[0].n

    @property
    def widths(self) -> list[int]:
        return [table.d for table in self.tables]

    def engine(self, cost: Cost | None = None) -> Engine:
        """Choose the engine on the data's device, or given the `cost` of one data set, the faster
        one.
        """
        check_rows_fit(self.n, sum(self.widths), _LEAST_ENTRY_BYTES)
        values = max((table.values for table in self.tables), key=is_too_wide_for_a_gpu)
        if cost is None:
            return engine_for(values)
        entries = sum(math.prod(table.values.shape) for table in self.tables)
        return engine_for(values, cost.repeated(self.count) + costs.copy(entries))

    def walk(
        self,
        function: Callable[[Engine, slice, list[Array]], Returned],
        cost: Cost,
        engine: Engine | None = None,
        source: Callable[[Table], Array] = lambda table: table.keys,
    ) -> Returned:
        """Call ``function(engine, chunk, arrays)`` on chunks of members, and collect its results.

        `arrays` has each table's `source` for the chunk, as ``(members, n, d)`` on the engine.
        `cost` is that of one member. The default `engine` is the one beside the data. If a GPU
        fails the job, `function` sees the same members again.
        """

        def on_engine(chosen: Engine) -> Returned:
            readers = [self._reader(chosen, source(table)) for table in self.tables]

            def visit(chunk: slice) -> Returned:
                return function(chosen, chunk, [read(chunk) for read in readers])

            return chosen.collect(visit, self.count, cost)

        return run_on(engine or self.engine(), on_engine)

    def _reader(self, engine: Engine, array: Array) -> Callable[[slice], Array]:
        return lambda members: engine.asarray(array[members, ...])


@dataclass(frozen=True)
class Windows(Members):
    """Every moving window of every data set. Only a chunk of them is ever written out."""

    window: int
    step: int

    @property
    def per_member(self) -> int:
        return (self.tables[0].n - self.window) // self.step + 1

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.tables[0].batch_shape, self.per_member)

    @property
    def count(self) -> int:
        return self.tables[0].n_members * self.per_member

    @property
    def n(self) -> int:
        return self.window

    def _reader(self, engine: Engine, array: Array) -> Callable[[slice], Array]:
        xp = engine.xp
        _, length, d = array.shape
        # Through one flat copy, because NumPy's take would copy a strided array at every chunk.
        rows = xp.reshape(xp.reshape(engine.asarray(array), (-1,)), (-1, d))

        def read(windows: slice) -> Array:
            number = engine.arange(windows)[:, None]
            starts = number // self.per_member * length + number % self.per_member * self.step
            positions = xp.reshape(starts + xp.arange(self.window, device=engine.device), (-1,))
            return xp.reshape(xp.take(rows, positions, axis=0), (-1, self.window, d))

        return read
