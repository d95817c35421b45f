"""Fitting and testing any family of pairs from its record. A pass over the rows is one formula."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._engines import Cost, Engine, Formula, costs, cpu_engine, derivative, with_derivatives
from gpucop._fitting import search
from gpucop._fitting.family import Fitted, Rows
from gpucop._fitting.record_family import RecordFamily
from gpucop._measures.pseudo_observations import mid_ranks
from gpucop.copulas import Copula
from gpucop.copulas._numerics import Unit, inside_unit_interval
from gpucop.copulas._pairs import evaluation
from gpucop.copulas._pairs.model import Pair
from gpucop.copulas._pairs.record import PairFamily


class _Formulas(NamedTuple):
    """Their terms are u and v, and for a gap the empirical copula C_n too."""

    log_density: Formula
    squared_gap: Formula
    """``(C - C_n)²``"""
    # The parameters of the others are points of the search.
    scores: Formula
    """The log density's derivatives in each parameter, in u and in v."""
    likelihood: tuple[Formula, Formula]
    """The split log density with its derivatives."""
    matching: tuple[Formula, Formula]
    """The split ``C - C_n`` and its slope, or for p > 1, ``-(C - C_n)²`` with its derivatives."""


@functools.cache
def _formulas(record: PairFamily) -> _Formulas:
    def log_density(terms: Sequence[Array], parameters: Sequence[Array]) -> Array:
        return record.log_density(*map(Unit.of, terms), *parameters)

    def gap(terms: Sequence[Array], parameters: Sequence[Array]) -> Array:
        return record.cdf(*map(Unit.of, terms[:2]), *parameters) - terms[2]

    def scores(terms: Sequence[Array], point: Sequence[Array]) -> list[Array]:
        value = log_density(terms, record.values_at(point))
        return [derivative(value, symbol) for symbol in (*point, *terms)]

    def likelihood(terms: Sequence[Array], point: Sequence[Array]) -> list[Array]:
        return with_derivatives(log_density(terms, record.values_at(point)), point)

    def matching(terms: Sequence[Array], point: Sequence[Array]) -> list[Array]:
        value = gap(terms, record.values_at(point))
        if len(point) == 1:
            return [value, derivative(value, point[0])]
        return with_derivatives(-value * value, point)

    p = len(record.parameters)
    return _Formulas(
        Formula.trace(lambda *inputs: [log_density(*inputs)], 2, p),
        Formula.trace(lambda *inputs: [gap(*inputs) * gap(*inputs)], 3, p),
        Formula.trace(scores, 2, p),
        Formula.trace(likelihood, 2, p).split(),
        Formula.trace(matching, 3, p).split(),
    )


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
        self._formulas = _formulas(record)

    def cost(self) -> tuple[Cost, float]:
        return costs.formula(self._formulas.likelihood[1], self.n) + costs.array_code(
            self.n, arrays=16, passes=4
        ), 5

    def fit(self, rows: Rows, method: str, taus: HostArray) -> Fitted:
        engine, u = rows.engine, rows.middles()
        if method == "kendall":
            parameters = self._by_kendall(taus)
        else:
            parameters = self.maximise(engine, u, self._start(taus), search.EXACT)
        log_likelihood = to_host(engine.formula_sums(self._formulas.log_density, u, parameters))
        # Independence has exactly 0, which rounding would hide.
        is_independent = (parameters == self._independent).any(axis=1)
        return Fitted.plain(parameters, np.where(is_independent, 0.0, log_likelihood[:, 0]))

    def refit(self, rows: Rows, method: str, start: HostArray) -> HostArray:
        if method == "kendall":
            return self._by_kendall(rows.taus())
        return self.maximise(rows.engine, rows.middles(), start, search.ROUGH)

    def maximise(self, engine: Engine, u: Array, start: HostArray, tolerance: float) -> HostArray:
        """The likelihood's maximum for any ``(members, 2, n)`` uniforms, ranks or not."""
        return self._maximum(_sums(engine, self._formulas.likelihood, u), start, tolerance)

    def scores(
        self, below: HostArray, sizes: HostArray, parameters: HostArray
    ) -> tuple[HostArray, HostArray]:
        points, u = self._off_independence(self._points(parameters)), mid_ranks(below, sizes)
        found = cpu_engine().formula_values(self._formulas.scores, u / (self.n + 1), points)
        return found[:, :-2] / self._on_scales("slope", points)[..., None], found[:, -2:]

    def distance(self, rows: Rows, parameters: HostArray) -> HostArray:
        terms = rows.engine.xp.concat([rows.tops() / (self.n + 1), rows.empirical()], axis=1)
        return self._squares(rows.engine, terms, parameters)

    def match(self, rows: Rows, start: HostArray | None) -> tuple[HostArray, HostArray]:
        """One equation cannot decide several parameters, so those minimise Sn."""
        engine, tops = rows.engine, inside_unit_interval(rows.tops() / self.n)
        terms = engine.xp.concat([tops, rows.empirical()], axis=1)
        sums = _sums(engine, self._formulas.matching, terms)
        first = self._start(rows.taus()) if start is None else start
        tolerance = search.EXACT if start is None else search.ROUGH

        def excess(members: HostArray, points: HostArray) -> tuple[HostArray, HostArray]:
            moved = self._off_independence(points[:, None])
            values, slopes = sums(members, moved).T
            values = search.unless_rounding(values + slopes * (points - moved[:, 0]), self.n)
            return self._direction * values, self._direction * slopes

        if self.n_parameters > 1:
            parameters = self._maximum(sums, first, tolerance)
        else:
            low, high = self._points(self.limits)[:, 0]
            points = search.rising_root(excess, self._points(first)[:, 0], (low, high), tolerance)
            parameters = self._parameters(points[:, None])
        return parameters, self._squares(engine, terms, parameters)

    @functools.cached_property
    def _direction(self) -> float:
        """1 if the copula grows with its one parameter, and -1 if it shrinks."""
        low, high = evaluation.kendall_tau(self._record, self.limits)
        return float(np.sign(high - low))

    def _squares(self, engine: Engine, terms: Array, parameters: HostArray) -> HostArray:
        return to_host(engine.formula_sums(self._formulas.squared_gap, terms, parameters))[:, 0]

    def rosenblatt(self, rows: Rows, parameters: HostArray) -> Array:
        engine, u = rows.engine, rows.middles()
        points = Unit.of(u[:, 0, :]), Unit.of(u[:, 1, :])
        level = evaluation.probability(engine, self._record.given_first, *points, parameters)
        return engine.xp.stack([u[:, 0, :], level.value], axis=1)


def _sums(
    engine: Engine, split: tuple[Formula, Formula], terms: Array
) -> Callable[[HostArray, HostArray], HostArray]:
    """Evaluate the part without parameters, and make a function that sums the rest by member."""
    fixed = engine.formula_values(split[0], terms, np.empty((terms.shape[0], 0)))
    return lambda members, points: to_host(engine.formula_sums(split[1], fixed, points, members))
