"""Fitting the Gaussian and t families. The Gaussian is the t with eta held at 0."""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from gpucop._core.arrays import Array, HostArray, join, to_host
from gpucop._core.streams import Stream
from gpucop._engines import Cost, Engine, costs, cpu_engine
from gpucop._fitting import pair_distance, search
from gpucop._fitting.family import Family, Fitted, Rows
from gpucop._fitting.pair_distance import ANGLES
from gpucop._tcopula import matrix
from gpucop._tcopula.estimation import (
    LARGEST_RHO,
    MATRICES_OF_A_FREE_FIT,
    USUAL_PASSES,
    fit_censored,
    implied_correlations,
    mid_places,
    solve,
)
from gpucop._tcopula.fitted import to_df
from gpucop._tcopula.likelihood import LARGEST_ETA, Problem, QuantileTables
from gpucop._tcopula.profile import PairwiseLikelihood
from gpucop._tcopula.quantiles import Quantiles
from gpucop._tcopula.repair import SMALLEST_EIGENVALUE, repair
from gpucop.copulas import Copula, Gaussian, StudentT
from gpucop.copulas import _elliptical_formulas as formulas
from gpucop.copulas._bivariate import student_density
from gpucop.copulas._correlation import from_upper_triangle, upper_triangle
from gpucop.copulas._student import student_law

# The searches work on atanh ρ, and their limit may round to just below that of ρ itself.
_LARGEST_RHO = min(math.tanh(ANGLES[1]), LARGEST_RHO)
_ETA_STEP = 1e-4
# In fewer rows a replicate often has the data's very ranks, and must then get the same statistic.
_FEWEST_ROUGH_ROWS = 30


