"""Data of the kinds that users bring: series, zeros and rating scales, and real returns."""

import functools
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import special, stats
from scipy.signal import lfilter

_WARM_UP = 300


def autoregression(rng: np.random.Generator, shape: tuple[int, ...], phi: float) -> np.ndarray:
    """Stationary, independent AR(1) columns ``(size, n, d)`` with standard normal margins."""
    innovations = rng.normal(size=shape)
    innovations[:, 1:] *= np.sqrt(1 - phi**2)
    return lfilter([1.0], [1.0, -phi], innovations, axis=1)


def garch(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Independent GARCH(0.10, 0.88) columns of variance 1."""
    size, n, d = shape
    x, variance = rng.normal(size=(_WARM_UP + n, size, d)), np.ones((size, d))
    for row in x:
        row *= np.sqrt(variance)
        variance = 0.02 + 0.10 * row**2 + 0.88 * variance
    return x[_WARM_UP:].swapaxes(0, 1)


@dataclass(frozen=True)
class Process:
    """Columns that share one factor, whose part of their variance is the correlation."""

    name: str
    phi: float = 0.0
    margins: Literal["continuous", "zeros", "levels"] = "continuous"
    has_garch: bool = False

    @property
    def is_series(self) -> bool:
        return bool(self.phi or self.has_garch)

    def draw(
        self,
        rng: np.random.Generator,
        shape: tuple[int, int, int],
        correlation: float = 0.0,
        df: float = np.inf,
    ) -> np.ndarray:
        """The copula is a t copula, except under GARCH.

        There the factor has the GARCH variance, or with no correlation each column has its own.
        """
        one_column = (*shape[:2], 1)
        if self.has_garch and not correlation:
            return garch(rng, shape)
        factor = (
            garch(rng, one_column) if self.has_garch else autoregression(rng, one_column, self.phi)
        )
        x = np.sqrt(correlation) * factor
        x = x + np.sqrt(1 - correlation) * autoregression(rng, shape, self.phi)
        if df < np.inf and not self.has_garch:
            mixing = special.ndtr(autoregression(rng, one_column, self.phi))
            x /= np.sqrt(stats.chi2(df).ppf(mixing) / df)
        if self.margins == "zeros":
            return np.maximum(x - stats.t(df).ppf(0.6), 0)
        if self.margins == "levels":
            return np.digitize(x, stats.t(df).ppf([0.2, 0.4, 0.6, 0.8]))
        return x

    def population(self, d: int, correlation: float, rows: int) -> np.ndarray:
        """Many nearly independent rows, on which an estimate stands for the true value."""
        rng = np.random.default_rng(0)
        return self.draw(rng, (rows // 10, 10, d), correlation).reshape(-1, d)


INDEPENDENT = Process("independent rows")
AR = Process("AR(0.8)", phi=0.8)
GARCH = Process("GARCH", has_garch=True)
ZEROS = Process("60% zeros", margins="zeros")
LEVELS = Process("five levels", margins="levels")
AR_ZEROS = Process("AR(0.8), 60% zeros", phi=0.8, margins="zeros")
AR_LEVELS = Process("AR(0.8), five levels", phi=0.8, margins="levels")
PROCESSES = (AR, GARCH, ZEROS, LEVELS, AR_ZEROS, AR_LEVELS)


@functools.cache
def stock_returns() -> Any:
    """A frame of 20 stocks' daily returns from 1990 to 2022, from skfolio's prices."""
    from skfolio.datasets import load_sp500_dataset

    return np.log(load_sp500_dataset()).diff().dropna()


def weekly_volatilities(rng: np.random.Generator, size: int, decades_apart: bool) -> np.ndarray:
    """``(size, 500, 2)``: two stocks in the same weeks, or from starts over ten years apart."""
    weekly = (stock_returns() ** 2).resample("W").sum().to_numpy()
    starts = rng.integers(len(weekly) - 500, size=(10 * size, 2))
    starts = starts[np.abs(starts[:, 0] - starts[:, 1]) >= 520][:size]
    stocks = np.array([rng.choice(weekly.shape[1], 2, replace=False) for _ in starts])
    weeks = starts[:, None] if decades_apart else starts[:, None, :1]
    return weekly[weeks + np.arange(500)[:, None], stocks[:, None]]


def stretches_of_returns(rng: np.random.Generator, size: int, n: int) -> list[np.ndarray]:
    """Each has four stocks on n consecutive days."""
    x = stock_returns().to_numpy()
    starts = rng.integers(len(x) - n, size=size)
    return [x[start : start + n, rng.choice(x.shape[1], 4, replace=False)] for start in starts]
