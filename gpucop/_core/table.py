"""One data argument, after its checks."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from gpucop._core.arrays import (
    Array,
    HostArray,
    is_on_host,
    namespace_of,
    place_like,
    take_members,
    to_host,
    using_device_of,
)
from gpucop._core.grids import Grid
from gpucop._core.limits import working_memory
from gpucop._core.messages import counted, listing
from gpucop._core.parts import Origin
from gpucop._core.tasks import split


@dataclass(frozen=True)
class Table:
    """One data argument, with its batch axes flattened: ``(members, n, d)``."""

    argument: str
    values: Array
    keys: Array
    """Numbers that sort as the input does, also where `values` had to round it."""
    input_shape: tuple[int, ...]
    names: tuple[Hashable, ...] | None
    index: Any
    """The pandas index of the input, before any row was dropped."""
    kept_rows: HostArray | None = None
    """The position in the input of each row, if any was dropped or moved.

    It is ``(members, n)`` where the members of a batch have kept different rows.
    """
    _home: Array = None
    grid: Grid | None = None
    """The labels of the batch axes, if the input was an xarray Dataset."""

    @property
    def origin(self) -> Origin:
        return Origin(self.n, self.grid)

    @property
    def home(self) -> Array:
        """An array of the kind, and on the device, that a measure's values should have."""
        return self.values if self._home is None else self._home

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.input_shape[:-2]

    @property
    def n_members(self) -> int:
        return int(self.values.shape[0])

    @property
    def n(self) -> int:
        return int(self.values.shape[1])

    @property
    def n_input_rows(self) -> int:
        return self.input_shape[len(self.batch_shape)]

    @property
    def d(self) -> int:
        return int(self.values.shape[2])

    @property
    def lone_host_keys(self) -> HostArray | None:
        """The ``(n, d)`` keys, unless they are of a batch or on a device."""
        return self.keys[0] if is_on_host(self.keys) and not self.batch_shape else None

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(map(str, self.names or range(self.d)))

    @property
    def description(self) -> str:
        return f"[{listing(self.labels)}] on {counted(self.n, 'row')}"

    def batched(self, values: HostArray) -> HostArray:
        """Give the first axis of `values`, which counts the members, the shape of the batch."""
        return values.reshape(self.batch_shape + values.shape[1:])

    def with_rows(self, rows: HostArray) -> "Table":
        """The table of these rows, in this order."""
        xp, positions = namespace_of(self.values), place_like(rows, self.values)
        values = xp.take(self.values, positions, axis=1)
        keys = values if self.keys is self.values else xp.take(self.keys, positions, axis=1)
        kept_rows = rows if self.kept_rows is None else self.kept_rows[rows]
        return replace(self, values=values, keys=keys, kept_rows=kept_rows)

    def slabs(self, entry_bytes: int) -> list[slice]:
        """Runs of members that fit the working memory, at so many bytes for each entry."""
        size = max(1, working_memory() // (entry_bytes * max(self.n * self.d, 1)))
        return split(self.n_members, size)

    def with_members(self, members: HostArray) -> "Table":
        with using_device_of(self.values):
            values = take_members(self.values, members)
            keys = values if self.keys is self.values else take_members(self.keys, members)
        kept, shape = self.kept_rows, (len(members), self.n_input_rows, self.d)
        kept = kept[members] if kept is not None and kept.ndim > 1 else kept
        return replace(self, values=values, keys=keys, input_shape=shape, kept_rows=kept, grid=None)

    def like_the_input(self, values: Array, name: str, further_dims: Sequence[str] = ()) -> Array:
        """Put values, whose first axes are the batch, where the input lives, with its labels."""
        if self.grid is None:
            return place_like(values, self.home)
        return self.grid.array(to_host(values), name, further_dims)

    def describe_columns(self, positions: Iterable[int]) -> str:
        return describe_columns(self.argument, self.names, positions)


def describe_columns(
    argument: str, names: tuple[Hashable, ...] | None, positions: Iterable[int]
) -> str:
    named = [repr(names[i]) if names else str(i) for i in positions]
    return f"{'column' if len(named) == 1 else 'columns'} {listing(named)} of {argument}"
