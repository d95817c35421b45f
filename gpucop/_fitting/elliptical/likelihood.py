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


def log_likelihood(engine: Engine, u: Array, correlation: HostArray, shape: HostArray) -> HostArray:
    whitening = columns.whitening_of(engine, correlation)
    return to_host(engine.xp.sum(columns.log_density(engine, u, whitening, shape), axis=1))


def gaussian_matrices(engine: Engine, u: Array) -> HostArray:
    """The normal scores' correlation is only the start, since their variance is below 1."""
    products = matrix.score_products(engine, columns.quantiles(engine, u, columns.NO_SHAPE))
    objective, start = matrix.gaussian_objective(products), matrix.starting_matrices(products)
    return matrix.best_matrices(engine, objective, start, matrix.EXACT)


def starting_matrices(engine: Engine, u: Array) -> HostArray:
    """Kendall's matrix may not be positive definite, and that of the normal scores is."""
    x = columns.quantiles(engine, u, columns.NO_SHAPE)
    return matrix.starting_matrices(matrix.score_products(engine, x))


def starting_etas(engine: Engine, u: Array, correlation: HostArray) -> HostArray:
    shapes = (np.full((len(correlation), 1), eta) for eta in USUAL_ETAS)
    heights = [log_likelihood(engine, u, correlation, shape) for shape in shapes]
    return USUAL_ETAS[np.argmax(heights, axis=0), None]


def best_etas(engine: Engine, u: Array, correlation: HostArray, start: HostArray) -> HostArray:
    """With the correlation matrices held."""
    whitening = columns.whitening_of(engine, correlation)

    def scores(members: HostArray, eta: HostArray) -> Array:
        return columns.Slopes(engine, of_members(u, members), eta).in_eta(whitening[members])

    return _ETAS.maximum_by_scores(scores, start, search.EXACT)


def best_matrices_and_etas(
    engine: Engine, u: Array, correlation: HostArray, start: HostArray, is_rough: bool
) -> tuple[HostArray, HostArray]:
    """Maximise the profile likelihood in eta, whose slope is the likelihood's at the best matrix.

    Each climb starts from the matrix of the last eta.
    """
    tolerance = matrix.ROUGH if is_rough else matrix.EXACT
    matrices = correlation.copy()

    def scores(members: HostArray, eta: HostArray) -> Array:
        slopes = columns.Slopes(engine, of_members(u, members), eta)
        objective = matrix.t_objective(engine, slopes.x, eta)
        matrices[members] = matrix.best_matrices(engine, objective, matrices[members], tolerance)
        return slopes.in_eta(columns.whitening_of(engine, matrices[members]))

    best = _ETAS.maximum_by_scores(scores, start, search.ROUGH if is_rough else search.EXACT)
    objective = matrix.t_objective(engine, columns.quantiles(engine, u, best), best)
    return matrix.best_matrices(engine, objective, matrices, tolerance), best
