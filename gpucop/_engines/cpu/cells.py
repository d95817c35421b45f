"""Long pair sums, with fewer columns to multiply.

Split several columns at their medians, which sorts the rows into cells. Two rows lie on opposite
sides in half of those columns on average. There the minimum is always the same cell's value, so it
goes into that cell's weights once, and the loop over pairs skips the column.
"""

import functools
from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.tasks import run_tasks
from gpucop._engines.cpu import pair_sums
from gpucop._engines.cpu.compile import Kernel, helper, kernel
from gpucop._engines.cpu.pair_sums import TILE_BYTES, column_factors, four_row_sums, load, splat
from gpucop._engines.cpu.simd import (
    PANEL,
    aligned_empty,
    element,
    multiply,
    multiply_add,
    store,
    total,
)
from gpucop._engines.cpu.workers import PASS_WORK, share
from gpucop._engines.interface import PairTerms

FEWEST_ROWS = 5000
# Smaller cells would lose more to half-empty panels than another split saves.
CELL_ROWS = 200
SEGMENT_BLOCKS = 16
_MOST_BLOCK_ROWS = 512


def pays(n: int, d: int) -> bool:
    # The plain triangle skips one column already, as two splits would.
    return n >= FEWEST_ROWS and d > 3


def block_rows(d: int) -> int:
    """Fewer for very many columns, so that no task keeps Ctrl-C waiting."""
    return _MOST_BLOCK_ROWS if d < 256 else 4 * PANEL


def totals(terms: PairTerms) -> HostArray:
    return np.array(run_tasks(lambda member: _total(terms, member), range(len(terms.values))))


