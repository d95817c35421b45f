"""The sweep of `sweep.py` for one short pair with no weights and no corrections, inside a kernel.

All levels of so small a tree fit in the first cache together, so each row visits them in one go.
"""

import itertools

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines.cpu.compile import helper
from gpucop._engines.cpu.simd import add, aligned_empty, element, multiply_add, store
from gpucop._engines.cpu.sweep import BASE, DIGIT_BITS, NODE, RUN_ROWS, count_levels, load, splat

# The levels of a longer pair are worth sharing among threads.
MOST_ROWS = 2**14

# The tree starts with masks: of the lanes from each digit on, and then of those before it.
_FROM_DIGIT = np.arange(BASE) >= np.arange(BASE + 1)[:, None]
_MASKS = np.concatenate([_FROM_DIGIT, ~_FROM_DIGIT], axis=None)
_BEFORE_DIGIT = _FROM_DIGIT.size


def empty_tree(n: int) -> tuple[HostArray, HostArray]:
    """Room for codes below n, and where each level starts and the last one ends."""
    shifts = range(DIGIT_BITS, DIGIT_BITS * (count_levels(n) + 1), DIGIT_BITS)
    sizes = (NODE * (((n - 1) >> shift) + 1) for shift in shifts)
    starts = np.array(list(itertools.accumulate(sizes, initial=len(_MASKS))))
    tree = aligned_empty(starts[-1])
    tree[: len(_MASKS)] = _MASKS
    return tree, starts


@helper
def pair_sum(
    values: HostArray, ranks: HostArray, length: int, tree: HostArray, starts: HostArray
) -> float:
    """Of the first member of ``(batch, 2, n)`` values and ranks."""
    n, levels = values.shape[2], len(starts) - 1
    for at in range(starts[0], starts[levels], BASE):
        store(tree, at, splat(0.0))
    whole = 0.0
    for start in range(0, length, RUN_ROWS):
        run = 0.0
        for j in range(start, min(start + RUN_ROWS, length)):
            digits, value = element(ranks, n + j), element(values, n + j)
            # The row's pair with itself counts once, and every other pair twice.
            larger, smaller, level = 0.5, 0.0, 0
            while level < levels:
                digit, digits = digits & (BASE - 1), digits >> DIGIT_BITS
                at = element(starts, level) + digits * NODE
                larger += element(tree, at + digit)
                smaller += element(tree, at + BASE + digit)
                # Rows with the same code have the same value, and count as larger ones.
                after = load(tree, BASE * (digit + (level > 0)))
                before = load(tree, _BEFORE_DIGIT + BASE * digit)
                store(tree, at, add(load(tree, at), after))
                store(tree, at + BASE, multiply_add(before, splat(value), load(tree, at + BASE)))
                level += 1
            run += element(values, j) * (value * larger + smaller)
        whole += run
    return 2 * whole
