import numpy as np

from tests.optional import optional

Philox = optional("randomgen").Philox


def key_for(seed):
    return int(np.random.default_rng(seed).integers(2**64, dtype=np.uint64))


def uniforms(key, purpose, member, replicate, column, length):
    """One line of the random table, from randomgen's Philox4x32-10."""
    counter = replicate << 32 | member << 64 | (purpose << 24 | column) << 96
    # randomgen steps the counter before it draws.
    generator = Philox(counter=(counter - 1) % 2**128, key=key, number=4, width=32)
    low, high = generator.random_raw(2 * length).reshape(length, 2).T
    return ((high << np.uint64(32) | low) >> np.uint64(11)) / 2.0**53


def bootstrap_rows(seed, n, block_length, replicate, member=0, purpose=1):
    u = uniforms(key_for(seed), purpose, member, replicate, 0, n)
    starts = (u * (n - block_length + 1)).astype(int)
    return np.array([start + i for start in starts for i in range(block_length)][:n])
