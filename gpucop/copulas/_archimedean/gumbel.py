"""The Gumbel family. With x = -log u and t = Σ x^θ, the copula is e^-y at ``y = t^(1/θ)``.

The generator's derivative of order k has the size ``e^-y t^-k P_k(y)``, for a polynomial P_k.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from gpucop._core.arrays import Array, HostArray
from gpucop._engines import Engine, graph, loops
from gpucop.copulas._archimedean.base import Archimedean
from gpucop.copulas._archimedean.record import ArchimedeanRecord
from gpucop.copulas._numerics import TINY, Unit, bounded, log_expm1, log_norm_growth, total
from gpucop.copulas._pairs.record import (
    LARGEST_TAU,
    LOG,
    KendallMap,
    Parameter,
    Sampler,
    exchangeable,
)
from gpucop.copulas._ranges import check_within
from gpucop.copulas._replay import Nodes, at_points, traced

_NEWTON_STEPS = 7


def _floored_log(x: Array) -> Array:
    return graph.log(graph.maximum(x, TINY))


def _pair_terms(u: Unit, v: Unit, theta: Array) -> tuple[Array, Array, Array]:
    """log y, the smaller log x less the larger, and log t less θ times the larger."""
    logs = u.log_minus_log(), v.log_minus_log()
    larger = graph.maximum(*logs)
    gap = graph.minimum(*logs) - larger
    excess = graph.log1p(graph.exp(theta * gap))
    return larger + excess / theta, gap, excess


def _log_density(u: Unit, v: Unit, theta: Array) -> Array:
    """``-y - 2 log t + log(y (y + θ - 1)) + Σ (x + (θ - 1) log x)``"""
    theta, x = bounded(theta), [u.minus_log(), v.minus_log()]
    log_y, gap, excess = _pair_terms(u, v, theta)
    y, fixed = graph.exp(log_y), total(x) - total([*map(_floored_log, x)])
    return theta * gap - 2 * excess + (log_y - y) + graph.log(y + (theta - 1)) + fixed


def _cdf(u: Unit, v: Unit, theta: Array) -> Array:
    return graph.exp(-graph.exp(_pair_terms(u, v, bounded(theta))[0]))


def _given_first(u: Unit, v: Unit, theta: Array) -> Unit:
    """``exp(-x (e^s - 1) - (θ - 1) s)``, where v makes y grow e^s times."""
    theta, x = bounded(theta), u.minus_log()
    s = log_norm_growth(u.log_minus_log(), v.log_minus_log(), theta)
    return Unit.from_log(-x * graph.expm1(s) - (theta - 1) * s)


def _inverse_given_first(u: Unit, level: Unit, theta: Array) -> Unit:
    theta, x, target = bounded(theta), u.minus_log(), level.minus_log()
    # Each term of the convex equation for s bounds its root, so Newton's steps fall onto it.
    s = graph.minimum(graph.log1p(target / x), target / graph.maximum(theta - 1, 1e-30))
    for _ in range(_NEWTON_STEPS):
        growth = x * graph.expm1(s)
        s = s - (growth + (theta - 1) * s - target) / (growth + x + (theta - 1))
    return Unit.from_log(-x * graph.exp(log_expm1(theta * s) / theta))


def _log_coefficients(theta: HostArray, k: HostArray) -> HostArray:
    """``(2, members, largest k)``: log a for the powers 1, 2, ... of P_k, and its slope in θ.

    With α = 1/θ, they follow ``a[k+1, i] = α a[k, i-1] + (k - αi) a[k, i]``. No term is negative,
    whereas the usual sums of Stirling numbers cancel.
    """
    distinct, owner = np.unique(theta, return_inverse=True)
    alpha, counts = 1 / distinct[:, None], np.maximum(k, 1).astype(int)
    powers = np.arange(1, counts.max() + 1)
    found = np.empty((2, len(theta), len(powers)))
    # A place in front stands for the power 0, which has no term.
    logs = np.full((len(alpha), 1 + len(powers)), -np.inf)
    slopes = np.zeros((len(alpha), 1 + len(powers)))
    logs[:, 1:2], slopes[:, 1:2] = np.log(alpha), -alpha
    for order in powers.tolist():
        if (is_due := counts == order).any():
            found[:, is_due] = logs[owner[is_due], 1:], slopes[owner[is_due], 1:]
        if order < len(powers):
            old = np.s_[:, : order + 1]
            new = np.s_[:, 1 : order + 2]
            exponents = powers[: order + 1]
            factor = np.maximum(order - alpha * exponents, TINY)
            raised, kept = logs[old] + np.log(alpha), logs[new] + np.log(factor)
            logs[new] = np.logaddexp(raised, kept)
            of_raised = np.exp(raised - logs[new]) * (slopes[old] - alpha)
            of_kept = np.exp(kept - logs[new]) * (slopes[new] + alpha**2 * exponents / factor)
            slopes[new] = of_raised + of_kept
    return found


def _polynomial_lines(wanted: Sequence[loops.Line], *arguments: HostArray) -> list[HostArray]:
    """Line 0 has the logarithms of the coefficients, and line 1 the powers."""
    logs = _log_coefficients(*arguments)
    powers = np.arange(1.0, logs.shape[2] + 1)[None]
    lines = [[*logs], [powers, 0 * powers]]
    return [lines[line.number][line.order] for line in wanted]


_POLYNOMIAL = loops.Table("Gumbel's polynomial", _polynomial_lines, usual_length=5)


def _log_derivative(log_t: Array, k: Array, theta: Array) -> Array:
    """``-y - k log t + log P_k(y)``"""
    log_y = log_t / theta
    log_coefficient, power = (_POLYNOMIAL.entry(i, theta, k) for i in (0, 1))
    polynomial = loops.log_sum_over(_POLYNOMIAL, log_coefficient + power * log_y)
    return polynomial - k * log_t - graph.exp(log_y)


def _log_inverse_slope(u: Unit, theta: Array) -> Array:
    return graph.log(theta) + (theta - 1) * u.log_minus_log() + u.minus_log()


def _scaled_log_exponential(uniform: Nodes, theta: Nodes) -> Nodes:
    return [graph.log(-graph.log(*uniform)) / bounded(*theta)]


def _scaled_log_stable(uniforms: Nodes, theta: Nodes) -> Nodes:
    """α log S, for a positive stable variable S of index α = 1/θ, by Kanter's formula."""
    alpha, angle = 1 / bounded(*theta), uniforms[1]
    first, second, whole = (_floored_log(graph.sinpi(a * angle)) for a in (alpha, 1 - alpha, 1.0))
    return [alpha * first + (1 - alpha) * (second - graph.log(-graph.log(uniforms[0]))) - whole]


