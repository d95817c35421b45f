"""P(X ≤ limits) for a Gaussian or t vector, to a small relative error however far in the tail.

Genz's method draws each variable below its limit, given the earlier ones, and multiplies the
chances of being there. In a tail, that product rests on a few draws. Two things mend it: the most
restrictive variables go first, and each draw is tilted towards where the later limits want it, by
minimax exponential tilting.

A t vector is a normal one over r/√df, with r² a χ² variable. So given r it is a normal problem with
scaled limits, and r is tilted too.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.messages import warn
from gpucop.copulas._points import TOLERATED_ERROR

# Makes a singular matrix definite, and moves an integral of the copula by about as much.
RIDGE = 1e-9

_SCRAMBLES = 8
_FIRST_POINTS = 2**9
_MOST_POINTS = 2**14
# The points are doubled until the standard error is below both.
_RELATIVE_ERROR = 1e-3
_ABSOLUTE_ERROR = 1e-5
# Past this, a standardised limit is as good as infinite.
_FARTHEST = 1e4


@dataclass(frozen=True)
class _Orthant:
    """The event ``z_k ≤ r limits_k - (slopes z)_k`` for all k, of independent standard normal z."""

    limits: HostArray
    slopes: HostArray
    """Strictly lower triangular."""
    df: float
    """Infinite for a Gaussian vector, whose r is 1."""


def orthant_probability(limits: HostArray, correlation: HostArray, df: float) -> float:
    """Compute P(X ≤ limits), the same each time. `df` is infinite for a Gaussian vector."""
    # The size that r has when the lowest limit is met.
    size = 1.0 if df == math.inf else 1 / math.hypot(1, min(limits.min(), 0) / math.sqrt(df))
    orthant, start = _ordered(limits * size, correlation, df)
    tilts, radius = _minimax_tilts(orthant, start, size)
    sums, done = np.zeros(_SCRAMBLES), 0
    while done < _MOST_POINTS:
        points = _sobol_points(len(limits), done)
        weights = _log_weights(orthant, tilts, radius, size, points.reshape(len(limits), -1))
        sums += np.exp(weights).reshape(_SCRAMBLES, -1).sum(axis=1)
        done += points.shape[2]
        value = sums.mean() / done
        if not value:
            return 0.0
        error = (sums / sums.mean()).std(ddof=1) / math.sqrt(_SCRAMBLES)
        if error <= _RELATIVE_ERROR and error * value <= _ABSOLUTE_ERROR:
            break
    if error > TOLERATED_ERROR and value > 1e-12:
        warn(
            f"A joint probability of {value:.3g} has an error of about {error:.0%}, since the "
            "correlation matrix is large or almost singular. Ask about fewer variables, or count "
            "the events in a large sample.",
            RuntimeWarning,
        )
    return float(value)


def _ordered(limits: HostArray, correlation: HostArray, df: float) -> tuple[_Orthant, HostArray]:
    """Take next the variable that is least likely to meet its limit, as Cholesky's factor grows.

    That is judged with the earlier z at their means below their limits, which are returned too.
    """
    d = len(limits)
    matrix = (correlation + RIDGE * np.eye(d)) / (1 + RIDGE)
    factor, means, order = np.zeros((d, d)), np.zeros(d), np.arange(d)
    for k in range(d):
        rest = order[k:]
        spreads = np.sqrt(np.maximum(1 - (factor[rest, :k] ** 2).sum(axis=1), RIDGE / 2))
        room = (limits[rest] - factor[rest, :k] @ means[:k]) / spreads
        best = int(room.argmin())
        order[[k, k + best]] = order[[k + best, k]]
        chosen, later = order[k], order[k + 1 :]
        factor[chosen, k] = spreads[best]
        shared = matrix[later, chosen] - factor[later, :k] @ factor[chosen, :k]
        factor[later, k] = shared / spreads[best]
        means[k] = -_hazard(room[best])
    diagonal = factor[order].diagonal()
    slopes = np.tril(factor[order] / diagonal[:, None], -1)
    return _Orthant(limits[order] / diagonal, slopes, df), means


def _hazard(limit: HostArray) -> HostArray:
    """φ/Φ: how far a standard normal's mean falls when it is kept below `limit`."""
    from scipy.special import erfcx

    return np.asarray(math.sqrt(2 / math.pi) / erfcx(-np.minimum(limit, 30) / math.sqrt(2)))


