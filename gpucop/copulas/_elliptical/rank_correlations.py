"""The correlation matrix of a Gaussian or t copula that has a given τ or ρ for each pair."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpucop._core.arguments import check_flag, check_integer
from gpucop._core.arrays import HostArray
from gpucop._core.messages import warn
from gpucop.copulas._correlation import (
    Labels,
    nearest_correlation,
    negative_eigenvalue,
    read_symmetric,
)
from gpucop.copulas._ranges import check_within

_NODES, _BINS = 200, 4096
# From here on, the ρ of a t is within 1e-7 of the Gaussian one.
_NEARLY_GAUSSIAN_DF = 1e6


class Measure(NamedTuple):
    argument: str
    of_correlation: Callable[[HostArray], HostArray]
    to_correlation: Callable[[HostArray], HostArray]


KENDALL = Measure("tau", lambda r: 2 / np.pi * np.arcsin(r), lambda tau: np.sin(np.pi / 2 * tau))
_GAUSSIAN_SPEARMAN = Measure(
    "rho",
    lambda r: np.clip(6 / np.pi * np.arcsin(r / 2), -1, 1),
    lambda rho: np.where(np.abs(rho) < 1, 2 * np.sin(np.pi / 6 * rho), rho),
)


def _shrinkages(df: float) -> tuple[HostArray, HostArray]:
    """Return values of S and their weights, by the trapezoidal rule on two logits, and then binned.

    ρ compares a t pair with two independent ones. Given their three χ² variables G, the differences
    are normal with the correlation r S, where S² is G₂ / (G₁ + G₂) times G₃ / (G₁ + G₃). The first
    ratio and G₃ / (G₁ + G₂ + G₃) are independent beta variables.
    """
    half = df / 2
    spread = (2 / half) ** 0.5
    reach = 20 / half + 8 * spread
    offsets = np.linspace(-reach, reach, 1 + int(2 * reach / min(0.6, 0.6 * spread)))

    def beta(second: float) -> tuple[HostArray, HostArray]:
        logits = offsets + np.log(half / second)
        logs = half * logits - (half + second) * np.logaddexp(0, logits)
        return logits, np.exp(logs - logs.max())

    (first, of_first), (third, of_third) = beta(half), beta(2 * half)
    log_odds = third + np.logaddexp(0, first)[:, None]
    values = np.exp(-(np.logaddexp(0, -first)[:, None] + np.logaddexp(0, -log_odds)) / 2).ravel()
    angles, weights = np.arcsin(values), np.outer(of_first, of_third).ravel()
    bins = (angles * (2 / np.pi * _BINS)).astype(int)
    totals = np.bincount(bins, weights)
    means = np.bincount(bins, weights * angles)[totals > 0] / totals[totals > 0]
    return np.sin(means), totals[totals > 0] / totals.sum()


@functools.lru_cache(maxsize=16)
def spearman(df: float) -> Measure:
    """Tabulate a t's Spearman's ρ, ``6/π E asin(r S)``, on the arcsines of r and of ρ."""
    if df >= _NEARLY_GAUSSIAN_DF:
        return _GAUSSIAN_SPEARMAN
    from scipy.interpolate import make_interp_spline

    # The nodes crowd towards r = 1, where a small df makes ρ least smooth.
    angles = np.pi / 2 * np.sin(np.pi / 2 * np.arange(1, _NODES) / _NODES)
    shrinkages, weights = _shrinkages(df)
    found = 6 / np.pi * np.arcsin(np.sin(angles)[:, None] * shrinkages) @ weights
    # The quadrature's error is taken out at r = 1, where ρ is 1.
    found /= 6 / np.pi * np.arcsin(shrinkages) @ weights
    of_correlation, of_rho = (
        np.array([-np.pi / 2, *-half[::-1], 0, *half, np.pi / 2])
        for half in (angles, np.arcsin(found))
    )

    def between(first: HostArray, second: HostArray) -> Callable[[HostArray], HostArray]:
        spline = make_interp_spline(first, second, k=3)
        return lambda value: np.sin(spline(np.arcsin(value)))

    return Measure("rho", between(of_correlation, of_rho), between(of_rho, of_correlation))


def correlation_with(measure: Measure, value: Any, dim: Any, repair: Any) -> tuple[Any, Labels]:
    """Return the correlation, as a number if `value` is one, and any labels of a matrix."""
    name, repair = measure.argument, check_flag("repair", repair)
    if np.ndim(value) == 0:
        dim = 2 if dim is None else check_integer("dim", dim, 2)
        lowest = np.array(-1 / (dim - 1))
        least = -1 if repair else float(measure.of_correlation(lowest))
        value = check_within(name, value, least, 1, f" in {dim} dimensions")
        if not repair or dim == 2:
            return float(np.maximum(measure.to_correlation(np.array(value)), lowest)), None
        value = np.where(np.eye(dim), 1.0, value)
    given, labels = read_symmetric(name, value, dim)
    correlation = np.where(np.eye(len(given)), 1.0, measure.to_correlation(given))
    if not (smallest := negative_eigenvalue(correlation)):
        return correlation, labels
    if not repair:
        raise ValueError(
            f"No model has all these values of {name} at once: their correlation matrix is not "
            f"positive definite, and has the eigenvalue {smallest:.3g}. Pass repair=True to take "
            "the nearest correlation matrix."
        )
    correlation = nearest_correlation(correlation)
    changed = measure.of_correlation(correlation)
    pair = np.unravel_index(np.triu(np.abs(changed - given), 1).argmax(), given.shape)
    first, second = (repr(labels[place]) if labels else place for place in pair)
    warn(
        f"No model has all these values of {name}, so the nearest correlation matrix is used. The "
        f"largest change is for {first} and {second}, from {given[pair]:.3g} to "
        f"{changed[pair]:.3g}. That matrix is almost singular, so some combination of these "
        "variables hardly varies. Check the values that changed most.",
        RuntimeWarning,
    )
    return correlation, labels
