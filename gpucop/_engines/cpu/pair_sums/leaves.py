"""The leaves of the recursion: for each row of a node, its sums over the earlier rows.

`sums` has two numbers for each row: over the rows with a smaller key, and over the earlier ones
with the same key. Without ties, all keys differ.
"""

from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines.cpu.pair_sums.quadratic import column_factors, load, splat
from gpucop._engines.cpu.pair_sums.splitting import KEY, VALUES, WEIGHT, Node, Stack
from gpucop._engines.cpu.toolkit import helper
from gpucop._engines.cpu.toolkit.fours import Four, four_products, four_splats
from gpucop._engines.cpu.toolkit.simd import (
    PANEL,
    accumulate,
    add,
    element,
    multiply,
    multiply_add,
    store,
    where_less,
)

# A panel has a slot for the row's number, and then one for each entry of its line in the table.
_KEY, _WEIGHT, _VALUES = ((1 + slot) * PANEL for slot in (KEY, WEIGHT, VALUES))
_BEYOND = 2**31


def panels_size(n: int, width: int) -> int:
    """The floats that the two sides of a leaf need, and two vectors of sums before them."""
    return 2 * PANEL + (n + 2 * PANEL) * (1 + width)


@helper
def add_without_columns(
    table: HostArray, with_ties: bool, stack: Stack, node: Node, scale: float, sums: HostArray
) -> None:
    """Add the sums of a node that has no column left. They are running totals over a merge."""
    (a, a_size, b, b_size, _), rows, width = node, stack.rows, table.shape[1]
    a_end, b_end, own_share = a + a_size, b if a == b else b + b_size, 1.0 if a == b else 0.0
    # What each side's rows get: from the smaller keys, and from the present key so far.
    a_smaller = b_smaller = a_equal = b_equal = 0.0
    last_key = np.nan
    for _ in range(a_end - a + b_end - b):
        a_row = element(rows, a) if a < a_end else _BEYOND
        b_row = element(rows, b) if b < b_end else _BEYOND
        # Which side comes next cannot be predicted, so the choices are made by arithmetic.
        step = int(a_row < b_row)
        in_a, in_b = float(step), float(1 - step)
        row, factor = min(a_row, b_row), element(stack.factors, b + ((a - b) & -step))
        weight, factor = factor * element(table, row * width + WEIGHT), scale * factor
        for_a, for_b = weight * (in_b + own_share), weight * in_a
        if with_ties:
            key = element(table, row * width + KEY)
            if key != last_key:
                a_smaller, b_smaller = a_smaller + a_equal, b_smaller + b_equal
                a_equal, b_equal, last_key = 0.0, 0.0, key
            accumulate(sums, 2 * row + 1, factor * (in_a * a_equal + in_b * b_equal))
            a_equal, b_equal = a_equal + for_a, b_equal + for_b
        accumulate(sums, 2 * row, factor * (in_a * a_smaller + in_b * b_smaller))
        if not with_ties:
            a_smaller, b_smaller = a_smaller + for_a, b_smaller + for_b
        a, b = a + step, b + 1 - step


@helper
def add_all_pairs(
    table: HostArray,
    with_ties: bool,
    stack: Stack,
    node: Node,
    scale: float,
    panels: HostArray,
    sums: HostArray,
) -> None:
    """Pack both sides, and let each panel of either meet the earlier rows of the other."""
    a, a_size, b, b_size, r = node
    slots, sides = 1 + VALUES + r * (2 if with_ties else 1), 1 if a == b else 2
    a_panels = 2 * PANEL
    b_panels = a_panels if a == b else a_panels + (a_size + PANEL - 1) // PANEL * PANEL * slots
    for side in range(sides):
        at, size, to = (b, b_size, b_panels) if side else (a, a_size, a_panels)
        _pack(table, stack, at, size, panels, to, slots)
    for side in range(sides):
        at, size, first_panel = (b, b_size, b_panels) if side else (a, a_size, a_panels)
        others, n_others = (a_panels, a_size) if side else (b_panels, b_size)
        passed = 0
        for start in range(0, size, PANEL):
            lanes = min(PANEL, size - start)
            panel = first_panel + start * slots
            passed = _sum_panel(panels, with_ties, slots, panel, lanes, others, n_others, passed)
            for lane in range(lanes):
                row = element(stack.rows, at + start + lane)
                factor = scale * element(stack.factors, at + start + lane)
                accumulate(sums, 2 * row, factor * element(panels, lane))
                if with_ties:
                    accumulate(sums, 2 * row + 1, factor * element(panels, PANEL + lane))


