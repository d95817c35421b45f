"""Intervals for eta from one bivariate sample, and Theorem 1's covariance."""

import functools
from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.table import Table
from gpucop._core.tasks import run_tasks, split
from gpucop._fitting.elliptical.family import EllipticalFamily
from gpucop._fitting.estimation import fit_midranks
from gpucop._tcopula.empirical_likelihood import log_ratio
from gpucop._tcopula.jackknife import PairSample
from gpucop._tcopula.score import scores_with_slopes
from gpucop.copulas import StudentT
from gpucop.copulas._elliptical.pair import LARGEST_ETA, STUDENT

_SCAN = np.array([0, 2**-9, 2**-7, *2.0 ** np.arange(-6, 1.1, 0.5), 4, LARGEST_ETA])
_SIMULATED_ROWS_AT_ONCE = 2**21


def jel_statistic(sample: PairSample, eta: float, rho: float | None = None) -> float:
    """-2 log R for a mean of 0 of the score's pseudo-values, and given `rho`, of ρ's too."""
    if not sample.has_jackknife:
        return np.nan
    z = sample.score_pseudo_values(eta)
    return log_ratio(z[None] if rho is None else np.stack([z, sample.rho_pseudo_values - rho]))


def jel_pieces(sample: PairSample, cut: float) -> list[tuple[float, float]]:
    """The intervals of eta, in rising order, on which the statistic is at most `cut`."""
    from scipy.optimize import brentq

    @functools.cache
    def signed_root(eta: float) -> float:
        """Return the statistic's root, signed by the jackknife's mean.

        It is nearly linear in eta.
        """
        z = sample.score_pseudo_values(eta)
        return float(np.sign(z.mean()) * np.sqrt(min(log_ratio(z[None]), 1e6)))

    def crossing(level: float, low: float, high: float) -> float:
        return float(
            brentq(lambda eta: signed_root(eta) - level, low, high, xtol=1e-13, rtol=1e-10)
        )

    # A change of sign shows a piece even where it is narrower than the steps of the scan.
    limit, roots = np.sqrt(cut), np.array(run_tasks(signed_root, _SCAN.tolist()))
    ends = [
        crossing(level, *_SCAN[step : step + 2].tolist())
        for level in (-limit, limit)
        for step in np.flatnonzero(np.diff(roots > level))
    ]
    ends = sorted([*ends, *_SCAN[[0, -1]][np.abs(roots[[0, -1]]) <= limit].tolist()])
    return list(zip(ends[::2], ends[1::2], strict=True))


def covariance_in_eta(sample: PairSample, eta: float) -> HostArray:
    """Estimate the covariance of Peng and Wang's Theorem 1, over n, from influence values.

    ρ's influence is π √(1 - ρ²) times a row's mean sign of concordance. Eta's is minus the row's
    score, with its effects through ρ and through the other rows' ranks, over the score's slope in
    eta.
    """
    n, rho = sample.n, sample.rho
    scores, by_rho, by_eta, *by_u = scores_with_slopes(sample.u[0], sample.u[1], rho, eta)
    of_rho = np.pi * np.sqrt(1 - rho * rho) * sample.concordance / (n - 1)
    total = scores + by_rho.mean() * of_rho
    for below, slopes in zip(sample.below, by_u, strict=True):
        total += np.cumsum(np.bincount(below, slopes, n)[::-1])[::-1][below] / n
    return np.asarray(np.cov(of_rho, -total / by_eta.mean()) / n)


def normal_interval(cut: float, sample: PairSample, eta: float) -> HostArray:
    """Take eta ± its standard error times a normal quantile, whose square is `cut`."""
    return np.asarray(eta + np.sqrt(cut * covariance_in_eta(sample, eta)[1, 1]) * np.array([-1, 1]))


def bootstrap_interval(
    level: float, count: int, rng: Any, sample: PairSample, eta: float
) -> HostArray:
    """Take the percentiles of eta over `count` fits to samples of the fitted model."""
    etas = bootstrap_etas(StudentT(sample.rho, 1 / eta if eta else np.inf), sample.n, count, rng)
    defined = etas[~np.isnan(etas)]
    if not len(defined):
        return np.full(2, np.nan)
    return np.asarray(np.quantile(defined, [(1 - level) / 2, (1 + level) / 2]))


def bootstrap_etas(model: StudentT, n: int, count: int, rng: Any) -> HostArray:
    """The estimates of eta from samples of the fitted model; NaN where a sample has none."""

    def refit(block: slice) -> HostArray:
        u = model.sample(n, block.stop - block.start, rng)
        table, family = Table("x", u, u, u.shape, None, None), EllipticalFamily(STUDENT, n, 2)
        return fit_midranks(table, [family], "kendall")[1][0].parameters[:, -1]

    return np.concatenate([*map(refit, split(count, max(1, _SIMULATED_ROWS_AT_ONCE // n)))])
