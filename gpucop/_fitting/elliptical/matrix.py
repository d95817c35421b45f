"""The correlation matrices that maximise an elliptical likelihood at a given eta, for a batch.

With the rows' weights ``v = (1 + d eta) / (1 + eta Q)``, the likelihood's gradient follows from
``S = mean(v x xᵀ)``, and each step is Fisher's scoring under a unit diagonal. The sums over rows
and the factorisations run on the engine, and the steps are put together on the host.
"""

from collections.abc import Callable

import numpy as np

from gpucop._core.arrays import Array, HostArray, of_members, to_host
from gpucop._engines import Engine
from gpucop.copulas._correlation import SMALLEST_EIGENVALUE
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
    """Make the Gaussian objective. Its rows' weights are all 1, so it needs only their products."""

    def objective(members: HostArray, whitening: HostArray) -> tuple[HostArray, HostArray]:
        member_products = products[members]
        form = np.einsum("mij,mij->m", whitening @ member_products, whitening)
        return -columns.log_root(whitening) - form / 2, member_products

    return objective


def t_objective(engine: Engine, x: Array, shape: HostArray) -> Objective:
    def objective(members: HostArray, whitening: HostArray) -> tuple[HostArray, HostArray]:
        member_x, n = of_members(x, members), x.shape[2]
        form = columns.forms(engine, member_x, whitening)
        kernel, by_form = columns.kernel_with_slope(engine, form, x.shape[1], shape[members])
        products = to_host(engine.line_products(member_x * by_form[:, None, :], member_x))
        value = to_host(engine.xp.sum(kernel, axis=1)) / n - columns.log_root(whitening)
        return value, -2 / n * products

    return objective


class Climb:
    """The present matrices of a batch, with the factors that a step from them needs."""

    def __init__(self, engine: Engine, start: HostArray) -> None:
        self._engine, self.matrices = engine, start.copy()
        _, self.whitening, self._of_squares = self._factors(start)

    def ascend(
        self, objective: Objective, members: HostArray, eta: HostArray, tolerance: HostArray | float
    ) -> None:
        """Move the `members` to their maxima. The other arguments count those members alone.

        A step that lowers the likelihood, or nears singularity, is halved.
        """
        active, tolerance = np.arange(len(members)), tolerance * np.ones(len(members))
        values, products = objective(active, self.whitening[members])
        steps = self._steps(members, products, eta)
        for _ in range(_MOST_STEPS):
            tried = self.matrices[members[active]] + steps[active]
            is_allowed, whitening, of_squares = self._factors(tried)
            variances = 1 / np.einsum("mij,mij->mj", whitening, whitening).max(axis=1)
            sizes = np.abs(steps[active]).reshape(len(active), -1).max(axis=1)
            is_last = sizes < np.fmax(tolerance[active] * variances, _ROUNDING)
            steps[active] /= 2
            is_taken, places = is_allowed & is_last, np.flatnonzero(is_allowed & ~is_last)
            if len(places):
                found, products = objective(active[places], whitening[places])
                rises = found >= values[active[places]] - 10 * _ROUNDING * (1 + np.abs(found))
                is_taken[places], going = rises, active[places[rises]]
            moved = members[active[is_taken]]
            self.matrices[moved], self.whitening[moved] = tried[is_taken], whitening[is_taken]
            self._of_squares[moved] = of_squares[is_taken]
            if len(places):
                values[going] = found[rises]
                steps[going] = self._steps(members[going], products[rises], eta[going])
            if not len(active := active[~is_last]):
                break

    def _factors(self, correlation: HostArray) -> tuple[HostArray, HostArray, HostArray]:
        """Say which matrices are far enough from singular, and return L⁻¹ of R and of R∘R."""
        lowered = correlation - SMALLEST_EIGENVALUE * np.eye(correlation.shape[1])
        joined = np.concatenate([lowered, correlation, correlation * correlation])
        found = columns.whitening_of(self._engine, joined).reshape(3, *correlation.shape)
        return np.isfinite(np.einsum("mij->m", found[0])), found[1], found[2]

    def _steps(self, members: HostArray, products: HostArray, eta: HostArray) -> HostArray:
        """Solve ``a (Δ - c tr(R⁻¹Δ) R) = S - R + R diag(λ) R`` for a Δ with a zero diagonal.

        The left side is a t's information, with ``c = 1 / (df + d)`` and ``a = 1 / (1 + 2c)``.
        """
        correlation, whitening = self.matrices[members], self.whitening[members]
        d, of_squares = correlation.shape[1], self._of_squares[members]
        c, diagonal = eta / (1 + d * eta), np.diagonal(products, axis1=1, axis2=2)
        # The λ that clear the diagonals of S - R and of R.
        halfway = np.stack([1 - diagonal, -np.ones(diagonal.shape)], axis=1) @ of_squares.mT
        of_gradient, of_scale = (halfway @ of_squares).swapaxes(0, 1)
        trace = (
            np.einsum("mij,mij->m", whitening @ products, whitening) - d + of_gradient.sum(axis=1)
        )
        scale = (c * trace / (1 - c * (d + of_scale.sum(axis=1))))[:, None]
        multipliers = (of_gradient + scale * of_scale)[..., None]
        steps = products + correlation @ (multipliers * correlation)
        steps += (scale[..., None] - 1) * correlation
        return np.asarray((steps + steps.mT) * ((1 - np.eye(d)) * (0.5 + c[:, None, None])))
