"""The BB1 family, whose copula is ``(1 + s)^(-1/θ)`` for the δ-norm s of u^-θ - 1 and v^-θ - 1."""

import numpy as np

from gpucop._core.arrays import Array, HostArray
from gpucop._engines import graph
from gpucop.copulas._archimedean import clayton, gumbel
from gpucop.copulas._bivariate.base import LARGEST, Bivariate, parameter_at
from gpucop.copulas._numerics import (
    TINY,
    Unit,
    bounded,
    convex_root,
    log1m_exp,
    log1p_exp,
    log_expm1,
    log_norm_growth,
)
from gpucop.copulas._pairs.record import (
    LOG,
    LOG1P,
    Nested,
    Parameter,
    exchangeable,
    odds_of,
    starts_from,
)
from gpucop.copulas._ranges import check_within


def _terms(u: Unit, v: Unit, theta: Array, delta: Array) -> tuple[Array, Array, Array]:
    """The logarithms of u^-θ - 1, of v^-θ - 1, and of s over the first."""
    first, second = (log_expm1(theta * point.minus_log()) for point in (u, v))
    return first, second, log_norm_growth(first, second, delta)


def _log_density(u: Unit, v: Unit, theta: Array, delta: Array) -> Array:
    first, second, growth = _terms(u, v, theta := bounded(theta), delta)
    log_s = first + growth
    # θ (δ - 1) + (θδ + 1) s, over the larger of 1 and s.
    top = graph.maximum(log_s, 0)
    bracket = theta * (delta - 1) * graph.exp(-top) + (theta * delta + 1) * graph.exp(log_s - top)
    of_norm = (delta - 1) * (first + second - 2 * log_s) - log_s + top + graph.log(bracket)
    margins = (theta + 1) * (u.minus_log() + v.minus_log())
    return of_norm - (1 / theta + 2) * log1p_exp(log_s) + margins


def _cdf(u: Unit, v: Unit, theta: Array, delta: Array) -> Array:
    first, _, growth = _terms(u, v, theta := bounded(theta), delta)
    return graph.exp(-log1p_exp(first + growth) / theta)


def _given_first(u: Unit, v: Unit, theta: Array, delta: Array) -> Unit:
    growth = _terms(u, v, theta := bounded(theta), delta)[2]
    rise = log1p_exp(log1m_exp(theta * u.minus_log()) + log_expm1(growth))
    return Unit.from_log(-(1 + 1 / theta) * rise - (delta - 1) * growth)


def _inverse_given_first(u: Unit, level: Unit, theta: Array, delta: Array) -> Unit:
    """-log h is ``(1 + 1/θ) log(1 + a (e^g - 1)) + (δ - 1) g``, with a = 1 - u^θ.

    Here g is the growth of `_terms`.
    """
    theta = bounded(theta)
    share = graph.maximum(-graph.expm1(-theta * u.minus_log()), TINY)
    growth = convex_root(1 + 1 / theta, share, delta - 1, level.minus_log())
    second = graph.log(share) + theta * u.minus_log() + log_expm1(delta * growth) / delta
    return Unit.from_log(-log1p_exp(second) / theta)


def _start(tau: HostArray) -> HostArray:
    """Choose a start from τ = 1 - 2 / (δ (θ + 2)), with an equal share for both factors."""
    delta = np.sqrt(1 + odds_of(tau))
    return starts_from([2 * (delta - 1), delta])


FAMILY = exchangeable(
    name="BB1",
    parameters=(
        Parameter("theta", (0, 2000), LOG1P, singular_at=0),
        Parameter("delta", (1, 1000), LOG),
    ),
    log_density=_log_density,
    cdf=_cdf,
    given_first=_given_first,
    inverse_given_first=_inverse_given_first,
    start=_start,
    nested=(Nested(clayton.PAIR, {"delta": 1}), Nested(gumbel.PAIR, {"theta": 0})),
)


class BB1(Bivariate):
    """The BB1 copula, which has a parameter for each tail.

    Parameters
    ----------
    theta : float
        From 0, which is Gumbel's copula, to 10,000. It strengthens the lower tail.
    delta : float
        From 1, which is Clayton's copula, to 10,000. It decides the upper tail.

    References
    ----------
    - Joe (1997). Multivariate Models and Dependence Concepts. Chapman & Hall.

    Examples
    --------
    >>> from gpucop import copulas
    >>> print(copulas.BB1(0.5, 2).tail_dependence("lower"))
    0.5
    """

    _record = FAMILY
    theta, delta = parameter_at(0), parameter_at(1)

    def __init__(self, theta: float, delta: float) -> None:
        super().__init__(
            check_within("theta", theta, 0, LARGEST), check_within("delta", delta, 1, LARGEST)
        )

    def _tail_dependence(self, is_upper: bool) -> float:
        if is_upper:
            return float(2 - 2 ** (1 / self.delta))
        return float(0.5 ** (1 / max(self.theta * self.delta, TINY)))
