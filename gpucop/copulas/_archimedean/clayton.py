"""The Clayton family, with the generator ``ψ(t) = (1 + θt)^(-1/θ)``.

With x = -log u, its formulas rest on ``G = log(1 + θt) = log(1 + Σ (e^(θx) - 1))``.
"""

import math
from typing import Self

import numpy as np

from gpucop._core.arguments import check_integer
from gpucop._core.arrays import Array, HostArray
from gpucop._engines import Engine, graph
from gpucop.copulas._archimedean.base import Archimedean, in_dimensions
from gpucop.copulas._archimedean.record import ArchimedeanRecord
from gpucop.copulas._numerics import (
    NEGLIGIBLE,
    TINY,
    Unit,
    bounded,
    capped_exp,
    log1p_exp,
    log_expm1,
    log_rising_product,
)
from gpucop.copulas._pairs.record import (
    LARGEST_TAU,
    LOG1P,
    KendallMap,
    Parameter,
    Sampler,
    exchangeable,
)
from gpucop.copulas._ranges import check_within
from gpucop.copulas._replay import Nodes, at_points, for_each_column


def _growth(level: Array, step: Array, theta: Array) -> Array:
    """``log(1 + exp(level + step) - exp(level))``, for a step with the sign of θ.

    It is -∞ outside the copula's support, which a negative θ limits.
    """
    falling = graph.log1p(graph.maximum(capped_exp(level) * graph.expm1(step), -1.0))
    return graph.where(theta > 0, log1p_exp(level + log_expm1(step)), falling)


def _within_support(log_base: Array, log_value: Array) -> Array:
    return graph.where(log_base > -math.inf, log_value, -math.inf)


def _pair_terms(u: Unit, v: Unit, theta: Array) -> tuple[Array, Array, Array]:
    """The larger x, the smaller less that, and G less θ times the larger."""
    x, y = u.minus_log(), v.minus_log()
    larger, smaller = graph.maximum(x, y), graph.minimum(x, y)
    gap = smaller - larger
    rest = -graph.exp(theta * gap) * graph.expm1(-theta * smaller)
    return larger, gap, graph.log1p(graph.maximum(rest, -1.0))


def _log_density(u: Unit, v: Unit, theta: Array) -> Array:
    """``log(1 + θ) + (1 + θ)(x + y) - (2 + 1/θ) G``"""
    theta = bounded(theta)
    larger, gap, excess = _pair_terms(u, v, theta)
    value = (1 + theta) * gap - (2 + 1 / theta) * excess + larger + graph.log1p(theta)
    return _within_support(excess, value)


def _cdf(u: Unit, v: Unit, theta: Array) -> Array:
    """``exp(-G / θ)``"""
    theta = bounded(theta)
    larger, _, excess = _pair_terms(u, v, theta)
    return graph.exp(-excess / theta - larger)


def _given_first(u: Unit, v: Unit, theta: Array) -> Unit:
    """``exp(-(1 + 1/θ)(G - θx))``"""
    theta = bounded(theta)
    growth = _growth(-theta * u.minus_log(), theta * v.minus_log(), theta)
    return Unit.from_log(-(1 + 1 / theta) * growth)


def _inverse_given_first(u: Unit, level: Unit, theta: Array) -> Unit:
    theta = bounded(theta)
    growth = _growth(theta * u.minus_log(), theta / (1 + theta) * level.minus_log(), theta)
    return Unit.from_log(-growth / theta)


def _log_base(log_t: Array, theta: Array) -> Array:
    """Compute G = log(1 + θt) from log t."""
    far = log_t + graph.log(graph.abs(theta))
    near = graph.log1p(graph.maximum(theta * graph.exp(log_t), -1.0))
    return graph.where(graph.where(theta > 0, far, 0) > NEGLIGIBLE, far, near)


