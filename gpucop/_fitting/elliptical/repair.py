"""Making a matrix of pairwise correlations positive definite."""

import numpy as np

from gpucop._core.arrays import HostArray

SMALLEST_EIGENVALUE = 1e-6
_MOST_PROJECTIONS = 1000


def repair(correlation: HostArray, chosen: HostArray) -> HostArray:
    """Make the `chosen` matrices of a batch positive definite, in place. Return which were not."""
    repaired = np.zeros(len(correlation), bool)
    if correlation.shape[-1] > 2:
        repaired[chosen] = np.linalg.eigvalsh(correlation[chosen])[:, 0] < SMALLEST_EIGENVALUE
    for member in np.flatnonzero(repaired):
        correlation[member] = nearest_correlation(correlation[member])
    return repaired


def nearest_correlation(matrix: HostArray) -> HostArray:
    """The nearest one in the Frobenius norm with no tiny eigenvalue, by Higham's projections."""

    def positive(symmetric: HostArray) -> HostArray:
        values, vectors = np.linalg.eigh(symmetric)
        return np.asarray(vectors * np.maximum(values, SMALLEST_EIGENVALUE) @ vectors.T)

    shifted = matrix.copy()
    for _ in range(_MOST_PROJECTIONS):
        nearest = positive(shifted)
        excess = np.diag(nearest) - 1
        if np.abs(excess).max() < 1e-12:
            break
        # With Dykstra's correction, only the diagonal of the projected matrix ever moves.
        shifted -= np.diag(excess)
    nearest = (nearest + nearest.T) / 2 / np.sqrt(np.outer(1 + excess, 1 + excess))
    np.fill_diagonal(nearest, 1)
    return np.asarray(nearest)
