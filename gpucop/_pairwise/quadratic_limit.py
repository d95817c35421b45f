"""The limiting distribution of Φ² and of Hoeffding's D, for many pairs of columns at once.

Either statistic tends to ``Σ λ_i μ_j χ²``, where λ and μ are the eigenvalues of the two columns'
centred Gram matrices ``min(f_j, f_k) - [tied] c``, with f = 1 - mid-rank / n. They differ in c.
"""

import functools
from collections.abc import Callable

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.tasks import run_tasks, split
from gpucop._laws import moments
from gpucop._laws.chi_square_sums import ChiSquareSums
from gpucop._laws.named import subset_law
from gpucop._laws.spectra import LEADING, binned_eigenvalues, leading_products
from gpucop._measures.columns import Columns, both

Correction = Callable[[HostArray], HostArray]
"""A function from the size of a tie group to n times its correction c."""

# With a smaller Σ (t/n)³, ties move the ratios of the eigenvalues by less than a thousandth.
_SLIGHT_TIES = 1e-4
# Eigenvalues kept for a tied pair. One more term has the mean and variance of the rest.
_TERMS = 8
_ENTRIES_AT_ONCE = 2**17
# In units of the largest eigenvalue. The tail is 1 below this range, and exponential above it.
_TABULATED_RANGE = (0.1, 1600)


