"""Launching philox.cu."""

import cupy

from gpucop._core.arrays import Array
from gpucop._core.integers import ceil_div, position_mask
from gpucop._core.streams import Stream
from gpucop._engines.cuda import catalog
from gpucop._engines.cuda.launch import Launcher, blocks_for
from gpucop._engines.portable.uniforms import sorting_orders

# One block sorts a line. Longer ones come few at a time, and Thrust spreads those over the device.
MOST_BLOCK_ROWS = 2**15
# So many keys stay in a multiprocessor's own cache.
_BLOCK_KEYS = 2**11


def uniforms(launcher: Launcher, stream: Stream, draws: range, columns: int, length: int) -> Array:
    out = cupy.empty((len(draws), columns, length))
    blocks = blocks_for(len(draws) * columns * ((length + 1) // 2))
    launcher.run(catalog.UNIFORMS, blocks, out, *_address(stream, draws), *out.shape)
    return out


def permutations(launcher: Launcher, stream: Stream, draws: range, columns: int, n: int) -> Array:
    if n > MOST_BLOCK_ROWS:
        return sorting_orders(uniforms(launcher, stream, draws, columns, n))
    out, block_lines = cupy.empty((len(draws), columns, n), cupy.int64), max(1, _BLOCK_KEYS // n)
    launcher.run_in_parts(
        catalog.PERMUTATIONS,
        ceil_div(len(draws) * columns, block_lines),
        block_lines * n * n.bit_length() ** 2 / 16,
        *(out, *_address(stream, draws), *out.shape, position_mask(n), block_lines),
    )
    return out


def _address(stream: Stream, draws: range) -> tuple[int, ...]:
    return (*stream.key_words, stream.purpose_word, stream.replicates, draws.start)
