"""The record of an extreme-value copula ``exp(-A(x, y))``, at x = -log u and y = -log v."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpucop._core.arrays import Array, HostArray, namespace_of
from gpucop._engines import graph
from gpucop.copulas._numerics import Unit, log_add
from gpucop.copulas._pairs.record import PairFamily, Parameter, Scale


class Side(NamedTuple):
    """What the exponent A gives, as seen from x. Each part keeps its digits where it is near 0."""

    excess: Array
    """A - x"""
    log_slope: Array
    """log ∂A/∂x"""
    log_mixed: Array
    """log(-∂²A/∂x∂y)"""
    plain_log_slope: Array = None
    """A cheaper `log_slope` that may lose its digits near 0, which the density does not need."""


def tail_scale(rate: float, power: int) -> Scale:
    """A scale for a θ whose dependence fades like ``exp(-rate / θ^power)`` as θ nears 0.

    The likelihood is flat in log θ there, and has a slope in ``-log(1 - that) / power``.
    """

    def to_point(theta: HostArray) -> HostArray:
        return np.asarray(np.log1p(1 / np.expm1(rate / theta**power)) / power)

    def to_value(point: Array) -> Array:
        xp = namespace_of(point)
        return xp.exp(xp.log(rate / xp.log1p(1 / xp.expm1(power * point))) / power)

    def slope(point: HostArray) -> HostArray:
        return np.asarray(to_value(point) ** (1 + power) / (rate * np.expm1(power * point)))

    return Scale(to_point, to_value, slope)


def family(
    name: str,
    parameters: tuple[Parameter, ...],
    side: Callable[..., Side],
    mirrored: Callable[..., tuple[Array, ...]] = lambda *values: values,
    **fields: Any,
) -> PairFamily:
    """Make an extreme-value family from its `side`, a function of ``(u, v, *parameters)``.

    `mirrored` gives the parameters of (V, U).
    """

    def other_side(u: Unit, v: Unit, *values: Array) -> Side:
        return side(v, u, *mirrored(*values))

    def log_density(u: Unit, v: Unit, *values: Array) -> Array:
        first, second = side(u, v, *values), other_side(u, v, *values)
        slopes = [
            s.log_slope if s.plain_log_slope is None else s.plain_log_slope for s in (first, second)
        ]
        curvature = log_add(slopes[0] + slopes[1], first.log_mixed)
        return v.minus_log() - first.excess + curvature

    def level(found: Side) -> Unit:
        return Unit.from_log(found.log_slope - found.excess)

    return PairFamily(
        name=name,
        parameters=parameters,
        log_density=log_density,
        cdf=lambda u, *rest: u.value * graph.exp(-side(u, *rest).excess),
        given_first=lambda *arguments: level(side(*arguments)),
        given_second=lambda *arguments: level(other_side(*arguments)),
        **fields,
    )
