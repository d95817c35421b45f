"""Long pair sums, with fewer columns to multiply.

Split several columns at their medians, which sorts the rows into boxes. Two rows lie on opposite
sides in half of those columns on average. There the minimum is always the same box's value, so it
goes into that box's weights once, and the loop over pairs skips the column.
"""

import functools
from collections.abc import Iterator

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.integers import ceil_div
from gpucop._core.tasks import run_tasks
from gpucop._engines.cpu.pair_sums import quadratic
from gpucop._engines.cpu.pair_sums.quadratic import TILE_BYTES, column_factors, load, splat
from gpucop._engines.cpu.toolkit import PASS_WORK, Kernel, contiguous, helper, kernel, on_threads
from gpucop._engines.cpu.toolkit.fours import Four, add_weighted, four_products
from gpucop._engines.cpu.toolkit.simd import (
    PANEL,
    aligned_empty,
    count_ones,
    element,
    multiply,
    multiply_add,
    store,
    total,
)
from gpucop._engines.records import PairTerms

FEWEST_ROWS = 5000
# Smaller boxes would lose more to the steps between blocks than another split saves.
BOX_ROWS = 150
# Blocks hold whole couples of panels, so that no lane idles.
COUPLE = 2 * PANEL
_MOST_BLOCK_ROWS = 512
_MEDIAN_ROWS = 2048
_MOST_SEGMENTS = 64
_FEWEST_SEGMENT_BLOCKS = 16


def is_faster(n: int, d: int) -> bool:
    # The plain triangle skips one column already, as two splits would.
    return n >= FEWEST_ROWS and d > 3


def block_rows(d: int) -> int:
    """Fewer for very many columns, so that no task keeps Ctrl-C waiting."""
    return _MOST_BLOCK_ROWS if d < 256 else COUPLE


def totals(terms: PairTerms) -> HostArray:
    return np.array(run_tasks(lambda member: _total(terms, member), range(len(terms.values))))


def _total(terms: PairTerms, member: int) -> float:
    blocks, sides = _split_into_blocks(terms, member)
    return 2 * _across(blocks, sides) + float(quadratic.totals(blocks).sum())


def _across(blocks: PairTerms, sides: HostArray) -> float:
    """The sum over all pairs of rows from two different blocks, each pair once."""
    (count, d, rows), lengths = blocks.values.shape, blocks.lengths
    with_ties = bool(blocks.tied[0])
    panels = quadratic.pack(blocks, np.arange(count), with_ties, np.empty((count, rows)))
    segment = max(_FEWEST_SEGMENT_BLOCKS, ceil_div(count, _MOST_SEGMENTS))
    across, compiled = np.empty((ceil_div(count, segment), count)), _cross_kernel(with_ties)

    def cross_some(first: int, last: int) -> None:
        scratch = aligned_empty(2 * rows), np.empty(d, np.int64)
        compiled(panels, lengths, sides, segment, across, *scratch, first, last)

    on_threads(cross_some, across.size, segment * float(lengths.mean()) ** 2 * d / 2)
    return float(across.sum())


