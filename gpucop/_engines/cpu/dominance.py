"""Dominance sums of three or more columns, by sets of bits.

For a tile of points and one column, the points at or below a query are a prefix of the tile in
sorted order. All prefixes are tabulated as bits, so a query costs one AND for each column.
"""

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.config import option
from gpucop._engines.cpu import simd
from gpucop._engines.cpu.compile import helper, kernel
from gpucop._engines.cpu.simd import accumulate, add, common_bits, count_bits, element, store
from gpucop._engines.cpu.workers import PASS_WORK, dense, share

WORDS = 8
TILE = 64 * WORDS
WIDE = 32
# Tables are built anew for each block of queries, which is thus much longer than a tile.
BLOCK_QUERIES = 32 * TILE

load_set, load_values, load_first = simd.loader(WORDS), simd.loader(WIDE), simd.masked_loader(WIDE)
splat_set, splat_wide = simd.splatter(WORDS), simd.splatter(WIDE)


def sums(ranks: HostArray, queries: HostArray, values: HostArray | None) -> HostArray:
    ranks, queries = dense(ranks, np.int32), dense(queries, np.int32)
    (batch, d, n), m = ranks.shape, queries.shape[2]
    lines = 1 if values is None else values.shape[1]
    out = np.zeros((batch, lines, m))

    weights = np.empty((batch, 0, n)) if values is None else dense(values, np.float64)
    # Long lists of queries are cut into equal blocks, a whole number of them for each thread.
    threads = max(1, min(option("threads"), m // (4 * TILE)))
    block = -(-m // (threads * -(-m // (threads * BLOCK_QUERIES))))
    blocks, tiles = -(-m // block), -(-n // TILE)
    # Each pass over the tiles is short, so that Ctrl-C need not wait for all of them.
    tile_work = block * (PASS_WORK * d + TILE * weights.shape[1]) + 10 * n * d
    for start in range(0, tiles, step := max(1, int(1e9 / tile_work))):
        stop = min(start + step, tiles)

        def sum_some(first: int, last: int, span: tuple[int, int] = (start, stop)) -> None:
            sets = simd.aligned_empty((TILE + 1 + block) * WORDS)
            scratch = (sets, np.empty(n + 1, np.int16), np.empty(TILE, np.int64))
            _sum_by_sets(ranks, queries, weights, out, block, span, *scratch, first, last)

        share(sum_some, batch * blocks, tile_work * (stop - start))
    return out


@helper
def _tabulate(
    ranks: HostArray, origin: int, count: int, sets: HostArray, places: HostArray, order: HostArray
) -> None:
    """Set i holds the tile's i lowest points, and ``places[q + 1]`` counts those at or below q."""
    for code in range(len(places)):
        places[code] = 0
    for k in range(count):
        places[np.uint64(element(ranks, origin + k) + 1)] += 1
    running = 0
    for code in range(len(places)):
        running, places[code] = running + places[code], running
    for k in range(count):
        slot = np.uint64(element(ranks, origin + k) + 1)
        order[np.uint64(places[slot])] = k
        places[slot] += 1
    prefix = splat_set(0.0)
    store(sets, 0, prefix)
    for place in range(count):
        prefix = simd.with_bit(prefix, order[place])
        store(sets, (place + 1) * WORDS, prefix)


@kernel
def _sum_by_sets(
    ranks: HostArray,
    queries: HostArray,
    values: HostArray,
    out: HostArray,
    block: int,
    tiles: tuple[int, int],
    sets: HostArray,
    places: HostArray,
    order: HostArray,
    first: int,
    last: int,
) -> None:
    """`sets` holds one column's prefixes, and then each query's set so far."""
    _, d, n = ranks.shape
    lines, m = values.shape[1], out.shape[2]
    blocks, own = (m + block - 1) // block, (TILE + 1) * WORDS
    for item in range(first, last):
        member, start = item // blocks, item % blocks * block
        size = min(block, m - start)
        for tile in range(tiles[0] * TILE, min(tiles[1] * TILE, n), TILE):
            count = min(TILE, n - tile)
            for column in range(d):
                _tabulate(ranks, (member * d + column) * n + tile, count, sets, places, order)
                limits = (member * d + column) * m + start
                for j in range(size):
                    below = load_set(
                        sets, element(places, element(queries, limits + j) + 1) * WORDS
                    )
                    if column:
                        below = common_bits(below, load_set(sets, own + j * WORDS))
                    store(sets, own + j * WORDS, below)
            for j in range(0 if lines else size):
                found = count_bits(load_set(sets, own + j * WORDS))
                accumulate(out, member * m + start + j, float(found))
            for line in range(member * lines, (member + 1) * lines):
                # The prefixes are done with, so their place takes this tile's values.
                for k in range(0, count, WIDE):
                    store(sets, k, load_first(values, line * n + tile + k, count - k))
                for j in range(size):
                    partial, k = splat_wide(0.0), 0
                    while k < count:
                        chosen = simd.where_bits(
                            load_values(sets, k), sets, 8 * (own + j * WORDS) + (k >> 3)
                        )
                        partial, k = add(partial, chosen), k + WIDE
                    accumulate(out, line * m + start + j, simd.total(partial))
