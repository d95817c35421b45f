"""Scrambled Sobol' points with addresses, in blocks, on any engine.

Point i is the XOR of the direction numbers at the set bits of i. Each member of a batch has its own
scrambling: a random lower triangular matrix on the digits, and then a random shift of them.
"""

import functools

import numpy as np

from gpucop._core.arrays import Array, HostArray
from gpucop._core.streams import Purpose, Stream
from gpucop._engines import Engine, cpu_engine

MOST_DIMENSIONS = 21_201
MOST_POINTS = 2**30
_DIGITS = 53


@functools.lru_cache(maxsize=8)
def _direction_digits(d: int, count: int) -> HostArray:
    """Return ``(d, numbers, digits)`` booleans, with the leading digit first.

    In SciPy's Gray-code order, number k is point 2^k XOR point 2^k - 1.
    """
    from scipy.stats import qmc

    sequence, numbers = qmc.Sobol(d, scramble=False), np.empty((d, count), np.int64)
    sequence.random(1)
    for k in range(count):
        # Point 2^k - 1 has the Gray code 2^(k - 1), so it is the number before.
        if skipped := 2**k - sequence.num_generated:
            sequence.fast_forward(skipped)
        point = (sequence.random(1)[0] * 2**count).astype(np.int64)
        numbers[:, k] = point ^ numbers[:, k - 1] if k else point
    return np.asarray(numbers[..., None] >> np.arange(count)[::-1] & 1, bool)


def _scrambled(key: int, members: range, d: int, count: int) -> tuple[HostArray, HostArray]:
    """Return the ``(members, d, count)`` scrambled numbers, and the ``(members, d)`` shifts."""
    uniforms = cpu_engine().uniforms(Stream(key, Purpose.SCRAMBLING, 1), members, d, 1 + count)
    bits, digits = (uniforms * 2.0**_DIGITS).astype(np.int64), _direction_digits(d, count)
    numbers = np.zeros((len(members), d, count), np.int64)
    for digit in range(count):
        leading_bit = 1 << _DIGITS - 1 - digit
        numbers ^= digits[..., digit] * (leading_bit | bits[..., 1 + digit, None] & leading_bit - 1)
    return numbers, bits[..., 0]


def sobol_points(
    engine: Engine, stream: Stream, draws: range, d: int, length: int, block_rows: int
) -> Array:
    """Lay points out as `Engine.uniforms` does. A member's draws are its blocks of points."""
    xp, (owners, blocks) = engine.xp, np.divmod(np.array(draws), stream.replicates)
    count = max((int(blocks.max()) * block_rows + length - 1).bit_length(), 1)
    numbers, shifts = _scrambled(stream.key, range(owners[0], owners[-1] + 1), d, count)
    numbers, shifts = numbers[owners - owners[0]], shifts[owners - owners[0]]
    is_set = (blocks * block_rows)[:, None, None] >> np.arange(count) & 1
    firsts = shifts ^ np.bitwise_xor.reduce(numbers * is_set, axis=2)
    points, steps = engine.asarray(firsts[..., None]), engine.asarray(numbers)
    for k in range((length - 1).bit_length()):
        later = points[..., : length - 2**k] ^ steps[..., k : k + 1]
        points = xp.concat([points, later], axis=2)
    # 0 becomes half a step, so that logarithms and quantiles stay finite.
    return xp.maximum(xp.astype(points, xp.float64), 0.5) * 2.0**-_DIGITS
