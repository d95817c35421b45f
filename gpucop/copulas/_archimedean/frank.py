"""The Frank family. For θ > 0 its generator is ``-log(1 - z) / θ``, at ``z = (1 - e^-θ) e^-t``.

The generator's derivative of order k has the size ``z A_(k-1)(z) / (θ (1 - z)^k)``, with the
Eulerian polynomials A. A negative θ is the positive one with one variable of the pair reversed.
"""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from gpucop._core.arguments import check_integer
from gpucop._core.arrays import Array, HostArray
from gpucop._engines import Engine, graph, loops
from gpucop.copulas._archimedean.base import Archimedean, in_dimensions
from gpucop.copulas._archimedean.record import ArchimedeanRecord
from gpucop.copulas._numerics import (
    NEGLIGIBLE,
    TINY,
    Unit,
    bounded,
    capped_exp,
    log1m_exp,
    log_add,
    log_of_log1p_exp,
    log_of_minus_log1m_exp,
)
from gpucop.copulas._pairs.record import (
    ARCSINH,
    LARGEST_TAU,
    KendallMap,
    Parameter,
    Sampler,
    exchangeable,
)
from gpucop.copulas._ranges import check_within
from gpucop.copulas._replay import Nodes, at_points, traced

# Below this θ the closed forms of τ and of its slope cancel, and their series serve.
_SERIES_LIMIT = 0.3
_NEWTON_STEPS = 5


def _pair_terms(u: Unit, v: Unit, size: Array) -> tuple[Array, Array, Array]:
    """z, ``log(1 - z) + θ min(u, v)``, and min(u, v), at θ = `size`.

    The larger variable moves a positive share of z into 1 - z, so nothing cancels.
    """
    smaller, larger = graph.minimum(u.value, v.value), graph.maximum(u.value, v.value)
    ratio = -graph.expm1(-size * smaller) / graph.expm1(-size)
    rest = ratio * graph.exp(size * (smaller - larger)) * graph.expm1(size * (larger - 1))
    return ratio * graph.expm1(-size * larger), graph.log(1 + rest), smaller


def _log_odds(u: Unit, size: Array) -> Array:
    """``log((1 - e^(-θ(1 - u))) / (1 - e^(-θu)))``"""
    return log1m_exp(size * u.complement) - log1m_exp(size * u.value)


def _oriented(u: Unit, theta: Array) -> tuple[Unit, Array]:
    """The first variable, reversed if θ is negative, and |θ|."""
    parts = (graph.where(theta < 0, *parts) for parts in zip(u.reversed(), u, strict=True))
    return Unit(*parts), graph.abs(bounded(theta))


def _log_density(u: Unit, v: Unit, theta: Array) -> Array:
    """``log(θ / (1 - e^-θ)) - 2 log(1 - z) - θ (u + v)``"""
    u, size = _oriented(u, theta)
    _, log_scaled_rest, smaller = _pair_terms(u, v, size)
    scale = graph.log(size / -graph.expm1(-size))
    return scale - 2 * log_scaled_rest - size * (u.value + v.value - 2 * smaller)


def _cdf(u: Unit, v: Unit, theta: Array) -> Array:
    """For a negative θ it is ``log(1 + z e^(|θ| (u + v - 1))) / |θ|``, with the z of |θ|."""
    size = graph.abs(bounded(theta))
    z, log_scaled_rest, smaller = _pair_terms(u, v, size)
    positive = graph.where(z < 0.5, -graph.log1p(-z) / size, smaller - log_scaled_rest / size)
    exponent = size * (u.value - v.complement)
    negative = graph.maximum(graph.log1p(z * capped_exp(exponent)), exponent) / size
    return graph.where(theta < 0, negative, positive)


def _given_first(u: Unit, v: Unit, theta: Array) -> Unit:
    u, size = _oriented(u, theta)
    return Unit.from_logit(size * (v.value - u.value) - _log_odds(v, size))


def _inverse_given_first(u: Unit, level: Unit, theta: Array) -> Unit:
    """Invert the h-function.

    Reversing both variables keeps the family, and gives the complement.
    """
    u, size = _oriented(u, theta)

    def quantile(u: Unit, p: Unit) -> Array:
        below = p.value + p.complement * graph.exp(-size * u.value)
        above = p.complement + p.value * graph.exp(-size * u.complement)
        share = -graph.expm1(-size) * p.value / below
        far = u.value - (graph.log(above) - graph.log(below)) / size
        return graph.where(share < 0.5, -graph.log1p(-share) / size, far)

    return Unit(quantile(u, level), quantile(u.reversed(), level.reversed()))


