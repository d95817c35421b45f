"""The Gumbel family. With x = -log u and t = Σ x^θ, the copula is e^-y at ``y = t^(1/θ)``.

The generator's derivative of order k has the size ``e^-y t^-k P_k(y)``, for a polynomial P_k.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from gpucop._core.arrays import Array, HostArray, namespace_of
from gpucop._engines import Engine, Formula
from gpucop.copulas._archimedean.base import Archimedean, Columns, bounded
from gpucop.copulas._base import check_within
from gpucop.copulas._numerics import (
    TINY,
    Unit,
    below_largest,
    constant,
    log1p_exp,
    log_expm1,
    log_polynomial,
    total,
)
from gpucop.copulas._pairs.record import (
    LARGEST_TAU,
    LOG,
    KendallMap,
    Parameter,
    Sampler,
    exchangeable,
)

_NEWTON_STEPS = 7


def _floored_log(x: Array) -> Array:
    xp = namespace_of(x)
    return xp.log(xp.maximum(x, TINY))


def _log_growth(y: Array, x: Array, theta: Array) -> Array:
    """The s for which a further variable, at x, makes y grow e^s times."""
    return log1p_exp(theta * (_floored_log(x) - _floored_log(y))) / theta


def _pair_terms(u: Unit, v: Unit, theta: Array) -> tuple[Array, Array, Array]:
    """log y, the smaller log x less the larger, and log t less θ times the larger."""
    xp = namespace_of(theta)
    larger, gap = below_largest([_floored_log(u.minus_log()), _floored_log(v.minus_log())])
    excess = xp.log1p(xp.exp(theta * gap))
    return larger + excess / theta, gap, excess


def _log_density(u: Unit, v: Unit, theta: Array) -> Array:
    """``-y - 2 log t + log(y (y + θ - 1)) + Σ (x + (θ - 1) log x)``"""
    xp, theta, x = namespace_of(theta), bounded(theta), [u.minus_log(), v.minus_log()]
    log_y, gap, excess = _pair_terms(u, v, theta)
    y, fixed = xp.exp(log_y), total(x) - total([*map(_floored_log, x)])
    return theta * gap - 2 * excess + (log_y - y) + xp.log(y + (theta - 1)) + fixed


def _cdf(u: Unit, v: Unit, theta: Array) -> Array:
    xp = namespace_of(theta)
    return xp.exp(-xp.exp(_pair_terms(u, v, bounded(theta))[0]))


def _given_first(u: Unit, v: Unit, theta: Array) -> Unit:
    """``exp(-x (e^s - 1) - (θ - 1) s)``"""
    theta, x = bounded(theta), u.minus_log()
    s = _log_growth(x, v.minus_log(), theta)
    return Unit.from_log(-x * namespace_of(s).expm1(s) - (theta - 1) * s)


def _inverse_given_first(u: Unit, level: Unit, theta: Array) -> Unit:
    xp, theta, x, target = namespace_of(theta), bounded(theta), u.minus_log(), level.minus_log()
    # Each term of the convex equation for s bounds its root, so Newton's steps fall onto it.
    s = xp.minimum(xp.log1p(target / x), target / xp.maximum(theta - 1, 1e-30))
    for _ in range(_NEWTON_STEPS):
        growth = x * xp.expm1(s)
        s = s - (growth + (theta - 1) * s - target) / (growth + x + (theta - 1))
    return Unit.from_log(-x * xp.exp(log_expm1(theta * s) / theta))


def _scaled_log_exponential(uniform: Sequence[Array], theta: Sequence[Array]) -> list[Array]:
    xp = namespace_of(theta[0])
    return [xp.log(-xp.log(uniform[0])) / bounded(theta[0])]


def _scaled_log_stable(uniforms: Sequence[Array], theta: Sequence[Array]) -> list[Array]:
    """α log S, for a positive stable variable S of index α = 1/θ, by Kanter's formula."""
    xp, alpha, angle = namespace_of(theta[0]), 1 / bounded(theta[0]), uniforms[1]
    first, second, whole = (_floored_log(xp.sinpi(a * angle)) for a in (alpha, 1 - alpha, 1.0))
    return [alpha * first + (1 - alpha) * (second - xp.log(-xp.log(uniforms[0]))) - whole]


_EXPONENTIAL = Formula.trace(_scaled_log_exponential, 1, 1)
_STABLE = Formula.trace(_scaled_log_stable, 2, 1)


def _latent(engine: Engine, uniforms: Array, theta: HostArray) -> Array:
    """-log x, where each x^θ is an exponential variable over the row's stable one."""
    xp, own = engine.xp, uniforms[:, :-2, :]
    logs = engine.formula_values(_EXPONENTIAL, xp.reshape(own, (len(theta), 1, -1)), theta)
    return engine.formula_values(_STABLE, uniforms[:, -2:, :], theta) - xp.reshape(logs, own.shape)


