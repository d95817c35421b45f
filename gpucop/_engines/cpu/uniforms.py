"""The primitives `uniforms` and `permutations`. `portable/uniforms.py` defines the numbers."""

from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.integers import position_mask
from gpucop._core.streams import Stream
from gpucop._engines.cpu.toolkit import PASS_WORK, helper, kernel, on_threads
from gpucop._engines.cpu.toolkit.simd import use_widest_vectors
from gpucop._engines.portable import uniforms as philox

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
    mask = position_mask(n)
    keys = _draw(stream, draws, columns, n, mask)
    keys.sort()
    keys &= mask
    return keys


def _draw(stream: Stream, draws: range, columns: int, length: int, mask: int) -> HostArray:
    out = np.empty((len(draws), columns, length + length % 2), np.int64)
    address = (stream.key_words, stream.purpose_word, stream.replicates, draws.start)
    on_threads(_fill, len(draws) * columns, PASS_WORK * length, (out, mask, address))
    return out[..., :length]


@helper
def _word(low: np.uint64, high: np.uint64, position: int, mask: int) -> np.int64:
    """The bits of a uniform, or given a mask, a key in their order that ends in its position."""
    uniform = np.float64(max(float(np.int64((high << _21) | (low >> _11))), 0.5) * 2.0**-53)
    key: np.int64 = (np.int64(uniform * 2.0**63) & ~mask) | position
    return uniform.view(np.int64) if mask == _NO_POSITIONS else key


@kernel
def _fill(out: HostArray, mask: int, address: tuple[Any, ...], first: int, last: int) -> None:
    """Run Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011) on a line of counters at a time.

    `out` is int64 ``(draws, columns, even length)``, and an item is one column of one draw. It gets
    the bits of uniforms, or given a `mask`, their sort keys. The `address` is unpacked below.
    """
    use_widest_vectors()
    (key_words, purpose_word, replicates, first_draw), columns = address, out.shape[1]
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
            line[2 * position] = _word(a, b, 2 * position, mask)
            line[2 * position + 1] = _word(c, d, 2 * position + 1, mask)
