"""The Frank family. For θ > 0 the copula is ``-log(1 - z) / θ``, where

    z = Π (1 - e^(-θu)) / (1 - e^-θ)^(variables - 1).

The generator's derivative of order k has the size ``z A_(k-1)(z) / (1 - z)^k``, with the Eulerian
polynomials A. A negative θ is the positive one with one variable of the pair reversed.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from gpucop._core.arguments import check_integer
from gpucop._core.arrays import Array, HostArray, namespace_of
from gpucop._engines import Engine
from gpucop.copulas._archimedean.base import Archimedean, Columns, bounded, in_dimensions
from gpucop.copulas._base import check_within
from gpucop.copulas._numerics import (
    NEGLIGIBLE,
    Unit,
    capped_exp,
    constant,
    log1m_exp,
    log1p_exp,
    log_polynomial,
    total,
)
from gpucop.copulas._pairs.record import (
    ARCSINH,
    LARGEST_TAU,
    KendallMap,
    Parameter,
    Sampler,
    exchangeable,
)

# Below this θ the closed forms of τ and of its slope cancel, and their series serve.
_SERIES_LIMIT = 0.3
_NEWTON_STEPS = 5


def _z_and_rest(u: Columns, size: Array, whole: Array) -> tuple[Array, Array, Array]:
    """z, ``log(1 - z) + θ min u``, and min u, at θ = `size` and with ``whole = e^-θ - 1``.

    From the smallest on, each variable moves a share of z into 1 - z. Those shares are positive, so
    nothing cancels.
    """
    xp, rate, smallest, others = namespace_of(u[0]), -size, u[0], []
    for column in u[1:]:
        others.append(xp.maximum(smallest, column))
        smallest = xp.minimum(smallest, column)
    z, rest = -xp.expm1(rate * smallest), 1.0
    for column in others:
        z = z / whole
        rest = rest + z * xp.exp(rate * (column - smallest)) * xp.expm1(rate * (1 - column))
        z = z * xp.expm1(rate * column)
    return z, xp.log(rest), smallest


def _positive_cdf(u: Columns, size: Array, whole: Array) -> Array:
    xp, (z, log_rest, smallest) = namespace_of(u[0]), _z_and_rest(u, size, whole)
    return xp.where(z < 0.5, -xp.log1p(-xp.minimum(z, 0.5)) / size, smallest - log_rest / size)


def _log_odds(u: Unit, size: Array) -> Array:
    """``log((1 - e^(-θ(1 - u))) / (1 - e^(-θu)))``"""
    return log1m_exp(size * u.complement) - log1m_exp(size * u.value)


def _oriented(u: Unit, theta: Array) -> tuple[Unit, Array]:
    """The first variable, reversed if θ is negative, and |θ|."""
    xp = namespace_of(theta)
    parts = (xp.where(theta < 0, *parts) for parts in zip(u.reversed(), u, strict=True))
    return Unit(*parts), xp.abs(bounded(theta))


def _log_density(u: Unit, v: Unit, theta: Array) -> Array:
    """``log(θ / (1 - e^-θ)) - 2 log(1 - z) - θ (u + v)``"""
    xp, (u, size) = namespace_of(theta), _oriented(u, theta)
    whole, points = xp.expm1(-size), [u.value, v.value]
    _, log_scaled_rest, smallest = _z_and_rest(points, size, whole)
    return xp.log(size / -whole) - 2 * log_scaled_rest - size * (total(points) - 2 * smallest)


def _cdf(u: Unit, v: Unit, theta: Array) -> Array:
    """For a negative θ it is ``log(1 + z e^(|θ| (u + v - 1))) / |θ|``, with the z of |θ|."""
    xp = namespace_of(theta)
    size, points = xp.abs(bounded(theta)), [u.value, v.value]
    whole = xp.expm1(-size)
    z, exponent = _z_and_rest(points, size, whole)[0], size * (u.value - v.complement)
    negative = xp.maximum(xp.log1p(z * capped_exp(exponent)), exponent) / size
    return xp.where(theta < 0, negative, _positive_cdf(points, size, whole))


def _given_first(u: Unit, v: Unit, theta: Array) -> Unit:
    u, size = _oriented(u, theta)
    return Unit.from_logit(size * (v.value - u.value) - _log_odds(v, size))


def _inverse_given_first(u: Unit, level: Unit, theta: Array) -> Unit:
    """Reversing both variables keeps the family, and that gives the complement."""
    xp, (u, size) = namespace_of(theta), _oriented(u, theta)

    def quantile(u: Unit, p: Unit) -> Array:
        below = p.value + p.complement * xp.exp(-size * u.value)
        above = p.complement + p.value * xp.exp(-size * u.complement)
        share = -xp.expm1(-size) * p.value / below
        far = u.value - (xp.log(above) - xp.log(below)) / size
        return xp.where(share < 0.5, -xp.log1p(-share) / size, far)

    return Unit(quantile(u, level), quantile(u.reversed(), level.reversed()))


def _latent(engine: Engine, uniforms: Array, theta: HostArray) -> Array:
    """-log t. Under a negative θ, the second variable has the other sign."""
    theta = bounded(theta)[..., None]
    log_t = _log_argument(engine, uniforms, np.abs(theta))
    later = log_t[:, 1:, :] * engine.asarray(-np.sign(theta))
    return engine.xp.concat([-log_t[:, :1, :], later], axis=1)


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


def _theta_at(tau: HostArray) -> HostArray:
    """By Newton's method, from a start that is exact as τ nears 0 and 1."""
    size = np.abs(tau)
    theta = size * (9 - 5 * size) / (1 - size)
    for _ in range(_NEWTON_STEPS):
        # Near τ = 1 the slope is lost in rounding, and this bound on it holds everywhere.
        slope = np.maximum(_tau_slope(theta), (1 - size) ** 2 / 9)
        theta = theta - (_tau_at(theta) - size) / slope
    return np.asarray(np.copysign(theta, tau))


