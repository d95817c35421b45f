"""The Gaussian and t families. Their `shape` is what follows the correlations: nothing, or eta."""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from gpucop._censoring.pairs import CensoredPairs
from gpucop._core.arrays import Array, HostArray
from gpucop._core.streams import Stream
from gpucop._engines import Cost, Engine, costs
from gpucop._fitting import search
from gpucop._fitting.elliptical import distance, likelihood, ties
from gpucop._fitting.elliptical.matrix import MATRICES_OF_A_FREE_FIT
from gpucop._fitting.elliptical.repair import repair
from gpucop._fitting.family import Family, Fitted
from gpucop._fitting.maxima import FEWEST_USUAL_ROWS
from gpucop._fitting.pair_likelihood import formulas_of
from gpucop._fitting.rows import Rows
from gpucop.copulas import Copula, Gaussian, StudentT
from gpucop.copulas._correlation import SMALLEST_EIGENVALUE, from_upper_triangle, upper_triangle
from gpucop.copulas._elliptical import columns
from gpucop.copulas._elliptical.draws import Root, draw
from gpucop.copulas._elliptical.pair import ETA, LARGEST_ETA, LARGEST_RHO, starts_at
from gpucop.copulas._pairs.record import PairFamily

# The searches work on atanh ρ, and their limit may round to just below that of ρ itself.
_LARGEST_RHO = min(math.tanh(distance.FISHER_Z_LIMITS[1]), LARGEST_RHO)
# The last step in a replicate of a pair.
_PAIR_TOLERANCE = 1e-3


def to_df(eta: HostArray | float) -> HostArray:
    with np.errstate(divide="ignore"):
        return np.asarray(1 / np.asarray(eta))


