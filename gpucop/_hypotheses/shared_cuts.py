"""Making the ties of two columns alike, before their copulas are compared.

A copula is known only at the cuts between its margins' tie groups. Breaking ties at random fills
the gaps in a way that depends on the ties, so unequal ties would look like unequal copulas.
"""

import numpy as np

from gpucop._core.arrays import Array, HostArray
from gpucop._core.streams import Purpose, Stream
from gpucop._engines import Engine

_MOST_STANDARD_ERRORS = 3


def coarsen(first: HostArray, second: HostArray, fewest_cuts: int) -> bool:
    """Merge the tie groups of two lines of ranks, in place, down to the cuts that they share.

    Two cuts are shared if each is the other's nearest, and they agree within sampling error. The
    result says whether enough cuts are left.
    """
    a, b = np.unique(first)[1:], np.unique(second)[1:]
    if not len(a) or not len(b):
        return False
    if len(a) == len(first) - 1 and len(b) == len(second) - 1:
        return True
    # A common denominator keeps the shares whole, so that rounding cannot choose the nearest.
    n, m = len(first), len(second)
    p, q = a.astype(np.int64) * m, b.astype(np.int64) * n
    partner = _nearest(p, q)
    middle, gap = (p + q[partner]) / (2 * n * m), (p - q[partner]) / (n * m)
    is_shared = _nearest(q, p)[partner] == np.arange(len(p))
    is_shared &= gap**2 <= _MOST_STANDARD_ERRORS**2 * middle * (1 - middle) * (1 / n + 1 / m)
    first[:] = a[is_shared].searchsorted(first, "right")
    second[:] = b[partner[is_shared]].searchsorted(second, "right")
    return bool(is_shared.sum() >= fewest_cuts)


def _nearest(points: HostArray, ascending: HostArray) -> HostArray:
    return np.asarray((ascending[1:] + ascending[:-1]).searchsorted(2 * points))


def untied(engine: Engine, levels: Array, key: int, members: range, first_column: int = 0) -> Array:
    """Rank ``(members, d, n)`` whole numbers from 0, and break each column's ties at random."""
    xp, (_, d, n) = engine.xp, levels.shape
    order = engine.permutations(Stream(key, Purpose.TIE_BREAK, 1, first_column), members, d, n)
    return engine.rank((xp.astype(levels, xp.int64) * n + order).mT).below
