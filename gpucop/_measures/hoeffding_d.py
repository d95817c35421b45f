"""Hoeffding's D of one table."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gpucop._core.arrays import Array, HostArray, inner, to_host
from gpucop._core.inputs import NanPolicy
from gpucop._core.messages import among, warn
from gpucop._core.one_table import takes_one_table
from gpucop._engines import Cost, costs
from gpucop._measures.columns import Columns, PairFunction, inner_products
from gpucop._measures.concordance import CORNERS, corner_counts
from gpucop._measures.evaluate import measure_value, member_values
from gpucop._measures.mean_over_pairs import MeanOverPairs
from gpucop._measures.members import Members
from gpucop._measures.statistic import built_in

# In standard errors. Ties pull D down, and its interval already misses mostly on that side.
_HARMLESS_BIAS = 0.3


@built_in(lambda: HoeffdingD())
@takes_one_table
def hoeffding_d(x: Any, *, nan_policy: NanPolicy = "raise") -> Array:
    """30 times Hoeffding's D of two columns, as in R's Hmisc, or its mean over all pairs of more.

    It finds dependence of any form. For continuous variables it estimates 0 under independence
    and 1 under perfect monotone dependence. The estimate can be negative, and ties lower it.

    As for `phi_square`, inference offers the normal interval alone, and no test of 0. Test that
    with `pairwise`. It warns where ties bias the estimate by enough to spoil an interval.

    Parameters
    ----------
    x : array, list or frame, shape (..., n, d)
        Observations by variables, with n ≥ 5 and d ≥ 2. Leading axes are a batch of data sets.
    nan_policy : {"raise", "omit"}
        "omit" drops incomplete rows.

    Returns
    -------
    scalar or array, shape (...)
        One value for each data set, on the device of `x`.

    See Also
    --------
    bootstrap, jackknife, compare, rolling : Standard errors, intervals and tests.
    pairwise : The value and the p-value of each pair.

    References
    ----------
    - Hoeffding (1948). A non-parametric test of independence. Annals of Mathematical Statistics 19,
      546–557.

    Examples
    --------
    >>> import gpucop, numpy as np
    >>> t = np.linspace(-1, 1.01, 100)
    >>> print(gpucop.hoeffding_d(np.column_stack([t, t * t])).round(3))
    0.237
    """
    return measure_value(HoeffdingD(), {"x": x}, nan_policy)


class HoeffdingD(MeanOverPairs):
    name = "hoeffding_d"
    min_rows = 5
    bounds = (0.0, 1.0)
    independence_test = "gpucop.pairwise(x, 'hoeffding')"

    def pair_cost(self, n: int, has_ties: bool) -> Cost:
        # The sums over rows take smaller chunks of their own. Many pairs then share the short steps
        # around them, during which no other thread can run.
        return replace(_row_sums_cost(n, has_ties), bytes=n)

    def on_pairs(self, columns: Columns) -> PairFunction:
        sums = HoeffdingSums(columns)
        return lambda pairs: sums.estimates(pairs, with_unbiased=False)[:, 0]

    def warn_of_inference(self, members: Members, errors: HostArray) -> None:
        super().warn_of_inference(members, errors)
        bias = to_host(member_values(_BiasFromTies(), members))
        if (is_biased := np.abs(bias) > _HARMLESS_BIAS * errors).any():
            warn(
                f"Ties bias hoeffding_d by over {_HARMLESS_BIAS} standard errors"
                f"{among(is_biased)}, so its interval and test can be far off. Use "
                "gpucop.phi_square, which allows for ties.",
                RuntimeWarning,
            )


class _BiasFromTies(HoeffdingD):
    """Hmisc's formula less the unbiased U-statistic."""

    def on_pairs(self, columns: Columns) -> PairFunction:
        sums = HoeffdingSums(columns)

        def bias(pairs: HostArray) -> HostArray:
            estimates = sums.estimates(pairs, with_unbiased=True)
            return np.asarray(estimates[:, 0] - estimates[:, -1])

        return bias


