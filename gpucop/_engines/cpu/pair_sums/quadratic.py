"""Quadratic pair sums: four rows against a panel of rows at a time, all in registers.

Rows are first packed into panels of `PANEL` rows. A panel holds one vector for each slot: the
weights, then the columns, then (with ties) the columns less their corrections.
"""

import functools
import math
from typing import TypeAlias

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.integers import ceil_div
from gpucop._engines.cpu.toolkit import (
    PASS_WORK,
    TASK_WORK,
    Kernel,
    for_kernels,
    helper,
    inlined,
    kernel,
    on_threads,
    simd,
)
from gpucop._engines.cpu.toolkit.fours import (
    Four,
    add_weighted,
    four_minima,
    four_products,
    four_splats,
)
from gpucop._engines.cpu.toolkit.simd import (
    PANEL,
    element,
    lanes_below,
    lanes_except,
    multiply,
    multiply_add,
    store,
    total,
    where_equal,
)
from gpucop._engines.records import PairTerms

# Most of a typical first-level cache, for the panels that a block of rows meets again and again.
TILE_BYTES = 24 * 1024

load, load_first, splat = simd.loader(PANEL), simd.masked_loader(PANEL), simd.splatter(PANEL)

Source: TypeAlias = tuple[PairTerms, HostArray]
"""The terms of a batch, and which of its members to take."""


def totals(terms: PairTerms) -> HostArray:
    rows = _sums_by_row(terms, triangle=terms.values.shape[1] > 1)
    rows *= terms.weights
    sums: HostArray = rows.sum(axis=1)
    return sums


def row_sums(terms: PairTerms) -> HostArray:
    sums = _sums_by_row(terms, triangle=False)
    return np.where(np.arange(sums.shape[1]) < terms.lengths[:, None], sums, 0.0)


