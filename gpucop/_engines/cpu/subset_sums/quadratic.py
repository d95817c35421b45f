"""Quadratic subset sums.

Pairs of rows are taken in squares of 16 x 16. Each factor is written out for a square, and then
each subset's product is its parent's times one factor, all within the first-level cache.
"""

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.config import option
from gpucop._core.integers import ceil_div
from gpucop._core.tasks import as_range, split
from gpucop._engines.cpu.subset_sums.steps import (
    FACTOR,
    FIELDS,
    HAS_TAILS,
    HEAD,
    PARENT,
    RESULTS,
    TAIL_FACTORS,
    TAILS,
    steps_of,
)
from gpucop._engines.cpu.toolkit import (
    PASS_WORK,
    TASK_WORK,
    for_kernels,
    helper,
    kernel,
    on_threads,
    simd,
)
from gpucop._engines.cpu.toolkit.fours import four_minima, four_products
from gpucop._engines.cpu.toolkit.simd import (
    accumulate,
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
from gpucop._engines.records import Arrangements, CentredGrams
from gpucop._engines.subset_plan import SubsetPlan

SIDE = 16
SQUARE = SIDE * SIDE
# Enough independent sums to hide the latency of an addition.
WIDE = 2 * simd.PANEL
# One register, so that the seven sums of the tails fit.
NARROW = simd.PANEL // 2

load, splat = simd.loader(SIDE), simd.splatter(SIDE)
load_narrow, splat_narrow = simd.loader(NARROW), simd.splatter(NARROW)
load_wide, splat_wide = simd.loader(WIDE), simd.splatter(WIDE)


def totals(grams: CentredGrams, plan: SubsetPlan, arrangements: Arrangements) -> HostArray:
    """``(replicates, subsets)``, as a sum over blocks of the triangle of pairs.

    A strip is `SIDE` rows against all earlier ones. A block is a few strips, or a segment of one.
    """
    lines, starts = _arranged_lines(grams, plan, arrangements)
    count, length, outputs = len(lines), plan.length, len(plan.subsets)
    strips = lines.shape[2] // SIDE
    strip_work = SIDE * length * (outputs + lines.shape[1])
    block_strips = max(1, min(strips, int(2 * TASK_WORK / strip_work)))
    # Where even one strip would keep Ctrl-C waiting, it is cut into segments.
    segment = max(1, min(strips, int(16 * TASK_WORK / (strip_work / strips))))
    segments, steps = ceil_div(strips, segment), steps_of(plan)
    n_squares = int(steps[:, HEAD].max()) + 1
    sums = np.zeros((count, outputs))

    def add_blocks(blocks: range) -> None:
        parts = np.zeros((count, len(blocks), outputs + 1))
        layout = (block_strips, segment, segments, blocks.start)

        def sum_some(first: int, last: int) -> None:
            scratch = simd.aligned_empty(SQUARE * n_squares)
            _sum_blocks(lines, starts, steps, length, layout, parts, scratch, first, last)

        on_threads(sum_some, count * len(blocks), block_strips * strip_work / segments)
        for block in range(len(blocks)):
            sums[:] += parts[:, block, 1:]

    n_blocks = ceil_div(strips, block_strips) * segments
    for blocks in split(n_blocks, max(1, option("memory") // (8 * sums.nbytes))):
        add_blocks(as_range(blocks))
    return sums


def _arranged_lines(
    grams: CentredGrams, plan: SubsetPlan, arrangements: Arrangements
) -> tuple[HostArray, HostArray]:
    """``(replicates, lines, padded length)``: each factor's columns and then its offsets."""
    d = grams.values.shape[1]
    sources = [
        (source, unit, shift)
        for unit, shift in zip(plan.units, plan.shifts, strict=True)
        for source in (*range(grams.starts[unit], grams.starts[unit + 1]), d + unit)
    ]
    starts = np.cumsum([0, *(np.diff(grams.starts)[list(plan.units)] + 1)])
    shape = (len(arrangements.rows), len(sources), ceil_div(plan.length, SIDE) * SIDE)
    lines = simd.aligned_empty(shape[0] * shape[1] * shape[2]).reshape(shape)
    arguments = (
        for_kernels(grams),
        for_kernels(arrangements),
        np.array(sources),
        plan.length,
        lines,
    )
    on_threads(_gather_lines, shape[0], PASS_WORK * shape[1] * shape[2], arguments)
    return lines, starts


@kernel
def _gather_lines(
    grams: CentredGrams,
    arrangements: Arrangements,
    sources: HostArray,
    length: int,
    lines: HostArray,
    first: int,
    last: int,
) -> None:
    """Fill ``lines[replicate]`` with the members' values and offsets, in the arranged rows.

    Each line's `sources` are its column (or d plus its unit, for offsets), its unit and its shift.
    """
    values, offsets, (members, rows) = grams.values, grams.offsets, arrangements
    _, d, n = values.shape
    for replicate in range(first, last):
        for line in range(len(sources)):
            source, unit, shift = sources[line, 0], sources[line, 1], sources[line, 2]
            table, place = (values, source) if source < d else (offsets, source - d)
            origin = (members[replicate] * table.shape[1] + place) * n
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
    """Write each factor's square: `rows` rows from j against `lanes` rows from k, amid zeros.

    An entry is ``Π min(f_j, f_k) - a_j - a_k``. The replicate's `lines` begin at the flat index
    `origin`, and factor g has those from ``starts[g]`` on, of which the last holds its offsets.
    """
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
            for row in range(0, SIDE, 4):
                four = four_minima(x, lines, at + j + row)
                column = at + width
                while column < offsets:
                    minima = four_minima(load(lines, column + k), lines, column + j + row)
                    four, column = four_products(four, minima), column + width
                for i in range(4):
                    shift = add(centre, splat(element(lines, offsets + j + row + i)))
                    store(scratch, out + (row + i) * SIDE, subtract(four[i], shift))
        if rows < SIDE:
            for row in range(SIDE):
                kept = lanes_below(load(scratch, out + row * SIDE), lanes if row < rows else 0)
                store(scratch, out + row * SIDE, kept)


@helper
def _product_sum(scratch: HostArray, parent: int, factor: int, result_at: int, stop: int) -> float:
    """The sum of two squares' products, which are kept at `own` unless that is negative."""
    partial, at = splat_wide(0.0), 0
    if result_at >= 0:
        while at < stop:
            product = multiply(load_wide(scratch, parent + at), load_wide(scratch, factor + at))
            store(scratch, result_at + at, product)
            partial, at = add(partial, product), at + WIDE
    else:
        while at < stop:
            x, y = load_wide(scratch, parent + at), load_wide(scratch, factor + at)
            partial, at = multiply_add(x, y, partial), at + WIDE
    whole: float = total(partial)
    return whole


@helper
def _tail_sums(scratch: HostArray, head: int, tail: int, stop: int) -> tuple[float, ...]:
    """A square's products with the squares a, b and c from `tail` on: a, b, ab, c, ac, bc, abc."""
    sa = sb = sab = sc = sac = sbc = sabc = splat_narrow(0.0)
    at = 0
    while at < stop:
        h, b = load_narrow(scratch, head + at), load_narrow(scratch, tail + SQUARE + at)
        ha = multiply(h, load_narrow(scratch, tail + at))
        c = load_narrow(scratch, tail + 2 * SQUARE + at)
        bc = multiply(b, c)
        sa, sb, sab = add(sa, ha), multiply_add(h, b, sb), multiply_add(ha, b, sab)
        sc, sac = multiply_add(h, c, sc), multiply_add(ha, c, sac)
        sbc, sabc = multiply_add(h, bc, sbc), multiply_add(ha, bc, sabc)
        at += NARROW
    return total(sa), total(sb), total(sab), total(sc), total(sac), total(sbc), total(sabc)


@helper
def _take_step(
    steps: HostArray,
    step: int,
    scratch: HostArray,
    ones: int,
    stop: int,
    copies: float,
    parts: HostArray,
    sums: int,
) -> None:
    """Add so many `copies` of a step's results to `parts`, from `sums` on."""
    head, parent = element(steps, step + HEAD) * SQUARE, element(steps, step + PARENT) * SQUARE
    if parent >= 0:
        whole = _product_sum(scratch, parent, element(steps, step + FACTOR) * SQUARE, head, stop)
        accumulate(parts, sums + element(steps, step + RESULTS), copies * whole)
    if element(steps, step + HAS_TAILS):
        seven = _tail_sums(scratch, head, ones - TAIL_FACTORS * SQUARE, stop)
        for tail in range(TAILS):
            place = sums + element(steps, step + RESULTS + 1 + tail)
            accumulate(parts, place, copies * seven[tail])


@kernel
def _sum_blocks(
    lines: HostArray,
    starts: HostArray,
    steps: HostArray,
    length: int,
    layout: tuple[int, int, int, int],
    parts: HostArray,
    scratch: HostArray,
    first: int,
    last: int,
) -> None:
    """Add each block's subset sums to `parts` ``(replicates, blocks, 1 + subsets)``.

    An item is one block of one replicate. `lines` and `starts` come from `_arranged_lines`, and
    `steps` from `steps_of`. `layout` has the strips in a block, the squares in a segment, the
    segments in a strip and the number of the first block. `scratch` holds the steps' squares.
    """
    block_strips, segment, segments, first_block = layout
    ones = (len(starts) - 1) * SQUARE
    for at in range(0, SQUARE, SIDE):
        store(scratch, ones + at, splat(1.0))
    for item in range(first, last):
        replicate, block = item // parts.shape[1], first_block + item % parts.shape[1]
        origin, sums = replicate * lines.shape[1] * lines.shape[2], item * parts.shape[2]
        start, left = block // segments * block_strips * SIDE, block % segments * segment * SIDE
        for j in range(start, min(start + block_strips * SIDE, length), SIDE):
            rows = min(SIDE, length - j)
            for k in range(left, min(left + segment * SIDE, j + 1), SIDE):
                _write_factors(lines, origin, starts, j, k, rows, rows if k == j else SIDE, scratch)
                # A square off the diagonal stands for its mirror image too.
                copies = 1.0 if k == j else 2.0
                for step in range(0, steps.size, FIELDS):
                    _take_step(steps, step, scratch, ones, rows * SIDE, copies, parts, sums)
