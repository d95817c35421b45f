"""A data set as a pattern and an arrangement of it.

A unit is a column, or a group of columns whose rows stay together. The pattern holds each unit's
ranks in sorted order, and is all that the null distribution depends on. The arrangement says which
rows of the units were observed together, and is what a permutation replaces.
"""

import functools
import hashlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._core.table import Table
from gpucop._core.tasks import split
from gpucop._engines import Engine, costs
from gpucop._measures.members import Members

Units = Sequence[tuple[int, ...]]

# Twice what an entry's ranks, its place in the arrangement and the copies for sorting them take.
_ENTRY_BYTES = 80


@dataclass(frozen=True)
class Patterns:
    """The ranks of each unit, with its rows sorted. Unit u's columns begin at ``starts[u]``."""

    below: HostArray
    """int32 ``(patterns, d, n)``, with the columns in the order of the units."""
    sizes: HostArray
    starts: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.below)

    def pick(self, patterns: slice | HostArray) -> "Patterns":
        return Patterns(self.below[patterns], self.sizes[patterns], self.starts)

    @property
    def n(self) -> int:
        return int(self.below.shape[2])

    @property
    def unit_columns(self) -> list[slice]:
        return [slice(start, stop) for start, stop in itertools.pairwise(self.starts)]

    @property
    def tied(self) -> HostArray:
        return np.asarray(self.sizes.max(axis=(1, 2)) > 1)

    def mid_ranks(self) -> HostArray:
        return np.asarray(self.below + (self.sizes + 1) / 2)

    def fingerprints(self) -> list[bytes]:
        return [fingerprint(pattern) for pattern in self.below]

    def varying_shares(self) -> HostArray:
        """``(patterns, units)``: the share of rows outside each unit's largest tie group."""
        largest = []
        for columns in self.unit_columns:
            sizes = self.sizes[:, columns.start]
            if columns.stop > columns.start + 1:
                rows = np.arange(1, self.n)
                changes = np.diff(self.below[:, columns], axis=2).any(axis=1)
                sizes = 1 + rows - np.maximum.accumulate(changes * rows, axis=1)
            largest.append(sizes.max(axis=1))
        return np.asarray(1 - np.stack(largest, axis=1) / self.n)


@dataclass(frozen=True)
class _Slab:
    """Some members of a batch."""

    patterns: Patterns
    pattern_of: HostArray
    rows: HostArray


class Observed:
    """The patterns and the arrangements of a batch.

    They are kept if they fit the working memory. Otherwise they are ranked anew when asked for.
    """

    pattern_of: HostArray
    """For each member. Those without ties or groups all have pattern 0."""

    def __init__(self, table: Table, units: Units, keep_order: bool) -> None:
        self._table, self.units, self._keep_order, self.n = table, units, keep_order, table.n
        self._slabs = table.slabs(_ENTRY_BYTES)
        self._kept: _Slab | None = None
        if len(self._slabs) == 1:
            self._kept = _observe(table, units, keep_order)
            self.pattern_of = self._kept.pattern_of
        else:
            slabs = (table.with_members(np.r_[members]) for members in self._slabs)
            is_own = [_has_own_pattern(_host_ranks(slab, units)[1], units) for slab in slabs]
            self.pattern_of = _pattern_numbers(np.concatenate(is_own))
        self.n_patterns = int(self.pattern_of.max()) + 1

    def patterns(self, numbers: slice | HostArray) -> Patterns:
        if self._kept:
            return self._kept.patterns.pick(numbers)
        slab = self._slab(self._member_with[numbers])
        return slab.patterns.pick(slab.pattern_of)

    def all_patterns(self) -> Iterator[Patterns]:
        if self._kept:
            return iter([self._kept.patterns])
        return map(self.patterns, split(self.n_patterns, self._slabs[0].stop))

    def rows(self, members: HostArray) -> HostArray:
        """The arrangements, as int32 ``(members, units, n)`` places among the sorted rows."""
        return np.asarray(self._kept.rows[members] if self._kept else self._slab(members).rows)

    @functools.cached_property
    def _member_with(self) -> HostArray:
        """For each pattern, one member that has it."""
        return np.unique(self.pattern_of, return_index=True)[1]

    def _slab(self, members: HostArray) -> _Slab:
        return _observe(self._table.with_members(members), self.units, self._keep_order)


def fingerprint(array: HostArray) -> bytes:
    return hashlib.blake2b(np.ascontiguousarray(array).data, digest_size=16).digest()


def _has_own_pattern(sizes: HostArray, units: Units) -> HostArray:
    has_groups = sizes.shape[1] > len(units)
    return np.ones(len(sizes), bool) if has_groups else np.asarray(sizes.max(axis=(1, 2)) > 1)


def _pattern_numbers(is_own: HostArray) -> HostArray:
    return np.arange(len(is_own)) if is_own.all() else np.where(is_own, np.cumsum(is_own), 0)


def _observe(table: Table, units: Units, keep_order: bool) -> _Slab:
    """Rank a table, and sort each unit's rows by themselves.

    Unless the order of the rows must be kept, the arrangements put them in that of the first unit.
    """
    below, sizes = _host_ranks(table, units)
    starts = (0, *itertools.accumulate(map(len, units)))
    count, d, n = below.shape
    is_own = _has_own_pattern(sizes, units)
    own = Patterns(below[is_own], sizes[is_own], starts)
    # Without ties, a rank is already the row's place in its sorted column.
    rows = below if d == len(units) else np.empty((count, len(units), n), np.int32)
    for unit, columns in enumerate(own.unit_columns):
        order = np.lexsort(np.moveaxis(own.below[:, columns], 1, 0)[::-1])
        rows[is_own, unit] = _inverse(order)
        for array in (own.below, own.sizes):
            array[:, columns] = np.take_along_axis(array[:, columns], order[:, None], axis=2)
    if not keep_order:
        rows = np.take_along_axis(rows, _inverse(rows[:, 0])[:, None], axis=2)
    if is_own.all():
        return _Slab(own, _pattern_numbers(is_own), rows)
    plain = np.broadcast_to(np.arange(n, dtype=np.int32), (1, d, n))
    patterns = Patterns(
        np.concatenate([plain, own.below]), np.concatenate([np.ones_like(plain), own.sizes]), starts
    )
    return _Slab(patterns, _pattern_numbers(is_own), rows)


def _host_ranks(table: Table, units: Units) -> tuple[HostArray, HostArray]:
    """The ``(members, d, n)`` `below` and `sizes`, with the columns in the order of the units."""
    columns = [column for unit in units for column in unit]

    def rank(engine: Engine, _: slice, keys: list[Array]) -> tuple[HostArray, HostArray]:
        ranks = engine.rank(keys[0])
        return to_host(ranks.below).take(columns, axis=1), to_host(ranks.sizes).take(
            columns, axis=1
        )

    return Members([table]).walk(rank, costs.rank(table.n, table.d))


def _inverse(order: HostArray) -> HostArray:
    inverse = np.empty_like(order)
    np.put_along_axis(inverse, order, np.arange(order.shape[1]), axis=1)
    return inverse
