"""The chance of a joint extreme event of each kind, and the curves on which it is constant."""

from collections.abc import Callable

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop.copulas import Copula
from gpucop.copulas._numerics import Unit, inside_unit_interval, tanh_sinh_rule

KINDS = ("and", "or", "kendall")

_HALVINGS = 52
# Beyond this logit, 1 - u is lost in u.
_LARGEST_LOGIT = 36.0


def chance_of_event(copula: Copula, u: HostArray, kind: str) -> HostArray:
    """Return the chance that all variables exceed ``(m, dim)`` levels, any does, or C does."""
    if kind == "and":
        return np.asarray(copula.sf(u))
    return np.asarray(1 - copula.cdf(u)) if kind == "or" else kendall_tail(copula, copula.cdf(u))


def kendall_tail(copula: Copula, t: HostArray) -> HostArray:
    """Return ``1 - K(t) = ∫ 1 - h(v | u) du`` from t to 1, along the curve C(u, v) = t."""
    (nodes, weights), found = tanh_sinh_rule(4), np.where(t > 0, 0.0, 1.0)
    if not (is_inside := (t > 0) & (t < 1)).any():
        return found
    t = t[is_inside, None]
    u, level = inside_unit_interval(t + (1 - t) * nodes).ravel(), t.repeat(len(nodes))

    def is_high(v: HostArray) -> HostArray:
        return copula._within_bounds(np.column_stack([u, v]), is_above=False) > level

    v = inside_unit_interval(_root(is_high, level, np.ones(len(u))))
    beyond = 1 - copula.rosenblatt(np.column_stack([u, v]))[:, 1].reshape(len(t), -1)
    found[is_inside] = (1 - t[:, 0]) * (beyond @ weights)
    return found


class Isoline:
    """The levels of a pair at which an event has one chance.

    A point has the logits r + s and r - s. For each s the chance falls with r, and s runs from one
    asymptote to the other as a `place` goes from -1 to 1.
    """

    def __init__(self, copula: Copula, chance: float, kind: str) -> None:
        from scipy.optimize import brentq

        self._copula, self._is_joint, self._wanted = copula, kind == "and", chance
        if kind == "kendall":
            # Its isoline is a level curve of the copula, as that of "or" is.
            self._wanted = 1 - brentq(
                lambda t: kendall_tail(copula, np.array([t]))[0] - chance, 0, 1, xtol=1e-15
            )
        self._reach = 3.5 + abs(np.log(self._wanted / (1 - self._wanted))) / 2

    def at(self, places: HostArray) -> Unit:
        """Return ``(2, m)`` levels."""
        # The points crowd near the diagonal, where strong dependence puts a sharp corner.
        offsets = np.array([[1], [-1]]) * self._reach * np.sinh(3 * places) / np.sinh(3)

        def is_rarer(middle: HostArray) -> HostArray:
            u = Unit.from_logit(middle + offsets).value.T
            found = self._copula._within_bounds(u, is_above=self._is_joint)
            return np.asarray((found if self._is_joint else 1 - found) < self._wanted)

        ends = np.full(len(places), _LARGEST_LOGIT)
        return Unit.from_logit(_root(is_rarer, -ends, ends) + offsets)


def _root(is_high: Callable[[HostArray], HostArray], low: HostArray, high: HostArray) -> HostArray:
    for _ in range(_HALVINGS):
        is_above = is_high(middle := (low + high) / 2)
        low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
    return np.asarray((low + high) / 2)
