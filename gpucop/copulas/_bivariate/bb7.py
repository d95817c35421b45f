"""The BB7 family. With X = -log(1 - (1 - u)^θ) and Y likewise, ``G = log(e^(δX) + e^(δY) - 1)``.

The copula is ``1 - S^(1/θ)`` at ``S = 1 - e^(-G/δ)``.
"""

from gpucop._core.arrays import Array, HostArray
from gpucop._engines import graph
from gpucop.copulas._archimedean import clayton
from gpucop.copulas._bivariate import joe
from gpucop.copulas._bivariate.base import LARGEST, Bivariate, parameter_at
from gpucop.copulas._numerics import (
    TINY,
    Unit,
    bounded,
    log1m_exp_of_log,
    log1p_exp,
    log_add,
    log_expm1_of_log,
    log_of_log1p_exp,
    log_of_minus_log1m_exp,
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


def _log_term(power: joe.Logs, delta: Array) -> Array:
    """``log(e^(δX) - 1)``"""
    return log_expm1_of_log(graph.log(delta) + log_of_minus_log1m_exp(-power.value))


def _terms(a: joe.Logs, b: joe.Logs, delta: Array) -> tuple[Array, Array]:
    """G and log S."""
    log_sum = log_add(_log_term(a, delta), _log_term(b, delta))
    return log1p_exp(log_sum), log1m_exp_of_log(log_of_log1p_exp(log_sum) - graph.log(delta))


def _log_density(u: Unit, v: Unit, theta: Array, delta: Array) -> Array:
    a, b, delta = joe.Logs.of_power(u, theta), joe.Logs.of_power(v, theta), bounded(delta)
    level, log_rest = _terms(a, b, delta)
    of_clayton = (1 / delta + 2) * level + (1 + delta) * (a.complement + b.complement)
    return joe.log_kernel(a, b, log_rest, theta, theta * delta + 1) - of_clayton


def _cdf(u: Unit, v: Unit, theta: Array, delta: Array) -> Array:
    a, b = joe.Logs.of_power(u, theta), joe.Logs.of_power(v, theta)
    return -graph.expm1(_terms(a, b, bounded(delta))[1] / theta)


def _given_first(u: Unit, v: Unit, theta: Array, delta: Array) -> Unit:
    a, b, delta = joe.Logs.of_power(u, theta), joe.Logs.of_power(v, theta), bounded(delta)
    # The logarithm of G/δ - X.
    log_rise = log_of_log1p_exp(_log_term(b, delta) + delta * a.complement) - graph.log(delta)
    damping = joe.log_damping(a, log1m_exp_of_log(log_rise), theta)
    return Unit.from_log(damping - (1 + delta) * graph.exp(log_rise))


def _start(tau: HostArray) -> HostArray:
    """Choose three starts: with both tails alike, and with either of them the stronger."""
    odds = odds_of(tau)
    return starts_from(*([1 + a * odds, b * odds] for a, b in ((1, 1), (1.6, 0.5), (0.5, 1.6))))


FAMILY = exchangeable(
    name="BB7",
    parameters=(
        Parameter("theta", (1, 2100), LOG),
        Parameter("delta", (0, 2000), LOG1P, singular_at=0),
    ),
    log_density=_log_density,
    cdf=_cdf,
    given_first=_given_first,
    start=_start,
    n_climbs=2,
    nested=(Nested(clayton.PAIR, {"theta": 1}), Nested(joe.FAMILY, {"delta": 0})),
)


class BB7(Bivariate):
    """The BB7 copula, also called Joe–Clayton, in which each parameter decides one tail.

    Parameters
    ----------
    theta : float
        From 1, which is Clayton's copula, to 10,000. It decides the upper tail.
    delta : float
        From 0, which is Joe's copula, to 10,000. It decides the lower tail.

    References
    ----------
    - Joe (1997). Multivariate Models and Dependence Concepts. Chapman & Hall.

    Examples
    --------
    >>> from gpucop import copulas
    >>> print(copulas.BB7(2, 1).tail_dependence("lower"))
    0.5
    """

    _record = FAMILY
    theta, delta = parameter_at(0), parameter_at(1)

    def __init__(self, theta: float, delta: float) -> None:
        super().__init__(
            check_within("theta", theta, 1, LARGEST), check_within("delta", delta, 0, LARGEST)
        )

    def _tail_dependence(self, is_upper: bool) -> float:
        return float(2 - 2 ** (1 / self.theta) if is_upper else 0.5 ** (1 / max(self.delta, TINY)))
