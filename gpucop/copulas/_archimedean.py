"""The Clayton, Gumbel and Frank copulas.

Their generators overflow at strong dependence, so everything here works on their logarithms.
"""

import math
from typing import ClassVar, Self

import numpy as np

from gpucop._core.arguments import check_integer
from gpucop._core.arrays import Array, HostArray, namespace_of
from gpucop._core.tasks import run_tasks, split
from gpucop._engines import Engine
from gpucop.copulas._base import Copula, check_within
from gpucop.copulas._numerics import NEGLIGIBLE, TINY, capped_exp, log1m_exp, log1p_exp, log_expm1

_NEWTON_STEPS = 7
_MOST_SURVIVAL_COLUMNS = 20
_CORNERS_AT_ONCE = 2**15


class _Archimedean(Copula):
    _independent_at: ClassVar[float] = 0.0

    def __init__(self, theta: float, dim: int = 2) -> None:
        self._dim = check_integer("dim", dim, 2)
        lowest = self._lowest_theta(self.dim)
        ends = "[)" if math.isfinite(lowest) else "()"
        self._theta = check_within("theta", theta, lowest, math.inf, _in_dimensions(dim), ends)
        # Past these sizes no digit of any result changes, and within them nothing divides by 0.
        self._bounded_theta = math.copysign(min(max(abs(self._theta), 1e-30), 1e30), self._theta)

    @staticmethod
    def _lowest_theta(dim: int) -> float:
        raise NotImplementedError

    @property
    def theta(self) -> float:
        return self._theta

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.theta:g}, dim={self.dim})"

    @property
    def _exact_phi_square(self) -> float | None:
        return 0.0 if self.theta == self._independent_at else None

    def _sf(self, u: HostArray) -> HostArray:
        """By inclusion and exclusion: the signed sum of C at the corners of the box from u to 1."""
        # A variable that only has to exceed 0 does not count.
        counted = np.flatnonzero(u.any(axis=0))
        if len(counted) > _MOST_SURVIVAL_COLUMNS:
            raise ValueError(
                f"sf of a {type(self).__name__} copula sums over the subsets of its variables, so "
                f"at most {_MOST_SURVIVAL_COLUMNS} coordinates of u may be above 0; "
                f"{len(counted)} are. Count the exceedances in a large sample instead."
            )
        n_corners = 2 ** len(counted)
        # Corner 0 is (1, ..., 1), where C is 1.
        sums = np.ones(len(u))

        def add(terms: slice) -> None:
            point, corner = np.divmod(np.arange(terms.start, terms.stop), n_corners - 1)
            is_low = (corner[:, None] + 1) >> np.arange(len(counted)) & 1
            corners = np.ones((len(point), self.dim))
            corners[:, counted] = np.where(is_low, u[point][:, counted], 1)
            values = self._within_bounds(corners, is_above=False)
            np.add.at(sums, point, values * (-1) ** is_low.sum(axis=1))

        run_tasks(add, split(len(u) * (n_corners - 1), _CORNERS_AT_ONCE))
        return sums


def _in_dimensions(dim: int) -> str:
    return f" in {dim} dimensions"


