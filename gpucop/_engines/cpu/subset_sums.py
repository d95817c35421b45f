"""Quadratic subset sums.

Pairs of rows are taken in squares of 16 x 16. Each factor is written out for a square, and then
each subset's product is its parent's times one factor, all within the first-level cache.
"""

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.config import option
from gpucop._core.tasks import split
from gpucop._engines.cpu import simd
from gpucop._engines.cpu.compile import helper, kernel
from gpucop._engines.cpu.simd import (
    add,
    element,
    lanes_below,
    minimum,
    multiply,
    multiply_add,
    store,
    subtract,
    total,
)
from gpucop._engines.cpu.workers import PASS_WORK, TASK_WORK, dense, run, share
from gpucop._engines.interface import Arrangements, CentredKernels, SubsetPlan

SIDE = 16
SQUARE = SIDE * SIDE
# Enough independent sums to hide the latency of an addition.
WIDE = 2 * simd.PANEL

load, splat = simd.loader(SIDE), simd.splatter(SIDE)
load_wide, splat_wide = simd.loader(WIDE), simd.splatter(WIDE)


def totals(kernels: CentredKernels, plan: SubsetPlan, arrangements: Arrangements) -> HostArray:
    lines, starts = _arranged_lines(kernels, plan, arrangements)
    count, length, outputs = len(lines), plan.length, len(plan.subsets)
    strips = lines.shape[2] // SIDE
    strip_work = SIDE * length * (outputs + lines.shape[1])
    block_strips = max(1, min(strips, int(2 * TASK_WORK / strip_work)))
    # Where even one strip would keep Ctrl-C waiting, it is cut into segments.
    segment = max(1, min(strips, int(16 * TASK_WORK / (strip_work / strips))))
    segments, depth = -(-strips // segment), int(plan.tree[:, 0].max())
    sums = np.zeros((count, outputs))

    def add_blocks(blocks: range) -> None:
        parts = np.zeros((count, len(blocks), outputs))
        layout = (block_strips, segment, segments, blocks.start)

        def sum_some(first: int, last: int) -> None:
            scratch = simd.aligned_empty(SQUARE * (len(plan.units) + depth))
            parents = np.empty(depth + 1, np.int64)
            _sum_blocks(
                lines, starts, plan.tree, length, layout, parts, parents, scratch, first, last
            )

        share(sum_some, count * len(blocks), block_strips * strip_work / segments)
        for block in range(len(blocks)):
            sums[:] += parts[:, block]

    n_blocks = -(-strips // block_strips) * segments
    for blocks in split(n_blocks, max(1, option("memory") // (8 * sums.nbytes))):
        add_blocks(blocks)
    return sums


def _arranged_lines(
    kernels: CentredKernels, plan: SubsetPlan, arrangements: Arrangements
) -> tuple[HostArray, HostArray]:
    """``(replicates, lines, padded length)``: each factor's columns and then its offsets."""
    d = kernels.values.shape[1]
    sources = [
        (source, unit, shift)
        for unit, shift in zip(plan.units, plan.shifts, strict=True)
        for source in (*range(kernels.starts[unit], kernels.starts[unit + 1]), d + unit)
    ]
    starts = np.cumsum([0, *(np.diff(kernels.starts)[list(plan.units)] + 1)])
    shape = (len(arrangements.rows), len(sources), -(-plan.length // SIDE) * SIDE)
    lines = simd.aligned_empty(shape[0] * shape[1] * shape[2]).reshape(shape)
    inputs = (
        dense(kernels.values, np.float64),
        dense(kernels.offsets, np.float64),
        dense(arrangements.members, np.int64),
        dense(arrangements.rows, np.int64),
    )
    work = PASS_WORK * shape[1] * shape[2]
    run(_gather_lines, (*inputs, np.array(sources), plan.length, lines), shape[0], work)
    return lines, starts


@kernel
def _gather_lines(
    values: HostArray,
    offsets: HostArray,
    members: HostArray,
    rows: HostArray,
    sources: HostArray,
    length: int,
    lines: HostArray,
    first: int,
    last: int,
) -> None:
    _, d, n = values.shape
    for replicate in range(first, last):
        for line in range(len(sources)):
            source, unit, shift = sources[line, 0], sources[line, 1], sources[line, 2]
            table = values if source < d else offsets
            origin = (members[replicate] * table.shape[1] + source - d * (source >= d)) * n
            order = (replicate * rows.shape[1] + unit) * n + shift
            for j in range(length):
                lines[replicate, line, j] = element(table, origin + element(rows, order + j))
            for j in range(length, lines.shape[2]):
                lines[replicate, line, j] = 0.0


@helper
def _write_factors(
    lines: HostArray,
    origin: int,
    starts: HostArray,
    j: int,
    k: int,
    rows: int,
    lanes: int,
    scratch: HostArray,
) -> None:
    """Each factor for `rows` rows from j against `lanes` rows from k, with zeros around them."""
    width = lines.shape[2]
    for factor in range(len(starts) - 1):
        out, at = factor * SQUARE, origin + element(starts, factor) * width
        offsets = origin + (element(starts, factor + 1) - 1) * width
        x, centre = load(lines, at + k), load(lines, offsets + k)
        if at + width == offsets:
            for row in range(SIDE):
                smaller = minimum(x, splat(element(lines, at + j + row)))
                shift = add(centre, splat(element(lines, offsets + j + row)))
                store(scratch, out + row * SIDE, subtract(smaller, shift))
        else:
            for row in range(0, SIDE, 2):
                upper = lower = splat(1.0)
                column = at
                while column < offsets:
                    x = load(lines, column + k)
                    upper = multiply(upper, minimum(x, splat(element(lines, column + j + row))))
                    lower = multiply(lower, minimum(x, splat(element(lines, column + j + row + 1))))
                    column += width
                upper = subtract(upper, add(centre, splat(element(lines, offsets + j + row))))
                lower = subtract(lower, add(centre, splat(element(lines, offsets + j + row + 1))))
                store(scratch, out + row * SIDE, upper)
                store(scratch, out + (row + 1) * SIDE, lower)
        if rows < SIDE:
            for row in range(SIDE):
                kept = lanes_below(load(scratch, out + row * SIDE), lanes if row < rows else 0)
                store(scratch, out + row * SIDE, kept)


@kernel
def _sum_blocks(
    lines: HostArray,
    starts: HostArray,
    tree: HostArray,
    length: int,
    layout: tuple[int, int, int, int],
    parts: HostArray,
    parents: HostArray,
    scratch: HostArray,
    first: int,
    last: int,
) -> None:
    """`scratch` holds a square for each factor, and then one for each depth of the tree."""
    block_strips, segment, segments, first_block = layout
    n_nodes, products = len(tree), (len(starts) - 2) * SQUARE
    for item in range(first, last):
        replicate, block = item // parts.shape[1], first_block + item % parts.shape[1]
        origin, sums = replicate * lines.shape[1] * lines.shape[2], item * parts.shape[2]
        start, left = block // segments * block_strips * SIDE, block % segments * segment * SIDE
        for j in range(start, min(start + block_strips * SIDE, length), SIDE):
            rows = min(SIDE, length - j)
            for k in range(left, min(left + segment * SIDE, j + 1), SIDE):
                _write_factors(lines, origin, starts, j, k, rows, rows if k == j else SIDE, scratch)
                for node in range(n_nodes):
                    size, factor = element(tree, 3 * node), element(tree, 3 * node + 1) * SQUARE
                    if size == 1:
                        parents[1] = factor
                        continue
                    parent, own = element(parents, size - 1), products + size * SQUARE
                    partial, at = splat_wide(0.0), 0
                    if node + 1 < n_nodes and element(tree, 3 * node + 3) > size:
                        parents[np.uint64(size)] = own
                        while at < rows * SIDE:
                            x, y = load_wide(scratch, parent + at), load_wide(scratch, factor + at)
                            product = multiply(x, y)
                            store(scratch, own + at, product)
                            partial, at = add(partial, product), at + WIDE
                    else:
                        while at < rows * SIDE:
                            x, y = load_wide(scratch, parent + at), load_wide(scratch, factor + at)
                            partial, at = multiply_add(x, y, partial), at + WIDE
                    place = sums + element(tree, 3 * node + 2)
                    simd.accumulate(parts, place, (1.0 if k == j else 2.0) * total(partial))