class EllipticalFamily(Family):
    record: PairFamily
    has_matrix = True

    def __init__(self, record: PairFamily, n: int, d: int, fixed: HostArray | None = None) -> None:
        """Make the family. If a `fixed` correlation matrix is given, only eta = 1/df is fitted."""
        super().__init__(n, d)
        self.record, self._fixed, self._n_pairs = record, fixed, math.comb(d, 2)
        self.has_df = ETA in record.parameters

    @property
    def n_parameters(self) -> int:
        return self._n_pairs + self.has_df

    def labels(self, columns: Sequence[str]) -> list[str]:
        pairs = [f"rho({a}, {b})" for a, b in itertools.combinations(columns, 2)]
        return (["rho"] if self.d == 2 else pairs) + (["df"] if self.has_df else [])

    def printed(self, parameters: HostArray) -> dict[str, HostArray]:
        rows = {"rho": parameters[..., 0] if self.d == 2 else parameters[..., : self._n_pairs]}
        return rows | ({"df": parameters[..., -1]} if self.has_df else {})

    def reported(self, parameters: HostArray) -> HostArray:
        rho, shape = np.split(parameters, [self._n_pairs], axis=-1)
        return np.concatenate([rho, to_df(shape)], axis=-1)

    def reported_slopes(self, reported: HostArray) -> HostArray:
        rho, df = np.split(reported, [self._n_pairs], axis=-1)
        return np.concatenate(
            [np.ones(rho.shape), np.where(np.isinf(df), np.nan, -(df**2))], axis=-1
        )

    def unpacked(self, parameters: HostArray) -> tuple[HostArray, HostArray]:
        """Split parameters into correlation matrices and shapes."""
        rho, shape = parameters[..., : self._n_pairs], parameters[..., self._n_pairs :]
        return from_upper_triangle(rho, self.d), shape

    def model(self, parameters: HostArray) -> Copula:
        # A number needs none of the checks of a matrix, and a vine makes a model for each edge.
        is_pair = self.d == 2
        correlation, shape = (
            (parameters[0], parameters[1:]) if is_pair else self.unpacked(parameters)
        )
        return StudentT(correlation, to_df(shape).item()) if self.has_df else Gaussian(correlation)

    @property
    def limits(self) -> HostArray:
        rho = np.full(self._n_pairs, _LARGEST_RHO)
        return np.array([[*-rho, 0], [*rho, LARGEST_ETA]])[:, : self.n_parameters]

    def is_singular(self, parameters: HostArray) -> HostArray:
        correlation = self.unpacked(np.nan_to_num(parameters))[0]
        return np.asarray(np.linalg.eigvalsh(correlation)[..., 0] < 2 * SMALLEST_EIGENVALUE)

    def cost(self) -> tuple[Cost, float]:
        if self.d == 2:
            return formulas_of(self.record, 0).cost(self.n), 8
        cost = costs.array_code(self.n * self.d, arrays=10, passes=5)
        cost += costs.array_code(self.d**2, arrays=MATRICES_OF_A_FREE_FIT)
        return cost, (40 if self.has_df else 5) + self.d

    def can_fit(self, taus: HostArray) -> HostArray:
        if self._fixed is None:
            return super().can_fit(taus)
        return np.asarray(~np.isnan(taus).any(axis=1))

    def unfitted_matrices(self, taus: HostArray) -> HostArray:
        """The fixed matrix, or else sin(π τ / 2), which is ρ in any elliptical copula."""
        if self._fixed is None:
            return from_upper_triangle(np.sin(np.pi / 2 * taus), self.d)
        return np.tile(self._fixed, (len(taus), 1, 1))

    def fit(self, rows: Rows, method: str, taus: HostArray) -> Fitted:
        engine, u, correlation = rows.engine, rows.middles, self.unfitted_matrices(taus)
        is_estimated = self._fixed is None
        repaired = repair(correlation, np.full(len(taus), is_estimated and method == "kendall"))
        is_free = is_estimated and method == "likelihood"
        if self.d == 2 and (is_free or self.has_df):
            starts = starts_at(correlation[:, 0, 1], self.has_df)
            pairs = formulas_of(self.record, int(not is_free))
            found, height = pairs.fit(engine, u, starts)
        else:
            found = self._maximise(engine, u, is_free, correlation)
            height = likelihood.log_likelihood(engine, u, *self.unpacked(found))
        return Fitted.plain(found, height)._replace(repaired=repaired)

    def refit(self, rows: Rows, method: str, start: HostArray) -> HostArray:
        # In a few rows a replicate often has the data's very ranks, and must then get the same fit.
        (correlation, shape), is_short = self.unpacked(start), self.n < FEWEST_USUAL_ROWS
        if method == "kendall" or is_short:
            rho = np.clip(np.sin(np.pi / 2 * rows.taus()), 2**-40 - 1, 1 - 2**-40)
            correlation = from_upper_triangle(rho, self.d)
            repair(correlation, np.full(len(rho), method == "kendall"))
        known = None if is_short else shape
        return self._maximise(rows.engine, rows.middles, method != "kendall", correlation, known)

    def _maximise(
        self,
        engine: Engine,
        u: Array,
        is_free: bool,
        correlation: HostArray,
        shape: HostArray | None = None,
    ) -> HostArray:
        """Fit the shape, and the matrices too if they are free.

        With a `shape`, the rows are samples of those very parameters, and a rough fit will do.
        """
        if not (is_free or self.has_df):
            return upper_triangle(correlation)
        if self.d == 2:
            rho, pairs = correlation[:, 0, 1], formulas_of(self.record, int(not is_free))
            if shape is None or not self.has_df:
                return pairs.maximise(engine, u, starts_at(rho, self.has_df), search.EXACT)
            start = np.column_stack([rho, shape])[:, None]
            return pairs.maximise(engine, u, start, _PAIR_TOLERANCE)
        if not self.has_df:
            return upper_triangle(likelihood.gaussian_matrices(engine, u))
        if is_free and shape is None:
            correlation = likelihood.starting_matrices(engine, u)
        eta = likelihood.starting_etas(engine, u, correlation) if shape is None else shape
        if is_free:
            is_rough = shape is not None
            correlation, eta = likelihood.best_matrices_and_etas(
                engine, u, correlation, eta, is_rough
            )
        else:
            eta = likelihood.best_etas(engine, u, correlation, eta)
        return np.column_stack([upper_triangle(correlation), eta])

    def fit_censored(self, data: CensoredPairs) -> Fitted:
        rho, shape, height, is_flat = ties.PairwiseLikelihood(data, self._fixed).fit(self.has_df)
        if self._fixed is not None:
            rho[:] = upper_triangle(self._fixed)
        correlation = from_upper_triangle(rho, self.d)
        repaired = repair(correlation, np.full(len(rho), self._fixed is None))
        is_flat = np.column_stack([is_flat, np.zeros(shape.shape, bool)])
        return Fitted(
            np.column_stack([upper_triangle(correlation), shape]), height, repaired, is_flat
        )

    def scores(self, engine: Engine, u: Array, parameters: HostArray) -> tuple[Array, Array]:
        correlation, shape = self.unpacked(parameters)
        slopes = columns.Slopes(engine, u, shape, in_u=True)
        return slopes.in_all(columns.whitening_of(engine, correlation))

    def at_tau(self, tau: HostArray) -> HostArray:
        return np.asarray(np.sin(np.pi / 2 * tau))

    def by_taus(self, parameters: HostArray, of_taus: Iterable[HostArray]) -> HostArray:
        slopes = np.pi / 2 * np.sqrt(1 - parameters[:, : self._n_pairs, None] ** 2)
        return np.asarray(slopes * np.concatenate([*of_taus], axis=1))

    def censored_influence(self, data: CensoredPairs, parameters: HostArray) -> HostArray:
        etas = np.nan_to_num(parameters[:, -1]) if self.has_df else None
        return ties.PairwiseLikelihood(data).influence(etas)

    def draw(self, engine: Engine, stream: Stream, draws: range, parameters: HostArray) -> Array:
        """Draw samples. The draws of one member are consecutive, and share its Cholesky factor."""
        uniforms = engine.uniforms(stream, draws, self.d + self.has_df, self.n)
        owners = np.arange(draws.start, draws.stop) // stream.replicates
        _, firsts, owner = np.unique(owners, return_index=True, return_inverse=True)
        correlation, shape = self.unpacked(parameters[firsts])
        shape = np.maximum(shape, 1 / columns.GAUSSIAN_DF)
        return draw(engine, uniforms, Root(np.linalg.cholesky(correlation)[owner]), shape[owner])

    def distance(self, rows: Rows, parameters: HostArray) -> HostArray:
        return distance.distance(rows, *np.split(parameters, [self._n_pairs], axis=1))

    def match(self, rows: Rows, start: HostArray | None) -> tuple[HostArray, HostArray]:
        rho = np.sin(np.pi / 2 * rows.taus()) if start is None else start[:, : self._n_pairs]
        tolerance = search.EXACT if start is None else search.ROUGH
        rho, eta, squares = distance.match(rows, rho, self.has_df, tolerance)
        correlation = from_upper_triangle(rho, self.d)
        repair(correlation, np.full(len(rho), start is None))
        return np.column_stack([upper_triangle(correlation), eta])[:, : self.n_parameters], squares

    def rosenblatt(self, rows: Rows, parameters: HostArray) -> Array:
        engine, u, (correlation, shape) = rows.engine, rows.middles, self.unpacked(parameters)
        later = columns.later_levels(engine, u, columns.whitening_of(engine, correlation), shape)
        return engine.xp.concat([u[:, :1, :], later.value], axis=1)
