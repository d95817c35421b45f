"""Pair sums of two columns in O(n log n): a sweep over the first, with a tree over the second.

Rows arrive by falling first column, so against any earlier row that column gives the row's own
value. For the second column, write its rank in base 8. Each pair of rows then belongs to the one
level at which their ranks first differ. A node of that level holds, for each next digit, the weight
of the earlier rows with a larger value, and then the weighted values of those with a smaller one.
An update is two vector additions with no branch.

The levels are independent. A short tree fits the cache, so each row visits all levels at once. A
long one is swept a level at a time, and its levels are spread over threads.
"""

import functools

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines.cpu.toolkit import (
    PASS_WORK,
    Kernel,
    for_kernels,
    helper,
    kernel,
    on_threads,
    simd,
)
from gpucop._engines.cpu.toolkit.simd import element, lanes_below, multiply_add, store, subtract
from gpucop._engines.records import PairTerms

DIGIT_BITS = 3
BASE = 1 << DIGIT_BITS
NODE = 2 * BASE
MOST_SHORT_ROWS = 2**14
# Adding in short runs keeps the rounding error from growing with n.
_RUN_ROWS = 256
# A level for more codes than this outgrows the cache, and its nodes are fetched some rows ahead.
_CACHED_CODES = 2**15
_LOOKAHEAD_ROWS = 16

# Before its nodes the tree has masks. The vector at one of these places, plus BASE * digit, is 1 in
# the lanes before that digit, at it or after it, and 0 in the others.
_BEFORE, _ONLY, _AFTER, _NODES = range(0, 4 * BASE * (BASE + 1), BASE * (BASE + 1))

load, splat = simd.loader(BASE), simd.splatter(BASE)


def totals(terms: PairTerms) -> HostArray:
    batch, _, n = terms.values.shape
    levels, by_level = count_levels(n), n > MOST_SHORT_ROWS
    sums, compiled = np.empty((batch, levels if by_level else 1)), _members_kernel(by_level)
    terms = for_kernels(terms)

    def sweep_some(first: int, last: int) -> None:
        compiled(terms, levels, sums, simd.aligned_empty(tree_size(n)), first, last)

    on_threads(sweep_some, sums.size, 3 * PASS_WORK * n * levels / sums.shape[1])
    return np.asarray(sums.sum(axis=1))


def count_levels(n: int) -> int:
    """Count the levels of the tree, which are the digits of the largest rank."""
    levels = 1
    while (n - 1) >> (DIGIT_BITS * levels):
        levels += 1
    return levels


