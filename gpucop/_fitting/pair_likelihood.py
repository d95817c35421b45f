"""The likelihood of any family of pairs, for a batch of uniforms that need not be ranks."""

import functools

import numpy as np

from gpucop._censoring.formulas import log_density
from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._engines import Cost, Engine, Formula, costs, derivative, with_derivatives
from gpucop._fitting.maxima import Likelihood, Maximum, highest
from gpucop._fitting.space import Space
from gpucop.copulas._pairs.record import PairFamily
from gpucop.copulas._replay import Nodes, as_point


def scores(record: PairFamily, terms: Nodes, point: Nodes) -> Nodes:
    """The log density's derivatives in each coordinate of a point of the search, in u and in v."""
    value = log_density(record, terms, record.values_at(point))
    return [derivative(value, symbol) for symbol in (*point, *terms)]


def without_parameters(engine: Engine, first_part: Formula, terms: Array) -> Array:
    """Evaluate the first part of a split formula, which gives the terms of the second."""
    return engine.formula_values(first_part, terms, np.empty((terms.shape[0], 0)))


class PairFormulas:
    """A record's log density, traced for a search."""

    def __init__(self, record: PairFamily, n_held: int, n_terms: int = 2) -> None:
        """Trace the formulas. The first `n_held` parameters are not fitted.

        The terms are u and v, and if there are four, also 1 - u and 1 - v.
        """

        def climbing(terms: Nodes, inputs: Nodes) -> Nodes:
            moving = zip(record.parameters[n_held:], inputs[n_held:], strict=True)
            values = [*inputs[:n_held], *(parameter.scale.to_value(z) for parameter, z in moving)]
            u, v = as_point(terms[: n_terms // 2]), as_point(terms[n_terms // 2 :])
            return with_derivatives(record.log_density(u, v, *values), inputs[n_held:])

        self._n_held, self.space = n_held, Space(record.parameters[n_held:])
        self.fixed, self.steps = Formula.trace(climbing, n_terms, len(record.parameters)).split()
        self.height = Formula(self.steps.outputs[:1], self.steps.terms, self.steps.parameters)

    def cost(self, n: int) -> Cost:
        """The cost of one step."""
        return costs.formula(self.steps, n) + costs.array_code(n, arrays=16, passes=4)

    def fit(self, engine: Engine, u: Array, starts: HostArray) -> Maximum:
        """Return the exact maximum from the likeliest of ``(members, k, p)`` starts."""
        held, moving = starts[:, 0, : self._n_held], starts[..., self._n_held :]
        likelihood = PairLikelihood(self, engine, u, held)
        found, heights = highest(*likelihood.maxima(moving, n_climbs=1))
        return np.concatenate([held, found], axis=1), heights

    def maximise(self, engine: Engine, u: Array, starts: HostArray, tolerance: float) -> HostArray:
        """Return the parameters alone, which from one start saves a pass over the rows."""
        if starts.shape[1] > 1:
            return self.fit(engine, u, starts)[0]
        held, moving = starts[:, 0, : self._n_held], starts[..., self._n_held :]
        likelihood = PairLikelihood(self, engine, u, held)
        found = likelihood.climb(np.arange(len(held)), moving[:, 0], tolerance)
        return np.concatenate([held, found], axis=1)


formulas_of = functools.cache(PairFormulas)


class PairLikelihood(Likelihood):
    def __init__(
        self,
        formulas: PairFormulas,
        engine: Engine,
        u: Array,
        held: HostArray | None = None,
        least_gain: float = 0.0,
    ) -> None:
        """Prepare the ``(members, terms, n)`` uniforms `u`.

        `held` has any parameters that are fixed.
        """
        super().__init__(formulas.space, u.shape[2], least_gain)
        self._formulas, self._engine = formulas, engine
        self._held = np.empty((u.shape[0], 0)) if held is None else held
        self._terms = without_parameters(engine, formulas.fixed, u)

    def heights(self, members: HostArray, parameters: HostArray) -> HostArray:
        return self._sums(self._formulas.height, members, self.space.points(parameters))[:, 0]

    def steps(self, members: HostArray, points: HostArray) -> HostArray:
        return self._sums(self._formulas.steps, members, points)

    def of_rows(self, parameters: HostArray) -> Array:
        inputs = np.concatenate([self._held, self.space.points(parameters)], axis=1)
        return self._engine.formula_values(self._formulas.height, self._terms, inputs)[:, 0, :]

    def _sums(self, formula: Formula, members: HostArray, points: HostArray) -> HostArray:
        inputs = np.concatenate([self._held[members], points], axis=1)
        return to_host(self._engine.formula_sums(formula, self._terms, inputs, members))
