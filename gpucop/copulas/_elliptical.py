"""The Gaussian and the t copula."""

import math
from typing import Any, Self

import numpy as np

from gpucop._core.arguments import check_degrees_of_freedom, check_integer
from gpucop._core.arrays import Array, HostArray, clip
from gpucop._core.messages import warn
from gpucop._core.tasks import run_tasks, split
from gpucop._engines import Engine, cpu_engine
from gpucop.copulas import _elliptical_formulas as formulas
from gpucop.copulas._base import Copula, check_within
from gpucop.copulas._bivariate import pair_cdf
from gpucop.copulas._correlation import is_singular, read_correlation, upper_triangle
from gpucop.copulas._numerics import Unit, inside_unit_interval
from gpucop.copulas._orthant import RIDGE, orthant_probability
from gpucop.copulas._student import StudentLaw

_LARGEST_QUANTILE = 1e100
# Keeps the square of a t value finite.
_LARGEST_ANGLE = 345.0
# Where the limits leave out less than this in all, the complement is the small probability.
_NEARLY_CERTAIN = 0.25


class _Elliptical(Copula):
    def __init__(self, correlation: Any, df: float, dim: int | None) -> None:
        self._correlation, self._columns = read_correlation(correlation, dim)
        self._df = df
        self._dim = len(self._correlation)
        self._is_gaussian = df >= formulas.GAUSSIAN_DF
        self._margin, self._conditional_margin = StudentLaw(df), StudentLaw(df + 1)
        try:
            self._factor = np.linalg.cholesky(self._correlation)
        except np.linalg.LinAlgError:
            values, vectors = np.linalg.eigh(self._correlation)
            self._factor = vectors * np.sqrt(np.where(values > 1e-14 * self.dim, values, 0))

    @property
    def correlation(self) -> HostArray:
        return self._correlation

    @property
    def kendall_tau(self) -> Any:
        """Kendall's τ, ``2/π asin ρ``. More than two variables give the matrix of all pairs."""
        return self._of_pairs(2 / np.pi * np.arcsin(self._correlation))

    def _tail_dependence(self, is_upper: bool) -> Any:
        return self._of_pairs(formulas.tail_coefficients(self._correlation, np.array(self._df)))

    def _of_pairs(self, matrix: HostArray) -> Any:
        return float(matrix[0, 1]) if self.dim == 2 else matrix

    @property
    def _eta(self) -> float:
        return 0.0 if self._is_gaussian else 1 / self._df

    def _logpdf(self, u: Unit) -> HostArray:
        return np.asarray(formulas.log_density(*self._as_batch(u))[0])

    def _rosenblatt(self, u: Unit) -> Unit:
        """The quantiles of 1 - u are those of u with the other sign."""
        engine, x, correlation, eta = self._as_batch(u)
        later = (formulas.later_levels(engine, side, correlation, eta)[0].T for side in (x, -x))
        return Unit(
            *(np.column_stack([own[:, 0], rest]) for own, rest in zip(u, later, strict=True))
        )

    def _as_batch(self, u: Unit) -> tuple[Engine, HostArray, HostArray, HostArray]:
        x = np.sign(u.complement - u.value).T * self._quantiles(np.minimum(*u).T)
        if np.abs(x).max() >= _LARGEST_QUANTILE / 2:
            warn(
                f"Some points lie so near 0 or 1 that their t quantiles at df = {self._df:g} pass "
                f"{_LARGEST_QUANTILE:g}. They are taken at that limit, so their values are wrong.",
                RuntimeWarning,
            )
        return cpu_engine(), x[None], self._correlation[None], np.array([self._eta])

    @property
    def _n_uniforms(self) -> int:
        return self.dim if self._is_gaussian else self.dim + 1

    @property
    def _row_passes(self) -> float:
        return (100 + self.dim) * self._n_uniforms

    def _transform(self, engine: Engine, uniforms: Array) -> Array:
        """Correlate normal variables, divide them by √(χ²/df), and apply their margin's law."""
        xp, z = engine.xp, formulas.normals(engine, uniforms, self._factor)
        if self._is_gaussian:
            return engine.special("ndtr", z)
        mixing = self._margin.log_chi_square(engine, uniforms[:, self.dim :, :])
        return self._margin.cdf(engine, xp.asinh(z * xp.exp(-mixing / 2)))

    def _score(self, engine: Engine, u: Array) -> Array:
        """The normal quantile, or the t quantile over √df."""
        if self._is_gaussian:
            return engine.special("ndtri", u)
        angle = self._margin.angle(engine, u)
        return engine.xp.sinh(clip(angle, -_LARGEST_ANGLE, _LARGEST_ANGLE))

    @property
    def _has_density(self) -> bool:
        return bool(np.linalg.eigvalsh(self._correlation)[0] > 0)

    @property
    def _is_singular_by_rounding(self) -> bool:
        return is_singular(self._correlation)

    def _centre_and_spread(self, engine: Engine, given: Array) -> tuple[Array, Array]:
        """Locate one score given the other. A t score then has one more degree of freedom."""
        rho, y = float(self._correlation[0, 1]), self._score(engine, given)
        spread = math.sqrt((1 - rho) * (1 + rho))
        return rho * y, spread if self._is_gaussian else spread * engine.xp.sqrt(1 + y * y)

    def _conditional(self, engine: Engine, u: Array, given: Array) -> Array:
        centre, spread = self._centre_and_spread(engine, given)
        x = (self._score(engine, u) - centre) / spread
        if self._is_gaussian:
            return engine.special("ndtr", x)
        return self._conditional_margin.cdf(engine, engine.xp.asinh(x))

    def _conditional_quantile(self, engine: Engine, p: Array, given: Array) -> Array:
        xp, (centre, spread) = engine.xp, self._centre_and_spread(engine, given)
        if self._is_gaussian:
            return engine.special("ndtr", centre + spread * engine.special("ndtri", p))
        x = centre + spread * xp.sinh(self._conditional_margin.angle(engine, p))
        return self._margin.cdf(engine, xp.asinh(x))

    @property
    def _exact_phi_square(self) -> float | None:
        if (self._correlation == 1).all():
            return 1.0
        return 0.0 if self._is_gaussian and (self._correlation == np.eye(self.dim)).all() else None

    @property
    def _has_exact_cdf(self) -> bool:
        return self.dim == 2

    def _estimate_cdf(self, engine: Engine, u: HostArray, noise: HostArray) -> HostArray:
        """Genz's method: draw each variable below its limit, and multiply the chances of that."""
        from scipy.special import ndtr, ndtri

        if self._has_exact_cdf:
            return self._cdf(u)
        factor = np.linalg.cholesky((self._correlation + RIDGE * np.eye(self.dim)) / (1 + RIDGE))
        limits, drawn, product = self._score(engine, u.T), np.empty(u.T.shape), np.ones(len(u))
        if not self._is_gaussian:
            limits *= np.exp(self._margin.log_chi_square(engine, noise[:, -1]) / 2)
        for k in range(self.dim):
            chance = ndtr((limits[k] - factor[k, :k] @ drawn[:k]) / factor[k, k])
            product *= chance
            if k < self.dim - 1:
                drawn[k] = ndtri(inside_unit_interval(chance * noise[:, k]))
        return product

    def _estimate_sf(self, engine: Engine, u: HostArray, noise: HostArray) -> HostArray:
        return self._estimate_cdf(engine, 1 - u, noise)

    def _cdf(self, u: HostArray) -> HostArray:
        if self.dim > 2:
            return np.array(run_tasks(self._joint_cdf, list(u)))
        rho = self._correlation[0, 1]
        blocks = split(len(u), 256)
        return np.concatenate(run_tasks(lambda b: self._pair_cdf(u[b], rho), blocks))

    def _sf(self, u: HostArray) -> HostArray:
        """U and 1 - U have the same law."""
        return self._cdf(1 - u)

    def _quantiles(self, u: HostArray) -> HostArray:
        from scipy.special import ndtri, stdtrit

        tail = np.maximum(np.minimum(u, 1 - u), 1e-300)
        lower = ndtri(tail) if self._is_gaussian else stdtrit(self._df, tail)
        return np.asarray(np.sign(u - 0.5) * np.minimum(np.abs(lower), _LARGEST_QUANTILE))

    def _pair_cdf(self, u: HostArray, rho: float) -> HostArray:
        return pair_cdf(u.T, self._quantiles(u.T), np.full(len(u), rho), self._eta)

    def _joint_cdf(self, u: HostArray) -> float:
        """Compute the copula at one point: near (1, ..., 1), as 1 less the chance to pass a limit.

        That chance is summed over which variable is the first to pass, so it keeps its digits.
        """
        columns = np.argsort(u, kind="stable")[: max(np.count_nonzero(u < 1), 1)]
        u, correlation = u[columns], self._correlation[np.ix_(columns, columns)]
        if len(u) <= 2 or (1 - u).sum() > _NEARLY_CERTAIN:
            return self._orthant(u, correlation)
        value = self._orthant(u[:2], correlation[:2, :2])
        for count in range(3, len(u) + 1):
            signs = np.append(np.ones(count - 1), -1)
            mirrored = np.append(u[: count - 1], 1 - u[count - 1])
            value -= self._orthant(mirrored, correlation[:count, :count] * np.outer(signs, signs))
        return value

    def _orthant(self, u: HostArray, correlation: HostArray) -> float:
        if len(u) <= 2:
            return float(u[0] if len(u) == 1 else self._pair_cdf(u[None], correlation[0, 1])[0])
        df = math.inf if self._is_gaussian else self._df
        return orthant_probability(self._quantiles(u), correlation, df)

    def _describe(self) -> str:
        others = upper_triangle(self._correlation)
        return (
            f"{others[0]:g}" if len(set(others)) == 1 else str(self._correlation.round(4).tolist())
        )


