"""Any family, with its variables exchanged, or with one or both of them reversed."""

import functools
from dataclasses import replace

from gpucop._core.arrays import Array
from gpucop.copulas._numerics import Unit
from gpucop.copulas._pairs.record import KendallMap, PairFamily, Probability, swapped

REVERSED = {0: (False, False), 90: (True, False), 180: (True, True), 270: (False, True)}
"""Which variables a rotation by so many degrees reverses. A quarter turn also exchanges the two."""
UPRIGHT_LINES = {0: (0, 1, 2, 3), 90: (2, 3, 1, 0), 180: (1, 0, 3, 2), 270: (3, 2, 0, 1)}
"""Where the unrotated family finds its u, 1 - u, v and 1 - v among those of the rotated one."""


@functools.cache
def reflected(family: PairFamily, first: bool, second: bool) -> PairFamily:
    """The family of (1 - U, V), of (U, 1 - V), or of (1 - U, 1 - V)."""
    sign, start, kendall = -1 if first != second else 1, family.start, family.kendall

    def turned(point: Unit, is_reversed: bool) -> Unit:
        return point.reversed() if is_reversed else point

    def log_density(u: Unit, v: Unit, *parameters: Array) -> Array:
        return family.log_density(turned(u, first), turned(v, second), *parameters)

    def cdf(u: Unit, v: Unit, *parameters: Array) -> Array:
        """Compute the copula by inclusion and exclusion, so that its error is absolute."""
        corner = family.cdf(turned(u, first), turned(v, second), *parameters)
        if first and second:
            return u.value - v.complement + corner
        return v.value - corner if first else u.value - corner if second else corner

    def conditional(formula: Probability, is_reversed: bool) -> Probability:
        """Reflect an h-function or its inverse. A level is reversed together with its variable."""
        return lambda u, v, *parameters: turned(
            formula(turned(u, first), turned(v, second), *parameters), is_reversed
        )

    of_second, of_first = family.inverse_given_first, family.inverse_given_second
    return replace(
        family,
        log_density=log_density,
        cdf=cdf,
        given_first=conditional(family.given_first, second),
        given_second=conditional(family.given_second, first),
        inverse_given_first=conditional(of_second, second) if of_second else None,
        inverse_given_second=conditional(of_first, first) if of_first else None,
        kendall=_with_sign(kendall, sign) if kendall else None,
        start=(lambda tau: start(sign * tau)) if start else None,
        nested=tuple(
            nested._replace(family=reflected(nested.family, first, second))
            for nested in family.nested
        ),
        sampler=None,
    )


@functools.cache
def transposed(family: PairFamily) -> PairFamily:
    """The family of (V, U)."""
    of_second, of_first = family.inverse_given_first, family.inverse_given_second
    return replace(
        family,
        log_density=lambda u, v, *parameters: family.log_density(v, u, *parameters),
        cdf=lambda u, v, *parameters: family.cdf(v, u, *parameters),
        given_first=swapped(family.given_second),
        given_second=swapped(family.given_first),
        inverse_given_first=swapped(of_first) if of_first else None,
        inverse_given_second=swapped(of_second) if of_second else None,
        nested=tuple(nested._replace(family=transposed(nested.family)) for nested in family.nested),
        sampler=None,
    )


def _with_sign(kendall: KendallMap, sign: int) -> KendallMap:
    return KendallMap(
        lambda theta: sign * kendall.tau(theta),
        lambda theta: sign * kendall.slope(theta),
        lambda tau: kendall.theta(sign * tau),
    )
