"""P-values: of a statistic among its replicates, and against an alternative."""

import numpy as np

from gpucop._core.arrays import HostArray


def upper_tail(
    statistic: HostArray, replicates: HostArray, tolerance: HostArray | float
) -> HostArray:
    """Return the Monte Carlo p-value of each statistic among its ``(..., R)`` replicates.

    Values within `tolerance` count as equal. An undefined replicate counts against rejecting.
    """
    count = replicates.shape[-1]
    n_below = (replicates < (statistic - tolerance)[..., None]).sum(axis=-1)
    return np.where(np.isnan(statistic), np.nan, (1 + count - n_below) / (1 + count))


def pvalue_against(alternative: str, less: HostArray, greater: HostArray) -> HostArray:
    """Pick one of two one-sided p-values, or for "two-sided", double the smaller."""
    both: HostArray = np.minimum(2 * np.minimum(less, greater), 1)
    return {"less": less, "greater": greater, "two-sided": both}[alternative]