def _correlation_at(tau: float, dim: int) -> float:
    lowest = -1 / (check_integer("dim", dim, 2) - 1)
    tau = check_within("tau", tau, 2 / math.pi * math.asin(lowest), 1, f" in {dim} dimensions")
    return max(math.sin(math.pi / 2 * tau), lowest)


class Gaussian(_Elliptical):
    """The Gaussian copula, which has no tail dependence.

    Parameters
    ----------
    correlation : float or matrix
        A number is the correlation of every pair. A frame's labels become the model's `columns`.
    dim : int, optional
        The default is the size of the matrix, or 2.

    References
    ----------
    - Joe (1997). Multivariate Models and Dependence Concepts. Chapman & Hall.

    Examples
    --------
    >>> from gpucop import copulas
    >>> copulas.Gaussian(0.5, dim=3).sample(100, size=4, rng=0).shape
    (4, 100, 3)
    >>> print(copulas.Gaussian(0.5).cdf([0.5, 0.5]).round(6))
    0.333333
    """

    def __init__(self, correlation: Any, dim: int | None = None) -> None:
        super().__init__(correlation, math.inf, dim)

    @classmethod
    def from_tau(cls, tau: float, dim: int = 2) -> Self:
        """The model whose pairs have this Kendall's τ."""
        return cls(_correlation_at(tau, dim), dim)

    def __repr__(self) -> str:
        return f"Gaussian({self._describe()}, dim={self.dim})"


class StudentT(_Elliptical):
    """The t copula, whose upper and lower tails depend alike.

    Parameters
    ----------
    correlation, dim
        As for `Gaussian`.
    df : float
        The degrees of freedom, from 0.1 up. Infinity gives the Gaussian copula.

    References
    ----------
    - Peng and Wang (2014). Estimating bivariate t-copulas via Kendall's tau. Variance.

    Examples
    --------
    >>> from gpucop import copulas
    >>> copulas.StudentT(0.5, df=4)
    StudentT(0.5, df=4, dim=2)
    """

    def __init__(self, correlation: Any, df: float, dim: int | None = None) -> None:
        super().__init__(correlation, check_degrees_of_freedom(df), dim)

    @classmethod
    def from_tau(cls, tau: float, df: float, dim: int = 2) -> Self:
        """The model whose pairs have this Kendall's τ."""
        return cls(_correlation_at(tau, dim), df, dim)

    @property
    def df(self) -> float:
        return self._df

    def __repr__(self) -> str:
        return f"StudentT({self._describe()}, df={self._df:g}, dim={self.dim})"
