"""Kendall's τ and Spearman's ρ of all columns together, in place of the mean over pairs."""

from collections.abc import Sequence

import numpy as np

from gpucop._core.arrays import Array, inner
from gpucop._engines import Cost, Engine, Ranks, Resamples, costs
from gpucop._measures.mean_over_pairs import written_out
from gpucop._measures.pseudo_observations import mid_ranks
from gpucop._measures.statistic import RankStatistic


class JointTau(RankStatistic):
    """``(c - Π_j c_j) / (½ - 2^-d)``

    c is the share of ordered pairs of rows in which the first is strictly lower in every column,
    and c_j that share in column j. In a resample, two copies of one row are not a pair.
    """

    name = "joint kendall_tau"
    bounds = (-1.0, 1.0)
    shrinks_with_columns = True
    why_undefined = "all rows are copies of one."

    def cost(self, n: int, widths: Sequence[int]) -> Cost:
        (d,) = widths
        return costs.array_code(n * d, arrays=8, passes=10) + costs.dominance_sums(n, d, n)

    def evaluate(self, engine: Engine, prepared: Ranks, resamples: Resamples | None) -> Array:
        xp, below = engine.xp, written_out(engine, prepared, resamples)[0]
        _, d, n = below.shape
        pairs: Array = xp.full((1, 1), n * (n - 1.0), dtype=xp.float64, device=engine.device)
        if resamples is not None:
            counts = engine.multiplicities(resamples.rows, prepared.below.shape[2])
            copies = xp.astype(counts, xp.float64)
            pairs = n * float(n) - inner(copies, copies)[:, None]
            pairs = xp.where(pairs > 0, pairs, xp.nan)
        joint = xp.sum(engine.dominance_sums(below, below - 1), axis=2) / pairs
        margins = xp.sum(xp.astype(below, xp.float64), axis=2) / pairs
        return (joint[:, 0] - xp.prod(margins, axis=1)) / (0.5 - 0.5**d)


class OrthantRho(RankStatistic):
    """``(mean_i Π_j u_ij - 2^-d) / (mean_r (r / (n + 1))^d - 2^-d)``, for mid-ranks u over n + 1.

    The lower kind takes 1 - u. Under ties it is the mean over all ways to break them.
    """

    bounds = (-1.0, 1.0)
    shrinks_with_columns = True

    def __init__(self, kind: str) -> None:
        self.name, self._is_upper = f"{kind} spearman_rho", kind == "upper"

    def cost(self, n: int, widths: Sequence[int]) -> Cost:
        return costs.array_code(n * widths[0], arrays=8, passes=12)

    def evaluate(self, engine: Engine, prepared: Ranks, resamples: Resamples | None) -> Array:
        xp, (below, sizes) = engine.xp, written_out(engine, prepared, resamples)
        _, d, n = below.shape
        passed = below if self._is_upper else n - below - sizes
        # Over n and not n + 1, so that the largest product is 1 and cannot vanish at any d.
        u = mid_ranks(passed, sizes) / n
        independent = ((n + 1) / (2 * n)) ** d
        comonotone = float(np.mean((np.arange(1, n + 1) / n) ** d))
        return (xp.mean(xp.prod(u, axis=1), axis=1) - independent) / (comonotone - independent)
