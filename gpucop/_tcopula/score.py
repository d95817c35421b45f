"""The score of a t pair: its log density's derivative in eta. That in df is -eta² times this."""

import functools
from collections.abc import Callable

import numpy as np

from gpucop._censoring.formulas import log_density
from gpucop._core.arrays import HostArray
from gpucop._engines import Formula, cpu_engine, derivative
from gpucop.copulas._elliptical.pair import STUDENT
from gpucop.copulas._replay import Nodes, at_points


def _score(terms: Nodes, parameters: Nodes) -> Nodes:
    return [derivative(log_density(STUDENT, terms, parameters), parameters[1])]


def _score_with_slopes(terms: Nodes, parameters: Nodes) -> Nodes:
    (score,) = _score(terms, parameters)
    return [score, *(derivative(score, symbol) for symbol in (*parameters, *terms))]


@functools.cache
def _split() -> tuple[Formula, Formula]:
    return Formula.trace(_score, 2, 2).split(n_moving=1)


def scores_at(u: HostArray, v: HostArray, eta: float) -> Callable[[float], HostArray]:
    """Return the scores as a function of ρ. The quantiles of u and v are found once."""
    (fixed, rest), engine, points = _split(), cpu_engine(), np.array(np.broadcast_arrays(u, v))
    prepared = engine.formula_values(fixed, points.reshape(1, 2, -1), np.array([[eta]]))
    shape = points.shape[1:]
    return lambda rho: engine.formula_values(rest, prepared, np.array([[rho, eta]])).reshape(shape)


def scores_with_slopes(u: HostArray, v: HostArray, rho: float, eta: float) -> list[HostArray]:
    """Return the scores, and their derivatives in ρ, eta, u and v."""
    return at_points(cpu_engine(), _score_with_slopes, [u, v], np.array([rho, eta]))
