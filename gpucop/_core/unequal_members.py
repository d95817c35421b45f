"""Splitting a batch whose members have different gaps into dense groups of equal length."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gpucop._core.arrays import Array, HostArray, namespace_of, place_like
from gpucop._core.table import Table
from gpucop._core.tasks import by_value

INNER_GAP = "Missing values leave a gap inside the series."


@dataclass(frozen=True, eq=False)
class ReadTable:
    """A data argument that has been read, as it is passed to a public function again."""

    table: Table
    missing: HostArray | None = None
    is_final: bool = True
    """Whether its rows have been sorted and dropped already."""


class Group(NamedTuple):
    members: HostArray
    n_rows: int | HostArray
    tables: Sequence[Table] = ()
    problem: str = ""
    """Why these members have no tables."""


class UnequalMembersError(ValueError):
    """Ends a call whose members must be analysed in `groups`. `takes_gaps` catches it."""

    def __init__(self, sources: Sequence[Any], tables: Sequence[Table], groups: Sequence[Group]):
        """`sources` are the data arguments, and `tables` what was read of them."""
        super().__init__(
            f"This function takes one data set, and {tables[0].argument} is a batch of shape "
            f"{tables[0].batch_shape}. Call it on each member."
        )
        self.sources, self.tables, self.groups = sources, tables, groups


def groups_of_equal_length(
    tables: Sequence[Table], is_complete: HostArray, ordered: bool
) -> list[Group]:
    """Drop the rows that are not complete, by the ``(members, n)`` mask.

    If the rows are `ordered`, a group also shares its first row, so that it has one set of dates.
    """
    counts, firsts, n = is_complete.sum(axis=1), is_complete.argmax(axis=1), tables[0].n
    keys = counts
    if ordered:
        has_inner_gap = n - is_complete[:, ::-1].argmax(axis=1) - firsts > counts
        keys = np.where(has_inner_gap, -1, counts * n + firsts) * (counts > 0)
    flat = [_FlatRows(table) for table in tables]

    def group(members: HostArray) -> Group:
        if (key := keys[members[0]]) <= 0:
            problem = INNER_GAP if key else "No row is complete."
            return Group(members, counts[members], problem=problem)
        rows = np.nonzero(is_complete[members])[1].reshape(len(members), -1)
        return Group(
            members, rows.shape[1], [flat_table.take(members, rows, ordered) for flat_table in flat]
        )

    return [*map(group, by_value(keys))]


class _FlatRows:
    """A table with the rows of all members end to end, which takes at most one copy."""

    def __init__(self, table: Table) -> None:
        self._table, xp = table, namespace_of(table.values)
        arrays = [table.values] if table.keys is table.values else [table.values, table.keys]
        self._arrays = [xp.reshape(xp.reshape(array, (-1,)), (-1, table.d)) for array in arrays]

    def take(self, members: HostArray, rows: HostArray, are_shared: bool) -> Table:
        table, xp = self._table, namespace_of(self._table.values)
        places = place_like((members[:, None] * table.n + rows).ravel(), table.values)

        def taken(array: Array) -> Array:
            return xp.reshape(xp.take(array, places, axis=0), (*rows.shape, table.d))

        arrays, kept = [*map(taken, self._arrays)], rows[0] if are_shared else rows
        return replace(
            table,
            values=arrays[0],
            keys=arrays[-1],
            input_shape=(len(members), table.n, table.d),
            index=table.index if are_shared else None,
            kept_rows=kept if table.kept_rows is None else table.kept_rows[kept],
            grid=None,
        )