def _log_rest(log_t: Array, theta: Array) -> Array:
    """log(1 - z). A z near 1 leaves the sum of ``1 - e^-t`` and ``e^(-θ - t)``."""
    t = capped_exp(log_t)
    z = -graph.expm1(-theta) * graph.exp(-t)
    first = graph.where(log_t < -NEGLIGIBLE, log_t, graph.log(-graph.expm1(-t)))
    return graph.where(z < 0.5, graph.log1p(-z), log_add(first, -theta - t))


def _generator(log_t: Array, theta: Array) -> Array:
    return -_log_rest(log_t, theta) / theta


def _eulerian_lines(wanted: Sequence[loops.Line], k: HostArray) -> list[HostArray]:
    """Line 0 has the logarithms of the coefficients of A_(k-1), and line 1 the powers.

    They follow ``a[m, i] = (i + 1) a[m-1, i] + (m - i) a[m-1, i-1]``.
    """
    counts = np.maximum(k[:1] if (k == k[0]).all() else k, 2).astype(int) - 1
    found, logs = np.full((len(counts), counts.max()), -np.inf), np.zeros(1)
    for m in range(1, counts.max() + 1):
        found[counts == m, :m] = logs
        stays = np.log(np.arange(1, m + 2)) + np.append(logs, -np.inf)
        # The coefficients are symmetric, so the second term is the first in reverse.
        logs = np.logaddexp(stays, stays[::-1])
    return [[found, np.arange(float(counts.max()))[None]][line.number] for line in wanted]


_EULERIAN = loops.Table("Eulerian polynomial", _eulerian_lines, usual_length=4)


def _log_derivative(log_t: Array, k: Array, theta: Array) -> Array:
    t, whole = capped_exp(log_t), -graph.expm1(-theta)
    exponent = _EULERIAN.entry(0, k) + _EULERIAN.entry(1, k) * (graph.log(whole) - t)
    polynomial = loops.log_sum_over(_EULERIAN, exponent)
    return graph.log(whole / theta) - t + polynomial - k * _log_rest(log_t, theta)


def _rise(u: Array, theta: Array) -> Array:
    """``1 - e^(-θu)``"""
    return graph.maximum(-graph.expm1(-theta * u), TINY)


def _log_inverse(u: Unit, theta: Array) -> Array:
    """φ is ``log(1 + e^(-θu) (1 - e^(-θ(1 - u))) / (1 - e^(-θu)))``."""
    log_odds = graph.log(_rise(u.complement, theta) / _rise(u.value, theta)) - theta * u.value
    return log_of_log1p_exp(log_odds)


def _log_frailty(uniforms: Nodes, size: Nodes) -> Nodes:
    """The logarithm of a logarithmic variable, which is a mixture of geometric ones (Kemp)."""
    log_rate = log_of_minus_log1m_exp(size[0] * uniforms[1])
    log_ratio = graph.log(-graph.log(uniforms[0])) - log_rate
    return [graph.maximum(graph.log(graph.floor(1 + capped_exp(log_ratio))), log_ratio)]


def _log_exponential(uniform: Nodes, _: Nodes) -> Nodes:
    return [graph.log(-graph.log(*uniform))]


def _latent(engine: Engine, uniforms: Array, theta: HostArray) -> Array:
    """-log t, where each t is an exponential variable over the row's logarithmic one."""
    size = np.abs(bounded(theta))
    frailty = engine.formula_values(traced(_log_frailty, 2, 1), uniforms[:, -2:, :], size)
    return frailty - at_points(engine, _log_exponential, [uniforms[:, :-2, :]], size[:, :0])[0]


def _pair_latent(engine: Engine, uniforms: Array, theta: HostArray) -> Array:
    """Draw the latent columns of a pair. Under a negative θ, the second has the other sign."""
    signs = np.where(theta < 0, [1.0, -1.0], 1.0)[..., None]
    return _latent(engine, uniforms, theta) * engine.asarray(signs)


