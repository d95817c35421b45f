"""Addresses of random numbers.

Every number comes from Philox4x32-10 under a 64-bit key, at the counter

    (position // 2, replicate, member, purpose * 2**24 + column).

One counter gives two uniforms. A number thus depends on its address alone, and never on the engine,
the thread count or the size of a chunk.
"""

import enum
from dataclasses import dataclass
from typing import Any

import numpy as np

COLUMN_BITS = 24
MOST_REPLICATES = 2**31 - 1


class Purpose(enum.IntEnum):
    """Keeps apart the numbers of different jobs that were given one seed. Never renumber these."""

    BOOTSTRAP = 1
    BOOTSTRAP_SECOND_SIDE = 2
    PERMUTATION = 3
    SAMPLE = 4
    SHIFT = 5
    SPLIT = 6
    GOODNESS_OF_FIT = 7
    MULTIPLIER = 8
    TIE_BREAK = 9
    FIT_BOOTSTRAP = 10
    SIMULATED_INTERVAL = 11
    ATTEMPT = 12
    SCRAMBLING = 13
    VINE_BOOTSTRAP = 14
    CLUSTER_BOOTSTRAP = 15
    BATCH_SAMPLE = 16
    MIRRORING = 17
    DEALING = 18
    EXTREME_VALUE = 19
    SIGN_FLIP = 20
    MEASURE_TEST = 21
    SLOW_COSINES = 22
    NEIGHBOURS = 23


@dataclass(frozen=True)
class Stream:
    """An endless table of uniforms, with `replicates` draws for each member of a batch.

    Draws are numbered member by member: draw k is replicate ``k % replicates`` of member
    ``k // replicates``.
    """

    key: int
    purpose: Purpose
    replicates: int
    first_column: int = 0
    """The columns that are asked for are counted from this one."""

    @property
    def key_words(self) -> tuple[int, int]:
        return self.key % 2**32, self.key // 2**32

    @property
    def purpose_word(self) -> int:
        return (int(self.purpose) << COLUMN_BITS) + self.first_column


def draw_key(rng: Any) -> int:
    return int(_generator(rng).integers(2**64, dtype=np.uint64))


def share_generator(options: dict[str, Any]) -> None:
    """Turn the option `rng` into one generator, so that calls in turn draw different numbers."""
    if "rng" in options:
        options["rng"] = _generator(options["rng"])


def _generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            "rng must be None, a non-negative integer, or a NumPy Generator, BitGenerator or "
            f"SeedSequence; got {rng!r}."
        ) from error
