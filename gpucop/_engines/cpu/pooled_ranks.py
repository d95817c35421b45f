"""The primitive `pooled_ranks`, looking closely only at the rows that could be overtaken.

When an observed row joins the table, each count of a table row rises by 0 or 1. So that row's
scores lie within known bounds, and few rows have an observed score between theirs.
`portable/pooled_ranks.py` is the definition, and `PooledCounts` explains the three counts.
"""

from typing import NamedTuple

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines.costs import SORT_WORK
from gpucop._engines.cpu.toolkit import PASS_WORK, contiguous, helper, kernel, on_threads
from gpucop._engines.cpu.toolkit.simd import element
from gpucop._engines.pooled_scores import SCORE_ROUNDING, Tolerance, pooled_moments
from gpucop._engines.portable.pooled_ranks import table_by_table
from gpucop._engines.records import PooledCounts, Pools


class _Rows(NamedTuple):
    """The rows of the table, or the observed ones. Each array is ``(rows, outputs)``."""

    values: HostArray
    counts: HostArray
    """Each value's own count: within the table, or for an observed row within its pool."""
    tolerance: tuple[float, float]


def pooled_ranks(pools: Pools, observed: HostArray) -> PooledCounts:
    return table_by_table(_in_one_table, pools, observed)


def _in_one_table(table: HostArray, observed: HostArray, tolerance: Tolerance) -> PooledCounts:
    """Count within each column, and then rank each observed row by its two scores."""
    pool, members = (
        _Rows(
            contiguous(rows, np.float64),
            np.empty(rows.shape, np.int32),
            (tolerance.relative, tolerance.absolute),
        )
        for rows in (table, observed)
    )
    size, outputs = table.shape

    def count_columns(first: int, last: int) -> None:
        columns = contiguous(table[:, first:last].T, np.float64)
        _count_columns(columns, columns.argsort(axis=1), pool, members, np.empty(size), first)

    on_threads(count_columns, outputs, SORT_WORK * (size + len(observed)))
    logs, bounds = np.log(np.maximum(np.arange(size + 3), 1)), np.empty((2, size))
    _bound_scores(pool.counts, logs, bounds)
    smallest = pool.counts.min(axis=1)
    by_smallest = smallest.argsort()
    buckets = (by_smallest, np.searchsorted(smallest[by_smallest], np.arange(size + 3)))
    moments = pooled_moments(pool.values, members.values)
    combined, adjusted = np.empty(len(observed), np.int32), np.empty_like(members.counts)

    def count_members(first: int, last: int) -> None:
        _count_combined(pool, members, logs, bounds, combined, first, last)
        scratch = (np.full(size, -1), np.empty(size, np.int64), np.empty(size))
        _count_adjusted(pool, members, buckets, moments, scratch, adjusted, first, last)

    on_threads(count_members, len(observed), PASS_WORK * (size + outputs**2))
    return PooledCounts(members.counts, combined, adjusted)


@helper
def _floor(rows: _Rows, value: float) -> float:
    """`Tolerance.floor`: the lowest number that counts as equal to `value`."""
    return value - rows.tolerance[0] * abs(value) - rows.tolerance[1]


@helper
def _pooled_count(table: _Rows, row: int, members: _Rows, member: int, column: int) -> int:
    """A table row's own count in one column, once this member has joined the pool."""
    is_passed = members.values[member, column] >= _floor(table, table.values[row, column])
    count: int = table.counts[row, column] + (1 if is_passed else 0)
    return count


