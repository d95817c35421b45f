"""Spearman's ρ of one table."""

from collections.abc import Sequence
from typing import Any, Literal

from gpucop._core.arguments import check_choice
from gpucop._core.arrays import Array, clip, inner, namespace_of
from gpucop._core.inputs import NanPolicy
from gpucop._core.one_table import takes_one_table
from gpucop._engines import Cost, Engine, Ranks, Resamples, costs
from gpucop._measures.columns import Columns, PairFunction, correlations, inner_products
from gpucop._measures.evaluate import measure_value
from gpucop._measures.joint import OrthantRho
from gpucop._measures.mean_over_pairs import MeanOverPairs, written_out
from gpucop._measures.statistic import AsymptoticStatistic, Statistic, built_in


def _of_kind(kind: str = "pairwise") -> Statistic:
    check_choice("kind", kind, ("pairwise", "upper", "lower"))
    return SpearmanRho() if kind == "pairwise" else OrthantRho(kind)


@built_in(_of_kind)
@takes_one_table
def spearman_rho(
    x: Any,
    *,
    kind: Literal["pairwise", "upper", "lower"] = "pairwise",
    nan_policy: NanPolicy = "raise",
) -> Array:
    """Spearman's ρ of two columns, or its mean over all pairs of more.

    It is Pearson's correlation of the mid-ranks, as in `scipy.stats.spearmanr`.

    Parameters
    ----------
    x : array, list or frame, shape (..., n, d)
        Observations by variables, with n ≥ 2 and d ≥ 2. Leading axes are a batch of data sets.
    kind : {"pairwise", "upper", "lower"}
        The last two ask instead how far all columns are high, or low, at once: the mean product of
        the ranks, scaled to 0 under independence and 1 under perfect dependence.
    nan_policy : {"raise", "omit"}
        "omit" drops incomplete rows.

    Returns
    -------
    scalar or array, shape (...)
        Within [-1, 1], on the device of `x`. The pairwise kind is NaN, with a warning, if a column
        is constant.

    See Also
    --------
    asymptotic, bootstrap, compare, rolling : Standard errors, intervals and tests.
    pairwise : The value and the p-value of each pair.

    References
    ----------
    - Kendall and Stuart (1973). The Advanced Theory of Statistics, volume 2, section 31.18.

    Examples
    --------
    >>> import gpucop
    >>> print(gpucop.spearman_rho([[1, 10], [2, 30], [3, 20], [4, 40]]))
    0.8
    """
    return measure_value(_of_kind(kind), {"x": x}, nan_policy)


class SpearmanRho(MeanOverPairs, AsymptoticStatistic):
    name = "spearman_rho"
    bounds = (-1.0, 1.0)
    why_undefined = "a column is constant."

    def cost(self, n: int, widths: Sequence[int]) -> Cost:
        return costs.array_code(n * widths[0], arrays=12, passes=20)

    def pair_cost(self, n: int, has_ties: bool) -> Cost:
        return costs.cross_products(n, 1).repeated(2) + costs.array_code(n / 8, arrays=1)

    def on_pairs(self, columns: Columns) -> PairFunction:
        scores = _scores(columns.host_below, columns.host_sizes)
        squares = inner(scores, scores)
        return lambda pairs: correlations(inner_products(scores, pairs), squares[pairs])

    def evaluate(self, engine: Engine, prepared: Ranks, resamples: Resamples | None) -> Array:
        scores, _, square = _equalised(*written_out(engine, prepared, resamples))
        return _mean_correlation(scores, square)

    def with_influence(self, engine: Engine, prepared: Ranks) -> tuple[Array, Array]:
        """A row moves ρ by its own product, and by raising the mid-ranks of the rows above it.

        Take the scores z_i of each column with a mean square of 1, and let r_i be the sum of column
        i's correlations with the others. By the delta method, the influence on Σ_i r_i is

            Σ_i z_i w_i + 2 H_i(w_i) / σ_i,   with w_i = Σ_{j ≠ i} z_j - r_i z_i.

        H_i(w) is the sum of w over the rows above this one in column i, with ties counted half,
        over n. σ_i is the standard deviation of that column's mid-ranks over n.
        """
        xp, (_, d, n) = engine.xp, prepared.below.shape
        scores, gains, square = _equalised(prepared.below, prepared.sizes)
        unit = xp.sqrt(n / square)[:, None, None]
        z = scores * unit
        others = xp.sum(z, axis=1, keepdims=True) - z
        w = others - inner(z, others)[..., None] / n * z
        codes = xp.reshape(prepared.below, (-1, 1, n))
        lines = xp.reshape(xp.where(xp.isnan(w), 0.0, w), (-1, 1, n))
        # w sums to 0, so twice the sum above is minus those at or below and strictly below.
        below = engine.dominance_sums(codes, xp.concat([codes, codes - 1], axis=2), lines)
        twice_above = -xp.reshape(below[..., :n] + below[..., n:], (-1, d, n))
        # A score is 2n times the centred mid-rank over n, so 1 / σ is 2n gains unit.
        influence = xp.sum(z * w + 2 * gains[..., None] * unit * twice_above, axis=1)
        return _mean_correlation(scores, square), influence / (d * (d - 1))


def _scores(below: Array, sizes: Array) -> Array:
    """Twice the centred mid-ranks: whole numbers, whose sums do not depend on their order."""
    xp = namespace_of(below)
    return xp.astype(below - below.shape[-1] + sizes + below, xp.float64)


def _equalised(below: Array, sizes: Array) -> tuple[Array, Array, Array]:
    """Scale each member's scores to its first column's sum of squares.

    Return them, their ``(members, d)`` gains, and that sum. Without ties the gains are exactly 1.
    """
    xp, scores = namespace_of(below), _scores(below, sizes)
    squares = inner(scores, scores)
    squares = xp.where(squares > 0, squares, xp.nan)
    gains = xp.sqrt(squares[:, :1] / squares)
    return scores * gains[..., None], gains, squares[:, 0]


def _mean_correlation(scores: Array, square: Array) -> Array:
    """Average the correlations in O(n d), from the square of the sum of the d columns.

    That square is the sum of the d squares and of the products of all pairs.
    """
    xp, d = namespace_of(scores), scores.shape[1]
    total = xp.sum(scores, axis=1)
    return clip((inner(total, total) - d * square) / (d * (d - 1) * square), -1.0, 1.0)
