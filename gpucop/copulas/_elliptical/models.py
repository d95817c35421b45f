"""The Gaussian and the t copula."""

import functools
import math
from typing import Any, Self

import numpy as np

from gpucop._core.arguments import check_degrees_of_freedom
from gpucop._core.arrays import Array, HostArray, extremes
from gpucop._core.limits import check_memory_fits
from gpucop._core.messages import counted, warn
from gpucop._core.tasks import run_tasks
from gpucop._engines import Engine, cpu_engine
from gpucop.copulas._base import Copula
from gpucop.copulas._correlation import is_singular, read_correlation, upper_triangle
from gpucop.copulas._elliptical import columns, draws, factors
from gpucop.copulas._elliptical.orthant import RIDGE, orthant_probability
from gpucop.copulas._elliptical.pair import GAUSSIAN, STUDENT
from gpucop.copulas._elliptical.rank_correlations import KENDALL, correlation_with, spearman
from gpucop.copulas._elliptical.student import LARGEST_QUANTILE
from gpucop.copulas._numerics import TINY, Unit, inside_unit_interval
from gpucop.copulas._pairs.model import Pair
from gpucop.copulas._pairs.record import Recorded

# Where the limits leave out less than this in all, the complement is the small probability.
_NEARLY_CERTAIN = 0.25


class _Elliptical(Copula):
    _loadings: HostArray | None = None

    def __init__(self, correlation: Any, df: float, dim: int | None) -> None:
        if isinstance(correlation, factors.Loadings):
            self._loadings = correlation.values.view()
            self._loadings.flags.writeable = False
            self._df, self._dim = df, len(self._loadings)
        else:
            self._correlation, self._columns = read_correlation(correlation, dim)
            self._df, self._dim = df, len(self._correlation)

    @functools.cached_property
    def _correlation(self) -> HostArray:
        """The correlation matrix, which a model with loadings forms only when it is needed."""
        check_memory_fits(16 * self.dim**2, f"It takes a {self.dim:,} x {self.dim:,} matrix.")
        matrix = factors.correlation_of(np.asarray(self._loadings))
        matrix.flags.writeable = False
        return matrix

    @property
    def loadings(self) -> HostArray | None:
        """The ``(dim, factors)`` matrix L of a correlation L Lᵀ + diag(ψ), or else None."""
        return self._loadings

    @property
    def _matrix_argument(self) -> Any:
        return self._correlation if self._loadings is None else factors.Loadings(self._loadings)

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
        return self._of_pairs(spearman(self._df).of_correlation(self._correlation))

    @property
    def _recorded(self) -> Recorded | None:
        return self._pair(self._correlation)._recorded

    def _reordered(self, columns: tuple[int, ...]) -> Copula:
        if self._loadings is not None:
            return StudentT(factors.Loadings(self._loadings[[*columns]]), self._df)
        return StudentT(self._correlation[np.ix_(columns, columns)], self._df)

    def _opposite_tails(self, is_first_upper: bool) -> float:
        return float(
            columns.tail_coefficients(-self._correlation[:1, 1:], np.array(self._df))[0, 0]
        )

    def _extended(self, engine: Engine, known: Unit, levels: Unit) -> Unit:
        return draws.extended(engine, known, levels, self._factor, self._shape)

    def _completed(self, engine: Engine, known: Unit, uniforms: Array) -> Array:
        split = self._split(known.value.shape[0])
        return draws.completed(engine, known, uniforms, split, self._shape)

    def _n_completing(self, n_known: int) -> int:
        return self._split(n_known).residual.n_uniforms(self._shape)

    def _split(self, count: int) -> draws.Split:
        if self._loadings is not None:
            return factors.split_of(self._loadings, count)
        first, rest = self._factor[:count], self._factor[count:]
        return draws.Split(first[:, :count], rest[:, :count], draws.Root(rest[:, count:]))

    def _tail_dependence(self, is_upper: bool) -> Any:
        return self._of_pairs(columns.tail_coefficients(self._correlation, np.array(self._df)))

    def _of_pairs(self, matrix: HostArray) -> Any:
        return float(matrix[0, 1]) if self.dim == 2 else matrix

    def _logpdf(self, engine: Engine, u: Unit) -> Array:
        self._warn_of_huge_quantiles(u)
        if self.dim == 2:
            return self._pair(self._correlation)._logpdf(engine, u)
        if self._loadings is not None:
            at = u[None, ...], self._loadings[None], self._shape[None]
            return factors.log_density(engine, *at)[0, :]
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
                f"{LARGEST_QUANTILE:g}. They are taken at that limit, so their values are wrong. "
                "Leave those points out, or use a larger df.",
                RuntimeWarning,
            )

    @property
    def _root(self) -> draws.Root:
        return (
            draws.Root(self._factor) if self._loadings is None else factors.root_of(self._loadings)
        )

    @property
    def _n_uniforms(self) -> int:
        n_factors = 0 if self._loadings is None else self._loadings.shape[1]
        return self.dim + n_factors + len(self._shape)

    @property
    def _row_passes(self) -> float:
        width = self.dim if self._loadings is None else self._loadings.shape[1]
        return (100 + width) * self._n_uniforms

    def _transform(self, engine: Engine, uniforms: Array) -> Array:
        x = draws.draw(engine, uniforms, self._root, self._shape)
        return columns.probabilities(engine, x, self._shape)

    @functools.cached_property
    def _has_density(self) -> bool:
        return self._loadings is not None or bool(np.linalg.eigvalsh(self._correlation)[0] > 0)

    @functools.cached_property
    def _is_singular_by_rounding(self) -> bool:
        return self._loadings is None and is_singular(self._correlation)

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
        """Use the copula at 1 - u, since U and 1 - U have the same distribution."""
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
        if self._loadings is not None:
            return counted(self._loadings.shape[1], "factor")
        others = upper_triangle(self._correlation)
        return (
            f"{others[0]:g}" if len(set(others)) == 1 else str(self._correlation.round(4).tolist())
        )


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
    def from_tau(cls, tau: Any, dim: int | None = None, *, repair: bool = False) -> Self:
        """Make the model whose pairs have this Kendall's τ.

        Parameters
        ----------
        tau : float or matrix
            A frame's labels become the model's `columns`.
        dim : int, optional
            The default is the size of the matrix, or 2.
        repair : bool
            Values that no model has at once are refused. True takes the nearest correlation matrix
            instead, and warns with the largest change.
        """
        correlation, labels = correlation_with(KENDALL, tau, dim, repair)
        return cls(correlation, dim)._with_columns(labels)

    @classmethod
    def from_spearman(cls, rho: Any, dim: int | None = None, *, repair: bool = False) -> Self:
        """Make the model whose pairs have this Spearman's ρ.

        The arguments are as for `from_tau`.
        """
        correlation, labels = correlation_with(spearman(math.inf), rho, dim, repair)
        return cls(correlation, dim)._with_columns(labels)

    @classmethod
    def from_loadings(cls, loadings: Any) -> Self:
        """Make the model with the correlation L Lᵀ + diag(ψ), whose rows cost O(dim · factors).

        Parameters
        ----------
        loadings : array or frame, shape (dim, factors)
            The squares in each row must sum to less than 1. A frame's index labels the variables.
        """
        matrix, labels = factors.read_loadings(loadings)
        return cls(matrix)._with_columns(labels)

    @property
    def _arguments(self) -> tuple[Any, ...]:
        return (self._matrix_argument,)

    def __repr__(self) -> str:
        return f"Gaussian({self._describe()}, dim={self.dim})"


