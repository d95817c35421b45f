"""The Joe family, and the parts that BB6, BB7 and BB8 build on it.

With a = (1 - u)^θ and r = 1 - (1 - v)^θ, the copula is ``1 - S^(1/θ)`` at ``S = 1 - (1 - a) r``.
The powers underflow, so the formulas work on their logarithms.
"""

import math
from typing import NamedTuple

from gpucop._core.arrays import Array
from gpucop._engines import graph
from gpucop.copulas._bivariate.base import LARGEST, OneParameter
from gpucop.copulas._numerics import (
    TINY,
    Unit,
    convex_root,
    log1m_exp,
    log1p_exp,
    log_add,
    log_expm1,
)
from gpucop.copulas._pairs.record import LOG, Parameter, exchangeable, odds_of, starts_from


class Logs(NamedTuple):
    """The logarithms of a probability and of its complement."""

    value: Array
    complement: Array

    @classmethod
    def of_power(cls, u: Unit, theta: Array) -> "Logs":
        """Return the logarithms of (1 - u)^θ and of its complement."""
        exponent = theta * u.reversed().minus_log()
        return cls(-exponent, log1m_exp(exponent))

    def reversed(self) -> "Logs":
        return Logs(self.complement, self.value)


def log_rest(a: Logs, r: Logs) -> Array:
    """log S. A small S is the sum of a and ``(1 - a)(1 - r)``."""
    log_product, as_sum = a.complement + r.value, log_add(a.value, a.complement + r.complement)
    return graph.where(log_product < -math.log(2), graph.log1p(-graph.exp(log_product)), as_sum)


def log_powers(a: Logs, b: Logs, log_s: Array, theta: Array) -> Array:
    """``log((ab)^(1 - 1/θ) S^(1/θ - 2))``, with b = (1 - v)^θ. Each density has this factor."""
    return (1 - 1 / theta) * (a.value + b.value) + (1 / theta - 2) * log_s


def log_kernel(a: Logs, b: Logs, log_s: Array, theta: Array, factor: Array = 1) -> Array:
    """`log_powers` plus ``log(θ - 1 + factor S)``."""
    return log_powers(a, b, log_s, theta) + graph.log(theta - 1 + factor * graph.exp(log_s))


def log_damping(a: Logs, log_fall: Array, theta: Array) -> Array:
    """``(1/θ - 1) log(S / a)``, where S is a plus the share exp(`log_fall`) of 1 - a."""
    return (1 / theta - 1) * log1p_exp(a.complement + log_fall - a.value)


def _log_density(u: Unit, v: Unit, theta: Array) -> Array:
    """`log_kernel`, in fewer operations: S is the larger of a and b, times 1 + t."""
    x, y = u.reversed().minus_log(), v.reversed().minus_log()
    smaller, gap = graph.minimum(x, y), graph.minimum(x, y) - graph.maximum(x, y)
    t = -graph.exp(theta * gap) * graph.expm1(-theta * smaller)
    powers = (theta - 1) * gap + smaller + (1 / theta - 2) * graph.log1p(t)
    return powers + graph.log(theta - 1 + graph.exp(-theta * smaller) * (1 + t))


def _cdf(u: Unit, v: Unit, theta: Array) -> Array:
    a, b = Logs.of_power(u, theta), Logs.of_power(v, theta)
    return -graph.expm1(log_rest(a, b.reversed()) / theta)


def _given_first(u: Unit, v: Unit, theta: Array) -> Unit:
    a, b = Logs.of_power(u, theta), Logs.of_power(v, theta)
    return Unit.from_log(b.complement + log_damping(a, b.value, theta))


def _inverse_given_first(u: Unit, level: Unit, theta: Array) -> Unit:
    """-log h is ``log(1 + a (e^g - 1)) / θ + (1 - 1/θ) g``, at ``a (e^g - 1) = b / (1 - b)``."""
    log_a = Logs.of_power(u, theta).value
    share = graph.maximum(graph.exp(log_a), TINY)
    growth = convex_root(1 / theta, share, (theta - 1) / theta, level.minus_log())
    return Unit.from_log(-log1p_exp(-log_a - log_expm1(growth)) / theta).reversed()


FAMILY = exchangeable(
    name="Joe",
    parameters=(Parameter("theta", (1, 2100), LOG, independent_at=1),),
    log_density=_log_density,
    cdf=_cdf,
    given_first=_given_first,
    inverse_given_first=_inverse_given_first,
    start=lambda tau: starts_from([1 + 1.9 * odds_of(tau)]),
)


class Joe(OneParameter):
    """Joe's copula ``1 - (a + b - ab)^(1/θ)``, with a = (1 - u)^θ and b = (1 - v)^θ.

    Parameters
    ----------
    theta : float
        From 1, which is independence, to 10,000. At one τ, its upper tail is heavier than Gumbel's.

    References
    ----------
    - Joe (1997). Multivariate Models and Dependence Concepts. Chapman & Hall.

    Examples
    --------
    >>> from gpucop import copulas
    >>> print(round(copulas.Joe(2).tail_dependence("upper"), 3))
    0.586
    """

    _record, _range = FAMILY, (1, LARGEST, "[]")

    def _tail_dependence(self, is_upper: bool) -> float:
        return float(2 - 2 ** (1 / self.theta)) if is_upper else 0.0
