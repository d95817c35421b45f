"""A lasting change of Kendall's τ, in a series whose dependence also wanders.

The rows' concordance is reduced to its four slowest cosine transforms. Under a stationary series
these are nearly independent normal variables of one unknown variance, however long its memory is.
The statistic is the largest absolute cosine of their angle with the transforms of a step.
"""

import itertools
import math

import numpy as np

from gpucop._core.arrays import Array, HostArray, any_true, to_host
from gpucop._core.streams import Stream
from gpucop._core.tasks import as_range
from gpucop._engines import Cost, Engine, Ranks, costs, cpu_engine
from gpucop._measures.concordance import concordance

_N_COSINES = 4
_N_SPLITS = 161


def cost(n: int, d: int) -> Cost:
    """Estimate the cost of testing one member."""
    pair = costs.dominance_sums(n, 2, 4 * n) + costs.array_code(n, arrays=16, passes=20)
    return pair.repeated(2 * math.comb(d, 2)) + costs.rank(n, d).repeated(2)


class LastingChange:
    """The steps lie at evenly spaced splits within the middle 80% of the rows."""

    def __init__(self, n: int) -> None:
        self._cosines = np.cos(
            np.outer(np.arange(n) + 0.5, np.arange(1, _N_COSINES + 1)) * np.pi / n
        )
        self._splits = np.unique(np.linspace(n // 10, n - n // 10, _N_SPLITS).astype(int))
        self._steps = _directions(np.cumsum(self._cosines, axis=0)[self._splits - 1])

    def path(self, sums: HostArray) -> HostArray:
        """Return each split's statistic, from ``(members, n)`` sums of concordance.

        It is interpolated between the splits that are tried.
        """
        centred = sums - sums.mean(axis=1, keepdims=True)
        at_splits = self._at_splits(np.vecdot(centred[:, None], self._cosines.T))
        rows = np.arange(sums.shape[1])
        return np.array([np.interp(rows, self._splits, curve, 0, 0) for curve in at_splits])

    def replicates(self, stream: Stream) -> HostArray:
        """Draw the statistic of normal noise. It depends on no data, so all members share it."""
        from scipy.special import ndtri

        def replicate_chunk(chunk: slice) -> HostArray:
            uniforms = engine.uniforms(stream, as_range(chunk), 1, _N_COSINES)
            return np.asarray(self._at_splits(ndtri(uniforms[:, 0])).max(axis=1))

        engine = cpu_engine()
        return engine.collect(replicate_chunk, stream.replicates, costs.array_code(_N_SPLITS, 2, 6))

    def _at_splits(self, transforms: HostArray) -> HostArray:
        return np.asarray(np.abs(np.vecdot(_directions(transforms)[:, None], self._steps)))


def _directions(lines: HostArray) -> HostArray:
    return np.asarray(lines / np.maximum(np.linalg.norm(lines, axis=1, keepdims=True), 1e-300))


def row_concordance(engine: Engine, ranks: Ranks) -> HostArray:
    """``(members, n)``: each row's signs of concordance, summed over rows and pairs of columns."""
    xp, has_ties = engine.xp, any_true(ranks.tied)
    total: Array = 0.0
    for pair in itertools.combinations(range(ranks.below.shape[1]), 2):
        columns = engine.asarray(np.array(pair))
        below, sizes = (xp.take(lines, columns, axis=1) for lines in (ranks.below, ranks.sizes))
        total = total + concordance(engine, below, sizes, has_ties)
    return to_host(total)


def sums_within_parts(engine: Engine, ranks: Ranks, location: HostArray) -> HostArray:
    """``(members, 2)``: the sums of `row_concordance` within the head and within the tail.

    The tail is lifted above the head in all columns, so that each pair across them adds exactly 1.
    """
    xp, (_, d, n) = engine.xp, ranks.below.shape
    is_tail = np.arange(n) >= location[:, None]
    lifted = xp.astype(ranks.below, xp.int64) + engine.asarray(n * is_tail[:, None])
    sums = row_concordance(engine, engine.rank(lifted.mT))
    across = math.comb(d, 2) * location * (n - location)
    return np.column_stack([np.vecdot(sums, part) - across for part in (~is_tail, is_tail)])
