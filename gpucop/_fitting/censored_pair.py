"""A record's formulas, as the censored likelihood needs them."""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gpucop._core.arrays import Array, HostArray, namespace_of
from gpucop._engines import Formula, cpu_engine, with_derivatives
from gpucop.copulas._numerics import Unit
from gpucop.copulas._pairs.evaluation import at_points
from gpucop.copulas._pairs.record import PairFamily, swapped

Traceable = Callable[[PairFamily, Sequence[Array], Sequence[Array]], list[Array]]


@dataclass(frozen=True)
class RecordLaw:
    """A `PairLaw` at one `point` of the search, which all pairs share.

    Its scores are the probabilities themselves. Its lines are those of `with_derivatives`.
    """

    family: PairFamily
    point: HostArray

    @property
    def n_lines(self) -> int:
        return (len(self.point) + 1) * (len(self.point) + 2) // 2

    def scores(self, u: HostArray) -> HostArray:
        return u

    def log_density(self, x: HostArray, y: HostArray, _: HostArray) -> list[HostArray]:
        return self._at(_log_density, x, y)

    def conditional_mass(
        self, given: HostArray, ends: HostArray, side: HostArray, _: HostArray
    ) -> list[HostArray]:
        return self._at(_conditional_mass, given, *ends, side.astype(np.float64))

    def cdf(self, u: HostArray, x: HostArray, _: HostArray) -> list[HostArray]:
        return self._at(_cdf, *u)

    def _at(self, function: Traceable, *lines: HostArray) -> list[HostArray]:
        formula = _traced(function, self.family, len(lines))
        return at_points(cpu_engine(), formula, lines, self.point)


@functools.cache
def _traced(function: Traceable, family: PairFamily, n_terms: int) -> Formula:
    return Formula.trace(functools.partial(function, family), n_terms, len(family.parameters))


def slope_products(slopes: Sequence[Array]) -> list[Array]:
    """By these, a likelihood's relative second derivatives exceed those of its logarithm."""
    return [a * b for a, b in itertools.combinations_with_replacement(slopes, 2)]


def _log_density(family: PairFamily, terms: Sequence[Array], point: Sequence[Array]) -> list[Array]:
    value = family.log_density(*map(Unit.of, terms), *family.values_at(point))
    lines, p = with_derivatives(value, point), len(point)
    products = slope_products(lines[1 : 1 + p])
    return [*lines[: 1 + p], *(a + b for a, b in zip(lines[1 + p :], products, strict=True))]


def _conditional_mass(
    family: PairFamily, terms: Sequence[Array], point: Sequence[Array]
) -> list[Array]:
    """From the h-function or from its complement, so that it keeps its digits in both tails."""
    (given, low, high, side), xp = terms, namespace_of(terms[0])

    def level(end: Array) -> Unit:
        first, second = (
            h(Unit.of(given), Unit.of(end), *family.values_at(point))
            for h in (family.given_first, swapped(family.given_second))
        )
        inside = (xp.where(side > 0, *parts) for parts in zip(second, first, strict=True))
        is_inside = end * (1 - end) > 0
        return Unit(
            *(xp.where(is_inside, *parts) for parts in zip(inside, Unit.of(end), strict=True))
        )

    bottom, top = level(low), level(high)
    mass = xp.where(
        bottom.value < 0.5, top.value - bottom.value, bottom.complement - top.complement
    )
    return with_derivatives(mass, point)


def _cdf(family: PairFamily, terms: Sequence[Array], point: Sequence[Array]) -> list[Array]:
    return with_derivatives(family.cdf(*map(Unit.of, terms), *family.values_at(point)), point)