@helper
def _place(side: int, row: int, slots: int) -> int:
    """The flat index of a row's first slot, in panels that start at `side`."""
    return side + (row & -PANEL) * slots + (row & PANEL - 1)


@helper
def _pack(
    table: HostArray, stack: Stack, at: int, size: int, panels: HostArray, to: int, slots: int
) -> None:
    """Gather a side. Lanes beyond it have no weight, and come after every row."""
    last = _place(to, (size - 1) & -PANEL, slots)
    for slot in range(slots):
        store(panels, last + slot * PANEL, splat(np.inf if slot * PANEL <= _KEY else 0.0))
    for j in range(size):
        row, place = element(stack.rows, at + j), _place(to, j, slots)
        line = row * table.shape[1]
        panels[np.uint64(place)] = row
        panels[np.uint64(place + _KEY)] = element(table, line + KEY)
        weight = element(table, line + WEIGHT) * element(stack.factors, at + j)
        panels[np.uint64(place + _WEIGHT)] = weight
        slot = 1 + VALUES
        while slot < slots:
            panels[np.uint64(place + slot * PANEL)] = element(table, line + slot - 1)
            slot += 1


@helper
def _products(panels: HostArray, with_ties: bool, slots: int, panel: int, four: int) -> Four:
    """The products over all columns, between a panel and each of the four rows at `four`."""
    step = 2 * PANEL if with_ties else PANEL
    products: Four = column_factors(panels, panel, four, _VALUES, with_ties, PANEL)
    slot = _VALUES + step
    while slot < slots * PANEL:
        factors = column_factors(panels, panel, four, slot, with_ties, PANEL)
        products, slot = four_products(products, factors), slot + step
    return products


@helper
def _weighted(products: Four, weights: Four) -> Any:
    """Sum four weighted products apart from the running sum, so that latencies do not add up."""
    first = multiply_add(products[1], weights[1], multiply(products[0], weights[0]))
    return multiply_add(products[3], weights[3], multiply_add(products[2], weights[2], first))


@helper
def _sum_panel(
    panels: HostArray,
    with_ties: bool,
    slots: int,
    panel: int,
    lanes: int,
    others: int,
    n_others: int,
    passed: int,
) -> int:
    """Write a panel's two sums to the start of `panels`, and return a new `passed`.

    So many of the other rows have a smaller key than all of the panel, and need no mask.
    """
    lowest_key, last_row = element(panels, panel + _KEY), element(panels, panel + lanes - 1)
    while (
        passed < n_others and element(panels, _place(others, passed + 3, slots) + _KEY) < lowest_key
    ):
        passed += 4
    zero = smaller = equal = splat(0.0)
    for j in range(0, passed, 4):
        four = _place(others, j, slots)
        products = _products(panels, with_ties, slots, panel, four)
        smaller = add(smaller, _weighted(products, four_splats(zero, panels, four + _WEIGHT)))
    j = passed
    while j < n_others and element(panels, _place(others, j, slots)) < last_row:
        four = _place(others, j, slots)
        products = _products(panels, with_ties, slots, panel, four)
        own_rows, own_keys = load(panels, panel), load(panels, panel + _KEY)
        for row in range(4):
            term = multiply(products[row], splat(element(panels, four + _WEIGHT + row)))
            key = splat(element(panels, four + _KEY + row))
            smaller = add(smaller, where_less(key, own_keys, term, zero))
            if with_ties:
                term = where_less(splat(element(panels, four + row)), own_rows, term, zero)
                equal = add(equal, where_less(key, own_keys, zero, term))
        j += 4
    store(panels, 0, smaller)
    store(panels, PANEL, equal)
    return passed
