"""Reading a correlation matrix, and repairing one."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from gpucop._core.arguments import check_integer, check_number
from gpucop._core.arrays import HostArray, to_host
from gpucop._core.convert import Converted, convert, positions_by_label, positions_or_warning
from gpucop._core.limits import check_memory_fits

Labels = tuple[Hashable, ...] | None

# A matrix may have been computed in float32, whatever its type is now.
_ROUNDING = 8 * float(np.finfo(np.float32).eps)
_NEGLIGIBLE_EIGENVALUE = 1e-10
_ROUNDED_EIGENVALUE = 1e-13
SMALLEST_EIGENVALUE = 1e-6
"""The smallest eigenvalue of a repaired matrix."""
_MOST_PROJECTIONS = 1000


def read_correlation(
    correlation: Any, dim: Any, names: Sequence[Hashable] | None = None
) -> tuple[HostArray, Labels]:
    """Read a matrix, or one number for all pairs. Return a read-only matrix and its labels.

    A frame whose labels are the `names` of some data comes in their order.
    """
    if np.ndim(correlation) == 0:
        dim = 2 if dim is None else check_integer("dim", dim, 1)
        rho, lowest = check_number("correlation", correlation), -1 / max(dim - 1, 1)
        if not lowest <= rho <= 1:
            raise ValueError(
                f"correlation must lie within [{lowest:.4g}, 1] in {dim} dimensions; got {rho}."
            )
        # The matrix, its Cholesky factor, and the copy in which that is found.
        check_memory_fits(3 * 8 * dim**2, f"A model keeps a {dim:,} x {dim:,} matrix. Lower dim.")
        matrix, labels = np.full((dim, dim), rho), None
    else:
        converted = convert("correlation", correlation)
        matrix, labels = _aligned(converted, names), converted.names
        _check_matrix(matrix, dim)
        matrix = _without_rounding_errors(matrix)
    np.fill_diagonal(matrix, 1)
    matrix.flags.writeable = False
    return matrix, labels


def is_singular(matrix: HostArray) -> bool:
    """Whether the least eigenvalue is 0 up to rounding. That of a repaired fit is far larger."""
    return bool(np.linalg.eigvalsh(matrix)[0] < _ROUNDED_EIGENVALUE * len(matrix))


def upper_triangle(matrices: HostArray) -> HostArray:
    """Return the ``(..., pairs)`` entries above the diagonal, row by row."""
    return np.asarray(matrices[..., *np.triu_indices(matrices.shape[-1], 1)])


def from_upper_triangle(values: HostArray, d: int) -> HostArray:
    """``(..., d, d)`` symmetric matrices with a unit diagonal."""
    matrices, (first, second) = np.ones((*values.shape[:-1], d, d)), np.triu_indices(d, 1)
    matrices[..., first, second] = matrices[..., second, first] = values
    return matrices


def _aligned(converted: Converted, names: Sequence[Hashable] | None) -> HostArray:
    matrix, labels = to_host(converted.values).astype(np.float64), converted.names
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or labels is None:
        return matrix
    if (rows := positions_by_label(converted.index, labels)) is not None:
        matrix = matrix[rows]
    order = positions_or_warning(labels, names, "correlation", "x")
    return matrix if order is None else matrix[np.ix_(order, order)]


def _without_rounding_errors(matrix: HostArray) -> HostArray:
    matrix = np.clip((matrix + matrix.T) / 2, -1, 1)
    np.fill_diagonal(matrix, 1)
    # Rounding can push a singular matrix's smallest eigenvalue below 0. Shrinking lifts it back.
    smallest = np.linalg.eigvalsh(matrix)[0]
    return np.asarray(matrix / (1 - smallest) if smallest < -_NEGLIGIBLE_EIGENVALUE else matrix)


def read_symmetric(argument: str, matrix: Any, dim: Any) -> tuple[HostArray, Labels]:
    """Read a matrix of all pairs' τ or ρ, which need not be positive definite, and its labels."""
    converted = convert(argument, matrix)
    values = _aligned(converted, None)
    _check_matrix(values, dim, argument)
    return np.clip((values + values.T) / 2, -1, 1), converted.names


def _check_matrix(matrix: HostArray, dim: Any, argument: str = "correlation") -> None:
    size = len(matrix) if dim is None else check_integer("dim", dim, 1)
    if matrix.shape != (size, size) or not size:
        problem = f"its shape is {matrix.shape}"
    elif not np.isfinite(matrix).all():
        problem = "it is not finite"
    elif np.abs(matrix - matrix.T).max() > _ROUNDING:
        problem = "it is not symmetric"
    elif np.abs(np.diag(matrix) - 1).max() > _ROUNDING:
        problem = "its diagonal is not 1"
    elif argument == "correlation" and (smallest := negative_eigenvalue(matrix)):
        problem = f"it has the negative eigenvalue {smallest:.3g}"
    elif np.abs(matrix).max() > 1 + _ROUNDING:
        problem = "it has an entry outside [-1, 1]"
    else:
        return
    raise ValueError(
        f"{argument} must be a number or a {size} x {size} correlation matrix, but {problem}."
    )


def negative_eigenvalue(matrix: HostArray) -> float:
    """Return the least eigenvalue if it is negative by more than rounding, and else 0."""
    smallest = float(np.linalg.eigvalsh(matrix)[0])
    return smallest if smallest < -_ROUNDING * len(matrix) else 0.0


def nearest_correlation(matrix: HostArray) -> HostArray:
    """Find the nearest correlation matrix with no tiny eigenvalue, by Higham's projections."""

    def positive(symmetric: HostArray) -> HostArray:
        values, vectors = np.linalg.eigh(symmetric)
        return np.asarray(vectors * np.maximum(values, SMALLEST_EIGENVALUE) @ vectors.T)

    shifted = matrix.copy()
    for _ in range(_MOST_PROJECTIONS):
        nearest = positive(shifted)
        excess = np.diag(nearest) - 1
        if np.abs(excess).max() < 1e-12:
            break
        # With Dykstra's correction, only the diagonal of the projected matrix ever moves.
        shifted -= np.diag(excess)
    nearest = (nearest + nearest.T) / 2 / np.sqrt(np.outer(1 + excess, 1 + excess))
    np.fill_diagonal(nearest, 1)
    return np.asarray(nearest)
