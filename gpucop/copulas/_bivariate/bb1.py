"""The BB1 family, whose copula is ``(1 + s)^(-1/θ)`` for the δ-norm s of u^-θ - 1 and v^-θ - 1."""

import numpy as np

from gpucop._core.arrays import Array, HostArray
from gpucop._engines import graph, loops
from gpucop.copulas._archimedean import clayton, gumbel
from gpucop.copulas._bivariate.base import LARGEST, Bivariate, parameter_at
from gpucop.copulas._numerics import (
    LARGEST_EXPONENT,
    TINY,
    Unit,
    bounded,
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

_NEWTON_STEPS = loops.Table.constant("Newton steps of BB1", np.ones(8))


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
    """Solve for the growth g of `_terms` by Newton's method.

    -log h is ``(1 + 1/θ) log(1 + a (e^g - 1)) + (δ - 1) g`` with a = 1 - u^θ. That is convex, so
    the steps fall monotonically from where either of its terms alone would reach the level.
    """
    theta, wanted = bounded(theta), level.minus_log()
    power = 1 + 1 / theta
    share = graph.maximum(-graph.expm1(-theta * u.minus_log()), TINY)
    alone = log1p_exp(log_expm1(wanted / power) - graph.log(share))

    def step(growth: Array) -> list[Array]:
        rise = share * graph.expm1(growth) * _NEWTON_STEPS.entry()
        excess = power * graph.log1p(rise) + (delta - 1) * growth - wanted
        return [growth - excess * (1 + rise) / (power * (share + rise) + (delta - 1) * (1 + rise))]

    start = graph.minimum(graph.minimum(alone, wanted / (delta - 1)), LARGEST_EXPONENT)
    growth = loops.repeat(_NEWTON_STEPS, step, [start])
    second = graph.log(share) + theta * u.minus_log() + log_expm1(delta * growth) / delta
    return Unit.from_log(-log1p_exp(second) / theta)


def _start(tau: HostArray) -> HostArray:
    """τ is 1 - 2 / (δ (θ + 2)), and both factors get an equal share of it."""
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
