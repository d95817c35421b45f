"""The part of some data that the check for a time series reads: a few members' last rows."""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from gpucop._core.arrays import HostArray, take_members, to_host, using_device_of
from gpucop._core.dates import order_if_shuffled
from gpucop._core.inputs import row_index
from gpucop._core.table import Table
from gpucop._engines import cpu_engine

_MOST_ROWS = 2000
_MOST_GAPPY_MEMBERS = 32
_GOLDEN_RATIO = (1 + 5**0.5) / 2

Describe = Callable[[Iterable[int]], str]
"""A function that names the columns at some positions."""


@dataclass(frozen=True)
class Excerpt:
    n_members: int
    n: int
    describe: Describe
    _read: Callable[[HostArray], HostArray]

    def scores(self, most_members: int) -> HostArray:
        """Return ``(members, d, n)`` scores: twice the centred mid-ranks, in the order of time.

        A larger batch gives one member from each of `most_members` parts. The place within a part
        varies, lest members that alternate in kind all be of one kind.
        """
        members = np.arange(min(self.n_members, most_members))
        if self.n_members > most_members:
            places = members + members * _GOLDEN_RATIO % 1
            members = (places * (self.n_members / most_members)).astype(np.int64)
        return self._read(members)

    @classmethod
    def of_tables(cls, tables: Sequence[Table], most_rows: int = _MOST_ROWS) -> "Excerpt":
        """Take an excerpt of arguments whose rows belong together, with columns side by side."""
        count, n = tables[0].n_members, min(tables[0].n, most_rows)
        order = order_of_time(tables)

        def keys_of(table: Table, members: HostArray) -> HostArray:
            with using_device_of(table.keys):
                keys = table.keys if order is not None else table.keys[:, table.n - n :, :]
                if len(members) < count:
                    keys = take_members(keys, members)
                return to_host(keys) if order is None else to_host(keys)[:, order[-n:]]

        def read(members: HostArray) -> HostArray:
            parts = [keys_of(table, members) for table in tables]
            # One call ranks them all, unless joining them would round their keys.
            if len(parts) > 1 and len({part.dtype for part in parts}) == 1:
                parts = [np.concatenate(parts, axis=2)]
            scores = [_doubled(r.below, r.sizes, n) for r in map(cpu_engine().rank, parts)]
            return scores[0] if len(scores) == 1 else np.concatenate(scores, axis=1)

        return cls(count, n, functools.partial(describe_across, tables), read)

    @classmethod
    def of_ranks(
        cls,
        below: HostArray,
        sizes: HostArray,
        order: HostArray | None,
        describe: Describe,
        missing: HostArray | None = None,
    ) -> "Excerpt":
        """Take an excerpt of the ``(members, d, n)`` ranks of whole data sets, in this `order`.

        The last rows keep their ranks among all rows, which is as good for a check. The
        ``(members, n, d)`` `missing` entries get their column's mean.
        """
        count, _, length = below.shape
        last = slice(-_MOST_ROWS, None) if order is None else order[-_MOST_ROWS:]

        def read(members: HostArray) -> HostArray:
            chosen = members if len(members) < count else slice(None)
            scores = _doubled(below[chosen][..., last], sizes[chosen][..., last], length)
            if missing is not None:
                present = ~missing[chosen][:, last].mT
                means = np.vecdot(scores, present) / np.maximum(present.sum(axis=2), 1)
                return np.asarray((scores - means[..., None]) * present)
            return scores - scores.mean(axis=2, keepdims=True) if length > _MOST_ROWS else scores

        return cls(count, min(length, _MOST_ROWS), describe, read)

    @classmethod
    def of_gappy_tables(cls, tables: Sequence[Table], missing: HostArray) -> "Excerpt":
        """Take an excerpt of tables whose `missing` entries were filled, from data sets with few
        gaps.
        """
        counts = missing.reshape(len(missing), -1).sum(axis=1)
        fuller = np.flatnonzero(counts <= max(counts.min(), missing[0].size // 4))
        members = fuller[:: -(-len(fuller) // _MOST_GAPPY_MEMBERS)]
        ranks = [cpu_engine().rank(to_host(table.with_members(members).keys)) for table in tables]
        below, sizes = (
            np.concatenate([ranked[part] for ranked in ranks], axis=1) for part in (0, 1)
        )
        describe = functools.partial(describe_across, tables)
        return cls.of_ranks(below, sizes, order_of_time(tables), describe, missing[members])


def order_of_time(tables: Sequence[Table]) -> HostArray | None:
    """Return the order that sorts shuffled rows by their dates, or None if there is no need."""
    index, kept = row_index(tables), tables[0].kept_rows
    return order_if_shuffled(index if index is None or kept is None else index[kept])


def _doubled(below: HostArray, sizes: HostArray, n: int) -> HostArray:
    """2 mid-rank - (n + 1), summed in an order that cannot overflow."""
    return np.asarray((below - n + sizes + below).astype(np.float64))


def describe_across(tables: Sequence[Table], positions: Iterable[int]) -> str:
    parts, start, wanted = [], 0, list(positions)
    for table in tables:
        if columns := [p - start for p in wanted if start <= p < start + table.d]:
            parts.append(table.describe_columns(columns))
        start += table.d
    return " and ".join(parts)