class EllipticalFamily(Family):
    def __init__(self, has_df: bool, n: int, d: int) -> None:
        super().__init__(n, d)
        self.has_df, self._n_pairs, self._tables = has_df, math.comb(d, 2), QuantileTables(n)

    @property
    def n_parameters(self) -> int:
        return self._n_pairs + (1 if self.has_df else 0)

    def labels(self, columns: Sequence[str]) -> list[str]:
        pairs = [f"rho({a}, {b})" for a, b in itertools.combinations(columns, 2)]
        return (["rho"] if self.d == 2 else pairs) + (["df"] if self.has_df else [])

    def printed(self, parameters: HostArray) -> dict[str, HostArray]:
        rows = {"rho": parameters[..., 0] if self.d == 2 else parameters[..., : self._n_pairs]}
        return rows | ({"df": parameters[..., -1]} if self.has_df else {})

    def _unpacked(self, parameters: HostArray) -> tuple[HostArray, HostArray]:
        """The correlation matrices and the etas."""
        eta = parameters[..., -1] if self.has_df else np.zeros(parameters.shape[:-1])
        return from_upper_triangle(parameters[..., : self._n_pairs], self.d), eta

    def _packed(self, correlation: HostArray, eta: HostArray | float) -> HostArray:
        rho = upper_triangle(correlation)
        return np.column_stack([rho, eta]) if self.has_df else rho

    def model(self, parameters: HostArray) -> Copula:
        correlation, eta = self._unpacked(parameters)
        return StudentT(correlation, float(to_df(eta))) if self.has_df else Gaussian(correlation)

    @property
    def limits(self) -> HostArray:
        rho = np.full(self._n_pairs, _LARGEST_RHO)
        return np.array([[*-rho, 0], [*rho, LARGEST_ETA]])[:, : self.n_parameters]

    def strongest_tau(self, parameters: HostArray) -> HostArray:
        rho = np.abs(parameters[..., : self._n_pairs]).max(axis=-1)
        return np.asarray(2 / np.pi * np.arcsin(rho))

    def is_singular(self, parameters: HostArray) -> HostArray:
        """Whether each member's matrix lies at the edge of those that are searched."""
        correlation = self._unpacked(np.nan_to_num(parameters))[0]
        return np.asarray(np.linalg.eigvalsh(correlation)[..., 0] < 2 * SMALLEST_EIGENVALUE)

    def cost(self) -> tuple[Cost, float]:
        cost = costs.array_code(self.n * self.d, arrays=16, passes=15)
        cost += costs.array_code(self.d**2, arrays=MATRICES_OF_A_FREE_FIT)
        return cost, (USUAL_PASSES if self.has_df else 5) + 3 * self.d

    def fit(self, rows: Rows, method: str, taus: HostArray) -> Fitted:
        correlation = implied_correlations(taus, self.d)
        repaired = repair(correlation, np.full(len(taus), method == "kendall"))
        if self.has_df:
            correlation, eta, log_likelihood = solve(self._problem(rows, method, correlation))
            return Fitted.plain(self._packed(correlation, eta), log_likelihood)._replace(
                repaired=repaired
            )
        x, eta = self._quantiles(rows, np.zeros(1)), np.zeros(len(taus))
        if method == "likelihood":
            correlation = self._gaussian_matrices(x)
        log_densities = formulas.log_density(rows.engine, x, correlation, eta)
        log_likelihood = to_host(rows.engine.xp.sum(log_densities, axis=1))
        return Fitted.plain(self._packed(correlation, eta), log_likelihood)._replace(
            repaired=repaired
        )

    def refit(self, rows: Rows, method: str, start: HostArray) -> HostArray:
        correlation = self._unpacked(start)[0]
        if method == "kendall":
            rho = np.clip(np.sin(np.pi / 2 * rows.taus()), 2**-40 - 1, 1 - 2**-40)
            repair(correlation := from_upper_triangle(rho, self.d), np.ones(len(rho), bool))
        if self.has_df:
            tolerance = matrix.ROUGH if self.n >= _FEWEST_ROUGH_ROWS else matrix.EXACT
            return self._packed(*solve(self._problem(rows, method, correlation, tolerance))[:2])
        if method == "likelihood":
            correlation = self._gaussian_matrices(self._quantiles(rows, np.zeros(1)))
        return upper_triangle(correlation)

    def _problem(
        self, rows: Rows, method: str, correlation: HostArray, tolerance: float = matrix.EXACT
    ) -> Problem:
        places, is_free = mid_places(rows.below, rows.sizes), method == "likelihood"
        return Problem(
            rows.engine, self._tables, places, rows.is_tied, correlation, is_free, tolerance
        )

    def _quantiles(self, rows: Rows, eta: HostArray) -> Array:
        return self._tables.at_places(rows.engine, mid_places(rows.below, rows.sizes), eta)

    def _gaussian_matrices(self, x: Array) -> HostArray:
        """The normal scores' correlation is only the start, since their variance is below 1."""
        products = matrix.score_products(x)
        start = matrix.starting_matrices(products)
        if self.d > 2:
            return matrix.best_matrices(matrix.gaussian_objective(products), start, matrix.EXACT)[0]
        squares, cross = (products[:, 0, 0] + products[:, 1, 1]) / 2, products[:, 0, 1]

        def descent(members: HostArray, angle: HostArray) -> tuple[HostArray, HostArray]:
            """In atanh ρ, a pair's likelihood has derivatives in closed form."""
            s, c = squares[members], cross[members]
            sinh, cosh, rho = np.sinh(2 * angle), np.cosh(2 * angle), np.tanh(angle)
            return s * sinh - c * cosh - rho, 2 * (s * cosh - c * sinh) - (1 - rho * rho)

        angles = search.rising_root(descent, np.arctanh(start[:, 0, 1]), ANGLES, search.EXACT)
        return from_upper_triangle(np.tanh(angles)[:, None], 2)

    def fit_censored(self, below: HostArray, sizes: HostArray) -> Fitted:
        found = fit_censored(below, sizes, None, self.has_df)
        repaired = repair(found.correlation[None], np.ones(1, bool))
        parameters = self._packed(found.correlation[None], found.eta)
        is_flat = np.pad(found.is_flat, (0, self.n_parameters - self._n_pairs))
        return Fitted(parameters, np.array([found.log_likelihood]), repaired, is_flat[None])

    def scores(
        self, below: HostArray, sizes: HostArray, parameters: HostArray
    ) -> tuple[HostArray, HostArray]:
        """In closed form, with y = R⁻¹ x and v = (1 + d eta) / (1 + eta Q), but for that in eta."""
        correlation, etas = self._unpacked(parameters)
        places, eta = mid_places(below, sizes), etas[:, None, None]
        if self.has_df:
            around = np.array([np.maximum(etas - _ETA_STEP, 0), etas + _ETA_STEP])
            own = (Quantiles.at(member + 2, 2 * self.n + 2) for member in places)
            values = [
                [*map(one.values, at)]
                for one, at in zip(own, np.c_[etas, around.T].tolist(), strict=True)
            ]
            x, *beside = np.swapaxes(values, 0, 1)
            densities = np.array([*map(student_density, x, etas.tolist())])
        else:
            x = self._tables.at_places(cpu_engine(), places, np.zeros(1))
            densities = student_density(x, 0.0)
        precision = np.linalg.inv(correlation)
        y, (first, second) = precision @ x, np.triu_indices(self.d, 1)
        v = (1 + self.d * eta) / (1 + eta * (x * y).sum(axis=1, keepdims=True))
        scores = v * y[:, first] * y[:, second] - precision[:, first, second, None]
        by_u = ((1 + eta) * x / (1 + eta * x * x) - v * y) / densities
        if not self.has_df:
            return scores, by_u
        low, high = (
            formulas.log_density(cpu_engine(), at, correlation, moved)
            for at, moved in zip(beside, around, strict=True)
        )
        by_eta = (high - low) / (around[1] - around[0])[:, None]
        return np.concatenate([scores, by_eta[:, None]], axis=1), by_u

    def by_taus(self, parameters: HostArray, of_taus: Iterable[HostArray]) -> HostArray:
        slopes = np.pi / 2 * np.sqrt(1 - parameters[:, : self._n_pairs, None] ** 2)
        return np.asarray(slopes * np.concatenate([*of_taus], axis=1))

    def censored_influence(
        self, below: HostArray, sizes: HostArray, parameters: HostArray
    ) -> HostArray:
        eta = float(np.nan_to_num(self._unpacked(parameters)[1]))
        influence = np.full((self.n_parameters, self.n), np.nan)
        found = PairwiseLikelihood(below, sizes).influence(eta, is_eta_free=0 < eta < LARGEST_ETA)
        influence[: len(found)] = found
        return influence

    def draw(self, engine: Engine, stream: Stream, draws: range, parameters: HostArray) -> Array:
        """The draws of one member stand together, and share the table of its χ² law."""
        uniforms = engine.uniforms(stream, draws, self.d + (1 if self.has_df else 0), self.n)
        owners = np.arange(draws.start, draws.stop) // stream.replicates
        _, firsts, owner = np.unique(owners, return_index=True, return_inverse=True)
        correlation, etas = self._unpacked(parameters[firsts])
        z = formulas.normals(engine, uniforms, np.linalg.cholesky(correlation)[owner])
        if not self.has_df:
            return z
        runs = itertools.pairwise([*firsts.tolist(), len(draws)])
        mixing = [
            student_law(1 / max(eta, 1 / formulas.GAUSSIAN_DF)).log_chi_square(
                engine, uniforms[start:stop, self.d :, :]
            )
            for eta, (start, stop) in zip(etas.tolist(), runs, strict=True)
        ]
        return z * engine.xp.exp(join(mixing) / -2)

    def distance(self, rows: Rows, parameters: HostArray) -> HostArray:
        eta = parameters[:, -1] if self.has_df else np.zeros(len(parameters))
        # A whole rank has the place of a mid-rank that equals it.
        places = 2 * rows.engine.xp.astype(rows.below + rows.sizes - 1, rows.engine.xp.int64)
        x = self._tables.at_places(rows.engine, places, eta)
        return pair_distance.distance(rows, x, parameters[:, : self._n_pairs], eta)

    def match(self, rows: Rows, start: HostArray | None) -> tuple[HostArray, HostArray]:
        rho = np.sin(np.pi / 2 * rows.taus()) if start is None else start[:, : self._n_pairs]
        tolerance = search.EXACT if start is None else search.ROUGH
        rho, eta, distance = pair_distance.match(rows, rho, self.has_df, tolerance)
        correlation = from_upper_triangle(rho, self.d)
        repair(correlation, np.full(len(rho), start is None))
        return self._packed(correlation, eta), distance

    def rosenblatt(self, rows: Rows, parameters: HostArray) -> Array:
        correlation, eta = self._unpacked(parameters)
        later = formulas.later_levels(rows.engine, self._quantiles(rows, eta), correlation, eta)
        return rows.engine.xp.concat([rows.middles()[:, :1, :], later], axis=1)