_KENDALL = KendallMap(
    tau=lambda theta: 1 - 1 / theta,
    slope=lambda theta: 1 / theta**2,
    theta=lambda tau: 1 / (1 - tau),
)
_SAMPLER = Sampler(2, _latent)
_LIMITS = 1.0, float(_KENDALL.theta(np.array(LARGEST_TAU)))
_PAIR = exchangeable(
    name="Gumbel",
    parameters=(Parameter("theta", _LIMITS, LOG, independent_at=1.0),),
    log_density=_log_density,
    cdf=_cdf,
    given_first=_given_first,
    inverse_given_first=_inverse_given_first,
    kendall=_KENDALL,
    sampler=_SAMPLER,
)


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

    _pair, _kendall, _sampler = _PAIR, _KENDALL, _SAMPLER

    @staticmethod
    def _lowest_theta(dim: int) -> float:
        return 1.0

    @classmethod
    def from_tau(cls, tau: float, dim: int = 2) -> Self:
        """The model whose pairs have this Kendall's τ."""
        return cls(float(_KENDALL.theta(np.array(check_within("tau", tau, 0, 1, ends="[)")))), dim)

    def _tail_dependence(self, is_upper: bool) -> float:
        return float(2 - 2 ** (1 / self.theta)) if is_upper else 0.0

    @staticmethod
    def _terms(u: Sequence[Unit]) -> Columns:
        """The density's part without θ, Σ (x - log x), and then the log x below their largest."""
        x = [column.minus_log() for column in u]
        logs = [*map(_floored_log, x)]
        return [total(x) - total(logs), *below_largest(logs)]

    @classmethod
    def _log_density_at(cls, engine: Engine, terms: Columns, theta: HostArray) -> Array:
        """``-y - d log t + log P_d(y) + d log θ + Σ (x + (θ - 1) log x)``"""
        fixed, _, *gaps = terms
        d, (log_y, excess) = 1 + len(gaps), _log_norm(engine, terms, theta)
        y = engine.xp.exp(log_y)
        rate = constant(engine, theta)
        varying = rate * total(gaps) - d * excess + (log_y - y)
        coefficients = next(itertools.islice(_log_coefficients(theta), d - 1, None))
        coefficients = coefficients + d * np.log(theta)
        return varying + log_polynomial(engine, coefficients, y) + fixed

    @classmethod
    def _cdf_at(cls, engine: Engine, terms: Columns, theta: HostArray) -> Array:
        return engine.xp.exp(-engine.xp.exp(_log_norm(engine, terms, theta)[0]))

    @classmethod
    def _log_levels(cls, engine: Engine, u: Sequence[Unit], theta: HostArray) -> Iterator[Array]:
        """The derivative of order k with u, over that without. With u, y grows e^s times."""
        xp, rate, y = engine.xp, constant(engine, theta), u[0].minus_log()
        for k, coefficients in zip(range(1, len(u)), _log_coefficients(theta), strict=False):
            s = _log_growth(y, u[k].minus_log(), rate)
            grown = y * xp.exp(s)
            after, before = (log_polynomial(engine, coefficients, at) for at in (grown, y))
            yield -y * xp.expm1(s) - (k * rate - 1) * s + (after - before)
            y = grown

    def _transform(self, engine: Engine, uniforms: Array) -> Array:
        theta = np.full((uniforms.shape[0], 1), self.theta)
        return engine.xp.exp(-engine.xp.exp(-_latent(engine, uniforms, theta)))


def _log_norm(engine: Engine, terms: Columns, theta: HostArray) -> tuple[Array, Array]:
    """log y, and log t less θ times the largest log x."""
    xp, rate, (_, largest, *gaps) = engine.xp, constant(engine, theta), terms
    excess = xp.log(1 + total([xp.exp(rate * gap) for gap in gaps]))
    return largest + excess / rate, excess


def _log_coefficients(theta: HostArray) -> Iterator[HostArray]:
    """Those of ``P_k(y) / y`` for k = 1, 2, ..., by rising power along a new first axis.

    With α = 1/θ, they follow ``a[k+1, i] = α a[k, i-1] + (k - αi) a[k, i]``. No term is negative,
    whereas the usual sums of Stirling numbers cancel.
    """
    alpha, nothing = 1 / theta, np.full((1, *theta.shape), -np.inf)
    logs = np.log(alpha)[None]
    for k in itertools.count(1):
        yield logs
        with np.errstate(divide="ignore"):
            kept = logs + np.log(k - np.multiply.outer(np.arange(1, k + 1), alpha))
        raised = np.log(alpha) + logs
        logs = np.logaddexp(np.concatenate([kept, nothing]), np.concatenate([nothing, raised]))
