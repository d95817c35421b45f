"""The Hüsler–Reiss family: ``A = x Φ(z₁) + y Φ(z₂)``, at ``z = 1/θ ± θ log(x / y) / 2``."""

import math

from gpucop._core.arrays import Array
from gpucop._engines import graph
from gpucop.copulas._bivariate import extreme_value
from gpucop.copulas._bivariate.base import LARGEST, OneParameter
from gpucop.copulas._elliptical import student
from gpucop.copulas._numerics import TINY, Unit, bounded
from gpucop.copulas._pairs.record import Parameter, odds_of, starts_from

# From here on, six terms of the series of Mills' ratio have all digits.
_FAR_TAIL = 30.0


def _log_normal_density(z: Array) -> Array:
    return -0.5 * z * z - math.log(2 * math.pi) / 2


def _log_normal_cdf(z: Array) -> Array:
    chance, series = student.probability(z), graph.ONE
    for k in (9, 7, 5, 3, 1):
        series = 1 - k * series / (z * z)
    far = _log_normal_density(z) + graph.log(-series / z)
    return graph.where(z < -_FAR_TAIL, far, -chance.minus_log())


def _side(u: Unit, v: Unit, theta: Array) -> extreme_value.Side:
    theta = bounded(theta)
    tilt = 0.5 * theta * (u.log_minus_log() - v.log_minus_log())
    first, second = 1 / theta + tilt, 1 / theta - tilt
    gain, loss = student.probability(second).value, student.probability(first).complement
    return extreme_value.Side(
        excess=graph.maximum(v.minus_log() * gain - u.minus_log() * loss, 0),
        log_slope=_log_normal_cdf(first),
        log_mixed=graph.log(0.5 * theta) + _log_normal_density(first) - v.log_minus_log(),
    )


# At the lower limit, τ is below 1e-15.
_THETA = Parameter("theta", (0.12, 1200), extreme_value.tail_scale(0.5, 2), independent_at=0.12)
FAMILY = extreme_value.family(
    "HuslerReiss", (_THETA,), _side, start=lambda tau: starts_from([0.6 + 1.15 * odds_of(tau)])
)


class HuslerReiss(OneParameter):
    """The Hüsler–Reiss copula, the limit of the maxima of ever more correlated normal pairs.

    With x = -log u and y = -log v, it is
    ``exp(-x Φ(1/θ + θ log(x/y) / 2) - y Φ(1/θ + θ log(y/x) / 2))``.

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
    >>> print(round(copulas.HuslerReiss(1).tail_dependence("upper"), 3))
    0.317
    """

    _record, _range = FAMILY, (0, LARGEST, "(]")

    def _tail_dependence(self, is_upper: bool) -> float:
        return math.erfc(0.5**0.5 / max(self.theta, TINY)) if is_upper else 0.0
