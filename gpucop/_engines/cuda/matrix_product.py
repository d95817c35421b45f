"""Launching matrix_product.cu."""

import cupy

from gpucop._core.arrays import Array
from gpucop._core.integers import ceil_div
from gpucop._engines.cuda import catalog
from gpucop._engines.cuda.launch import Launcher, contiguous

_TILE = 64


def matrix_product(launcher: Launcher, left: Array, right: Array) -> Array:
    (batch, m, k), n = left.shape, right.shape[2]
    out = cupy.empty((batch, m, n))
    launcher.run_in_parts(
        catalog.MATRIX_PRODUCT,
        batch * ceil_div(m, _TILE) * ceil_div(n, _TILE),
        _TILE * _TILE * k,
        contiguous(left, cupy.float64),
        contiguous(right, cupy.float64),
        *(out, m, k, n),
    )
    return out
