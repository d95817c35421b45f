"""The test and the interval for eta from the pairwise likelihood M of one data set.

Pairs share their rows and their ranks, so twice a drop in M is not χ², but k times χ².
"""

from typing import NamedTuple

import numpy as np

from gpucop._censoring.pairs import Block
from gpucop._core.arrays import HostArray
from gpucop._fitting.elliptical.ties import Influence, PairwiseLikelihood, efficient_scores
from gpucop._series.groups import variance_of_sum
from gpucop.copulas._elliptical.pair import LARGEST_ETA


class Peak(NamedTuple):
    """The maximiser of the pairwise likelihood M, the maximum, and the scale k of its ratio."""

    eta: float
    height: float
    scale: float


def find_peak(likelihood: PairwiseLikelihood, eta: float | None, n_groups: int | None) -> Peak:
    """Find the peak of the likelihood. `eta` is the maximiser, if the fit has found it already."""
    eta = float(likelihood.best_etas(np.arange(1))[0]) if eta is None else eta
    return Peak(eta, likelihood.at(eta), ratio_scale(likelihood, eta, n_groups))


def ratio_scale(likelihood: PairwiseLikelihood, eta: float, n_groups: int | None) -> float:
    """Estimate k: the variance of M's slope in eta, over what it would be for a true likelihood.

    With e a row's efficient score in one pair, its influence t sums e over the pairs, and adds
    what the row does to the others' scores through their ranks. Then
    ``k = Σ (t - mean)² / Σ e²``, and at least 1. For a series, t is summed in `n_groups`.
    """

    def of_block(block: Block, scores: HostArray, influence: Influence) -> tuple[HostArray, float]:
        efficient = scores[1] if likelihood.is_fixed else efficient_scores(block, scores)[0]
        return influence(efficient[None])[0].sum(axis=0), block.sums(efficient**2).sum()

    parts = likelihood.map_scores(np.array([eta]), of_block)
    influence, information = (sum(part) for part in zip(*parts, strict=True))
    if not information > 0:
        return np.nan
    if n_groups is None:
        return max(float(likelihood.n * np.var(influence) / information), 1.0)
    return float(variance_of_sum(influence, n_groups) / information)


def ratio_statistic(likelihood: PairwiseLikelihood, peak: Peak, eta: float) -> float:
    """``2 (M(best eta) - M(eta)) / k``"""
    return max(2 * (peak.height - likelihood.at(eta)), 0) / peak.scale if peak.scale else np.nan


def ratio_interval(likelihood: PairwiseLikelihood, peak: Peak, cut: float) -> tuple[float, float]:
    """The etas on either side of the best one at which the statistic is `cut`, or the limits."""
    from scipy.optimize import brentq

    if not peak.scale > 0:
        return np.nan, np.nan
    top, floor = likelihood.at(peak.eta), peak.height - cut * peak.scale / 2

    def excess(eta: float) -> float:
        """Return how far the statistic's root exceeds the cut. It is nearly linear on each side."""
        return float(np.sqrt(max(top - likelihood.at(eta), 0)) - np.sqrt(max(top - floor, 0)))

    outer = min(peak.eta + 0.1, LARGEST_ETA)
    while outer < LARGEST_ETA and excess(outer) < 0:
        outer = min(2 * outer, LARGEST_ETA)
    low, high = (
        float(brentq(excess, peak.eta, end, xtol=1e-7)) if excess(end) > 0 else end
        for end in (0.0, outer)
    )
    return low, high


def upper_tail(statistic: HostArray, n_groups: int | None) -> HostArray:
    """Refer the statistic to χ²(1), or to F(1, G - 1) where k comes from G groups.

    At eta = 0 half of this would do. The whole is kept, so that the test agrees with the interval.
    """
    from scipy.special import chdtrc, fdtrc

    return np.asarray(
        chdtrc(1, statistic) if n_groups is None else fdtrc(1, n_groups - 1, statistic)
    )


def critical_value(level: float, n_groups: int | None) -> float:
    from scipy.special import chdtri, fdtri

    return float(chdtri(1, 1 - level) if n_groups is None else fdtri(1, n_groups - 1, level))