class Clayton(_Archimedean):
    """The Clayton copula ``(Σ u^-θ - dim + 1)^(-1/θ)``, with `sample`, `cdf` and `sf`.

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
        tau = check_within("tau", tau, lowest, 1, _in_dimensions(dim), "[)")
        return cls(max(2 * tau / (1 - tau), cls._lowest_theta(dim)), dim)

    @property
    def _has_density(self) -> bool:
        return self.theta > self._lowest_theta(self.dim)

    def _transform(self, engine: Engine, uniforms: Array) -> Array:
        """Invert each variable's law given the earlier ones. `level` is log(1 + Σ (u^-θ - 1))."""
        xp, theta = engine.xp, self._bounded_theta
        columns, level = [uniforms[:, 0, :]], -theta * xp.log(uniforms[:, 0, :])
        for k in range(1, self.dim):
            step = -theta / max(1 + k * theta, 1e-30) * xp.log(uniforms[:, k, :])
            columns.append(xp.exp(-self._log_growth(level, step) / theta))
            level = level + step
        return xp.stack(columns, axis=1)

    def _log_growth(self, level: Array, step: Array) -> Array:
        """log(1 + exp(level + step) - exp(level)). Both have the sign of θ, unless level is 0."""
        xp = namespace_of(level)
        if self._bounded_theta > 0:
            return log1p_exp(level + log_expm1(step))
        return xp.log1p(xp.maximum(capped_exp(level) * xp.expm1(step), 2.0**-53 - 1))

    def _cdf(self, u: HostArray) -> HostArray:
        theta, logs = self._bounded_theta, np.log(np.sort(u, axis=1))
        # Relative to the smallest coordinate, so that no power overflows.
        if theta > 0:
            rest = np.exp(theta * (logs[:, :1] - logs[:, 1:])) * -np.expm1(theta * logs[:, 1:])
            return np.asarray(np.exp(logs[:, 0] - np.log1p(rest.sum(axis=1)) / theta))
        with np.errstate(divide="ignore"):
            total = np.log1p(np.maximum(np.expm1(-theta * logs).sum(axis=1), -1))
        return np.asarray(np.exp(-total / theta))

    def _conditional(self, engine: Engine, u: Array, given: Array) -> Array:
        """``∂C/∂v = (1 + v^θ (u^-θ - 1))^(-1 - 1/θ)``"""
        xp, theta = engine.xp, self._bounded_theta
        growth = self._log_growth(theta * xp.log(given), -theta * xp.log(u))
        return capped_exp(-(1 + 1 / theta) * growth)

    def _conditional_quantile(self, engine: Engine, p: Array, given: Array) -> Array:
        xp, theta = engine.xp, self._bounded_theta
        growth = self._log_growth(-theta * xp.log(given), -theta / (1 + theta) * xp.log(p))
        return xp.exp(-growth / theta)


class Gumbel(_Archimedean):
    """The Gumbel copula ``exp(-(Σ (-log u)^θ)^(1/θ))``, with `sample`, `cdf` and `sf`.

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
        return cls(1 / (1 - check_within("tau", tau, 0, 1, ends="[)")), dim)

    @property
    def _n_uniforms(self) -> int:
        return self.dim + 2

    def _transform(self, engine: Engine, uniforms: Array) -> Array:
        """Exponentials over a positive stable variable, which Kanter's formula gives."""
        xp, alpha = engine.xp, 1 / self._bounded_theta
        logs, angle = xp.log(-xp.log(uniforms[:, :-1, :])), uniforms[:, -1:, :]

        def log_sine(x: Array) -> Array:
            return xp.log(xp.maximum(xp.sin(math.pi * xp.minimum(x, 1 - x)), TINY))

        rest = (1 - alpha) * (log_sine((1 - alpha) * angle) - logs[:, -1:, :])
        scaled_log_stable = alpha * log_sine(alpha * angle) + rest - log_sine(angle)
        return xp.exp(-xp.exp(alpha * logs[:, :-1, :] - scaled_log_stable))

    def _cdf(self, u: HostArray) -> HostArray:
        theta, x = self._bounded_theta, -np.log(u)
        largest = x.max(axis=1)
        norm = ((x / largest[:, None]) ** theta).sum(axis=1) ** (1 / theta)
        return np.asarray(np.exp(-largest * norm))

    def _conditional(self, engine: Engine, u: Array, given: Array) -> Array:
        """``∂C/∂v = exp(-y (e^s - 1) - (θ - 1) s)``, with y = -log v and e^s = -log C / y."""
        xp, theta = engine.xp, self._bounded_theta
        y = -xp.log(given)
        s = log1p_exp(theta * xp.log(-xp.log(u) / y)) / theta
        return xp.exp(-y * xp.expm1(s) - (theta - 1) * s)

    def _conditional_quantile(self, engine: Engine, p: Array, given: Array) -> Array:
        xp, theta = engine.xp, self._bounded_theta
        y, target = -xp.log(given), -xp.log(p)
        # Each term of the convex equation for s bounds its root, so Newton's steps fall onto it.
        s = xp.minimum(xp.log1p(target / y), target / max(theta - 1, 1e-30))
        for _ in range(_NEWTON_STEPS):
            growth = y * xp.expm1(s)
            s = s - (growth + (theta - 1) * s - target) / (growth + y + (theta - 1))
        return xp.exp(-y * xp.exp(log_expm1(theta * s) / theta))


