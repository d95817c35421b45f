"""The ranks of resamples, from multiplicities and with no sort."""

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines.cpu.toolkit import (
    PASS_WORK,
    contiguous,
    for_kernels,
    helper,
    kernel,
    on_threads,
)
from gpucop._engines.cpu.toolkit.simd import element
from gpucop._engines.records import Ranks, Resamples, Sample


def multiplicities(rows: HostArray, n: int) -> HostArray:
    counts = np.zeros((len(rows), n), np.int32)
    on_threads(
        count_rows, len(rows), PASS_WORK * rows.shape[1], (contiguous(rows, np.int64), counts)
    )
    return counts


def arrange(ranks: Ranks, resamples: Resamples | None = None) -> Sample:
    ranks, (_, d, n) = for_kernels(ranks), ranks.below.shape
    tied = ranks.tied if resamples is None else ranks.tied[resamples.members]
    batch = len(tied)
    below, sizes = np.empty((2, batch, d, n), np.int32)
    out = Sample(below, sizes, np.empty((batch, n)), np.full(batch, n, np.int32), tied)
    if resamples is None:
        out.weights.fill(1)
        on_threads(reorder_ranks, batch * d, PASS_WORK * n, (ranks, out))
        return out
    members, counts = contiguous(resamples.members, np.int64), multiplicities(resamples.rows, n)

    def rank_some(first: int, last: int) -> None:
        rank_resamples(
            ranks, members, counts, out, np.empty((2 + d, n + 1), np.uint32), first, last
        )

    on_threads(rank_some, batch, PASS_WORK * n * d)
    return out


@kernel
def reorder_ranks(ranks: Ranks, out: Sample, first: int, last: int) -> None:
    """Copy the ranks to `out`, with the rows in their `order`. An item is a member's column."""
    below, sizes, order, tied = ranks
    _, d, n = below.shape
    for item in range(first, last):
        member, column = item // d, item % d
        for j in range(n):
            source = item * n + order[member, j]
            out.below[member, column, j] = element(below, source)
            out.sizes[member, column, j] = element(sizes, source) if tied[member] else 1


@kernel
def count_rows(rows: HostArray, counts: HostArray, first: int, last: int) -> None:
    """Add to `counts` ``(replicates, n)`` how often each row stands in ``rows[replicate]``."""
    for replicate in range(first, last):
        for j in range(rows.shape[1]):
            counts[replicate, rows[replicate, j]] += 1


@kernel
def rank_resamples(
    ranks: Ranks,
    members: HostArray,
    counts: HostArray,
    out: Sample,
    scratch: HostArray,
    first: int,
    last: int,
) -> None:
    """Keep the rows that were drawn, and rank them by a running total of their multiplicities.

    An item is a replicate, which belongs to one of the `members` and has drawn each row `counts`
    times. `scratch` is uint32 ``(2 + d, n + 1)``: unsigned indices need no test of their sign.
    """
    (below, sizes, order, tied), (new_below, new_sizes, weights, lengths, _) = ranks, out
    d, n = below.shape[1:]
    kept, totals, sorted_rows = scratch[0], scratch[1], scratch[2:]
    for replicate in range(first, last):
        member, copies, has_ties = members[replicate], counts[replicate], tied[members[replicate]]
        if replicate == first or member != members[replicate - 1]:
            _sort_rows(below[member], order[member], has_ties, totals, sorted_rows)
        length = 0
        for j in range(n):
            # Written whether or not the row was drawn, because that branch cannot be predicted.
            row = sorted_rows[0, j]
            kept[np.uint32(length)], weights[replicate, np.uint32(length)] = row, copies[row]
            length += 1 if copies[row] else 0
        lengths[replicate] = length
        for j in range(length, n):
            weights[replicate, j] = 0
        for column in range(d):
            # totals[r] counts the drawn copies of the r lowest rows.
            running = totals[0] = 0
            for j in range(n):
                running += copies[sorted_rows[column, j]]
                totals[j + 1] = running
            for j in range(length):
                at = (member * d + column) * n + kept[j]
                start = element(below, at)
                stop = start + (element(sizes, at) if has_ties else 1)
                new_below[replicate, column, j] = element(totals, start)
                new_sizes[replicate, column, j] = element(totals, stop) - element(totals, start)


@helper
def _sort_rows(
    below: HostArray, order: HostArray, has_ties: bool, taken: HostArray, rows: HostArray
) -> None:
    """List each column's `rows` in ascending order. `taken` counts a tie group's filled places."""
    d, n = below.shape
    for j in range(n):
        rows[0, j] = order[j]
    for column in range(1, d):
        if has_ties:
            for j in range(n):
                taken[j] = 0
        for j in range(n):
            place = rank = np.uint32(below[column, j])
            if has_ties:
                place, taken[rank] = rank + taken[rank], taken[rank] + 1
            rows[column, np.uint32(place)] = j