def _minimax_tilts(orthant: _Orthant, start: HostArray, size: float) -> tuple[HostArray, float]:
    """The mean of each z, and of r, under which the largest weight is smallest.

    That is the saddle point of the log weight, in the draws and in their tilts. r is in units of
    `size`. Any tilt gives an unbiased estimate, so where the search fails there is none.
    """
    from scipy.optimize import root

    d, df, slopes = len(start), orthant.df, orthant.slopes
    limits = np.minimum(orthant.limits, _FARTHEST * (1 + np.abs(slopes).sum(axis=1)))

    def gradient(unknowns: HostArray) -> HostArray:
        z, tilts, radius = unknowns[:d], unknowns[d:-1], math.exp(min(unknowns[-1], 50))
        hazards = _hazard(radius * limits - slopes @ z - tilts)
        by_radius = radius - 1.0
        if df < math.inf:
            by_radius = 1 - (radius * size) ** 2 + radius * (limits @ hazards) / df
        return np.concatenate([tilts - z - hazards, tilts + slopes.T @ hazards, [by_radius]])

    for method in ("hybr", "lm"):
        found = root(gradient, np.concatenate([start, np.zeros(d + 1)]), method=method)
        if np.abs(found.fun).max() < 1e-4:
            return found.x[d:-1], math.exp(found.x[-1])
    return np.zeros(d), 1.0


def _log_weights(
    orthant: _Orthant, tilts: HostArray, radius: float, size: float, uniforms: HostArray
) -> HostArray:
    """Compute a log weight for each column of ``(d, points)`` uniforms.

    The weights average to P.
    """
    from scipy.special import gammaincinv, log_ndtr, ndtri_exp

    (d, count), df = uniforms.shape, orthant.df
    radii, logs = np.ones(count), np.zeros(count)
    if df < math.inf:
        # r is drawn from the gamma distribution of shape df, whose tail is longer than χ's.
        gamma = gammaincinv(df, uniforms[0])
        radii = radius * gamma / df
        logs = gamma - df / 2 * (radii * size) ** 2 + df * math.log(radius * size)
        logs += math.lgamma(df) - math.lgamma(df / 2) - df / 2 * math.log(2 * df) + math.log(2)
    z = np.empty((d - 1, count))
    for k in range(d):
        # The last variable is not drawn, and so not tilted.
        tilt = tilts[k] if k < d - 1 else 0.0
        log_chance = log_ndtr(radii * orthant.limits[k] - orthant.slopes[k, :k] @ z[:k] - tilt)
        logs += log_chance
        if k < d - 1:
            z[k] = tilt + ndtri_exp(np.maximum(log_chance, -1e10) + np.log(uniforms[k + 1]))
            logs += tilt * (tilt / 2 - z[k])
    return logs


@functools.lru_cache(maxsize=8)
def _sobol_points(d: int, done: int) -> HostArray:
    """``(d, scrambles, points)``: the points that follow the first `done`, and double them."""
    from scipy.stats import qmc

    engines = [qmc.Sobol(d, rng=seed) for seed in range(_SCRAMBLES)]
    drawn = [engine.random(max(2 * done, _FIRST_POINTS))[done:] for engine in engines]
    # Half a step of Sobol's grid keeps every point off 0.
    return np.ascontiguousarray(np.transpose(drawn, (2, 0, 1)) + 2.0**-31)