class ColumnSpectra:
    """What the distribution of any pair needs to know of each column."""

    def __init__(self, columns: Columns, correction: Correction) -> None:
        n, tied = columns.n, np.flatnonzero(columns.has_ties)
        summaries = [_summary_without_ties(n, correction)]

        def of_tied(chunk: slice) -> tuple[HostArray, ...]:
            chosen = tied[chunk]
            # Sizes ride along in the low bits of a sort by rank.
            packed = np.sort(
                columns.host_below[chosen].astype(np.int64) << 32 | columns.host_sizes[chosen]
            )
            return _summarise(packed >> 32, (packed & (2**32 - 1)).astype(np.float64), correction)

        summaries += run_tasks(of_tied, split(len(tied), max(1, _ENTRIES_AT_ONCE // n)))
        # All columns without ties share the first summary.
        self._kind = np.where(columns.has_ties, np.cumsum(columns.has_ties), 0)
        self._means, self._traces, self._norms, self._eigenvalues, self._is_smooth = map(
            np.concatenate, zip(*summaries, strict=True)
        )
        self._n = n

    def pair_sum_moments(self, pairs: HostArray) -> tuple[HostArray, HostArray]:
        """The exact permutation mean and variance of ``Σ_jk X_jk Y_jk / n``, for two matrices."""
        # Without ties, all pairs have the same.
        kinds = self._kind[pairs if len(self._means) > 1 else pairs[:1]]
        return moments.pair_sum_moments(both(self._means, kinds), self._n)

    def variance_shares(self, pairs: HostArray) -> HostArray:
        """The limit's variance, as a share of what it would be without ties."""
        return np.asarray(both(self._norms[self._kind] / self._norms[0], pairs))

    def log_pvalues(self, pairs: HostArray, excess: HostArray, variance: HostArray) -> HostArray:
        """Refer each statistic's `excess` over its mean to its limit, scaled to this `variance`.

        A distribution with no variance gives p = 1.
        """
        kinds, logs = self._kind[pairs], np.zeros(len(pairs))
        is_random = (variance > 0) & both(self._norms > 0, kinds)
        z = excess / np.sqrt(np.where(is_random, variance, 1))
        is_smooth = both(self._is_smooth, kinds)
        logs[is_random & is_smooth] = _tie_free_law().log_tail_of_deviate(z[is_random & is_smooth])
        if (is_tied := is_random & ~is_smooth).any():
            kinds = kinds[is_tied]
            laws = ChiSquareSums.from_spectrum(
                leading_products(
                    self._eigenvalues[kinds[:, 0]], self._eigenvalues[kinds[:, 1]], _TERMS
                ),
                both(self._traces, kinds),
                2 * both(self._norms, kinds),
            )
            points = laws.mean + z[is_tied] * np.sqrt(laws.variance)
            logs[is_tied] = laws.log_sf(points, np.arange(len(points)))
        return logs


@functools.lru_cache(maxsize=1024)
def _summary_without_ties(n: int, correction: Correction) -> tuple[HostArray, ...]:
    """Summarise a column without ties.

    It is cached, since pairs with gaps ask for it repeatedly.
    """
    return _summarise(np.arange(n)[None], np.ones((1, n)), correction)


def _summarise(below: HostArray, sizes: HostArray, correction: Correction) -> tuple[HostArray, ...]:
    """Summarise the Gram matrix of each of some sorted ``(count, n)`` columns.

    Return its `gram_means`, Σ λ, Σ λ², the leading λ, and whether the ties are too slight to matter
    to the ratios of the λ.
    """
    n = below.shape[1]
    middles, c = (below + sizes / 2) / n, correction(sizes) / n
    # Centring removes any shift. This one zeroes a dominant level, so that little cancels.
    f = middles[:, n // 2, None] - middles + c[:, n // 2, None]
    row_sums, squares = moments.tied_gram_sums(f, c, sizes)
    row_means = row_sums / n
    grand_mean = row_means.mean(axis=1)
    norms = squares / n**2 - 2 * (row_means**2).mean(axis=1) + grand_mean**2
    norms = np.where(sizes[:, 0] < n, norms, 0)
    diagonal = f - c - 2 * row_means + grand_mean[:, None]
    means = moments.gram_means(diagonal, np.zeros(n), n**2 * norms)
    is_smooth = (sizes**2 - 1).sum(axis=1) < _SLIGHT_TIES * n**3
    eigenvalues = binned_eigenvalues(f, sizes * c, (LEADING * middles).astype(np.int64))
    return means, diagonal.mean(axis=1), norms, eigenvalues[:, :_TERMS], is_smooth


def widened(log_pvalues: HostArray, mean_excess: HostArray, inflation: HostArray) -> HostArray:
    """Adjust to two time series the log p-values that would be right for independent rows.

    Each is taken to its point T on the limit without ties, which has the mean 1/36. For a series
    that mean is higher by `mean_excess`, and the distribution is wider by Bartlett's `inflation`.
    """
    law = _tie_free_law()
    excess = law.point(log_pvalues) - law.mean - mean_excess * np.pi**4
    return law.log_tail(law.mean + excess / inflation)


class _TieFreeLaw:
    """The limit in units of its largest eigenvalue, 1/π⁴.

    It is interpolated, because one table of pairs may need millions of p-values.
    """

    def __init__(self) -> None:
        from scipy.interpolate import CubicSpline

        law, points = subset_law(2), np.geomspace(*_TABULATED_RANGE, 400)
        self.mean, self._spread = float(law.mean[0]), float(np.sqrt(law.variance[0]))
        self._spline = CubicSpline(np.log(points), law.log_sf(points))
        # Lines between many points invert the tail to six digits.
        self._points = np.geomspace(*_TABULATED_RANGE, 2**14)
        self._depths = np.maximum.accumulate(-self.log_tail(self._points))

    def log_tail(self, x: HostArray) -> HostArray:
        inside = np.clip(x, *_TABULATED_RANGE)
        beyond = np.maximum(x - inside, 0)
        return np.asarray(np.minimum(self._spline(np.log(inside)), 0) - beyond / 2)

    def log_tail_of_deviate(self, z: HostArray) -> HostArray:
        return self.log_tail(self.mean + z * self._spread)

    def point(self, log_tail: HostArray) -> HostArray:
        """The inverse of `log_tail`."""
        beyond = np.maximum(-log_tail - self._depths[-1], 0)
        return np.asarray(np.interp(-log_tail, self._depths, self._points) + 2 * beyond)


_tie_free_law = functools.cache(_TieFreeLaw)
