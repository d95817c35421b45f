"""Finding columns that have clearly more ties in one sample than in another.

Ties change every measure of ranks. So data that were recorded more coarsely in one sample, or in
one part of a series, seem to differ in their dependence.
"""

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines import cpu_engine

MOST_EXAMINED_MEMBERS = 8
# In standard errors. Chance passes it in about one column of 15,000.
_CHANCE_GAP = 4.0
# In units of 1/√n. A smaller gap moves a rank correlation by well under its standard error.
_HARMFUL_GAP = 0.3


def differ_in_ties(first: HostArray, second: HostArray) -> HostArray:
    """Mark the ``(members, d)`` columns in which two samples differ in the chance of a tie."""
    fewest_rows = min(first.shape[1], second.shape[1])
    if fewest_rows < 2:
        return np.zeros(first.shape[::2], bool)
    (one, variance), (other, other_variance) = _tie_chance(first), _tie_chance(second)
    # Few rows can show no tie by chance, so the pairs' own variance is taken under equality.
    pairs = np.array([n * (n - 1) / 2 for n in (first.shape[1], second.shape[1])])
    pooled = (pairs[0] * one + pairs[1] * other) / pairs.sum()
    error = np.sqrt(variance + other_variance + pooled * (1 - pooled) * (1 / pairs).sum())
    limit = np.maximum(_CHANCE_GAP * error, _HARMFUL_GAP / fewest_rows**0.5)
    return np.asarray(np.abs(one - other) > limit)


def _tie_chance(keys: HostArray) -> tuple[HostArray, HostArray]:
    """Estimate the share of pairs of rows that tie, and its variance by Hoeffding's projection."""
    n = keys.shape[1]
    shares = (cpu_engine().rank(keys).sizes - 1) / (n - 1)
    return shares.mean(axis=2), 4 * shares.var(axis=2) / n
