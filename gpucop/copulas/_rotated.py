"""A copula of a pair, turned by quarter turns."""

import functools
from typing import Any

import numpy as np

from gpucop._core.arguments import check_integer
from gpucop._core.arrays import Array, HostArray
from gpucop._engines import Engine
from gpucop.copulas._base import Copula, check_copula
from gpucop.copulas._numerics import Unit, inside_unit_interval
from gpucop.copulas._pairs.record import Recorded
from gpucop.copulas._pairs.rotation import REVERSED


class Rotated(Copula):
    """A copula of a pair, turned anticlockwise, so that its tails move to other corners.

    Parameters
    ----------
    model : a bivariate copula
    degrees : {0, 90, 180, 270}
        From the model's density c, these give c(u, v), c(v, 1 - u), c(1 - u, 1 - v) and
        c(1 - v, u), as in pyvinecopulib. 90 and 270 change the sign of τ, and 180 is `Survival`.

    References
    ----------
    - Nelsen (2006). An Introduction to Copulas, second edition. Springer.

    Examples
    --------
    >>> from gpucop import copulas
    >>> copulas.Rotated(copulas.Clayton(2), 90).kendall_tau
    -0.5
    """

    def __init__(self, model: Copula, degrees: int) -> None:
        self._model = check_copula("model", model)
        self._degrees = check_integer("degrees", degrees, -360)
        if model.dim != 2:
            raise ValueError(
                f"model must be a copula of 2 variables; {model!r} has {model.dim}. Survival "
                "reverses any number of variables."
            )
        if self._degrees not in REVERSED:
            raise ValueError(f"degrees must be 0, 90, 180 or 270; got {degrees!r}.")
        self._dim, self._columns, self._reversed = 2, model.columns, REVERSED[self._degrees]

    @property
    def model(self) -> Copula:
        return self._model

    @property
    def degrees(self) -> int:
        return self._degrees

    @property
    def kendall_tau(self) -> float:
        """The value for `model`, with the other sign after a quarter turn."""
        return self._signed("kendall_tau")

    @property
    def spearman_rho(self) -> float:
        """The value for `model`, with the other sign after a quarter turn."""
        return self._signed("spearman_rho")

    def _signed(self, name: str) -> float:
        return float(getattr(self._model, name)) * (-1 if self._degrees % 180 else 1)

    @property
    def _arguments(self) -> tuple[Any, ...]:
        return self._model, self._degrees

    def __repr__(self) -> str:
        return f"Rotated({self._model!r}, {self._degrees})"

    @functools.cached_property
    def _upright(self) -> Copula:
        """The model of the variables once they have been reversed back."""
        return self._model._marginal((1, 0) if self._degrees % 180 else (0, 1))

    def _reordered(self, columns: tuple[int, ...]) -> Copula:
        return Rotated(self._model._marginal(columns), -self._degrees % 360)

    @property
    def _recorded(self) -> Recorded | None:
        return self._model._recorded and self._model._recorded.turned(self._degrees)

    def _corner(self, is_first_upper: bool, is_second_upper: bool) -> Any:
        first, second = is_first_upper != self._reversed[0], is_second_upper != self._reversed[1]
        model = self._upright
        return model._tail_dependence(first) if first == second else model._opposite_tails(first)

    def _tail_dependence(self, is_upper: bool) -> Any:
        return self._corner(is_upper, is_upper)

    def _opposite_tails(self, is_first_upper: bool) -> float:
        return float(self._corner(is_first_upper, not is_first_upper))

    def _turned(self, u: Unit) -> Unit:
        lines = zip((u[:1, :], u[1:, :]), self._reversed, strict=True)
        return Unit.joined(
            [line.reversed() if is_reversed else line for line, is_reversed in lines]
        )

    def _logpdf(self, engine: Engine, u: Unit) -> Array:
        return self._upright._logpdf(engine, self._turned(u))

    def _rosenblatt(self, engine: Engine, u: Unit) -> Unit:
        return self._turned(self._upright._rosenblatt(engine, self._turned(u)))

    def _extended(self, engine: Engine, known: Unit, levels: Unit) -> Unit:
        turned = self._turned(Unit.joined([known, levels]))
        found = self._upright._extended(engine, turned[:1, :], turned[1:, :])
        return found.reversed() if self._reversed[1] else found

    @property
    def _n_uniforms(self) -> int:
        return self._model._n_uniforms

    @property
    def _row_passes(self) -> float:
        return self._model._row_passes

    def _transform(self, engine: Engine, uniforms: Array) -> Array:
        rows = self._upright._transform(engine, uniforms)
        return engine.xp.stack([self._flipped(rows[:, side, :], side) for side in (0, 1)], axis=1)

    def _flipped(self, u: Array, side: int) -> Array:
        return inside_unit_interval(1 - u) if self._reversed[side] else u

    def _cdf(self, u: HostArray) -> HostArray:
        return self._quadrant(u, is_above=False)

    def _sf(self, u: HostArray) -> HostArray:
        return self._quadrant(u, is_above=True)

    def _quadrant(self, u: HostArray, is_above: bool) -> HostArray:
        """Compute a quadrant's probability.

        After a quarter turn it is a strip less the upright copula.
        """
        points = np.where(self._reversed, 1 - u, u)
        is_high = np.not_equal(self._reversed, is_above)
        if is_high[0] == is_high[1]:
            return self._upright._within_bounds(points, bool(is_high[0]))
        return np.asarray(points[:, is_high.argmin()] - self._upright._within_bounds(points, False))

    def _rounding_errors(self, u: HostArray, is_above: bool) -> HostArray | float:
        is_inside = ((u > 0) & (u < 1)).all(axis=1)
        if self._degrees % 180:
            return 2.0**-51 * is_inside
        is_turned = self._degrees == 180
        errors = self._model._rounding_errors(1 - u if is_turned else u, is_above != is_turned)
        # Forming 1 - u rounds a small u.
        return errors + 2.0**-53 * (is_inside & (is_turned and not is_above))

    @property
    def _has_density(self) -> bool:
        return self._model._has_density

    @property
    def _is_singular_by_rounding(self) -> bool:
        return self._model._is_singular_by_rounding
