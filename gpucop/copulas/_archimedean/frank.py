"""The Frank family. For θ > 0 the copula is ``-log(1 - z) / θ``, where

    z = Π (1 - e^(-θu)) / (1 - e^-θ)^(variables - 1).

The generator's derivative of order k has the size ``z A_(k-1)(z) / (1 - z)^k``, with the Eulerian
polynomials A. A negative θ is the positive one with one variable of the pair reversed.
"""

import functools
from typing import Self

import numpy as np

from gpucop._core.arguments import check_integer
from gpucop._core.arrays import Array, HostArray, namespace_of
from gpucop._engines import Engine
from gpucop.copulas._archimedean.base import Archimedean, Columns, bounded, in_dimensions
from gpucop.copulas._base import check_within
from gpucop.copulas._numerics import (
    NEGLIGIBLE,
    TINY,
    capped_exp,
    constant,
    log1m_exp,
    log1p_exp,
    log_polynomial,
    total,
)

# Below this θ the closed forms of τ and of its slope cancel, and their series serve.
_SERIES_LIMIT = 0.3
_NEWTON_STEPS = 5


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

    @staticmethod
    def _lowest_theta(dim: int) -> float:
        return -np.inf if dim == 2 else 0.0

    @classmethod
    def from_tau(cls, tau: float, dim: int = 2) -> Self:
        """The model whose pairs have this Kendall's τ."""
        lowest, ends = (-1, "()") if check_integer("dim", dim, 2) == 2 else (0, "[)")
        tau = check_within("tau", tau, lowest, 1, in_dimensions(dim), ends)
        return cls(float(cls._theta_at(np.array(tau))), dim)

    @staticmethod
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

    @staticmethod
    def _tau_slope(theta: HostArray) -> HostArray:
        size = np.maximum(np.abs(theta), _SERIES_LIMIT)
        odds = np.exp(-size) / -np.expm1(-size)
        closed = (2 - 2 * Frank._tau_at(size) - 4 / size + 4 * odds) / size
        series = 1 / 9 - theta**2 / 300 + theta**4 / 10584 - theta**6 / 388800
        return np.asarray(np.where(size > _SERIES_LIMIT, closed, series))

    @classmethod
    def _theta_at(cls, tau: HostArray) -> HostArray:
        """By Newton's method, from a start that is exact as τ nears 0 and 1."""
        size = np.abs(tau)
        theta = size * (9 - 5 * size) / (1 - size)
        for _ in range(_NEWTON_STEPS):
            # Near τ = 1 the slope is lost in rounding, and this bound on it holds everywhere.
            slope = np.maximum(cls._tau_slope(theta), (1 - size) ** 2 / 9)
            theta = theta - (cls._tau_at(theta) - size) / slope
        return np.asarray(np.copysign(theta, tau))

    def _tail_dependence(self, is_upper: bool) -> float:
        return 0.0

    @staticmethod
    def _terms(u: Columns) -> Columns:
        return u

    @classmethod
    def _log_density_at(cls, engine: Engine, terms: Columns, theta: HostArray) -> Array:
        """``log A_(d-1)(z) - d log(1 - z) + (d - 1) log(θ / (1 - e^-θ)) - θ Σ u``"""
        u, d, size = _oriented(engine, terms, theta), len(terms), np.abs(theta)
        z, log_scaled_rest, smallest = _z_and_rest(engine, u, size, needs_z=d > 2)
        scale = constant(engine, (d - 1) * np.log(size / -np.expm1(-size)))
        value = scale - d * log_scaled_rest - constant(engine, size) * (total(u) - d * smallest)
        return value if d == 2 else value + log_polynomial(engine, _log_eulerian(d - 1), z)

    @classmethod
    def _cdf_at(cls, engine: Engine, terms: Columns, theta: HostArray) -> Array:
        xp, rate = engine.xp, constant(engine, np.abs(theta))
        z, log_rest, smallest = _z_and_rest(engine, _oriented(engine, terms, theta), np.abs(theta))
        near = -xp.log1p(-xp.minimum(z, 0.5)) / rate
        value = xp.where(z < 0.5, near, smallest - log_rest / rate)
        return _where_negative(engine, theta, terms[1] - value, value)

    @classmethod
    def _log_conditional_at(
        cls, engine: Engine, u: Array, given: Columns, theta: HostArray
    ) -> Array:
        """The derivative of order k with u, over that without. With u, z shrinks by a factor r."""
        xp, k, rate = engine.xp, len(given), constant(engine, np.abs(theta))
        given = _oriented(engine, given, theta)
        odds = log1m_exp(rate * (1 - u)) - log1m_exp(rate * u)
        if k == 1:
            return -log1p_exp(rate * (given[0] - u) + odds)
        # (1 - r) / r is exp(odds - θu), and 1 - z grows by z (1 - r).
        log_r = -log1p_exp(odds - rate * u)
        z, log_scaled_rest, smallest = _z_and_rest(engine, given, np.abs(theta))
        log_added = xp.log(xp.maximum(z, TINY)) + log_r + odds + rate * (smallest - u)
        after, before = (
            log_polynomial(engine, _log_eulerian(k - 1), at) for at in (z * xp.exp(log_r), z)
        )
        return log_r - k * log1p_exp(log_added - log_scaled_rest) + (after - before)

    def _conditional_quantile(self, engine: Engine, p: Array, given: Array) -> Array:
        xp, theta = engine.xp, abs(float(bounded(self.theta)))
        (v,) = _oriented(engine, [given], bounded(self.theta))
        below = p + (1 - p) * xp.exp(-theta * v)
        share = -float(np.expm1(-theta)) * p / below
        far = v - (xp.log(1 - p + p * xp.exp(-theta * (1 - v))) - xp.log(below)) / theta
        return xp.where(share < 0.5, -xp.log1p(-xp.minimum(share, 0.5)) / theta, far)

    @property
    def _n_uniforms(self) -> int:
        return self.dim + 2

    @classmethod
    def _latent_at(cls, engine: Engine, uniforms: Array, theta: HostArray) -> Array:
        theta = theta[..., None]
        log_t = _log_argument(engine, uniforms, np.abs(theta))
        later = _where_negative(engine, theta, log_t[:, 1:, :], -log_t[:, 1:, :])
        return engine.xp.concat([-log_t[:, :1, :], later], axis=1)

    def _transform(self, engine: Engine, uniforms: Array) -> Array:
        """Apply the generator, ``-log(1 - (1 - exp(-θ)) exp(-t)) / θ``."""
        xp, theta = engine.xp, abs(float(bounded(self.theta)))
        log_t = _log_argument(engine, uniforms, np.array(theta))
        t = capped_exp(log_t)
        share = -float(np.expm1(-theta)) * xp.exp(-t)
        first = xp.where(log_t < -NEGLIGIBLE, log_t, log1m_exp(t))
        far = xp.logaddexp(first, -theta - t)
        u = -xp.where(share < 0.5, xp.log1p(-xp.minimum(share, 0.5)), far) / theta
        return xp.concat(
            [u[:, :1, :], *_oriented(engine, [u[:, 1:, :]], bounded(self.theta))], axis=1
        )


