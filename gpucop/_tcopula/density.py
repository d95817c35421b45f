"""The t copula's score in eta, in forms that stay exact as eta nears 0."""

from collections.abc import Callable

import numpy as np

from gpucop._core.arrays import Array, HostArray
from gpucop.copulas._elliptical_formulas import pair_constant

_SMALL_ETA = 1e-3


def _log1p_with_slopes(t: HostArray, eta: float) -> tuple[HostArray, HostArray, HostArray]:
    """L = log(1 + eta t) / eta, and its derivatives in t and in eta."""
    s = eta * t
    by_t = 1 / (1 + s)
    if eta >= _SMALL_ETA:
        value = np.log1p(s) * (1 / eta)
        return value, by_t, (t * by_t - value) * (1 / eta)
    is_small = np.abs(s) < 1e-2
    safe = np.where(is_small, 1, s)
    series = np.polyval([-k / (k + 1) for k in range(8, 0, -1)], np.where(is_small, -s, 0))
    bend = np.where(is_small, series, (safe / (1 + safe) - np.log1p(safe)) / safe**2)
    return t * (by_t - s * bend), by_t, t * t * bend


def margin_score(x: HostArray, slope: HostArray, eta: float) -> HostArray:
    """One margin's part of the score, with half of the constant."""
    value, by_t, by_eta = _log1p_with_slopes(x * x, eta)
    total = value + (1 + eta) * (by_eta + 2 * x * slope * by_t) + pair_constant(eta)[1]
    return np.asarray(total / 2)


def joint_scores(
    x: Array, x_slope: Array, y: Array, y_slope: Array, eta: float
) -> Callable[[Array], Array]:
    """The rest of the score of a pair, as a function of ρ. All arguments broadcast."""
    along, across = x + y, x - y
    squares = along * along, across * across
    slopes = along * (x_slope + y_slope), across * (x_slope - y_slope)

    def near_gaussian(rho: Array) -> Array:
        first, second = 1 / (1 + rho), 1 / (1 - rho)
        value, by_t, by_eta = _log1p_with_slopes(
            (squares[0] * first + squares[1] * second) / 2, eta
        )
        return -value - (0.5 + eta) * (by_t * (slopes[0] * first + slopes[1] * second) + by_eta)

    if eta < _SMALL_ETA:
        return near_gaussian
    tops = [slope + square * (0.5 / eta) for slope, square in zip(slopes, squares, strict=True)]

    def at(rho: Array) -> Array:
        """The same, with its terms collected into as few passes as can be."""
        first, second = 1 / (1 + rho), 1 / (1 - rho)
        s = squares[0] * (first * eta / 2) + squares[1] * (second * eta / 2)
        top = tops[0] * (first * (0.5 + eta)) + tops[1] * (second * (0.5 + eta))
        total = np.log1p(s)
        total *= 0.5 / eta**2
        s += 1
        top /= s
        total -= top
        return total

    return at


def score(x: Array, x_slope: Array, y: Array, y_slope: Array, rho: Array, eta: float) -> Array:
    """The derivative of a pair's log density in eta. That in ν is -eta² times this."""
    margins = margin_score(x, x_slope, eta) + margin_score(y, y_slope, eta)
    return joint_scores(x, x_slope, y, y_slope, eta)(rho) + margins
