"""Running a formula at arrays of points, on any engine.

`parameters` are ``(p,)`` for all points, or ``(members, p)``. The points' leading axes then count
the members.
"""

import functools
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from gpucop._core.arrays import Array, HostArray
from gpucop._engines import Engine, Formula
from gpucop.copulas._numerics import Unit

Nodes = Sequence[Array]
Traceable = Callable[..., Nodes]
"""``function(*settings, terms, parameters)``, which returns the outputs of a formula."""


@functools.cache
def traced(function: Traceable, n_terms: int, n_parameters: int, *settings: Hashable) -> Formula:
    return Formula.trace(functools.partial(function, *settings), n_terms, n_parameters)


def at_points(
    engine: Engine,
    function: Traceable,
    terms: Sequence[Array],
    parameters: HostArray,
    *settings: Hashable,
) -> list[Array]:
    """Return each output of a function, in the shape to which its `terms` broadcast."""
    xp, parameters = engine.xp, np.atleast_2d(parameters)
    formula = traced(function, len(terms), parameters.shape[1], *settings)
    shapes = {tuple(term.shape) for term in terms}
    shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    whole = (term if term.shape == shape else xp.broadcast_to(term, shape) for term in terms)
    flat = [xp.reshape(term, (len(parameters), 1, -1)) for term in whole]
    joined = flat[0] if len(flat) == 1 else xp.concat(flat, axis=1)
    values = engine.formula_values(formula, joined, parameters)
    return [xp.reshape(values[:, output, :], shape) for output in range(len(formula.outputs))]


def for_each_column(parameters: HostArray, counts: Sequence[int]) -> HostArray:
    """Repeat each member's parameters for each column, with that column's count in front."""
    repeated = np.repeat(parameters, len(counts), axis=0)
    return np.column_stack([np.tile(counts, len(parameters)), repeated])


def as_terms(u: Unit | Array) -> list[Array]:
    """List the terms of points. Ranks need no complement, since they stay away from 1."""
    return [*u] if isinstance(u, Unit) else [u]


def as_point(terms: Nodes) -> Unit:
    """Undo `as_terms` inside a formula."""
    return Unit(*terms) if len(terms) == 2 else Unit.of(terms[0])
