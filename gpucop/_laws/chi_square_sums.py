"""The distribution of ``shift + Σ scale_i χ²(degrees_i)``, far into its upper tail.

The tail is the inverse Laplace transform along a hyperbola through the saddlepoint. Nothing cancels
there, so the relative error is the same at any depth, and the integrand dies off quickly enough for
a short trapezoid rule.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.tasks import run_tasks, split

# Between 45 degrees, below which many small terms would make the integrand grow, and 90 degrees,
# where a single term would make it decay slowly.
_ANGLE = 3 * np.pi / 8
_STEP = 0.15
_NODES = _STEP * np.arange(34)
_PATH = (np.cosh(_NODES) - 1) * np.cos(_ANGLE) + 1j * np.sinh(_NODES) * np.sin(_ANGLE)
_SLOPES = np.sinh(_NODES) * np.cos(_ANGLE) + 1j * np.cosh(_NODES) * np.sin(_ANGLE)
_WEIGHTS = _SLOPES * np.where(_NODES > 0, _STEP, _STEP / 2) / np.pi
_SADDLE_RANGE = 60.0
_SADDLE_BISECTIONS = 26
_ROOT = {"xrtol": 1e-12}
_LAWS_AT_ONCE = 2**9
_FACTORS_AT_ONCE = 8
# A remainder this small beside the whole is rounding.
_NEGLIGIBLE = 1e-10
# A χ² with more is normal already, and would only cost digits. A shift makes up its mean.
_MOST_DEGREES = 1e8


@dataclass(frozen=True)
class ChiSquareSums:
    """Several sums of chi-squares. One whose scales are all 0 is constant, with p-values of 1."""

    scales: HostArray
    """``(laws, terms)``"""
    degrees: HostArray
    shifts: HostArray

    @classmethod
    def from_spectrum(
        cls,
        eigenvalues: HostArray,
        mean: HostArray,
        variance: HostArray,
        degrees: HostArray | float = 1,
    ) -> "ChiSquareSums":
        """Keep the leading eigenvalues, and add one term with the mean and variance of the rest."""
        degrees = np.broadcast_to(degrees, eigenvalues.shape)
        rest_mean = mean - (degrees * eigenvalues).sum(axis=1)
        rest_variance = variance - 2 * (degrees * eigenvalues**2).sum(axis=1)
        is_random = (rest_mean > _NEGLIGIBLE * mean) & (rest_variance > _NEGLIGIBLE * variance)
        count = np.divide(2 * rest_mean**2, rest_variance, out=np.zeros_like(mean), where=is_random)
        count = np.minimum(count, _MOST_DEGREES)
        scale = np.sqrt(
            np.divide(rest_variance, 2 * count, out=np.zeros_like(mean), where=is_random)
        )
        return cls(
            np.column_stack([eigenvalues, scale]),
            np.column_stack([degrees, count]),
            np.where(is_random & (count < _MOST_DEGREES), 0.0, rest_mean - count * scale),
        )

    @classmethod
    def join(cls, parts: Sequence["ChiSquareSums"]) -> "ChiSquareSums":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __getitem__(self, laws: HostArray | slice) -> "ChiSquareSums":
        return ChiSquareSums(self.scales[laws], self.degrees[laws], self.shifts[laws])

    @property
    def mean(self) -> HostArray:
        return np.asarray(self.shifts + (self.scales * self.degrees).sum(axis=1))

    @property
    def variance(self) -> HostArray:
        return np.asarray(2 * (self.scales**2 * self.degrees).sum(axis=1))

    def matched(self, mean: HostArray, variance: HostArray) -> "ChiSquareSums":
        """Shift and scale each distribution to these moments."""
        is_random = (self.variance > 0) & (variance > _NEGLIGIBLE * mean**2)
        ratio = np.sqrt(
            np.divide(variance, self.variance, out=np.zeros_like(mean), where=is_random)
        )
        shifts = mean + ratio * (self.shifts - self.mean)
        return ChiSquareSums(ratio[:, None] * self.scales, self.degrees, shifts)

    def log_sf(self, x: HostArray, laws: HostArray | int = 0) -> HostArray:
        """Compute the log of the upper tail at `x`. `laws` numbers the distribution of each x."""
        x, laws = np.broadcast_arrays(x, laws)
        flat_x, flat_laws = x.ravel(), laws.ravel()
        parts = split(x.size, _LAWS_AT_ONCE)
        pieces = run_tasks(lambda part: self[flat_laws[part]]._log_sf(flat_x[part]), parts)
        return np.concatenate([np.empty(0), *pieces]).reshape(x.shape)

    def isf(self, p: HostArray | float, laws: HostArray | int = 0) -> HostArray:
        """Find the point with upper tail `p`, for 0 < p < 1. It is infinite for a constant sum."""
        from scipy.optimize.elementwise import find_root

        target, laws = np.broadcast_arrays(np.log(p), laws)
        points = np.full(target.shape, np.inf)
        is_random = self.variance[laws] > 0
        target, varying = target[is_random], self[laws[is_random]]
        # Laurent and Massart's bound on the tail brackets the point from above.
        reach = varying.mean - varying.shifts + np.sqrt(-2 * target * varying.variance)
        reach -= 2 * target * varying.scales.max(axis=1)

        def excess(root: HostArray, case: HostArray) -> HostArray:
            x = varying.shifts[case] + reach[case] * root**2
            return np.asarray(varying.log_sf(x, case) - target[case])

        found = find_root(excess, (0.0, 1.0), args=(np.arange(len(target)),), tolerances=_ROOT)
        points[is_random] = varying.shifts + reach * found.x**2
        return points

    def _log_sf(self, x: HostArray) -> HostArray:
        """Compute the log tail at one x for each distribution."""
        largest = self.scales.max(axis=1)
        is_inside = (largest > 0) & (x > self.shifts) & np.isfinite(x)
        result = np.where(np.isnan(x), np.nan, np.where((x == np.inf) & (largest > 0), -np.inf, 0))
        inside, largest = self[is_inside], largest[is_inside]
        result[is_inside] = _log_upper_tail(
            (x[is_inside] - inside.shifts) / largest,
            inside.scales / largest[:, None],
            inside.degrees,
        )
        return result


def _log_upper_tail(y: HostArray, a: HostArray, degrees: HostArray) -> HostArray:
    """Compute log P(Σ a χ²(degrees) > y) for each row, where the largest a is 1.

    The integrand is ``Π (1 - a z)^(-degrees/2) e^(-z y/2) / z``. Bisection finds its saddlepoint z
    on the real axis, and the path leaves there in steps of the saddle's width.
    """
    # Below the mean the contour passes left of the pole at 0, and gives the lower tail.
    is_upper = y >= (a * degrees).sum(axis=1)
    # Far out, the tail is that of the largest term to all digits that its logarithm keeps.
    beyond = np.maximum(y - np.exp(_SADDLE_RANGE / 2), 0)
    y = np.clip(y, np.exp(-_SADDLE_RANGE / 1.5), np.exp(_SADDLE_RANGE / 2))
    # With the distributions along the last axis, each operation runs over long contiguous lines.
    a, degrees = np.ascontiguousarray(a.T), np.ascontiguousarray(degrees.T)
    z, gaps = _saddlepoint(y, a, degrees, is_upper)
    rates = a / gaps
    width = 1 / np.sqrt((degrees * rates**2).sum(axis=0) / 2 + z**-2)
    logs, angles = _log_product(rates * width, degrees)
    path = _PATH[:, None]
    integrand = np.exp(-(logs + 1j * angles + path * (width * y)) / 2) / (1 + path * (width / z))
    integral = (integrand * _WEIGHTS[:, None]).imag.sum(axis=0) * np.abs(width / z)
    log_tail = np.log(integral) - ((degrees * np.log(gaps)).sum(axis=0) + z * y + beyond) / 2
    return np.where(is_upper, log_tail, np.log1p(-np.exp(np.where(is_upper, -1, log_tail))))


def _saddlepoint(
    y: HostArray, a: HostArray, degrees: HostArray, is_upper: HostArray
) -> tuple[HostArray, HostArray]:
    """Bisect the log odds of z, for ``(terms, laws)`` arrays. Return z, and 1 - a z."""
    middle, rest, weighted = np.zeros(len(y)), 1 - a, degrees * a
    for step in _SADDLE_RANGE / 2 ** np.arange(1, _SADDLE_BISECTIONS + 1):
        odds = np.exp(middle)
        z = np.where(is_upper, odds / (1 + odds), -1 / odds)
        # 1 - a z, written so that it stays exact as z nears 1.
        gaps = rest + a * np.where(is_upper, 1 / (1 + odds), 1 - z)
        middle += np.where((weighted / gaps).sum(axis=0) < y + 2 / z, step, -step)
    return z, gaps


def _log_product(rates: HostArray, degrees: HostArray) -> tuple[HostArray, HostArray]:
    """Compute the real and imaginary parts of ``Σ degrees log(1 - rates path)`` at each node.

    Logarithms take most of the time. So terms of one degree are multiplied first, so few at once
    that their product turns by less than π from node to node, and its angle can be followed.
    """
    is_single = (degrees == 1).all(axis=1)
    singles, logs, angles = rates[is_single], 0.0, 0.0
    groups = [(singles[part], 1.0) for part in split(len(singles), _FACTORS_AT_ONCE)]
    for group_rates, degree in [
        *groups,
        *zip(rates[~is_single, None], degrees[~is_single], strict=True),
    ]:
        product = math.prod(
            (1 - _PATH[:, None] * rate for rate in group_rates[1:]),
            start=1 - _PATH[:, None] * group_rates[0],
        )
        angle = np.angle(product)
        if len(group_rates) > 1:
            angle[1:] -= 2 * np.pi * np.cumsum(angle[1:] - angle[:-1] > np.pi, axis=0)
        logs += degree / 2 * np.log(product.real**2 + product.imag**2)
        angles += degree * angle
    return np.asarray(logs), np.asarray(angles)
