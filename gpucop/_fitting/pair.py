"""Fitting and testing any family of pairs from its record. A pass over the rows is one formula."""

import functools
from collections.abc import Callable

import numpy as np

from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._core.streams import Stream
from gpucop._engines import Cost, Engine, Formula, cpu_engine, derivative, with_derivatives
from gpucop._fitting import pair_likelihood, search
from gpucop._fitting.family import Fitted
from gpucop._fitting.maxima import maximum_of, starts_of
from gpucop._fitting.pair_likelihood import PairLikelihood, formulas_of
from gpucop._fitting.record_family import RecordFamily
from gpucop._fitting.rows import Rows
from gpucop.copulas import Copula
from gpucop.copulas._numerics import Unit, inside_unit_interval
from gpucop.copulas._pairs import evaluation
from gpucop.copulas._pairs.model import Pair
from gpucop.copulas._pairs.record import PairFamily, Real
from gpucop.copulas._replay import Nodes, traced


def gap(cdf: Real, terms: Nodes, parameters: Nodes) -> Array:
    """``C - C_n``, from u, v and the empirical copula C_n."""
    return cdf(*map(Unit.of, terms[:2]), *parameters) - terms[2]


def _squared_gap(cdf: Real, terms: Nodes, parameters: Nodes) -> Nodes:
    return [gap(cdf, terms, parameters) * gap(cdf, terms, parameters)]


def squared_gaps(engine: Engine, cdf: Real, terms: Array, parameters: HostArray) -> HostArray:
    formula = traced(_squared_gap, 3, parameters.shape[1], cdf)
    return to_host(engine.formula_sums(formula, terms, parameters))[:, 0]


@functools.cache
def _matching(record: PairFamily) -> tuple[Formula, Formula]:
    """The split ``C - C_n`` and its slope, or for p > 1, ``-(C - C_n)²`` with its derivatives."""

    def outputs(terms: Nodes, point: Nodes) -> Nodes:
        value = gap(record.cdf, terms, record.values_at(point))
        if len(point) == 1:
            return [value, derivative(value, point[0])]
        return with_derivatives(-value * value, point)

    return Formula.trace(outputs, 3, len(record.parameters)).split()


@functools.cache
def _direction(record: PairFamily) -> float:
    """Return 1 if the copula grows with its one parameter, and -1 if it shrinks."""
    middle, limits = Unit.of(np.full((2, 1), 0.5)), np.transpose([record.parameters[0].limits])
    low, high = evaluation.real(cpu_engine(), record.cdf, middle, middle, limits.astype(float))
    return float(np.sign(high - low)[0])


class PairFitting(RecordFamily):
    is_for_pairs = True

    def __init__(
        self,
        record: PairFamily,
        n: int,
        d: int,
        model: Callable[[list[float]], Copula] | None = None,
    ) -> None:
        super().__init__(record, model or functools.partial(Pair, record), n, d)

    def cost(self) -> tuple[Cost, float]:
        passes = 5 * self.n_parameters * self.record.n_climbs
        return formulas_of(self.record, 0).cost(self.n), passes

    def fit(self, rows: Rows, method: str, taus: HostArray) -> Fitted:
        def likelihood_of(record: PairFamily) -> PairLikelihood:
            return PairLikelihood(formulas_of(record, 0), rows.engine, rows.middles)

        if method == "likelihood":
            return self._fitted(*maximum_of(self.record, likelihood_of, taus, rows.maxima))
        theta, likelihood = self._by_kendall(taus), likelihood_of(self.record)
        return self._fitted(theta, likelihood.heights(np.arange(len(theta)), theta))

    def refit(self, rows: Rows, method: str, start: HostArray) -> HostArray:
        """Refit samples. Where there may be several maxima, each is searched as the data were."""
        if method == "kendall":
            return self._by_kendall(rows.taus())
        if self.record.nested:
            return self.fit(rows, method, rows.taus()).parameters
        formulas = formulas_of(self.record, 0)
        return formulas.maximise(rows.engine, rows.middles, start[:, None], search.ROUGH)

    def scores(self, engine: Engine, u: Array, parameters: HostArray) -> tuple[Array, Array]:
        points = self._space.off_singularities(self._space.points(parameters))
        formula = traced(pair_likelihood.scores, 2, self.n_parameters, self.record)
        found, slopes = engine.formula_values(formula, u, points), self._space.slopes(points)
        return found[:, :-2, :] / engine.asarray(slopes[..., None]), found[:, -2:, :]

    def draw(self, engine: Engine, stream: Stream, draws: range, parameters: HostArray) -> Array:
        extra = self.record.sampler.extra_uniforms if self.record.sampler else 0
        uniforms = engine.uniforms(stream, draws, 2 + extra, self.n)
        return evaluation.latent(engine, self.record, uniforms, parameters)

    def distance(self, rows: Rows, parameters: HostArray) -> HostArray:
        terms = rows.engine.xp.concat([rows.tops() / (self.n + 1), rows.empirical()], axis=1)
        return squared_gaps(rows.engine, self.record.cdf, terms, parameters)

    def match(self, rows: Rows, start: HostArray | None) -> tuple[HostArray, HostArray]:
        """Fit by minimum distance. One parameter solves an equation, and several minimise Sn."""
        engine, tops = rows.engine, inside_unit_interval(rows.tops() / self.n)
        terms = engine.xp.concat([tops, rows.empirical()], axis=1)
        fixed, rest = _matching(self.record)
        prepared = pair_likelihood.without_parameters(engine, fixed, terms)
        first = starts_of(self.record, rows.taus())[:, 0] if start is None else start
        first = np.clip(first, *self.limits)
        tolerance = search.EXACT if start is None else search.ROUGH

        def sums(members: HostArray, points: HostArray) -> HostArray:
            return to_host(engine.formula_sums(rest, prepared, points, members))

        def excess(members: HostArray, points: HostArray) -> tuple[HostArray, HostArray]:
            moved = self._space.off_singularities(points[:, None])
            values, slopes = sums(members, moved).T
            values = search.unless_rounding(values + slopes * (points - moved[:, 0]), self.n)
            direction = _direction(self.record)
            return direction * values, direction * slopes

        if self.n_parameters > 1:
            parameters = self._space.maximum(sums, first, tolerance)
        else:
            parameters = self._space.rising_root(excess, first, tolerance)
        return parameters, squared_gaps(engine, self.record.cdf, terms, parameters)

    def rosenblatt(self, rows: Rows, parameters: HostArray) -> Array:
        engine, u = rows.engine, rows.middles
        points = Unit.of(u[:, 0, :]), Unit.of(u[:, 1, :])
        level = evaluation.probability(engine, self.record.given_first, *points, parameters)
        return engine.xp.stack([u[:, 0, :], level.value], axis=1)
