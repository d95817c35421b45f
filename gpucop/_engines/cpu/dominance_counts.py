"""Dominance counts of two columns in O(n log n): a sweep over the first, with a shallow tree.

A node of the tree holds, for each of the 16 next digits of a code, how many of its points have a
smaller one. So an update is one vector addition for each level, with no branch.
"""

import functools

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines.cpu import simd
from gpucop._engines.cpu.compile import helper, kernel
from gpucop._engines.cpu.dominance_sweep import empty_lists, enlist
from gpucop._engines.cpu.simd import COUNTERS, element
from gpucop._engines.cpu.workers import PASS_WORK, dense, share

DIGIT_BITS = COUNTERS.bit_length() - 1
WORD_BITS = 6


def counts(ranks: HostArray, queries: HostArray) -> HostArray:
    at_own_points = queries is ranks
    ranks, queries = dense(ranks, np.int32), dense(queries, np.int32)
    (batch, _, n), m = ranks.shape, queries.shape[2]
    out = np.empty((batch, 1, m))
    starts, word_starts = _level_starts(n), _level_starts((n - 1) >> WORD_BITS)

    def count_some(first: int, last: int) -> None:
        tree, lists = simd.aligned_empty(starts[-1] // 2).view(np.int32), empty_lists(n, m)
        if at_own_points:
            scratch = (lists[0], np.empty((n >> WORD_BITS) + 1, np.int64), tree[: word_starts[-1]])
            first = _count_distinct(ranks, out, *scratch, word_starts[:-1], first, last)
        if first < last:
            _count(ranks, queries, out, *lists, tree, starts[:-1], first, last)

    share(count_some, batch, 2 * PASS_WORK * (n + m))
    return out


@functools.lru_cache(maxsize=64)
def _level_starts(largest: int) -> HostArray:
    """Where each level of a tree for codes up to `largest` starts, and where the last one ends."""
    shifts = range(DIGIT_BITS, largest.bit_length() + DIGIT_BITS, DIGIT_BITS)
    return np.cumsum([0, *(COUNTERS * ((largest >> shift) + 1) for shift in shifts)])


@helper
def _insert(tree: HostArray, starts: HostArray, code: int) -> None:
    for level in range(len(starts)):
        simd.count_above(tree, element(starts, level) + code)
        code >>= DIGIT_BITS


@helper
def _count_smaller(tree: HostArray, starts: HostArray, code: int) -> int:
    count = 0
    for level in range(len(starts)):
        count += element(tree, element(starts, level) + code)
        code >>= DIGIT_BITS
    return count


@kernel
def _count_distinct(
    ranks: HostArray,
    out: HostArray,
    rows: HostArray,
    words: HostArray,
    tree: HostArray,
    starts: HostArray,
    first: int,
    last: int,
) -> int:
    """Without ties, each point is one bit, and the tree counts whole words of them.

    Returns the first member that has a tie, and is left undone.
    """
    n = ranks.shape[2]
    for member in range(first, last):
        for code in range(n):
            rows[0, code] = -1
        for k in range(n):
            rows[0, np.uint64(ranks[member, 0, k])] = k
        for at in range(len(words)):
            words[at] = 0
        for at in range(len(tree)):
            tree[at] = 0
        for code in range(n):
            k = element(rows, code)
            if k < 0:
                return member
            y = element(ranks, (2 * member + 1) * n + k)
            place, word = y >> WORD_BITS, element(words, y >> WORD_BITS)
            if word >> (y & 63) & 1:
                return member
            word |= 1 << (y & 63)
            words[np.uint64(place)] = word
            count = simd.count_ones(word << (63 - (y & 63))) + _count_smaller(tree, starts, place)
            out[member, 0, np.uint64(k)] = count
            _insert(tree, starts, place)
    return last


@kernel
def _count(
    ranks: HostArray,
    queries: HostArray,
    out: HostArray,
    heads: HostArray,
    links: HostArray,
    tree: HostArray,
    starts: HostArray,
    first: int,
    last: int,
) -> None:
    n, m = ranks.shape[2], queries.shape[2]
    for member in range(first, last):
        enlist(ranks, member, 0, heads, links)
        enlist(queries, member, 1, heads, links)
        for at in range(len(tree)):
            tree[at] = 0
        for code in range(n + 1):
            k = element(heads, code)
            while k >= 0:
                _insert(tree, starts, element(ranks, (2 * member + 1) * n + k))
                k = element(links, k)
            j = element(heads, n + 1 + code)
            while j >= 0:
                limit = element(queries, (2 * member + 1) * m + j) + 1
                out[member, 0, np.uint64(j)] = _count_smaller(tree, starts, limit)
                j = element(links, links.shape[1] + j)
