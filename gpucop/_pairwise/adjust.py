"""Adjusting p-values for their number, by Benjamini and Hochberg or by Holm.

NaN stays, and does not count.
"""

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.limits import working_memory
from gpucop._core.tasks import split

# Of one pair, for its place, its order and a few copies of its p-value.
_PAIR_BYTES = 80
_RANKS_AT_ONCE = 2**14


def adjusted(pvalues: HostArray, method: str | None) -> HostArray:
    """For symmetric ``(members, d, d)`` matrices, each over its d (d - 1) / 2 pairs."""
    if method is None:
        return pvalues
    members, d, _ = pvalues.shape
    result = np.full(pvalues.shape, np.nan)
    if not (members_at_once := working_memory() // (_PAIR_BYTES * d * d // 2)):
        for own, out in zip(pvalues, result, strict=True):
            _adjust_without_a_copy(own, out, method)
        return result
    first, second = np.triu_indices(d, 1)
    for chunk in split(members, members_at_once):
        part = slice(chunk.start, chunk.stop)
        pairs = pvalues[part, first, second]
        order = np.argsort(pairs, axis=1)
        ascending = np.take_along_axis(pairs, order, axis=1)
        _adjust_ascending(ascending, method)
        np.put_along_axis(pairs, order, ascending, axis=1)
        result[part, first, second] = result[part, second, first] = pairs
    return result


def _adjust_ascending(pvalues: HostArray, method: str) -> None:
    """In place, for ``(members, pairs)`` that are sorted with NaN last."""
    blocks = [slice(block.start, block.stop) for block in split(pvalues.shape[1], _RANKS_AT_ONCE)]
    count = sum((~np.isnan(pvalues[:, block])).sum(axis=1, keepdims=True) for block in blocks)
    # Holm's values never fall towards larger p, and the others never rise towards smaller p.
    is_holm = method == "holm"
    extreme, step = (np.maximum, 1) if is_holm else (np.fmin, -1)
    so_far = np.full((len(pvalues), 1), 0 if is_holm else np.nan)
    for block in blocks[::step]:
        smaller = np.arange(block.start, block.stop)
        scaled = pvalues[:, block] * (count - smaller if is_holm else count / (smaller + 1))
        running = extreme(extreme.accumulate(scaled[:, ::step], axis=1), so_far)
        pvalues[:, block], so_far = np.minimum(running[:, ::step], 1), running[:, -1:]


def _adjust_without_a_copy(pvalues: HostArray, out: HostArray, method: str) -> None:
    """For one matrix whose pairs do not fit the working memory.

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
