"""Fitting an Archimedean family to more than two columns, from the array formulas of its model."""

from collections.abc import Callable

import numpy as np

from gpucop._core.arrays import Array, HostArray, inner, of_members, to_host
from gpucop._engines import Cost, Engine, costs, cpu_engine
from gpucop._fitting import search
from gpucop._fitting.family import Family, Fitted, Rows
from gpucop._fitting.pair import PairFitting
from gpucop._fitting.record_family import RecordFamily
from gpucop._measures.pseudo_observations import mid_ranks
from gpucop.copulas._archimedean.base import Archimedean, Columns, bounded
from gpucop.copulas._numerics import Unit, inside_unit_interval

_RELATIVE_STEP = 1e-5


def archimedean_family(kind: type[Archimedean], n: int, d: int) -> Family:
    if d == 2:
        return PairFitting(kind._pair, n, d, lambda parameters: kind(parameters[0]))
    return ArchimedeanFamily(kind, n, d)


class ArchimedeanFamily(RecordFamily):
    def __init__(self, kind: type[Archimedean], n: int, d: int) -> None:
        super().__init__(kind._pair, lambda parameters: kind(parameters[0], d), n, d)
        self._kind, self._scale = kind, kind._pair.parameters[0].scale
        self._limits = np.maximum(self._limits, kind._lowest_theta(d))
        self._span = tuple(self._points(self._limits)[:, 0].tolist())

    def cost(self) -> tuple[Cost, float]:
        return costs.array_code(self.n * self.d, arrays=25, passes=15), 10

    def fit(self, rows: Rows, method: str, taus: HostArray) -> Fitted:
        terms, theta = self._terms(rows.middles()), self._by_kendall(taus)
        if method == "likelihood":
            theta = self._by_likelihood(rows.engine, terms, theta, search.EXACT)
        log_densities = self._kind._log_density_at(rows.engine, terms, bounded(theta))
        log_likelihood = to_host(rows.engine.xp.sum(log_densities, axis=1))
        # Independence has exactly 0, which rounding would hide.
        log_likelihood[theta[:, 0] == self._independent] = 0
        return Fitted.plain(theta, log_likelihood)

    def refit(self, rows: Rows, method: str, start: HostArray) -> HostArray:
        if method == "kendall":
            return self._by_kendall(rows.taus())
        return self._by_likelihood(rows.engine, self._terms(rows.middles()), start, search.ROUGH)

    def _by_likelihood(
        self, engine: Engine, terms: Columns, start: HostArray, tolerance: float
    ) -> HostArray:
        likelihood = self._sums(engine, self._kind._log_density_at, terms)
        points = search.peak(likelihood, self._points(start)[:, 0], self._span, tolerance)
        return self._parameters(points[:, None])

    def _sums(
        self, engine: Engine, formula: Callable[[Engine, Columns, HostArray], Array], terms: Columns
    ) -> Callable[[HostArray, HostArray], HostArray]:
        """Make a function that sums a formula over the rows, at ``(k, members)`` points."""

        def sums(members: HostArray, points: HostArray) -> HostArray:
            own = [of_members(term, members) for term in terms]
            theta = bounded(np.maximum(self._scale.to_value(points), self._limits[0]))
            return to_host(engine.xp.sum(formula(engine, own, theta[..., None]), axis=-1))

        return sums

    def _columns(self, u: Array) -> list[Unit]:
        return [Unit.of(u[..., column, :]) for column in range(self.d)]

    def _terms(self, u: Array) -> Columns:
        return self._kind._terms(self._columns(u))

    def scores(
        self, below: HostArray, sizes: HostArray, parameters: HostArray
    ) -> tuple[HostArray, HostArray]:
        """By central differences."""
        engine, u = cpu_engine(), mid_ranks(below, sizes) / (self.n + 1)
        step = _RELATIVE_STEP * (1 + parameters)
        around = np.maximum(parameters, self._limits[0] + step) + np.array([-step, step])
        low, high = self._kind._log_density_at(engine, self._terms(u), bounded(around))
        by_u, steps = np.empty_like(u), _RELATIVE_STEP * np.minimum(u, 1 - u)
        for column in range(self.d):
            moved = np.array([u, u])
            moved[:, :, column] += [-steps[:, column], steps[:, column]]
            ends = self._kind._log_density_at(engine, self._terms(moved), bounded(parameters))
            by_u[:, column] = (ends[1] - ends[0]) / (2 * steps[:, column])
        return ((high - low) / (2 * step))[:, None], by_u

    def distance(self, rows: Rows, parameters: HostArray) -> HostArray:
        terms = self._terms(rows.tops() / (self.n + 1))
        return self._squares(rows.engine, terms, parameters, rows.empirical()[:, 0, :])

    def match(self, rows: Rows, start: HostArray | None) -> tuple[HostArray, HostArray]:
        engine, empirical = rows.engine, rows.empirical()[:, 0, :]
        terms = self._terms(inside_unit_interval(rows.tops() / self.n))
        sums = self._sums(engine, self._kind._cdf_at, terms)
        wanted = to_host(engine.xp.sum(empirical, axis=1))

        def excess(members: HostArray, points: HostArray) -> tuple[HostArray, HostArray]:
            here, beside = sums(members, points + np.array([[0], [search.STEP]]))
            slopes = (beside - here) / search.STEP
            return search.unless_rounding(here - wanted[members], self.n), slopes

        first = self._points(self._by_kendall(rows.taus()) if start is None else start)[:, 0]
        tolerance = search.EXACT if start is None else search.ROUGH
        theta = self._parameters(search.rising_root(excess, first, self._span, tolerance)[:, None])
        return theta, self._squares(engine, terms, theta, empirical)

    def _squares(
        self, engine: Engine, terms: Columns, theta: HostArray, empirical: Array
    ) -> HostArray:
        gaps = self._kind._cdf_at(engine, terms, bounded(theta)) - empirical
        return to_host(inner(gaps, gaps))

    def rosenblatt(self, rows: Rows, parameters: HostArray) -> Array:
        columns = self._columns(rows.middles())
        levels = self._kind._rosenblatt_at(rows.engine, columns, bounded(parameters))
        return rows.engine.xp.stack([level.value for level in levels], axis=1)
