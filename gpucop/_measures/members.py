"""The data sets that one call works through: the members of a batch, or their windows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gpucop._core.arrays import Array
from gpucop._core.table import Table
from gpucop._engines.interface import Engine


@dataclass(frozen=True)
class Members:
    """The data sets of a batch."""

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

    def reader(self, engine: Engine, array: Array) -> Callable[[range], Array]:
        """A function that brings some members of one argument to the engine."""

        def read(members: range) -> Array:
            return engine.asarray(array[members.start : members.stop, ...])

        return read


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

    def reader(self, engine: Engine, array: Array) -> Callable[[range], Array]:
        xp = engine.xp
        _, length, d = array.shape
        # Through one flat copy, because NumPy's take would copy a strided array at every chunk.
        rows = xp.reshape(xp.reshape(engine.asarray(array), (-1,)), (-1, d))

        def read(windows: range) -> Array:
            number = xp.arange(windows.start, windows.stop, device=engine.device)[:, None]
            starts = number // self.per_member * length + number % self.per_member * self.step
            positions = xp.reshape(starts + xp.arange(self.window, device=engine.device), (-1,))
            return xp.reshape(xp.take(rows, positions, axis=0), (len(windows), self.window, d))

        return read
