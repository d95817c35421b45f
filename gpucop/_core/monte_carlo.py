"""The p-value of a statistic among its replicates."""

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
