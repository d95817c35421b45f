"""Student's t distribution as formulas, for one variable and for several. eta is 1/df.

Every formula holds at eta = 0, and so do its derivatives. Called without eta, it is traced as the
simpler formula of the normal distribution.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from gpucop._core.arrays import Array
from gpucop._engines import graph, loops
from gpucop.copulas._elliptical import tables
from gpucop.copulas._numerics import TINY, Unit, log_rising_product

NORMAL = graph.ZERO
LARGEST_QUANTILE = 1e100
"""Quantiles are held at about this size, so that quadratic forms stay finite."""

# Below this size of eta t, a quotient by eta would cancel in its derivatives, so a series serves.
_SERIES_LIMIT = 1e-3


def _over_eta(value: Array, series: Sequence[float], t: Array, eta: Array) -> Array:
    """``value / eta``, where `value` is a function of eta t that has this series over eta t."""
    if eta is NORMAL:
        return t
    near = graph.ZERO
    for coefficient in reversed(series):
        near = near * (eta * t) + coefficient
    return graph.where(eta * t < _SERIES_LIMIT, t * near, value / eta)


def squared_radius(form: Array, eta: Array = NORMAL) -> Array:
    """``log(1 + eta Q) / eta`` for a quadratic form Q."""
    return _over_eta(graph.log1p(eta * form), [(-1) ** k / (k + 1) for k in range(5)], form, eta)


def log_kernel(square: Array, d: Array, eta: Array = NORMAL) -> Array:
    """The log density of d variables at a `squared_radius`, less that at their centre."""
    return -0.5 * (1 + d * eta) * square


def log_constant(d: Array, eta: Array = NORMAL) -> Array:
    """The log density of d uncorrelated variables at their centre, less those of their margins.

    That is ``log Γ((ν + d)/2) + (d - 1) log Γ(ν/2) - d log Γ((ν + 1)/2)``.
    """
    if eta is NORMAL:
        return graph.ZERO
    # At the median, s / w is 1 / (2 f)² for the margin's density f there.
    of_pair = graph.log(2 / math.pi * loops.series(tables.SQUARE_OVER_DEPTH, graph.ONE, eta))
    if isinstance(d, int) and d == 2:
        return of_pair
    return graph.floor(0.5 * d) * of_pair + log_rising_product(eta, d - 2, stride=2)


class Quantile(NamedTuple):
    value: Array
    log_kernel: Array
    """The log density of the margin there, less that at the median."""


def _off_zero(x: Array) -> Array:
    """Move x off 0, where the slope of the root of its square would be 0 / 0."""
    return graph.where(graph.abs(x) < 1e-30, x + 2e-30, x)


def quantile(u: Unit, eta: Array = NORMAL) -> Quantile:
    centred = _off_zero(u.value - u.complement)
    depth = graph.log1p(centred * centred / (4 * graph.maximum(u.value * u.complement, TINY)))
    square = depth * loops.series(tables.SQUARE_OVER_DEPTH, tables.DEPTH.position(depth), eta)
    if eta is not NORMAL:
        largest = 2 * math.log(LARGEST_QUANTILE)
        square = graph.where(eta * square > largest, largest / eta, square)
    series = [1 / math.factorial(k + 1) for k in range(5)]
    size = graph.sqrt(_over_eta(graph.expm1(eta * square), series, square, eta))
    return Quantile(graph.where(centred < 0, -1, 1) * size, log_kernel(square, 1, eta))


def probability(x: Array, eta: Array = NORMAL) -> Unit:
    """The distribution function, with its complement."""
    x = _off_zero(x)
    square = squared_radius(graph.minimum(x * x, 1 / TINY), eta)
    position = tables.SQUARED_RADIUS.position(square)
    depth = square * loops.series(tables.DEPTH_OVER_SQUARE, position, eta)
    tail = 0.5 * graph.exp(-depth) / (1 + graph.sqrt(-graph.expm1(-depth)))
    return Unit(graph.where(x < 0, tail, 1 - tail), graph.where(x < 0, 1 - tail, tail))


def conditional(form: Array, count: Array, eta: Array = NORMAL) -> tuple[Array, Array]:
    """Return the scale and the eta of a further uncorrelated variable, given `count` variables.

    Their squares sum to `form`. It is t again, with `count` more degrees of freedom.
    """
    if eta is NORMAL:
        return graph.ONE, NORMAL
    return graph.sqrt((1 + eta * form) / (1 + count * eta)), eta / (1 + count * eta)


def mixing_scale(uniform: Array, eta: Array) -> Array:
    """``√(df / χ²)`` at a level of χ². Normal variables times this are t variables."""
    position = graph.clip(quantile(Unit.of(uniform)).value / tables.LARGEST_SCORE, -1, 1)
    return graph.exp(-0.5 * loops.series(tables.LOG_MIXING, position, eta))
