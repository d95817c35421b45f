"""Philox uniforms, and the permutations that sort them. `portable/` has the definitions."""

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.streams import Stream
from gpucop._engines.cpu.compile import helper, kernel
from gpucop._engines.cpu.simd import use_widest_vectors
from gpucop._engines.cpu.workers import PASS_WORK, run
from gpucop._engines.portable import philox

# Numba turns a mix of signed and unsigned integers into floats, so all of these are unsigned.
_FIRST, _SECOND = map(np.uint64, philox.MULTIPLIERS)
_LOW_STEP, _HIGH_STEP = map(np.uint64, philox.KEY_STEPS)
_WORD = np.uint64(philox.WORD)
_11, _21, _32 = map(np.uint64, (11, 21, 32))
ROUNDS = philox.ROUNDS
_NO_POSITIONS = -1


def uniforms(stream: Stream, draws: range, columns: int, length: int) -> HostArray:
    return _draw(stream, draws, columns, length, _NO_POSITIONS).view(np.float64)


def permutations(stream: Stream, draws: range, columns: int, n: int) -> HostArray:
    position_mask = (1 << (n - 1).bit_length()) - 1
    keys = _draw(stream, draws, columns, n, position_mask)
    keys.sort()
    keys &= position_mask
    return keys


def _draw(stream: Stream, draws: range, columns: int, length: int, position_mask: int) -> HostArray:
    out = np.empty((len(draws), columns, length + length % 2), np.int64)
    address = (stream.key_words, stream.purpose_word, stream.replicates, draws.start)
    run(_fill, (out, position_mask, *address), len(draws) * columns, PASS_WORK * length)
    return out[..., :length]


@helper
def _word(low: np.uint64, high: np.uint64, position: int, position_mask: int) -> np.int64:
    """The bits of a uniform, or given a mask, a key in their order that ends in its position."""
    uniform = np.float64(max(float(np.int64((high << _21) | (low >> _11))), 0.5) * 2.0**-53)
    key: np.int64 = (np.int64(uniform * 2.0**63) & ~position_mask) | position
    return uniform.view(np.int64) if position_mask == _NO_POSITIONS else key


@kernel
def _fill(
    out: HostArray,
    position_mask: int,
    key_words: tuple[int, int],
    purpose_word: int,
    replicates: int,
    first_draw: int,
    first: int,
    last: int,
) -> None:
    """Fill columns ``first:last`` of `out`, counted across draws. Its length is even."""
    use_widest_vectors()
    columns = out.shape[1]
    for item in range(first, last):
        draw, column = first_draw + item // columns, item % columns
        replicate, member = np.uint64(draw % replicates), np.uint64(draw // replicates)
        line = out[item // columns, column]
        for position in range(len(line) // 2):
            # The masks tell LLVM that 32-bit multiplications will do.
            a, b = np.uint64(position) & _WORD, replicate & _WORD
            c, d = member & _WORD, np.uint64(purpose_word + column) & _WORD
            low_key, high_key = np.uint64(key_words[0]) & _WORD, np.uint64(key_words[1]) & _WORD
            for _ in range(ROUNDS):
                one, two = a * _FIRST, c * _SECOND
                a, b = (two >> _32) ^ b ^ low_key, two & _WORD
                c, d = (one >> _32) ^ d ^ high_key, one & _WORD
                low_key, high_key = (low_key + _LOW_STEP) & _WORD, (high_key + _HIGH_STEP) & _WORD
            line[2 * position] = _word(a, b, 2 * position, position_mask)
            line[2 * position + 1] = _word(c, d, 2 * position + 1, position_mask)
