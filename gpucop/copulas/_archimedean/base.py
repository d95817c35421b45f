"""What the Archimedean families share.

A pair is the family's record. For more variables, the formulas are class methods. They take θ as a
host array that broadcasts against the columns, so that one source serves a single model and a batch
of fits, on any engine. The generators overflow at strong dependence, so the formulas work on their
logarithms.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np

from gpucop._core.arguments import check_integer
from gpucop._core.arrays import Array, HostArray, namespace_of
from gpucop._core.tasks import run_tasks, split
from gpucop._engines import Engine, cpu_engine
from gpucop.copulas._base import Copula, check_within
from gpucop.copulas._numerics import Unit
from gpucop.copulas._pairs.model import Pair
from gpucop.copulas._pairs.record import KendallMap, PairFamily, Sampler

Columns = Sequence[Array]
"""One array for each variable, all of one shape."""

_MOST_SURVIVAL_COLUMNS = 20
_CORNERS_AT_ONCE = 2**15


def bounded(theta: Array) -> Array:
    """Past these sizes no digit of any result changes, and within them nothing divides by 0."""
    xp = namespace_of(theta)
    size = xp.clip(xp.abs(theta), 1e-30, 1e30)
    return xp.where(theta < 0, -size, size)


class Archimedean(Copula):
    _pair: ClassVar[PairFamily]
    _kendall: ClassVar[KendallMap]
    _sampler: ClassVar[Sampler]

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
        return float(self._kendall.tau(np.array(self.theta)))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.theta:g}, dim={self.dim})"

    @staticmethod
    @abstractmethod
    def _lowest_theta(dim: int) -> float:
        """The least θ that gives a copula, or -∞."""

    @staticmethod
    @abstractmethod
    def _terms(u: Sequence[Unit]) -> Columns:
        """Do the part of the density and of the copula that does not depend on θ."""

    @classmethod
    @abstractmethod
    def _log_density_at(cls, engine: Engine, terms: Columns, theta: HostArray) -> Array: ...

    @classmethod
    @abstractmethod
    def _cdf_at(cls, engine: Engine, terms: Columns, theta: HostArray) -> Array: ...

    @classmethod
    @abstractmethod
    def _log_levels(cls, engine: Engine, u: Sequence[Unit], theta: HostArray) -> Iterator[Array]:
        """log P(U_k ≤ u_k | the earlier variables), from the second variable on."""

    @classmethod
    def _rosenblatt_at(cls, engine: Engine, u: Sequence[Unit], theta: HostArray) -> list[Unit]:
        levels = cls._log_levels(engine, u, theta)
        return [u[0], *(Unit.from_log(engine.xp.minimum(level, 0.0)) for level in levels)]

    @property
    def _as_pair(self) -> Pair:
        return Pair(self._pair, [self.theta])

    @property
    def _bounded_theta(self) -> HostArray:
        return np.asarray(bounded(np.array(self.theta)))

    @property
    def _n_uniforms(self) -> int:
        return self.dim + self._sampler.extra_uniforms

    def _logpdf(self, u: Unit) -> HostArray:
        if self.dim == 2:
            values = self._as_pair._logpdf(u)
        else:
            with np.errstate(divide="ignore", invalid="ignore"):
                terms = self._terms(u.columns())
                values = self._log_density_at(cpu_engine(), terms, self._bounded_theta)
        # Only outside the support, which a negative Clayton θ limits, is a term infinite.
        return np.where(np.isfinite(values), values, -np.inf)

    def _rosenblatt(self, u: Unit) -> Unit:
        if self.dim == 2:
            return self._as_pair._rosenblatt(u)
        with np.errstate(divide="ignore"):
            levels = self._rosenblatt_at(cpu_engine(), u.columns(), self._bounded_theta)
        return Unit.from_columns(levels)

    def _cdf(self, u: HostArray) -> HostArray:
        if self.dim == 2:
            return self._as_pair._cdf(u)
        with np.errstate(divide="ignore"):
            terms = self._terms(Unit.of(u).columns())
            return np.asarray(self._cdf_at(cpu_engine(), terms, self._bounded_theta))

    def _conditional(self, engine: Engine, u: Array, given: Array) -> Array:
        return self._as_pair._conditional(engine, u, given)

    def _conditional_quantile(self, engine: Engine, p: Array, given: Array) -> Array:
        return self._as_pair._conditional_quantile(engine, p, given)

    @property
    def _exact_phi_square(self) -> float | None:
        return 0.0 if self.theta == self._pair.parameters[0].independent_at else None

    def _rounding_errors(self, u: HostArray, is_above: bool) -> HostArray | float:
        """Each term of `_sf` is near 1 at worst, and equal terms have equal errors."""
        n_counted = (u > 0).sum(axis=1)
        is_summed = is_above & (n_counted > 1) & (u < 1).all(axis=1)
        return np.where(is_summed, 2.0 ** (np.minimum(n_counted, 53) - 53), 0.0)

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
