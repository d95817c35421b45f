"""The kinds of weight, and the integrals that the statistic needs of each column's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucop._core.arguments import check_integer, check_number
from gpucop._core.arrays import HostArray
from gpucop._core.functions import evaluate_at
from gpucop._core.sums import sums_to_the_end
from gpucop._weights.quadrature import bin_moments

NAMED: dict[str, Callable[[HostArray], Any]] = {
    "uniform": lambda u: 1.0,
    "median": lambda u: u * (1 - u),
    "tails": lambda u: (u - 0.5) ** 2,
    "upper": lambda u: u**2,
    "lower": lambda u: (1 - u) ** 2,
}


@dataclass(frozen=True)
class Power:
    """The weight Π u_i^(2 β_i). Positive β stresses the upper tail, and negative β the lower.

    Parameters
    ----------
    beta : float, or one for each column
        Each must be above -1.

    References
    ----------
    - Medovikov. Non-parametric weighted tests for independence based on empirical copula process.

    Examples
    --------
    >>> from gpucop import weights
    >>> weights.Power([1, -0.5])
    Power(beta=(1.0, -0.5))
    """

    beta: float | Sequence[float]

    def __post_init__(self) -> None:
        betas = tuple(check_number("beta", beta) for beta in np.ravel(self.beta))
        if not betas or np.ndim(self.beta) > 1 or min(betas) <= -1:
            raise ValueError(
                "beta must be a number above -1, or one for each column: from -1 down the weight "
                f"is not integrable against the squared deviations. Got {self.beta!r}."
            )
        object.__setattr__(self, "beta", betas if np.ndim(self.beta) else betas[0])


@dataclass(frozen=True)
class Joint:
    """A weight that is not a product of one function for each column.

    The statistic is then an average over a fixed set of Sobol points.

    Parameters
    ----------
    w : callable
        It takes points of shape (m, d), and returns m values that are not negative.
    n_points : int
        A power of two. The time is proportional to it; the level is exact at any number.

    Examples
    --------
    >>> from gpucop import weights
    >>> near_diagonal = weights.Joint(lambda u: 1 - abs(u[:, 0] - u[:, 1]))
    """

    w: Callable[[HostArray], Any]
    n_points: int = 4096

    def __post_init__(self) -> None:
        if not callable(self.w):
            raise TypeError(f"w must be a function of points of shape (m, d); got {self.w!r}.")
        if check_integer("n_points", self.n_points, 16, 2**24).bit_count() != 1:
            raise ValueError(f"n_points must be a power of two; got {self.n_points}.")


@dataclass(frozen=True)
class BinIntegrals:
    """Integrals of a weight w over bins of [0, 1], with μ1(a) = ∫_a^1 w and μ2(a) = ∫_a^1 u w."""

    tail: HostArray
    """μ1 at each bin's upper end."""
    mean_tail: HostArray
    """The mean of μ1 over each bin."""
    corrections: HostArray
    """∫ V (1 - V) w over each bin, where V runs from 0 to 1."""
    cross: HostArray
    """μ2 at each bin's upper end."""
    mean_cross: HostArray
    first_moment: float
    square: float
    """μ3 = ∫ u² w"""


@dataclass(frozen=True, eq=False)
class ColumnWeight:
    name: str
    function: Callable[[HostArray], Any]
    exponent: float | None = None
    """The exponent, if the weight is a power of u, which may be too singular at 0 for quadrature.
    """

    def integrate(self, edges: HostArray) -> BinIntegrals:
        """Integrate the weight over the bins between these `edges`, which run from 0 to 1."""
        if (power := self.exponent) is None:
            plain, once, twice = bin_moments(self._values, edges, self.name)
        else:
            # Nothing uses the first bin's plain integral, which may be infinite.
            first = edges[1] ** (power + 1) * np.array([0, 1 / (power + 2), 1 / (power + 3)])
            rest = bin_moments(self._values, edges[1:], self.name)
            plain, once, twice = np.column_stack([first, rest])
        start, width = edges[:-1], np.diff(edges)
        with_u = start * plain + width * once
        square = float((start**2 * plain + 2 * start * width * once + width**2 * twice).sum())
        if not square > 0:
            raise ValueError(
                f"{self.name} is 0 almost everywhere on (0, 1), so the statistic would be 0. Pass "
                "a weight that is positive on some interval."
            )
        tail, cross = (np.append(sums_to_the_end(part[1:]), 0.0) for part in (plain, with_u))
        mean_cross = cross + start * once + width * twice
        return BinIntegrals(
            tail, tail + once, once - twice, cross, mean_cross, float(with_u.sum()), square
        )

    def _values(self, u: HostArray) -> HostArray:
        values = evaluate_at(self.function, u, self.name)
        # Rounding may push a weight that vanishes at an end just below zero.
        negative = values < -1e-14 * np.abs(values[np.isfinite(values)]).max(initial=0)
        if negative.any():
            raise ValueError(
                f"{self.name} must not be negative, and is {values[negative][0]:.3g} at "
                f"u = {u[negative][0]:.3g}."
            )
        inner = np.isnan(values) & (np.abs(u - 0.5) < 0.5 - 1e-12)
        if inner.mean() > 0.25:
            raise ValueError(f"{self.name} is NaN at u = {u[inner][0]:.3g}.")
        return np.maximum(values, 0)


def column_weights(weight: Any, d: int) -> list[ColumnWeight]:
    """Read one weight for each column. Columns that were given the same one share an object."""
    if isinstance(weight, Power) and isinstance(weight.beta, tuple):
        weight = [Power(beta) for beta in weight.beta]
    if not isinstance(weight, list | tuple):
        return [_column_weight(weight, "The weight")] * d
    if len(weight) != d:
        raise ValueError(f"weight must have one entry for each of {d} columns; got {len(weight)}.")
    return [_column_weight(item, f"The weight of column {i}") for i, item in enumerate(weight)]


def _column_weight(weight: Any, name: str) -> ColumnWeight:
    if isinstance(weight, str) and weight in NAMED:
        return ColumnWeight(name, NAMED[weight])
    if isinstance(weight, Power) and isinstance(weight.beta, float):
        exponent = 2 * weight.beta
        return ColumnWeight(name, lambda u: u**exponent, exponent)
    if callable(weight):
        return ColumnWeight(name, weight)
    raise (ValueError if isinstance(weight, str) else TypeError)(
        f"weight must be one of {', '.join(map(repr, NAMED))}, a weights.Power, a function of one "
        "coordinate, or a list with one of these for each column; or else 'adaptive' or a "
        f"weights.Joint. Got {weight!r}."
    )