_KENDALL = KendallMap(_tau_at, _tau_slope, _theta_at)
_SAMPLER = Sampler(2, _latent)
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
    sampler=_SAMPLER,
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

    _pair, _kendall, _sampler = _PAIR, _KENDALL, _SAMPLER

    @staticmethod
    def _lowest_theta(dim: int) -> float:
        return -np.inf if dim == 2 else 0.0

    @classmethod
    def from_tau(cls, tau: float, dim: int = 2) -> Self:
        """The model whose pairs have this Kendall's τ."""
        lowest, ends = (-1, "()") if check_integer("dim", dim, 2) == 2 else (0, "[)")
        tau = check_within("tau", tau, lowest, 1, in_dimensions(dim), ends)
        return cls(float(_KENDALL.theta(np.array(tau))), dim)

    def _tail_dependence(self, is_upper: bool) -> float:
        return 0.0

    @staticmethod
    def _terms(u: Sequence[Unit]) -> Columns:
        return [column.value for column in u]

    @classmethod
    def _log_density_at(cls, engine: Engine, terms: Columns, theta: HostArray) -> Array:
        """``log A_(d-1)(z) - d log(1 - z) + (d - 1) log(θ / (1 - e^-θ)) - θ Σ u``"""
        d = len(terms)
        z, log_scaled_rest, smallest = _z_and_rest(
            terms, constant(engine, theta), _whole(engine, theta)
        )
        scale = constant(engine, (d - 1) * np.log(theta / -np.expm1(-theta)))
        value = (
            scale - d * log_scaled_rest - constant(engine, theta) * (total(terms) - d * smallest)
        )
        eulerian = next(itertools.islice(_log_eulerian(), d - 1, None))
        return value + log_polynomial(engine, eulerian, z)

    @classmethod
    def _cdf_at(cls, engine: Engine, terms: Columns, theta: HostArray) -> Array:
        return _positive_cdf(terms, constant(engine, theta), _whole(engine, theta))

    @classmethod
    def _log_levels(cls, engine: Engine, u: Sequence[Unit], theta: HostArray) -> Iterator[Array]:
        """The derivative of order k with u, over that without. With u, z shrinks by a factor r."""
        xp, rate = engine.xp, constant(engine, theta)
        log_z, log_rest = log1m_exp(rate * u[0].value), -rate * u[0].value
        for k, eulerian in zip(range(1, len(u)), _log_eulerian(), strict=False):
            # This is the logarithm of (1 - r) / r, and 1 - z grows by z (1 - r).
            odds = _log_odds(u[k], rate) - rate * u[k].value
            log_r = -log1p_exp(odds)
            growth = log1p_exp(log_z - log1p_exp(-odds) - log_rest)
            after, before = (
                log_polynomial(engine, eulerian, xp.exp(at)) for at in (log_z + log_r, log_z)
            )
            yield log_r - k * growth + (after - before)
            log_z, log_rest = log_z + log_r, log_rest + growth

    def _transform(self, engine: Engine, uniforms: Array) -> Array:
        """Apply the generator, ``-log(1 - (1 - exp(-θ)) exp(-t)) / θ``."""
        xp, theta = engine.xp, abs(float(self._bounded_theta))
        log_t = _log_argument(engine, uniforms, np.array(theta))
        t = capped_exp(log_t)
        share = -float(np.expm1(-theta)) * xp.exp(-t)
        first = xp.where(log_t < -NEGLIGIBLE, log_t, log1m_exp(t))
        far = xp.logaddexp(first, -theta - t)
        u = -xp.where(share < 0.5, xp.log1p(-xp.minimum(share, 0.5)), far) / theta
        return u if self.theta >= 0 else xp.concat([u[:, :1, :], 1 - u[:, 1:, :]], axis=1)


def _whole(engine: Engine, theta: HostArray) -> Array:
    return constant(engine, np.expm1(-theta))


def _log_eulerian() -> Iterator[HostArray]:
    """The coefficients of A_0, A_1, ...: ``a[m, i] = (i+1) a[m-1, i] + (m-i) a[m-1, i-1]``."""
    logs = np.zeros(1)
    yield logs
    for m in itertools.count(2):
        yield logs
        stays = np.log(np.arange(1, m + 1)) + np.append(logs, -np.inf)
        # The coefficients are symmetric, so the second term is the first in reverse.
        logs = np.logaddexp(stays, stays[::-1])


def _log_argument(engine: Engine, uniforms: Array, size: HostArray) -> Array:
    """log t: exponentials over a logarithmic variable, a mixture of geometric ones (Kemp)."""
    xp = engine.xp
    logs = xp.log(-xp.log(uniforms[:, :-1, :]))
    log_ratio = logs[:, -1:, :] - _log_rate(constant(engine, size) * uniforms[:, -1:, :])
    log_count = xp.log(xp.floor(1 + capped_exp(log_ratio)))
    return logs[:, :-1, :] - xp.maximum(log_count, log_ratio)


def _log_rate(x: Array) -> Array:
    """log(-log(1 - exp(-x)))"""
    xp = namespace_of(x)
    return xp.where(x > NEGLIGIBLE, -x, xp.log(-log1m_exp(x)))
