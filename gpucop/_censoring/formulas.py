"""The formulas of the censored likelihood, built from a family's record."""

import itertools
from collections.abc import Callable, Hashable
from typing import NamedTuple

from gpucop._core.arrays import Array
from gpucop._engines import Formula, derivative, graph, with_derivatives
from gpucop.copulas._numerics import Unit
from gpucop.copulas._pairs.record import PairFamily, swapped
from gpucop.copulas._replay import Nodes, traced

Value = Callable[[PairFamily, Nodes, Nodes], Array]
"""A function of a record, some terms and the parameters."""

_SMALLEST_PROBABILITY = 1e-300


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


class FormulaSpec(NamedTuple):
    """A family, with the derivatives that are wanted of its formulas.

    The `lines` of a value are the value, its gradient, and if wanted the upper triangle of its
    Hessian by rows.
    """

    family: PairFamily
    n_moving: int = 0
    """The number of leading parameters in which derivatives are taken."""
    has_hessian: bool = False
    has_squares: bool = False
    """Whether the lines of a log-likelihood end with the squares of its gradient."""

    @property
    def n_lines(self) -> int:
        return 1 + self.n_moving + self.has_hessian * self.n_moving * (self.n_moving + 1) // 2

    @property
    def n_sums(self) -> int:
        return self.n_lines + self.has_squares * self.n_moving

    def formula(self, outputs: Callable[..., Nodes], n_terms: int, *settings: Hashable) -> Formula:
        """Trace ``outputs(spec, *settings, terms, point)``."""
        return traced(outputs, n_terms, len(self.family.parameters), self, *settings)


def lines(spec: FormulaSpec, value: Value, terms: Nodes, point: Nodes) -> Nodes:
    found = value(spec.family, terms, spec.family.values_at(point))
    return with_derivatives(found, point[: spec.n_moving])[: spec.n_lines]


# In the formulas below, the last term is a weight.


def weighted_lines(spec: FormulaSpec, value: Value, terms: Nodes, point: Nodes) -> Nodes:
    return [terms[-1] * line for line in lines(spec, value, terms[:-1], point)]


def of_points(spec: FormulaSpec, terms: Nodes, point: Nodes) -> Nodes:
    """Return the weighted log density and its derivatives, for rows without ties."""
    return _weighted(spec, lines(spec, log_density, terms[:-1], point), terms[-1])


def of_segments(spec: FormulaSpec, terms: Nodes, point: Nodes) -> Nodes:
    """Return the weighted log of `conditional_mass` and its derivatives, for rows with one tie."""
    return of_masses(spec, [*lines(spec, conditional_mass, terms[:-1], point), terms[-1]], point)


def of_masses(spec: FormulaSpec, terms: Nodes, _: Nodes) -> Nodes:
    """Turn a probability and its derivatives into its weighted logarithm and their derivatives."""
    mass = graph.maximum(terms[0], _SMALLEST_PROBABILITY)
    relative = [line / mass for line in terms[1:-1]]
    slopes, second = relative[: spec.n_moving], relative[spec.n_moving :]
    products = itertools.combinations_with_replacement(slopes, 2)
    hessian = [line - a * b for line, (a, b) in zip(second, products, strict=False)]
    return _weighted(spec, [graph.log(mass), *slopes, *hessian], terms[-1])


def _weighted(spec: FormulaSpec, found: Nodes, weight: Array) -> Nodes:
    squares = [slope * slope for slope in found[1 : 1 + spec.n_moving] if spec.has_squares]
    return [weight * line for line in (*found, *squares)]


def slopes_in_the_terms(spec: FormulaSpec, value: Value, terms: Nodes, point: Nodes) -> Nodes:
    """A value, and its derivative in each term but the weight."""
    found = value(spec.family, terms[:-1], spec.family.values_at(point))
    return [found, *(derivative(found, term) for term in terms[:-1])]


def over(mass: Array, slopes: Array) -> Array:
    """Turn the slopes of a probability into those of its logarithm, on the host."""
    return slopes / mass.clip(_SMALLEST_PROBABILITY)
