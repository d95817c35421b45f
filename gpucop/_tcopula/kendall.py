"""The correlation matrix that Kendall's taus imply."""

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines.interface import Cost, Engine, Ranks
from gpucop._measures.concordance import kendall_scores

SMALLEST_EIGENVALUE = 1e-6
_MOST_PROJECTIONS = 1000


def tau_matrices(engine: Engine, ranks: Ranks, host_sizes: HostArray) -> HostArray:
    """``(batch, d, d)`` of tau-b, on the host. A constant column gives NaN."""
    xp, (batch, d, n) = engine.xp, host_sizes.shape
    tied = (host_sizes.sum(axis=2, dtype=np.int64).ravel() - n) / 2
    first, second = np.triu_indices(d, 1)
    pairs = (d * np.arange(batch)[:, None, None] + np.column_stack([first, second])).reshape(-1, 2)
    lines = xp.reshape(ranks.below, (-1, n))

    def scores(chunk: range) -> HostArray:
        own = pairs[chunk.start : chunk.stop]
        below = xp.reshape(xp.take(lines, engine.asarray(own.ravel()), axis=0), (-1, 2, n))
        return kendall_scores(engine, below, tied[own])

    sums = np.concatenate(engine.map_chunks(scores, len(pairs), Cost(64 * n, 300 * n)))
    scale = np.sqrt((n * (n - 1) / 2 - tied[pairs]).prod(axis=1))
    tau = np.ones((batch, d, d))
    tau[:, first, second] = (sums / np.where(scale > 0, scale, np.nan)).reshape(batch, -1)
    tau[:, second, first] = tau[:, first, second]
    return tau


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
