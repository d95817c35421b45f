"""The Plackett family, whose odds ratio is θ at every point of the square.

A θ below 1 is its reciprocal with u reversed. For θ ≥ 1, with η = θ - 1 and the chance
``m = u (1 - v) + (1 - u) v``, the formulas rest on ``R = 1 + 2ηm + η² (u - v)²``.
"""

import numpy as np

from gpucop._core.arrays import Array
from gpucop._engines import graph
from gpucop.copulas._bivariate.base import OneParameter
from gpucop.copulas._numerics import Unit
from gpucop.copulas._pairs.record import LOG, Parameter, exchangeable, starts_from


def _terms(u: Unit, v: Unit, theta: Array) -> tuple[Array, Array, Array, Array]:
    """η, m, u - v and √R, after any reversal."""
    u = Unit(*(graph.where(theta < 1, *parts) for parts in zip(u.reversed(), u, strict=True)))
    eta = graph.where(theta < 1, (1 - theta) / theta, theta - 1)
    mixed = u.value * v.complement + u.complement * v.value
    gap = graph.where(u.value + v.value > 1, v.complement - u.complement, u.value - v.value)
    return eta, mixed, gap, graph.sqrt(1 + eta * (2 * mixed + eta * gap * gap))


def _log_density(u: Unit, v: Unit, theta: Array) -> Array:
    eta, mixed, _, root = _terms(u, v, theta)
    return graph.log((1 + eta) * (1 + eta * mixed) / (root * root * root))


def _cdf(u: Unit, v: Unit, theta: Array) -> Array:
    """The root of a quadratic equation, in whichever form does not cancel."""
    root = graph.minimum(theta, 1) * _terms(u, v, theta)[3]
    linear = u.complement - v.value + theta * (u.value + v.value)
    small = 2 * theta * u.value * v.value / (linear + root)
    return graph.where(linear > 0, small, (root - linear) / (2 * (1 - theta)))


def _given_first(u: Unit, v: Unit, theta: Array) -> Unit:
    """``(1 - t / √R) / 2`` at ``t = 1 - 2v + η (u - v)``, where R - t² is 4θv(1 - v)."""
    eta, _, gap, root = _terms(u, v, theta)
    tilt = v.complement - v.value + eta * gap
    tail = 2 * (1 + eta) * v.value * v.complement / (root * (root + graph.abs(tilt)))
    return Unit(graph.where(tilt < 0, 1 - tail, tail), graph.where(tilt < 0, tail, 1 - tail))


FAMILY = exchangeable(
    name="Plackett",
    parameters=(Parameter("theta", (1e-7, 1e7), LOG),),
    log_density=_log_density,
    cdf=_cdf,
    given_first=_given_first,
    start=lambda tau: starts_from([np.exp(4.4 * np.arctanh(0.95 * tau))]),
)


class Plackett(OneParameter):
    """Plackett's copula, in which every 2 x 2 table of the variables has the same odds ratio.

    Parameters
    ----------
    theta : float
        That odds ratio, from 1e-12 to 1e12. 1 is independence, and below it τ is negative.

    References
    ----------
    - Nelsen (2006). An Introduction to Copulas, second edition. Springer.

    Examples
    --------
    >>> from gpucop import copulas
    >>> print(copulas.Plackett(9).cdf([0.5, 0.5]))
    0.375
    """

    _record, _range = FAMILY, (1e-12, 1e12, "[]")

    def _tail_dependence(self, is_upper: bool) -> float:
        return 0.0