@kernel
def _count_columns(
    columns: HostArray,
    order: HostArray,
    table: _Rows,
    members: _Rows,
    ascending: HostArray,
    first: int,
) -> None:
    """Fill in the `counts` of the table and of the members, in some columns from `first` on.

    `columns` has those of the table as ``(count, N)``, `order` sorts each, and `ascending` is
    scratch space for one of them.
    """
    size = len(ascending)
    for column in range(len(columns)):
        smaller = 0
        for place in range(size):
            ascending[place] = columns[column, order[column, place]]
            while ascending[smaller] < _floor(table, ascending[place]):
                smaller += 1
            table.counts[order[column, place], first + column] = size - smaller
        for member in range(len(members.values)):
            # A binary search, with choices that compile to no branch.
            floor, smaller, left = _floor(members, members.values[member, first + column]), 0, size
            while left:
                half = left // 2
                is_below = element(ascending, smaller + half) < floor
                smaller += half + 1 if is_below else 0
                left = left - half - 1 if is_below else half
            members.counts[member, first + column] = size - smaller + 1


@kernel
def _bound_scores(counts: HostArray, logs: HostArray, bounds: HostArray) -> None:
    """Write ``(2, N)`` `bounds`: each table row's Σ log count if no count rises, and if all do."""
    for row in range(len(counts)):
        low = high = 0.0
        for column in range(counts.shape[1]):
            low += element(logs, counts[row, column])
            high += element(logs, counts[row, column] + 1)
        bounds[0, row], bounds[1, row] = low, high


@kernel
def _count_combined(
    table: _Rows,
    members: _Rows,
    logs: HostArray,
    bounds: HostArray,
    combined: HostArray,
    first: int,
    last: int,
) -> None:
    """For each member, count the pooled rows whose Σ log count is at most its own.

    That is the order of Fisher's statistic. `logs` has the logarithm of every count. Only a row
    whose `bounds` enclose the member's score is scored exactly.
    """
    size, outputs = table.values.shape
    lowest, highest = bounds[0], bounds[1]
    for member in range(first, last):
        limit = 0.0
        for column in range(outputs):
            limit += element(logs, members.counts[member, column])
        limit += SCORE_ROUNDING
        as_extreme = 1
        for row in range(size):
            as_extreme += highest[row] <= limit
            if (lowest[row] <= limit) & (highest[row] > limit):
                score = 0.0
                for column in range(outputs):
                    score += element(logs, _pooled_count(table, row, members, member, column))
                as_extreme += score <= limit
        combined[member] = as_extreme


@kernel
def _count_adjusted(
    table: _Rows,
    members: _Rows,
    buckets: tuple[HostArray, HostArray],
    moments: tuple[HostArray, HostArray],
    scratch: tuple[HostArray, HostArray, HostArray],
    adjusted: HostArray,
    first: int,
    last: int,
) -> None:
    """For each member and column, count the pooled rows whose smallest count beats its own there.

    `buckets` lists the table's rows by their smallest count, and says where each count starts in
    that list. Against a count of c, only the rows at c - 1 and c are in doubt. `moments` are the
    `pooled_moments`, which break ties. `scratch` keeps, for each row, the member that it was last
    scored for, its smallest count then, and the largest standardised value with that count.
    """
    (by_smallest, starts), (mean, precision) = buckets, moments
    scored_for, smallest, largest = scratch
    size, outputs = table.values.shape
    for member in range(first, last):
        for output in range(outputs):
            count_here = members.counts[member, output]
            floor = _floor(members, members.values[member, output])
            needed = (floor - mean[member, output]) * precision[member, output] - SCORE_ROUNDING
            as_extreme = 1 + starts[count_here - 1]
            for place in range(starts[count_here - 1], starts[count_here + 1]):
                row = by_smallest[place]
                if scored_for[row] != member:
                    scored_for[row], smallest[row] = member, size + 2
                    for column in range(outputs):
                        count = _pooled_count(table, row, members, member, column)
                        z = table.values[row, column] - mean[member, column]
                        z *= precision[member, column]
                        if count < smallest[row] or (count == smallest[row] and z > largest[row]):
                            smallest[row], largest[row] = count, z
                if smallest[row] < count_here or (
                    smallest[row] == count_here and largest[row] >= needed
                ):
                    as_extreme += 1
            adjusted[member, output] = as_extreme