def _latent(engine: Engine, uniforms: Array, theta: HostArray) -> Array:
    """-log x, where each x^θ is an exponential variable over the row's stable one."""
    stable = engine.formula_values(traced(_scaled_log_stable, 2, 1), uniforms[:, -2:, :], theta)
    return stable - at_points(engine, _scaled_log_exponential, [uniforms[:, :-2, :]], theta)[0]


_KENDALL = KendallMap(
    tau=lambda theta: 1 - 1 / theta,
    slope=lambda theta: 1 / theta**2,
    theta=lambda tau: 1 / (1 - tau),
)
_SAMPLER = Sampler(2, _latent)
_LIMITS = 1.0, float(_KENDALL.theta(np.array(LARGEST_TAU)))
PAIR = exchangeable(
    name="Gumbel",
    parameters=(Parameter("theta", _LIMITS, LOG, independent_at=1.0),),
    log_density=_log_density,
    cdf=_cdf,
    given_first=_given_first,
    inverse_given_first=_inverse_given_first,
    kendall=_KENDALL,
    sampler=_SAMPLER,
)
_RECORD = ArchimedeanRecord(
    pair=PAIR,
    lowest_theta=lambda dim: 1.0,
    generator=lambda log_t, theta: graph.exp(-graph.exp(log_t / theta)),
    log_derivative=_log_derivative,
    log_inverse=lambda u, theta: theta * u.log_minus_log(),
    log_inverse_slope=_log_inverse_slope,
    sampler=_SAMPLER,
    from_latent=lambda latent, _: graph.exp(-graph.exp(-latent)),
)


class Gumbel(Archimedean):
    """The Gumbel copula ``exp(-(Σ (-log u)^θ)^(1/θ))``.

    Parameters
    ----------
    theta : float
        At least 1, which is independence. A larger value gives upper tail dependence.
    dim : int

    References
    ----------
    - Nelsen (2006). An Introduction to Copulas, second edition. Springer.

    Examples
    --------
    >>> from gpucop import copulas
    >>> print(copulas.Gumbel.from_tau(0.5).cdf([0.5, 0.5]).round(4))
    0.3752
    """

    _record = _RECORD

    @classmethod
    def from_tau(cls, tau: float, dim: int = 2) -> Self:
        """Make the model whose pairs have this Kendall's τ."""
        return cls(float(_KENDALL.theta(np.array(check_within("tau", tau, 0, 1, ends="[)")))), dim)

    def _tail_dependence(self, is_upper: bool) -> float:
        return float(2 - 2 ** (1 / self.theta)) if is_upper else 0.0
