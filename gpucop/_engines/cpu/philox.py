"""Philox uniforms. `portable/philox.py` is the definition."""

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.streams import Stream
from gpucop._engines.cpu.compile import helper, kernel
from gpucop._engines.cpu.workers import PASS_WORK, run
from gpucop._engines.portable import philox

# Numba turns a mix of signed and unsigned integers into floats, so all of these are unsigned.
_FIRST, _SECOND = map(np.uint64, philox.MULTIPLIERS)
_LOW_STEP, _HIGH_STEP = map(np.uint64, philox.KEY_STEPS)
_WORD = np.uint64(philox.WORD)
_11, _21, _32 = map(np.uint64, (11, 21, 32))
ROUNDS = philox.ROUNDS


def uniforms(stream: Stream, draws: range, columns: int, length: int) -> HostArray:
    out = np.empty((len(draws), columns, length + length % 2))
    address = (stream.key_words, stream.purpose_word, stream.replicates, draws.start)
    run(_fill_uniforms, (out, *address), len(draws) * columns, PASS_WORK * length)
    return out[..., :length]


@helper
def _uniform(low: np.uint64, high: np.uint64) -> float:
    return max(float(np.int64((high << _21) | (low >> _11))), 0.5) * 2.0**-53


@kernel
def _fill_uniforms(
    out: HostArray,
    key_words: tuple[int, int],
    purpose_word: int,
    replicates: int,
    first_draw: int,
    first: int,
    last: int,
) -> None:
    """Fill columns ``first:last`` of `out`, counted across draws. Its length is even."""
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
            line[2 * position] = _uniform(a, b)
            line[2 * position + 1] = _uniform(c, d)