class StudentT(_Elliptical):
    """The t copula, which has the same dependence in its upper and its lower tail.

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
    def from_tau(cls, tau: Any, df: float, dim: int | None = None, *, repair: bool = False) -> Self:
        """Make the model whose pairs have this Kendall's τ. See `Gaussian.from_tau`."""
        correlation, labels = correlation_with(KENDALL, tau, dim, repair)
        return cls(correlation, df, dim)._with_columns(labels)

    @classmethod
    def from_spearman(
        cls, rho: Any, df: float, dim: int | None = None, *, repair: bool = False
    ) -> Self:
        """Make the model whose pairs have this Spearman's ρ. See `Gaussian.from_tau`."""
        measure = spearman(check_degrees_of_freedom(df))
        correlation, labels = correlation_with(measure, rho, dim, repair)
        return cls(correlation, df, dim)._with_columns(labels)

    @classmethod
    def from_loadings(cls, loadings: Any, df: float) -> Self:
        """Make the model with the correlation L Lᵀ + diag(ψ). See `Gaussian.from_loadings`."""
        matrix, labels = factors.read_loadings(loadings)
        return cls(matrix, df)._with_columns(labels)

    @property
    def df(self) -> float:
        return self._df

    @property
    def _arguments(self) -> tuple[Any, ...]:
        return self._matrix_argument, self._df

    def __repr__(self) -> str:
        return f"StudentT({self._describe()}, df={self._df:g}, dim={self.dim})"
