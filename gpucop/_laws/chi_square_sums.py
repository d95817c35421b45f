"""The law of ``shift + Σ scale_i χ²(degrees_i)``, far into its upper tail.

The tail is the inverse Laplace transform along a hyperbola through the saddlepoint. Nothing cancels
there, so the relative error is the same at any depth, and the integrand dies off quickly enough for
a short trapezoid rule.
"""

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
_TERMS_AT_ONCE = 2**12
# A remainder this small beside the whole is rounding.
_NEGLIGIBLE = 1e-10
# A χ² with more is normal already, and would only cost digits. A shift makes up its mean.
_MOST_DEGREES = 1e8


@dataclass(frozen=True)
class ChiSquareSums:
    """Several such laws. One whose scales are all 0 is constant, and its p-values are 1."""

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
        """The leading eigenvalues, and one more term with the mean and variance of all the rest."""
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
        """Shifted and scaled to these moments."""
        is_random = (self.variance > 0) & (variance > _NEGLIGIBLE * mean**2)
        ratio = np.sqrt(
            np.divide(variance, self.variance, out=np.zeros_like(mean), where=is_random)
        )
        shifts = mean + ratio * (self.shifts - self.mean)
        return ChiSquareSums(ratio[:, None] * self.scales, self.degrees, shifts)

    def log_sf(self, x: HostArray, laws: HostArray | int = 0) -> HostArray:
        """The log of the upper tail at `x`, each under the law with that number."""
        x, laws = np.broadcast_arrays(x, laws)
        flat_x, flat_laws = x.ravel(), laws.ravel()
        parts = split(x.size, max(1, _TERMS_AT_ONCE // self.scales.shape[1]))
        pieces = run_tasks(lambda part: self[flat_laws[part]]._log_sf(flat_x[part]), parts)
        return np.concatenate([np.empty(0), *pieces]).reshape(x.shape)

    def isf(self, p: HostArray | float, laws: HostArray | int = 0) -> HostArray:
        """The point with upper tail `p`, for 0 < p < 1. It is infinite for a constant law."""
        from scipy.optimize.elementwise import find_root

        target, laws = np.broadcast_arrays(np.log(p), laws)
        points = np.full(target.shape, np.inf)
        is_random = self.variance[laws] > 0
        target, own = target[is_random], self[laws[is_random]]
        # Laurent and Massart's bound on the tail brackets the point from above.
        reach = own.mean - own.shifts + np.sqrt(-2 * target * own.variance)
        reach -= 2 * target * own.scales.max(axis=1)

        def excess(root: HostArray, case: HostArray) -> HostArray:
            x = own.shifts[case] + reach[case] * root**2
            return np.asarray(own.log_sf(x, case) - target[case])

        found = find_root(excess, (0.0, 1.0), args=(np.arange(len(target)),), tolerances=_ROOT)
        points[is_random] = own.shifts + reach * found.x**2
        return points

    def _log_sf(self, x: HostArray) -> HostArray:
        """Compute the log tail at one x for each law."""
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
    low, high = np.full(len(y), -_SADDLE_RANGE), np.full(len(y), _SADDLE_RANGE)
    for _ in range(_SADDLE_BISECTIONS):
        middle = (low + high) / 2
        odds = np.exp(middle)
        z = np.where(is_upper, odds / (1 + odds), -1 / odds)
        # 1 - a z, written so that it stays exact as z nears 1.
        gaps = 1 - a + a * np.where(is_upper, 1 / (1 + odds), 1 - z)[:, None]
        is_short = (degrees * a / gaps).sum(axis=1) < y + 2 / z
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)

    rates = a / gaps
    steps = _PATH / np.sqrt((degrees * rates**2).sum(axis=1) / 2 + z**-2)[:, None]
    real = 1 - rates[:, None, :] * steps.real[..., None]
    imaginary = -rates[:, None, :] * steps.imag[..., None]
    logs = np.einsum("lnt,lt->ln", np.log(real**2 + imaginary**2), degrees) / 2
    angles = np.einsum("lnt,lt->ln", np.arctan2(imaginary, real), degrees)
    integrand = np.exp(-(logs + 1j * angles + steps * y[:, None]) / 2) / (1 + steps / z[:, None])
    integral = (integrand * _WEIGHTS).imag.sum(axis=1) * np.abs(steps[:, 1] / _PATH[1] / z)
    log_tail = np.log(integral) - ((degrees * np.log(gaps)).sum(axis=1) + z * y + beyond) / 2
    return np.where(is_upper, log_tail, np.log1p(-np.exp(np.where(is_upper, -1, log_tail))))
