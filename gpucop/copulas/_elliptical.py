"""The Gaussian and the t copula."""

import math
from typing import Any

import numpy as np

from gpucop._core.arguments import check_degrees_of_freedom
from gpucop._core.arrays import Array, HostArray
from gpucop._core.tasks import run_tasks, split
from gpucop._engines.interface import Engine
from gpucop.copulas._base import Copula
from gpucop.copulas._correlation import read_correlation

# From here on, the t copula is the Gaussian one to within the accuracy of the special functions.
_GAUSSIAN_DF = 1e9
# A tanh-sinh rule on (0, 1), whose nodes crowd towards the sharp end of the integrand.
_STEPS = np.arange(-200, 201) / 64
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))
_WEIGHTS = np.pi / 64 * np.cosh(_STEPS) * _NODES * _NODES[::-1]


class _Elliptical(Copula):
    def __init__(self, correlation: Any, df: float, dim: int | None) -> None:
        self._correlation = read_correlation(correlation, dim)
        self._df = df
        self.dim = len(self._correlation)
        try:
            self._factor = np.linalg.cholesky(self._correlation)
        except np.linalg.LinAlgError:
            values, vectors = np.linalg.eigh(self._correlation)
            self._factor = vectors * np.sqrt(np.where(values > 1e-14 * self.dim, values, 0))

    @property
    def correlation(self) -> HostArray:
        return self._correlation

    @property
    def _n_uniforms(self) -> int:
        return self.dim + (self._df < _GAUSSIAN_DF)

    def _transform(self, engine: Engine, uniforms: Array) -> Array:
        xp, factor = engine.xp, engine.asarray(self._factor)
        independent = engine.special("ndtri", uniforms[:, : self.dim, :])
        z: Array = sum(factor[:, i, None] * independent[:, i, None, :] for i in range(self.dim))
        if self._df >= _GAUSSIAN_DF:
            return engine.special("ndtr", z)
        half = self._df / 2
        mixing = 2 * engine.special("gammaincinv", half, uniforms[:, self.dim :, :])
        mixing, squares = xp.maximum(mixing, 1e-300), z * z
        # The incomplete beta function takes whichever of its two arguments has kept its digits.
        is_far = squares > mixing
        near, far = xp.full_like(z, 0.5), xp.full_like(z, half)
        shapes = xp.where(is_far, far, near), xp.where(is_far, near, far)
        beta = engine.special("betainc", *shapes, xp.minimum(squares, mixing) / (squares + mixing))
        tail = xp.where(is_far, beta, 1 - beta) / 2
        return xp.where(z < 0, tail, 1 - tail)

    def _cdf(self, u: HostArray) -> HostArray:
        blocks = split(len(u), 256 if self.dim == 2 else 1)
        evaluate = self._pair_cdf if self.dim == 2 else self._joint_cdf
        values = np.concatenate(run_tasks(lambda b: evaluate(u[b.start : b.stop]), blocks))
        lowest = np.maximum(u.sum(axis=1) - self.dim + 1, 0)
        return np.asarray(np.minimum(np.maximum(values, lowest), u.min(axis=1)))

    def _quantiles(self, u: HostArray) -> HostArray:
        from scipy.special import ndtri, stdtrit

        tail = np.maximum(np.minimum(u, 1 - u), 1e-300)
        lower = ndtri(tail) if self._df >= _GAUSSIAN_DF else stdtrit(self._df, tail)
        return np.asarray(np.sign(u - 0.5) * np.minimum(np.abs(lower), 1e100))

    def _pair_cdf(self, u: HostArray) -> HostArray:
        """Integrate the derivative in the correlation, from the nearer of 1 and -1."""
        rho = self._correlation[0, 1]
        x, y = self._quantiles(u).T[..., None] * np.array([1, math.copysign(1, rho)])[:, None, None]
        width = math.acos(abs(rho))
        angles = np.maximum(width * _NODES, 1e-30)
        form = ((x - y) / np.sin(angles)) ** 2 + x * y / np.cos(angles / 2) ** 2
        is_gaussian = self._df >= _GAUSSIAN_DF
        exponent = form if is_gaussian else self._df * np.log1p(form / self._df)
        change = np.exp(-exponent / 2) @ _WEIGHTS * width / (2 * np.pi)
        return np.asarray(
            u.min(axis=1) - change if rho >= 0 else np.maximum(u.sum(1) - 1, 0) + change
        )

    def _joint_cdf(self, u: HostArray) -> HostArray:
        """By SciPy's quasi-Monte Carlo rules, seeded so that results repeat."""
        from scipy import stats

        if self.dim == 1 or u.min() == 0:
            return np.asarray(u.min(axis=1))
        x, common = self._quantiles(u[0]), {"allow_singular": True, "seed": 0}
        if self._df >= _GAUSSIAN_DF:
            return np.ravel(stats.multivariate_normal(cov=self._correlation, **common).cdf(x))
        law = stats.multivariate_t(shape=self._correlation, df=self._df, **common)
        return np.ravel(law.cdf(x, maxpts=20_000 * self.dim))

    def _describe(self) -> str:
        others = self._correlation[np.triu_indices(self.dim, 1)]
        return (
            f"{others[0]:g}" if len(set(others)) == 1 else str(self._correlation.round(4).tolist())
        )


class Gaussian(_Elliptical):
    """The Gaussian copula, with `sample` and `cdf`.

    Parameters
    ----------
    correlation : float or matrix
        A number is the correlation of every pair.
    dim : int, optional
        The default is the size of the matrix, or 2.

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

    def __repr__(self) -> str:
        return f"Gaussian({self._describe()}, dim={self.dim})"


class StudentT(_Elliptical):
    """The t copula, with `sample` and `cdf`.

    Parameters
    ----------
    correlation, dim
        As for `Gaussian`.
    df : float
        The degrees of freedom, from 0.1 up. Infinity gives the Gaussian copula.

    Examples
    --------
    >>> from gpucop import copulas
    >>> copulas.StudentT(0.5, df=4)
    StudentT(0.5, df=4, dim=2)
    """

    def __init__(self, correlation: Any, df: float, dim: int | None = None) -> None:
        super().__init__(correlation, check_degrees_of_freedom(df), dim)

    @property
    def df(self) -> float:
        return self._df

    def __repr__(self) -> str:
        return f"StudentT({self._describe()}, df={self._df:g}, dim={self.dim})"
