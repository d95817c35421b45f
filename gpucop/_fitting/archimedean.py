"""Fitting a family with one parameter θ, from the formulas of its model."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from gpucop._censoring.pairs import Block, CensoredPairs
from gpucop._core.arrays import Array, HostArray, inner, of_members, to_host
from gpucop._core.streams import Stream
from gpucop._engines import Cost, Engine, costs, cpu_engine
from gpucop._fitting import search
from gpucop._fitting.censored_pair import ArchimedeanPair
from gpucop._fitting.family import LARGEST_TAU, Family, Fitted, Rows
from gpucop._measures.pseudo_observations import mid_ranks
from gpucop.copulas import Copula
from gpucop.copulas._archimedean.base import Archimedean, Columns, bounded
from gpucop.copulas._numerics import inside_unit_interval

_RELATIVE_STEP = 1e-5


@dataclass(frozen=True)
class Link:
    """The scale of the search, on which the likelihood is nearly a parabola."""

    from_theta: Callable[[HostArray], HostArray]
    to_theta: Callable[[HostArray], HostArray]


class ArchimedeanFamily(Family):
    def __init__(self, kind: type[Archimedean], link: Link, n: int, d: int) -> None:
        super().__init__(n, d)
        self._kind, self._link = kind, link
        # A negative Clayton θ leaves part of the cube empty, where the likelihood is not regular.
        self._taus = (-LARGEST_TAU if np.isinf(kind._lowest_theta(d)) else 0.0, LARGEST_TAU)
        self._limits = kind._theta_at(np.array(self._taus))
        self._span = tuple(link.from_theta(self._limits).tolist())

    @property
    def n_parameters(self) -> int:
        return 1

    def labels(self, columns: Sequence[str]) -> list[str]:
        return ["theta"]

    def model(self, parameters: HostArray) -> Copula:
        return self._kind(float(parameters[0]), self.d)

    @property
    def limits(self) -> HostArray:
        return self._limits[:, None]

    def strongest_tau(self, parameters: HostArray) -> HostArray:
        return np.abs(self._kind._tau_at(parameters[..., 0]))

    def cost(self) -> tuple[Cost, float]:
        return costs.array_code(self.n * self.d, arrays=25, passes=15), 10

    def fit(self, rows: Rows, method: str, taus: HostArray) -> Fitted:
        terms, theta = self._terms(rows.middles()), self._by_kendall(taus)
        if method == "likelihood":
            theta = self._by_likelihood(rows.engine, terms, theta, search.EXACT)
        log_densities = self._kind._log_density_at(rows.engine, terms, bounded(theta))
        log_likelihood = to_host(rows.engine.xp.sum(log_densities, axis=1))
        # Independence has exactly 0, which rounding would hide.
        log_likelihood[theta[:, 0] == self._kind._independent_at] = 0
        return Fitted(theta, log_likelihood, np.zeros(len(theta), bool))

    def refit(self, rows: Rows, method: str, start: HostArray) -> HostArray:
        if method == "kendall":
            return self._by_kendall(rows.taus())
        return self._by_likelihood(rows.engine, self._terms(rows.middles()), start, search.ROUGH)

    def _by_kendall(self, taus: HostArray) -> HostArray:
        return self._kind._theta_at(np.clip(taus.mean(axis=1, keepdims=True), *self._taus))

    def _by_likelihood(
        self, engine: Engine, terms: Columns, start: HostArray, tolerance: float
    ) -> HostArray:
        likelihood = self._sums(engine, self._kind._log_density_at, terms)
        return self._theta(search.peak(likelihood, self._point(start), self._span, tolerance))

    def _sums(
        self, engine: Engine, formula: Callable[[Engine, Columns, HostArray], Array], terms: Columns
    ) -> Callable[[HostArray, HostArray], HostArray]:
        """Make a function that sums a formula over the rows, at ``(k, members)`` points."""

        def sums(members: HostArray, points: HostArray) -> HostArray:
            own = [of_members(term, members) for term in terms]
            theta = bounded(np.maximum(self._link.to_theta(points), self._limits[0]))
            return to_host(engine.xp.sum(formula(engine, own, theta[..., None]), axis=-1))

        return sums

    def _terms(self, u: Array) -> Columns:
        return self._kind._terms([u[..., column, :] for column in range(self.d)])

    def _point(self, theta: HostArray) -> HostArray:
        return self._link.from_theta(theta[:, 0])

    def _theta(self, points: HostArray) -> HostArray:
        """``(members, 1)``. A limit of the search is exactly that, whatever the link rounds."""
        ends = [points <= self._span[0], points >= self._span[1]]
        return np.asarray(np.select(ends, [*self._limits], self._link.to_theta(points)))[:, None]

    def fit_censored(self, below: HostArray, sizes: HostArray) -> Fitted:
        data, law = CensoredPairs(below, sizes), ArchimedeanPair(self._kind, self._limits[0])

        def sums(theta: HostArray) -> HostArray:
            """The log-likelihood, and its derivative in θ."""

            def of_block(block: Block) -> HostArray:
                own = np.full(len(block.row_of), theta)
                return np.asarray(block.rows.evaluate(law, data.levels, own) @ block.counts)

            return np.asarray(np.sum(data.map_blocks(of_block), axis=0))

        def descent(_: HostArray, point: HostArray) -> tuple[HostArray, HostArray]:
            here, beside = (-sums(self._theta(point + step)[0, 0])[1:] for step in (0, search.STEP))
            return here, (beside - here) / search.STEP

        taus = Rows(cpu_engine(), below[None], sizes[None], is_tied=True).taus()
        start = self._point(self._by_kendall(taus))
        theta = self._theta(search.rising_root(descent, start, self._span, search.EXACT))
        return Fitted(theta, sums(theta[0, 0])[:1], np.zeros(1, bool))

    def scores(
        self, below: HostArray, sizes: HostArray, parameters: HostArray
    ) -> tuple[HostArray, HostArray]:
        """By central differences."""
        engine, u, theta = cpu_engine(), mid_ranks(below, sizes) / (self.n + 1), parameters[0]
        step = _RELATIVE_STEP * (1 + abs(theta))
        around = max(theta, self._limits[0] + step) + np.array([[-step], [step]])
        low, high = self._kind._log_density_at(engine, self._terms(u), bounded(around))
        by_u, steps = np.empty_like(u), _RELATIVE_STEP * np.minimum(u, 1 - u)
        for column in range(self.d):
            moved = np.array([u, u])
            moved[:, column] += [-steps[column], steps[column]]
            ends = self._kind._log_density_at(engine, self._terms(moved), bounded(theta))
            by_u[column] = (ends[1] - ends[0]) / (2 * steps[column])
        return (high - low)[None] / (2 * step), by_u

    def by_taus(self, parameters: HostArray, of_taus: Iterable[HostArray]) -> HostArray:
        total = sum(part.sum(axis=0, keepdims=True) for part in of_taus)
        return np.asarray(total / (self.d * (self.d - 1) / 2) / self._kind._tau_slope(parameters))

    def censored_influence(
        self, below: HostArray, sizes: HostArray, parameters: HostArray
    ) -> HostArray:
        """The sandwich: all pairs' influence on the score, over the sum of their information."""
        data, law = CensoredPairs(below, sizes), ArchimedeanPair(self._kind, self._limits[0])

        def of_block(block: Block) -> tuple[HostArray, float]:
            theta = np.full(len(block.row_of), parameters[0])
            scores = block.rows.evaluate(law, data.levels, theta)[1:]
            influence = data.influence(block, law, data.moved_levels, theta, scores)
            return influence.sum(axis=1), block.sums(scores[0] ** 2).sum()

        influence, information = (
            sum(part) for part in zip(*data.map_blocks(of_block), strict=True)
        )
        return np.asarray(self.n * influence / max(information, 1e-300))

    def draw(self, engine: Engine, stream: Stream, draws: range, parameters: HostArray) -> Array:
        uniforms = engine.uniforms(stream, draws, self.model(parameters[0])._n_uniforms, self.n)
        return self._kind._latent_at(engine, uniforms, bounded(parameters))

    def distance(self, rows: Rows, parameters: HostArray) -> HostArray:
        terms = self._terms(rows.tops() / (self.n + 1))
        return self._squares(rows.engine, terms, parameters, self._empirical(rows))

    def match(self, rows: Rows, start: HostArray | None) -> tuple[HostArray, HostArray]:
        engine, empirical = rows.engine, self._empirical(rows)
        terms = self._terms(inside_unit_interval(rows.tops() / self.n))
        sums = self._sums(engine, self._kind._cdf_at, terms)
        wanted = to_host(engine.xp.sum(empirical, axis=1))

        def excess(members: HostArray, points: HostArray) -> tuple[HostArray, HostArray]:
            here, beside = sums(members, points + np.array([[0], [search.STEP]]))
            slopes = (beside - here) / search.STEP
            return search.unless_rounding(here - wanted[members], self.n), slopes

        first = self._by_kendall(rows.taus()) if start is None else start
        tolerance = search.EXACT if start is None else search.ROUGH
        theta = self._theta(search.rising_root(excess, self._point(first), self._span, tolerance))
        return theta, self._squares(engine, terms, theta, empirical)

    def _empirical(self, rows: Rows) -> Array:
        return rows.engine.dominance_sums(rows.below, rows.below)[:, 0, :] / self.n

    def _squares(
        self, engine: Engine, terms: Columns, theta: HostArray, empirical: Array
    ) -> HostArray:
        gaps = self._kind._cdf_at(engine, terms, bounded(theta)) - empirical
        return to_host(inner(gaps, gaps))

    def rosenblatt(self, rows: Rows, parameters: HostArray) -> Array:
        u = rows.middles()
        columns = [u[:, column, :] for column in range(self.d)]
        levels = self._kind._rosenblatt_at(rows.engine, columns, bounded(parameters))
        return rows.engine.xp.stack(levels, axis=1)
