"""Dominance sums of one or two columns in O(n log n): a sweep over the first, with a tree.

Points and queries are visited by rising first column. A point enters a tree over the second
column, and a query then reads the total at or below its own code there.

Values go into a Fenwick tree. Plain counts take a shallower one, whose node holds, for each of the
16 next digits of a code, how many of its points have a smaller digit. An update of that is one
vector addition for each level, with no branch.
"""

import functools

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.integers import ceil_div
from gpucop._engines.cpu.toolkit import (
    PASS_WORK,
    Kernel,
    contiguous,
    helper,
    kernel,
    on_threads,
    simd,
)
from gpucop._engines.cpu.toolkit.simd import COUNTERS, accumulate, add, element, store

DIGIT_BITS = COUNTERS.bit_length() - 1
WORD_BITS = 6
# Several lines of values share one walk through the Fenwick tree, in the lanes of a vector.
LANES = 8

load, splat = simd.loader(LANES), simd.splatter(LANES)


def sums(ranks: HostArray, queries: HostArray, values: HostArray | None) -> HostArray:
    """Return the ``(batch, lines, m)`` dominance sums. An item is `LANES` lines of a member."""
    (batch, d, n), m = ranks.shape, queries.shape[2]
    is_count, at_own_points = values is None and d == 2, queries is ranks
    ranks, queries = contiguous(ranks, np.int32), contiguous(queries, np.int32)
    values = np.ones((batch, 1, 0 if is_count else n)) if values is None else values
    inputs = (ranks, queries, contiguous(values, np.float64))
    out = np.empty((batch, values.shape[1], m))
    width, starts = 1 if values.shape[1] == 1 else LANES, _level_starts(n)

    def sweep_some(first: int, last: int) -> None:
        heads, links = np.empty((2, n + 1), np.int32), np.empty((2, max(n, m)), np.int32)
        tree = simd.aligned_empty(starts[-1] // 2 if is_count else (n + 1) * width)
        tree = tree.view(np.int32) if is_count else tree
        if is_count and at_own_points:
            by_word = _level_starts((n - 1) >> WORD_BITS)
            scratch = (heads, np.empty((n >> WORD_BITS) + 1, np.int64), tree[: by_word[-1]])
            first = _count_distinct(ranks, out, *scratch, by_word[:-1], first, last)
        if first < last:
            _sweep_kernel(is_count)(
                inputs, out, width, heads, links, tree, starts[:-1], first, last
            )

    work = (2 if is_count else 10) * PASS_WORK * (n + m)
    on_threads(sweep_some, batch * ceil_div(values.shape[1], width), work)
    return out


@functools.lru_cache(maxsize=64)
def _level_starts(largest: int) -> HostArray:
    """Where each level of a counting tree for codes up to `largest` starts, and the last ends."""
    shifts = range(DIGIT_BITS, largest.bit_length() + DIGIT_BITS, DIGIT_BITS)
    return np.cumsum([0, *(COUNTERS * ((largest >> shift) + 1) for shift in shifts)])


@helper
def _count_in(tree: HostArray, starts: HostArray, code: int) -> None:
    """Add one point to a counting tree."""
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


@helper
def _add_in(tree: HostArray, width: int, node: int, top: int) -> None:
    """Add the values at place 0, where a Fenwick tree has no node, to the nodes up to `top`."""
    while node <= top:
        if width == 1:
            accumulate(tree, node, element(tree, 0))
        else:
            store(tree, node * LANES, add(load(tree, node * LANES), load(tree, 0)))
        node += node & -node


@helper
def _sum_up_to(tree: HostArray, width: int, node: int) -> None:
    """Write a Fenwick tree's totals over the first `node` codes to its place 0."""
    single, several = 0.0, splat(0.0)
    while node > 0:
        if width == 1:
            single += element(tree, node)
        else:
            several = add(several, load(tree, node * LANES))
        node &= node - 1
    if width == 1:
        tree[0] = single
    else:
        store(tree, 0, several)


@helper
def _enlist(codes: HostArray, member: int, side: int, heads: HostArray, links: HostArray) -> None:
    """Link the points (side 0) or the queries (side 1) into one list for each first code + 1."""
    for code in range(heads.shape[1]):
        heads[side, code] = -1
    for k in range(codes.shape[2]):
        slot = np.uint64(codes[member, 0, k] + 1)
        links[side, k], heads[side, slot] = heads[side, slot], k


@functools.cache
def _sweep_kernel(is_count: bool) -> Kernel:
    """The sweep, compiled for a counting tree or for a Fenwick tree."""

    def sweep_queries(
        inputs: tuple[HostArray, HostArray, HostArray],
        out: HostArray,
        width: int,
        heads: HostArray,
        links: HostArray,
        tree: HostArray,
        starts: HostArray,
        first: int,
        last: int,
    ) -> None:
        """Fill `out` from the primitive's three `inputs`. An item is `width` lines of one member.

        `heads`, `links` and `tree` are scratch space, and `starts` has a counting tree's levels.
        """
        ranks, queries, values = inputs
        (_, d, n), m = ranks.shape, queries.shape[2]
        groups = (out.shape[1] + width - 1) // width
        # With one column, the Fenwick tree is a single node.
        top = n if d == 2 else 1
        for item in range(first, last):
            member, line = item // groups, item % groups * width
            lines, last_column = min(width, out.shape[1] - line), member * d + d - 1
            _enlist(ranks, member, 0, heads, links)
            _enlist(queries, member, 1, heads, links)
            for at in range(len(tree) if is_count else (top + 1) * width):
                tree[at] = 0
            for code in range(n + 1):
                k = element(heads, code)
                while k >= 0:
                    y = element(ranks, last_column * n + k)
                    if is_count:
                        _count_in(tree, starts, y)
                    else:
                        for lane in range(lines):
                            tree[lane] = values[member, line + lane, k]
                        _add_in(tree, width, min(y + 1, top), top)
                    k = element(links, k)
                j = element(heads, n + 1 + code)
                while j >= 0:
                    limit = element(queries, last_column * m + j) + 1
                    if is_count:
                        out[member, 0, np.uint64(j)] = _count_smaller(tree, starts, limit)
                    else:
                        _sum_up_to(tree, width, min(limit, top))
                        for lane in range(lines):
                            out[member, line + lane, j] = tree[lane]
                    j = element(links, links.shape[1] + j)

    return kernel(sweep_queries)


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
    """Count at the points themselves, where no two tie, in half of the sweep's time.

    Each point is then one bit of `words`, and the counting `tree` needs only whole words of them.
    `rows` is scratch space for the order of the first column. This returns the first member that
    has a tie, which is left to the sweep with all after it.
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
            # The shift drops the bits above the point's own.
            count = simd.count_ones(word << (63 - (y & 63))) + _count_smaller(tree, starts, place)
            out[member, 0, np.uint64(k)] = count
            _count_in(tree, starts, place)
    return last
