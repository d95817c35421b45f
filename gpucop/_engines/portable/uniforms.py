"""Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), on 32-bit words held in uint64."""

from typing import Any

from gpucop._core.arrays import Array, Namespace, device_of, namespace_of
from gpucop._core.integers import position_mask
from gpucop._core.streams import Stream

MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
ROUNDS = 10
WORD = 0xFFFFFFFF


def scramble(counter: tuple[Array, ...], key: tuple[int, int]) -> tuple[Array, ...]:
    """The ten rounds: four words of a counter and two of a key give four random words."""
    a, b, c, d = counter
    low_key, high_key = key
    for _ in range(ROUNDS):
        first, second = a * MULTIPLIERS[0], c * MULTIPLIERS[1]
        a, b = (second >> 32) ^ b ^ low_key, second & WORD
        c, d = (first >> 32) ^ d ^ high_key, first & WORD
        low_key, high_key = (low_key + KEY_STEPS[0]) & WORD, (high_key + KEY_STEPS[1]) & WORD
    return a, b, c, d


def uniforms(
    xp: Namespace, device: Any, stream: Stream, draws: range, columns: int, length: int
) -> Array:
    """Scramble the counters that `_core/streams.py` lays out. Two words give 53 bits."""

    def axis(start: int, stop: int, shape: tuple[int, ...]) -> Array:
        return xp.reshape(xp.astype(xp.arange(start, stop, device=device), xp.uint64), shape)

    draw = axis(draws.start, draws.stop, (-1, 1, 1))
    a, b, c, d = scramble(
        (
            axis(0, (length + 1) // 2, (1, 1, -1)),
            draw % stream.replicates,
            draw // stream.replicates,
            axis(0, columns, (1, -1, 1)) + stream.purpose_word,
        ),
        stream.key_words,
    )
    bits = xp.stack([(b << 21) | (a >> 11), (d << 21) | (c >> 11)], axis=-1)
    whole = xp.astype(xp.reshape(bits, (len(draws), columns, -1))[..., :length], xp.float64)
    # 0 becomes half a step, so that logarithms and quantiles stay finite.
    return xp.maximum(whole, 0.5) * 2.0**-53


def sorting_orders(uniforms: Array) -> Array:
    """Sort keys that begin with a uniform's bits and end in its position, along the last axis."""
    xp, n = namespace_of(uniforms), uniforms.shape[-1]
    keys, mask = xp.astype(uniforms * 2.0**63, xp.int64), position_mask(n)
    keys &= ~mask
    keys |= xp.arange(n, device=device_of(uniforms))
    return xp.sort(keys, axis=-1, stable=False) & mask
