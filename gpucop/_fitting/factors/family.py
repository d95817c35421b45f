"""The family of k factors. Its parameters are the loadings by rows, and then any eta."""

import math

import numpy as np

from gpucop._core.arrays import Array, HostArray, of_members, to_host
from gpucop._core.streams import Stream
from gpucop._engines import Cost, Engine, costs
from gpucop._fitting.elliptical.eta_search import best_etas
from gpucop._fitting.elliptical.family import EllipticalFamily, to_df
from gpucop._fitting.factors.loadings import Components, fitted_loadings
from gpucop._fitting.rows import Rows
from gpucop.copulas import Copula, Gaussian, StudentT
from gpucop.copulas._correlation import upper_triangle
from gpucop.copulas._elliptical import columns, factors
from gpucop.copulas._elliptical.draws import draw
from gpucop.copulas._pairs.record import PairFamily

_ETA_TOLERANCE = 1e-3


def most_factors(n: int, d: int) -> int:
    """Return the most factors with no more free parameters than the matrix, and fit the rows."""
    return min(int((2 * d + 1 - math.sqrt(8 * d + 1)) / 2), n - 2)


class FactorFamily(EllipticalFamily):
    def __init__(self, record: PairFamily, n: int, d: int, k: int) -> None:
        super().__init__(record, n, d)
        self.k = k

    @property
    def n_free(self) -> int:
        """Count the free parameters. Rotating the factors leaves the matrix as it is."""
        return self.d * self.k - math.comb(self.k, 2) + self.has_df

    def split(self, parameters: HostArray) -> tuple[HostArray, HostArray]:
        """Return the ``(..., d, k)`` loadings and the shapes."""
        flat, shape = np.split(parameters, [self.d * self.k], axis=-1)
        return flat.reshape(*flat.shape[:-1], self.d, self.k), shape

    def joined(self, loadings: HostArray, shape: HostArray) -> HostArray:
        return np.concatenate([loadings.reshape(*shape.shape[:-1], -1), shape], axis=-1)

    def to_report(self, parameters: HostArray) -> HostArray:
        loadings, shape = self.split(parameters)
        rho = np.empty((*shape.shape[:-1], math.comb(self.d, 2)))
        for member in np.ndindex(shape.shape[:-1]):
            rho[member] = upper_triangle(loadings[member] @ loadings[member].T)
        return np.concatenate([rho, to_df(shape)], axis=-1)

    def model(self, parameters: HostArray) -> Copula:
        loadings, shape = self.split(parameters)
        matrix = factors.Loadings(loadings)
        return StudentT(matrix, to_df(shape).item()) if self.has_df else Gaussian(matrix)

    def cost(self) -> tuple[Cost, float]:
        return costs.array_code(self.n * self.d, 10, 2 + self.k / 4), 200 if self.has_df else 20

    def log_likelihood(self, engine: Engine, u: Array, parameters: HostArray) -> HostArray:
        rows = factors.log_density(engine, u, *self.split(parameters))
        return to_host(engine.xp.sum(rows, axis=1))

    def at_shape(self, engine: Engine, u: Array, start: HostArray, shape: HostArray) -> HostArray:
        return self.joined(fitted_loadings(engine, u, start, shape), shape)

    def estimate(self, engine: Engine, u: Array, start: HostArray) -> HostArray:
        """Fit the loadings and df.

        Each df starts afresh, since a factor that locked onto an outlier at one df would keep it.
        """
        if not self.has_df:
            return self.at_shape(engine, u, start, np.empty((len(start), 0)))
        best = np.empty((len(start), start[0].size + 1))
        highest = np.full(len(start), -np.inf)

        def heights(members: HostArray, etas: HostArray) -> HostArray:
            # The search ends by asking for its best point again.
            found = highest[members]
            is_new = np.isinf(highest[members]) | (etas != best[members, -1])
            if len(new := members[is_new]):
                new_u = of_members(u, new)
                parameters = self.at_shape(engine, new_u, start[new], etas[is_new, None])
                found[is_new] = self.log_likelihood(engine, new_u, parameters)
                is_higher = ~(found[is_new] <= highest[new])
                best[new[is_higher]] = parameters[is_higher]
                highest[new] = np.fmax(highest[new], found[is_new])
            return np.asarray(found)

        best_etas(len(start), heights, _ETA_TOLERANCE)
        return best

    def refit(self, rows: Rows, method: str, start: HostArray) -> HostArray:
        engine, u = rows.engine, rows.middles
        return self.estimate(engine, u, Components(engine, u).start(self.k))

    def draw(self, engine: Engine, stream: Stream, draws: range, parameters: HostArray) -> Array:
        loadings, shape = self.split(parameters)
        root, shape = factors.root_of(loadings), np.maximum(shape, 1 / columns.GAUSSIAN_DF)
        uniforms = engine.uniforms(stream, draws, root.n_uniforms(shape), self.n)
        return draw(engine, uniforms, root, shape)


def count_factors(record: PairFamily, engine: Engine, u: Array) -> int:
    """Count the eigenvalues above the noise, and then drop factors while the BIC falls.

    The eigenvalues alone find too many where the variables differ in ψ.
    """
    (_, d, n), components = u.shape, Components(engine, u)
    k = min(components.most_factors(), most_factors(n, d))
    if k == 1:
        return k
    family = FactorFamily(record, n, d, k)
    parameters = family.estimate(engine, u, components.start(k))
    shape, height = family.split(parameters)[1], family.log_likelihood(engine, u, parameters)
    while k > 1:
        fewer = FactorFamily(record, n, d, k - 1)
        parameters = fewer.at_shape(engine, u, components.start(k - 1), shape)
        lower = fewer.log_likelihood(engine, u, parameters)
        if 2 * (height - lower) > (d - k + 1) * math.log(n):
            break
        k, height = k - 1, lower
    return k
