"""Simulated data of the kinds that users bring: series, zeros and rating scales."""

from dataclasses import dataclass
from typing import Literal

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
