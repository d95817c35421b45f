"""A copula with its tails exchanged."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucop._core.arrays import Array, HostArray
from gpucop._engines import Engine
from gpucop.copulas._base import Copula, check_copula
from gpucop.copulas._numerics import Unit, inside_unit_interval
from gpucop.copulas._pairs.record import Recorded


class Survival(Copula):
    """The copula of ``1 - U``, where U follows `model`. Its upper tail is that model's lower.

    Parameters
    ----------
    model : Copula

    References
    ----------
    - Nelsen (2006). An Introduction to Copulas, second edition. Springer.

    Examples
    --------
    >>> from gpucop import copulas
    >>> copulas.Survival(copulas.Clayton(1)).tail_dependence("upper")
    0.5
    """

    def __init__(self, model: Copula) -> None:
        self._model = check_copula("model", model)
        self._dim, self._columns = model.dim, model.columns

    @property
    def model(self) -> Copula:
        return self._model

    @property
    def kendall_tau(self) -> Any:
        """Kendall's τ, which is that of `model`, since both variables of a pair are reversed."""
        return getattr(self._model, "kendall_tau")  # noqa: B009

    @property
    def _arguments(self) -> tuple[Any, ...]:
        return (self._model,)

    def __repr__(self) -> str:
        return f"Survival({self._model!r})"

    @property
    def spearman_rho(self) -> Any:
        """Spearman's ρ, which is that of `model`."""
        return getattr(self._model, "spearman_rho")  # noqa: B009

    @property
    def _recorded(self) -> Recorded | None:
        return self._model._recorded and self._model._recorded.turned(180)

    def _served_order(self, wanted: Sequence[int]) -> list[int]:
        return self._model._served_order(wanted)

    @property
    def _fewest_rows_at_once(self) -> int:
        return self._model._fewest_rows_at_once

    def _reordered(self, columns: tuple[int, ...]) -> Copula:
        return Survival(self._model._marginal(columns))

    def _opposite_tails(self, is_first_upper: bool) -> float:
        return self._model._opposite_tails(not is_first_upper)

    def _extended(self, engine: Engine, known: Unit, levels: Unit) -> Unit:
        return self._model._extended(engine, known.reversed(), levels.reversed()).reversed()

    def _tail_dependence(self, is_upper: bool) -> Any:
        return self._model._tail_dependence(not is_upper)

    @property
    def _n_uniforms(self) -> int:
        return self._model._n_uniforms

    @property
    def _row_passes(self) -> float:
        return self._model._row_passes

    def _transform(self, engine: Engine, uniforms: Array) -> Array:
        return 1 - self._model._transform(engine, uniforms)

    def _cdf(self, u: HostArray) -> HostArray:
        return self._model._within_bounds(1 - u, is_above=True)

    def _sf(self, u: HostArray) -> HostArray:
        return self._model._within_bounds(1 - u, is_above=False)

    def _rounding_errors(self, u: HostArray, is_above: bool) -> HostArray | float:
        errors = self._model._rounding_errors(1 - u, not is_above)
        if is_above:
            return errors
        # Forming 1 - u rounds a small u. Where a coordinate is 0, the value is exactly that.
        return np.where(u.all(axis=1), errors + 2.0**-53, 0.0)

    def _logpdf(self, engine: Engine, u: Unit) -> Array:
        return self._model._logpdf(engine, u.reversed())

    def _rosenblatt(self, engine: Engine, u: Unit) -> Unit:
        return self._model._rosenblatt(engine, u.reversed()).reversed()

    @property
    def _is_singular_by_rounding(self) -> bool:
        return self._model._is_singular_by_rounding

    @property
    def _has_exact_cdf(self) -> bool:
        return self._model._has_exact_cdf

    def _estimate_cdf(self, engine: Engine, u: HostArray, noise: HostArray) -> HostArray:
        return self._model._estimate_sf(engine, _reversed(u), noise)

    def _estimate_sf(self, engine: Engine, u: HostArray, noise: HostArray) -> HostArray:
        return self._model._estimate_cdf(engine, _reversed(u), noise)

    @property
    def _exact_phi_square(self) -> float | None:
        """Reversing keeps Φ² for a pair, for independence and for perfect dependence."""
        value = self._model._exact_phi_square
        return value if self.dim == 2 or value in (0, 1) else None

    @property
    def _has_density(self) -> bool:
        return self._model._has_density


def _reversed(u: Array) -> Array:
    return inside_unit_interval(1 - u)
