"""The null distribution of each measure that `pairwise` offers. docs/methods.md derives them."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._measures.chatterjee import ChatterjeeXi, spreads_of
from gpucop._measures.columns import Columns, both
from gpucop._measures.hoeffding_d import HoeffdingD, HoeffdingSums
from gpucop._measures.kendall_tau import KendallTau, permutation_variances
from gpucop._measures.phi_square import PhiSquareOfRanks, discrete_comonotone_distance
from gpucop._measures.spearman_rho import SpearmanRho
from gpucop._measures.statistic import RankStatistic
from gpucop._pairwise.bartlett import Bartlett
from gpucop._pairwise.quadratic_limit import ColumnSpectra, widened
from gpucop._pairwise.xi_moments import JumpMoments

# SciPy's limit for the exact distribution of Kendall's τ.
_MOST_EXACT_ROWS = 33
# A gamma distribution with this skewness is normal to three digits.
_LEAST_SKEWNESS = 1e-3


class PairTests(NamedTuple):
    statistics: HostArray
    pvalues: HostArray
    deviates: Callable[[HostArray], HostArray]
    """A function that gives, for some of the pairs, the distance from the null mean as a normal
    deviate. Unlike a p-value
    it cannot underflow."""
    inflation: HostArray
    """Bartlett's κ, which is 1 for independent rows."""


class NullLaw(ABC):
    """The distribution of a `statistic` on any pair of some columns, if the two are independent."""

    statistic: ClassVar[RankStatistic]
    min_rows: ClassVar[int] = 3
    is_signed: ClassVar[bool] = True
    is_symmetric: ClassVar[bool] = True
    takes_series: ClassVar[bool] = True

    def __init__(self, columns: Columns, time_series: bool) -> None:
        self._columns = columns
        self._series = Bartlett(columns, not self.is_signed) if time_series else None
        self._set_up()

    def _set_up(self) -> None:
        """Work out, once, what all pairs need of each column."""
        self._values_of = self.statistic.on_pairs(self._columns)

    def evaluate(self, pairs: HostArray) -> HostArray:
        """Compute on the engine all that `test` needs, for these ``(pairs, 2)`` columns."""
        return self._values_of(pairs)

    @abstractmethod
    def test(self, pairs: HostArray, values: HostArray) -> PairTests:
        """Turn the pairs' `values` into p-values, on the CPU."""

    def is_exact(self, pairs: HostArray) -> HostArray:
        """Say which pairs get their exact permutation distribution, and need no limit."""
        return np.zeros(len(pairs), bool)

    def _inflation(self, pairs: HostArray) -> HostArray:
        return np.ones(len(pairs)) if self._series is None else self._series.inflation(pairs)

    def _quadratic_tests(self, pairs: HostArray, values: HostArray, logs: HostArray) -> PairTests:
        """Finish the tests of Φ² or Hoeffding's D, from their log p-values for independent rows."""
        from scipy.special import ndtri_exp

        inflation = self._inflation(pairs)
        if self._series:
            logs = widened(logs, self._series.mean_excess(pairs), inflation)
        return PairTests(
            values, np.exp(logs), lambda chosen: -ndtri_exp(logs[chosen] - math.log(2)), inflation
        )


class SpearmanLaw(NullLaw):
    statistic = SpearmanRho()

    def test(self, pairs: HostArray, values: HostArray) -> PairTests:
        """The two-sided t test with n - 2 degrees of freedom. A series is worth n / κ rows."""
        from scipy.special import betainc

        rho, inflation = values, self._inflation(pairs)
        rows = self._columns.n / inflation
        pvalues = np.where(rows > 2, betainc(rows / 2 - 1, 0.5, (1 - rho) * (1 + rho)), 1)
        z = np.abs(rho) * np.sqrt(np.maximum(rows - 1, 0))
        return PairTests(rho, pvalues, z.take, inflation)


class KendallLaw(NullLaw):
    statistic = KendallTau()

    def _set_up(self) -> None:
        super()._set_up()
        self._variances_of = permutation_variances(self._columns)

    def is_exact(self, pairs: HostArray) -> HostArray:
        if self._series or self._columns.n > _MOST_EXACT_ROWS:
            return super().is_exact(pairs)
        return both(~self._columns.has_ties, pairs)

    def test(self, pairs: HostArray, values: HostArray) -> PairTests:
        """Exact on a few rows without ties, and else normal, as in `scipy.stats.kendalltau`."""
        from scipy.special import ndtr

        tau, inflation, n = values, self._inflation(pairs), self._columns.n
        z = np.abs(tau) / np.sqrt(self._variances_of(pairs) * inflation)
        pvalues = 2 * ndtr(-z)
        if (is_exact := self.is_exact(pairs)).any():
            inversions = np.rint((1 - np.abs(tau[is_exact])) * math.comb(n, 2) / 2).astype(np.int64)
            pvalues[is_exact] = np.minimum(2 * _inversion_cdf(n)[inversions], 1)
        return PairTests(tau, pvalues, z.take, inflation)


