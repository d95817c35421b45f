"""Merging rows that tie in every column into one row of their total weight.

On a few levels that leaves a few rows. It also keeps many equal terms from all rounding one way,
which would swamp the small statistic of two rare events.
"""

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines.cpu.toolkit import PASS_WORK, for_kernels, helper, kernel, on_threads
from gpucop._engines.cpu.toolkit.simd import element
from gpucop._engines.records import PairTerms

# Shorter members save less than the call costs.
FEWEST_ROWS = 600
# 2^64 over the golden ratio, which spreads neighbouring codes over the high bits.
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def merge_equal_rows(terms: PairTerms) -> PairTerms:
    batch, d, n = terms.values.shape
    if n < FEWEST_ROWS or not terms.tied.any():
        return terms
    terms, bits = for_kernels(terms), n.bit_length() + 1
    values, corrections, ranks, weights, lengths = map(np.empty_like, terms[:5])
    merged = PairTerms(values, corrections, ranks, weights, lengths, terms.tied)

    def merge_some(first: int, last: int) -> None:
        _merge(terms, merged, np.empty(2**bits, np.int32), bits, first, last)

    on_threads(merge_some, batch, PASS_WORK * n * d)
    return merged


@helper
def _are_equal(ranks: HostArray, one: int, others: HostArray, other: int) -> bool:
    """Whether two rows, at these flat indices of the first column, tie in all further ones."""
    (_, d, n), column = ranks.shape, 1
    while column < d and element(ranks, one + column * n) == element(others, other + column * n):
        column += 1
    return bool(column == d)


@kernel
def _merge(
    terms: PairTerms, merged: PairTerms, slots: HostArray, bits: int, first: int, last: int
) -> None:
    """Write the `merged` terms. An item is a member.

    Rows come in the order of the first column, so a row's twin lies in its own tie group there.
    The scratch `slots` is a hash table of kept rows. Those of earlier groups count as free.
    """
    (_, d, n), ranks = terms.ranks.shape, terms.ranks
    for member in range(first, last):
        for slot in range(len(slots)):
            slots[slot] = -1
        origin, kept, group_start = member * d * n, 0, 0
        for j in range(terms.lengths[member]):
            is_new = not j or element(ranks, origin + j) != element(ranks, origin + j - 1)
            group_start = kept if is_new or not terms.tied[member] else group_start
            code = np.uint64(0)
            for column in range(1, d):
                code = (code + np.uint64(element(ranks, origin + column * n + j))) * _MIXER
            slot = int(np.int64(code >> np.uint64(64 - bits)))
            twin = slots[slot]
            while twin >= group_start:
                if _are_equal(ranks, origin + j, merged.ranks, origin + twin):
                    break
                slot = (slot + 1) & (len(slots) - 1)
                twin = slots[slot]
            if twin >= group_start:
                merged.weights[member, twin] += terms.weights[member, j]
                continue
            slots[slot], merged.weights[member, kept] = kept, terms.weights[member, j]
            for column in range(d):
                merged.values[member, column, kept] = terms.values[member, column, j]
                merged.corrections[member, column, kept] = terms.corrections[member, column, j]
                merged.ranks[member, column, kept] = ranks[member, column, j]
            kept += 1
        merged.lengths[member] = kept
        for j in range(kept, n):
            merged.weights[member, j] = 0.0