def _total(terms: PairTerms, member: int) -> float:
    blocks, codes = _split_into_blocks(terms, member)
    count, d, rows = blocks.values.shape
    compiled = _cross_kernel(bool(terms.tied[member]))
    inputs = (blocks.values, blocks.corrections, blocks.weights, blocks.lengths, codes)
    across = np.empty((count, -(-count // SEGMENT_BLOCKS)))

    def cross_some(first: int, last: int) -> None:
        compiled(*inputs, across, aligned_empty(2 * rows * (1 + 2 * d)), first, last)

    share(cross_some, across.size, SEGMENT_BLOCKS * float(blocks.lengths.mean()) ** 2 * d / 2)
    return float(pair_sums.totals(blocks).sum() + 2 * across.sum())


def _split_into_blocks(terms: PairTerms, member: int) -> tuple[PairTerms, HostArray]:
    """One member as a batch of blocks, each within one cell, and the cells' codes.

    Bit i of a code is set where column i + 1 is in its lower half. The first column is never split,
    so that it stays in order within a block, and some column is always left.
    """
    length = terms.lengths[member]
    values = terms.values[member, :, :length]
    d, longest = len(values), block_rows(len(values))
    halves = values[1 : max(1, int(length // CELL_ROWS).bit_length())]
    lower = halves < np.median(halves, axis=1, keepdims=True)
    codes = (1 << np.arange(len(halves))) @ lower
    order = np.argsort(codes, kind="stable")
    cell_codes, cell_starts, cell_sizes = np.unique(codes[order], True, return_counts=True)
    blocks = [
        (code, start + offset, min(longest, size - offset))
        for code, start, size in zip(cell_codes, cell_starts, cell_sizes, strict=True)
        for offset in range(0, size, longest)
    ]
    block_codes, starts, lengths = np.array(blocks).T
    lanes = np.arange(-(-lengths.max() // PANEL) * PANEL)
    rows = order[np.minimum(starts[:, None] + lanes, length - 1)]

    gathered = np.empty((2, len(blocks), d, len(lanes)))

    def gather(first: int, last: int) -> None:
        for i in range(first, last):
            gathered[0, :, i] = values[i].take(rows)
            gathered[1, :, i] = terms.corrections[member, i].take(rows)

    share(gather, d, 8 * PASS_WORK * rows.size)
    batch = PairTerms(
        gathered[0],
        gathered[1],
        None,
        terms.weights[member, rows] * (lanes < lengths[:, None]),
        lengths.astype(np.int32),
        np.full(len(blocks), terms.tied[member]),
    )
    return batch, np.ascontiguousarray(block_codes)


@helper
def _pack_against(
    values: HostArray,
    corrections: HostArray,
    weights: HostArray,
    block: int,
    length: int,
    apart: int,
    lower: int,
    with_ties: bool,
    kept: int,
    panels: HostArray,
    panel: int,
) -> None:
    """Pack the `kept` columns that are not `apart`, and fold the `lower` ones into the weights."""
    _, d, n = values.shape
    for start in range(0, length, PANEL):
        weight, slot = load(weights, block * n + start), 1
        for column in range(d):
            source = (block * d + column) * n + start
            value = load(values, source)
            bit = 1 << (column - 1) if 0 < column < 32 else 0
            if lower & bit:
                weight = multiply(weight, value)
            elif not apart & bit:
                store(panels, panel + slot * PANEL, value)
                if with_ties:
                    when_tied = multiply_add(load(corrections, source), splat(-1.0), value)
                    store(panels, panel + (slot + kept) * PANEL, when_tied)
                slot += 1
        store(panels, panel, weight)
        panel += (1 + kept + kept * with_ties) * PANEL


@helper
def _weighted_total(panels: HostArray, own: int, panel: int, couples: int, slots: int) -> Any:
    """Four rows without ties against two panels at a time, which share each row's broadcast."""
    step = slots * PANEL
    s0 = s1 = s2 = s3 = splat(0.0)
    for _ in range(couples):
        p0, p1, p2, p3 = column_factors(panels, panel, own, PANEL, False, 0)
        q0, q1, q2, q3 = column_factors(panels, panel + step, own, PANEL, False, 0)
        slot = 2 * PANEL
        while slot < step:
            f0, f1, f2, f3 = column_factors(panels, panel, own, slot, False, 0)
            p0, p1, p2, p3 = multiply(p0, f0), multiply(p1, f1), multiply(p2, f2), multiply(p3, f3)
            f0, f1, f2, f3 = column_factors(panels, panel + step, own, slot, False, 0)
            q0, q1, q2, q3 = multiply(q0, f0), multiply(q1, f1), multiply(q2, f2), multiply(q3, f3)
            slot += PANEL
        v, w = load(panels, panel), load(panels, panel + step)
        s0 = multiply_add(q0, w, multiply_add(p0, v, s0))
        s1 = multiply_add(q1, w, multiply_add(p1, v, s1))
        s2 = multiply_add(q2, w, multiply_add(p2, v, s2))
        s3 = multiply_add(q3, w, multiply_add(p3, v, s3))
        panel += 2 * step
    whole = multiply(s0, splat(element(panels, own)))
    whole = multiply_add(s1, splat(element(panels, own + 1)), whole)
    whole = multiply_add(s2, splat(element(panels, own + 2)), whole)
    return total(multiply_add(s3, splat(element(panels, own + 3)), whole))


@functools.cache
def _cross_kernel(with_ties: bool) -> Kernel:
    # Two panels at a time take 32 registers.
    by_couples = PANEL == 16 and not with_ties

    def sum_across_blocks(
        values: HostArray,
        corrections: HostArray,
        weights: HostArray,
        lengths: HostArray,
        codes: HostArray,
        sums: HostArray,
        panels: HostArray,
        first: int,
        last: int,
    ) -> None:
        """Each item is one block against a segment of the earlier blocks."""
        segments, others = sums.shape[1], len(panels) // 2
        for item in range(first, last):
            a, start = item // segments, item % segments * SEGMENT_BLOCKS
            whole = 0.0
            for b in range(start, min(start + SEGMENT_BLOCKS, a)):
                apart, kept = codes[a] ^ codes[b], values.shape[1]
                for bit in range(32):
                    kept -= apart >> bit & 1
                slots = 1 + kept + kept * with_ties
                for side in range(2):
                    block = b if side else a
                    _pack_against(
                        values, corrections, weights, block, lengths[block], apart,
                        apart & codes[block], with_ties, kept, panels, side * others,
                    )  # fmt: skip
                n_panels = (lengths[b] + PANEL - 1) // PANEL
                tile_panels = 2 * max(1, TILE_BYTES // (16 * slots * PANEL))
                for tile in range(0, n_panels, tile_panels):
                    count, panel = min(tile_panels, n_panels - tile), others + tile * slots * PANEL
                    couples = count // 2 if by_couples else 0
                    rest, left = panel + 2 * couples * slots * PANEL, count - 2 * couples
                    for j in range(0, lengths[a], 4):
                        lane = j % PANEL
                        own = (j - lane) * slots + lane
                        if by_couples:
                            whole += _weighted_total(panels, own, panel, couples, slots)
                        if not left:
                            continue
                        partials = four_row_sums(
                            panels, own, rest, left, slots, 1, with_ties, lane, False
                        )
                        for row in range(4):
                            whole += element(panels, own + row) * partials[row]
            sums[a, item % segments] = whole

    return kernel(sum_across_blocks)
