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

from gpucop._core.arrays import HostArray, to_host
from gpucop._core.limits import working_memory
from gpucop._core.table import Table
from gpucop._core.tasks import split
from gpucop._engines.select import engine_for
from gpucop._measures.members import Members
from gpucop._measures.pseudo_observations import ranking_cost

Units = Sequence[tuple[int, ...]]

# For a cell's ranks, its place in the arrangement, and the copies that sorting them takes.
_CELL_BYTES = 40


@dataclass(frozen=True)
class Patterns:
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
        self._table, self._units, self._keep_order, self.n = table, units, keep_order, table.n
        self._at_once = max(1, working_memory() // (2 * _CELL_BYTES * table.n * table.d))
        self._kept: _Slab | None = None
        if table.n_members <= self._at_once:
            self._kept = _observe(table, units, keep_order)
            self.pattern_of = self._kept.pattern_of
        else:
            slabs = (table.with_members(some) for some in self._in_slabs(table.n_members))
            is_own = [_has_own_pattern(_host_ranks(slab, units)[1], units) for slab in slabs]
            self.pattern_of = _pattern_numbers(np.concatenate(is_own))
        self.n_patterns = int(self.pattern_of.max()) + 1

    def patterns(self, numbers: range | HostArray) -> Patterns:
        if self._kept:
            is_range = isinstance(numbers, range)
            return self._kept.patterns.pick(
                slice(numbers[0], numbers[-1] + 1) if is_range else np.asarray(numbers)
            )
        slab = self._slab(self._member_with[np.asarray(numbers)])
        return slab.patterns.pick(slab.pattern_of)

    def all_patterns(self) -> Iterator[Patterns]:
        if self._kept:
            return iter([self._kept.patterns])
        return map(self.patterns, self._in_slabs(self.n_patterns))

    def rows(self, members: HostArray) -> HostArray:
        """int32 ``(members, units, n)``"""
        return np.asarray(self._kept.rows[members] if self._kept else self._slab(members).rows)

    @functools.cached_property
    def _member_with(self) -> HostArray:
        """One for each pattern."""
        return np.unique(self.pattern_of, return_index=True)[1]

    def _slab(self, members: HostArray) -> _Slab:
        return _observe(self._table.with_members(members), self._units, self._keep_order)

    def _in_slabs(self, count: int) -> Iterator[HostArray]:
        return (np.arange(part.start, part.stop) for part in split(count, self._at_once))


def fingerprint(array: HostArray) -> bytes:
    return hashlib.blake2b(np.ascontiguousarray(array).data, digest_size=16).digest()


def _has_own_pattern(sizes: HostArray, units: Units) -> HostArray:
    has_groups = sizes.shape[1] > len(units)
    return np.ones(len(sizes), bool) if has_groups else np.asarray(sizes.max(axis=(1, 2)) > 1)


def _pattern_numbers(is_own: HostArray) -> HostArray:
    return np.arange(len(is_own)) if is_own.all() else np.cumsum(is_own) * is_own


def _observe(table: Table, units: Units, keep_order: bool) -> _Slab:
    """Unless the order of the rows must be kept, they are put in that of the first unit."""
    below, sizes = _host_ranks(table, units)
    starts = (0, *itertools.accumulate(map(len, units)))
    count, d, n = below.shape
    is_own = _has_own_pattern(sizes, units)
    own = Patterns(below[is_own], sizes[is_own], starts)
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
    columns = [column for unit in units for column in unit]
    engine = engine_for(table.values)
    below, sizes = np.empty((2, table.n_members, len(columns), table.n), np.int32)
    with engine.active():
        read = Members([table]).reader(engine, table.keys)

        def rank(chunk: range) -> None:
            ranks = engine.rank(read(chunk))
            below[chunk.start : chunk.stop] = to_host(ranks.below)[:, columns]
            sizes[chunk.start : chunk.stop] = to_host(ranks.sizes)[:, columns]

        engine.map_chunks(rank, table.n_members, ranking_cost(table.n, table.d))
    return below, sizes


def _inverse(order: HostArray) -> HostArray:
    inverse = np.empty_like(order)
    np.put_along_axis(inverse, order, np.arange(order.shape[1]), axis=1)
    return inverse
