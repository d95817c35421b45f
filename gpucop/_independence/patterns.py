"""A data set as a pattern and an arrangement of it.

A unit is a column, or a group of columns whose rows stay together. The pattern holds each unit's
ranks in sorted order, and is all that the null distribution depends on. The arrangement says which
rows of the units were observed together, and is what a permutation replaces.
"""

import hashlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpucop._core.arrays import HostArray, to_host
from gpucop._core.table import Table
from gpucop._engines.select import engine_for
from gpucop._measures.members import Members
from gpucop._measures.pseudo_observations import ranking_cost

Units = Sequence[tuple[int, ...]]


@dataclass(frozen=True)
class Patterns:
    below: HostArray
    """int32 ``(patterns, d, n)``, with the columns in the order of the units."""
    sizes: HostArray
    starts: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.below)

    def __getitem__(self, chunk: range) -> "Patterns":
        return self.pick(slice(chunk.start, chunk.stop))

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
class Observed:
    patterns: Patterns
    pattern_of: HostArray
    """For each member. Those without ties or groups all have pattern 0."""
    rows: HostArray
    """int32 ``(members, units, n)``"""


def fingerprint(array: HostArray) -> bytes:
    return hashlib.blake2b(np.ascontiguousarray(array).data, digest_size=16).digest()


def observe(table: Table, units: Units, keep_order: bool) -> Observed:
    """Unless the order of the rows must be kept, they are put in that of the first unit."""
    below, sizes = _host_ranks(table, [column for unit in units for column in unit])
    starts = (0, *itertools.accumulate(map(len, units)))
    count, d, n = below.shape
    is_own = sizes.max(axis=(1, 2)) > 1 if d == len(units) else np.ones(count, bool)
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
        return Observed(own, np.arange(count), rows)
    plain = np.broadcast_to(np.arange(n, dtype=np.int32), (1, d, n))
    patterns = Patterns(
        np.concatenate([plain, own.below]), np.concatenate([np.ones_like(plain), own.sizes]), starts
    )
    return Observed(patterns, np.cumsum(is_own) * is_own, rows)


def _host_ranks(table: Table, columns: list[int]) -> tuple[HostArray, HostArray]:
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
