"""Quadratic pair sums: four rows against a panel of rows at a time, all in registers.

Rows are first packed into panels of `PANEL` rows. A panel holds one vector for each slot: the
weights, then the columns, then (with ties) the columns less their corrections.
"""

import functools
import math
from typing import Any, TypeAlias

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines.cpu import simd
from gpucop._engines.cpu.compile import Kernel, helper, inlined, kernel
from gpucop._engines.cpu.simd import (
    PANEL,
    element,
    lanes_below,
    lanes_except,
    minimum,
    multiply,
    multiply_add,
    store,
    total,
    where_equal,
)
from gpucop._engines.cpu.workers import PASS_WORK, TASK_WORK, dense, run, share
from gpucop._engines.interface import PairTerms

# Most of a typical first-level cache, for the panels that a block of rows meets again and again.
TILE_BYTES = 24 * 1024

load, load_first, splat = simd.loader(PANEL), simd.masked_loader(PANEL), simd.splatter(PANEL)

Source: TypeAlias = tuple[HostArray, ...]
"""The values, corrections, weights and lengths of a batch, and which of its members to take."""


def totals(terms: PairTerms) -> HostArray:
    rows = _sums_by_row(terms, triangle=terms.values.shape[1] > 1)
    rows *= terms.weights
    sums: HostArray = rows.sum(axis=1)
    return sums


def row_sums(terms: PairTerms) -> HostArray:
    sums = _sums_by_row(terms, triangle=False)
    return np.where(np.arange(sums.shape[1]) < terms.lengths[:, None], sums, 0.0)


