"""Making a matrix of pairwise correlations positive definite."""

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop.copulas._correlation import SMALLEST_EIGENVALUE, nearest_correlation


def repair(correlation: HostArray, chosen: HostArray) -> HostArray:
    """Make the `chosen` matrices of a batch positive definite, in place. Return which were not."""
    repaired = np.zeros(len(correlation), bool)
    if correlation.shape[-1] > 2:
        repaired[chosen] = np.linalg.eigvalsh(correlation[chosen])[:, 0] < SMALLEST_EIGENVALUE
    for member in np.flatnonzero(repaired):
        correlation[member] = nearest_correlation(correlation[member])
    return repaired
