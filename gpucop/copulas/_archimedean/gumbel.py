"""The Gumbel family. With x = -log u and t = Σ x^θ, the copula is e^-y at ``y = t^(1/θ)``.

The generator's derivative of order k has the size ``e^-y t^-k P_k(y)``, for a polynomial P_k.
"""

import math
from typing import Self

import numpy as np

from gpucop._core.arrays import Array, HostArray, namespace_of
from gpucop._engines import Engine
from gpucop.copulas._archimedean.base import Archimedean, Columns, bounded
from gpucop.copulas._base import check_within
from gpucop.copulas._numerics import (
    TINY,
    below_largest,
    constant,
    log1p_exp,
    log_expm1,
    log_polynomial,
    total,
)

_NEWTON_STEPS = 7


class Gumbel(Archimedean):
    """The Gumbel copula ``exp(-(Σ (-log u)^θ)^(1/θ))``.

    Parameters
    ----------
    theta : float
        At least 1, which is independence. Above it the upper tails depend.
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

    _independent_at = 1.0

    @staticmethod
    def _lowest_theta(dim: int) -> float:
        return 1.0

    @classmethod
    def from_tau(cls, tau: float, dim: int = 2) -> Self:
        """The model whose pairs have this Kendall's τ."""
        return cls(float(cls._theta_at(np.array(check_within("tau", tau, 0, 1, ends="[)")))), dim)

    @staticmethod
    def _tau_at(theta: HostArray) -> HostArray:
        return np.asarray(1 - 1 / theta)

    @staticmethod
    def _tau_slope(theta: HostArray) -> HostArray:
        return np.asarray(1 / theta**2)

    @classmethod
    def _theta_at(cls, tau: HostArray) -> HostArray:
        return np.asarray(1 / (1 - tau))

    def _tail_dependence(self, is_upper: bool) -> float:
        return float(2 - 2 ** (1 / self.theta)) if is_upper else 0.0

    @staticmethod
    def _terms(u: Columns) -> Columns:
        """The density's part without θ, Σ (x - log x), and then the log x below their largest."""
        xp = namespace_of(u[0])
        x = [-xp.log(column) for column in u]
        logs = [xp.log(xp.maximum(column, TINY)) for column in x]
        return [total(x) - total(logs), *below_largest(logs)]

    @classmethod
    def _log_density_at(cls, engine: Engine, terms: Columns, theta: HostArray) -> Array:
        """``-y - d log t + log P_d(y) + d log θ + Σ (x + (θ - 1) log x)``"""
        fixed, _, *gaps = terms
        d, (log_y, excess) = 1 + len(gaps), _log_norm(engine, terms, theta)
        y = engine.xp.exp(log_y)
        rate = constant(engine, theta)
        varying = rate * total(gaps) - d * excess + (log_y - y)
        if d == 2:
            return varying + engine.xp.log(y + (rate - 1)) + fixed
        coefficients = _log_coefficients(d, theta) + d * np.log(theta)
        return varying + log_polynomial(engine, coefficients, y) + fixed

    @classmethod
    def _cdf_at(cls, engine: Engine, terms: Columns, theta: HostArray) -> Array:
        return engine.xp.exp(-engine.xp.exp(_log_norm(engine, terms, theta)[0]))

    @classmethod
    def _log_conditional_at(
        cls, engine: Engine, u: Array, given: Columns, theta: HostArray
    ) -> Array:
        """The derivative of order k with u, over that without. With u, y grows e^s times."""
        xp, k, rate = engine.xp, len(given), constant(engine, theta)
        y = xp.exp(_log_norm(engine, cls._terms(given), theta)[0]) if k > 1 else -xp.log(given[0])
        s = log1p_exp(rate * xp.log(-xp.log(u) / y)) / rate
        level = -y * xp.expm1(s) - (k * rate - 1) * s
        if k == 1:
            return level
        coefficients = _log_coefficients(k, theta)
        after, before = (log_polynomial(engine, coefficients, at) for at in (y * xp.exp(s), y))
        return level + (after - before)

    def _conditional_quantile(self, engine: Engine, p: Array, given: Array) -> Array:
        xp, theta = engine.xp, float(bounded(self.theta))
        y, target = -xp.log(given), -xp.log(p)
        # Each term of the convex equation for s bounds its root, so Newton's steps fall onto it.
        s = xp.minimum(xp.log1p(target / y), target / max(theta - 1, 1e-30))
        for _ in range(_NEWTON_STEPS):
            growth = y * xp.expm1(s)
            s = s - (growth + (theta - 1) * s - target) / (growth + y + (theta - 1))
        return xp.exp(-y * xp.exp(log_expm1(theta * s) / theta))

    @property
    def _n_uniforms(self) -> int:
        return self.dim + 2

    @classmethod
    def _latent_at(cls, engine: Engine, uniforms: Array, theta: HostArray) -> Array:
        """-log x: exponentials over a positive stable variable, which Kanter's formula gives."""
        xp, alpha = engine.xp, constant(engine, 1 / theta[..., None] if theta.ndim else 1 / theta)
        logs, angle = xp.log(-xp.log(uniforms[:, :-1, :])), uniforms[:, -1:, :]

        def log_sine(x: Array) -> Array:
            return xp.log(xp.maximum(xp.sin(math.pi * xp.minimum(x, 1 - x)), TINY))

        rest = (1 - alpha) * (log_sine((1 - alpha) * angle) - logs[:, -1:, :])
        scaled_log_stable = alpha * log_sine(alpha * angle) + rest - log_sine(angle)
        return scaled_log_stable - alpha * logs[:, :-1, :]

    def _transform(self, engine: Engine, uniforms: Array) -> Array:
        xp = engine.xp
        return xp.exp(-xp.exp(-self._latent_at(engine, uniforms, bounded(self.theta))))


def _log_norm(engine: Engine, terms: Columns, theta: HostArray) -> tuple[Array, Array]:
    """log y, and log t less θ times the largest log x."""
    xp, rate, (_, largest, *gaps) = engine.xp, constant(engine, theta), terms
    excess = xp.log(1 + total([xp.exp(rate * gap) for gap in gaps]))
    return largest + excess / rate, excess


def _log_coefficients(order: int, theta: HostArray) -> HostArray:
    """Those of ``P_order(y) / y``, by rising power along a new first axis.

    With α = 1/θ, they follow ``a[k+1, i] = α a[k, i-1] + (k - αi) a[k, i]``. No term is negative,
    whereas the usual sums of Stirling numbers cancel.
    """
    alpha = 1 / theta
    logs = np.full((order, *theta.shape), -np.inf)
    logs[0] = np.log(alpha)
    for k in range(1, order):
        raised = np.log(alpha) + logs[:k]
        with np.errstate(divide="ignore"):
            logs[:k] += np.log(k - np.multiply.outer(range(1, k + 1), alpha))
        logs[1 : k + 1] = np.logaddexp(logs[1 : k + 1], raised)
    return logs
