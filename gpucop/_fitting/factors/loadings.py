"""Estimating the loadings L of a matrix L Lᵀ + diag(ψ). Each pass over the rows costs O(ndk)."""

import numpy as np

from gpucop._core.arrays import Array, HostArray, inner, of_members, to_host
from gpucop._engines import Engine
from gpucop.copulas._elliptical import columns
from gpucop.copulas._elliptical.factors import Posterior, uniqueness

SMALLEST_UNIQUENESS = 0.005
_MOST_STEPS = 200
# A climb ends once no uniqueness moves by this share of its standard error, about 1/√n.
_NEGLIGIBLE_MOVE = 0.01
_NOISE_MARGIN = 1.1


class Components:
    """The principal components of the normal scores, after each row is scaled to one length.

    Without that, a t copula's common scale would let a spare factor lock onto the wildest row.
    """

    def __init__(self, engine: Engine, u: Array) -> None:
        xp, z = engine.xp, columns.quantiles(engine, u, columns.NO_SHAPE)
        z = z / xp.sqrt(inner(z.mT, z.mT) + 1e-12)[:, None, :]
        self._engine, self._z = engine, z / xp.sqrt(inner(z, z))[..., None]
        (self._d, self._n) = z.shape[1:]
        lines = self._z if self._d <= self._n else self._z.mT
        values, vectors = np.linalg.eigh(to_host(engine.line_products(lines, lines)))
        self._values, self._vectors = np.maximum(values[:, ::-1], 0), vectors[..., ::-1]

    def most_factors(self) -> int:
        """Count the first member's eigenvalues above the Marchenko–Pastur edge of what is left."""
        values, d = self._values[0], self._d
        left = np.cumsum(values[::-1])[::-1] / (d - np.arange(len(values)))
        is_noise = values <= _NOISE_MARGIN * left * (1 + (d / self._n) ** 0.5) ** 2
        return max(int(np.append(is_noise, True).argmax()), 1)

    def start(self, k: int) -> HostArray:
        """Return ``(members, d, k)`` loadings a little below the first components."""
        if self._d <= self._n:
            return np.asarray(0.95 * self._vectors[..., :k] * self._values[:, None, :k] ** 0.5)
        of_rows = self._engine.asarray(self._vectors[..., :k].mT.copy())
        return np.asarray(0.95 * to_host(self._engine.line_products(self._z, of_rows)))


def fitted_loadings(engine: Engine, u: Array, start: HostArray, shape: HostArray) -> HostArray:
    """Fit the t scores at these etas by the EM algorithm, and scale to a unit diagonal.

    The factors' covariance and the rows' mean weight are estimated too and then divided out, which
    makes the steps far longer. Each member stops by itself.
    """
    xp, (_, d, n) = engine.xp, u.shape
    x = columns.quantiles(engine, u, shape)
    squares, loadings, active = x * x, start.copy(), np.arange(len(start))
    psi, found = np.maximum(uniqueness(start), SMALLEST_UNIQUENESS), start.copy()
    for _ in range(_MOST_STEPS):
        active_x, own_squares = of_members(x, active), of_members(squares, active)
        posterior = Posterior(loadings[active], psi[active])
        means, forms = posterior.means_and_forms(engine, active_x, own_squares)
        slopes = columns.kernel_with_slope(engine, forms, d, shape[active])[1][:, None, :]
        weights = slopes / xp.sum(slopes, axis=2, keepdims=True)
        cross, second, variances = (
            to_host(engine.line_products(*lines))
            for lines in (
                (active_x, means * weights),
                (means, means * weights),
                (own_squares, weights),
            )
        )
        root = np.linalg.cholesky(posterior.covariance + second)
        loadings[active] = np.linalg.solve(root, cross.mT).mT
        explained, variances = (loadings[active] ** 2).sum(axis=2), variances[..., 0]
        psi[active] = np.maximum(variances - explained, SMALLEST_UNIQUENESS * variances)
        scaled = loadings[active] / np.sqrt(explained + psi[active])[..., None]
        # Loadings may turn without changing the matrix, so each variable's ψ is watched.
        moves = np.abs(uniqueness(scaled) - uniqueness(found[active])).max(axis=1)
        found[active] = scaled
        if not len(active := active[moves > _NEGLIGIBLE_MOVE / n**0.5]):
            break
    return _principal(found)


def _principal(loadings: HostArray) -> HostArray:
    """Turn loadings so that the strongest factor comes first, and each has a positive sum."""
    turned = loadings @ np.linalg.eigh(loadings.mT @ loadings)[1][..., ::-1]
    return np.asarray(np.where(turned.sum(axis=1, keepdims=True) < 0, -turned, turned))
