"""Ranks from a sort, and the ranks of resamples from multiplicities."""

from gpucop._core.arrays import HostArray
from gpucop._engines.cpu.compile import kernel
from gpucop._engines.cpu.simd import element


@kernel
def ranks_from_order(
    columns: HostArray,
    order: HostArray,
    ascending: HostArray,
    below: HostArray,
    sizes: HostArray,
    tied: HostArray,
) -> None:
    """Rank each of ``(count, n)`` columns, given its sorting order. `ascending` is scratch."""
    count, n = columns.shape
    for column in range(count):
        # A loop of nothing but loads lets the processor overlap the cache misses.
        for j in range(n):
            ascending[j] = element(columns, column * n + order[column, j])
            sizes[column, j] = 1
        tied[column] = False
        start = 0
        for j in range(n):
            below[column, order[column, j]] = start
            if j == n - 1 or ascending[j + 1] != ascending[j]:
                if j > start:
                    tied[column] = True
                    for k in range(start, j + 1):
                        sizes[column, order[column, k]] = j + 1 - start
                start = j + 1


@kernel
def reorder_ranks(
    below: HostArray,
    sizes: HostArray,
    order: HostArray,
    tied: HostArray,
    new_below: HostArray,
    new_sizes: HostArray,
    first: int,
    last: int,
) -> None:
    """Put the rows of columns ``first:last``, counted across members, in each member's order."""
    _, d, n = below.shape
    for item in range(first, last):
        member, column = item // d, item % d
        for j in range(n):
            source = item * n + order[member, j]
            new_below[member, column, j] = element(below, source)
            new_sizes[member, column, j] = element(sizes, source) if tied[member] else 1


@kernel
def count_rows(rows: HostArray, counts: HostArray, first: int, last: int) -> None:
    for replicate in range(first, last):
        for j in range(rows.shape[1]):
            counts[replicate, rows[replicate, j]] += 1


@kernel
def rank_resamples(
    below: HostArray,
    order: HostArray,
    members: HostArray,
    counts: HostArray,
    new_below: HostArray,
    new_sizes: HostArray,
    weights: HostArray,
    lengths: HostArray,
    scratch: HostArray,
    first: int,
    last: int,
) -> None:
    """Keep the rows that were drawn, and rank them by a running total of their multiplicities.

    `scratch` is uint32 ``(4, n + 1)``: unsigned indices need no test for a negative sign.
    """
    _, d, n = below.shape
    kept, copies, groups, totals = scratch[0], scratch[1], scratch[2], scratch[3]
    for replicate in range(first, last):
        member = members[replicate]
        length = 0
        for j in range(n):
            # Written whether or not the row was drawn, because that branch cannot be predicted.
            count = element(counts, replicate * n + order[member, j])
            kept[length], copies[length] = order[member, j], count
            length += count > 0
        lengths[replicate] = length
        for j in range(n):
            weights[replicate, j] = copies[j] if j < length else 0
        for column in range(d):
            for j in range(n + 1):
                totals[j] = 0
            for j in range(length):
                groups[j] = element(below, (member * d + column) * n + kept[j])
                totals[groups[j] + 1] += copies[j]
            running = 0
            for j in range(n + 1):
                running += totals[j]
                totals[j] = running
            for j in range(length):
                smaller = element(totals, groups[j])
                new_below[replicate, column, j] = smaller
                new_sizes[replicate, column, j] = element(totals, groups[j] + 1) - smaller
