"""Ranks, from a sort of integer keys."""

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.convert import is_exact_as_float
from gpucop._core.integers import ceil_div, position_mask
from gpucop._engines.costs import SORT_WORK
from gpucop._engines.cpu.toolkit import contiguous, kernel, on_threads
from gpucop._engines.cpu.toolkit.simd import element, prefetch
from gpucop._engines.portable import ranks as portable
from gpucop._engines.records import Ranks

_LOOKAHEAD_ROWS = 32
# Insertions allowed for each row, before a column is given up as too crowded for packed keys.
_MOVES_PER_ROW = 8


def rank(keys: HostArray) -> Ranks:
    if not is_exact_as_float(keys):
        return portable.rank(keys)
    batch, n, d = keys.shape
    by_column = keys.transpose(0, 2, 1).reshape(-1, n)
    below, sizes = np.empty((batch * d, n), np.int32), np.empty((batch * d, n), np.int32)
    order, tied = np.empty((batch, n), np.int32), np.empty(batch * d, bool)

    def rank_some(first: int, last: int) -> None:
        part = slice(first, last)
        columns = contiguous(by_column[part], np.float64)
        sorting = _rank_columns(columns, below[part], sizes[part], tied[part])
        # Columns are numbered member by member. Keep the order of each member's first column.
        members = slice(ceil_div(first, d), ceil_div(last, d))
        order[members] = sorting[members.start * d - first :: d]

    on_threads(rank_some, batch * d, SORT_WORK * n)
    shape = (batch, d, n)
    return Ranks(below.reshape(shape), sizes.reshape(shape), order, tied.reshape(-1, d).any(axis=1))


def _rank_columns(
    columns: HostArray, below: HostArray, sizes: HostArray, tied: HostArray
) -> HostArray:
    """Fill in the ranks of float64 ``(count, n)`` columns, and return the order that sorts each.

    NumPy sorts integers several times faster than it finds a sorting order. So each value's leading
    bits are packed with its position, and the few values that those bits cannot tell apart are put
    right afterwards.
    """
    count, n = columns.shape
    mask, keys = position_mask(n), np.empty((count, n), np.int64)
    _pack_keys(columns.view(np.int64), mask, keys)
    keys.sort(axis=1)
    arguments = (columns, mask, keys, np.empty(n), below, sizes, tied)
    column = 0
    while (column := _unpack_ranks(*arguments, column)) < count:
        # Its values crowd too closely. In their true order, they need no more insertions.
        keys[column] = columns[column].argsort()
    return keys


@kernel
def _pack_keys(bits: HostArray, mask: int, keys: HostArray) -> None:
    """Turn the `bits` of ``(count, n)`` floats into `keys` that end in their position."""
    for column in range(bits.shape[0]):
        for j in range(bits.shape[1]):
            magnitude = bits[column, j] & (2**63 - 1)
            # Integers in the order of the floats, with -0.0 at 0.0.
            ordered = -magnitude if bits[column, j] < 0 else magnitude
            keys[column, j] = (ordered & ~mask) | j


@kernel
def _unpack_ranks(
    columns: HostArray,
    mask: int,
    keys: HostArray,
    run_values: HostArray,
    below: HostArray,
    sizes: HostArray,
    tied: HostArray,
    first: int,
) -> int:
    """Read the ranks off the sorted ``(count, n)`` `keys`, from the column `first` on.

    A run of keys with the same leading bits is sorted by insertion on its true values, which are
    kept in the scratch `run_values`, and is then cut into tie groups. This fills `below`, `sizes`
    and `tied`, and leaves the sorting order in `keys`. It returns the first column whose runs took
    too many insertions, or else the number of columns.
    """
    count, n = columns.shape
    for column in range(first, count):
        for j in range(n):
            sizes[column, j] = 1
        tied[column] = False
        moves = start = 0
        while start < n:
            ahead = keys[column, min(start + _LOOKAHEAD_ROWS, n - 1)] & mask
            prefetch(below, column * n + ahead)
            stop = start + 1
            while stop < n and (keys[column, stop] ^ keys[column, start]) & ~mask == 0:
                stop += 1
            if stop == start + 1:
                keys[column, start] &= mask
                below[column, keys[column, start]] = start
                start = stop
                continue
            for j in range(start, stop):
                position = keys[column, j] & mask
                value, k = element(columns, column * n + position), j
                while k > start and run_values[k - 1] > value:
                    run_values[k], keys[column, k] = run_values[k - 1], keys[column, k - 1]
                    k -= 1
                run_values[k], keys[column, k] = value, position
                moves += j - k
                if moves > _MOVES_PER_ROW * n:
                    return column
            # Each change of value closes the tie group that began at `start`.
            for j in range(start + 1, stop + 1):
                if j == stop or run_values[j] != run_values[start]:
                    tied[column] |= j - start > 1
                    for k in range(start, j):
                        below[column, keys[column, k]] = start
                        sizes[column, keys[column, k]] = j - start
                    start = j
    return len(columns)
