"""The ranks of resamples, from multiplicities and with no sort."""

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines.cpu.compile import kernel
from gpucop._engines.cpu.simd import element
from gpucop._engines.cpu.workers import PASS_WORK, dense, run, share
from gpucop._engines.interface import Ranks, Resamples, Sample

# Fewer resamples at a time do not repay finding each column's sorted order.
_FEWEST_WALKS = 4


def multiplicities(rows: HostArray, n: int) -> HostArray:
    counts = np.zeros((len(rows), n), np.int32)
    run(count_rows, (dense(rows, np.int64), counts), len(rows), PASS_WORK * rows.shape[1])
    return counts


def arrange(ranks: Ranks) -> Sample:
    batch, d, n = ranks.below.shape
    below, sizes = np.empty((batch, d, n), np.int32), np.empty((batch, d, n), np.int32)
    weights, lengths = np.empty((batch, n)), np.empty(batch, np.int32)
    weights.fill(1)
    lengths.fill(n)
    known = [dense(array, np.int32) for array in (ranks.below, ranks.sizes, ranks.order)]
    run(reorder_ranks, (*known, ranks.tied, below, sizes), batch * d, PASS_WORK * n)
    return Sample(below, sizes, weights, lengths, ranks.tied)


def arrange_resamples(ranks: Ranks, resamples: Resamples) -> Sample:
    _, d, n = ranks.below.shape
    members = dense(resamples.members, np.int64)
    known = (dense(ranks.below, np.int32), dense(ranks.order, np.int32), ranks.tied, members)
    counts = multiplicities(resamples.rows, n)
    below, sizes = np.empty((2, len(members), d, n), np.int32)
    weights, lengths = np.empty((len(members), n)), np.empty(len(members), np.int32)

    def rank_some(first: int, last: int) -> None:
        scratch = np.empty((4 + d, n + 1), np.uint32)
        rank_resamples(*known, counts, below, sizes, weights, lengths, scratch, first, last)

    share(rank_some, len(members), PASS_WORK * n * d)
    return Sample(below, sizes, weights, lengths, ranks.tied[members])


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
    tied: HostArray,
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

    `scratch` is uint32 ``(4 + d, n + 1)``: unsigned indices need no test for a negative sign.
    """
    _, d, n = below.shape
    kept, copies, groups, totals = scratch[0], scratch[1], scratch[2], scratch[3]
    # Without ties there are no groups to count, and each column is walked in its sorted order.
    places, sorted_rows = groups, scratch[4:]
    for replicate in range(first, last):
        member = members[replicate]
        length = 0
        for j in range(n):
            # Written whether or not the row was drawn, because that branch cannot be predicted.
            row = np.uint32(element(order, member * n + j))
            count = element(counts, replicate * n + row)
            kept[np.uint32(length)], copies[np.uint32(length)] = row, count
            length += count > 0
        lengths[replicate] = length
        for j in range(n):
            weights[replicate, j] = copies[j] if j < length else 0
        walks = not tied[member] and last - first >= _FEWEST_WALKS
        if walks:
            # If a row was not drawn, then the last place is void.
            for j in range(n):
                places[j] = n - 1
            for j in range(length):
                places[kept[j]] = j
        for column in range(d):
            own, running = (member * d + column) * n, 0
            if walks:
                if replicate == first or member != members[replicate - 1]:
                    for j in range(n):
                        sorted_rows[column, np.uint32(element(below, own + j))] = j
                for j in range(n):
                    row = sorted_rows[column, j]
                    new_below[replicate, column, places[row]] = running
                    running += element(counts, replicate * n + row)
                for j in range(length):
                    new_sizes[replicate, column, j] = copies[j]
                continue
            for j in range(n + 1):
                totals[j] = 0
            for j in range(length):
                groups[j] = element(below, own + kept[j])
                totals[groups[j] + 1] += copies[j]
            for j in range(n + 1):
                running += totals[j]
                totals[j] = running
            for j in range(length):
                smaller = element(totals, groups[j])
                new_below[replicate, column, j] = smaller
                new_sizes[replicate, column, j] = element(totals, groups[j] + 1) - smaller
