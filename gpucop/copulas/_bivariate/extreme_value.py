"""The record of an extreme-value copula ``exp(-A(x, y))``, at x = -log u and y = -log v."""

from collections.abc import Callable
from typing import NamedTuple

from gpucop._core.arrays import Array
from gpucop._engines import graph
from gpucop.copulas._numerics import Unit, log_add
from gpucop.copulas._pairs.record import PairFamily, Parameter


class Side(NamedTuple):
    """What the exponent A gives, as seen from x. Each part keeps its digits where it is near 0."""

    excess: Array
    """A - x"""
    log_slope: Array
    """log ∂A/∂x"""
    log_mixed: Array
    """log(-∂²A/∂x∂y)"""


def family(
    name: str,
    parameters: tuple[Parameter, ...],
    side: Callable[..., Side],
    mirrored: Callable[..., tuple[Array, ...]] = lambda *values: values,
) -> PairFamily:
    """`side` takes ``(u, v, *parameters)``, and `mirrored` gives the parameters of (V, U)."""

    def other_side(u: Unit, v: Unit, *values: Array) -> Side:
        return side(v, u, *mirrored(*values))

    def log_density(u: Unit, v: Unit, *values: Array) -> Array:
        first, second = side(u, v, *values), other_side(u, v, *values)
        curvature = log_add(first.log_slope + second.log_slope, first.log_mixed)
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
    )
