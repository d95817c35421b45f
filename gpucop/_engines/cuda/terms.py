"""The primitive `terms`: CuPy compiles a statistic's rule into one pass."""

import functools
from typing import Any

import cupy

from gpucop._core import cupy_namespace as xp
from gpucop._core.arrays import Array
from gpucop._engines.records import PairTerms, Sample, TermRule


def terms(rule: TermRule, constants: tuple[float, ...], sample: Sample) -> tuple[PairTerms, Array]:
    values, corrections, factors = _fused(rule)(sample.below, sample.sizes, *map(float, constants))
    product_sums = xp.sum(sample.weights * xp.prod(factors, axis=1), axis=1)
    return sample.with_terms(values, corrections), product_sums


@functools.cache
def _fused(rule: TermRule) -> Any:
    """Compile a rule into one kernel.

    Its constants are arguments of each launch. An array that calls shared could be written on one
    stream and read on another, with no wait between.
    """

    def terms_of_ranks(below: Array, sizes: Array, *constants: float) -> tuple[Array, ...]:
        # Fused code would combine two plain scalars in float16, so each joins an array first.
        zeros, sizes = (sizes - sizes).astype(cupy.float64), sizes.astype(cupy.float64)
        return rule(below + (sizes + 1) / 2, sizes, tuple(zeros + value for value in constants))

    return cupy.fuse(terms_of_ranks)
