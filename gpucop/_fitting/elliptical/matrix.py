"""The correlation matrices that maximise an elliptical likelihood at a given eta, for a batch.

With the rows' weights ``v = (1 + d eta) / (1 + eta Q)`` and ``S = mean(v x xᵀ)``, a step is
Fisher's scoring under a unit diagonal: solve ``(R∘R) λ = 1 - diag S``, and go to
``S + R diag(λ) R``. The sums over rows and the factorisations run on the engine, and the steps are
put together on the host.
"""

from collections.abc import Callable

import numpy as np

from gpucop._core.arrays import Array, HostArray, of_members, to_host
from gpucop._engines import Engine
from gpucop._fitting.elliptical.repair import SMALLEST_EIGENVALUE
from gpucop.copulas._elliptical import columns

Objective = Callable[[HostArray, HostArray], tuple[HostArray, HostArray]]
"""From some members and their L⁻¹, to the part of the mean log density that depends on R, and S."""

EXACT, ROUGH = 1e-8, 1e-3
"""Tolerances for the last step, as a share of the least variance of one column given the others."""
MATRICES_OF_A_FREE_FIT = 40

_MOST_STEPS = 300
_ROUNDING = 1e-13


def score_products(engine: Engine, x: Array) -> HostArray:
    """``mean(x xᵀ)`` of ``(batch, d, n)`` quantiles."""
    return np.asarray(to_host(engine.line_products(x, x)) / x.shape[2])


def starting_matrices(products: HostArray) -> HostArray:
    """Scale to a unit diagonal, and shrink a little, so that no start is singular."""
    scale = np.sqrt(np.diagonal(products, axis1=1, axis2=2))
    share, identity = 4 * SMALLEST_EIGENVALUE, np.eye(products.shape[1])
    matrices = products / (scale[:, :, None] * scale[:, None, :])
    return np.where(identity, 1.0, (1 - share) * matrices)


def gaussian_objective(products: HostArray) -> Objective:
    """The weights are all 1, so the rows are not needed again."""

    def objective(members: HostArray, whitening: HostArray) -> tuple[HostArray, HostArray]:
        own = products[members]
        form = np.einsum("mij,mij->m", whitening @ own, whitening)
        return -columns.log_root(whitening) - form / 2, own

    return objective


def t_objective(engine: Engine, x: Array, shape: HostArray) -> Objective:
    def objective(members: HostArray, whitening: HostArray) -> tuple[HostArray, HostArray]:
        own, n = of_members(x, members), x.shape[2]
        joint, by_form = columns.joint_part(engine, own, whitening, shape[members])
        products = to_host(engine.line_products(own * by_form[:, None, :], own))
        value = to_host(engine.xp.sum(joint, axis=1)) / n - columns.log_root(whitening)
        return value, -2 / n * products

    return objective


def best_matrices(
    engine: Engine, objective: Objective, start: HostArray, tolerance: float
) -> HostArray:
    """Climb from `start`. A step that lowers the likelihood, or nears singularity, is halved."""
    matrices, active = start.copy(), np.arange(len(start))
    _, whitening, of_squares = _factors(engine, matrices)
    values, products = objective(active, whitening)
    steps = _scoring_steps(matrices, products, of_squares)
    for _ in range(_MOST_STEPS):
        tried = matrices[active] + steps[active]
        is_allowed, whitening, of_squares = _factors(engine, tried)
        variances = 1 / np.einsum("mij,mij->mj", whitening, whitening).max(axis=1)
        sizes = np.abs(steps[active]).reshape(len(active), -1).max(axis=1)
        is_last = sizes < np.fmax(tolerance * variances, _ROUNDING)
        matrices[active[is_last & is_allowed]] = tried[is_last & is_allowed]
        steps[active] /= 2
        if len(places := np.flatnonzero(is_allowed & ~is_last)):
            members = active[places]
            found, products = objective(members, whitening[places])
            rises = found >= values[members] - 10 * _ROUNDING * (1 + np.abs(found))
            moved, places = members[rises], places[rises]
            matrices[moved], values[moved] = tried[places], found[rises]
            steps[moved] = _scoring_steps(tried[places], products[rises], of_squares[places])
        if not len(active := active[~is_last]):
            break
    return matrices


def _factors(engine: Engine, correlation: HostArray) -> tuple[HostArray, HostArray, HostArray]:
    """Say which matrices are far enough from singular, and return L⁻¹ of R and of R∘R."""
    lowered = correlation - SMALLEST_EIGENVALUE * np.eye(correlation.shape[1])
    joined = np.concatenate([lowered, correlation, correlation * correlation])
    of_lowered, whitening, of_squares = np.split(columns.whitening_of(engine, joined), 3)
    return np.isfinite(of_lowered.reshape(len(lowered), -1)).all(axis=1), whitening, of_squares


def _scoring_steps(correlation: HostArray, products: HostArray, of_squares: HostArray) -> HostArray:
    shortfall = 1 - np.diagonal(products, axis1=1, axis2=2)
    halfway = np.einsum("mij,mj->mi", of_squares, shortfall)
    multipliers = np.einsum("mij,mi->mj", of_squares, halfway)[..., None]
    steps = products + correlation @ (multipliers * correlation) - correlation
    return np.asarray((steps + steps.mT) * ((1 - np.eye(steps.shape[1])) / 2))
