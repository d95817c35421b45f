"""Planning and launching pair_sums.cu and earlier_pair_sums.cu.

`arithmetic` is "double", "float" or two floats. The last needs values that are whole multiples of
`PairTerms.step`.
"""

import math

import cupy

from gpucop._core import cupy_namespace as xp
from gpucop._core.arrays import Array
from gpucop._core.integers import ceil_div
from gpucop._engines.cuda import catalog
from gpucop._engines.cuda.launch import Launcher, contiguous
from gpucop._engines.records import PairTerms

# These mirror the kernels.
TILE = 64
FLOAT_GROUP_COLUMNS = 32
DOUBLE_GROUP_COLUMNS = 16
FLOAT_SCALE = 8
# A whole number below this fits the high word of a double.
_HIGH_WORD_STEPS = 2**21
# And one up to this is an exact float.
_FLOAT_STEPS = 2**24
# A block should last a few hundredths of a second at most, and one row tile needs few segments.
_MOST_BLOCK_WORK = 2**25
_SEGMENTS = 16
_FEWEST_SEGMENT_TILES = 8


def totals(launcher: Launcher, terms: PairTerms, arithmetic: str) -> Array:
    batch, _, n = terms.values.shape
    stored = _stored_type(terms, arithmetic) if n > TILE else None
    sums = _tile_sums(launcher, terms, arithmetic, by_row=False, only_diagonal=stored is not None)
    sums = xp.sum(sums.reshape(batch, -1), axis=1)
    return sums if stored is None else sums + 2 * _earlier_sums(launcher, terms, stored)


def row_sums(launcher: Launcher, terms: PairTerms, arithmetic: str) -> Array:
    batch, _, n = terms.values.shape
    sums = _tile_sums(launcher, terms, arithmetic, by_row=True, only_diagonal=False)
    return sums.sum(axis=2).reshape(batch, -1)[:, :n]


def _stored_type(terms: PairTerms, arithmetic: str) -> str | None:
    """Which instance of earlier_pair_sums has room for these columns, if any."""
    d = terms.values.shape[1]
    if not 2 <= d <= FLOAT_GROUP_COLUMNS:
        return None
    if arithmetic == "float":
        return "float"
    if arithmetic == catalog.TWO_FLOATS and d > 2 and terms.step and terms.step * _FLOAT_STEPS >= 1:
        return arithmetic
    if terms.step is not None and terms.step * (_HIGH_WORD_STEPS - 1) >= 1:
        return "int"
    return "double" if d - 1 <= DOUBLE_GROUP_COLUMNS else None


def _segment_tiles(tiles: int, d: int) -> int:
    """How many tiles of other rows one block takes."""
    wanted = max(_FEWEST_SEGMENT_TILES, ceil_div(tiles, _SEGMENTS))
    return max(1, min(wanted, tiles, _MOST_BLOCK_WORK // (TILE * TILE * d)))


def _earlier_sums(launcher: Launcher, terms: PairTerms, stored: str) -> Array:
    """For each member without ties, the sum over pairs of rows that lie in different tiles."""
    batch, d, n = terms.values.shape
    values, real, unit = terms.values, cupy.float64, 1.0
    if stored == "float":
        values, real = FLOAT_SCALE * values, cupy.float32
    elif stored == catalog.TWO_FLOATS and terms.step is not None:
        # Whole steps over a power of two, so that they are exact, and as large as float terms are.
        power = 2.0 ** math.ceil(math.log2(1 / terms.step))
        values, real = cupy.rint(values / terms.step) * (FLOAT_SCALE / power), cupy.float32
        unit = (terms.step * power) ** d
    values = contiguous(values, real)
    if stored == "int" and terms.step is not None:
        # With at most 32 factors below 2^21, a product of steps cannot overflow.
        steps, unit = cupy.rint(values / terms.step), terms.step**d
        # The kernel compares the high words alone.
        values = contiguous(steps.view(cupy.int32)[..., 1::2], cupy.int32)
    tiles = ceil_div(n, TILE)
    segment_tiles = _segment_tiles(tiles, d)
    segments = ceil_div(tiles, segment_tiles)
    partial_sums = cupy.empty((batch, tiles * segments))
    launcher.run_in_parts(
        catalog.EARLIER_PAIR_SUMS[stored, 3 - d % 2 if stored == catalog.TWO_FLOATS else 1],
        partial_sums.size,
        segment_tiles * TILE * TILE * d,
        *(values, contiguous(terms.weights, real)),
        *(contiguous(terms.lengths, cupy.int32), contiguous(terms.tied, cupy.bool_)),
        *(partial_sums, n, d, segments, segment_tiles * TILE),
    )
    return unit * xp.sum(partial_sums, axis=1)


def _tile_sums(
    launcher: Launcher, terms: PairTerms, arithmetic: str, by_row: bool, only_diagonal: bool
) -> Array:
    """Return partial sums of shape ``(batch, tiles, segments, TILE if by_row else 1)``."""
    batch, d, n = terms.values.shape
    values, tied_values = terms.values, terms.values - terms.corrections
    real, product, mixed = "double", "double", arithmetic == "float"
    if mixed:
        real, product = "float", "float" if d <= FLOAT_GROUP_COLUMNS else "double"
        values, tied_values = FLOAT_SCALE * values, FLOAT_SCALE * tied_values
    dtype = cupy.float32 if mixed else cupy.float64

    tiles = ceil_div(n, TILE)
    offsets = tiles if by_row else tiles // 2 + 1
    segment_tiles = _segment_tiles(offsets, d)
    segments = ceil_div(offsets, segment_tiles)
    partial_sums = cupy.empty((batch, tiles, segments, TILE if by_row else 1))
    launcher.run_in_parts(
        catalog.PAIR_SUMS[real, product, by_row],
        batch * tiles * segments,
        segment_tiles * TILE * TILE * d,
        *(contiguous(array, dtype) for array in (values, tied_values, terms.weights)),
        *(contiguous(terms.lengths, cupy.int32), contiguous(terms.tied, cupy.bool_)),
        *(partial_sums, n, d, segments, segment_tiles, only_diagonal),
    )
    return partial_sums
