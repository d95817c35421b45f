"""Columns that are ranked once, and from which any pairs can then be picked."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from gpucop._core.arrays import Array, HostArray, join, to_host
from gpucop._engines import Engine, Ranks, Resamples, costs

PairFunction: TypeAlias = Callable[[HostArray], HostArray]
"""A function from ``(pairs, 2)`` positions among some `Columns` to a NumPy value for each pair."""

_COLUMNS_AT_ONCE = 32


class Columns:
    """Ranked columns: `below` and `sizes` are ``(columns, n)``, as in `Ranks`.

    The `pairs` that its methods take are ``(pairs, 2)`` column positions in a NumPy array.
    """

    def __init__(self, engine: Engine, below: Array, sizes: Array, order: Array = None) -> None:
        """The leading axes are flattened. `order` sorts each column, and few measures need it."""
        xp, self.n = engine.xp, int(below.shape[-1])
        self.below, self.sizes = (xp.reshape(part, (-1, self.n)) for part in (below, sizes))
        self.engine, self.count, self.order = engine, int(self.below.shape[0]), order
        largest_groups = to_host(xp.max(self.sizes, axis=1))
        self.has_ties = largest_groups > 1
        self.varying_shares = 1 - largest_groups / self.n
        """The share of rows outside each column's largest tie group."""

    @classmethod
    def of_keys(cls, engine: Engine, tables: Sequence[Array]) -> "Columns":
        """Rank the columns of some ``(members, n, d)`` keys: table by table, then by member."""
        xp, n = engine.xp, tables[0].shape[1]

        def ranked(table: Array) -> Ranks:
            keys = xp.reshape(xp.permute_dims(table, (0, 2, 1)), (-1, n, 1))
            return engine.collect(
                lambda c: engine.rank(keys[c, ...]), keys.shape[0], costs.rank(n, 1)
            )

        ranks = Ranks._make(join(list(parts)) for parts in zip(*map(ranked, tables), strict=True))
        return cls(engine, ranks.below, ranks.sizes, ranks.order)

    @functools.cached_property
    def host_below(self) -> HostArray:
        return to_host(self.below)

    @functools.cached_property
    def host_sizes(self) -> HostArray:
        return to_host(self.sizes)

    def tie_sums(self, power: int) -> HostArray:
        """For each column, Σ t (t - 1) ... (t - power + 1) over its tie groups of t rows."""
        if not self.has_ties.any():
            return np.zeros(self.count)
        # Summing over rows instead supplies the factor t.
        xp = self.engine.xp
        terms = xp.astype(self.sizes - 1, xp.float64)
        for k in range(2, power):
            terms *= xp.astype(self.sizes - k, xp.float64)
        return to_host(xp.sum(terms, axis=1))

    def pick(self, lines: Array, pairs: Array) -> Array:
        """Pick ``(pairs, 2, n)`` from any array with one line for each column."""
        xp = self.engine.xp
        picked = xp.take(lines, xp.reshape(self.engine.asarray(pairs), (-1,)), axis=0)
        return xp.reshape(picked, (-1, 2, self.n))

    def ranks(self, pairs: HostArray) -> Ranks:
        """Return the pairs' ranks as a batch of tables with two columns."""
        xp, on_engine = self.engine.xp, self.engine.asarray(pairs)
        tied = self.engine.asarray(~both(~self.has_ties, pairs))
        below, sizes = (self.pick(lines, on_engine) for lines in (self.below, self.sizes))
        return Ranks(below, sizes, xp.take(self.order, on_engine[:, 0], axis=0), tied)

    def of_some_rows(self, pairs: HostArray, rows: HostArray) -> "Columns":
        """Rank each pair's two columns again within its ``(pairs, size)`` rows, without sorting.

        The rows then come in the order of the pair's first column.
        """
        engine, xp, size = self.engine, self.engine.xp, rows.shape[1]
        chosen = Resamples(engine.arange(range(len(pairs))), engine.asarray(rows))
        sample = engine.arrange(self.ranks(pairs), chosen)
        below, sizes = sample.below, sample.sizes
        if int(sample.lengths[0]) > size:
            # This engine has left the other rows in their places.
            kept_first = xp.argsort(-sample.weights, axis=1, stable=True)[:, None, :]
            below, sizes = (xp.take_along_axis(part, kept_first, axis=2) for part in (below, sizes))
        order = xp.broadcast_to(xp.astype(engine.arange(range(size)), xp.int32), (pairs.size, size))
        return Columns(engine, below[..., :size], sizes[..., :size], order)


class Places(NamedTuple):
    """Some pairs of columns, as indices into ``(members, first, second)`` matrices."""

    member: HostArray
    first: HostArray
    second: HostArray

    def pick(self, chosen: HostArray | slice) -> "Places":
        return Places(self.member[chosen], self.first[chosen], self.second[chosen])


class PairNumbers:
    """Numbers the pairs of each member in turn, row by row of its matrix, and never lists them."""

    def __init__(self, lowest: HostArray, width: int) -> None:
        """First column i has the partners from ``lowest[i]`` up to `width`."""
        self._lowest, self._starts = lowest, np.concatenate([[0], np.cumsum(width - lowest)])
        self.per_member = int(self._starts[-1])

    def places(self, chunk: slice) -> Places:
        member, pair = np.divmod(np.arange(chunk.start, chunk.stop), self.per_member)
        first = self._starts.searchsorted(pair, side="right") - 1
        return Places(member, first, self._lowest[first] + pair - self._starts[first])


def inner_products(lines: HostArray, pairs: HostArray) -> HostArray:
    """The inner product of each pair's two lines. The pairs must come by rising first column.

    Neighbouring pairs share one matrix product, which is many times faster than their own.
    """
    products = np.empty(len(pairs))
    cuts = np.flatnonzero(np.diff(pairs[:, 0] // _COLUMNS_AT_ONCE)) + 1
    for part, block in zip(np.split(products, cuts), np.split(pairs, cuts), strict=True):
        low, high = block.min(axis=0), block.max(axis=0) + 1
        first, second = (lines[a:b] for a, b in zip(low, high, strict=True))
        part[:] = (first @ second.T)[*(block - low).T]
    return products


def both(per_column: HostArray, pairs: HostArray) -> HostArray:
    """Multiply each pair's two entries. NumPy reduces an axis of two many times slower."""
    return np.asarray(per_column[pairs[:, 0]] * per_column[pairs[:, 1]])


def correlations(covariances: HostArray, variances: HostArray) -> HostArray:
    """Divide each pair's covariance by the root of its two variances. A variance of 0 gives NaN."""
    scale = np.sqrt(variances.prod(axis=1))
    return np.asarray(np.clip(covariances / np.where(scale > 0, scale, np.nan), -1, 1))
