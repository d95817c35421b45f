"""The Clayton family. With x = -log u, its formulas rest on ``G = log(1 + Σ (e^(θx) - 1))``."""

from typing import Self

import numpy as np

from gpucop._core.arguments import check_integer
from gpucop._core.arrays import Array, HostArray, namespace_of
from gpucop._engines import Engine
from gpucop.copulas._archimedean.base import Archimedean, Columns, bounded, in_dimensions
from gpucop.copulas._base import check_within
from gpucop.copulas._numerics import (
    below_largest,
    capped_exp,
    constant,
    log1p_exp,
    log_expm1,
    total,
)


class Clayton(Archimedean):
    """The Clayton copula ``(Σ u^-θ - dim + 1)^(-1/θ)``.

    Parameters
    ----------
    theta : float
        At least ``-1 / (dim - 1)``. 0 is independence, and above it the lower tails depend.
    dim : int

    References
    ----------
    - Nelsen (2006). An Introduction to Copulas, second edition. Springer.

    Examples
    --------
    >>> from gpucop import copulas
    >>> copulas.Clayton.from_tau(0.5, dim=3)
    Clayton(2, dim=3)
    """

    @staticmethod
    def _lowest_theta(dim: int) -> float:
        return -1 / (dim - 1)

    @classmethod
    def from_tau(cls, tau: float, dim: int = 2) -> Self:
        """The model whose pairs have this Kendall's τ."""
        lowest = -1 / (2 * check_integer("dim", dim, 2) - 3)
        tau = check_within("tau", tau, lowest, 1, in_dimensions(dim), "[)")
        return cls(max(float(cls._theta_at(np.array(tau))), cls._lowest_theta(dim)), dim)

    @staticmethod
    def _tau_at(theta: HostArray) -> HostArray:
        return np.asarray(theta / (theta + 2))

    @staticmethod
    def _tau_slope(theta: HostArray) -> HostArray:
        return np.asarray(2 / (theta + 2) ** 2)

    @classmethod
    def _theta_at(cls, tau: HostArray) -> HostArray:
        return np.asarray(2 * tau / (1 - tau))

    def _tail_dependence(self, is_upper: bool) -> float:
        return 0.0 if is_upper or self.theta <= 0 else float(0.5 ** (1 / bounded(self.theta)))

    @property
    def _has_density(self) -> bool:
        return self.theta > self._lowest_theta(self.dim)

    @staticmethod
    def _terms(u: Columns) -> Columns:
        return below_largest([-namespace_of(column).log(column) for column in u])

    @classmethod
    def _log_density_at(cls, engine: Engine, terms: Columns, theta: HostArray) -> Array:
        """``Σ_{k<d} log(1 + kθ) + (1 + θ) Σ x - (d + 1/θ) G``"""
        largest, *gaps = terms
        d = 1 + len(gaps)
        scale, power, depth = (
            constant(engine, part)
            for part in (
                np.log1p(np.multiply.outer(theta, range(d))).sum(-1),
                1 + theta,
                d + 1 / theta,
            )
        )
        varying = power * total(gaps) - depth * _excess(engine, terms, theta)
        return varying + (d - 1) * largest + scale

    @classmethod
    def _cdf_at(cls, engine: Engine, terms: Columns, theta: HostArray) -> Array:
        """``exp(-G / θ)``"""
        excess = _excess(engine, terms, theta)
        return engine.xp.exp(excess * constant(engine, -1 / theta) - terms[0])

    @classmethod
    def _log_conditional_at(
        cls, engine: Engine, u: Array, given: Columns, theta: HostArray
    ) -> Array:
        """Given k variables, it is ``-(k + 1/θ)`` times the growth of G."""
        terms, rate = cls._terms(given), constant(engine, theta)
        level = rate * terms[0] + (_excess(engine, terms, theta) if len(given) > 1 else 0.0)
        growth = _log_growth(-level, -rate * engine.xp.log(u), theta)
        return constant(engine, -(len(given) + 1 / theta)) * growth

    def _conditional_quantile(self, engine: Engine, p: Array, given: Array) -> Array:
        xp, theta = engine.xp, float(bounded(self.theta))
        growth = _log_growth(-theta * xp.log(given), -theta / (1 + theta) * xp.log(p), theta)
        return xp.exp(-growth / theta)

    @classmethod
    def _latent_at(cls, engine: Engine, uniforms: Array, theta: HostArray) -> Array:
        """θ log u, by inverting each variable's law given the earlier ones. `level` is their G."""
        xp = engine.xp
        level = constant(engine, -theta) * xp.log(uniforms[:, 0, :])
        columns = [level]
        for k in range(1, uniforms.shape[1]):
            rate = constant(engine, -theta / np.maximum(1 + k * theta, 1e-30))
            step = rate * xp.log(uniforms[:, k, :])
            columns.append(_log_growth(level, step, theta))
            level = level + step
        return -xp.stack(columns, axis=1)

    def _transform(self, engine: Engine, uniforms: Array) -> Array:
        xp, theta = engine.xp, bounded(self.theta)
        later = xp.exp(self._latent_at(engine, uniforms, theta)[:, 1:, :] / float(theta))
        return xp.concat([uniforms[:, :1, :], later], axis=1)


def _excess(engine: Engine, terms: Columns, theta: HostArray) -> Array:
    """G less θ times the largest x. With that power factored out, no other can overflow."""
    xp, rate, (largest, *gaps) = engine.xp, constant(engine, theta), terms
    rest = total([xp.expm1(rate * gap) for gap in gaps]) - len(gaps) * xp.expm1(-rate * largest)
    return xp.log1p(rest if np.all(theta > 0) else xp.maximum(rest, -1.0))


def _log_growth(level: Array, step: Array, theta: HostArray | float) -> Array:
    """log(1 + exp(level + step) - exp(level)). `step` has the sign of θ, which a batch shares."""
    xp = namespace_of(level)
    if np.all(theta > 0):
        return log1p_exp(level + log_expm1(step))
    return xp.log1p(xp.maximum(capped_exp(level) * xp.expm1(step), 2.0**-53 - 1))
