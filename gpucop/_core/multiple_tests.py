"""Adjusting p-values for their number, by Benjamini and Hochberg or by Holm.

A NaN p-value stays NaN, and does not count as a test.
"""

import math

import numpy as np

from gpucop._core.arguments import check_choice
from gpucop._core.arrays import HostArray
from gpucop._core.messages import warn
from gpucop._core.tasks import split

_RANKS_AT_ONCE = 2**14
_USUAL_LEVEL = 0.05


def adjusted_across_batch(pvalues: HostArray, method: str, least_pvalue: float) -> HostArray:
    """Adjust all entries together. `least_pvalue` is the smallest that their test can give."""
    check_choice("method", method, ("fdr", "holm"))
    count = np.count_nonzero(~np.isnan(pvalues))
    if (needed := math.ceil(count * least_pvalue / _USUAL_LEVEL - 1e-9)) > 1:
        outcome = (
            f"nothing is found at 5% unless about {needed:,} of them reach it"
            if method == "fdr" and needed <= count
            else "nothing can be found at 5%"
        )
        warn(
            f"This test gives no p-value under {least_pvalue:.2g}, and there are {count:,} tests, "
            f"so {outcome}, however strong the evidence is. Raise n_resamples to "
            f"{math.ceil(count / _USUAL_LEVEL):,}. Two series of n rows have only n - 1 circular "
            "shifts, so for those use gpucop.pairwise with time_series=True.",
            RuntimeWarning,
        )
    found = np.empty((1, pvalues.size))
    adjust_lines(pvalues.reshape(1, -1), method, found)
    return found.reshape(pvalues.shape)


def adjust_lines(pvalues: HostArray, method: str, out: HostArray) -> None:
    order = np.argsort(pvalues, axis=1)
    ascending = np.take_along_axis(pvalues, order, axis=1)
    adjust_ascending(ascending, method)
    np.put_along_axis(out, order, ascending, axis=1)


def adjust_ascending(pvalues: HostArray, method: str) -> None:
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
