"""The BB6 family. With X = -log(1 - (1 - u)^θ) and Y likewise, s is the δ-norm of X and Y.

The copula is ``1 - S^(1/θ)`` at ``S = 1 - e^-s``.
"""

import numpy as np

from gpucop._core.arrays import Array, HostArray
from gpucop._engines import graph
from gpucop.copulas._archimedean import gumbel
from gpucop.copulas._bivariate import joe
from gpucop.copulas._bivariate.base import LARGEST, Bivariate, parameter_at
from gpucop.copulas._numerics import (
    Unit,
    log1m_exp_of_log,
    log_expm1,
    log_norm_growth,
    log_of_minus_log1m_exp,
)
from gpucop.copulas._pairs.record import LOG, Nested, Parameter, exchangeable, odds_of, starts_from
from gpucop.copulas._ranges import check_within


def _terms(u: Unit, v: Unit, theta: Array, delta: Array) -> tuple[Array, Array, Array]:
    """The logarithms of X, of Y, and of s over X."""
    first, second = (log_of_minus_log1m_exp(-joe.Logs.of_power(p, theta).value) for p in (u, v))
    return first, second, log_norm_growth(first, second, delta)


def _log_density(u: Unit, v: Unit, theta: Array, delta: Array) -> Array:
    a, b = joe.Logs.of_power(u, theta), joe.Logs.of_power(v, theta)
    first, second, growth = _terms(u, v, theta, delta)
    log_s = first + growth
    log_rest = log1m_exp_of_log(log_s)
    of_norm = (delta - 1) * (first + second - 2 * log_s) - graph.exp(log_s)
    # S / s is finite where both underflow.
    bracket = theta - 1 + graph.exp(log_rest) + theta * (delta - 1) * graph.exp(log_rest - log_s)
    powers = joe.log_powers(a, b, log_rest, theta) - a.complement - b.complement
    return powers + of_norm + graph.log(bracket)


def _cdf(u: Unit, v: Unit, theta: Array, delta: Array) -> Array:
    first, _, growth = _terms(u, v, theta, delta)
    return -graph.expm1(log1m_exp_of_log(first + growth) / theta)


def _given_first(u: Unit, v: Unit, theta: Array, delta: Array) -> Unit:
    first, _, growth = _terms(u, v, theta, delta)
    log_rise = first + log_expm1(growth)
    damping = joe.log_damping(joe.Logs.of_power(u, theta), log1m_exp_of_log(log_rise), theta)
    return Unit.from_log(damping - graph.exp(log_rise) - (delta - 1) * growth)


def _start(tau: HostArray) -> HostArray:
    delta = np.sqrt(1 + odds_of(tau))
    return starts_from([2 * delta - 1, delta])


FAMILY = exchangeable(
    name="BB6",
    parameters=(
        Parameter("theta", (1, 2100), LOG),
        Parameter("delta", (1, 1000), LOG),
    ),
    log_density=_log_density,
    cdf=_cdf,
    given_first=_given_first,
    start=_start,
    nested=(Nested(gumbel.PAIR, {"theta": 1}), Nested(joe.FAMILY, {"delta": 1})),
)


class BB6(Bivariate):
    """The BB6 copula, whose upper tail lies between Gumbel's and Joe's.

    Parameters
    ----------
    theta : float
        From 1, which is Gumbel's copula, to 10,000.
    delta : float
        From 1, which is Joe's copula, to 10,000.

    References
    ----------
    - Joe (1997). Multivariate Models and Dependence Concepts. Chapman & Hall.

    Examples
    --------
    >>> from gpucop import copulas
    >>> print(round(copulas.BB6(1, 2).kendall_tau, 6))
    0.5
    """

    _record = FAMILY
    theta, delta = parameter_at(0), parameter_at(1)

    def __init__(self, theta: float, delta: float) -> None:
        super().__init__(
            check_within("theta", theta, 1, LARGEST), check_within("delta", delta, 1, LARGEST)
        )

    def _tail_dependence(self, is_upper: bool) -> float:
        return float(2 - 2 ** (1 / (self.theta * self.delta))) if is_upper else 0.0