def _log_derivative(log_t: Array, k: Array, theta: Array) -> Array:
    """``Σ_{j<k} log(1 + jθ) - (k + 1/θ) G``"""
    base = _log_base(log_t, theta)
    return _within_support(base, log_rising_product(theta, k - 1) - (k + 1 / theta) * base)


def _log_inverse(u: Unit, theta: Array) -> Array:
    """``log((e^(θx) - 1) / θ)``"""
    x, size = u.minus_log(), graph.abs(theta)
    rest = graph.maximum(-graph.expm1(-size * x) / size, TINY)
    return graph.maximum(theta, 0) * x + graph.log(rest)


def _step(uniform: Nodes, parameters: Nodes) -> Nodes:
    """How much a variable adds to G, given k variables and its own level."""
    k, theta = parameters[0], bounded(parameters[1])
    return [-theta / graph.maximum(1 + k * theta, 1e-30) * graph.log(*uniform)]


def _log_variable(terms: Nodes, theta: Nodes) -> Nodes:
    return [-_growth(terms[0], terms[1], *theta) / bounded(*theta)]


def _latent(engine: Engine, uniforms: Array, theta: HostArray) -> Array:
    """log u, by inverting each variable's distribution given the earlier ones."""
    (steps,) = at_points(
        engine, _step, [uniforms], for_each_column(theta, range(uniforms.shape[1]))
    )
    levels = engine.xp.cumulative_sum(steps[:, :-1, :], axis=1, include_initial=True)
    return at_points(engine, _log_variable, [levels, steps], bounded(theta))[0]


_KENDALL = KendallMap(
    tau=lambda theta: theta / (theta + 2),
    slope=lambda theta: 2 / (theta + 2) ** 2,
    theta=lambda tau: 2 * tau / (1 - tau),
)
# A negative θ leaves part of the square empty, where the likelihood is not regular.
_LIMITS = 0.0, float(_KENDALL.theta(np.array(LARGEST_TAU)))
PAIR = exchangeable(
    name="Clayton",
    parameters=(Parameter("theta", _LIMITS, LOG1P, independent_at=0.0),),
    log_density=_log_density,
    cdf=_cdf,
    given_first=_given_first,
    inverse_given_first=_inverse_given_first,
    kendall=_KENDALL,
)
_RECORD = ArchimedeanRecord(
    pair=PAIR,
    lowest_theta=lambda dim: -1 / (dim - 1),
    generator=lambda log_t, theta: graph.exp(-_log_base(log_t, theta) / theta),
    log_derivative=_log_derivative,
    log_inverse=_log_inverse,
    log_inverse_slope=lambda u, theta: (1 + theta) * u.minus_log(),
    sampler=Sampler(0, _latent),
    from_latent=lambda log_u, _: graph.exp(log_u),
)


class Clayton(Archimedean):
    """The Clayton copula ``(Σ u^-θ - dim + 1)^(-1/θ)``.

    Parameters
    ----------
    theta : float
        At least ``-1 / (dim - 1)``. 0 is independence, and a positive value gives lower tail
        dependence.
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

    _record = _RECORD

    @classmethod
    def from_tau(cls, tau: float, dim: int = 2) -> Self:
        """Make the model whose pairs have this Kendall's τ."""
        lowest = -1 / (2 * check_integer("dim", dim, 2) - 3)
        tau = check_within("tau", tau, lowest, 1, in_dimensions(dim), "[)")
        return cls(max(float(_KENDALL.theta(np.array(tau))), _RECORD.lowest_theta(dim)), dim)

    def _tail_dependence(self, is_upper: bool) -> float:
        return 0.0 if is_upper or self.theta <= 0 else float(0.5 ** (1 / max(self.theta, 1e-30)))

    @property
    def _has_density(self) -> bool:
        return self.theta > _RECORD.lowest_theta(self.dim)

    def _opposite_tails(self, is_first_upper: bool) -> float:
        return float(self.theta == -1)
