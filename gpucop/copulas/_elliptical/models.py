"""The Gaussian and the t copula."""

import functools
import math
from typing import Any, Self

import numpy as np

from gpucop._core.arguments import check_degrees_of_freedom, check_integer
from gpucop._core.arrays import Array, HostArray, extremes
from gpucop._core.messages import warn
from gpucop._core.tasks import run_tasks
from gpucop._engines import Engine, cpu_engine
from gpucop.copulas._base import Copula
from gpucop.copulas._correlation import (
    from_upper_triangle,
    is_singular,
    read_correlation,
    upper_triangle,
)
from gpucop.copulas._elliptical import columns
from gpucop.copulas._elliptical.orthant import RIDGE, orthant_probability
from gpucop.copulas._elliptical.pair import GAUSSIAN, STUDENT
from gpucop.copulas._elliptical.student import LARGEST_QUANTILE
from gpucop.copulas._numerics import TINY, Unit, inside_unit_interval
from gpucop.copulas._pairs.evaluation import tau_and_rho
from gpucop.copulas._pairs.model import Pair
from gpucop.copulas._ranges import check_within

# Where the limits leave out less than this in all, the complement is the small probability.
_NEARLY_CERTAIN = 0.25


class _Elliptical(Copula):
    def __init__(self, correlation: Any, df: float, dim: int | None) -> None:
        self._correlation, self._columns = read_correlation(correlation, dim)
        self._df, self._dim = df, len(self._correlation)

    @property
    def _is_gaussian(self) -> bool:
        return self._df >= columns.GAUSSIAN_DF

    @property
    def _shape(self) -> HostArray:
        return columns.NO_SHAPE if self._is_gaussian else np.array([1 / self._df])

    def _pair(self, correlation: HostArray) -> Pair:
        return Pair(GAUSSIAN if self._is_gaussian else STUDENT, [correlation[0, 1], *self._shape])

    @functools.cached_property
    def _factor(self) -> HostArray:
        """A square root of the correlation matrix."""
        try:
            return np.asarray(np.linalg.cholesky(self._correlation))
        except np.linalg.LinAlgError:
            values, vectors = np.linalg.eigh(self._correlation)
            return np.asarray(vectors * np.sqrt(np.where(values > 1e-14 * self.dim, values, 0)))

    @functools.cached_property
    def _whitening(self) -> HostArray:
        return columns.whitening_of(cpu_engine(), self._correlation[None])

    @property
    def correlation(self) -> HostArray:
        return self._correlation

    @property
    def kendall_tau(self) -> Any:
        """Kendall's τ, ``2/π asin ρ``. More than two variables give the matrix of all pairs."""
        return self._of_pairs(2 / np.pi * np.arcsin(self._correlation))

    @property
    def spearman_rho(self) -> Any:
        """Spearman's ρ, or the matrix of all pairs. That of a t is found by quadrature."""
        if self._is_gaussian:
            return self._of_pairs(np.clip(6 / np.pi * np.arcsin(self._correlation / 2), -1, 1))
        rho, owner = np.unique(upper_triangle(self._correlation), return_inverse=True)
        found = tau_and_rho(STUDENT, np.column_stack([rho, np.full(len(rho), 1 / self._df)]))[:, 1]
        return self._of_pairs(
            from_upper_triangle(np.where(abs(rho) < 1, found, rho)[owner], self.dim)
        )

    def _reordered(self, columns: tuple[int, ...]) -> Copula:
        return StudentT(self._correlation[np.ix_(columns, columns)], self._df)

    def _opposite_tails(self, is_first_upper: bool) -> float:
        return float(
            columns.tail_coefficients(-self._correlation[:1, 1:], np.array(self._df))[0, 0]
        )

    def _inverse_rosenblatt(self, engine: Engine, w: Unit) -> Unit:
        found = columns.from_levels(engine, w[None, ...], self._factor[None], self._shape[None])
        return Unit.joined([w[:1, :], found[0, 1:, :]]) if self.dim > 1 else w

    def _tail_dependence(self, is_upper: bool) -> Any:
        return self._of_pairs(columns.tail_coefficients(self._correlation, np.array(self._df)))

    def _of_pairs(self, matrix: HostArray) -> Any:
        return float(matrix[0, 1]) if self.dim == 2 else matrix

    def _logpdf(self, engine: Engine, u: Unit) -> Array:
        self._warn_of_huge_quantiles(u)
        if self.dim == 2:
            return self._pair(self._correlation)._logpdf(engine, u)
        return columns.log_density(engine, u[None, ...], self._whitening, self._shape[None])[0, :]

    def _rosenblatt(self, engine: Engine, u: Unit) -> Unit:
        self._warn_of_huge_quantiles(u)
        if self.dim == 1:
            return u
        later = columns.later_levels(engine, u[None, ...], self._whitening, self._shape[None])
        return Unit.joined([u[:1, :], later[0, ...]])

    def _warn_of_huge_quantiles(self, u: Unit) -> None:
        # A t tail falls as x^-df, so only a small df can come so far out.
        if LARGEST_QUANTILE**-self._df < TINY:
            return
        nearest = np.array([min(extremes(part)[0] for part in u)])
        if self._quantiles(nearest)[0] <= -LARGEST_QUANTILE / 4:
            warn(
                f"Some points lie so near 0 or 1 that their t quantiles at df = {self._df:g} pass "
                f"{LARGEST_QUANTILE:g}. They are taken at that limit, so their values are wrong.",
                RuntimeWarning,
            )

    @property
    def _n_uniforms(self) -> int:
        return self.dim if self._is_gaussian else self.dim + 1

    @property
    def _row_passes(self) -> float:
        return (100 + self.dim) * self._n_uniforms

    def _transform(self, engine: Engine, uniforms: Array) -> Array:
        x = columns.draw(engine, uniforms, self._factor, self._shape)
        return columns.probabilities(engine, x, self._shape)

    @functools.cached_property
    def _has_density(self) -> bool:
        return bool(np.linalg.eigvalsh(self._correlation)[0] > 0)

    @functools.cached_property
    def _is_singular_by_rounding(self) -> bool:
        return is_singular(self._correlation)

    def _conditional(self, engine: Engine, u: Array, given: Array) -> Array:
        return self._pair(self._correlation)._conditional(engine, u, given)

    def _conditional_quantile(self, engine: Engine, p: Array, given: Array) -> Array:
        return self._pair(self._correlation)._conditional_quantile(engine, p, given)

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
        limits, drawn, product = self._quantiles(u.T), np.empty(u.T.shape), np.ones(len(u))
        if not self._is_gaussian:
            limits /= columns.mixing_scales(engine, noise[:, -1], self._shape)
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
        return self._pair(self._correlation)._cdf(u)

    def _sf(self, u: HostArray) -> HostArray:
        """U and 1 - U have the same law."""
        return self._cdf(1 - u)

    def _quantiles(self, u: HostArray) -> HostArray:
        return np.asarray(columns.quantiles(cpu_engine(), u, self._shape))

    def _joint_cdf(self, u: HostArray) -> float:
        """Compute the copula at one point: near (1, ..., 1), as 1 less the chance to pass a limit.

        That chance is summed over which variable is the first to pass, so it keeps its digits.
        """
        kept = np.argsort(u, kind="stable")[: max(np.count_nonzero(u < 1), 1)]
        u, correlation = u[kept], self._correlation[np.ix_(kept, kept)]
        if len(u) <= 2 or (1 - u).sum() > _NEARLY_CERTAIN:
            return self._orthant(u, correlation)
        value = self._orthant(u[:2], correlation[:2, :2])
        for count in range(3, len(u) + 1):
            signs = np.append(np.ones(count - 1), -1)
            mirrored = np.append(u[: count - 1], 1 - u[count - 1])
            value -= self._orthant(mirrored, correlation[:count, :count] * np.outer(signs, signs))
        return value

    def _orthant(self, u: HostArray, correlation: HostArray) -> float:
        if len(u) == 1:
            return float(u[0])
        if len(u) == 2:
            return float(self._pair(correlation).cdf_on(cpu_engine(), Unit.of(u[:, None]))[0])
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

    @property
    def _arguments(self) -> tuple[Any, ...]:
        return (self._correlation,)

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

    @property
    def _arguments(self) -> tuple[Any, ...]:
        return self._correlation, self._df

    def __repr__(self) -> str:
        return f"StudentT({self._describe()}, df={self._df:g}, dim={self.dim})"
