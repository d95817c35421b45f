"""Pooled ranking that looks closely only at the rows that an observed row could overtake.

Joining the table raises each count of a row by 0 or 1. So a row's scores lie within known bounds,
and few rows have an observed score between theirs.
"""

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines.cpu.compile import helper, kernel
from gpucop._engines.cpu.simd import element
from gpucop._engines.cpu.workers import PASS_WORK, SORT_WORK, dense, share
from gpucop._engines.interface import PooledCounts, Tolerance
from gpucop._engines.pooled_scores import SCORE_ROUNDING, pooled_moments


def pooled_ranks(table: HostArray, observed: HostArray, tolerance: Tolerance) -> PooledCounts:
    table, observed = dense(table, np.float64), dense(observed, np.float64)
    size, outputs = table.shape
    counts, each = np.empty(table.shape, np.int32), np.empty(observed.shape, np.int32)
    floors = tolerance.floor(observed)
    logs = np.log(np.maximum(np.arange(size + 3), 1))
    slack = (tolerance.relative, tolerance.absolute)

    def count_columns(first: int, last: int) -> None:
        columns = dense(table[:, first:last].T, np.float64)
        order = columns.argsort(axis=1)
        _count_columns(columns, order, floors, slack, np.empty(size), counts, each, first)

    share(count_columns, outputs, SORT_WORK * (size + len(observed)))
    lowest, highest = np.empty((2, size))
    _bound_scores(counts, logs, lowest, highest)
    smallest = counts.min(axis=1)
    by_smallest = smallest.argsort()
    bucket_starts = np.searchsorted(smallest[by_smallest], np.arange(size + 3))
    mean, precision = pooled_moments(table, observed)
    combined, adjusted = np.empty(len(observed), np.int32), np.empty_like(each)
    pool = (table, counts, slack, logs, lowest, highest, by_smallest, bucket_starts)

    def count_members(first: int, last: int) -> None:
        scratch = (np.full(size, -1), np.empty(size, np.int64), np.empty(size))
        members = (observed, floors, each, mean, precision)
        _count_members(*pool, *members, *scratch, combined, adjusted, first, last)

    share(count_members, len(observed), PASS_WORK * (size + outputs**2))
    return PooledCounts(each, combined, adjusted)


@helper
def _floor(value: float, slack: tuple[float, float]) -> float:
    return value - slack[0] * abs(value) - slack[1]


@kernel
def _count_columns(
    columns: HostArray,
    order: HostArray,
    observed_floors: HostArray,
    slack: tuple[float, float],
    ascending: HostArray,
    counts: HostArray,
    each: HostArray,
    first: int,
) -> None:
    size = len(ascending)
    for column in range(len(columns)):
        smaller = 0
        for place in range(size):
            ascending[place] = columns[column, order[column, place]]
            while ascending[smaller] < _floor(ascending[place], slack):
                smaller += 1
            counts[order[column, place], first + column] = size - smaller
        for member in range(len(each)):
            floor, smaller, left = observed_floors[member, first + column], 0, size
            while left:
                half = left // 2
                is_below = element(ascending, smaller + half) < floor
                smaller += (half + 1) * is_below
                left = left - half - 1 if is_below else half
            each[member, first + column] = size - smaller + 1


@kernel
def _bound_scores(
    counts: HostArray, logs: HostArray, lowest: HostArray, highest: HostArray
) -> None:
    for row in range(len(counts)):
        low = high = 0.0
        for column in range(counts.shape[1]):
            low += element(logs, counts[row, column])
            high += element(logs, counts[row, column] + 1)
        lowest[row], highest[row] = low, high


@kernel
def _count_members(
    table: HostArray,
    counts: HostArray,
    slack: tuple[float, float],
    logs: HostArray,
    lowest: HostArray,
    highest: HostArray,
    by_smallest: HostArray,
    bucket_starts: HostArray,
    observed: HostArray,
    floors: HostArray,
    each: HostArray,
    mean: HostArray,
    precision: HostArray,
    scored_for: HostArray,
    smallest: HostArray,
    largest: HostArray,
    combined: HostArray,
    adjusted: HostArray,
    first: int,
    last: int,
) -> None:
    size, outputs = table.shape
    for member in range(first, last):
        limit = 0.0
        for column in range(outputs):
            limit += element(logs, each[member, column])
        limit += SCORE_ROUNDING
        as_extreme = 1
        for row in range(size):
            as_extreme += highest[row] <= limit
            if (lowest[row] <= limit) & (highest[row] > limit):
                score = 0.0
                for column in range(outputs):
                    passed = observed[member, column] >= _floor(table[row, column], slack)
                    score += element(logs, counts[row, column] + passed)
                as_extreme += score <= limit
        combined[member] = as_extreme

        for subset in range(outputs):
            own = each[member, subset]
            needed = (floors[member, subset] - mean[member, subset]) * precision[member, subset]
            as_extreme = 1 + bucket_starts[own - 1]
            for place in range(bucket_starts[own - 1], bucket_starts[own + 1]):
                row = by_smallest[place]
                if scored_for[row] != member:
                    scored_for[row], smallest[row] = member, size + 2
                    for column in range(outputs):
                        value = table[row, column]
                        count = counts[row, column] + (
                            observed[member, column] >= _floor(value, slack)
                        )
                        z = (value - mean[member, column]) * precision[member, column]
                        if count < smallest[row] or (count == smallest[row] and z > largest[row]):
                            smallest[row], largest[row] = count, z
                wins_tie = largest[row] >= needed - SCORE_ROUNDING
                as_extreme += smallest[row] < own or (smallest[row] == own and wins_tie)
            adjusted[member, subset] = as_extreme
