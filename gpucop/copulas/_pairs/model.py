"""The model that a record gives at some parameters."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucop._core.arrays import Array, HostArray
from gpucop._engines import Engine
from gpucop.copulas._base import Copula
from gpucop.copulas._numerics import Unit
from gpucop.copulas._pairs import evaluation
from gpucop.copulas._pairs.record import PairFamily, Real, Recorded
from gpucop.copulas._pairs.rotation import reflected, transposed
from gpucop.copulas._points import on_backend


class Pair(Copula):
    def __init__(self, family: PairFamily, parameters: Sequence[float]) -> None:
        self._dim, self._family, self._parameters = 2, family, np.array(parameters, float)

    @property
    def _arguments(self) -> tuple[Any, ...]:
        return self._family, self._parameters

    def __repr__(self) -> str:
        return f"{self._family.name}({', '.join(f'{value:g}' for value in self._parameters)})"

    @property
    def kendall_tau(self) -> float:
        """Kendall's τ. Where it has no closed form, it is found by quadrature."""
        return float(evaluation.kendall_tau(self._family, self._parameters))

    @property
    def spearman_rho(self) -> float:
        """Spearman's ρ, by quadrature."""
        return float(evaluation.tau_and_rho(self._family, self._parameters)[1])

    @property
    def _recorded(self) -> Recorded | None:
        return Recorded(self._family, tuple(self._parameters.tolist()))

    def _reordered(self, columns: tuple[int, ...]) -> Copula:
        return Pair(transposed(self._family), self._parameters.tolist())

    def _extended(self, engine: Engine, known: Unit, levels: Unit) -> Unit:
        inverse = evaluation.inverse_given_first(self._family)
        return evaluation.probability(engine, inverse, known, levels, self._parameters)

    def _logpdf(self, engine: Engine, u: Unit) -> Array:
        return self._real(self._family.log_density, engine, u)

    def _rosenblatt(self, engine: Engine, u: Unit) -> Unit:
        return Unit.joined([u[:1, :], self._level(engine, u[:1, :], u[1:, :])])

    def _cdf(self, u: HostArray) -> HostArray:
        return on_backend(self.cdf_on, u)

    def cdf_on(self, engine: Engine, u: Unit) -> Array:
        return self._real(self._family.cdf, engine, u)

    def _sf(self, u: HostArray) -> HostArray:
        return Pair(reflected(self._family, True, True), self._parameters.tolist())._cdf(1 - u)

    def _rounding_errors(self, u: HostArray, is_above: bool) -> HostArray | float:
        return np.where(is_above & ((u > 0) & (u < 1)).all(axis=1), 2.0**-51, 0.0)

    def _transform(self, engine: Engine, uniforms: Array) -> Array:
        return evaluation.by_inversion(engine, self._family, uniforms, self._parameters)

    def _level(self, engine: Engine, u: Unit, v: Unit) -> Unit:
        return evaluation.probability(engine, self._family.given_first, u, v, self._parameters)

    def _real(self, formula: Real, engine: Engine, u: Unit) -> Array:
        return evaluation.real(engine, formula, u[0, :], u[1, :], self._parameters)
