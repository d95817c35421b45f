"""Kendall's tau-b from dominance counts, and the correlation matrix that it implies."""

import numpy as np

from gpucop._core.arrays import Array, HostArray, join, to_host
from gpucop._engines.interface import Cost, Engine

SMALLEST_EIGENVALUE = 1e-6
_MOST_PROJECTIONS = 1000


def concordance(engine: Engine, below: Array, sizes: Array, has_ties: bool) -> Array:
    """``(batch, n)``: Σ_k sign(x_j - x_k) sign(y_j - y_k), from ``(batch, 2, n)`` ranks."""
    xp, (batch, _, n) = engine.xp, below.shape
    # A sign is 1{at most} + 1{less} - 1, so the product has four joint terms.
    if has_ties:
        x, y = below[:, :1, :], below[:, 1:, :]
        corners = [xp.concat([x - a, y - b], axis=1) for a in (0, 1) for b in (0, 1)]
        counts = engine.dominance_sums(below, xp.concat(corners, axis=2))
        joint = xp.sum(xp.reshape(counts, (batch, 4, n)), axis=1)
    else:
        joint = 4 * engine.dominance_sums(below, below)[:, 0, :] - 3
    margins = 2 * xp.astype(below, xp.float64) + xp.astype(sizes, xp.float64)
    return joint - xp.sum(margins, axis=1) + n


def tau_matrices(engine: Engine, below: Array, sizes: Array) -> HostArray:
    """``(batch, d, d)`` on the host. A constant column gives NaN."""
    xp, (batch, d, n) = engine.xp, below.shape
    untied = n * n - to_host(xp.sum(xp.astype(sizes, xp.int64), axis=2)).astype(np.float64)
    has_ties = bool((untied < n * (n - 1)).any())
    first, second = np.triu_indices(d, 1)
    pairs = (d * np.arange(batch)[:, None, None] + np.column_stack([first, second])).reshape(-1)
    lines = [xp.reshape(part, (-1, n)) for part in (below, sizes)]

    def totals(chunk: range) -> Array:
        chosen = engine.asarray(pairs[2 * chunk.start : 2 * chunk.stop])
        own_below, own_sizes = (xp.reshape(xp.take(a, chosen, axis=0), (-1, 2, n)) for a in lines)
        return xp.sum(concordance(engine, own_below, own_sizes, has_ties), axis=1)

    sums = to_host(join(engine.map_chunks(totals, len(pairs) // 2, Cost(160 * n, 1500 * n))))
    scale = np.sqrt(untied[:, first] * untied[:, second])
    tau = np.ones((batch, d, d))
    tau[:, first, second] = sums.reshape(batch, -1) / np.where(scale > 0, scale, np.nan)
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
