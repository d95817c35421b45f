"""The pairwise likelihood M(eta) of a Gaussian or t copula, with ties as intervals.

M sums, over all pairs of columns, the censored likelihood at each pair's best ρ.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpucop._censoring.law import PairLaw
from gpucop._censoring.pairs import FLAT_LIKELIHOOD, Block, CensoredPairs, Found
from gpucop._core.arrays import HostArray
from gpucop._core.tasks import steps_in_progress
from gpucop._series.autocorrelation import centred_ranks, standardised
from gpucop.copulas._correlation import upper_triangle
from gpucop.copulas._elliptical.pair import (
    COARSE_CDF,
    ETA,
    GAUSSIAN,
    LARGEST_ETA,
    LARGEST_RHO,
    STUDENT,
)
from gpucop.copulas._pairs.record import LINEAR

Influence = Callable[[HostArray], HostArray]
"""`CensoredPairs.influence`, as a function of the scores alone."""

_GAUSSIAN = replace(GAUSSIAN, cdf=COARSE_CDF)
_STUDENT = replace(
    STUDENT, cdf=COARSE_CDF, parameters=(STUDENT.parameters[0], ETA._replace(scale=LINEAR))
)
_GRID = (0.0, 0.125, 0.25, 0.5, 1.0, 2.0, 4.0, LARGEST_ETA)
_ETA_TOLERANCE = 1e-4
_USUAL_EVALUATIONS = 12
_LARGEST_ANGLE = 6.0
# A pair that has under so much information on atanh ρ may have stalled on a flat likelihood.
_LOW_CURVATURE = 1.0
_LONGEST_STEP = 0.5
_MOST_STEPS = 60
_NEGLIGIBLE_GAIN = 1e-6


def _law(eta: float) -> PairLaw:
    """With the slope in atanh ρ alone."""
    return PairLaw(_STUDENT, n_moving=1, shared=(eta,)) if eta else PairLaw(_GAUSSIAN, n_moving=1)


@dataclass(frozen=True)
class _Optimum:
    """At one eta, for each pair."""

    log_likelihoods: HostArray
    angles: HostArray
    """atanh ρ"""
    curvatures: HostArray


class PairwiseLikelihood:
    def __init__(self, below: HostArray, sizes: HostArray, fixed: HostArray | None = None) -> None:
        """From ``(d, n)`` ranks with no constant column. `fixed` holds the correlation matrix.

        The members of a batch of such ranks share each eta, so only a Gaussian fit takes one.
        """
        d, self.n = below.shape[-2:]
        below, sizes = below.reshape(-1, d, self.n), sizes.reshape(-1, d, self.n)
        self._data = CensoredPairs(below, sizes)
        self._optima: dict[float, _Optimum] = {}
        self.is_fixed, self._n_pairs = fixed is not None, math.comb(d, 2)
        if fixed is None:
            # Spearman's ρ as a Gaussian copula's, rounded so that the order of the rows has no say.
            scores = standardised(centred_ranks(below, sizes))
            fixed = np.clip(2 * np.sin(np.pi / 6 * scores @ scores.mT), -0.99, 0.99).round(3)
        self._first_angles = np.arctanh(upper_triangle(fixed)).ravel()

    def at(self, eta: float) -> float:
        return float(self._optimum(eta).log_likelihoods.sum())

    def fitted(self, eta: float) -> "CensoredFit":
        """Return the fit at one eta, with no shape.

        A lone pair whose likelihood is flat gets the limit of ρ. In a larger matrix that would
        force the two columns' other correlations too, so there ρ stays where the search stalled.
        """
        best, is_flat = self._optimum(eta), self._is_flat(eta)
        rho = np.tanh(best.angles)
        if self._n_pairs == 1:
            rho = np.where(is_flat, np.copysign(LARGEST_RHO, rho), rho)
        rho, heights, is_flat = (
            part.reshape(-1, self._n_pairs) for part in (rho, best.log_likelihoods, is_flat)
        )
        return CensoredFit(rho, rho[:, :0], heights.sum(axis=1), is_flat)

    def _is_flat(self, eta: float) -> HostArray:
        """For each pair, whether its likelihood is as high at the nearer limit of ρ as anywhere."""
        best = self._optimum(eta)
        is_suspect = (best.curvatures.reshape(-1, self._n_pairs) <= _LOW_CURVATURE).any(axis=1)
        if self.is_fixed or not is_suspect.any():
            return np.zeros(len(best.angles), bool)
        limits = np.copysign(_LARGEST_ANGLE, best.angles)[:, None]

        def at_limit(block: Block) -> HostArray:
            return block.sums(block.rows.evaluate(_law(eta), limits[block.pairs])[0])

        values = np.concatenate(self._data.map_blocks(at_limit))
        return is_suspect.repeat(self._n_pairs) & (values >= best.log_likelihoods - FLAT_LIKELIHOOD)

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

    def influence(self, eta: float, is_eta_free: bool) -> HostArray:
        """``(parameters, n)``: the influence of the rows on each pair's ρ, and then on eta.

        This is the sandwich. A pair's ρ has its own score over its information, less what it gives
        up as eta moves.
        """

        def of_block(
            block: Block, scores: HostArray, influence: Influence
        ) -> tuple[HostArray, ...]:
            information = np.maximum(block.sums(scores[0] ** 2), 1e-300)[:, None]
            if not is_eta_free:
                return (influence(scores)[0] / information,)
            efficient, slopes = efficient_scores(block, scores)
            of_angle, of_eta = influence(np.array([scores[0], efficient]))
            return of_angle / information, slopes, of_eta, block.sums(efficient**2)

        parts = zip(*self.map_scores(eta, of_block, is_eta_free), strict=True)
        of_angles, *through_eta = map(np.concatenate, parts)
        to_rho = np.cosh(self._optimum(eta).angles[:, None]) ** -2
        if not is_eta_free:
            return np.asarray(self.n * to_rho * of_angles)
        slopes, pulls, information = through_eta
        of_eta = pulls.sum(axis=0) / max(information.sum(), 1e-300)
        of_rho = to_rho * (of_angles - slopes[:, None] * of_eta)
        return np.asarray(self.n * np.vstack([of_rho, of_eta]))

    def map_scores(
        self, eta: float, function: Callable[[Block, HostArray, Influence], Found], in_eta: bool
    ) -> list[Found]:
        """Give `function` each block, with its distinct rows' scores in atanh ρ, and `in_eta`."""
        angles = self._optimum(eta).angles[:, None]
        law = PairLaw(_STUDENT, n_moving=2, shared=(eta,)) if in_eta else _law(eta)

        def of_block(block: Block) -> Found:
            influence = functools.partial(self._data.influence, block, law, angles[block.pairs])
            return function(block, block.rows.evaluate(law, angles[block.pairs])[1:], influence)

        return self._data.map_blocks(of_block)

    def _optimum(self, eta: float) -> _Optimum:
        if eta not in self._optima:
            # The search starts from the nearest eta that is known.
            nearest = min(self._optima, key=lambda known: abs(known - eta), default=None)
            unknown = np.zeros(len(self._first_angles))
            start = _Optimum(unknown, self._first_angles, unknown)
            start = start if nearest is None else self._optima[nearest]
            pieces = self._data.map_blocks(lambda block: self._climb(block, eta, start))
            self._optima[eta] = _Optimum(*np.concatenate(pieces, axis=1))
        return self._optima[eta]

    def _climb(self, block: Block, eta: float, start: _Optimum) -> HostArray:
        """The fields of an `_Optimum` for one block: by secant steps, kept within a bracket.

        Each member stops by itself, once none of its pairs has more to gain.
        """
        angle, curvature = start.angles[block.pairs], start.curvatures[block.pairs]
        low, high = np.full(len(angle), -_LARGEST_ANGLE), np.full(len(angle), _LARGEST_ANGLE)
        last_angle, last_slope = angle, np.zeros(len(angle))
        found, is_open = np.empty((3, len(angle))), np.ones(len(angle), bool)
        for _ in range(_MOST_STEPS):
            values, scores = block.rows.evaluate(_law(eta), angle[:, None])
            if self.is_fixed:
                return np.array([block.sums(values), angle, curvature])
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
            np.copyto(found, [block.sums(values) + gain, angle, curvature], where=is_open)
            is_open &= np.bincount(block.owners, gain >= _NEGLIGIBLE_GAIN)[block.owners] > 0
            if not is_open.any():
                break
        return found


