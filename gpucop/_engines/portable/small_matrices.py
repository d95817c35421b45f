"""Products of a few long lines, and the factors of the small matrices that go with them."""

import numpy as np

from gpucop._core.arrays import Array, HostArray, inner, is_on_host, namespace_of


def thin_product(matrices: Array, lines: Array) -> Array:
    """Multiply small matrices by long lines. On a GPU this avoids matmul, which needs cuBLAS."""
    if is_on_host(lines):
        return matrices @ lines
    return sum(matrices[..., k, None] * lines[..., k, None, :] for k in range(lines.shape[-2]))


def line_products(first: Array, second: Array) -> Array:
    if is_on_host(first):
        return first @ second.mT
    columns = [inner(first, second[..., k, None, :]) for k in range(second.shape[-2])]
    return namespace_of(first).stack(columns, axis=-1)


def inverse_cholesky(matrices: HostArray) -> HostArray:
    """Invert each matrix's Cholesky factor. If LAPACK refuses a batch, it is tried in halves."""
    try:
        return np.tril(np.linalg.inv(np.linalg.cholesky(matrices)))
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full(matrices.shape, np.nan)
        return np.concatenate([*map(inverse_cholesky, np.array_split(matrices, 2))])
