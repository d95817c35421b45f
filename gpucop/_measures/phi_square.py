"""Multivariate Hoeffding's Φ² (Gaißer, Ruppert and Schmid, 2010)."""

import functools
import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from gpucop._core import scalars
from gpucop._core.arguments import check_choice
from gpucop._core.arrays import Array, HostArray, Namespace, inverse_orders, namespace_of, to_host
from gpucop._core.inputs import NanPolicy
from gpucop._core.messages import warn
from gpucop._core.one_table import takes_one_table
from gpucop._core.table import Table
from gpucop._engines import Cost, Engine, PairTerms, Ranks, Resamples, Shortcuts, costs
from gpucop._measures.evaluate import measure_value
from gpucop._measures.mean_over_pairs import written_out
from gpucop._measures.members import Members
from gpucop._measures.phi_square_influence import mean_sums, sums_and_slopes
from gpucop._measures.statistic import AsymptoticStatistic, RankStatistic, Statistic, built_in

Estimator = Literal["small_sample", "plugin", "known_margins"]

# The three sums cancel at independence; a remainder this small beside them is rounding.
_ROUNDING = 2.0**-48
# Below this, the terms of a sum leave the normal range of float64.
_SMALLEST_SUM = 1e-290


@built_in(lambda estimator="small_sample": _statistic(estimator, root=False))
@takes_one_table
def phi_square(
    x: Any, *, estimator: Estimator = "small_sample", nan_policy: NanPolicy = "raise"
) -> Array:
    """Multivariate Hoeffding's Φ²: the squared L² distance of the copula from independence.

    It is 0 for independent variables and for no others, and 1 for comonotone ones. At a fixed
    pairwise dependence it shrinks towards 0 as d grows, so compare values at the same d.

    Parameters
    ----------
    x : array, list or frame, shape (..., n, d)
        Observations by variables, with n ≥ 2 and d ≥ 2. Leading axes are a batch of data sets.
    estimator : {"small_sample", "plugin", "known_margins"}
        "small_sample" stays within [0, 1]. "plugin" puts the empirical copula into the
        definition, and can exceed 1. Both average the empirical copula over all ways to break
        ties. "known_margins" is the unbiased U-statistic for data whose margins are known to be
        uniform on [0, 1]; it can be negative.
    nan_policy : {"raise", "omit"}
        "omit" drops incomplete rows.

    Returns
    -------
    scalar or array, shape (...)
        One value for each data set, on the device of `x`.

    See Also
    --------
    asymptotic, bootstrap, jackknife, compare, rolling : Standard errors, intervals and tests.

    References
    ----------
    - Gaißer, Ruppert and Schmid (2010). A multivariate version of Hoeffding's Phi-Square.

    Examples
    --------
    >>> import gpucop
    >>> print(gpucop.phi_square([[1, 10], [2, 30], [3, 20], [4, 40]]).round(4))
    0.6923
    """
    return measure_value(_statistic(estimator, root=False), {"x": x}, nan_policy)


@built_in(lambda estimator="small_sample": _statistic(estimator, root=True))
@takes_one_table
def phi(x: Any, *, estimator: Estimator = "small_sample", nan_policy: NanPolicy = "raise") -> Array:
    """The square root of `phi_square`.

    Parameters
    ----------
    x, estimator, nan_policy
        As in `phi_square`.

    Returns
    -------
    scalar or array, shape (...)
        It is 0 where the "known_margins" estimate of Φ² is negative.

    References
    ----------
    - Gaißer, Ruppert and Schmid (2010). A multivariate version of Hoeffding's Phi-Square.

    Examples
    --------
    >>> import gpucop
    >>> print(gpucop.phi([[1, 10], [2, 30], [3, 20], [4, 40]]).round(4))
    0.8321
    """
    return measure_value(_statistic(estimator, root=True), {"x": x}, nan_policy)


def comonotone_distance(d: int) -> float:
    """1/h(d) of equation 3, with its factorials as a product that cannot overflow."""
    cross = 2 * math.prod(i / (2 * i + 1) for i in range(1, d + 1))
    return 2 / ((d + 1) * (d + 2)) - cross + 3.0**-d


def discrete_comonotone_distance(d: int, n: int) -> float:
    """1/h(d, n) of equation 16, with each factor scaled by n/(n-1) as in `_terms`."""
    if d == 2:
        return (n + 1) * (2 * n**2 + 7) / (180 * n**2 * (n - 1))
    rank = np.arange(1.0, n + 1)
    values, _, factors = _terms(rank, 1.0, (n, 1.0))
    # In comonotone data, the row of rank r has the minimum of 2r - 1 pairs.
    pairs = ((2 * rank - 1) * values**d).sum() / n**2
    return float(pairs - 2 * (factors**d).mean() + ((2 * n - 1) / (6 * n)) ** d)


