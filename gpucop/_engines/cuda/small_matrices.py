"""Launching small_matrices.cu."""

import cupy

from gpucop._core import cupy_namespace as xp
from gpucop._core.arrays import Array
from gpucop._core.integers import ceil_div
from gpucop._engines.cuda import catalog
from gpucop._engines.cuda.launch import Launcher, blocks_for, contiguous

MOST_THIN_LINES = 16
"""The most lines that these kernels take. With more, `matrix_product` is faster."""
LARGEST_FACTORED_MATRIX = 128
"""The largest matrix that the kernel takes. On a larger one, LAPACK is faster."""

_SEGMENT_LENGTH = 16 * catalog.THREADS


def thin_product(launcher: Launcher, matrices: Array, lines: Array) -> Array:
    (batch, m, k), n = matrices.shape, lines.shape[2]
    out = cupy.empty((batch, m, n))
    launcher.run_in_parts(
        catalog.THIN_PRODUCT,
        blocks_for(out.size),
        catalog.THREADS * k,
        *(contiguous(matrices, cupy.float64), contiguous(lines, cupy.float64)),
        *(out, out.size, m, k, n),
    )
    return out


def line_products(launcher: Launcher, first: Array, second: Array) -> Array:
    (batch, m, n), k = first.shape, second.shape[1]
    segments = ceil_div(n, _SEGMENT_LENGTH)
    partial_sums = cupy.empty((batch, m, k, segments))
    launcher.run_in_parts(
        catalog.LINE_PRODUCTS,
        partial_sums.size,
        min(n, _SEGMENT_LENGTH),
        *(contiguous(first, cupy.float64), contiguous(second, cupy.float64)),
        *(partial_sums, m, k, n, segments, _SEGMENT_LENGTH),
    )
    return partial_sums[..., 0] if segments == 1 else xp.sum(partial_sums, axis=3)


def inverse_cholesky(launcher: Launcher, matrices: Array) -> Array:
    batch, d, _ = matrices.shape
    work = cupy.empty(matrices.shape)
    out = cupy.empty(matrices.shape)
    dense = contiguous(matrices, cupy.float64)
    launcher.run_in_parts(catalog.INVERSE_CHOLESKY, batch, d**3, dense, work, out, d)
    return out