def _tau_at(theta: HostArray) -> HostArray:
    """``1 - 4/θ + 4/θ² ∫_0^θ t / (e^t - 1) dt``"""
    from scipy.special import spence

    size = np.maximum(np.minimum(np.abs(theta), 1e30), _SERIES_LIMIT)
    rest = -np.expm1(-size)
    debye_integral = np.pi**2 / 6 + size * np.log(rest) - spence(rest)
    closed = 1 - 4 / size + 4 * debye_integral / size**2
    t = np.minimum(np.abs(theta), _SERIES_LIMIT)
    series = t / 9 - t**3 / 900 + t**5 / 52920 - t**7 / 2721600
    return np.asarray(np.copysign(np.where(size > _SERIES_LIMIT, closed, series), theta))


def _tau_slope(theta: HostArray) -> HostArray:
    size = np.maximum(np.abs(theta), _SERIES_LIMIT)
    odds = np.exp(-size) / -np.expm1(-size)
    closed = (2 - 2 * _tau_at(size) - 4 / size + 4 * odds) / size
    series = 1 / 9 - theta**2 / 300 + theta**4 / 10584 - theta**6 / 388800
    return np.asarray(np.where(size > _SERIES_LIMIT, closed, series))


def _theta_at(tau: HostArray, n_steps: int = _NEWTON_STEPS) -> HostArray:
    """Invert τ by Newton's method, from a start that is exact as τ nears 0 and 1."""
    size = np.abs(tau)
    theta = size * (9 - 5 * size) / (1 - size)
    for _ in range(n_steps):
        # Near τ = 1 the slope is lost in rounding, and this bound on it holds everywhere.
        slope = np.maximum(_tau_slope(theta), (1 - size) ** 2 / 9)
        theta = theta - (_tau_at(theta) - size) / slope
    return np.asarray(np.copysign(theta, tau))


_KENDALL = KendallMap(_tau_at, _tau_slope, _theta_at)
# The θ of LARGEST_TAU, from the closed form of τ, whose integral is π²/6 by then.
_LARGEST_THETA = (2 + math.sqrt(4 - 2 / 3 * math.pi**2 * (1 - LARGEST_TAU))) / (1 - LARGEST_TAU)
_LIMITS = -_LARGEST_THETA, _LARGEST_THETA
_PAIR = exchangeable(
    name="Frank",
    parameters=(Parameter("theta", _LIMITS, ARCSINH, independent_at=0.0),),
    log_density=_log_density,
    cdf=_cdf,
    given_first=_given_first,
    inverse_given_first=_inverse_given_first,
    kendall=_KENDALL,
    start=lambda tau: _theta_at(tau, n_steps=1)[:, None, None],
    sampler=Sampler(2, _pair_latent),
)
_RECORD = ArchimedeanRecord(
    pair=_PAIR,
    lowest_theta=lambda dim: -math.inf if dim == 2 else 0.0,
    generator=_generator,
    log_derivative=_log_derivative,
    log_inverse=_log_inverse,
    log_inverse_slope=lambda u, theta: graph.log(theta / _rise(u.value, theta)) - theta * u.value,
    sampler=Sampler(2, _latent),
    from_latent=lambda latent, theta: _generator(-latent, graph.abs(theta)),
)


class Frank(Archimedean):
    """The Frank copula, which has no tail dependence.

    Parameters
    ----------
    theta : float
        0 is independence. It may be negative for two variables only.
    dim : int

    References
    ----------
    - Nelsen (2006). An Introduction to Copulas, second edition. Springer.

    Examples
    --------
    >>> from gpucop import copulas
    >>> copulas.Frank.from_tau(-0.5)
    Frank(-5.73628, dim=2)
    """

    _record = _RECORD

    @classmethod
    def from_tau(cls, tau: float, dim: int = 2) -> Self:
        """Make the model whose pairs have this Kendall's τ."""
        lowest, ends = (-1, "()") if check_integer("dim", dim, 2) == 2 else (0, "[)")
        tau = check_within("tau", tau, lowest, 1, in_dimensions(dim), ends)
        return cls(float(_KENDALL.theta(np.array(tau))), dim)

    def _tail_dependence(self, is_upper: bool) -> float:
        return 0.0

    def _transform(self, engine: Engine, uniforms: Array) -> Array:
        u = super()._transform(engine, uniforms)
        return u if self.theta >= 0 else engine.xp.concat([u[:, :1, :], 1 - u[:, 1:, :]], axis=1)
