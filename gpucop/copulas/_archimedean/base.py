"""The model that an Archimedean record gives at one θ."""

import copy
import math
from typing import Any, ClassVar

import numpy as np

from gpucop._core.arguments import check_integer
from gpucop._core.arrays import Array, HostArray
from gpucop._core.tasks import run_tasks, split
from gpucop._engines import Engine
from gpucop.copulas._archimedean import columns
from gpucop.copulas._archimedean.record import ArchimedeanRecord
from gpucop.copulas._base import Copula
from gpucop.copulas._numerics import Unit
from gpucop.copulas._pairs.model import Pair
from gpucop.copulas._pairs.record import Recorded
from gpucop.copulas._points import on_backend
from gpucop.copulas._ranges import check_within

_MOST_SURVIVAL_COLUMNS = 20
_CORNERS_AT_ONCE = 2**15


class Archimedean(Copula):
    _record: ClassVar[ArchimedeanRecord]

    def __init__(self, theta: float, dim: int = 2) -> None:
        self._dim = check_integer("dim", dim, 2)
        lowest = self._record.lowest_theta(self.dim)
        ends = "[)" if math.isfinite(lowest) else "()"
        self._theta = check_within("theta", theta, lowest, math.inf, in_dimensions(dim), ends)

    @property
    def theta(self) -> float:
        return self._theta

    @property
    def kendall_tau(self) -> float:
        """Kendall's τ of any pair of the variables."""
        return self._as_pair.kendall_tau

    @property
    def spearman_rho(self) -> float:
        """Spearman's ρ of any pair of the variables, by quadrature."""
        return self._as_pair.spearman_rho

    @property
    def _recorded(self) -> Recorded | None:
        return self._as_pair._recorded

    def _reordered(self, columns: tuple[int, ...]) -> Copula:
        # A user's subclass may take other arguments.
        model = copy.copy(self)._with_columns(None)
        model._dim = len(columns)
        return model

    def _extended(self, engine: Engine, known: Unit, levels: Unit) -> Unit:
        if self.dim == 2:
            return self._as_pair._extended(engine, known, levels)
        return columns.extended(engine, self._record, known, levels, self._as_batch)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.theta:g}, dim={self.dim})"

    @property
    def _arguments(self) -> tuple[Any, ...]:
        return self.theta, self.dim

    @property
    def _as_pair(self) -> Pair:
        return Pair(self._record.pair, [self.theta])

    @property
    def _as_batch(self) -> HostArray:
        return np.array([[self.theta]])

    @property
    def _n_uniforms(self) -> int:
        return self.dim + self._record.sampler.extra_uniforms

    def _transform(self, engine: Engine, uniforms: Array) -> Array:
        theta = np.full((uniforms.shape[0], 1), self.theta)
        return columns.sample(engine, self._record, uniforms, theta)

    def _logpdf(self, engine: Engine, u: Unit) -> Array:
        if self.dim == 2:
            return self._as_pair._logpdf(engine, u)
        return columns.log_density(engine, self._record, u[None, ...], self._as_batch)[0, :]

    def _rosenblatt(self, engine: Engine, u: Unit) -> Unit:
        if self.dim == 2:
            return self._as_pair._rosenblatt(engine, u)
        later = columns.later_levels(engine, self._record, u[None, ...], self._as_batch)
        return Unit.joined([u[:1, :], later[0, ...]])

    def _cdf(self, u: HostArray) -> HostArray:
        if self.dim == 2:
            return self._as_pair._cdf(u)
        record, theta = self._record, self._as_batch
        return on_backend(
            lambda engine, at: columns.cdf(engine, record, at[None, ...], theta)[0, :], u
        )

    @property
    def _exact_phi_square(self) -> float | None:
        return 0.0 if self.theta == self._record.pair.parameters[0].independent_at else None

    def _rounding_errors(self, u: HostArray, is_above: bool) -> HostArray | float:
        """Bound the error of `_sf`.

        Its terms are near 1 at worst, and equal terms have equal errors.
        """
        n_counted = (u > 0).sum(axis=1)
        is_summed = is_above & (n_counted > 1) & (u < 1).all(axis=1)
        return np.where(is_summed, 2.0 ** (np.minimum(n_counted, 53) - 53), 0.0)

    def _sf(self, u: HostArray) -> HostArray:
        """Sum C with signs over the corners of the box from u to 1, by inclusion and exclusion."""
        # A variable that only has to exceed 0 does not count.
        counted = np.flatnonzero(u.any(axis=0))
        if len(counted) > _MOST_SURVIVAL_COLUMNS:
            raise ValueError(
                f"sf of a {type(self).__name__} copula sums over the subsets of its variables, so "
                f"at most {_MOST_SURVIVAL_COLUMNS} coordinates of u may be above 0; "
                f"{len(counted)} are. Count the exceedances in a large sample instead."
            )
        n_corners = 2 ** len(counted)
        # Corner 0 is (1, ..., 1), where C is 1.
        sums = np.ones(len(u))

        def add(terms: slice) -> None:
            point, corner = np.divmod(np.arange(terms.start, terms.stop), n_corners - 1)
            is_low = (corner[:, None] + 1) >> np.arange(len(counted)) & 1
            corners = np.ones((len(point), self.dim))
            corners[:, counted] = np.where(is_low, u[point][:, counted], 1)
            values = self._within_bounds(corners, is_above=False)
            np.add.at(sums, point, values * (-1) ** is_low.sum(axis=1))

        run_tasks(add, split(len(u) * (n_corners - 1), _CORNERS_AT_ONCE))
        return sums


def in_dimensions(dim: int) -> str:
    return f" in {dim} dimensions"