def _row_sums_cost(n: int, has_ties: bool) -> Cost:
    one = costs.dominance_sums(n, 2, queries=n) + costs.array_code(n, arrays=2, passes=10)
    return one * (3 if has_ties else 1)


class HoeffdingSums:
    """D is a mean over five distinct rows: one of them, and four that are compared with it.

    Against that row, another has the *level* 1, ½ or 0 in a column where it is less, tied or
    greater. With a and b the sums of the others' levels in the two columns, and q the sum of their
    products, Hmisc's formula is 30 / (n (n - 1) ... (n - 4)) times

        Σ a (a - 1) b (b - 1) - 2 (n - 2) Σ (a - 1)(b - 1) q + (n - 2)(n - 3) Σ q (q - 1).
    """

    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        levels = columns.host_below + (columns.host_sizes - 1) / 2
        self._ordered_pairs = levels * (levels - 1)
        self._levels_less_1 = columns.engine.asarray(levels - 1)

    def estimates(self, pairs: HostArray, with_unbiased: bool) -> HostArray:
        """Return a row for each pair: Hmisc's formula, and then the U-statistic if it is asked for.

        Without ties the two are equal, and there is only one column.
        """
        columns, n = self._columns, self._columns.n
        has_ties = bool(columns.has_ties[pairs].any())
        sums = columns.engine.collect(
            lambda chunk: self._joint_sums(pairs[chunk], has_ties, with_unbiased),
            len(pairs),
            _row_sums_cost(n, has_ties),
        )
        sums[:, 0] += inner_products(self._ordered_pairs, pairs)
        return sums * (30 / math.perm(n, 5))

    def _joint_sums(self, pairs: HostArray, has_ties: bool, with_unbiased: bool) -> HostArray:
        """The terms that need q: the last two of Hmisc's formula, and all of the U-statistic."""
        columns, engine, n = self._columns, self._columns.engine, self._columns.n
        below, lowered = (columns.pick(a, pairs) for a in (columns.below, self._levels_less_1))
        # A level is the mean of "at most" and "less", and the row itself is not to count.
        counts = corner_counts(engine, below, CORNERS if has_ties else CORNERS[:1])
        q = engine.xp.sum(counts, axis=1) / 4 if has_ties else counts[:, 0, :]
        q -= 0.25 if has_ties else 1
        two_rows = inner(q, q) - engine.xp.sum(q, axis=1)
        three_rows = inner(q, lowered[:, 0, :], lowered[:, 1, :])
        sums = [(n - 2) * to_host((n - 3) * two_rows - 2 * three_rows)]
        if has_ties and with_unbiased:
            sums.append(self._unbiased(lowered + 1, below, counts))
        return np.column_stack(sums)

    def _unbiased(self, levels: Array, below: Array, counts: Array) -> HostArray:
        """The sum over five distinct rows, from the four `corner_counts`.

        Hmisc's formula takes a level's square to be that level. Under ties it is then biased by as
        much as it varies. Here ``aab`` sums the level in x squared times that in y, and so on.
        """
        xp, n = self._columns.engine.xp, self._columns.n
        # A level is (at most + less) / 2, and its square (at most + 3 less) / 4.
        at_most, y_less, x_less, less = counts[:, 0, :] - 1, *(counts[:, k, :] for k in (1, 2, 3))
        ab = (at_most + y_less + x_less + less) / 4
        aab = (at_most + y_less + 3 * (x_less + less)) / 8
        abb = (at_most + x_less + 3 * (y_less + less)) / 8
        aabb = (at_most + 3 * (x_less + y_less) + 9 * less) / 16
        a, b = levels[:, 0, :], levels[:, 1, :]
        distinct = levels * levels - (levels + xp.astype(below, xp.float64)) / 2
        two_rows = ab * ab - aabb
        three_rows = ab * a * b - aab * b - abb * a - two_rows + aabb
        terms = (n - 2) * ((n - 5) * two_rows - 2 * three_rows)
        return to_host(xp.sum(terms, axis=1) + inner(distinct[:, 0, :], distinct[:, 1, :]))
