"""Family-wise critical values from a table of permutations."""

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines import Tolerance
from gpucop._engines.pooled_scores import SCORE_ROUNDING, pooled_moments, smallest_counts


def pooled_critical_values(
    table: HostArray, observed: HostArray, tolerance: Tolerance, alpha: float
) -> HostArray:
    """Find the lines that an observed value passes exactly when its adjusted p is at most alpha.

    `table` is ``(N, outputs)``, and `observed` and the result ``(members, outputs)``. Order the
    pooled rows by their scores. A value is rejected when it beats the first row that is not, with a
    smaller count or with the same count and a larger standardised value.
    """
    size, outputs = table.shape
    rejected = int((np.arange(1, size + 1) / (size + 1) <= alpha).sum())
    if not rejected:
        return np.full(observed.shape, np.inf)
    ascending = np.sort(table.T, axis=1)

    def at_or_above(rows: HostArray) -> HostArray:
        floors = tolerance.floor(rows).T
        return np.array(
            [size - a.searchsorted(f) for a, f in zip(ascending, floors, strict=True)]
        ).T

    # An observed row raises a count by at most 1, so only rows near the cut can cross it.
    counts = at_or_above(table)
    smallest = counts.min(axis=1)
    lowest, highest = np.sort(smallest)[[rejected - 1, min(rejected, size - 1)]]
    is_near = (smallest >= lowest - 1) & (smallest <= highest + 1)
    place = rejected - int((smallest < lowest - 1).sum())
    near, near_counts = table[is_near], counts[is_near]
    descending = np.pad(ascending, ((0, 0), (2, 1)), constant_values=(-np.inf, np.inf))[:, ::-1]

    lines = np.empty((len(observed), outputs))
    per_member = (observed, at_or_above(observed) + 1, *pooled_moments(table, observed), lines)
    for row, row_counts, mean, precision, line in zip(*per_member, strict=True):
        pooled_counts = np.vstack([near_counts + (row >= tolerance.floor(near)), row_counts])
        least, top = smallest_counts(np.vstack([near, row]), pooled_counts, mean, precision)
        first_kept = np.lexsort((-top[:, 0], least[:, 0]))[place]
        count = least[first_kept, 0]
        # The pooled values with this count and the next.
        at, after = (
            np.clip(row, descending[:, k], descending[:, k - 1]) for k in (count, count + 1)
        )
        step = np.divide(
            top[first_kept] + SCORE_ROUNDING,
            precision,
            out=np.full(outputs, np.inf),
            where=precision > 0,
        )
        line[:] = np.minimum(at, np.maximum(after, mean + step))
    return (lines + tolerance.absolute) / (1 - tolerance.relative)
