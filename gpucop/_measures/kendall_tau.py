"""Kendall's τ of one table."""

import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from gpucop._core.arguments import check_choice
from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._core.inputs import NanPolicy
from gpucop._core.one_table import takes_one_table
from gpucop._engines import Cost, Engine, Ranks, costs
from gpucop._measures.columns import Columns, PairFunction, both, correlations
from gpucop._measures.concordance import CORNERS, concordance, corner_counts
from gpucop._measures.evaluate import measure_value
from gpucop._measures.joint import JointTau
from gpucop._measures.mean_over_pairs import MeanOverPairs
from gpucop._measures.statistic import AsymptoticStatistic, Statistic, built_in


def _of_kind(kind: str = "pairwise") -> Statistic:
    check_choice("kind", kind, ("pairwise", "joint"))
    return KendallTau() if kind == "pairwise" else JointTau()


@built_in(_of_kind)
@takes_one_table
def kendall_tau(
    x: Any, *, kind: Literal["pairwise", "joint"] = "pairwise", nan_policy: NanPolicy = "raise"
) -> Array:
    """Kendall's τ of two columns, or its mean over all pairs of more.

    This is tau-b, as in `scipy.stats.kendalltau`: the concordant less the discordant pairs of rows,
    over the geometric mean of the numbers of pairs that do not tie in each column.

    Parameters
    ----------
    x : array, list or frame, shape (..., n, d)
        Observations by variables, with n ≥ 2 and d ≥ 2. Leading axes are a batch of data sets.
    kind : {"pairwise", "joint"}
        "joint" asks instead how often one row lies below another in all columns at once, scaled
        to 0 under independence and 1 under perfect dependence. Ties keep it below 1.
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
    - Kendall (1945). The treatment of ties in ranking problems. Biometrika 33, 239–251.

    Examples
    --------
    >>> import gpucop
    >>> print(gpucop.kendall_tau([[1, 10], [2, 30], [3, 20], [4, 40]]).round(4))
    0.6667
    """
    return measure_value(_of_kind(kind), {"x": x}, nan_policy)


def permutation_variances(columns: Columns) -> PairFunction:
    """Return a function that gives each pair's exact variance of tau-b under independence.

    The variance is over all orders of one column, as in `scipy.stats.kendalltau`. It is

        2 / (n (n - 1)) + 4 T₁ T₂ / (9 n (n - 1) (n - 2) P₁ P₂),

    where P and T count a column's ordered pairs and triples of rows that are not all tied.
    """
    all_twos, all_threes = (float(math.perm(columns.n, k)) for k in (2, 3))
    untied_twos, untied_threes = all_twos - columns.tie_sums(2), all_threes - columns.tie_sums(3)

    def variances(pairs: HostArray) -> HostArray:
        twos, threes = both(untied_twos, pairs), both(untied_threes, pairs)
        return np.asarray(2 / all_twos + 4 * threes / (9 * all_threes * np.maximum(twos, 1)))

    return variances


class KendallTau(MeanOverPairs, AsymptoticStatistic):
    name = "kendall_tau"
    bounds = (-1.0, 1.0)
    why_undefined = "a column is constant."

    def pair_cost(self, n: int, has_ties: bool) -> Cost:
        return costs.dominance_sums(n, 2, queries=n) * (3 if has_ties else 1)

    def on_pairs(self, columns: Columns) -> PairFunction:
        """Count the ordered pairs of rows in which one is at most the other in both columns.

        A concordant pair is among them once. So is a pair that ties in one column, and one that
        ties in both is there twice. A second count, strict in y, shows how many tie in both.
        """
        engine, n, tied_pairs = columns.engine, columns.n, columns.tie_sums(2) / 2
        all_pairs = n * (n - 1) / 2

        def tau_b(pairs: HostArray) -> HostArray:
            tied, below = tied_pairs[pairs], columns.pick(columns.below, pairs)
            may_tie_in_both = tied.all(axis=1).any()
            counts = corner_counts(engine, below, CORNERS[:2] if may_tie_in_both else CORNERS[:1])
            totals = to_host(engine.xp.sum(counts, axis=2))
            concordant = totals[:, 0] - n - tied.sum(axis=1)
            tied_in_both = concordant + tied[:, 0] - totals[:, 1] if may_tie_in_both else 0
            discordant = all_pairs - concordant - tied.sum(axis=1) + tied_in_both
            return correlations(concordant - discordant, all_pairs - tied)

        return tau_b

    def with_influence(self, engine: Engine, prepared: Ranks) -> tuple[Array, Array]:
        xp, d = engine.xp, prepared.below.shape[1]
        total: Array = 0.0
        influence: Array = 0.0
        for taus, rows in pair_influences(engine, prepared.below, prepared.sizes):
            total += xp.sum(taus, axis=1)
            influence += xp.sum(rows, axis=1)
        return total / (d * (d - 1) / 2), influence / (d * (d - 1) / 2)


def pair_influences(engine: Engine, below: Array, sizes: Array) -> Iterator[tuple[Array, Array]]:
    """Yield ``(members, pairs)`` tau-b and ``(members, pairs, n)`` influence values.

    Each step takes one column against all later ones, which keeps the memory at O(n d).

    Tau-b is a function of three U-statistics, ``Σ c / √(Σ u Σ v)``. Here c sums a row's signs of
    concordance, and u and v count the rows that it does not tie with in each column. By
    Hoeffding's projection and the delta method, a row's influence is

        n (2 c / √(Σ u Σ v) - τ (u / Σ u + v / Σ v)).
    """
    xp, (batch, d, n), columns = engine.xp, below.shape, Columns(engine, below, sizes)
    for first in range(d - 1):
        later_pairs = [(first, second) for second in range(first + 1, d)]
        pairs = (d * np.arange(batch)[:, None, None] + later_pairs).reshape(-1, 2)
        below, sizes = columns.pick(columns.below, pairs), columns.pick(columns.sizes, pairs)
        signs = concordance(engine, below, sizes, bool(columns.has_ties.any()))
        untied = xp.astype(n - sizes, xp.float64)
        sums = xp.sum(untied, axis=2, keepdims=True)
        sums = xp.where(sums > 0, sums, xp.nan)
        scale = xp.sqrt(xp.prod(sums, axis=1))
        tau = xp.sum(signs, axis=1, keepdims=True) / scale
        rows = n * (2 * signs / scale - tau * xp.sum(untied / sums, axis=1))
        yield xp.reshape(tau, (batch, -1)), xp.reshape(rows, (batch, -1, n))
