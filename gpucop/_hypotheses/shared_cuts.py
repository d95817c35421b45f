"""Making the ties of two columns alike, before their copulas are compared.

A copula is known only at the cuts between its margins' tie groups. Breaking ties at random fills
the gaps in a way that depends on the ties, so unequal ties would look like unequal copulas. Two
samples are therefore compared only at the cuts that they share.

The two samples place a shared cut a little apart, and they are compared halfway between. One is
then interpolated upwards and the other downwards, so that the errors cancel to the first order.
"""

import numpy as np

from gpucop._core.arrays import Array, HostArray
from gpucop._core.streams import Purpose, Stream
from gpucop._engines import Engine

_MOST_STANDARD_ERRORS = 3

Cuts = dict[tuple[int, int], HostArray]
"""The shared cuts of each member and column that has ties, as ascending shares of the rows."""


def coarsen(first: HostArray, second: HostArray, members: HostArray) -> Cuts:
    """Merge the tie groups of two ``(members, d, rows)`` ranks, in place, down to the shared cuts.

    Only the listed `members` have ties.
    """
    return {
        (member, column): cuts
        for member in members
        for column, lines in enumerate(zip(first[member], second[member], strict=True))
        if (cuts := _coarsen_column(*lines)) is not None
    }


def count_coarse_columns(cuts: Cuts, n_members: int, most_levels: int) -> HostArray:
    """Count each member's columns whose shared cuts leave at most so many levels."""
    owners = [member for (member, _), shares in cuts.items() if len(shares) < most_levels]
    return np.bincount(np.array(owners, int), minlength=n_members)


def _coarsen_column(first: HostArray, second: HostArray) -> HostArray | None:
    """Coarsen two lines of ranks, and return their shared cuts, or None if neither has ties.

    Two cuts are shared if each is the other's nearest, and they agree within sampling error.
    """
    a, b = np.unique(first)[1:], np.unique(second)[1:]
    if not len(a) or not len(b):
        return np.empty(0)
    if len(a) == len(first) - 1 and len(b) == len(second) - 1:
        return None
    # A common denominator keeps the shares whole, so that rounding cannot choose the nearest.
    n, m = len(first), len(second)
    p, q = a.astype(np.int64) * m, b.astype(np.int64) * n
    partner = _nearest(p, q)
    middle, gap = (p + q[partner]) / (2 * n * m), (p - q[partner]) / (n * m)
    is_shared = _nearest(q, p)[partner] == np.arange(len(p))
    is_shared &= gap**2 <= _MOST_STANDARD_ERRORS**2 * middle * (1 - middle) * (1 / n + 1 / m)
    first[:] = a[is_shared].searchsorted(first, "right")
    second[:] = b[partner[is_shared]].searchsorted(second, "right")
    return np.asarray(middle[is_shared])


def _nearest(points: HostArray, ascending: HostArray) -> HostArray:
    return np.asarray((ascending[1:] + ascending[:-1]).searchsorted(2 * points))


def untied(engine: Engine, levels: Array, key: int, members: range, first_column: int = 0) -> Array:
    """Rank ``(members, d, n)`` whole numbers from 0, and break each column's ties at random."""
    xp, (_, d, n) = engine.xp, levels.shape
    order = engine.permutations(Stream(key, Purpose.TIE_BREAK, 1, first_column), members, d, n)
    return engine.rank((xp.astype(levels, xp.int64) * n + order).mT).below
