"""Pair sums of two columns in O(n log n).

Rows arrive by falling first column, so against any earlier row that column gives the row's own
value. For the second column, write its rank in base 8. Each pair of rows then belongs to the one
level at which their ranks first differ, and a node of that level holds, for each next digit, the
weight of the earlier rows with a larger value and the weighted values of those with a smaller one.
An update is two vector additions with no branch, and the levels are independent tasks.
"""

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines.cpu import simd
from gpucop._engines.cpu.compile import helper, kernel
from gpucop._engines.cpu.merging import merge_equal_rows
from gpucop._engines.cpu.simd import add, element, lane_only, lanes_above, lanes_below, store
from gpucop._engines.cpu.workers import PASS_WORK, dense, share
from gpucop._engines.interface import PairTerms

DIGIT_BITS = 3
BASE = 1 << DIGIT_BITS
NODE = 2 * BASE
# Adding in short runs keeps the rounding error from growing with n.
RUN_ROWS = 256
_FEWEST_MERGED_ROWS = 2048
_CACHED_TREE_SIZE = 4096
_LOOKAHEAD_ROWS = 16

load, splat = simd.loader(BASE), simd.splatter(BASE)


def totals(terms: PairTerms) -> HostArray:
    batch, _, n = terms.values.shape
    sums = np.empty((batch, count_levels(n)))
    inputs: tuple[HostArray, ...] = (
        *(dense(array, np.float64) for array in (terms.values, terms.corrections)),
        dense(terms.ranks, np.int32),
        dense(terms.weights, np.float64),
        dense(terms.lengths, np.int32),
        dense(terms.tied, np.bool_),
    )

    if n >= _FEWEST_MERGED_ROWS and terms.tied.any():
        inputs = merge_equal_rows(*inputs)

    def sweep_some(first: int, last: int) -> None:
        sweep(*inputs, sums, simd.aligned_empty(NODE * (n // BASE + 1)), first, last)

    share(sweep_some, sums.size, 3 * PASS_WORK * n)
    whole: HostArray = sums.sum(axis=1)
    return whole


def count_levels(n: int) -> int:
    """The digits of the largest rank."""
    levels = 1
    while (n - 1) >> (DIGIT_BITS * levels):
        levels += 1
    return levels


@helper
def _locate(rank: int, level: int) -> tuple[int, int]:
    digits = rank >> (DIGIT_BITS * level)
    return (digits >> DIGIT_BITS) * NODE, digits & (BASE - 1)


@kernel
def sweep(
    values: HostArray,
    corrections: HostArray,
    ranks: HostArray,
    weights: HostArray,
    lengths: HostArray,
    tied: HostArray,
    sums: HostArray,
    tree: HostArray,
    first: int,
    last: int,
) -> None:
    levels, n = sums.shape[1], weights.shape[1]
    for item in range(first, last):
        member, level = item // levels, item % levels
        size = _locate(n - 1, level)[0] + NODE
        for at in range(0, size, BASE):
            store(tree, at, splat(0.0))
        x, y, w, length = 2 * member * n, (2 * member + 1) * n, member * n, lengths[member]
        whole = 0.0
        start = 0
        while start < length:
            stop = min(start + RUN_ROWS, length)
            run = shared_correction = 0.0
            if tied[member]:
                stop = _end_of_run(ranks, x, start, stop, length)
                if stop - start > 1 and element(ranks, x + start) == element(ranks, x + stop - 1):
                    # Below, a tie group takes the corrected value against all earlier rows. Those
                    # before the group, which are in the tree now, get the correction back.
                    shared_correction = element(corrections, x + start)
                    for j in range(start, stop):
                        at, digit = _locate(element(ranks, y + j), level)
                        before = element(values, y + j) * element(tree, at + digit)
                        before += element(tree, at + BASE + digit)
                        run += element(weights, w + j) * shared_correction * before
            for j in range(start, stop):
                if size > _CACHED_TREE_SIZE:
                    coming = element(ranks, y + min(j + _LOOKAHEAD_ROWS, length - 1))
                    simd.prefetch(tree, _locate(coming, level)[0])
                    simd.prefetch(tree, _locate(coming, level)[0] + BASE)
                at, digit = _locate(element(ranks, y + j), level)
                lead, value = element(values, x + j), element(values, y + j)
                weight = element(weights, w + j)
                earlier = value * element(tree, at + digit) + element(tree, at + BASE + digit)
                run += weight * (lead - shared_correction) * earlier
                smaller = lanes_below(splat(weight * value), digit)
                if level == 0:
                    when_tied = weight * (value - element(corrections, y + j))
                    smaller = add(smaller, lane_only(splat(when_tied), digit))
                    run += 0.5 * weight * (lead - element(corrections, x + j)) * when_tied
                store(tree, at, add(load(tree, at), lanes_above(splat(weight), digit)))
                store(tree, at + BASE, add(load(tree, at + BASE), smaller))
            whole += run
            start = stop
        sums[member, level] = 2 * whole


@helper
def _end_of_run(ranks: HostArray, x: int, start: int, limit: int, length: int) -> int:
    """Where the tie group at `start` ends, or else the rows without ties, at most at `limit`."""
    stop = start + 1
    while stop < length and element(ranks, x + stop) == element(ranks, x + start):
        stop += 1
    if stop == start + 1:
        while stop < min(limit, length - 1) and (
            element(ranks, x + stop) != element(ranks, x + stop + 1)
        ):
            stop += 1
    return stop
