"""The Clayton family. With x = -log u, its formulas rest on ``G = log(1 + Σ (e^(θx) - 1))``."""

from collections.abc import Callable, Iterator, Sequence
from typing import Self

import numpy as np

from gpucop._core.arguments import check_integer
from gpucop._core.arrays import Array, HostArray, namespace_of
from gpucop._engines import Engine
from gpucop.copulas._archimedean.base import Archimedean, Columns, bounded, in_dimensions
from gpucop.copulas._base import check_within
from gpucop.copulas._numerics import (
    Unit,
    below_largest,
    capped_exp,
    constant,
    log1p_exp,
    log_expm1,
    total,
)
from gpucop.copulas._pairs.record import (
    LARGEST_TAU,
    LOG1P,
    KendallMap,
    Parameter,
    Sampler,
    exchangeable,
)


def _rising_growth(level: Array, step: Array) -> Array:
    """log(1 + exp(level + step) - exp(level)), for the positive step of a positive θ."""
    return log1p_exp(level + log_expm1(step))


def _falling_growth(level: Array, step: Array) -> Array:
    """The same for a negative step. It is -∞ outside the copula's support."""
    xp = namespace_of(level)
    return xp.log1p(xp.maximum(capped_exp(level) * xp.expm1(step), -1.0))


def _growth_for(theta: HostArray) -> Callable[[Array, Array], Array]:
    """All θ of a batch have one sign."""
    return _rising_growth if np.all(theta > 0) else _falling_growth


def _pair_growth(level: Array, step: Array, theta: Array) -> Array:
    both = _rising_growth(level, step), _falling_growth(level, step)
    return namespace_of(level).where(theta > 0, *both)


def _pair_terms(u: Unit, v: Unit, theta: Array) -> tuple[Array, Array, Array]:
    """The larger x, the smaller less that, and G less θ times the larger."""
    xp, x, y = namespace_of(theta), u.minus_log(), v.minus_log()
    larger, smaller = xp.maximum(x, y), xp.minimum(x, y)
    gap = smaller - larger
    rest = -xp.exp(theta * gap) * xp.expm1(-theta * smaller)
    return larger, gap, xp.log1p(xp.maximum(rest, -1.0))


def _log_density(u: Unit, v: Unit, theta: Array) -> Array:
    """``log(1 + θ) + (1 + θ)(x + y) - (2 + 1/θ) G``"""
    theta = bounded(theta)
    larger, gap, excess = _pair_terms(u, v, theta)
    scale = namespace_of(theta).log1p(theta)
    return (1 + theta) * gap - (2 + 1 / theta) * excess + larger + scale


def _cdf(u: Unit, v: Unit, theta: Array) -> Array:
    """``exp(-G / θ)``"""
    theta = bounded(theta)
    larger, _, excess = _pair_terms(u, v, theta)
    return namespace_of(theta).exp(-excess / theta - larger)


def _given_first(u: Unit, v: Unit, theta: Array) -> Unit:
    """``exp(-(1 + 1/θ)(G - θx))``"""
    theta = bounded(theta)
    growth = _pair_growth(-theta * u.minus_log(), theta * v.minus_log(), theta)
    return Unit.from_log(-(1 + 1 / theta) * growth)


def _inverse_given_first(u: Unit, level: Unit, theta: Array) -> Unit:
    theta = bounded(theta)
    growth = _pair_growth(theta * u.minus_log(), theta / (1 + theta) * level.minus_log(), theta)
    return Unit.from_log(-growth / theta)


def _latent(engine: Engine, uniforms: Array, theta: HostArray) -> Array:
    """θ log u, by inverting each variable's law given the earlier ones. `level` is their G."""
    xp, theta = engine.xp, bounded(theta)
    level = constant(engine, -theta) * xp.log(uniforms[:, 0, :])
    columns, log_growth = [level], _growth_for(theta)
    for k in range(1, uniforms.shape[1]):
        rate = constant(engine, -theta / np.maximum(1 + k * theta, 1e-30))
        step = rate * xp.log(uniforms[:, k, :])
        columns.append(log_growth(level, step))
        level = level + step
    return -xp.stack(columns, axis=1)


_KENDALL = KendallMap(
    tau=lambda theta: theta / (theta + 2),
    slope=lambda theta: 2 / (theta + 2) ** 2,
    theta=lambda tau: 2 * tau / (1 - tau),
)
_SAMPLER = Sampler(0, _latent)
# A negative θ leaves part of the square empty, where the likelihood is not regular.
_LIMITS = 0.0, float(_KENDALL.theta(np.array(LARGEST_TAU)))
_PAIR = exchangeable(
    name="Clayton",
    parameters=(Parameter("theta", _LIMITS, LOG1P, independent_at=0.0),),
    log_density=_log_density,
    cdf=_cdf,
    given_first=_given_first,
    inverse_given_first=_inverse_given_first,
    kendall=_KENDALL,
    sampler=_SAMPLER,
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

    _pair, _kendall, _sampler = _PAIR, _KENDALL, _SAMPLER

    @staticmethod
    def _lowest_theta(dim: int) -> float:
        return -1 / (dim - 1)

    @classmethod
    def from_tau(cls, tau: float, dim: int = 2) -> Self:
        """The model whose pairs have this Kendall's τ."""
        lowest = -1 / (2 * check_integer("dim", dim, 2) - 3)
        tau = check_within("tau", tau, lowest, 1, in_dimensions(dim), "[)")
        return cls(max(float(_KENDALL.theta(np.array(tau))), cls._lowest_theta(dim)), dim)

    def _tail_dependence(self, is_upper: bool) -> float:
        return 0.0 if is_upper or self.theta <= 0 else float(0.5 ** (1 / self._bounded_theta))

    @property
    def _has_density(self) -> bool:
        return self.theta > self._lowest_theta(self.dim)

    @staticmethod
    def _terms(u: Sequence[Unit]) -> Columns:
        return below_largest([column.minus_log() for column in u])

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
    def _log_levels(cls, engine: Engine, u: Sequence[Unit], theta: HostArray) -> Iterator[Array]:
        """Given k variables, it is ``-(k + 1/θ)`` times the growth of G."""
        rate, log_growth = constant(engine, theta), _growth_for(theta)
        level = rate * u[0].minus_log()
        for k, column in enumerate(u[1:], start=1):
            growth = log_growth(-level, rate * column.minus_log())
            yield constant(engine, -(k + 1 / theta)) * growth
            level = level + growth

    def _transform(self, engine: Engine, uniforms: Array) -> Array:
        xp, theta = engine.xp, self._bounded_theta
        later = xp.exp(_latent(engine, uniforms, theta)[:, 1:, :] / float(theta))
        return xp.concat([uniforms[:, :1, :], later], axis=1)


def _excess(engine: Engine, terms: Columns, theta: HostArray) -> Array:
    """G less θ times the largest x. With that power factored out, no other can overflow."""
    xp, rate, (largest, *gaps) = engine.xp, constant(engine, theta), terms
    rest = total([xp.expm1(rate * gap) for gap in gaps]) - len(gaps) * xp.expm1(-rate * largest)
    return xp.log1p(rest if np.all(theta > 0) else xp.maximum(rest, -1.0))
