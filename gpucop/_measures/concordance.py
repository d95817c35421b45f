"""Concordance of pairs of columns, from dominance counts. Ranks are ``(batch, 2, n)``."""

from collections.abc import Sequence

import numpy as np

from gpucop._core.arrays import Array
from gpucop._engines import Engine

# What a query subtracts from a row's code, to count the rows at most, or less than, it.
AT_MOST, LESS = 0, 1
CORNERS = ((AT_MOST, AT_MOST), (AT_MOST, LESS), (LESS, AT_MOST), (LESS, LESS))


def corner_counts(engine: Engine, below: Array, corners: Sequence[tuple[int, int]]) -> Array:
    """``(batch, corners, n)``: how many rows are at most, or less than, each row in each column."""
    xp, (batch, _, n) = engine.xp, below.shape
    queries = below
    if any(LESS in corner for corner in corners):
        steps = engine.asarray(np.array(corners, np.int32).T[:, :, None])
        queries = xp.reshape(below[:, :, None, :] - steps, (batch, 2, -1))
    return xp.reshape(engine.dominance_sums(below, queries), (batch, len(corners), n))


def concordance(engine: Engine, below: Array, sizes: Array, has_ties: bool) -> Array:
    """``(batch, n)``: Σ_k sign(x_j - x_k) sign(y_j - y_k)."""
    xp, n = engine.xp, below.shape[2]
    # A sign is 1{at most} + 1{less} - 1, so the product has four joint terms.
    if has_ties:
        joint = xp.sum(corner_counts(engine, below, CORNERS), axis=1)
    else:
        joint = 4 * corner_counts(engine, below, CORNERS[:1])[:, 0, :] - 3
    margins = 2 * xp.astype(below, xp.float64) + xp.astype(sizes, xp.float64)
    return joint - xp.sum(margins, axis=1) + n