@functools.cache
def _inversion_cdf(n: int) -> HostArray:
    """The distribution function of the number of discordant pairs in a random order of n rows.

    The k-th row is discordant with 0 to k - 1 earlier ones, uniformly and whatever their order is.
    """
    uniforms = (np.full(k, 1 / k) for k in range(1, n + 1))
    return np.cumsum(functools.reduce(np.convolve, uniforms))


class PhiSquareLaw(NullLaw):
    statistic = PhiSquareOfRanks("small_sample", root=False)
    min_rows = 2
    is_signed = False
    _correction = staticmethod(lambda t: (t * t - 1) / (6 * t))

    def _set_up(self) -> None:
        super()._set_up()
        self._spectra = ColumnSpectra(self._columns, self._correction)

    def test(self, pairs: HostArray, values: HostArray) -> PairTests:
        """A sum of χ², matched to the exact permutation mean and variance."""
        n = self._columns.n
        # For two columns, equation 16 is a multiple of the sum of the centred matrices' products.
        sums = values * discrete_comonotone_distance(2, n) * (n - 1) ** 2 / n
        mean, variance = self._spectra.pair_sum_moments(pairs)
        # A variance this small is the rounding error of a statistic that no permutation changes.
        variance[variance < 1e-10 * mean**2] = 0
        logs = self._spectra.log_pvalues(pairs, sums - mean, variance)
        return self._quadratic_tests(pairs, values, logs)


class HoeffdingLaw(NullLaw):
    statistic = HoeffdingD()
    min_rows = HoeffdingD.min_rows
    is_signed = False
    _correction = staticmethod(lambda t: (t - 1 / t) / 4)

    def _set_up(self) -> None:
        self._sums = HoeffdingSums(self._columns)
        self._spectra = ColumnSpectra(self._columns, self._correction)

    def evaluate(self, pairs: HostArray) -> HostArray:
        return self._sums.estimates(pairs, with_unbiased=True)

    def test(self, pairs: HostArray, values: HostArray) -> PairTests:
        """Test the U-statistic, which comes from the same counts as the value."""
        n = self._columns.n
        # Hoeffding's exact variance without ties, scaled as the ties scale that of the limit.
        variance = 2 * (n * n + 5 * n - 32) / (9 * n * (n - 1) * (n - 3) * (n - 4))
        shares = self._spectra.variance_shares(pairs)
        logs = self._spectra.log_pvalues(pairs, values[:, -1], variance * shares)
        return self._quadratic_tests(pairs, values[:, 0], logs)


class ChatterjeeLaw(NullLaw):
    statistic = ChatterjeeXi()
    min_rows = 6
    is_signed = is_symmetric = takes_series = False

    def _set_up(self) -> None:
        super()._set_up()
        self._moments, self._spreads = JumpMoments(self._columns), spreads_of(self._columns)

    def test(self, pairs: HostArray, values: HostArray) -> PairTests:
        """The upper tail of the Pearson III distribution with the permutations' three moments.

        A negative skewness would end that tail at a finite ξ, so the normal tail serves then.
        """
        from scipy.special import gammaincc

        variance, third = self._moments.of_pairs(pairs)
        deviation = np.sqrt(np.where(variance > 0, variance, np.nan))
        # ξ falls as the jumps rise, and its mean is 0.
        z = values * 2 * self._spreads[pairs[:, 1]] / (self._columns.n * deviation)
        shape = 4 / np.maximum(-third / deviation**3, _LEAST_SKEWNESS) ** 2
        tails = gammaincc(shape, np.maximum(shape + z * np.sqrt(shape), 0))
        # This distribution allows for sparse columns already.
        no_deviates = np.full(len(pairs), np.inf).take
        return PairTests(values, np.where(variance > 0, tails, 1), no_deviates, np.ones(len(pairs)))


NULL_LAWS: dict[str, type[NullLaw]] = {
    "phi_square": PhiSquareLaw,
    "kendall": KendallLaw,
    "spearman": SpearmanLaw,
    "hoeffding": HoeffdingLaw,
    "chatterjee": ChatterjeeLaw,
}
