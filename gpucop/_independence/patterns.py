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

from gpucop._core.arrays import Array, HostArray, inverse_orders, take_members, to_host
from gpucop._core.table import Table
from gpucop._core.tasks import split
from gpucop._engines import Engine, Ranks, costs

Units = Sequence[tuple[int, ...]]

# Twice what an entry's ranks, its place in the arrangement and the copies for sorting them take.
_ENTRY_BYTES = 120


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
    rows: Array


class Observed:
    """The patterns and the arrangements of a batch.

    They are kept if they fit the working memory. Otherwise they are ranked anew when asked for.
    """

    pattern_of: HostArray
    """The number of each member's pattern. All members without ties or groups have pattern 0."""

    def __init__(self, engine: Engine, table: Table, units: Units, keep_order: bool) -> None:
        """Rank the table on the `engine`, which then holds the arrangements."""
        self._engine = engine
        self._table, self.units, self._keep_order, self.n = table, units, keep_order, table.n
        self._slabs = table.slabs(_ENTRY_BYTES)
        self._kept: _Slab | None = None
        if len(self._slabs) == 1:
            self._kept = _observe(engine, table, units, keep_order)
            self.pattern_of = self._kept.pattern_of
        else:
            slabs = (table.with_members(np.r_[members]) for members in self._slabs)
            is_own = [_has_own_pattern(_ranks(engine, slab, units), units) for slab in slabs]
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

    def rows(self, engine: Engine, members: HostArray) -> Array:
        """The arrangements, as int64 ``(members, units, n)`` places among the sorted rows."""
        with self._engine.active():
            rows = (
                take_members(self._kept.rows, members) if self._kept else self._slab(members).rows
            )
        return engine.xp.astype(engine.asarray(rows), engine.xp.int64)

    @functools.cached_property
    def _member_with(self) -> HostArray:
        """For each pattern, one member that has it."""
        return np.unique(self.pattern_of, return_index=True)[1]

    def _slab(self, members: HostArray) -> _Slab:
        table = self._table.with_members(members)
        return _observe(self._engine, table, self.units, self._keep_order)


def fingerprint(array: HostArray) -> bytes:
    return hashlib.blake2b(np.ascontiguousarray(array).data, digest_size=16).digest()


def _has_own_pattern(ranks: Ranks, units: Units) -> HostArray:
    has_groups = ranks.below.shape[1] > len(units)
    return np.ones(ranks.tied.shape, bool) if has_groups else to_host(ranks.tied)


def _pattern_numbers(is_own: HostArray) -> HostArray:
    return np.arange(len(is_own)) if is_own.all() else np.where(is_own, np.cumsum(is_own), 0)


def _observe(engine: Engine, table: Table, units: Units, keep_order: bool) -> _Slab:
    """Rank a table, and sort each unit's rows by themselves. Only patterns visit the host.

    Unless the order of the rows must be kept, the arrangements put them in that of the first unit.
    """
    xp, starts = engine.xp, (0, *itertools.accumulate(map(len, units)))
    with engine.active():
        ranks = _ranks(engine, table, units)
        is_own, (_, d, n) = _has_own_pattern(ranks, units), ranks.below.shape
        below = [np.broadcast_to(np.arange(n, dtype=np.int32), (1, d, n))]
        sizes = [np.ones((1, d, n), np.int32)]
        if is_own.all():
            below, sizes = [], []
        # Without ties, a rank is already the row's place in its sorted column.
        rows = ranks.below
        if is_own.any():
            with_ties = np.flatnonzero(is_own)
            own_below, own_sizes, places = _sort_units(
                engine,
                take_members(ranks.below, with_ties),
                take_members(ranks.sizes, with_ties),
                starts,
            )
            below.append(to_host(own_below))
            sizes.append(to_host(own_sizes))
            sources = np.where(is_own, len(is_own) + np.cumsum(is_own) - 1, np.arange(len(is_own)))
            rows = places if is_own.all() else take_members(xp.concat([rows, places]), sources)
        if not keep_order:
            order = xp.astype(inverse_orders(rows[:, 0, :]), xp.int64)
            rows = xp.take_along_axis(rows, order[:, None, :], axis=2)
    patterns = Patterns(np.concatenate(below), np.concatenate(sizes), starts)
    return _Slab(patterns, _pattern_numbers(is_own), rows)


def _sort_units(
    engine: Engine, below: Array, sizes: Array, starts: tuple[int, ...]
) -> tuple[Array, Array, Array]:
    """`below` and `sizes` with each unit's rows sorted, and the place to which each row goes."""
    xp, orders = engine.xp, []
    for start, stop in itertools.pairwise(starts):
        # Stable sorts, from the unit's last column to its first.
        order = xp.argsort(below[:, stop - 1, :], axis=1, stable=True)
        for column in reversed(range(start, stop - 1)):
            keys = xp.take_along_axis(below[:, column, :], order, axis=1)
            order = xp.take_along_axis(order, xp.argsort(keys, axis=1, stable=True), axis=1)
        orders.append(order)
    by_unit = xp.stack(orders, axis=1)
    unit_of = engine.asarray(np.repeat(np.arange(len(orders)), np.diff(starts)))
    by_column = xp.take(by_unit, unit_of, axis=1)
    return (
        xp.take_along_axis(below, by_column, axis=2),
        xp.take_along_axis(sizes, by_column, axis=2),
        xp.astype(inverse_orders(by_unit), xp.int32),
    )


def _ranks(engine: Engine, table: Table, units: Units) -> Ranks:
    """The ranks of the units' columns, in the order of the units."""
    columns = [column for unit in units for column in unit]

    def rank(members: slice) -> Ranks:
        keys = engine.asarray(table.keys[members, ...])
        if columns != list(range(table.d)):
            keys = engine.xp.take(keys, engine.asarray(np.array(columns)), axis=2)
        return engine.rank(keys)

    return engine.collect(rank, table.n_members, costs.rank(table.n, table.d))