def _where_negative(engine: Engine, theta: HostArray, negative: Array, positive: Array) -> Array:
    if np.all(theta > 0) or np.all(theta < 0):
        return positive if np.all(theta > 0) else negative
    return engine.xp.where(engine.asarray(theta < 0), negative, positive)


def _oriented(engine: Engine, u: Columns, theta: HostArray) -> Columns:
    """Reverse the first variable where θ is negative."""
    return u if np.all(theta > 0) else [_where_negative(engine, theta, 1 - u[0], u[0]), *u[1:]]


def _z_and_rest(
    engine: Engine, u: Columns, size: HostArray, needs_z: bool = True
) -> tuple[Array, Array, Array]:
    """z, ``log(1 - z) + θ min u``, and min u.

    From the smallest on, each variable moves a share of z into 1 - z. Those shares are positive, so
    nothing cancels.
    """
    xp, rate, whole = engine.xp, constant(engine, -size), constant(engine, np.expm1(-size))
    smallest, others = u[0], []
    for column in u[1:]:
        others.append(xp.maximum(smallest, column))
        smallest = xp.minimum(smallest, column)
    z, rest = -xp.expm1(rate * smallest), 1.0
    for column in others:
        z = z / whole
        rest = rest + z * xp.exp(rate * (column - smallest)) * xp.expm1(rate * (1 - column))
        z = z * xp.expm1(rate * column) if needs_z else None
    return z, xp.log(rest), smallest


@functools.lru_cache(maxsize=256)
def _log_eulerian(order: int) -> HostArray:
    """A_order's coefficients: ``a[m, i] = (i+1) a[m-1, i] + (m-i) a[m-1, i-1]``."""
    logs = np.zeros(1)
    for m in range(2, order + 1):
        stays = np.log(np.arange(1, m + 1)) + np.append(logs, -np.inf)
        # The coefficients are symmetric, so the second term is the first in reverse.
        logs = np.logaddexp(stays, stays[::-1])
    return logs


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
