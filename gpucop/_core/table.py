"""One data argument, after its checks."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

from gpucop._core.arrays import Array, HostArray, is_on_host
from gpucop._core.messages import counted, listing


@dataclass(frozen=True)
class Table:
    """One data argument, with its batch axes flattened: ``(members, n, d)``."""

    argument: str
    values: Array
    keys: Array
    """Sorts as the input does, also where `values` had to round it."""
    input_shape: tuple[int, ...]
    names: tuple[Hashable, ...] | None
    index: Any
    """The pandas index of the input, before any row was dropped."""
    kept_rows: HostArray | None = None
    """Positions in the input of the rows that are left, if any was dropped."""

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

    def describe_columns(self, positions: Iterable[int]) -> str:
        named = [repr(self.names[i]) if self.names else str(i) for i in positions]
        return f"{'column' if len(named) == 1 else 'columns'} {listing(named)} of {self.argument}"
