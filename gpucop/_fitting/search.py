"""Newton's method for a batch of problems in one unknown, with its bookkeeping on the host."""

from collections.abc import Callable

import numpy as np

from gpucop._core.arrays import HostArray

Evaluate = Callable[[HostArray, HostArray], tuple[HostArray, HostArray]]
"""From some members and a point for each, to a function's values and slopes there."""

EXACT, ROUGH = 1e-4, 1e-2
"""Tolerances for the last step. The error that is left is about the square of that."""

STEP = 1e-4
"""For finite differences. No point that is evaluated lies closer to a limit."""

_LONGEST_STEP = 0.5
_MOST_STEPS = 80


def rising_root(
    evaluate: Evaluate, start: HostArray, limits: tuple[float, float], tolerance: float
) -> HostArray:
    """Where each member's function rises through 0, or else the limit towards which it would.

    A step that leaves the bracket of known signs is replaced by bisection. Each member stops by
    itself, so the others in its batch have no say in its result.
    """
    inner_limits = limits[0] + STEP, limits[1] - STEP
    points, active = np.clip(start, *inner_limits), np.arange(len(start))
    low, high = np.full(len(start), -np.inf), np.full(len(start), np.inf)
    for _ in range(_MOST_STEPS):
        now = points[active]
        values, slopes = evaluate(active, now)
        low, high = np.where(values < 0, now, low), np.where(values > 0, now, high)
        # Where the function is flat or falls, this is a bounded step towards the root.
        target = now - values / np.maximum(slopes, np.abs(values) / _LONGEST_STEP + 1e-300)
        if (leaves := (target < low) | (target > high)).any():
            target[leaves] = (low[leaves] + high[leaves]) / 2
        following = np.clip(target, *inner_limits)
        goes_on = np.abs(following - now) >= tolerance
        points[active] = np.where(goes_on, following, np.clip(target, *limits))
        active, low, high = active[goes_on], low[goes_on], high[goes_on]
        if not len(active):
            break
    return points


def unless_rounding(sums: HostArray, n: int) -> HostArray:
    """Make a sum of n probabilities 0 where it is noise, which would steer steps at random."""
    return np.where(np.abs(sums) < 1e-9 * n, 0.0, sums)


def peak(
    function: Callable[[HostArray, HostArray], HostArray],
    start: HostArray,
    limits: tuple[float, float],
    tolerance: float,
) -> HostArray:
    """Maximise ``function(members, points)``, which gets ``(3, members)`` points at once."""

    def descent(members: HostArray, points: HostArray) -> tuple[HostArray, HostArray]:
        left, middle, right = function(members, points + STEP * np.array([[-1], [0], [1]]))
        return (left - right) / (2 * STEP), (2 * middle - left - right) / STEP**2

    return rising_root(descent, start, limits, tolerance)
