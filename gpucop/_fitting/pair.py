"""Fitting and testing any family of pairs from its record. A pass over the rows is one formula."""

import functools
from collections.abc import Callable

import numpy as np

from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._core.streams import Stream
from gpucop._engines import Cost, Engine, Formula, cpu_engine, derivative, with_derivatives
from gpucop._fitting import pair_likelihood, search
from gpucop._fitting.family import Fitted, Rows
from gpucop._fitting.record_family import RecordFamily
from gpucop._measures.pseudo_observations import mid_ranks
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


class PairFitting(RecordFamily):
    def __init__(
        self,
        record: PairFamily,
        n: int,
        d: int,
        model: Callable[[list[float]], Copula] | None = None,
    ) -> None:
        if d != 2:
            raise ValueError(f"The {record.name} family is for two columns; x has {d}.")
        super().__init__(record, model or functools.partial(Pair, record), n, d)
        self._likelihood = pair_likelihood.likelihood_of(record)

    def cost(self) -> tuple[Cost, float]:
        return self._likelihood.cost(self.n), 5

    def fit(self, rows: Rows, method: str, taus: HostArray) -> Fitted:
        engine, u = rows.engine, rows.middles()
        if method == "likelihood":
            return self._fitted(*self._likelihood.fit(engine, u, self._starts(taus)))
        parameters = self._by_kendall(taus)
        return self._fitted(parameters, self._likelihood.at(engine, u, parameters))

    def refit(self, rows: Rows, method: str, start: HostArray) -> HostArray:
        if method == "kendall":
            return self._by_kendall(rows.taus())
        return self._likelihood.maximise(rows.engine, rows.middles(), start[:, None], search.ROUGH)

    def scores(
        self, below: HostArray, sizes: HostArray, parameters: HostArray
    ) -> tuple[HostArray, HostArray]:
        points = self._space.off_independence(self._space.points(parameters))
        formula = traced(pair_likelihood.scores, 2, self.n_parameters, self.record)
        found = cpu_engine().formula_values(formula, mid_ranks(below, sizes) / (self.n + 1), points)
        return found[:, :-2] / self._space.slopes(points)[..., None], found[:, -2:]

    def draw(self, engine: Engine, stream: Stream, draws: range, parameters: HostArray) -> Array:
        extra = self.record.sampler.extra_uniforms if self.record.sampler else 0
        uniforms = engine.uniforms(stream, draws, 2 + extra, self.n)
        return evaluation.latent(engine, self.record, uniforms, parameters)

    def distance(self, rows: Rows, parameters: HostArray) -> HostArray:
        terms = rows.engine.xp.concat([rows.tops() / (self.n + 1), rows.empirical()], axis=1)
        return squared_gaps(rows.engine, self.record.cdf, terms, parameters)

    def match(self, rows: Rows, start: HostArray | None) -> tuple[HostArray, HostArray]:
        """One equation cannot decide several parameters, so those minimise Sn."""
        engine, tops = rows.engine, inside_unit_interval(rows.tops() / self.n)
        terms, (fixed, rest) = (
            engine.xp.concat([tops, rows.empirical()], axis=1),
            _matching(self.record),
        )
        prepared = pair_likelihood.without_parameters(engine, fixed, terms)
        first = self._starts(rows.taus())[:, 0] if start is None else start
        tolerance = search.EXACT if start is None else search.ROUGH

        def sums(members: HostArray, points: HostArray) -> HostArray:
            return to_host(engine.formula_sums(rest, prepared, points, members))

        def excess(members: HostArray, points: HostArray) -> tuple[HostArray, HostArray]:
            moved = self._space.off_independence(points[:, None])
            values, slopes = sums(members, moved).T
            values = search.unless_rounding(values + slopes * (points - moved[:, 0]), self.n)
            return self._direction * values, self._direction * slopes

        if self.n_parameters > 1:
            parameters = self._space.maximum(sums, first, tolerance)
        else:
            parameters = self._space.rising_root(excess, first, tolerance)
        return parameters, squared_gaps(engine, self.record.cdf, terms, parameters)

    @functools.cached_property
    def _direction(self) -> float:
        """1 if the copula grows with its one parameter, and -1 if it shrinks."""
        low, high = evaluation.kendall_tau(self.record, self.limits)
        return float(np.sign(high - low))

    def rosenblatt(self, rows: Rows, parameters: HostArray) -> Array:
        engine, u = rows.engine, rows.middles()
        points = Unit.of(u[:, 0, :]), Unit.of(u[:, 1, :])
        level = evaluation.probability(engine, self.record.given_first, *points, parameters)
        return engine.xp.stack([u[:, 0, :], level.value], axis=1)
