"""Columns that are ranked once, and from which any pairs can then be picked."""

import functools

import numpy as np

from gpucop._core.arrays import Array, HostArray, join, to_host
from gpucop._engines.interface import Engine, Ranks
from gpucop._measures.pseudo_observations import ranking_cost

_COLUMNS_AT_ONCE = 32


class Columns:
    """`pairs` is always a host array ``(pairs, 2)`` of positions among these columns."""

    def __init__(self, engine: Engine, keys: Array) -> None:
        """`keys` is ``(columns, n)``."""
        self.engine, self.count, self.n = engine, int(keys.shape[0]), int(keys.shape[1])
        pieces = engine.map_chunks(
            lambda chunk: engine.rank(keys[chunk.start : chunk.stop, :, None]),
            self.count,
            ranking_cost(self.n, 1),
        )
        fields = (
            join(list(parts)) for parts in zip(*(vars(p).values() for p in pieces), strict=True)
        )
        below, sizes, self._order, tied = fields
        self.below, self.sizes = below[:, 0, :], sizes[:, 0, :]
        self.has_ties = to_host(tied)

    @functools.cached_property
    def host_below(self) -> HostArray:
        return to_host(self.below)

    @functools.cached_property
    def host_sizes(self) -> HostArray:
        return to_host(self.sizes)

    @functools.cached_property
    def varying_shares(self) -> HostArray:
        """The share of rows outside each column's largest tie group."""
        return np.asarray(1 - to_host(self.engine.xp.max(self.sizes, axis=1)) / self.n)

    def tie_sums(self, power: int) -> HostArray:
        """For each column, Σ t (t - 1) ... (t - power + 1) over its tie groups of t rows."""
        sums = np.zeros(self.count)
        for column in np.flatnonzero(self.has_ties):
            sizes = self.host_sizes[column].astype(np.float64)
            sums[column] = np.prod([sizes - k for k in range(1, power)], axis=0).sum()
        return sums

    def pick(self, lines: Array, pairs: HostArray) -> Array:
        """``(pairs, 2, n)``, from any array with one line for each column."""
        xp = self.engine.xp
        picked = xp.take(lines, self.engine.asarray(pairs.ravel()), axis=0)
        return xp.reshape(picked, (len(pairs), 2, self.n))

    def ranks(self, pairs: HostArray) -> Ranks:
        order = self.engine.xp.take(self._order, self.engine.asarray(pairs[:, 0]), axis=0)
        tied = self.engine.asarray(self.has_ties[pairs].any(axis=1))
        return Ranks(self.pick(self.below, pairs), self.pick(self.sizes, pairs), order, tied)


def inner_products(lines: HostArray, pairs: HostArray) -> HostArray:
    """Of each pair's two lines. Pairs come by rising first column, and neighbours share one
    matrix product."""
    products = np.empty(len(pairs))
    cuts = np.flatnonzero(np.diff(pairs[:, 0] // _COLUMNS_AT_ONCE)) + 1
    for part, own in zip(np.split(products, cuts), np.split(pairs, cuts), strict=True):
        low, high = own.min(axis=0), own.max(axis=0) + 1
        first, second = (lines[a:b] for a, b in zip(low, high, strict=True))
        part[:] = (first @ second.T)[*(own - low).T]
    return products
