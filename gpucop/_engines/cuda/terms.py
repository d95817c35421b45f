"""The primitive `terms`: CuPy compiles a statistic's rule into one pass."""

import functools
from typing import Any

import cupy

from gpucop._core.arrays import Array
from gpucop._engines.records import PairTerms, Sample, TermRule


def terms(rule: TermRule, constants: tuple[float, ...], sample: Sample) -> tuple[PairTerms, Array]:
    numbers = _on_device(constants, sample.below.device.id)
    values, corrections, factors = _fused(rule)(sample.below, sample.sizes, *numbers)
    return sample.with_terms(values, corrections), (sample.weights * factors.prod(axis=1)).sum(
        axis=1
    )


@functools.lru_cache(maxsize=8)
def _on_device(constants: tuple[float, ...], device: int) -> list[Array]:
    """Fused code would combine two plain scalars in float16."""
    with cupy.cuda.Device(device):
        return [cupy.asarray(constant, cupy.float64) for constant in constants]


@functools.cache
def _fused(rule: TermRule) -> Any:
    def terms_of_ranks(below: Array, sizes: Array, *constants: Array) -> tuple[Array, ...]:
        sizes = sizes.astype(cupy.float64)
        return rule(below + (sizes + 1) / 2, sizes, constants)

    return cupy.fuse(terms_of_ranks)