def _sums_by_row(terms: PairTerms, triangle: bool) -> HostArray:
    """Return each row's sum, as ``(batch, n)``.

    With `triangle`, only their weighted total is right.
    """
    (batch, d, n), terms = terms.values.shape, for_kernels(terms)
    n_panels = ceil_div(n, PANEL)
    block_rows = PANEL * max(1, min(512 // PANEL, int(4 * TASK_WORK / (n * d * PANEL))))
    blocks = ceil_div(n_panels * PANEL, block_rows)
    block_work = min(n, block_rows) * n * d / (2 if triangle else 1)
    sums = np.zeros((batch, n_panels * PANEL))

    def add_rows(members: HostArray, with_ties: bool) -> None:
        compiled, source = _row_kernel(with_ties, triangle), (terms, members)
        # A member of one block is packed just before its sum, and so never leaves the cache.
        packed = pack(terms, members, with_ties, sums) if blocks > 1 else None

        def add_some(first: int, last: int) -> None:
            panels = _empty_panels(1, d, n, with_ties) if packed is None else packed
            compiled(source, packed is None, panels, sums, block_rows, first, last)

        on_threads(add_some, len(members) * blocks, block_work)

    for with_ties in (False, True):
        if len(members := np.flatnonzero(terms.tied == with_ties)):
            add_rows(members, with_ties)
    return sums[:, :n]


def pack(
    terms: PairTerms, members: HostArray, with_ties: bool, diagonal_terms: HostArray
) -> HostArray:
    """Pack the members' rows into ``(members, panels, slots, PANEL)``.

    `diagonal_terms` is ``(batch, panels * PANEL)``. It gets each row's weighted product with
    itself.
    """
    _, d, n = terms.values.shape
    panels = _empty_panels(len(members), d, n, with_ties)
    packing = ((for_kernels(terms), members), with_ties, panels, diagonal_terms)
    on_threads(_pack, len(members), PASS_WORK * n * d, packing)
    return panels


def _empty_panels(count: int, d: int, n: int, with_ties: bool) -> HostArray:
    shape = (count, ceil_div(n, PANEL), 1 + (2 * d if with_ties else d), PANEL)
    return simd.aligned_empty(math.prod(shape)).reshape(shape)


@inlined
def _pack_member(
    source: Source,
    item: int,
    with_ties: bool,
    panels: HostArray,
    panel: int,
    diagonal_terms: HostArray,
) -> None:
    """Write the `item`-th member of the source to `panels`, from the flat index `panel` on."""
    (values, corrections, _, weights, lengths, _, _), members = source
    (d, n), member = values.shape[1:], members[item]
    for start in range(0, lengths[member], PANEL):
        count = lengths[member] - start
        term = load_first(weights, member * n + start, count)
        store(panels, panel, term)
        for column in range(d):
            at = (member * d + column) * n + start
            value = load_first(values, at, count)
            when_tied = multiply_add(load_first(corrections, at, count), splat(-1.0), value)
            term = multiply(term, when_tied)
            store(panels, panel + (1 + column) * PANEL, value)
            if with_ties:
                store(panels, panel + (1 + d + column) * PANEL, when_tied)
        store(diagonal_terms, member * diagonal_terms.shape[1] + start, term)
        panel += panels.shape[2] * PANEL


@kernel
def _pack(
    source: Source,
    with_ties: bool,
    panels: HostArray,
    diagonal_terms: HostArray,
    first: int,
    last: int,
) -> None:
    """The loop of `pack`. An item is a member."""
    for item in range(first, last):
        _pack_member(
            source, item, with_ties, panels, item * (panels.size // len(panels)), diagonal_terms
        )


@helper
def column_factors(
    panels: HostArray, panel: int, row_at: int, slot: int, with_ties: bool, ties: int
) -> Four:
    """One column's ``min(f_j, f_k) - [tied] c`` between a panel and each of four rows.

    `panel` and `own` are the flat indices of the panel and of the first row. `slot` is the column's
    offset within a panel, and `ties` the further offset of its values when tied.
    """
    x = load(panels, panel + slot)
    f0, f1, f2, f3 = four_minima(x, panels, row_at + slot)
    if with_ties:
        b, t = four_splats(x, panels, row_at + slot), four_splats(x, panels, row_at + slot + ties)
        f0, f1 = where_equal(x, b[0], t[0], f0), where_equal(x, b[1], t[1], f1)
        f2, f3 = where_equal(x, b[2], t[2], f2), where_equal(x, b[3], t[3], f3)
    return f0, f1, f2, f3


@helper
def _four_row_sums(
    panels: HostArray,
    row_at: int,
    panel: int,
    count: int,
    slots: int,
    first_slot: int,
    with_ties: bool,
    own_lane: int,
    earlier_only: bool,
) -> tuple[float, float, float, float]:
    """``Σ_k w_k Π_i factor_i(j, k)`` for four rows j at `own`, over `count` panels from `panel` on.

    The product takes the columns from `first_slot` on. If the rows' own panel is among the others,
    where they start at `own_lane`, they skip themselves, or all but the earlier rows.
    """
    d = (slots - 1) // 2 if with_ties else slots - 1
    last_slot, ties = (1 + d) * PANEL, d * PANEL
    sums = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    for _ in range(count):
        products = column_factors(panels, panel, row_at, first_slot * PANEL, with_ties, ties)
        slot = (first_slot + 1) * PANEL
        while slot < last_slot:
            factors = column_factors(panels, panel, row_at, slot, with_ties, ties)
            products, slot = four_products(products, factors), slot + PANEL
        p0, p1, p2, p3 = products
        if panel == row_at - own_lane and earlier_only:
            p0, p1 = lanes_below(p0, own_lane), lanes_below(p1, own_lane + 1)
            p2, p3 = lanes_below(p2, own_lane + 2), lanes_below(p3, own_lane + 3)
        elif panel == row_at - own_lane:
            p0, p1 = lanes_except(p0, own_lane), lanes_except(p1, own_lane + 1)
            p2, p3 = lanes_except(p2, own_lane + 2), lanes_except(p3, own_lane + 3)
        sums = add_weighted(sums, (p0, p1, p2, p3), load(panels, panel))
        panel += slots * PANEL
    return total(sums[0]), total(sums[1]), total(sums[2]), total(sums[3])


@functools.cache
def _row_kernel(with_ties: bool, triangle: bool) -> Kernel:
    """The kernel that adds to each row's own term its weighted products with the other rows.

    With `triangle` it adds twice those with earlier rows, which gives the same weighted total.
    """
    # Against an earlier row, the first column's minimum is the row's own value.
    skipped = 1 if triangle and not with_ties else 0

    def add_other_rows(
        source: Source,
        packs: bool,
        panels: HostArray,
        sums: HostArray,
        block_rows: int,
        first: int,
        last: int,
    ) -> None:
        """Add to ``sums[member, j]`` the products of row j with the other rows.

        An item is a block of `block_rows` rows of one member. It meets the other rows a tile at a
        time, which stays in the first-level cache. `panels` is ``(members, panels, slots, PANEL)``.
        With `packs` it is room for one member, and each item is a whole member, to be packed first.
        """
        lengths, members = source[0].lengths, source[1]
        _, n_panels, slots, _ = panels.shape
        tile_rows = max(1, TILE_BYTES // (8 * slots * PANEL)) * PANEL
        blocks = (n_panels * PANEL + block_rows - 1) // block_rows
        for item in range(first, last):
            member = members[item // blocks]
            origin = 0 if packs else item // blocks * n_panels * PANEL * slots
            if packs:
                _pack_member(source, item, with_ties, panels, 0, sums)
            start = item % blocks * block_rows
            stop = min(start + block_rows, lengths[member])
            for tile in range(0, stop if triangle else lengths[member], tile_rows):
                others = origin + tile * slots
                for j in range(max(start, tile) if triangle else start, stop, 4):
                    lane = j % PANEL
                    row_at = origin + (j - lane) * slots + lane
                    end = min(tile + tile_rows, j + 1 if triangle else lengths[member])
                    count = (end - tile + PANEL - 1) // PANEL
                    partials = _four_row_sums(
                        panels, row_at, others, count, slots, 1 + skipped, with_ties, lane, triangle
                    )
                    for row in range(4):
                        known = element(panels, row_at + PANEL + row) if skipped else 1.0
                        sums[member, j + row] += (2.0 if triangle else 1.0) * known * partials[row]

    return kernel(add_other_rows)
