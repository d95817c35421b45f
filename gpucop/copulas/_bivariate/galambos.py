"""The Galambos family: ``A = x + y - s``, at ``s = (x^-θ + y^-θ)^(-1/θ)``."""

import math

from gpucop._core.arrays import Array
from gpucop._engines import graph
from gpucop.copulas._bivariate import extreme_value
from gpucop.copulas._bivariate.base import LARGEST, OneParameter
from gpucop.copulas._numerics import (
    TINY,
    Unit,
    bounded,
    log1m_exp_of_log,
    log_norm_growth,
    log_of_log1p_exp,
)
from gpucop.copulas._pairs.record import Parameter, odds_of, starts_from


def _side(u: Unit, v: Unit, theta: Array) -> extreme_value.Side:
    theta, log_x, log_y = bounded(theta), u.log_minus_log(), v.log_minus_log()
    # log(x / s) and log(y / s). The slope is 1 - (s / x)^(1 + θ).
    first, second = log_norm_growth(-log_x, -log_y, theta), log_norm_growth(-log_y, -log_x, theta)
    log_exponent = graph.log1p(1 / theta) + log_of_log1p_exp(theta * (log_x - log_y))
    return extreme_value.Side(
        excess=-v.minus_log() * graph.expm1(-second),
        log_slope=log1m_exp_of_log(log_exponent),
        log_mixed=graph.log1p(theta) - theta * first - (1 + theta) * second - log_x,
    )


# At the lower limit, τ is below 1e-15.
_THETA = Parameter(
    "theta", (0.02, 1100), extreme_value.tail_scale(math.log(2), 1), independent_at=0.02
)
FAMILY = extreme_value.family(
    "Galambos", (_THETA,), _side, start=lambda tau: starts_from([0.28 + odds_of(tau)])
)


class Galambos(OneParameter):
    """Galambos' extreme-value copula ``uv exp((x^-θ + y^-θ)^(-1/θ))``, at x = -log u, y = -log v.

    Parameters
    ----------
    theta : float
        Above 0, where it nears independence, and at most 10,000.

    References
    ----------
    - Joe (1997). Multivariate Models and Dependence Concepts. Chapman & Hall.

    Examples
    --------
    >>> from gpucop import copulas
    >>> copulas.Galambos(1).tail_dependence("upper")
    0.5
    """

    _record, _range = FAMILY, (0, LARGEST, "(]")

    def _tail_dependence(self, is_upper: bool) -> float:
        return float(0.5 ** (1 / max(self.theta, TINY))) if is_upper else 0.0
