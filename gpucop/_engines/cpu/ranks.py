"""Ranks from a sort, and the ranks of resamples from multiplicities."""

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines.cpu.compile import kernel
from gpucop._engines.cpu.simd import element, prefetch

_LOOKAHEAD_ROWS = 32
# Insertions allowed for each row, before a column is given up as too crowded for packed keys.
_MOVES_PER_ROW = 8


def rank_columns(
    columns: HostArray, below: HostArray, sizes: HostArray, tied: HostArray
) -> HostArray:
    """Fill in the ranks of float64 ``(count, n)`` columns, and return the order that sorts each.

    NumPy sorts integers several times faster than it finds a sorting order. So each value's leading
    bits are packed with its position, and the few values that those bits cannot tell apart are put
    right afterwards.
    """
    count, n = columns.shape
    position_mask = (1 << (n - 1).bit_length()) - 1
    keys = np.empty((count, n), np.int64)
    _pack_keys(columns.view(np.int64), position_mask, keys)
    keys.sort(axis=1)
    scratch = np.empty(n)
    done = 0
    while (
        done := _unpack_ranks(columns, position_mask, keys, scratch, below, sizes, tied, done)
    ) < count:
        keys[done] = columns[done].argsort()
    return keys


@kernel
def _pack_keys(bits: HostArray, position_mask: int, keys: HostArray) -> None:
    for column in range(bits.shape[0]):
        for j in range(bits.shape[1]):
            magnitude = bits[column, j] & (2**63 - 1)
            # Integers in the order of the floats, with -0.0 at 0.0.
            ordered = -magnitude if bits[column, j] < 0 else magnitude
            keys[column, j] = (ordered & ~position_mask) | j


@kernel
def _unpack_ranks(
    columns: HostArray,
    position_mask: int,
    keys: HostArray,
    run_values: HostArray,
    below: HostArray,
    sizes: HostArray,
    tied: HostArray,
    first: int,
) -> int:
    """Turn sorted keys into positions. Return the first column that is left unranked."""
    count, n = columns.shape
    for column in range(first, count):
        for j in range(n):
            sizes[column, j] = 1
        tied[column] = False
        moves = start = 0
        while start < n:
            ahead = keys[column, min(start + _LOOKAHEAD_ROWS, n - 1)] & position_mask
            prefetch(below, column * n + ahead)
            stop = start + 1
            while stop < n and (keys[column, stop] ^ keys[column, start]) & ~position_mask == 0:
                stop += 1
            if stop == start + 1:
                keys[column, start] &= position_mask
                below[column, keys[column, start]] = start
                start = stop
                continue
            for j in range(start, stop):
                position = keys[column, j] & position_mask
                value, k = element(columns, column * n + position), j
                while k > start and run_values[k - 1] > value:
                    run_values[k], keys[column, k] = run_values[k - 1], keys[column, k - 1]
                    k -= 1
                run_values[k], keys[column, k] = value, position
                moves += j - k
                if moves > _MOVES_PER_ROW * n:
                    return column
            for j in range(start + 1, stop + 1):
                if j == stop or run_values[j] != run_values[start]:
                    tied[column] |= j - start > 1
                    for k in range(start, j):
                        below[column, keys[column, k]] = start
                        sizes[column, keys[column, k]] = j - start
                    start = j
    return len(columns)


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
