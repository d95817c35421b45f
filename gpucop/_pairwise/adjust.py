"""Adjusting the matrices of p-values of a screen, within the working memory."""

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.limits import working_memory
from gpucop._core.multiple_tests import adjust_ascending, adjust_lines
from gpucop._core.tasks import split

# For each entry of a matrix: its place, its order and a few copies of its p-value.
_ENTRY_BYTES = 40


def adjusted(pvalues: HostArray, method: str | None, is_symmetric: bool) -> HostArray:
    """Adjust each of ``(members, d, e)`` matrices: over its triangle, if it is symmetric."""
    if method is None:
        return pvalues
    members, d, e = pvalues.shape
    result = np.full(pvalues.shape, np.nan)
    members_at_once = working_memory() // (_ENTRY_BYTES * d * e)
    if not is_symmetric:
        for part in split(members, max(1, members_at_once)):
            adjust_lines(pvalues[part].reshape(-1, d * e), method, result[part].reshape(-1, d * e))
    elif members_at_once:
        first, second = np.triu_indices(d, 1)
        for part in split(members, members_at_once):
            pairs = pvalues[part, first, second]
            adjust_lines(pairs, method, pairs)
            result[part, first, second] = result[part, second, first] = pairs
    else:
        for matrix, out in zip(pvalues, result, strict=True):
            _adjust_without_a_copy(matrix, out, method)
    return result


def _adjust_without_a_copy(pvalues: HostArray, out: HostArray, method: str) -> None:
    """Adjust one symmetric matrix whose pairs do not fit the working memory.

    `out` first holds the sorted p-values and their adjustments. Each pair looks its own up there,
    and parks it in the lower triangle of `pvalues` until `out` is free.
    """
    d = len(pvalues)
    ascending, adjustments = out.reshape(-1)[: d * (d - 1)].reshape(2, -1)
    np.concatenate([pvalues[i, i + 1 :] for i in range(d)], out=ascending)
    ascending.sort()
    adjustments[:] = ascending
    adjust_ascending(adjustments[None], method)
    for i in range(d):
        pvalues[i + 1 :, i] = adjustments[ascending.searchsorted(pvalues[i, i + 1 :])]
    for i in range(d):
        out[i, i + 1 :] = out[i + 1 :, i] = pvalues[i + 1 :, i]
        out[i, i], pvalues[i + 1 :, i] = np.nan, pvalues[i, i + 1 :]
