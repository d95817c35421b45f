"""Arithmetic on four vectors at a time, one for each of four rows.

The quadratic kernels take four rows against one vector of other rows. That vector is then loaded
once, and the four chains of products hide each other's latency.
"""

from typing import Any, TypeAlias

from gpucop._core.arrays import HostArray
from gpucop._engines.cpu.toolkit.compile import helper
from gpucop._engines.cpu.toolkit.simd import element, minimum, multiply, multiply_add, splat_like

Four: TypeAlias = tuple[Any, Any, Any, Any]


@helper
def four_splats(like: Any, table: HostArray, at: int) -> Four:
    """Each of the four values from `at` on, in all lanes of a vector `like` that one."""
    return (
        splat_like(like, element(table, at)),
        splat_like(like, element(table, at + 1)),
        splat_like(like, element(table, at + 2)),
        splat_like(like, element(table, at + 3)),
    )


@helper
def four_minima(others: Any, table: HostArray, at: int) -> Four:
    """The minima of a vector of `others` with each of the four values from `at` on."""
    a, b, c, d = four_splats(others, table, at)
    return minimum(others, a), minimum(others, b), minimum(others, c), minimum(others, d)


@helper
def four_products(x: Four, y: Four) -> Four:
    return multiply(x[0], y[0]), multiply(x[1], y[1]), multiply(x[2], y[2]), multiply(x[3], y[3])


@helper
def add_weighted(sums: Four, terms: Four, weights: Any) -> Four:
    """Add each of the `terms`, times one vector of weights, to its sum."""
    a, b = multiply_add(terms[0], weights, sums[0]), multiply_add(terms[1], weights, sums[1])
    return a, b, multiply_add(terms[2], weights, sums[2]), multiply_add(terms[3], weights, sums[3])
