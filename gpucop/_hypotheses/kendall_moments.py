"""The moments of W = C(U, V), whose distribution is Kendall's, as U-statistics of a pair's ranks.

E W is the chance that one row lies below another in both columns, and E W² the chance that two rows
do. A tie counts as ½ in each column. S = 8 E W - 9 E W² - 1 is 0 for every extreme-value copula.
"""

import numpy as np

from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._fitting.rows import Rows
from gpucop._measures.concordance import CORNERS, corner_counts


def moments(rows: Rows) -> HostArray:
    """``(members, 2)``: the estimates of E W and of S."""
    xp, n, counts = rows.engine.xp, rows.below.shape[2], _rows_below(rows)
    first = to_host(xp.mean(counts, axis=1)) / (n - 1)
    second = to_host(xp.mean(counts * (counts - 1), axis=1)) / ((n - 1) * (n - 2))
    return np.column_stack([first, 8 * first - 9 * second - 1])


def influence_covariances(rows: Rows) -> HostArray:
    """``(members, 2, 2)``: the covariance matrix of the rows' influences on the two `moments`.

    A row's influence on a U-statistic is the order of its kernel, times the mean of that kernel
    over the pairs or the triples that hold the row.
    """
    engine, xp, n = rows.engine, rows.engine.xp, rows.below.shape[2]
    counts, corners = _rows_below(rows), _corners(rows)
    above = xp.astype(n - rows.below - rows.sizes, xp.int32)
    lines = xp.stack([xp.ones_like(counts), counts - 1], axis=1)
    sums = -lines
    for steps in corners:
        queries = above - engine.asarray(np.array(steps, np.int32)[:, None])
        sums = sums + engine.dominance_sums(above, queries, lines)
    rows_above, triples_above = sums[:, 0, :] / len(corners), sums[:, 1, :] / len(corners)
    first = (counts + rows_above) / (n - 1)
    second = (counts * (counts - 1) + 2 * triples_above) / ((n - 1) * (n - 2))
    influences = xp.stack([first, 8 * first - 9 * second], axis=1)
    influences = influences - xp.mean(influences, axis=2, keepdims=True)
    return to_host(engine.line_products(influences, influences) / n)


def _corners(rows: Rows) -> tuple[tuple[int, int], ...]:
    return CORNERS if rows.is_tied else CORNERS[:1]


def _rows_below(rows: Rows) -> Array:
    """``(members, n)``: how many other rows lie below each row in both columns."""
    xp, corners = rows.engine.xp, _corners(rows)
    return (xp.sum(corner_counts(rows.engine, rows.below, corners), axis=1) - 1) / len(corners)