class Frank(_Archimedean):
    """The Frank copula, which has no tail dependence, with `sample`, `cdf` and `sf`.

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
        return -math.inf if dim == 2 else 0.0

    @classmethod
    def from_tau(cls, tau: float, dim: int = 2) -> Self:
        """The model whose pairs have this Kendall's τ."""
        from scipy.optimize import brentq

        lowest, ends = (-1, "()") if check_integer("dim", dim, 2) == 2 else (0, "[)")
        size = abs(tau := check_within("tau", tau, lowest, 1, _in_dimensions(dim), ends))
        if size < 1e-9:
            return cls(9 * tau, dim)
        theta = brentq(lambda t: _frank_tau(t) - size, 8 * size, 8 / (1 - size), xtol=1e-30)
        return cls(math.copysign(theta, tau), dim)

    @property
    def _n_uniforms(self) -> int:
        return self.dim + 2

    def _mirrored(self, v: Array) -> Array:
        """A negative θ is the positive one with the second variable reversed."""
        return v if self._bounded_theta > 0 else 1 - v

    def _transform(self, engine: Engine, uniforms: Array) -> Array:
        """Exponentials over a logarithmic variable, which is a mixture of geometric ones (Kemp)."""
        xp = engine.xp
        logs = xp.log(-xp.log(uniforms[:, :-1, :]))
        log_ratio = logs[:, -1:, :] - _log_rate(abs(self._bounded_theta) * uniforms[:, -1:, :])
        log_count = xp.log(xp.floor(1 + capped_exp(log_ratio)))
        u = self._generator(logs[:, :-1, :] - xp.maximum(log_count, log_ratio))
        return xp.concat([u[:, :1, :], self._mirrored(u[:, 1:, :])], axis=1)

    def _generator(self, log_t: Array) -> Array:
        """-log(1 - (1 - exp(-θ)) exp(-t)) / θ"""
        xp, theta = namespace_of(log_t), abs(self._bounded_theta)
        t = capped_exp(log_t)
        share = -math.expm1(-theta) * xp.exp(-t)
        first = xp.where(log_t < -NEGLIGIBLE, log_t, log1m_exp(t))
        far = xp.logaddexp(first, -theta - t)
        return -xp.where(share < 0.5, xp.log1p(-xp.minimum(share, 0.5)), far) / theta

    def _cdf(self, u: HostArray) -> HostArray:
        theta = abs(self._bounded_theta)
        v = np.column_stack([u[:, 0], self._mirrored(u[:, 1:])])
        # The inverse generator is -log(1 - exp(-x)), with this x.
        x = log1p_exp(log_expm1(theta * v) - log1m_exp(theta * (1 - v)))
        value = self._generator(np.logaddexp.reduce(_log_rate(x), axis=1))
        return np.asarray(value if self._bounded_theta > 0 else u[:, 0] - value)

    def _conditional(self, engine: Engine, u: Array, given: Array) -> Array:
        """``∂C/∂v``, as the logistic function of its log odds."""
        theta = abs(self._bounded_theta)
        odds = log1m_exp(theta * (1 - u)) - log1m_exp(theta * u)
        return 1 / (1 + capped_exp(theta * (self._mirrored(given) - u) + odds))

    def _conditional_quantile(self, engine: Engine, p: Array, given: Array) -> Array:
        xp, theta, v = engine.xp, abs(self._bounded_theta), self._mirrored(given)
        below = p + (1 - p) * xp.exp(-theta * v)
        share = -math.expm1(-theta) * p / below
        far = v - (xp.log(1 - p + p * xp.exp(-theta * (1 - v))) - xp.log(below)) / theta
        return xp.where(share < 0.5, -xp.log1p(-xp.minimum(share, 0.5)) / theta, far)


def _log_rate(x: Array) -> Array:
    """log(-log(1 - exp(-x)))"""
    xp = namespace_of(x)
    return xp.where(x > NEGLIGIBLE, -x, xp.log(-log1m_exp(x)))


def _frank_tau(theta: float) -> float:
    """Kendall's τ, ``1 - 4/θ + 4/θ² ∫_0^θ t / (e^t - 1) dt``, or for small θ its series."""
    from scipy.special import spence

    if theta < 0.3:
        return theta / 9 - theta**3 / 900 + theta**5 / 52920 - theta**7 / 2721600
    rest = -math.expm1(-theta)
    debye_integral = math.pi**2 / 6 + theta * math.log(rest) - float(spence(rest))
    return 1 - 4 / theta + 4 * debye_integral / theta**2
