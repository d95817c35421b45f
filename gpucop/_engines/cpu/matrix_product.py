"""The batched matrix product: six rows against one vector of columns, all in registers.

Each entry adds its products in the order of the inner axis, so no blocking changes a result.
"""

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.integers import ceil_div
from gpucop._engines.cpu.toolkit import contiguous, helper, kernel, on_threads, simd
from gpucop._engines.cpu.toolkit.simd import PANEL, element, multiply_add, store

# Six vectors of sums take twelve registers, which leaves room for the operands.
_ROWS = 6
# So many rows share one packed block of the right matrix, which stays in the second-level cache.
_ITEM_ROWS = 40 * _ROWS
_BLOCK_DEPTH = 256
_BLOCK_COLUMNS = 128

load, load_first, splat = simd.loader(PANEL), simd.masked_loader(PANEL), simd.splatter(PANEL)


def matrix_product(left: HostArray, right: HostArray) -> HostArray:
    (batch, m, k), n = left.shape, right.shape[2]
    operands = contiguous(left, np.float64), contiguous(right, np.float64)
    # Padded to whole tiles, so that the kernel has no edges.
    out = np.empty((batch, ceil_div(m, _ROWS) * _ROWS, ceil_div(n, PANEL) * PANEL))

    def multiply_some(first: int, last: int) -> None:
        _multiply(*operands, out, simd.aligned_empty(_BLOCK_DEPTH * _BLOCK_COLUMNS), first, last)

    on_threads(multiply_some, batch * ceil_div(m, _ITEM_ROWS), min(m, _ITEM_ROWS) * k * n / 2)
    return out[:, :m, :n]


@kernel
def _multiply(
    left: HostArray, right: HostArray, out: HostArray, packed: HostArray, first: int, last: int
) -> None:
    """Write items `first` to `last` of `out`. An item is `_ITEM_ROWS` rows of one member.

    A block of `right` is first copied into `packed`, as panels of `PANEL` columns.
    """
    (_, m, k), n, width = left.shape, right.shape[2], out.shape[2]
    per_member = (m + _ITEM_ROWS - 1) // _ITEM_ROWS
    for item in range(first, last):
        member, top = item // per_member, item % per_member * _ITEM_ROWS
        for start in range(0, k, _BLOCK_DEPTH):
            depth = min(_BLOCK_DEPTH, k - start)
            for edge in range(0, n, _BLOCK_COLUMNS):
                columns = min(_BLOCK_COLUMNS, n - edge)
                for step in range(depth):
                    source = (member * k + start + step) * n + edge
                    for column in range(0, columns, PANEL):
                        values = load_first(right, source + column, columns - column)
                        store(packed, column * depth + step * PANEL, values)
                for row in range(top, min(top + _ITEM_ROWS, m), _ROWS):
                    for column in range(0, columns, PANEL):
                        target = (member * out.shape[1] + row) * width + edge + column
                        line = (member * m + row) * k + start
                        _add_tile(
                            left,
                            line,
                            m - 1 - row,
                            packed,
                            column * depth,
                            depth,
                            out,
                            target,
                            start == 0,
                        )


@helper
def _add_tile(
    left: HostArray,
    line: int,
    later_rows: int,
    packed: HostArray,
    panel: int,
    depth: int,
    out: HostArray,
    target: int,
    is_first: bool,
) -> None:
    """Add six rows of `left` from `line` on, times one packed `panel`, to `out` at `target`."""
    k, width = left.shape[2], out.shape[2]
    # Past the last row, that one is read again, into the padding.
    line1, line2 = line + min(1, later_rows) * k, line + min(2, later_rows) * k
    line3, line4 = line + min(3, later_rows) * k, line + min(4, later_rows) * k
    line5 = line + min(5, later_rows) * k
    a = b = c = d = e = f = splat(0.0)
    if not is_first:
        a, b, c = load(out, target), load(out, target + width), load(out, target + 2 * width)
        d, e = load(out, target + 3 * width), load(out, target + 4 * width)
        f = load(out, target + 5 * width)
    for step in range(depth):
        values = load(packed, panel + step * PANEL)
        a = multiply_add(splat(element(left, line + step)), values, a)
        b = multiply_add(splat(element(left, line1 + step)), values, b)
        c = multiply_add(splat(element(left, line2 + step)), values, c)
        d = multiply_add(splat(element(left, line3 + step)), values, d)
        e = multiply_add(splat(element(left, line4 + step)), values, e)
        f = multiply_add(splat(element(left, line5 + step)), values, f)
    store(out, target, a)
    store(out, target + width, b)
    store(out, target + 2 * width, c)
    store(out, target + 3 * width, d)
    store(out, target + 4 * width, e)
    store(out, target + 5 * width, f)
