"""The primitive `terms`: a statistic's rule, compiled into one pass over the ranks."""

import functools
from typing import Any

import numpy as np
from numba.extending import register_jitable

from gpucop._core.arrays import HostArray
from gpucop._core.integers import ceil_div
from gpucop._engines.cpu.toolkit import PASS_WORK, Kernel, inlined, kernel, on_threads
from gpucop._engines.cpu.toolkit.simd import use_widest_vectors
from gpucop._engines.records import PairTerms, Sample, TermRule

BLOCK_ROWS = 1024


def terms(
    rule: TermRule, constants: tuple[float, ...], sample: Sample
) -> tuple[PairTerms, HostArray]:
    batch, d, n = sample.below.shape
    values, corrections = np.empty((batch, d, n)), np.empty((batch, d, n))
    block_sums = np.empty((batch, ceil_div(n, BLOCK_ROWS)))
    inputs = (constants, sample.below, sample.sizes, sample.weights, sample.lengths)
    compiled = _term_kernel(rule)

    def apply_some(first: int, last: int) -> None:
        compiled((*inputs, values, corrections, block_sums, np.empty(BLOCK_ROWS)), first, last)

    on_threads(apply_some, block_sums.size, PASS_WORK * d * min(n, BLOCK_ROWS))
    return sample.with_terms(values, corrections), block_sums.sum(axis=1)


@functools.cache
def callable_from_kernels(rule: TermRule) -> TermRule:
    register_jitable(error_model="numpy", forceinline=True)(rule)
    return rule


@functools.cache
def _term_kernel(rule: TermRule) -> Kernel:
    rule = callable_from_kernels(rule)

    def apply_to_blocks(arguments: tuple[Any, ...], first: int, last: int) -> None:
        """Run `apply_rule` on its own, with the widest vectors that the CPU has."""
        use_widest_vectors()
        apply_rule(rule, arguments, first, last)

    return kernel(apply_to_blocks)


@inlined
def apply_rule(rule: TermRule, arguments: tuple[Any, ...], first: int, last: int) -> None:
    """Fill in the terms of some blocks of rows, and each block's ``Σ_j w_j Π_i factor_ij``.

    The `arguments` are the rule's constants, four arrays of a `Sample`, the outputs `values` and
    `corrections` ``(batch, d, n)`` and `block_sums` ``(batch, blocks)``, and scratch space for one
    block's `products`. An item is one block of one member.
    """
    constants, below, sizes, weights, lengths, values, corrections, block_sums, products = arguments
    blocks = block_sums.shape[1]
    for item in range(first, last):
        member, block = item // blocks, item % blocks
        start = block * BLOCK_ROWS
        count = min(BLOCK_ROWS, lengths[member] - start)
        for j in range(count):
            products[j] = weights[member, start + j]
        for column in range(below.shape[1]):
            smaller, equal = below[member, column, start:], sizes[member, column, start:]
            value = values[member, column, start:]
            correction = corrections[member, column, start:]
            for j in range(count):
                size = float(equal[j])
                found = rule(smaller[j] + (size + 1) * 0.5, size, constants)
                value[j], correction[j] = found[0], found[1]
                products[j] *= found[2]
        # By halves: adding many equal terms one by one would round them all the same way.
        while count > 1:
            half = count >> 1
            count -= half
            upper = products[count:]
            for j in range(half):
                products[j] += upper[j]
        block_sums[member, block] = products[0] if count > 0 else 0.0