def _sums_by_row(terms: PairTerms, triangle: bool) -> HostArray:
    batch, d, n = terms.values.shape
    n_panels = -(-n // PANEL)
    block_rows = PANEL * max(1, min(512 // PANEL, int(4 * TASK_WORK / (n * d * PANEL))))
    blocks = -(-n_panels * PANEL // block_rows)
    block_work = min(n, block_rows) * n * d / (2 if triangle else 1)
    sums = np.zeros((batch, n_panels * PANEL))

    def add_rows(members: HostArray, with_ties: bool) -> None:
        compiled, source = _row_kernel(with_ties, triangle), _source(terms, members)
        # A member of one block is packed just before its sum, and so never leaves the cache.
        packed = pack(terms, members, with_ties, sums) if blocks > 1 else None

        def add_some(first: int, last: int) -> None:
            panels = _empty_panels(1, d, n, with_ties) if packed is None else packed
            compiled(source, packed is None, panels, sums, block_rows, first, last)

        share(add_some, len(members) * blocks, block_work)

    for with_ties in (False, True):
        if len(members := np.flatnonzero(terms.tied == with_ties)):
            add_rows(members, with_ties)
    return sums[:, :n]


def pack(terms: PairTerms, members: HostArray, with_ties: bool, own_terms: HostArray) -> HostArray:
    """``(members, panels, slots, PANEL)``.

    `own_terms` is ``(batch, panels * PANEL)``, and gets each row's weighted product with itself.
    """
    _, d, n = terms.values.shape
    panels = _empty_panels(len(members), d, n, with_ties)
    packing = (_source(terms, members), with_ties, panels, own_terms)
    run(_pack, packing, len(members), PASS_WORK * n * d)
    return panels


def _source(terms: PairTerms, members: HostArray) -> Source:
    floats = (dense(a, np.float64) for a in (terms.values, terms.corrections, terms.weights))
    return (*floats, dense(terms.lengths, np.int32), members)


def _empty_panels(count: int, d: int, n: int, with_ties: bool) -> HostArray:
    shape = (count, -(-n // PANEL), 1 + d + d * with_ties, PANEL)
    return simd.aligned_empty(math.prod(shape)).reshape(shape)


@inlined
def _pack_member(
    source: Source, item: int, with_ties: bool, panels: HostArray, panel: int, own_terms: HostArray
) -> None:
    values, corrections, weights, lengths, members = source
    _, d, n = values.shape
    member = members[item]
    for start in range(0, lengths[member], PANEL):
        count = lengths[member] - start
        own = load_first(weights, member * n + start, count)
        store(panels, panel, own)
        for column in range(d):
            at = (member * d + column) * n + start
            value = load_first(values, at, count)
            when_tied = multiply_add(load_first(corrections, at, count), splat(-1.0), value)
            own = multiply(own, when_tied)
            store(panels, panel + (1 + column) * PANEL, value)
            if with_ties:
                store(panels, panel + (1 + d + column) * PANEL, when_tied)
        store(own_terms, member * own_terms.shape[1] + start, own)
        panel += panels.shape[2] * PANEL


@kernel
def _pack(
    source: Source, with_ties: bool, panels: HostArray, own_terms: HostArray, first: int, last: int
) -> None:
    for item in range(first, last):
        _pack_member(
            source, item, with_ties, panels, item * (panels.size // len(panels)), own_terms
        )


@helper
def column_factors(
    panels: HostArray, panel: int, own: int, slot: int, with_ties: bool, ties: int
) -> tuple[Any, Any, Any, Any]:
    """One column's factors between a panel and each of four rows."""
    x, at = load(panels, panel + slot), own + slot
    b0, b1 = splat(element(panels, at)), splat(element(panels, at + 1))
    b2, b3 = splat(element(panels, at + 2)), splat(element(panels, at + 3))
    f0, f1, f2, f3 = minimum(x, b0), minimum(x, b1), minimum(x, b2), minimum(x, b3)
    if with_ties:
        f0 = where_equal(x, b0, splat(element(panels, at + ties)), f0)
        f1 = where_equal(x, b1, splat(element(panels, at + ties + 1)), f1)
        f2 = where_equal(x, b2, splat(element(panels, at + ties + 2)), f2)
        f3 = where_equal(x, b3, splat(element(panels, at + ties + 3)), f3)
    return f0, f1, f2, f3


@helper
def _four_row_sums(
    panels: HostArray,
    own: int,
    panel: int,
    count: int,
    slots: int,
    first_slot: int,
    with_ties: bool,
    own_lane: int,
    earlier_only: bool,
) -> tuple[float, float, float, float]:
    """Four rows at `own` against `count` panels from `panel` on, all as indices into `panels`.

    If the rows' own panel is among them, they skip themselves, or all but the earlier rows.
    """
    d = (slots - 1) // 2 if with_ties else slots - 1
    last_slot, ties = (1 + d) * PANEL, d * PANEL
    s0 = s1 = s2 = s3 = splat(0.0)
    for _ in range(count):
        p0, p1, p2, p3 = column_factors(panels, panel, own, first_slot * PANEL, with_ties, ties)
        slot = (first_slot + 1) * PANEL
        while slot < last_slot:
            f0, f1, f2, f3 = column_factors(panels, panel, own, slot, with_ties, ties)
            p0, p1, p2, p3 = multiply(p0, f0), multiply(p1, f1), multiply(p2, f2), multiply(p3, f3)
            slot += PANEL
        if panel == own - own_lane and earlier_only:
            p0, p1 = lanes_below(p0, own_lane), lanes_below(p1, own_lane + 1)
            p2, p3 = lanes_below(p2, own_lane + 2), lanes_below(p3, own_lane + 3)
        elif panel == own - own_lane:
            p0, p1 = lanes_except(p0, own_lane), lanes_except(p1, own_lane + 1)
            p2, p3 = lanes_except(p2, own_lane + 2), lanes_except(p3, own_lane + 3)
        w = load(panels, panel)
        s0, s1 = multiply_add(p0, w, s0), multiply_add(p1, w, s1)
        s2, s3 = multiply_add(p2, w, s2), multiply_add(p3, w, s3)
        panel += slots * PANEL
    return total(s0), total(s1), total(s2), total(s3)


@functools.cache
def _row_kernel(with_ties: bool, triangle: bool) -> Kernel:
    """The kernel that adds to each row's own term its weighted products with the other rows.

    With `triangle` it adds twice those with earlier rows, which gives the same weighted total.
    With `packs`, each item is a whole member, and `panels` is room for one.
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
        lengths, members = source[3], source[4]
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
                    own = origin + (j - lane) * slots + lane
                    end = min(tile + tile_rows, j + 1 if triangle else lengths[member])
                    count = (end - tile + PANEL - 1) // PANEL
                    partials = _four_row_sums(
                        panels, own, others, count, slots, 1 + skipped, with_ties, lane, triangle
                    )
                    for row in range(4):
                        known = element(panels, own + PANEL + row) if skipped else 1.0
                        sums[member, j + row] += (2.0 if triangle else 1.0) * known * partials[row]

    return kernel(add_other_rows)
