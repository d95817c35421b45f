"""Adjusting p-values for their number, by Benjamini and Hochberg or by Holm.

NaN stays, and does not count.
"""

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.limits import working_memory
from gpucop._core.tasks import split

# For each entry of a matrix: its place, its order and a few copies of its p-value.
_ENTRY_BYTES = 40
_RANKS_AT_ONCE = 2**14


def adjusted(pvalues: HostArray, method: str | None, is_symmetric: bool) -> HostArray:
    """Adjust each of ``(members, d, e)`` matrices: over its triangle, if it is symmetric."""
    if method is None:
        return pvalues
    members, d, e = pvalues.shape
    result = np.full(pvalues.shape, np.nan)
    members_at_once = working_memory() // (_ENTRY_BYTES * d * e)
    if not is_symmetric:
        for part in split(members, max(1, members_at_once)):
            _adjust_lines(pvalues[part].reshape(-1, d * e), method, result[part].reshape(-1, d * e))
    elif members_at_once:
        first, second = np.triu_indices(d, 1)
        for part in split(members, members_at_once):
            pairs = pvalues[part, first, second]
            _adjust_lines(pairs, method, pairs)
            result[part, first, second] = result[part, second, first] = pairs
    else:
        for own, out in zip(pvalues, result, strict=True):
            _adjust_without_a_copy(own, out, method)
    return result


def _adjust_lines(pvalues: HostArray, method: str, out: HostArray) -> None:
    order = np.argsort(pvalues, axis=1)
    ascending = np.take_along_axis(pvalues, order, axis=1)
    _adjust_ascending(ascending, method)
    np.put_along_axis(out, order, ascending, axis=1)


def _adjust_ascending(pvalues: HostArray, method: str) -> None:
    """Adjust, in place, ``(members, pairs)`` p-values that are sorted with NaN last.

    Of m p-values, the i-th smallest is multiplied by m - i + 1 (Holm) or by m / i (Benjamini and
    Hochberg). A running maximum upwards, or minimum downwards, then keeps them in order.
    """
    blocks = split(pvalues.shape[1], _RANKS_AT_ONCE)
    count = sum((~np.isnan(pvalues[:, block])).sum(axis=1, keepdims=True) for block in blocks)
    is_holm = method == "holm"
    extreme, step = (np.maximum, 1) if is_holm else (np.fmin, -1)
    so_far = np.full((len(pvalues), 1), 0 if is_holm else np.nan)
    for block in blocks[::step]:
        smaller = np.arange(block.start, block.stop)
        scaled = pvalues[:, block] * (count - smaller if is_holm else count / (smaller + 1))
        running = extreme(extreme.accumulate(scaled[:, ::step], axis=1), so_far)
        pvalues[:, block], so_far = np.minimum(running[:, ::step], 1), running[:, -1:]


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
    _adjust_ascending(adjustments[None], method)
    for i in range(d):
        pvalues[i + 1 :, i] = adjustments[ascending.searchsorted(pvalues[i, i + 1 :])]
    for i in range(d):
        out[i, i + 1 :] = out[i + 1 :, i] = pvalues[i + 1 :, i]
        out[i, i], pvalues[i + 1 :, i] = np.nan, pvalues[i, i + 1 :]
