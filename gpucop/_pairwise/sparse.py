"""P-values that are valid on sparse columns, and on very few rows.

Where one value fills much of a column, a pair's statistic counts a few coincidences. Its
distribution is then skewed, and a normal or χ² tail is far too thin where false discoveries are
decided.
"""

import math

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._measures.columns import Columns, both
from gpucop._pairwise.null_laws import PairTests
from gpucop._series.autocorrelation import centred_ranks, standardised

# A column is sparse if one value fills over a tenth of it.
_LEAST_VARYING_SHARE = 0.9
# A gamma distribution of this shape is normal to four digits.
_LARGEST_SHAPE = 4e8


class SparseTails:
    """Keeps each column's Σ a³, where a are its centred mid-ranks with Σ a² = 1."""

    def __init__(self, columns: Columns) -> None:
        self._n = columns.n
        self._is_sparse = columns.has_ties & (columns.varying_shares < _LEAST_VARYING_SHARE)
        # Ranks without ties are symmetric.
        self._cubes = np.zeros(columns.count)
        if self._is_sparse.any():
            tied = columns.has_ties
            scores = standardised(centred_ranks(columns.host_below[tied], columns.host_sizes[tied]))
            self._cubes[tied] = np.vecdot(scores * scores, scores)

    def pvalues(self, pairs: HostArray, tests: PairTests) -> HostArray:
        """Raise the p-values of the `tests` to what a skewed distribution gives at their deviates.

        That distribution is the gamma with the exact permutation skewness of the pair's rank
        correlation. No p-value is below 2 / n!, the chance of the two perfect orders.
        """
        from scipy.special import gammainc, gammaincc

        n = self._n
        pvalues = np.maximum(tests.pvalues, min(2 * math.exp(-math.lgamma(n + 1)), 1))
        sparse_pairs = np.flatnonzero(~both(~self._is_sparse, pairs))
        if len(sparse_pairs) and n > 2:
            skewness = n * math.sqrt(n - 1) / (n - 2) * both(self._cubes, pairs[sparse_pairs])
            skewness *= _gain_from_runs(tests.inflation[sparse_pairs])
            shape = 4 / np.maximum(skewness**2, 4 / _LARGEST_SHAPE)
            reach = tests.deviates(sparse_pairs) * np.sqrt(shape)
            tails = gammaincc(shape, shape + reach) + gammainc(shape, np.maximum(shape - reach, 0))
            pvalues[sparse_pairs] = np.maximum(pvalues[sparse_pairs], np.minimum(tails, 1))
        return pvalues


def _gain_from_runs(inflation: HostArray) -> HostArray:
    """How much more skewed a count of coincidences is in a series, where they come in runs.

    Runs of geometric length that multiply its variance by κ multiply its third cumulant by
    (3κ² - 1) / 2. Without this, up to a fifth of tables of sparse series have a false discovery.
    """
    return np.asarray((3 * inflation**2 - 1) / (2 * inflation**1.5))
