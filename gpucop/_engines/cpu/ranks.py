"""Ranks, from a sort of integer keys."""

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines.cpu.compile import kernel
from gpucop._engines.cpu.simd import element, prefetch
from gpucop._engines.cpu.workers import SORT_WORK, dense, share
from gpucop._engines.interface import Ranks

_LOOKAHEAD_ROWS = 32
# Insertions allowed for each row, before a column is given up as too crowded for packed keys.
_MOVES_PER_ROW = 8


def rank(keys: HostArray) -> Ranks:
    batch, n, d = keys.shape
    by_column = keys.transpose(0, 2, 1).reshape(-1, n)
    below, sizes = np.empty((batch * d, n), np.int32), np.empty((batch * d, n), np.int32)
    order, tied = np.empty((batch, n), np.int32), np.empty(batch * d, bool)

    def rank_some(first: int, last: int) -> None:
        part = slice(first, last)
        columns = dense(by_column[part], np.float64)
        sorting = _rank_columns(columns, below[part], sizes[part], tied[part])
        order[-(-first // d) : -(-last // d)] = sorting[-first % d :: d]

    share(rank_some, batch * d, SORT_WORK * n)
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
