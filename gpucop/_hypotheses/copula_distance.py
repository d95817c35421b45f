"""The Cramér–von Mises distance between two empirical copulas, as one signed pair sum."""

import numpy as np

from gpucop._core.arrays import Array, HostArray, gather, inverse_orders
from gpucop._core.monte_carlo import upper_tail
from gpucop._engines import Cost, Engine, PairTerms, costs


def pvalues(engine: Engine, statistic: HostArray, replicates: HostArray) -> HostArray:
    """Return the p-values, and count replicates that equal the statistic up to rounding.

    The distance is a sum that cancels, so its error is relative to the replicates' size.
    """
    rounding = max(1e-9, 1000 * engine.epsilon)
    return upper_tail(statistic, replicates, rounding * replicates.max(axis=1))


def cost(rows: int, d: int) -> Cost:
    """Estimate the cost of one replicate, for two samples with so many `rows` together."""
    ranking = costs.uniforms(rows * d) + costs.rank(rows, d)
    return ranking + costs.array_code(rows * d, arrays=10, passes=14) + costs.pair_sums(rows, d)


class CopulaDistance:
    """``nm / (n + m) ∫ (C_n - D_m)²`` for samples of n and m rows, at u = (rank - ½) / rows.

    The integral is ``Σ_jk w_j w_k Π_c min(1 - u_jc, 1 - u_kc)`` over the rows of both samples, with
    the weight 1/n in the first and -1/m in the second.
    """

    def __init__(self, engine: Engine, n: int, m: int) -> None:
        levels = np.concatenate([(np.arange(size) + 0.5) / size for size in (n, m)])
        order = np.argsort(levels, kind="stable")
        self._engine, self._scale = engine, 1 / (1 / n + 1 / m)
        self._codes = engine.asarray(np.argsort(order))
        """Where each rank of the first sample, and then of the second, stands among all levels."""
        self._values = engine.asarray(1 - levels[order])
        self._weights = engine.asarray(np.where(order < n, 1 / n, -1 / m))

    def __call__(self, first: Array, second: Array) -> Array:
        """Return the distance of two samples of ``(batch, d, rows)`` ranks from 0, without ties."""
        engine, xp = self._engine, self._engine.xp
        places = xp.astype(xp.concat([first, second + first.shape[2]], axis=2), xp.int64)
        codes = gather(self._codes, 0, places)
        order = xp.broadcast_to(inverse_orders(codes[:, :1, :]), codes.shape)
        codes = xp.take_along_axis(codes, order, axis=2)
        terms = PairTerms.of_all_rows(gather(self._values, 0, codes), xp.astype(codes, xp.int32))
        return self._scale * engine.pair_sums(terms._replace(weights=terms.weights * self._weights))
