"""A record's formulas, as the censored likelihood needs them."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpucop._core.arrays import Array, HostArray
from gpucop._engines import cpu_engine, derivative, graph, with_derivatives
from gpucop.copulas._numerics import Unit
from gpucop.copulas._pairs.record import PairFamily, swapped
from gpucop.copulas._replay import Nodes, at_points

Value = Callable[[PairFamily, Nodes, Nodes], Array]
"""A formula of a record, some terms and the parameters."""


def log_density(family: PairFamily, terms: Nodes, parameters: Nodes) -> Array:
    return family.log_density(*map(Unit.of, terms), *parameters)


def cdf(family: PairFamily, terms: Nodes, parameters: Nodes) -> Array:
    return family.cdf(*map(Unit.of, terms), *parameters)


def conditional_mass(family: PairFamily, terms: Nodes, parameters: Nodes) -> Array:
    """The chance that one variable lies between two ends, given the variable on side 0 or 1.

    It comes from the h-function or from its complement, so that it keeps its digits in both tails.
    """
    given, low, high, side = terms

    def level(end: Array) -> Unit:
        first, second = (
            h(Unit.of(given), Unit.of(end), *parameters)
            for h in (family.given_first, swapped(family.given_second))
        )
        inside = (graph.where(side > 0, *parts) for parts in zip(second, first, strict=True))
        is_inside = end * (1 - end) > 0
        return Unit(
            *(graph.where(is_inside, *parts) for parts in zip(inside, Unit.of(end), strict=True))
        )

    bottom, top = level(low), level(high)
    return graph.where(
        bottom.value < 0.5, top.value - bottom.value, bottom.complement - top.complement
    )


def slope_products(slopes: Nodes) -> list[Array]:
    """By these, a likelihood's relative second derivatives exceed those of its logarithm."""
    return [a * b for a, b in itertools.combinations_with_replacement(slopes, 2)]


class PairLaw(NamedTuple):
    """A family, and which derivatives are wanted. Its parameters are points of the search.

    The first coordinates of a point may differ from row to row, and are the last axis of `points`.
    """

    family: PairFamily
    n_moving: int
    """Derivatives are taken in so many of the first coordinates."""
    has_hessian: bool = False
    shared: tuple[float, ...] = ()
    """The last coordinates, which all rows share, so that they may select a table."""

    @property
    def n_lines(self) -> int:
        return 1 + self.n_moving + self.has_hessian * self.n_moving * (self.n_moving + 1) // 2

    def lines(self, value: Value, terms: Nodes, points: HostArray) -> list[HostArray]:
        """Return a value, its gradient, and if wanted the upper triangle of its Hessian.

        For `log_density`, the derivatives are those of the density over the density.
        """
        return self._at(_in_the_point, value, terms, points)

    def in_the_terms(self, value: Value, terms: Nodes, points: HostArray) -> list[HostArray]:
        """Return a value, and its derivative in each term."""
        return self._at(_in_the_terms, value, terms, points)

    def _at(
        self, outputs: Callable[..., Nodes], value: Value, terms: Nodes, points: HostArray
    ) -> list[HostArray]:
        own = (points[..., place] for place in range(points.shape[-1]))
        inputs, shared = [*terms, *own], np.array(self.shared)
        settings = self._replace(shared=()), value, len(terms)
        return at_points(cpu_engine(), outputs, inputs, shared, *settings)


def _in_the_point(law: PairLaw, value: Value, n_terms: int, inputs: Nodes, shared: Nodes) -> Nodes:
    point, p = [*inputs[n_terms:], *shared], law.n_moving
    found = value(law.family, inputs[:n_terms], law.family.values_at(point))
    lines = with_derivatives(found, point[:p])[: law.n_lines]
    if law.has_hessian and value is log_density:
        products = slope_products(lines[1 : 1 + p])
        lines[1 + p :] = (a + b for a, b in zip(lines[1 + p :], products, strict=True))
    return lines


def _in_the_terms(law: PairLaw, value: Value, n_terms: int, inputs: Nodes, shared: Nodes) -> Nodes:
    parameters = law.family.values_at([*inputs[n_terms:], *shared])
    found = value(law.family, inputs[:n_terms], parameters)
    return [found, *(derivative(found, term) for term in inputs[:n_terms])]
