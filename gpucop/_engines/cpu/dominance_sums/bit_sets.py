"""Dominance sums of three or more columns, by sets of bits.

For a tile of points and one column, the points at or below a query are a prefix of the tile in
sorted order. All prefixes are tabulated as bits, so a query costs one AND for each column.
"""

from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.integers import ceil_div
from gpucop._engines.cpu.toolkit import PASS_WORK, contiguous, helper, kernel, on_threads, simd
from gpucop._engines.cpu.toolkit.simd import (
    accumulate,
    add,
    common_bits,
    count_bits,
    element,
    store,
)

WORDS = 8
TILE = 64 * WORDS
WIDE = 32
# Tables are built anew for each block of queries, whose sets should stay in the second cache.
BLOCK_QUERIES = 20 * TILE
SHORT_ROWS = 2048

load_set, load_values, load_first = simd.loader(WORDS), simd.loader(WIDE), simd.masked_loader(WIDE)
splat_set, splat_wide = simd.splatter(WORDS), simd.splatter(WIDE)


def sums(ranks: HostArray, queries: HostArray, values: HostArray | None) -> HostArray:
    """Return the ``(batch, lines, m)`` dominance sums. An item is a block of a member's queries."""
    ranks, queries = contiguous(ranks, np.int32), contiguous(queries, np.int32)
    (batch, d, n), m = ranks.shape, queries.shape[2]
    lines = 1 if values is None else values.shape[1]
    out = np.zeros((batch, lines, m))

    weights = np.empty((batch, 0, n)) if values is None else contiguous(values, np.float64)
    block = ceil_div(m, ceil_div(m, BLOCK_QUERIES))
    blocks, tiles = ceil_div(m, block), ceil_div(n, TILE)
    n_codes = n + 1 if n <= SHORT_ROWS else 2 * (n // 64 + 1)
    # Each pass over the tiles is short, so that Ctrl-C need not wait for all of them.
    tile_work = (block + TILE) * PASS_WORK * d + block * TILE * weights.shape[1] + 10 * n_codes * d
    for start in range(0, tiles, step := max(1, int(1e9 / tile_work))):
        stop = min(start + step, tiles)

        def sum_some(first: int, last: int, span: tuple[int, int] = (start, stop)) -> None:
            sets = simd.aligned_empty((TILE + 1 + block) * WORDS)
            scratch = (sets, sets.view(np.int64), np.empty(n_codes, np.int64))
            _sum_by_sets(ranks, queries, weights, out, block, span, *scratch, first, last)

        on_threads(sum_some, batch * blocks, tile_work * (stop - start))
    return out


@helper
def index_codes(ranks: HostArray, origin: int, count: int, is_short: bool, codes: HostArray) -> int:
    """Prepare `codes` for `place_of`, and return how many distinct ones the tile has.

    Short data get a count for every code + 1. For long data that would take longer than the
    queries, so they get a bit for each, and after each word of bits the count of all before it.
    """
    for at in range(len(codes)):
        codes[at] = 0
    distinct = 0
    if is_short:
        for k in range(count):
            codes[np.uint64(element(ranks, origin + k) + 1)] = 1
        for at in range(len(codes)):
            distinct += codes[at]
            codes[at] = distinct
        return distinct
    for k in range(count):
        code = element(ranks, origin + k) + 1
        codes[np.uint64(code >> 6 << 1)] |= 1 << (code & 63)
    for at in range(0, len(codes), 2):
        codes[np.uint64(at + 1)] = distinct
        distinct += simd.count_ones(element(codes, at))
    return distinct


@helper
def place_of(codes: HostArray, is_short: bool, code: int) -> Any:
    """How many of the tile's distinct codes are at most `code`, which may be -1."""
    if is_short:
        return element(codes, code + 1)
    # The count before this word, plus its bits up to the code's own, which a shift singles out.
    at = (code + 1) >> 6 << 1
    return element(codes, at + 1) + simd.count_ones(element(codes, at) << (63 - ((code + 1) & 63)))


@helper
def _tabulate(
    ranks: HostArray,
    origin: int,
    count: int,
    sets: HostArray,
    words: HostArray,
    is_short: bool,
    codes: HostArray,
) -> None:
    """Tabulate the prefixes of `count` codes from `origin` on: set i has the i lowest ones."""
    distinct = index_codes(ranks, origin, count, is_short, codes)
    for place in range(distinct + 1):
        store(sets, place * WORDS, splat_set(0.0))
    for k in range(count):
        place = place_of(codes, is_short, element(ranks, origin + k))
        words[np.uint64(place * WORDS + (k >> 6))] |= 1 << (k & 63)
    prefix = splat_set(0.0)
    for place in range(1, distinct + 1):
        prefix = simd.either_bits(prefix, load_set(sets, place * WORDS))
        store(sets, place * WORDS, prefix)


@kernel
def _sum_by_sets(
    ranks: HostArray,
    queries: HostArray,
    values: HostArray,
    out: HostArray,
    block: int,
    tiles: tuple[int, int],
    sets: HostArray,
    words: HostArray,
    codes: HostArray,
    first: int,
    last: int,
) -> None:
    """Add to `out` ``(batch, lines, m)`` the sums over the points of this range of `tiles`.

    An item is one `block` of a member's queries. `values` has no line where the points are only
    counted. The scratch `sets` holds one column's prefixes, and then each query's set so far;
    `words` views it as integers. `codes` is the scratch of `index_codes`.
    """
    _, d, n = ranks.shape
    lines, m = values.shape[1], out.shape[2]
    is_short = n <= SHORT_ROWS
    blocks, query_sets = (m + block - 1) // block, (TILE + 1) * WORDS
    for item in range(first, last):
        member, start = item // blocks, item % blocks * block
        size = min(block, m - start)
        for tile in range(tiles[0] * TILE, min(tiles[1] * TILE, n), TILE):
            count = min(TILE, n - tile)
            for column in range(d):
                _tabulate(
                    ranks, (member * d + column) * n + tile, count, sets, words, is_short, codes
                )
                limits = (member * d + column) * m + start
                for j in range(size):
                    below = load_set(
                        sets, place_of(codes, is_short, element(queries, limits + j)) * WORDS
                    )
                    if column:
                        below = common_bits(below, load_set(sets, query_sets + j * WORDS))
                    store(sets, query_sets + j * WORDS, below)
            if not lines:
                for j in range(size):
                    found = count_bits(load_set(sets, query_sets + j * WORDS))
                    accumulate(out, member * m + start + j, float(found))
            for line in range(member * lines, (member + 1) * lines):
                # The prefixes are done with, so their place takes this tile's values.
                for k in range(0, count, WIDE):
                    store(sets, k, load_first(values, line * n + tile + k, count - k))
                for j in range(size):
                    partial, k = splat_wide(0.0), 0
                    while k < count:
                        chosen = simd.where_bits(
                            load_values(sets, k), sets, 8 * (query_sets + j * WORDS) + (k >> 3)
                        )
                        partial, k = add(partial, chosen), k + WIDE
                    accumulate(out, line * m + start + j, simd.total(partial))
