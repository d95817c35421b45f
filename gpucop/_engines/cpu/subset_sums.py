"""Quadratic subset sums.

Pairs of rows are taken a few hundred at a time. Each factor is written out for them, and then each
subset's product is its parent's times one factor, all within the first-level cache.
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
    lane_only,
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

# A strip is one row against this many others.
STRIP = 16
CHUNK_STRIPS = 16
CHUNK = STRIP * CHUNK_STRIPS
# Enough independent sums to hide the latency of an addition.
WIDE = 2 * simd.PANEL
TILE_ROWS = 256

load, splat = simd.loader(STRIP), simd.splatter(STRIP)
load_wide, splat_wide = simd.loader(WIDE), simd.splatter(WIDE)


def totals(kernels: CentredKernels, plan: SubsetPlan, arrangements: Arrangements) -> HostArray:
    lines, starts = _arranged_lines(kernels, plan, arrangements)
    count, length, outputs = len(lines), plan.length, len(plan.subsets)
    row_work = length * (outputs + 2 * lines.shape[1]) / 2
    block_rows = max(1, min(length, int(2 * TASK_WORK / row_work)))
    scratch_size = CHUNK * (len(plan.units) + int(plan.tree[:, 0].max()) + 1)
    sums = np.zeros((count, outputs))

    def add_blocks(blocks: range) -> None:
        parts = np.zeros((count, len(blocks), outputs))
        inputs = (lines, starts, plan.tree, length, block_rows, blocks.start, parts)

        def sum_some(first: int, last: int) -> None:
            strips = np.empty((2, CHUNK_STRIPS), np.int64)
            _sum_blocks(*inputs, strips, simd.aligned_empty(scratch_size), first, last)

        share(sum_some, count * len(blocks), block_rows * row_work)
        for block in range(len(blocks)):
            sums[:] += parts[:, block]

    for blocks in split(-(-length // block_rows), max(1, option("memory") // (8 * sums.nbytes))):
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
    shape = (len(arrangements.rows), len(sources), -(-plan.length // STRIP) * STRIP)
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
    lines: HostArray, replicate: int, starts: HostArray, strips: HostArray, scratch: HostArray
) -> None:
    _, n_lines, width = lines.shape
    for factor in range(len(starts) - 1):
        first_column = (replicate * n_lines + element(starts, factor)) * width
        offsets = (replicate * n_lines + element(starts, factor + 1) - 1) * width
        for strip in range(CHUNK_STRIPS):
            j, k = element(strips, strip), element(strips, CHUNK_STRIPS + strip)
            at = first_column
            product = minimum(load(lines, at + k), splat(element(lines, at + j)))
            while at + width < offsets:
                at += width
                smaller = minimum(load(lines, at + k), splat(element(lines, at + j)))
                product = multiply(product, smaller)
            centre = add(load(lines, offsets + k), splat(element(lines, offsets + j)))
            store(scratch, factor * CHUNK + strip * STRIP, subtract(product, centre))


@kernel
def _sum_blocks(
    lines: HostArray,
    starts: HostArray,
    tree: HostArray,
    length: int,
    block_rows: int,
    first_block: int,
    parts: HostArray,
    strips: HostArray,
    scratch: HostArray,
    first: int,
    last: int,
) -> None:
    """`scratch` holds a chunk of each factor, then of each depth of the tree."""
    root, n_nodes = (len(starts) - 1) * CHUNK, len(tree)
    for item in range(first, last):
        replicate, block = item // parts.shape[1], item % parts.shape[1]
        start = (first_block + block) * block_rows
        stop = min(start + block_rows, length)
        tile, j, k = 0, start, 0
        while tile < stop:
            # The root weighs a pair: twice below the diagonal, once on it, and not above it.
            for strip in range(CHUNK_STRIPS):
                lane = j - k if tile < stop else -1
                weights = add(lanes_below(splat(2.0), lane), lane_only(splat(1.0), lane))
                store(scratch, root + strip * STRIP, weights)
                strips[0, strip], strips[1, strip] = (j, k) if tile < stop else (0, 0)
                k += STRIP
                if k > j or k == tile + TILE_ROWS:
                    j += 1
                    if j >= stop:
                        tile += TILE_ROWS
                        j = max(start, tile)
                    k = tile
            _write_factors(lines, replicate, starts, strips, scratch)
            for node in range(n_nodes):
                size, position = element(tree, 3 * node), element(tree, 3 * node + 2)
                factor, parent = element(tree, 3 * node + 1) * CHUNK, root + (size - 1) * CHUNK
                sums = splat_wide(0.0)
                if node + 1 < n_nodes and element(tree, 3 * node + 3) > size:
                    for at in range(0, CHUNK, WIDE):
                        x, y = load_wide(scratch, parent + at), load_wide(scratch, factor + at)
                        store(scratch, parent + CHUNK + at, multiply(x, y))
                        sums = multiply_add(x, y, sums)
                else:
                    for at in range(0, CHUNK, WIDE):
                        x, y = load_wide(scratch, parent + at), load_wide(scratch, factor + at)
                        sums = multiply_add(x, y, sums)
                if position >= 0:
                    parts[replicate, block, position] += total(sums)
