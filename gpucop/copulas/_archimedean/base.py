"""What the Archimedean families share.

A family's formulas are class methods. They take θ as a host array that broadcasts against the
columns, so that one source serves a single model and a batch of fits, on any engine. The generators
overflow at strong dependence, so the formulas work on their logarithms.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from gpucop._core.arguments import check_integer
from gpucop._core.arrays import Array, HostArray
from gpucop._core.tasks import run_tasks, split
from gpucop._engines import Engine, cpu_engine
from gpucop.copulas._base import Copula, check_within
from gpucop.copulas._numerics import capped_exp

Columns = Sequence[Array]
"""One array for each variable, all of one shape."""

_MOST_SURVIVAL_COLUMNS = 20
_CORNERS_AT_ONCE = 2**15


def bounded(theta: HostArray | float) -> HostArray:
    """Past these sizes no digit of any result changes, and within them nothing divides by 0."""
    return np.asarray(np.copysign(np.clip(np.abs(theta), 1e-30, 1e30), theta + 0.0))


class Archimedean(Copula):
    _independent_at: ClassVar[float] = 0.0

    def __init__(self, theta: float, dim: int = 2) -> None:
        self._dim = check_integer("dim", dim, 2)
        lowest = self._lowest_theta(self.dim)
        ends = "[)" if math.isfinite(lowest) else "()"
        self._theta = check_within("theta", theta, lowest, math.inf, in_dimensions(dim), ends)

    @property
    def theta(self) -> float:
        return self._theta

    @property
    def kendall_tau(self) -> float:
        """Kendall's τ of any pair of the variables."""
        return float(self._tau_at(np.array(self.theta)))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.theta:g}, dim={self.dim})"

    @staticmethod
    @abstractmethod
    def _lowest_theta(dim: int) -> float:
        """The least θ that gives a copula, or -∞."""

    @staticmethod
    @abstractmethod
    def _tau_at(theta: HostArray) -> HostArray:
        """Kendall's τ of a pair."""

    @staticmethod
    @abstractmethod
    def _tau_slope(theta: HostArray) -> HostArray:
        """dτ/dθ"""

    @classmethod
    @abstractmethod
    def _theta_at(cls, tau: HostArray) -> HostArray:
        """The inverse of `_tau_at`. A fit asks for it from τ = 0 to 0.999."""

    @staticmethod
    @abstractmethod
    def _terms(u: Columns) -> Columns:
        """Do the part of the density and of the copula that does not depend on θ."""

    @classmethod
    @abstractmethod
    def _log_density_at(cls, engine: Engine, terms: Columns, theta: HostArray) -> Array: ...

    @classmethod
    @abstractmethod
    def _cdf_at(cls, engine: Engine, terms: Columns, theta: HostArray) -> Array: ...

    @classmethod
    @abstractmethod
    def _log_conditional_at(
        cls, engine: Engine, u: Array, given: Columns, theta: HostArray
    ) -> Array:
        """log P(U ≤ u | the variables `given`). It keeps its digits near 0 too."""

    @classmethod
    @abstractmethod
    def _latent_at(cls, engine: Engine, uniforms: Array, theta: HostArray) -> Array:
        """`_transform` without its last step, which is monotone and so changes no rank."""

    @classmethod
    def _rosenblatt_at(cls, engine: Engine, u: Columns, theta: HostArray) -> list[Array]:
        levels = (cls._log_conditional_at(engine, u[k], u[:k], theta) for k in range(1, len(u)))
        return [u[0], *(engine.xp.minimum(capped_exp(level), 1.0) for level in levels)]

    def _logpdf(self, u: HostArray) -> HostArray:
        with np.errstate(divide="ignore", invalid="ignore"):
            values = self._log_density_at(cpu_engine(), self._terms([*u.T]), bounded(self.theta))
        # Only outside the support, which a negative Clayton θ limits, is a term infinite.
        return np.where(np.isfinite(values), values, -np.inf)

    def _rosenblatt(self, u: HostArray) -> HostArray:
        with np.errstate(divide="ignore"):
            return np.column_stack(self._rosenblatt_at(cpu_engine(), [*u.T], bounded(self.theta)))

    def _cdf(self, u: HostArray) -> HostArray:
        with np.errstate(divide="ignore"):
            return np.asarray(self._cdf_at(cpu_engine(), self._terms([*u.T]), bounded(self.theta)))

    def _conditional(self, engine: Engine, u: Array, given: Array) -> Array:
        return capped_exp(self._log_conditional_at(engine, u, [given], bounded(self.theta)))

    @property
    def _exact_phi_square(self) -> float | None:
        return 0.0 if self.theta == self._independent_at else None

    def _sf(self, u: HostArray) -> HostArray:
        """By inclusion and exclusion: the signed sum of C at the corners of the box from u to 1."""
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