class CensoredFit(NamedTuple):
    rho: HostArray
    """``(members, pairs)``"""
    shape: HostArray
    log_likelihood: HostArray
    is_flat: HostArray
    """For each pair, whether its likelihood is flat up to a correlation of 1 or -1."""


def fit_gaussian(below: HostArray, sizes: HostArray) -> CensoredFit:
    return PairwiseLikelihood(below, sizes).fitted(0.0)


def fit_t(below: HostArray, sizes: HostArray, fixed: HostArray | None) -> CensoredFit:
    """Fit one member. Any df can match a 2 x 2 table, so binary data get the Gaussian ρ and NaN."""
    likelihood = PairwiseLikelihood(below, sizes, fixed)
    is_binary = ((below == 0) | (below + sizes == below.shape[-1])).all()
    best = 0.0 if is_binary else likelihood.maximise()
    found = likelihood.fitted(best)._replace(shape=np.array([[np.nan if is_binary else best]]))
    return found if fixed is None else found._replace(rho=upper_triangle(fixed)[None])


def efficient_scores(block: Block, scores: HostArray) -> tuple[HostArray, HostArray]:
    """The score in eta less its regression on that in ρ, and each pair's regression slope."""
    by_rho, by_eta = scores
    slopes = block.sums(by_eta * by_rho) / np.maximum(block.sums(by_rho**2), 1e-300)
    return by_eta - slopes[block.rows.pair] * by_rho, slopes
