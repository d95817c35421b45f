"""The BB8 family: Joe's copula, cut off at δ in both variables and scaled back to the unit square.

With a = (1 - δu)^θ and ``r = (1 - (1 - δv)^θ) / (1 - (1 - δ)^θ)``, it is ``(1 - S^(1/θ)) / δ`` at
``S = 1 - (1 - a) r``.
"""

import math

import numpy as np

from gpucop._core.arrays import Array, HostArray, namespace_of
from gpucop._engines import graph
from gpucop.copulas._bivariate import joe
from gpucop.copulas._bivariate.base import LARGEST, Bivariate, parameter_at
from gpucop.copulas._numerics import TINY, Unit, bounded, log1m_exp
from gpucop.copulas._pairs.record import (
    Nested,
    Parameter,
    Scale,
    exchangeable,
    odds_of,
    starts_from,
)
from gpucop.copulas._ranges import check_within


def _power(u: Unit, theta: Array, delta: Array) -> joe.Logs:
    return joe.Logs.of_power(Unit(delta * u.value, 1 - delta + delta * u.complement), theta)


def _terms(u: Unit, v: Unit, theta: Array, delta: Array) -> tuple[joe.Logs, joe.Logs, joe.Logs]:
    """Return a, the same power of v, and r. 1 - r comes from (1 - δv)^θ over (1 - δ)^θ."""
    a, b, rest = _power(u, theta, delta), _power(v, theta, delta), graph.maximum(1 - delta, TINY)
    log_whole = _log_whole(theta, delta)
    gap = b.value + log1m_exp(theta * graph.log1p(delta * v.complement / rest)) - log_whole
    log_r = graph.where(gap < -math.log(2), graph.log1p(-graph.exp(gap)), b.complement - log_whole)
    return a, b, joe.Logs(log_r, gap)


def _log_whole(theta: Array, delta: Array) -> Array:
    """``log(1 - (1 - δ)^θ)``"""
    return joe.Logs.of_power(Unit(delta, graph.maximum(1 - delta, TINY)), theta).complement


def _log_density(u: Unit, v: Unit, theta: Array, delta: Array) -> Array:
    a, b, r = _terms(u, v, theta, delta := bounded(delta))
    scale = graph.log(delta) - _log_whole(theta, delta)
    return joe.log_kernel(a, b, joe.log_rest(a, r), theta) + scale


def _cdf(u: Unit, v: Unit, theta: Array, delta: Array) -> Array:
    a, _, r = _terms(u, v, theta, delta := bounded(delta))
    return -graph.expm1(joe.log_rest(a, r) / theta) / delta


def _given_first(u: Unit, v: Unit, theta: Array, delta: Array) -> Unit:
    a, _, r = _terms(u, v, theta, bounded(delta))
    return Unit.from_log(r.value + joe.log_damping(a, r.complement, theta))


# The likelihood has a long ridge towards Frank's family. It is nearly straight in log θ and
# log(δ / (2.2 - δ)), which are shrunk so that a search takes long steps along it.
_SHRINK, _BEYOND_ONE = 3, 2.2


def _delta_at(point: Array) -> Array:
    return _BEYOND_ONE / (1 + namespace_of(point).exp(-_SHRINK * point))


_THETA_SCALE = Scale(
    lambda theta: np.log(theta) / _SHRINK,
    lambda point: namespace_of(point).exp(_SHRINK * point),
    lambda point: _SHRINK * np.exp(_SHRINK * point),
)
_DELTA_SCALE = Scale(
    lambda delta: np.log(delta / (_BEYOND_ONE - delta)) / _SHRINK,
    _delta_at,
    lambda point: _SHRINK * _delta_at(point) * (1 - _delta_at(point) / _BEYOND_ONE),
)


def _start(tau: HostArray) -> HostArray:
    """Choose starts at one τ, where (θ - 1) δ is about linear from Frank's θ to Joe's θ - 1."""
    odds = odds_of(tau)
    frank, of_joe = 4 * odds * (2 + odds) / (1 + odds), 1.9 * odds
    deltas = (0.5, 0.85, 0.97, 0.996)
    return starts_from(*([1 + frank * (1 / delta - 1) + of_joe, delta] for delta in deltas))


FAMILY = exchangeable(
    name="BB8",
    parameters=(
        Parameter("theta", (1, 1e4), _THETA_SCALE, independent_at=1),
        Parameter("delta", (1e-4, 1), _DELTA_SCALE, singular_at=1),
    ),
    log_density=_log_density,
    cdf=_cdf,
    given_first=_given_first,
    start=_start,
    n_climbs=2,
    nested=(Nested(joe.FAMILY, {"delta": 1}),),
    note_on_limits="As theta grows and delta shrinks, this family becomes Frank's.",
)


class BB8(Bivariate):
    """The BB8 copula, whose shape lies between Frank's and Joe's.

    Parameters
    ----------
    theta : float
        From 1, which is independence, to 10,000.
    delta : float
        Above 0, and at most 1, which is Joe's copula. Only that has tail dependence.

    References
    ----------
    - Joe (1997). Multivariate Models and Dependence Concepts. Chapman & Hall.

    Examples
    --------
    >>> from gpucop import copulas
    >>> copulas.BB8(3, 0.9).tail_dependence("upper")
    0.0
    """

    _record = FAMILY
    theta, delta = parameter_at(0), parameter_at(1)

    def __init__(self, theta: float, delta: float) -> None:
        super().__init__(
            check_within("theta", theta, 1, LARGEST), check_within("delta", delta, 0, 1, ends="(]")
        )

    def _tail_dependence(self, is_upper: bool) -> float:
        return float(2 - 2 ** (1 / self.theta)) if is_upper and self.delta == 1 else 0.0
