"""The four measures. Each is set up for some columns, and then evaluated on chunks of pairs."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from gpucop._core.arrays import Array, HostArray, inner, to_host
from gpucop._engines.interface import Cost
from gpucop._measures.concordance import CORNERS, corner_counts, kendall_scores
from gpucop._measures.phi_square import PhiSquareOfRanks, discrete_comonotone_distance
from gpucop._pairwise.bartlett import Bartlett
from gpucop._pairwise.columns import Columns, inner_products
from gpucop._pairwise.null_laws import Kernels, widened

TIES_FACTOR = 3
"""How much more a pair costs with ties."""


class PairTests(NamedTuple):
    statistics: HostArray
    pvalues: HostArray
    deviates: HostArray
    """Each statistic's distance from its null mean as a normal deviate, which cannot underflow."""
    inflation: HostArray
    """Bartlett's κ, which is 1 for independent rows."""


class PairMeasure(ABC):
    min_rows: ClassVar[int] = 3
    is_signed: ClassVar[bool] = False
    row_cost: ClassVar[Cost]
    """Of one row of one pair without ties."""

    def __init__(self, columns: Columns, series: Bartlett | None) -> None:
        """`series` is None for independent rows."""
        self.columns, self._series = columns, series

    @abstractmethod
    def evaluate(self, pairs: HostArray) -> PairTests: ...

    def _inflation(self, pairs: HostArray) -> HostArray:
        return np.ones(len(pairs)) if self._series is None else self._series.inflation(pairs)

    def _quadratic_tests(
        self, pairs: HostArray, statistics: HostArray, log_pvalues: HostArray
    ) -> PairTests:
        """For Φ² and Hoeffding's D, from their p-values for independent rows."""
        from scipy.special import ndtri_exp

        inflation = self._inflation(pairs)
        if self._series:
            log_pvalues = widened(log_pvalues, self._series.mean_excess(pairs), inflation)
        deviates = -ndtri_exp(log_pvalues - math.log(2))
        return PairTests(statistics, np.exp(log_pvalues), deviates, inflation)


def _correlation(covariance: HostArray, variances: HostArray) -> HostArray:
    scale = np.sqrt(variances.prod(axis=1))
    return np.asarray(np.clip(covariance / np.where(scale > 0, scale, np.nan), -1, 1))


class Spearman(PairMeasure):
    is_signed = True
    row_cost = Cost(bytes=1, work=2)

    def __init__(self, columns: Columns, series: Bartlett | None) -> None:
        super().__init__(columns, series)
        # Twice the centred mid-ranks: whole numbers, whose sums do not depend on their order.
        self._scores = 2.0 * columns.host_below + columns.host_sizes - columns.n
        self._squares = inner(self._scores, self._scores)

    def evaluate(self, pairs: HostArray) -> PairTests:
        from scipy.special import betainc

        rho = _correlation(inner_products(self._scores, pairs), self._squares[pairs])
        # The two-sided t test with n - 2 degrees of freedom. A series is worth n / κ rows.
        inflation = self._inflation(pairs)
        rows = self.columns.n / inflation
        pvalues = np.where(rows > 2, betainc(rows / 2 - 1, 0.5, (1 - rho) * (1 + rho)), 1)
        return PairTests(rho, pvalues, np.abs(rho) * np.sqrt(np.maximum(rows - 1, 0)), inflation)


class Kendall(PairMeasure):
    is_signed = True
    row_cost = Cost(bytes=32, work=100)

    def __init__(self, columns: Columns, series: Bartlett | None) -> None:
        super().__init__(columns, series)
        self._twos, self._threes = columns.tie_sums(2), columns.tie_sums(3)

    def evaluate(self, pairs: HostArray) -> PairTests:
        from scipy.special import ndtr

        columns, n = self.columns, self.columns.n
        below = columns.pick(columns.below, pairs)
        score = kendall_scores(columns.engine, below, self._twos[pairs] / 2)
        # Kendall's variance under ties, from the ordered pairs and triples that are not all tied.
        all_twos, all_threes = float(math.perm(n, 2)), float(math.perm(n, 3))
        twos, threes = all_twos - self._twos[pairs], all_threes - self._threes[pairs]
        variance = twos.prod(axis=1) / (2 * all_twos) + threes.prod(axis=1) / (9 * all_threes)
        inflation = self._inflation(pairs)
        z = np.abs(score) / np.sqrt(np.where(variance > 0, variance, 1) * inflation)
        return PairTests(_correlation(score, twos / 2), 2 * ndtr(-z), z, inflation)


