"""Newton's method for a batch of problems, with its bookkeeping on the host."""

import functools
from collections.abc import Callable

import numpy as np

from gpucop._core.arrays import HostArray

Evaluate = Callable[[HostArray, HostArray], tuple[HostArray, HostArray]]
"""From some members and a point for each, to a function's values and slopes there."""

EXACT, ROUGH = 1e-4, 1e-2
"""Tolerances for the last step. The error that is left is about the square of that."""

STEP = 1e-4
"""The distance that derivatives keep from independence, where they cancel."""

_LONGEST_STEP = 0.5
_TRUSTED_STEP = 0.05
_AT_A_LIMIT = 1e-7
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
        target = now - _bounded_step(values, slopes)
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


def by_secants(evaluate: Evaluate, count: int) -> Evaluate:
    """Replace the rough slopes of `count` members by secants, from their second points on.

    The error after a secant step is about that step times the one before it.
    """
    last_points, last_values = np.full((2, count), np.nan)

    def with_secants(members: HostArray, points: HostArray) -> tuple[HostArray, HostArray]:
        values, slopes = evaluate(members, points)
        with np.errstate(all="ignore"):
            secants = (values - last_values[members]) / (points - last_points[members])
        last_points[members], last_values[members] = points, values
        return values, np.where(np.isfinite(secants), secants, slopes)

    return with_secants


def maximum(
    evaluate: Callable[[HostArray, HostArray], HostArray],
    start: HostArray,
    limits: HostArray,
    tolerance: float,
    regular: Callable[[HostArray], HostArray],
    least_gain: float = 0.0,
) -> HostArray:
    """Maximise each member's function within ``(2, p)`` limits, from ``(members, p)``.

    ``evaluate(members, points)`` gives for each the value, the gradient, and the upper triangle of
    the Hessian by rows. `regular` moves points away from where those derivatives would cancel. A
    step that loses height is halved. Each member stops by itself, after a step within the
    `tolerance`, or after a short Newton step that promises under `least_gain` of height.
    """
    inner_limits, p = regular(limits), start.shape[1]
    points, active = start.clip(*limits), np.arange(len(start))
    best, height, step = points.copy(), np.full(len(start), -np.inf), np.zeros(start.shape)
    now = regular(points)
    for _ in range(_MOST_STEPS):
        found = evaluate(active, now)
        has_risen = (found[:, 0] >= height) & np.isfinite(found).all(axis=1)
        risen = np.s_[:] if has_risen.all() else has_risen
        gradient, triangle = found[risen, 1 : 1 + p], found[risen, 1 + p :]
        best[risen], height[risen] = now[risen], found[risen, 0]
        step /= 2
        is_cut, gain = np.zeros(len(active), bool), np.full(len(active), np.inf)
        step[risen], is_cut[risen] = _ascent(gradient, triangle, now[risen], inner_limits)
        gain[risen] = np.abs((gradient * step[risen]).sum(axis=1)) / 2
        points[active] = following = (best + step).clip(*limits)
        # The band that `regular` keeps clear is crossed in one last step.
        allowed = tolerance + 2 * STEP * ((now := regular(following)) != following)
        allowed[gain < least_gain] = _TRUSTED_STEP
        goes_on = (np.abs(now - best) >= allowed).any(axis=1) | is_cut
        if not goes_on.any():
            return points
        active, best, height, step, now = (a[goes_on] for a in (active, best, height, step, now))
    points[active] = best
    return points


def _ascent(
    gradient: HostArray, triangle: HostArray, now: HostArray, limits: HostArray
) -> tuple[HostArray, HostArray | bool]:
    """Return Newton's step within the limits, and whether a limit has cut it short.

    An unknown that presses on a limit is uncoupled from the others, and one that they would drag
    across its limit stays. A step is cut along its own line, since a bent one need not rise.
    """
    if gradient.shape[1] == 1:
        return _bounded_step(gradient, -triangle), False
    below, above = now - limits[0], limits[1] - now
    is_held = np.where(gradient < 0, below, above) < _AT_A_LIMIT
    while True:
        step = _newton_step(gradient, triangle, is_held)
        room = np.where(is_held, np.inf, np.where(step < 0, below, above))
        if not (is_dragged := room < _AT_A_LIMIT).any():
            break
        is_held, gradient = is_held | is_dragged, np.where(is_dragged, 0.0, gradient)
    # A hair beyond the limit, so that clipping lands on it.
    share = np.minimum(((1 + 1e-9) * room / (np.abs(step) + 1e-290)).min(axis=1), 1)
    return share[:, None] * step, share < 1


_upper_triangle = functools.cache(np.triu_indices)


def _newton_step(gradient: HostArray, triangle: HostArray, is_held: HostArray) -> HostArray:
    """Return Newton's step, bounded along each axis of the Hessian in case it is flat or convex."""
    p = gradient.shape[1]
    first, second = _upper_triangle(p)
    is_coupled = (first == second) | ~(is_held[:, first] | is_held[:, second])
    curvature = np.zeros((len(gradient), p, p))
    curvature[:, second, first] = -triangle * is_coupled
    curvatures, axes = np.linalg.eigh(curvature)
    along = _bounded_step(np.einsum("mij,mi->mj", axes, gradient), curvatures)
    return np.asarray(np.einsum("mij,mj->mi", axes, along))


def _bounded_step(slope: HostArray, curvature: HostArray) -> HostArray:
    return np.asarray(slope / np.maximum(curvature, np.abs(slope) / _LONGEST_STEP + 1e-300))
