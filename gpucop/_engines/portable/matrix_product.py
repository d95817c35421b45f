"""The batched matrix product, as sums of products along the inner axis."""

from gpucop._core.arrays import Array, inner, namespace_of, transposed
from gpucop._core.tasks import split


def matrix_product(left: Array, right: Array, block: int) -> Array:
    """Multiply batches of matrices, holding about `block` products at once."""
    (batch, m, k), columns = left.shape, transposed(right)[:, None, :, :]
    parts = split(m, max(1, block // (batch * k * right.shape[2])))
    pieces = [inner(left[:, rows, None, :], columns) for rows in parts]
    return namespace_of(left).concat(pieces, axis=1)
