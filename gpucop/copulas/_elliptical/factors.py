"""Correlation matrices L Lᵀ + diag(ψ) of k factors, at O(dk) for each row."""

from typing import Any, NamedTuple

import numpy as np

from gpucop._core.arrays import Array, HostArray, inner, to_host
from gpucop._core.convert import convert
from gpucop._engines import Engine
from gpucop.copulas._elliptical import columns
from gpucop.copulas._elliptical.draws import Root, Split
from gpucop.copulas._numerics import Unit

# Q subtracts terms of the size 1/ψ.
_SMALLEST_UNIQUENESS = 1e-8


class Loadings(NamedTuple):
    """A ``(d, k)`` matrix of loadings, marked so that a model does not take it for correlations."""

    values: HostArray


def read_loadings(loadings: Any) -> tuple[Loadings, tuple[Any, ...] | None]:
    """Read loadings, and the labels of a frame's rows unless those only count the rows."""
    converted = convert("loadings", loadings)
    values = np.array(to_host(converted.values), np.float64)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or not values.size or not np.isfinite(values).all():
        raise ValueError(
            "loadings must be a finite matrix with a row for each variable and a column for each "
            f"factor; got the shape {values.shape}."
        )
    if (psi := uniqueness(values)).min() < _SMALLEST_UNIQUENESS:
        raise ValueError(
            "The squares in each row of loadings must sum to less than 1, and in row "
            f"{psi.argmin()} they sum to {1 - psi.min():.6g}."
        )
    labels = None if converted.index is None else tuple(converted.index)
    return Loadings(values), None if labels == (*range(len(values)),) else labels


def uniqueness(loadings: HostArray) -> HostArray:
    """Return ψ: the share of each variable's variance that the factors leave."""
    return np.asarray(1 - (loadings * loadings).sum(axis=-1))


def correlation_of(loadings: HostArray) -> HostArray:
    return np.where(np.eye(loadings.shape[-2], dtype=bool), 1.0, loadings @ loadings.mT)


def root_of(loadings: HostArray) -> Root:
    return Root(loadings, np.sqrt(uniqueness(loadings)))


class Posterior:
    """The factors given the variables, for ``(members, d, k)`` loadings and ``(members, d)`` ψ."""

    def __init__(self, loadings: HostArray, psi: HostArray) -> None:
        self._psi, self._scaled = psi, (loadings / psi[..., None]).mT
        precision = np.eye(loadings.shape[-1]) + self._scaled @ loadings
        self.covariance: HostArray = np.linalg.inv(precision)
        self.log_root: HostArray = (np.linalg.slogdet(precision)[1] + np.log(psi).sum(axis=-1)) / 2

    def means_and_forms(self, engine: Engine, x: Array, squares: Array) -> tuple[Array, Array]:
        """Return the factors' ``(members, k, n)`` means, and Q by Woodbury's identity."""
        projected = engine.thin_product(engine.asarray(self._scaled), x)
        means = engine.thin_product(engine.asarray(self.covariance), projected)
        whole = engine.thin_product(engine.asarray(1 / self._psi[:, None, :]), squares)[:, 0, :]
        return means, engine.xp.maximum(whole - inner(projected.mT, means.mT), 0.0)


def log_density(engine: Engine, u: Unit | Array, loadings: HostArray, shape: HostArray) -> Array:
    """Return the log density at each row, as ``(members, n)``."""
    posterior = Posterior(loadings, uniqueness(loadings))

    def form_of(x: Array) -> Array:
        return posterior.means_and_forms(engine, x, x * x)[1]

    return columns.log_density_by(engine, u, form_of, posterior.log_root, shape)


def split_of(loadings: HostArray, count: int) -> Split:
    """Given the first `count` variables, the others have the same number of factors."""
    first, rest = loadings[:count], loadings[count:]
    leading = np.linalg.cholesky(correlation_of(first))
    spread = np.linalg.cholesky(Posterior(first, uniqueness(first)).covariance)
    regression = rest @ np.linalg.solve(leading, first).T
    return Split(leading, regression, Root(rest @ spread, np.sqrt(uniqueness(rest))))