def _boxes(values: HostArray) -> Iterator[tuple[HostArray, int, int]]:
    """Each box's rows, and as bits the columns in whose lower and upper halves they all lie.

    Rows that fill no couple go up to the box of one split fewer. Bit i stands for column i + 1:
    the first column is never split, so that some column is always left.
    """
    halves = values[1 : max(1, int(values.shape[1] // BOX_ROWS).bit_length())]
    # Any threshold gives the right sum, so a sample's median will do.
    thinned = halves[:, :: ceil_div(values.shape[1], _MEDIAN_ROWS)]
    codes = (1 << np.arange(len(halves))) @ (halves < np.median(thinned, axis=1, keepdims=True))
    rows = np.arange(values.shape[1])
    for splits in range(len(halves), 0, -1):
        known, left, start = (1 << splits) - 1, [], 0
        keys = (codes[rows] & known).astype(np.min_scalar_type(known))
        # Stable, since a block's own pair sum needs its rows in the order of the input.
        rows = rows[keys.argsort(kind="stable")]
        for code, size in enumerate(np.bincount(keys, minlength=1).tolist()):
            whole = size - size % COUPLE
            yield rows[start : start + whole], code, known - code
            left.append(rows[start + whole : start + size])
            start += size
        rows = np.sort(np.concatenate(left))
    yield rows, 0, 0


def _split_into_blocks(terms: PairTerms, member: int) -> tuple[PairTerms, HostArray]:
    """One member as a batch of blocks, each within one box, and their boxes' two sets of bits."""
    length = terms.lengths[member]
    values = terms.values[member, :, :length]
    d, longest = len(values), block_rows(len(values))
    blocks = [
        (box[start : start + longest], sides)
        for box, *sides in _boxes(values)
        for start in range(0, len(box), longest)
    ]
    sizes = np.array([len(block) for block, _ in blocks])
    lengths = (sizes + -sizes % COUPLE).astype(np.int32)
    is_real = np.arange(lengths.max()) < sizes[:, None]
    rows: HostArray = np.full(is_real.shape, length - 1, np.int64)
    rows[is_real] = np.concatenate([block for block, _ in blocks])
    gathered = np.empty((2, len(blocks), d, rows.shape[1]))
    for source, target in zip((terms.values, terms.corrections), gathered, strict=True):
        arguments = (contiguous(source[member], np.float64), rows, lengths, target)
        on_threads(_gather, d, 3 * PASS_WORK * length, arguments)
    weights = np.where(is_real, terms.weights[member, rows], 0)
    tied = np.full(len(blocks), terms.tied[member])
    # The quadratic kernel reads no ranks.
    batch = PairTerms(gathered[0], gathered[1], np.empty((0, 0, 0)), weights, lengths, tied)
    return batch, np.array([sides for _, sides in blocks], np.int64)


@kernel
def _gather(
    source: HostArray, rows: HostArray, lengths: HostArray, out: HostArray, first: int, last: int
) -> None:
    """Copy `rows` ``(blocks, size)`` of `source` ``(d, n)`` to `out` ``(blocks, d, size)``."""
    for column in range(first, last):
        for block in range(len(rows)):
            for j in range(lengths[block]):
                out[block, column, j] = element(source, column * source.shape[1] + rows[block, j])


@helper
def _fold(
    panels: HostArray, panel: int, length: int, lower: int, weights: HostArray, at: int
) -> None:
    """A block's weights times its values in the `lower` columns, into `weights` from `at` on."""
    for start in range(at, at + length, PANEL):
        weight, bits = load(panels, panel), lower
        while bits:
            # The lowest bit that is set.
            column = 1 + count_ones((bits & -bits) - 1)
            weight = multiply(weight, load(panels, panel + (1 + column) * PANEL))
            bits &= bits - 1
        store(weights, start, weight)
        panel += panels.shape[2] * PANEL


@helper
def _four_rows(
    panels: HostArray,
    own: int,
    panel: int,
    kept: HostArray,
    n_kept: int,
    weights: HostArray,
    start: int,
    stop: int,
    with_ties: bool,
) -> Four:
    """Four rows' products in the `kept` slots, with the panels whose weights lie in that range."""
    step, ties = panels.shape[2] * PANEL, len(kept) * PANEL
    # Two panels at a time share each row's broadcast, and take 32 registers.
    by_couples = PANEL == 16 and not with_ties
    together = 2 if by_couples else 1
    sums = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    while start < stop:
        # Without couples q repeats p, and the compiler drops it.
        second = panel + step if by_couples else panel
        p = column_factors(panels, panel, own, PANEL, with_ties, ties)
        q = column_factors(panels, second, own, PANEL, with_ties, ties)
        place = 1
        while place < n_kept:
            slot = element(kept, place)
            p = four_products(p, column_factors(panels, panel, own, slot, with_ties, ties))
            q = four_products(q, column_factors(panels, second, own, slot, with_ties, ties))
            place += 1
        sums = add_weighted(sums, p, load(weights, start))
        if by_couples:
            sums = add_weighted(sums, q, load(weights, start + PANEL))
        start, panel = start + together * PANEL, panel + together * step
    return sums


@functools.cache
def _cross_kernel(with_ties: bool) -> Kernel:
    """The kernel for pairs of rows from different blocks, compiled with or without ties."""

    def sum_across_blocks(
        panels: HostArray,
        lengths: HostArray,
        sides: HostArray,
        segment: int,
        sums: HostArray,
        weights: HostArray,
        kept: HostArray,
        first: int,
        last: int,
    ) -> None:
        """Fill `sums` ``(segments, blocks)``: each block against a segment of the earlier ones.

        `panels` holds the packed blocks, and `sides` each one's lower and upper columns as bits.
        A `segment` of blocks stays in the cache. `weights` is scratch space for two blocks' folded
        weights, and `kept` for the slots of the columns that are left to multiply.
        """
        count, slots, rows = len(lengths), panels.shape[2], panels.shape[1] * PANEL
        for item in range(first, last):
            a, start = item % count, item // count * segment
            whole = 0.0
            for b in range(start, min(start + segment, a)):
                a_lower, b_lower = sides[a, 0] & sides[b, 1], sides[b, 0] & sides[a, 1]
                _fold(panels, a * rows * slots, lengths[a], a_lower, weights, rows)
                _fold(panels, b * rows * slots, lengths[b], b_lower, weights, 0)
                n_kept, apart = 0, (a_lower | b_lower) << 1
                for column in range(len(kept)):
                    # Written whether or not it is kept, because that branch cannot be predicted.
                    kept[n_kept] = (1 + column) * PANEL
                    n_kept, apart = n_kept + (0 if apart & 1 else 1), apart >> 1
                couple_bytes = 8 * COUPLE * n_kept * (2 if with_ties else 1)
                tile_rows = COUPLE * max(1, TILE_BYTES // couple_bytes)
                partial = splat(0.0)
                for tile in range(0, lengths[b], tile_rows):
                    panel, stop = (b * rows + tile) * slots, min(tile + tile_rows, lengths[b])
                    for j in range(0, lengths[a], 4):
                        own = (a * rows + (j & -PANEL)) * slots + (j & PANEL - 1)
                        four = _four_rows(
                            panels, own, panel, kept, n_kept, weights, tile, stop, with_ties
                        )
                        for row in range(4):
                            weight = splat(element(weights, rows + j + row))
                            partial = multiply_add(four[row], weight, partial)
                whole += total(partial)
            sums[item // count, a] = whole

    return kernel(sum_across_blocks)
