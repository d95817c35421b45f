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
from gpucop._engines.cpu.simd import add, element, lane_only, lanes_above, lanes_below, store

DIGIT_BITS = 3
BASE = 2**DIGIT_BITS
NODE = 2 * BASE
# The top levels have few nodes, so that one update waits for the last. They run together to overlap.
TOP_LEVELS = 4
# Adding in short runs keeps the rounding error from growing with n.
_RUN_ROWS = 256

load, splat = simd.loader(BASE), simd.splatter(BASE)


def plan(n: int) -> tuple[HostArray, HostArray]:
    """Where each level's nodes start in one long tree, and the levels at which each task starts."""
    levels = max(1, -(-(n - 1).bit_length() // DIGIT_BITS))
    sizes = [NODE * (((n - 1) >> (DIGIT_BITS * (level + 1))) + 1) for level in range(levels)]
    return np.cumsum([0, *sizes]), np.array([*range(max(1, levels - TOP_LEVELS + 1)), levels])


@helper
def _earlier_sum(
    tree: HostArray, starts: HostArray, low: int, high: int, rank: int, value: float
) -> float:
    """The weighted factors of the second column against the rows that are in the tree."""
    larger = smaller = 0.0
    for level in range(low, high):
        digits = rank >> (DIGIT_BITS * level)
        at = element(starts, level) - element(starts, low)
        at += (digits >> DIGIT_BITS) * NODE + (digits & (BASE - 1))
        larger += element(tree, at)
        smaller += element(tree, at + BASE)
    return value * larger + smaller


@kernel
def sweep(
    values: HostArray,
    corrections: HostArray,
    ranks: HostArray,
    weights: HostArray,
    lengths: HostArray,
    tied: HostArray,
    starts: HostArray,
    task_levels: HostArray,
    sums: HostArray,
    tree: HostArray,
    first: int,
    last: int,
) -> None:
    tasks, n = sums.shape[1], weights.shape[1]
    for item in range(first, last):
        member, task = item // tasks, item % tasks
        low, high = task_levels[task], task_levels[task + 1]
        for at in range(0, starts[high] - starts[low], BASE):
            store(tree, at, splat(0.0))
        x, y, w, length = 2 * member * n, (2 * member + 1) * n, member * n, lengths[member]
        has_ties = tied[member]
        whole = run = 0.0
        group_end = 0
        for j in range(length):
            lead, lead_correction = element(values, x + j), element(corrections, x + j)
            if j >= group_end:
                group_end = j + 1
                while (
                    has_ties
                    and group_end < length
                    and element(ranks, x + group_end) == element(ranks, x + j)
                ):
                    group_end += 1
                alone = group_end == j + 1
                # Below, a tied row takes the corrected value against all earlier rows. Those
                # before its tie group, which are in the tree now, get the correction back.
                for k in range(j, j if alone else group_end):
                    rank, value = element(ranks, y + k), element(values, y + k)
                    before = _earlier_sum(tree, starts, low, high, rank, value)
                    run += 2 * element(weights, w + k) * lead_correction * before
            rank, value = element(ranks, y + j), element(values, y + j)
            weight = element(weights, w + j)
            earlier = _earlier_sum(tree, starts, low, high, rank, value)
            run += 2 * weight * (lead if alone else lead - lead_correction) * earlier
            weight_lanes, value_lanes = splat(weight), splat(weight * value)
            when_tied = weight * (value - element(corrections, y + j))
            for level in range(low, high):
                digits = rank >> (DIGIT_BITS * level)
                at = element(starts, level) - element(starts, low) + (digits >> DIGIT_BITS) * NODE
                digit = digits & (BASE - 1)
                smaller = lanes_below(value_lanes, digit)
                if level == 0:
                    smaller = add(smaller, lane_only(splat(when_tied), digit))
                store(tree, at, add(load(tree, at), lanes_above(weight_lanes, digit)))
                store(tree, at + BASE, add(load(tree, at + BASE), smaller))
            if low == 0:
                run += weight * (lead - lead_correction) * when_tied
            if j % _RUN_ROWS == 0:
                whole, run = whole + run, 0.0
        sums[member, task] = whole + run
