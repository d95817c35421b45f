"""The pairwise likelihood M(eta) of one data set: its maximum, and the scale of its ratio test.

M sums, over all pairs of columns, the censored likelihood at each pair's best ρ. Pairs share their
rows and their ranks, so twice a drop in M is not χ², but k times χ². `scale` estimates k.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpucop._censoring.pairs import FLAT_LIKELIHOOD, Block, CensoredPairs, Found
from gpucop._core.arrays import HostArray
from gpucop._core.tasks import steps_in_progress
from gpucop._series.autocorrelation import centred_ranks, standardised
from gpucop._series.groups import variance_of_sum
from gpucop._tcopula.censored import Levels, TPair
from gpucop._tcopula.likelihood import LARGEST_ETA

Influence = Callable[[HostArray], HostArray]
"""`CensoredPairs.influence`, as a function of the scores alone."""

_GRID = (0.0, 0.125, 0.25, 0.5, 1.0, 2.0, 4.0, LARGEST_ETA)
_ETA_TOLERANCE = 1e-4
_USUAL_EVALUATIONS = 12
_LARGEST_ANGLE = 6.0
# A pair that has under so much information on atanh ρ may have stalled on a flat likelihood.
_LOW_CURVATURE = 1.0
_LONGEST_STEP = 0.5
_MOST_STEPS = 60
_NEGLIGIBLE_GAIN = 1e-6
_ETA_STEP = 1e-4


@dataclass(frozen=True)
class _Optimum:
    """At one eta, for each pair."""

    log_likelihoods: HostArray
    angles: HostArray
    """atanh ρ"""
    curvatures: HostArray


class PairwiseLikelihood:
    def __init__(self, below: HostArray, sizes: HostArray, fixed: HostArray | None = None) -> None:
        """From ``(d, n)`` ranks with no constant column. `fixed` holds the correlation matrix."""
        self._d, self._n = below.shape
        self._data = CensoredPairs(below, sizes)
        self._levels, self._pairs = Levels(self._data.levels), self._data.pairs
        self._optima: dict[float, _Optimum] = {}
        self._is_fixed = fixed is not None
        if fixed is None:
            # Spearman's ρ as a Gaussian copula's, rounded so that the order of the rows has no say.
            scores = standardised(centred_ranks(below, sizes))
            fixed = np.clip(2 * np.sin(np.pi / 6 * scores @ scores.T), -0.99, 0.99).round(3)
        self._first_angles = np.arctanh(fixed[*self._pairs.T])

    def at(self, eta: float) -> float:
        return float(self._optimum(eta).log_likelihoods.sum())

    def correlation(self, eta: float) -> HostArray:
        matrix, (first, second) = np.eye(self._d), self._pairs.T
        matrix[first, second] = matrix[second, first] = np.tanh(self._optimum(eta).angles)
        return matrix

    def is_flat(self, eta: float) -> HostArray:
        """For each pair, whether its likelihood is as high at the nearer limit of ρ as anywhere."""
        best = self._optimum(eta)
        if self._is_fixed or (best.curvatures > _LOW_CURVATURE).all():
            return np.zeros(len(self._pairs), bool)
        x, rho = self._levels.quantiles(eta), np.tanh(np.copysign(_LARGEST_ANGLE, best.angles))

        def at_limit(block: Block) -> HostArray:
            return block.sums(block.rows.evaluate(TPair(eta), x, rho[block.pairs])[0])

        values = np.concatenate(self._data.map_blocks(at_limit))
        return np.asarray(values >= best.log_likelihoods - FLAT_LIKELIHOOD)

    def maximise(self) -> float:
        """The best eta: up a coarse grid while M rises, and then by Brent's method."""
        from scipy.optimize import minimize_scalar

        with steps_in_progress(_USUAL_EVALUATIONS) as advance:

            @functools.cache
            def loss(eta: float) -> float:
                advance()
                return -self.at(eta)

            best = 0
            while best + 1 < len(_GRID) and loss(_GRID[best]) > loss(_GRID[best + 1]):
                best += 1
            if best == 0 and loss(0.0) <= loss(10 * _ETA_TOLERANCE):
                return 0.0
            bounds = _GRID[max(best - 1, 0)], _GRID[min(best + 1, len(_GRID) - 1)]
            options = {"xatol": _ETA_TOLERANCE}
            found = minimize_scalar(loss, bounds=bounds, method="bounded", options=options)
            return min(_GRID[best], float(found.x), key=loss)

    def interval(self, eta: float, floor: float) -> tuple[float, float]:
        """The etas on either side of the best one at which M falls to `floor`, or the limits."""
        from scipy.optimize import brentq

        top = self.at(eta)

        def excess(other: float) -> float:
            """Nearly linear on each side."""
            return float(np.sqrt(max(top - self.at(other), 0)) - np.sqrt(max(top - floor, 0)))

        outer = min(eta + 0.1, LARGEST_ETA)
        while outer < LARGEST_ETA and excess(outer) < 0:
            outer = min(2 * outer, LARGEST_ETA)
        low, high = (
            float(brentq(excess, eta, end, xtol=1e-7)) if excess(end) > 0 else end
            for end in (0.0, outer)
        )
        return low, high

    def scale(self, eta: float, n_groups: int | None) -> float:
        """k: the variance of M's slope in eta, over what it would be for a true likelihood.

        With e a row's efficient score in one pair, its influence t sums e over the pairs, and adds
        what the row does to the others' scores through their ranks. Then
        ``k = Σ (t - mean)² / Σ e²``, and at least 1. For a series, t is summed in `n_groups`.
        """

        def of_block(
            block: Block, scores: HostArray, influence: Influence
        ) -> tuple[HostArray, float]:
            efficient = scores[1] if self._is_fixed else _efficient(block, scores)[0]
            return influence(efficient[None])[0].sum(axis=0), block.sums(efficient**2).sum()

        parts = self._map_scores(eta, of_block)
        influence, information = (sum(part) for part in zip(*parts, strict=True))
        if not information > 0:
            return np.nan
        if n_groups is None:
            return max(float(self._n * np.var(influence) / information), 1.0)
        return float(variance_of_sum(influence, n_groups) / information)

    def influence(self, eta: float, is_eta_free: bool) -> HostArray:
        """``(parameters, n)``: the influence of the rows on each pair's ρ, and then on eta.

        This is the sandwich. A pair's ρ has its own score over its information, less what it gives
        up as eta moves.
        """

        def of_block(
            block: Block, scores: HostArray, influence: Influence
        ) -> tuple[HostArray, ...]:
            efficient, slopes = _efficient(block, scores)
            of_rho, of_eta = influence(np.array([scores[0], efficient]))
            information = np.maximum(block.sums(scores[0] ** 2), 1e-300)[:, None]
            return of_rho / information, slopes, of_eta, block.sums(efficient**2)

        parts = zip(*self._map_scores(eta, of_block), strict=True)
        of_rho, slopes, pulls, information = map(np.concatenate, parts)
        if not is_eta_free:
            return np.asarray(self._n * of_rho)
        of_eta = pulls.sum(axis=0) / max(information.sum(), 1e-300)
        return np.asarray(self._n * np.vstack([of_rho - slopes[:, None] * of_eta, of_eta]))

    def _map_scores(
        self, eta: float, function: Callable[[Block, HostArray, Influence], Found]
    ) -> list[Found]:
        """Give `function` each block, with its distinct rows' scores in ρ and in eta."""
        rho, law = np.tanh(self._optimum(eta).angles), TPair(eta)
        x, next_x = law.scores(self._data.moved_levels), self._levels.quantiles(eta + _ETA_STEP)

        def of_block(block: Block) -> Found:
            own = rho[block.pairs]
            values, by_rho = block.rows.evaluate(law, x, own)
            next_values = block.rows.evaluate(TPair(eta + _ETA_STEP), next_x, own)[0]
            scores = np.array([by_rho, (next_values - values) / _ETA_STEP])
            return function(
                block, scores, functools.partial(self._data.influence, block, law, x, own)
            )

        return self._data.map_blocks(of_block)

    def _optimum(self, eta: float) -> _Optimum:
        if eta not in self._optima:
            # The search starts from the nearest eta that is known.
            nearest = min(self._optima, key=lambda known: abs(known - eta), default=None)
            unknown = np.zeros(len(self._pairs))
            start = _Optimum(unknown, self._first_angles, unknown)
            start = start if nearest is None else self._optima[nearest]
            x = self._levels.quantiles(eta)
            pieces = self._data.map_blocks(lambda block: self._climb(block, x, eta, start))
            self._optima[eta] = _Optimum(*np.concatenate(pieces, axis=1))
        return self._optima[eta]

    def _climb(self, block: Block, x: HostArray, eta: float, start: _Optimum) -> HostArray:
        """The fields of an `_Optimum` for one block: by secant steps, kept within a bracket."""
        angle, curvature = start.angles[block.pairs], start.curvatures[block.pairs]
        low, high = np.full(len(angle), -_LARGEST_ANGLE), np.full(len(angle), _LARGEST_ANGLE)
        last_angle, last_slope = angle, np.zeros(len(angle))
        for _ in range(_MOST_STEPS):
            rho = np.tanh(angle)
            values, by_rho = block.rows.evaluate(TPair(eta), x, rho)
            if self._is_fixed:
                return np.array([block.sums(values), angle, curvature])
            scores = by_rho * (1 - rho * rho)[block.rows.pair]
            slope, moved = block.sums(scores), angle - last_angle
            has_moved = np.abs(moved) > 1e-7
            curvature = np.where(
                has_moved, (last_slope - slope) / np.where(has_moved, moved, 1), curvature
            )
            # Fisher's scoring serves at first, and where the likelihood is not concave.
            curvature = np.where(curvature > 0, curvature, block.sums(scores**2) + 1e-12)
            low, high = np.where(slope > 0, angle, low), np.where(slope < 0, angle, high)
            target = angle + np.clip(slope / curvature, -_LONGEST_STEP, _LONGEST_STEP)
            target = np.where((low <= target) & (target <= high), target, (low + high) / 2)
            gain = slope * (target - angle) / 2
            last_angle, last_slope, angle = angle, slope, target
            if gain.max() < _NEGLIGIBLE_GAIN:
                break
        return np.array([block.sums(values) + gain, angle, curvature])


def _efficient(block: Block, scores: HostArray) -> tuple[HostArray, HostArray]:
    """The score in eta less its regression on that in ρ, and each pair's regression slope."""
    by_rho, by_eta = scores
    slopes = block.sums(by_eta * by_rho) / np.maximum(block.sums(by_rho**2), 1e-300)
    return by_eta - slopes[block.rows.pair] * by_rho, slopes