@functools.lru_cache(maxsize=256)
def _independent_and_comonotone(n: int, d: int, shift: float) -> tuple[float, float]:
    """The integral of the squared independence copula, and the comonotone copula's distance."""
    if shift:
        return ((2 * n - 1) / (6 * n)) ** d, discrete_comonotone_distance(d, n)
    return (1 / 3) ** d, comonotone_distance(d)


def _terms(mid_rank: Any, tie_size: Any, constants: tuple[float, ...]) -> tuple[Any, Any, Any]:
    """One column's factors in equations 10 (shift 0) and 16 (shift 1), averaged over tie-breaks.

    These are the pair factor f, its correction c for ties, and the cross factor of docs/methods.md.
    They are scaled by n/(n - shift), which keeps the normalisation from underflowing at large d.
    """
    n, shift = constants
    scale = 1 / (n - shift)
    above = n - mid_rank
    spread = tie_size * tie_size - 1
    cross = (above * (n + mid_rank - shift) - spread * (1 / 12)) * (scale / (2 * n))
    return above * scale, spread / tie_size * (scale / 6), cross


class _PhiSquare(AsymptoticStatistic):
    arguments = ("x",)
    min_columns = 2
    bounds = (0.0, 1.0)
    independence_test = "gpucop.weighted_independence_test"
    shrinks_with_columns = True

    def __init__(self, estimator: str, root: bool) -> None:
        self.name = "phi" if root else "phi_square"
        self._shift = 1.0 if estimator == "small_sample" else 0.0
        self._estimator, self._root = estimator, root

    @property
    def square(self) -> Statistic | None:
        return _statistic(self._estimator, root=False) if self._root else None

    def cost(self, n: int, widths: Sequence[int]) -> Cost:
        return costs.terms(n, widths[0]) + costs.pair_sums(n, widths[0])

    def influence_cost(self, n: int, widths: Sequence[int]) -> Cost:
        (d,) = widths
        each = costs.earlier_row_sums(n, d) + costs.array_code(n * d, arrays=12, passes=20)
        return each.repeated(d) + costs.pair_sums(n, d).repeated(2)

    def warn_of_underflow(self, values: Array, members: Members) -> None:
        (d,) = members.widths
        # While the sum for independent columns is in range, a value of 0 is a true one.
        if 3.0**-d < _SMALLEST_SUM:
            lowest = math.sqrt(_SMALLEST_SUM) if self._root else _SMALLEST_SUM
            if (np.abs(to_host(values)) < lowest).any():
                warn(
                    f"{self.name} underflows on these {d:,} columns: it is below {lowest:.0e}, and "
                    "comes out as 0 or with few correct digits. That does not mean independence, "
                    "since it shrinks geometrically with the number of columns. Use fewer "
                    "columns, or gpucop.pairwise.",
                    RuntimeWarning,
                )

    def _finish(self, xp: Namespace, squared: Array) -> Array:
        return xp.sqrt(xp.maximum(squared, 0.0)) if self._root else squared


class PhiSquareOfRanks(_PhiSquare, RankStatistic):
    """Equations 10 and 16: with the factors of `_terms`, Φ² is h times

    Σ_jk Π_i pair factor / n² - 2 Σ_j Π_i cross factor / n + the integral of Π².
    """

    cannot_be_negative = True

    def evaluate(self, engine: Engine, prepared: Ranks, resamples: Resamples | None) -> Array:
        d = prepared.below.shape[1]
        n = (prepared.order if resamples is None else resamples.rows).shape[1]
        if n > prepared.order.shape[1]:
            # A resample of clusters can be longer than the data, and its ranks then need more room.
            below = written_out(engine, prepared, resamples)[0]
            prepared, resamples = engine.rank(engine.xp.permute_dims(below, (0, 2, 1))), None
        sample = engine.arrange(prepared, resamples)
        terms, cross = engine.terms(_terms, (float(n), self._shift), sample)
        # Mid-ranks are whole or halves, which lets a GPU compare them as integers.
        pairs = engine.pair_sums(terms._replace(step=0.5 / (n - self._shift)))
        return self._from_sums(engine.xp, pairs, cross, n, d)

    def with_influence(self, engine: Engine, prepared: Ranks) -> tuple[Array, Array]:
        _, d, n = prepared.below.shape
        pairs, cross, slopes = sums_and_slopes(engine, prepared, _terms, self._shift)
        _, comonotone = _independent_and_comonotone(n, d, self._shift)
        return self._from_sums(engine.xp, pairs, cross, n, d), n / comonotone * slopes

    def bias(self, engine: Engine, prepared: Ranks) -> Array:
        _, d, n = prepared.below.shape
        return self._from_sums(engine.xp, *mean_sums(engine, prepared, _terms, self._shift), n, d)

    def by_shortcut(self, shortcuts: Shortcuts, arrays: Sequence[HostArray]) -> float | None:
        n, d = arrays[0].shape
        sums = shortcuts.term_sums(_terms, (float(n), self._shift), arrays[0])
        return None if sums is None else self._from_sums(scalars, sums[0], sums[1], n, d)

    def _from_sums(self, xp: Namespace, pairs: Array, cross: Array, n: int, d: int) -> Array:
        independent, comonotone = _independent_and_comonotone(n, d, self._shift)
        pairs = pairs / (n * n)
        distance = pairs - 2 / n * cross + independent
        squared = xp.where(distance > _ROUNDING * pairs, distance / comonotone, 0.0)
        return self._finish(xp, xp.minimum(squared, 1.0) if self._shift else squared)


