"""Reading a correlation matrix."""

from typing import Any

import numpy as np

from gpucop._core.arguments import check_integer, check_number
from gpucop._core.arrays import HostArray, to_host
from gpucop._core.convert import convert

_ROUNDING = 1e-10


def read_correlation(correlation: Any, dim: Any) -> HostArray:
    """A read-only matrix, from a matrix or from one number for all pairs."""
    if np.ndim(correlation) == 0:
        dim = 2 if dim is None else check_integer("dim", dim, 1)
        rho, lowest = check_number("correlation", correlation), -1 / max(dim - 1, 1)
        if not lowest <= rho <= 1:
            raise ValueError(
                f"correlation must lie within [{lowest:.4g}, 1] in {dim} dimensions; got {rho}."
            )
        matrix = np.full((dim, dim), rho)
    else:
        matrix = to_host(convert("correlation", correlation).values).astype(np.float64)
        _check_matrix(matrix, dim)
        matrix = np.clip((matrix + matrix.T) / 2, -1, 1)
    np.fill_diagonal(matrix, 1)
    matrix.flags.writeable = False
    return matrix


def _check_matrix(matrix: HostArray, dim: Any) -> None:
    size = len(matrix) if dim is None else check_integer("dim", dim, 1)
    if matrix.shape != (size, size) or not size:
        problem = f"its shape is {matrix.shape}"
    elif not np.isfinite(matrix).all():
        problem = "it is not finite"
    elif np.abs(matrix - matrix.T).max() > _ROUNDING:
        problem = "it is not symmetric"
    elif np.abs(np.diag(matrix) - 1).max() > _ROUNDING:
        problem = "its diagonal is not 1"
    elif (smallest := np.linalg.eigvalsh(matrix)[0]) < -_ROUNDING:
        problem = f"it has the negative eigenvalue {smallest:.3g}"
    else:
        return
    raise ValueError(
        f"correlation must be a number or a {size} x {size} correlation matrix, but {problem}."
    )
