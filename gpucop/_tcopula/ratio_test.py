"""The test and the interval for eta from the pairwise likelihood ratio of one data set."""

from typing import NamedTuple

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._tcopula.profile import PairwiseLikelihood


class Peak(NamedTuple):
    """The maximiser of the pairwise likelihood M, the maximum, and the scale k of its ratio."""

    eta: float
    height: float
    scale: float


def find_peak(likelihood: PairwiseLikelihood, eta: float | None, n_groups: int | None) -> Peak:
    """`eta` is the maximiser, if the fit has found it already."""
    eta = likelihood.maximise() if eta is None else eta
    return Peak(eta, likelihood.at(eta), likelihood.scale(eta, n_groups))


def ratio_statistic(likelihood: PairwiseLikelihood, peak: Peak, eta: float) -> float:
    """``2 (M(best eta) - M(eta)) / k``"""
    return max(2 * (peak.height - likelihood.at(eta)), 0) / peak.scale if peak.scale else np.nan


def ratio_interval(likelihood: PairwiseLikelihood, peak: Peak, cut: float) -> tuple[float, float]:
    """The etas whose statistic is at most `cut`."""
    if not peak.scale > 0:
        return np.nan, np.nan
    return likelihood.interval(peak.eta, peak.height - cut * peak.scale / 2)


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
