"""The correlation matrices that maximise an elliptical likelihood at one eta, for a whole batch.

With ``v = (1 + d eta) / (1 + eta Q)`` and ``S = mean(v x xᵀ)``, a step is Fisher's scoring under a
unit diagonal: solve ``(R∘R) λ = 1 - diag S``, and go to ``S + R diag(λ) R``. The sums over rows are
taken on the engine, and the algebra of the small matrices on the host.
"""

from collections.abc import Callable

import numpy as np

from gpucop._core.arrays import Array, HostArray, inner, line_products, of_members, to_host
from gpucop._engines import Engine
from gpucop._tcopula.repair import SMALLEST_EIGENVALUE
from gpucop.copulas._elliptical_formulas import whitened

Objective = Callable[[HostArray, HostArray], tuple[HostArray, HostArray]]
"""From some members and their R, to the part of the mean log density that depends on R, and S."""

EXACT, ROUGH = 1e-8, 1e-3
"""Tolerances for the last step, as a share of the smallest eigenvalue."""

_MOST_STEPS = 300
_ROUNDING = 1e-13


def score_products(x: Array) -> HostArray:
    """``mean(x xᵀ)`` of ``(batch, d, n)`` quantiles."""
    return np.asarray(to_host(line_products(x, x)) / x.shape[2])


def starting_matrices(products: HostArray) -> HostArray:
    """Scale to a unit diagonal, and shrink a little, so that no start is singular."""
    scale = np.sqrt(np.diagonal(products, axis1=1, axis2=2))
    share, identity = 4 * SMALLEST_EIGENVALUE, np.eye(products.shape[1])
    matrices = products / (scale[:, :, None] * scale[:, None, :])
    return np.where(identity, 1.0, (1 - share) * matrices)


def gaussian_objective(products: HostArray) -> Objective:
    def objective(members: HostArray, correlation: HostArray) -> tuple[HostArray, HostArray]:
        own = products[members]
        form = (np.linalg.inv(correlation) * own).sum(axis=(1, 2))
        return -(np.linalg.slogdet(correlation)[1] + form) / 2, own

    return objective


def t_objective(engine: Engine, x: Array, eta: float) -> Objective:
    """`eta` must be above 0."""
    xp, (_, d, n) = engine.xp, x.shape

    def objective(members: HostArray, correlation: HostArray) -> tuple[HostArray, HostArray]:
        own = of_members(x, members)
        w, log_root = whitened(engine, own, correlation)
        form = eta * inner(w.mT, w.mT)
        joint = to_host(xp.sum(xp.log1p(form), axis=1)) / (2 * eta)
        products = to_host(line_products(own / (1 + form)[:, None, :], own))
        return -log_root - (1 + d * eta) / n * joint, (1 + d * eta) / n * products

    return objective


def best_matrices(
    objective: Objective, start: HostArray, tolerance: float
) -> tuple[HostArray, HostArray]:
    """Climb from `start`. Return the matrices, and the objective before their last step.

    A step that lowers the likelihood, or leaves too small an eigenvalue, is halved.
    """
    matrices, active = start.copy(), np.arange(len(start))
    values, products = objective(active, matrices)
    steps = _scoring_steps(matrices, products)
    for _ in range(_MOST_STEPS):
        tried = matrices[active] + steps[active]
        smallest = np.linalg.eigvalsh(tried)[:, 0]
        is_allowed = smallest > SMALLEST_EIGENVALUE
        sizes = np.abs(steps[active]).max(axis=(1, 2))
        is_last = sizes < np.maximum(tolerance * smallest, _ROUNDING)
        matrices[active[is_last & is_allowed]] = tried[is_last & is_allowed]
        active, tried, is_allowed = (part[~is_last] for part in (active, tried, is_allowed))
        if not len(active):
            break
        steps[active] /= 2
        if is_allowed.any():
            members, tried = active[is_allowed], tried[is_allowed]
            found, products = objective(members, tried)
            rises = found >= values[members] - 10 * _ROUNDING * (1 + np.abs(found))
            moved = members[rises]
            matrices[moved], values[moved] = tried[rises], found[rises]
            steps[moved] = _scoring_steps(tried[rises], products[rises])
    return matrices, values


def _scoring_steps(correlation: HostArray, products: HostArray) -> HostArray:
    shortfall = 1 - np.diagonal(products, axis1=1, axis2=2)[..., None]
    multipliers = np.linalg.solve(correlation * correlation, shortfall)
    steps = products + correlation @ (multipliers * correlation) - correlation
    return np.asarray((steps + steps.mT) * ((1 - np.eye(steps.shape[1])) / 2))
