"""The likelihood of any family of pairs, for a batch of uniforms that need not be ranks."""

import functools

import numpy as np

from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._engines import Cost, Engine, Formula, costs, derivative, with_derivatives
from gpucop._fitting import search
from gpucop._fitting.space import Space
from gpucop.copulas._numerics import Unit
from gpucop.copulas._pairs.record import PairFamily
from gpucop.copulas._replay import Nodes, traced

FEWEST_USUAL_ROWS = 30
"""In fewer rows a likelihood often has several maxima, and the likeliest start can mislead."""


def log_density(record: PairFamily, terms: Nodes, parameters: Nodes) -> Nodes:
    return [record.log_density(*map(Unit.of, terms), *parameters)]


def scores(record: PairFamily, terms: Nodes, point: Nodes) -> Nodes:
    """The log density's derivatives in each coordinate of a point of the search, in u and in v."""
    (value,) = log_density(record, terms, record.values_at(point))
    return [derivative(value, symbol) for symbol in (*point, *terms)]


def without_parameters(engine: Engine, first_part: Formula, terms: Array) -> Array:
    """Evaluate the first part of a split formula, which gives the terms of the second."""
    return engine.formula_values(first_part, terms, np.empty((terms.shape[0], 0)))


class PairLikelihood:
    def __init__(self, record: PairFamily, n_held: int = 0) -> None:
        """The first `n_held` parameters stay where they start."""

        def climbing(terms: Nodes, inputs: Nodes) -> Nodes:
            moving = zip(record.parameters[n_held:], inputs[n_held:], strict=True)
            values = [*inputs[:n_held], *(own.scale.to_value(z) for own, z in moving)]
            return with_derivatives(log_density(record, terms, values)[0], inputs[n_held:])

        self._record, self._n_held = record, n_held
        self._space = Space(record.parameters[n_held:])
        self._fixed, self._steps = Formula.trace(climbing, 2, len(record.parameters)).split()
        self._height = Formula(self._steps.outputs[:1], self._steps.terms, self._steps.parameters)

    def cost(self, n: int) -> Cost:
        """That of one step."""
        return costs.formula(self._steps, n) + costs.array_code(n, arrays=16, passes=4)

    def at(self, engine: Engine, u: Array, parameters: HostArray) -> HostArray:
        """Each member's log-likelihood, from ``(members, 2, n)`` uniforms."""
        formula = traced(log_density, 2, parameters.shape[1], self._record)
        return to_host(engine.formula_sums(formula, u, parameters))[:, 0]

    def fit(self, engine: Engine, u: Array, starts: HostArray) -> tuple[HostArray, HostArray]:
        """Return the exact maximisers, as `maximise` finds them, and the log-likelihoods there."""
        terms, n_held = without_parameters(engine, self._fixed, u), self._n_held
        found = self._climb(engine, terms, starts, search.EXACT)
        inputs = np.concatenate([found[:, :n_held], self._space.points(found[:, n_held:])], axis=1)
        return found, to_host(engine.formula_sums(self._height, terms, inputs))[:, 0]

    def maximise(self, engine: Engine, u: Array, starts: HostArray, tolerance: float) -> HostArray:
        """Climb from the likeliest of each member's ``(members, k, p)`` starts, or from all."""
        return self._climb(engine, without_parameters(engine, self._fixed, u), starts, tolerance)

    def _climb(
        self, engine: Engine, terms: Array, starts: HostArray, tolerance: float
    ) -> HostArray:
        count, k, _ = starts.shape
        held, owners = starts[:, 0, : self._n_held], np.arange(count).repeat(k)
        found = np.clip(starts[:, :, self._n_held :].reshape(count * k, -1), *self._space.limits)

        def sums(formula: Formula, members: HostArray, points: HostArray) -> HostArray:
            inputs = np.concatenate([held[members], points], axis=1)
            return to_host(engine.formula_sums(formula, terms, inputs, members))

        def likeliest(candidates: HostArray) -> HostArray:
            heights = sums(self._height, owners, self._space.points(candidates)).reshape(count, k)
            return np.asarray(candidates[k * np.arange(count) + heights.argmax(axis=1)])

        if k > 1 and terms.shape[2] < FEWEST_USUAL_ROWS:
            found = likeliest(
                self._space.maximum(
                    lambda i, at: sums(self._steps, owners[i], at), found, tolerance
                )
            )
        else:
            start = likeliest(found) if k > 1 else found
            found = self._space.maximum(functools.partial(sums, self._steps), start, tolerance)
        return np.concatenate([held, found], axis=1)


likelihood_of = functools.cache(PairLikelihood)
