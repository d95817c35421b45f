"""Drawing the variables of a Gaussian or t copula: all of them, or those after some known ones.

The notation is that of `columns.py`. For one model, `shape` is ``(1,)`` or empty.
"""

import math
from typing import NamedTuple

import numpy as np

from gpucop._core.arrays import Array, HostArray
from gpucop._engines import Engine, graph
from gpucop.copulas._elliptical import student
from gpucop.copulas._elliptical.columns import NO_SHAPE, mixing_scales, probabilities, quantiles
from gpucop.copulas._numerics import Unit
from gpucop.copulas._product import product
from gpucop.copulas._replay import Nodes, at_points, for_each_column


def _innovation(terms: Nodes, parameters: Nodes) -> Nodes:
    """A variable's w over ``√(1 + eta Q)`` of those before it, and the log growth of that."""
    scale, eta = student.conditional(graph.ZERO, *parameters)
    value = scale * student.quantile(Unit(*terms), eta).value
    return [
        value,
        *(0.5 * graph.log1p(shape_value * value * value) for shape_value in parameters[1:]),
    ]


def _both_tails(terms: Nodes, shape: Nodes) -> Nodes:
    return [*student.probability(*terms, *shape)]


def _whitened(engine: Engine, known: Unit, factor: HostArray, shape: HostArray) -> Array:
    """Return w for the ``(k, m)`` leading variables of one model, from their block of L."""
    return product(
        engine, np.tril(np.linalg.inv(factor)), quantiles(engine, known[None, ...], shape)
    )


def extended(
    engine: Engine, known: Unit, levels: Unit, factor: HostArray, shape: HostArray
) -> Unit:
    """Invert Rosenblatt's transform of one model, after its `known` variables. `factor` is L."""
    xp, k = engine.xp, known.value.shape[0]
    first = _whitened(engine, known, factor[:k, :k], shape)
    parameters = for_each_column(shape[None], range(k, len(factor)))
    w, *growths = at_points(engine, _innovation, [*levels[None, ...]], parameters)
    for growth in growths:
        of_known = xp.log1p(float(shape[0]) * xp.sum(first * first, axis=1, keepdims=True)) / 2
        earlier = xp.cumulative_sum(xp.concat([of_known, growth[:, :-1, :]], axis=1), axis=1)
        w = w * xp.exp(xp.minimum(earlier, math.log(student.LARGEST_QUANTILE)))
    x = product(engine, factor[k:], xp.concat([first, w], axis=1))
    return Unit(*at_points(engine, _both_tails, [x], shape))[0, ...]


class Root(NamedTuple):
    """A square root of a covariance matrix: `shared` times its transpose, plus any `own` squared.

    Both may have a first axis that counts the members.
    """

    shared: HostArray
    own: HostArray | None = None

    def n_uniforms(self, shape: HostArray) -> int:
        n_own = 0 if self.own is None else self.own.shape[-1]
        return int(self.shared.shape[-1] + n_own + shape.shape[-1])


def draw(engine: Engine, uniforms: Array, root: Root, shape: HostArray) -> Array:
    """Draw correlated normal or t variables. A t takes its scale from the last uniform."""
    k, count = root.shared.shape[-1], root.n_uniforms(NO_SHAPE)
    normals = quantiles(engine, uniforms[:, :count, :], NO_SHAPE)
    z = product(engine, root.shared, normals[:, :k, :])
    if root.own is not None:
        z = z + engine.asarray(root.own[..., None]) * normals[:, k:, :]
    return z * mixing_scales(engine, uniforms[:, count:, :], shape) if shape.shape[-1] else z


class Split(NamedTuple):
    """What the leading variables of one model say about the others."""

    leading: HostArray
    """The Cholesky factor of the leading variables' correlations."""
    regression: HostArray
    """It turns their w into the centre of the others."""
    residual: Root


def completed(
    engine: Engine, known: Unit, uniforms: Array, split: Split, shape: HostArray
) -> Array:
    """Draw all later variables at once. Given k variables, they are t with k more df."""
    w = _whitened(engine, known, split.leading, shape)
    growth = 1 + w.shape[1] * shape
    noise = draw(engine, uniforms[None, ...], split.residual, shape / growth)
    for eta in shape.tolist():
        form = engine.xp.sum(w * w, axis=1, keepdims=True)
        noise = noise * engine.xp.sqrt((1 + eta * form) / float(growth[0]))
    return probabilities(engine, product(engine, split.regression, w) + noise, shape)[0, ...]