class PhiSquare(PairMeasure):
    min_rows = 2
    row_cost = Cost(bytes=100, work=400)

    def __init__(self, columns: Columns, series: Bartlett | None) -> None:
        super().__init__(columns, series)
        self._statistic = PhiSquareOfRanks("small_sample", root=False)
        self._kernels = Kernels(columns, lambda t: (t * t - 1) / (6 * t))

    def evaluate(self, pairs: HostArray) -> PairTests:
        columns, n = self.columns, self.columns.n
        values = to_host(self._statistic.evaluate(columns.engine, columns.ranks(pairs), None))
        # For two columns, equation 16 is a multiple of the sum of the centred kernels' products.
        sums = values * discrete_comonotone_distance(2, n) * (n - 1) ** 2 / n
        mean, variance = self._kernels.pair_sum_moments(pairs)
        variance[variance < 1e-10 * mean**2] = 0
        logs = self._kernels.log_pvalues(pairs, sums - mean, variance)
        return self._quadratic_tests(pairs, values, logs)


class Hoeffding(PairMeasure):
    """Against row i, another row has the level 1, ½ or 0 in a column where it is less, tied or
    greater. All sums over the other rows below are of those levels, or of their squares."""

    min_rows = 5
    # The sums over rows take smaller chunks of their own. Many pairs then share the short steps
    # around them, during which no other thread can run.
    row_cost = Cost(bytes=1, work=200)

    def __init__(self, columns: Columns, series: Bartlett | None) -> None:
        super().__init__(columns, series)
        self._kernels = Kernels(columns, lambda t: (t - 1 / t) / 4)
        levels = columns.host_below + (columns.host_sizes - 1) / 2
        self._ordered_pairs = levels * (levels - 1)
        self._levels_less_1 = columns.engine.asarray(levels - 1)

    def evaluate(self, pairs: HostArray) -> PairTests:
        columns, n = self.columns, self.columns.n
        has_ties = bool(columns.has_ties[pairs].any())
        factor = TIES_FACTOR if has_ties else 1
        pieces = columns.engine.map_chunks(
            lambda chunk: self._joint_sums(pairs[chunk.start : chunk.stop], has_ties),
            len(pairs),
            Cost(bytes=48 * factor * n, work=self.row_cost.work * factor * n),
        )
        sums = np.concatenate(pieces, axis=1)
        sums[0] += inner_products(self._ordered_pairs, pairs)
        means = sums * (30 / math.perm(n, 5))
        # Hoeffding's exact variance without ties.
        variance = 2 * (n * n + 5 * n - 32) / (9 * n * (n - 1) * (n - 3) * (n - 4))
        shares = self._kernels.variance_shares(pairs)
        logs = self._kernels.log_pvalues(pairs, means[-1], variance * shares)
        return self._quadratic_tests(pairs, means[0], logs)

    def _joint_sums(self, pairs: HostArray, has_ties: bool) -> HostArray:
        """One line for Hmisc's formula, and with ties another for the U-statistic."""
        columns = self.columns
        below, lowered = (columns.pick(a, pairs) for a in (columns.below, self._levels_less_1))
        if not has_ties:
            joint = corner_counts(columns.engine, below, CORNERS[:1])[:, 0, :]
            joint -= 1
            return self._as_in_hmisc(lowered, joint)[None]
        counts = corner_counts(columns.engine, below, CORNERS)
        joint = (columns.engine.xp.sum(counts, axis=1) - 1) / 4
        unbiased = self._unbiased(lowered + 1, below, counts)
        return np.stack([self._as_in_hmisc(lowered, joint), unbiased])

    def _as_in_hmisc(self, lowered: Array, joint: Array) -> HostArray:
        """The formula for data without ties, which takes a level's square to be that level.

        Its term of four other rows needs no joint counts, and is left out.
        """
        xp, n = self.columns.engine.xp, self.columns.n
        two_rows = inner(joint, joint) - xp.sum(joint, axis=1)
        three_rows = inner(joint, lowered[:, 0, :], lowered[:, 1, :])
        return (n - 2) * to_host((n - 3) * two_rows - 2 * three_rows)

    def _unbiased(self, levels: Array, below: Array, counts: Array) -> HostArray:
        """The U-statistic. Under ties Hmisc's formula is biased by as much as it varies."""
        xp, n = self.columns.engine.xp, self.columns.n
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
        total = xp.sum(terms, axis=1) + inner(distinct[:, 0, :], distinct[:, 1, :])
        return to_host(total)


MEASURES: dict[str, type[PairMeasure]] = {
    "phi_square": PhiSquare,
    "kendall": Kendall,
    "spearman": Spearman,
    "hoeffding": Hoeffding,
}
