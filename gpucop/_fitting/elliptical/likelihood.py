"""Maximising the likelihood of a Gaussian or t copula of more than two columns, for a batch.

`u` holds ``(members, d, n)`` uniforms, and `eta` is ``(members, 1)``.
"""

import numpy as np

from gpucop._core.arrays import Array, HostArray, of_members, to_host
from gpucop._engines import Engine
from gpucop._fitting import search
from gpucop._fitting.elliptical import matrix
from gpucop._fitting.space import Space
from gpucop.copulas._elliptical import columns
from gpucop.copulas._elliptical.pair import ETA, USUAL_ETAS

_ETAS = Space([ETA])
_TOLERANCE_OF_A_STEP = 1e-3


def log_likelihood(engine: Engine, u: Array, correlation: HostArray, shape: HostArray) -> HostArray:
    whitening = columns.whitening_of(engine, correlation)
    return to_host(engine.xp.sum(columns.log_density(engine, u, whitening, shape), axis=1))


def _normal_products(engine: Engine, u: Array) -> HostArray:
    return matrix.score_products(engine, columns.quantiles(engine, u, columns.NO_SHAPE))


def gaussian_matrices(engine: Engine, u: Array) -> HostArray:
    """Maximise the Gaussian likelihood over correlation matrices.

    The correlation of the normal scores is only the start, since their variance is below 1.
    """
    products = _normal_products(engine, u)
    climb, count = matrix.Climb(engine, matrix.starting_matrices(products)), len(products)
    objective = matrix.gaussian_objective(products)
    climb.ascend(objective, np.arange(count), np.zeros(count), matrix.EXACT)
    return climb.matrices


def starting_matrices(engine: Engine, u: Array) -> HostArray:
    """Start from the normal scores' correlations, which unlike Kendall's are positive definite."""
    return matrix.starting_matrices(_normal_products(engine, u))


def starting_etas(engine: Engine, u: Array, correlation: HostArray) -> HostArray:
    whitening = columns.whitening_of(engine, correlation)
    shapes = (np.full((len(correlation), 1), eta) for eta in USUAL_ETAS)
    rows = (columns.log_density(engine, u, whitening, shape) for shape in shapes)
    heights = to_host(engine.xp.stack([engine.xp.sum(each, axis=1) for each in rows]))
    return USUAL_ETAS[heights.argmax(axis=0), None]


def best_etas(engine: Engine, u: Array, correlation: HostArray, start: HostArray) -> HostArray:
    """Maximise over eta, with the correlation matrices held."""
    whitening = columns.whitening_of(engine, correlation)

    def scores(members: HostArray, eta: HostArray) -> Array:
        return columns.Slopes(engine, of_members(u, members), eta).in_eta(whitening[members])

    return _ETAS.maximum_by_scores(scores, start, search.EXACT)


def best_matrices_and_etas(
    engine: Engine, u: Array, correlation: HostArray, start: HostArray, is_rough: bool
) -> tuple[HostArray, HostArray]:
    """Maximise the profile likelihood in eta, whose slope is the likelihood's at the best matrix.

    Each climb starts from the matrix of the last eta, and is only as exact as that step deserves.
    """
    finest = matrix.ROUGH if is_rough else matrix.EXACT
    climb, last = matrix.Climb(engine, correlation), start + 1

    def scores(members: HostArray, eta: HostArray) -> Array:
        slopes = columns.Slopes(engine, of_members(u, members), eta)
        tolerance = np.maximum(_TOLERANCE_OF_A_STEP * np.abs(eta - last[members])[:, 0], finest)
        climb.ascend(matrix.t_objective(engine, slopes.x, eta), members, eta[:, 0], tolerance)
        last[members] = eta
        return slopes.in_eta(climb.whitening[members])

    best = _ETAS.maximum_by_scores(scores, start, search.ROUGH if is_rough else search.EXACT)
    objective = matrix.t_objective(engine, columns.quantiles(engine, u, best), best)
    climb.ascend(objective, np.arange(len(best)), best[:, 0], finest)
    return climb.matrices, best