def tree_size(n: int) -> int:
    """Count the floats that `sweep` needs for ranks below n. Its marker bit is below 2n."""
    return _NODES + NODE * (3 * n // BASE + 1)


@functools.cache
def _members_kernel(by_level: bool) -> Kernel:
    """The sweep of a batch, compiled for all levels at once or for one at a time."""

    def sweep_members(
        terms: PairTerms, levels: int, sums: HostArray, tree: HostArray, first: int, last: int
    ) -> None:
        """Fill `sums`, in the scratch `tree`. An item is a member, or one of its `levels`."""
        values, corrections, ranks, weights, lengths, tied, _ = terms
        for item in range(first, last):
            member, part = item // sums.shape[1], item % sums.shape[1]
            span = (part, part + 1) if by_level else (0, levels)
            rows = (values[member], corrections[member], ranks[member], weights[member])
            sums[member, part] = sweep(rows, lengths[member], tied[member], False, tree, span)

    return kernel(sweep_members)


@helper
def sweep(
    rows: tuple[HostArray, ...],
    length: int,
    has_ties: bool,
    is_plain: bool,
    tree: HostArray,
    levels: tuple[int, int],
) -> float:
    """One member's pair sum, over the pairs that belong to this range of `levels`.

    `rows` has its values, corrections and ranks ``(2, n)``, and its weights ``(n,)``. Pass a
    constant for `is_plain`: True compiles a faster loop for all levels, weights of 1 and no
    corrections, which it then does not read. `tree` is scratch space.
    """
    values, corrections, ranks, weights = rows
    n = values.shape[1]
    marker = _clear_tree(tree, n, levels)
    looks_ahead = not is_plain and n >> (DIGIT_BITS * levels[0]) > _CACHED_CODES
    whole, start = 0.0, 0
    while start < length:
        stop = min(start + _RUN_ROWS, length)
        run = group_correction = 0.0
        if has_ties:
            stop = _end_of_run(ranks, start, stop, length)
            if stop - start > 1 and element(ranks, start) == element(ranks, stop - 1):
                # Below, a tie group takes the corrected value against all earlier rows. Those
                # before the group, which are in the tree now, get the correction back.
                group_correction = element(corrections, start)
                for j in range(start, stop):
                    code, value = marker + element(ranks, n + j), element(values, n + j)
                    before = _sum_of_minima(tree, levels, code, value)
                    run += element(weights, j) * group_correction * before
        for j in range(start, stop):
            if looks_ahead:
                coming = marker + element(ranks, n + min(j + _LOOKAHEAD_ROWS, length - 1))
                simd.prefetch(tree, _locate(coming, levels[0])[0])
                simd.prefetch(tree, _locate(coming, levels[0])[0] + BASE)
            code, value = marker + element(ranks, n + j), element(values, n + j)
            lead, weight = element(values, j), 1.0 if is_plain else element(weights, j)
            when_tied = value if is_plain else value - element(corrections, n + j)
            earlier = _visit(tree, levels, code, weight, value, when_tied, is_plain)
            # The row's pair with itself counts once, and every other pair twice.
            if is_plain:
                run += lead * (earlier + 0.5 * value)
                continue
            term = (lead - group_correction) * earlier
            if levels[0] == 0:
                term += (lead - element(corrections, j)) * 0.5 * weight * when_tied
            run += weight * term
        whole += run
        start = stop
    return 2 * whole


@helper
def _clear_tree(tree: HostArray, n: int, levels: tuple[int, int]) -> int:
    """Write the masks, zero these levels, and return the marker: a bit to add above all ranks.

    As in a binary heap, it gives the leading digits of a code another value at each level, so that
    they can number the nodes of all levels. A single level needs none.
    """
    for digit in range(BASE + 1):
        before, through = lanes_below(splat(1.0), digit), lanes_below(splat(1.0), digit + 1)
        store(tree, _BEFORE + BASE * digit, before)
        store(tree, _ONLY + BASE * digit, subtract(through, before))
        store(tree, _AFTER + BASE * digit, subtract(splat(1.0), through))
    marker = 1 if levels[1] > levels[0] + 1 else 0
    while 0 < marker < n:
        marker *= 2
    for level in range(levels[0], levels[1]):
        for at in range(_locate(marker, level)[0], _locate(marker + n - 1, level)[0] + NODE, BASE):
            store(tree, at, splat(0.0))
    return marker


@helper
def _locate(code: int, level: int) -> tuple[int, int]:
    """Where a code's node of this level starts, and the code's digit there."""
    digits = code >> (DIGIT_BITS * level)
    return _NODES + (digits >> DIGIT_BITS) * NODE, digits & (BASE - 1)


@helper
def _sum_of_minima(tree: HostArray, levels: tuple[int, int], code: int, value: float) -> float:
    """``Σ w_k min(value, f_k)`` over the rows in the tree, less corrections where they tie."""
    larger = smaller = 0.0
    for level in range(levels[0], levels[1]):
        at, digit = _locate(code, level)
        larger += element(tree, at + digit)
        smaller += element(tree, at + BASE + digit)
    return value * larger + smaller


@helper
def _visit(
    tree: HostArray,
    levels: tuple[int, int],
    code: int,
    weight: float,
    value: float,
    when_tied: float,
    is_plain: bool,
) -> float:
    """Return a row's `_sum_of_minima`, and insert the row on the same walk."""
    # Adding to -0.0 changes nothing, so with a single level LLVM drops those additions.
    larger = smaller = -0.0
    level, digits = levels[0], code >> (DIGIT_BITS * levels[0])
    while level < levels[1]:
        at, digit = _locate(digits, 0)
        larger += element(tree, at + digit)
        smaller += element(tree, at + BASE + digit)
        # Later rows with the same code meet this one at level 0, and take its value when tied.
        before = load(tree, _BEFORE + BASE * (digit + 1 if is_plain and level == 0 else digit))
        values = multiply_add(before, splat(weight * value), load(tree, at + BASE))
        if level == 0 and not is_plain:
            values = multiply_add(
                load(tree, _ONLY + BASE * digit), splat(weight * when_tied), values
            )
        store(
            tree, at, multiply_add(load(tree, _AFTER + BASE * digit), splat(weight), load(tree, at))
        )
        store(tree, at + BASE, values)
        level, digits = level + 1, digits >> DIGIT_BITS
    return value * larger + smaller


@helper
def _end_of_run(ranks: HostArray, start: int, limit: int, length: int) -> int:
    """Where the tie group at `start` ends, or else the rows without ties, at most at `limit`."""
    stop = start + 1
    while stop < length and element(ranks, stop) == element(ranks, start):
        stop += 1
    if stop == start + 1:
        while stop < min(limit, length - 1) and element(ranks, stop) != element(ranks, stop + 1):
            stop += 1
    return stop
