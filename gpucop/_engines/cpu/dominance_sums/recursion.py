"""Dominance sums of long data, by divide and conquer as in `pair_sums/splitting.py`.

Part the points A and the queries B at a code of their last column. No upper point counts for a
lower query, and every lower point passes an upper query in that column, which is then dropped:

    N(A, B, r) = N(A⁻, B⁻, r) + N(A⁺, B⁺, r) + N(A⁻, B⁺, r - 1)

The pivot halves the range of the codes, so no column is split more than log₂ n times.
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.config import option
from gpucop._core.tasks import run_tasks
from gpucop._engines import costs
from gpucop._engines.cpu.dominance_sums import bit_sets, sweep
from gpucop._engines.cpu.dominance_sums.bit_sets import index_codes, place_of
from gpucop._engines.cpu.toolkit import contiguous, kernel

_LEAVES_FOR_A_THREAD = 16


class _Leaf(NamedTuple):
    points: HostArray
    queries: HostArray
    """The numbers of the rows on either side."""
    columns: int


def is_leaf(n: int, m: int, values: HostArray | None) -> bool:
    """Whether the harmonic mean of the sizes is too small for a split to pay."""
    return 2 * n * m <= costs.dominance_leaf_rows(values is not None) * (n + m)


def sums(ranks: HostArray, queries: HostArray, values: HostArray | None) -> HostArray:
    """Return the ``(batch, lines, m)`` dominance sums."""
    ranks, queries = contiguous(ranks, np.int32), contiguous(queries, np.int32)
    out = np.zeros((len(ranks), 1 if values is None else values.shape[1], queries.shape[2]))

    def add_member(member: int) -> None:
        _add(
            ranks[member], queries[member], None if values is None else values[member], out[member]
        )

    run_tasks(add_member, range(len(ranks)))
    return out


def _add(ranks: HostArray, queries: HostArray, values: HostArray | None, out: HostArray) -> None:
    """Solve the leaves in waves, and add them in their order, so that threads change no result."""
    (d, n), threads = ranks.shape, option("threads")
    everything = _Leaf(np.arange(n, dtype=np.int32), np.arange(out.shape[1], dtype=np.int32), d)
    leaves = _leaves(ranks, queries, values, everything)

    def next_wave() -> list[_Leaf]:
        return list(itertools.islice(leaves, threads * _LEAVES_FOR_A_THREAD))

    def step(leaf: _Leaf | None) -> Any:
        return next_wave() if leaf is None else _solve(ranks, queries, values, leaf)

    wave = next_wave()
    while wave:
        # One thread splits further while the others start on this wave.
        coming, *found = run_tasks(step, [None, *wave], threads)
        for leaf, sums in zip(wave, found, strict=True):
            for line, part in zip(out, sums, strict=True):
                np.add.at(line, leaf.queries, part)
        wave = coming


def _leaves(
    ranks: HostArray, queries: HostArray, values: HostArray | None, whole: _Leaf
) -> Iterator[_Leaf]:
    """Yield the leaves of the recursion. It splits depth first, so that few nodes wait."""
    waiting = [whole]
    while waiting:
        points, asked, r = node = waiting.pop()
        if not len(points) or not len(asked):
            continue
        if r <= 2 or is_leaf(len(points), len(asked), values):
            yield node
            continue
        codes, limits = ranks[r - 1].take(points), queries[r - 1].take(asked)
        least, most = int(codes.min()), int(codes.max())
        if most <= limits.min():
            waiting.append(_Leaf(points, asked, r - 1))
        elif least <= limits.max():
            pivot = (least + most + 1) // 2
            is_low, is_under = codes < pivot, limits < pivot
            low, over = points.compress(is_low), asked.compress(~is_under)
            waiting += [
                _Leaf(low, asked.compress(is_under), r),
                _Leaf(points.compress(~is_low), over, r),
                _Leaf(low, over, r - 1),
            ]


def _solve(
    ranks: HostArray, queries: HostArray, values: HostArray | None, leaf: _Leaf
) -> HostArray:
    """Return the ``(lines, queries)`` dominance sums of one leaf."""
    codes, limits = (np.empty((1, leaf.columns, len(side)), np.int32) for side in leaf[:2])
    index = np.empty(2 * (ranks.shape[1] // 64 + 1), np.int64)
    _recode(ranks, queries, leaf.points, leaf.queries, index, codes[0], limits[0])
    leaf_values = None if values is None else values.take(leaf.points, axis=1)[None]
    return np.asarray(
        (sweep if leaf.columns <= 2 else bit_sets).sums(codes, limits, leaf_values)[0]
    )


@kernel
def _recode(
    ranks: HostArray,
    queries: HostArray,
    points: HostArray,
    asked: HostArray,
    index: HostArray,
    codes: HostArray,
    limits: HostArray,
) -> None:
    """Write a leaf's `codes` and `limits`, as ranks among its own points. `index` is scratch."""
    for column in range(len(codes)):
        for j in range(len(points)):
            codes[column, j] = ranks[column, np.uint64(points[j])]
        index_codes(codes, column * len(points), len(points), False, index)
        for j in range(len(points)):
            codes[column, j] = place_of(index, False, codes[column, j]) - 1
        for j in range(len(asked)):
            limits[column, j] = place_of(index, False, queries[column, np.uint64(asked[j])]) - 1
