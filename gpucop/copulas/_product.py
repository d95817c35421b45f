"""A matrix product whose rounding does not depend on how the rows are cut into chunks."""

from gpucop._core.arrays import Array, HostArray
from gpucop._engines import Engine

# A thinner product would be mostly the padding of `matrix_product`'s tiles.
_FEWEST_TILED_COLUMNS = 6


def product(engine: Engine, matrix: HostArray, lines: Array) -> Array:
    """Multiply ``(batch, k, n)`` lines by one matrix, or by one for each member.

    BLAS would round differently for each shape, and a seed must give one sample.
    """
    xp, (m, k), left = engine.xp, matrix.shape[-2:], engine.asarray(matrix)
    if k < _FEWEST_TILED_COLUMNS:
        return sum(left[..., i, None] * lines[:, i, None, :] for i in range(k))
    if matrix.ndim == 3:
        return engine.matrix_product(left, lines)
    # All draws side by side, so that their one matrix is not copied for each.
    joined = xp.reshape(xp.permute_dims(lines, (1, 0, 2)), (1, k, -1))
    found = engine.matrix_product(left[None, ...], joined)
    return xp.permute_dims(xp.reshape(found, (m, lines.shape[0], -1)), (1, 0, 2))
