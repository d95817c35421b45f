"""The Cramér–von Mises distance between two empirical copulas, as one signed pair sum."""

import numpy as np

from gpucop._core.arrays import Array, HostArray, gather, inverse_orders
from gpucop._core.messages import among, warn
from gpucop._core.monte_carlo import upper_tail
from gpucop._engines import Cost, Engine, PairTerms, costs
from gpucop._hypotheses.shared_cuts import Cuts

FEW_LEVELS = 3
# On more columns than these, simulated levels rose to 9% without ties and to 20% with few levels.
_MOST_COLUMNS, _MOST_COLUMNS_OF_FEW_LEVELS = 10, 4


def warn_if_wide(d: int, n_coarse: HostArray, pvalues: HostArray) -> None:
    """Warn of too many columns. `n_coarse` counts each member's columns of `FEW_LEVELS`."""
    is_defined = ~np.isnan(pvalues)
    if d > _MOST_COLUMNS and is_defined.any():
        problem = f"There are {d} columns, and the test holds its level on at most {_MOST_COLUMNS}"
    elif (is_coarse := is_defined & (n_coarse > _MOST_COLUMNS_OF_FEW_LEVELS)).any():
        problem = (
            f"More than {_MOST_COLUMNS_OF_FEW_LEVELS} columns can be compared at only "
            f"{FEW_LEVELS} levels or fewer{among(is_coarse)}"
        )
    else:
        return
    warn(
        f"{problem}. The p-value may then be too small. Test smaller groups of columns as a batch, "
        "and adjust for their number with pvalue_across_batch().",
        RuntimeWarning,
    )


def cost(rows: int, d: int) -> Cost:
    """Estimate the cost of one replicate, for two samples with so many `rows` together."""
    ranking = costs.uniforms(rows * d) + costs.rank(rows, d)
    return ranking + costs.array_code(rows * d, arrays=10, passes=14) + costs.pair_sums(rows, d)


class CopulaDistance:
    """``nm / (n + m) ∫ (C_n - D_m)²`` for samples of n and m rows, at u = (rank - ½) / rows.

    The integral is ``Σ_jk w_j w_k Π_c min(1 - u_jc, 1 - u_kc)`` over the rows of both samples, with
    the weight 1/n in the first and -1/m in the second. In a column that has `cuts`, each u moves to
    the middle of its cell, so that the copulas are compared at the cuts alone.
    """

    def __init__(self, engine: Engine, shape: tuple[int, int, int], m: int, cuts: Cuts) -> None:
        """`shape` is the ``(members, d, n)`` of the first sample."""
        n_members, d, n = shape
        levels = np.concatenate([(np.arange(size) + 0.5) / size for size in (n, m)])
        order = np.argsort(levels, kind="stable")
        centres = np.tile(levels[order], (n_members, d, 1))
        for line, shares in cuts.items():
            edges = np.concatenate([[0], shares, [1]])
            centres[line] = ((edges[1:] + edges[:-1]) / 2)[shares.searchsorted(centres[line])]
        self._engine, self._scale = engine, 1 / (1 / n + 1 / m)
        self._codes = engine.asarray(np.argsort(order))
        """Where each rank of the first sample, and then of the second, stands among all levels."""
        self._values = engine.asarray(1 - centres)
        self._weights = engine.asarray(np.where(order < n, 1 / n, -1 / m))

    def __call__(self, owners: Array, first: Array, second: Array) -> Array:
        """Return the distance of two samples of ``(batch, d, rows)`` ranks from 0, without ties.

        `owners` says to which member each pair of samples belongs.
        """
        engine, xp, (_, d, n) = self._engine, self._engine.xp, first.shape
        codes = gather(self._codes, 0, xp.astype(xp.concat([first, second + n], axis=2), xp.int64))
        order = xp.broadcast_to(inverse_orders(codes[:, :1, :]), codes.shape)
        codes = xp.take_along_axis(codes, order, axis=2)
        lines = owners[:, None, None] * d + engine.arange(range(d))[:, None]
        values = gather(self._values, lines, codes)
        terms = PairTerms.of_all_rows(values, xp.astype(codes, xp.int32))
        return self._scale * engine.pair_sums(terms._replace(weights=terms.weights * self._weights))

    def pvalues(self, statistic: HostArray, replicates: HostArray) -> HostArray:
        """Return the p-values, and count replicates that equal the statistic up to rounding.

        The distance is a sum that cancels, so its error is relative to the replicates' size. Where
        they are all 0, it is relative to the size of the sum's terms.
        """
        of_replicates = max(1e-9, 1000 * self._engine.epsilon) * replicates.max(axis=1)
        of_terms = 1e-14 * self._scale * 0.5 ** self._values.shape[1]
        return upper_tail(statistic, replicates, np.maximum(of_replicates, of_terms))