class _KnownMargins(_PhiSquare):
    """The U-statistic of the remark after equation 14, over pairs of distinct rows."""

    def check(self, table: Table) -> None:
        xp = namespace_of(table.values)
        u = xp.astype(table.values, xp.float64, copy=False)
        outside = to_host(xp.any((u < 0) | (u > 1), axis=(0, 1)))
        if outside.any():
            columns = table.describe_columns(np.flatnonzero(outside).tolist())
            raise ValueError(
                f"estimator='known_margins' needs values within [0, 1], and some in {columns} lie "
                "outside. Apply each margin's distribution function, or use the default estimator."
            )

    def prepare(self, engine: Engine, arrays: Sequence[Array]) -> tuple[Array, ...]:
        """Return the order of the rows, and in it the pair factors, their codes and cross terms."""
        xp = engine.xp
        u = xp.permute_dims(xp.astype(arrays[0], xp.float64), (0, 2, 1))
        order = xp.argsort(u[:, 0, :], axis=1)
        u = xp.take_along_axis(u, order[:, None, :], axis=2)
        ranks = xp.astype(xp.argsort(xp.argsort(u, axis=2), axis=2), xp.int32)
        return order, 1 - u, ranks, xp.prod((1 - u * u) / 2, axis=1)

    def evaluate(
        self, engine: Engine, prepared: tuple[Array, ...], resamples: Resamples | None
    ) -> Array:
        """Average ``Π min(1 - u_j, 1 - u_k) - 2 Π (1 - u_j²)/2 + 3^-d`` over distinct j and k."""
        xp = engine.xp
        if resamples is not None:
            prepared = tuple(xp.take(part, resamples.members, axis=0) for part in prepared)
        order, values, ranks, cross = prepared
        _, d, n = values.shape
        if resamples is None:
            weights, size = xp.ones_like(cross), n
        else:
            counts = xp.take_along_axis(engine.multiplicities(resamples.rows, n), order, axis=1)
            weights, size = xp.astype(counts, xp.float64), resamples.rows.shape[1]
        pairs = engine.pair_sums(_distinct_pairs(values, ranks)._replace(weights=weights))
        partners = weights * (size - weights)
        n_pairs = xp.sum(partners, axis=1)
        n_pairs = xp.where(n_pairs > 0, n_pairs, xp.nan)
        distance = (pairs - 2 * xp.sum(partners * cross, axis=1)) / n_pairs + 3.0**-d
        return self._finish(xp, distance / comonotone_distance(d))

    def with_influence(self, engine: Engine, prepared: tuple[Array, ...]) -> tuple[Array, Array]:
        """Hoeffding's projection: twice each row's mean against the others."""
        xp, (order, values, ranks, cross) = engine.xp, prepared
        _, d, n = values.shape
        rows = engine.pair_row_sums(_distinct_pairs(values, ranks))
        means = rows / (n - 1) - cross - (xp.sum(cross, axis=1, keepdims=True) - cross) / (n - 1)
        means = (means + 3.0**-d) / comonotone_distance(d)
        influence = 2 * xp.take_along_axis(means, inverse_orders(order), axis=1)
        return self._finish(xp, xp.mean(means, axis=1)), influence


def _distinct_pairs(values: Array, ranks: Array) -> PairTerms:
    """Make the terms of distinct pairs: correcting by the whole value drops a row's own copies."""
    return PairTerms.of_all_rows(values, ranks, corrections=values)


_STATISTICS = {
    estimator: {root: kind(estimator, root) for root in (False, True)}
    for estimator, kind in (
        ("small_sample", PhiSquareOfRanks),
        ("plugin", PhiSquareOfRanks),
        ("known_margins", _KnownMargins),
    )
}


def _statistic(estimator: str, root: bool) -> Statistic:
    return _STATISTICS[check_choice("estimator", estimator, _STATISTICS)][root]
