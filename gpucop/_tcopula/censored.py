"""The t copula of a pair, as the censored likelihood needs it. Its parameter there is ρ."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._tcopula.quantiles import Quantiles
from gpucop.copulas._bivariate import log1p_over_eta, pair_cdf, student_density
from gpucop.copulas._elliptical_formulas import log_constant

# Stands for the quantile of 1. No other comes near it, and its square is finite.
_INFINITE_QUANTILE = 1e140


class Levels:
    """Probabilities within [0, 1], and their t quantiles at any eta."""

    def __init__(self, u: HostArray) -> None:
        from scipy.special import ndtri

        self._u = u
        self._is_inner = (u > 0) & (u < 1)
        self._inner = Quantiles(ndtri(u[self._is_inner]))

    def quantiles(self, eta: float) -> HostArray:
        x = np.where(self._u > 0, _INFINITE_QUANTILE, -_INFINITE_QUANTILE)
        x[self._is_inner] = self._inner.values(eta)
        return x


@dataclass(frozen=True)
class TPair:
    """A `PairLaw` whose scores are the t quantiles."""

    eta: float

    n_lines: ClassVar[int] = 2

    def scores(self, u: HostArray) -> HostArray:
        return Levels(u).quantiles(self.eta)

    def cdf(self, u: HostArray, x: HostArray, rho: HostArray) -> list[HostArray]:
        exponent = log1p_over_eta(_quadratic_form(x[0], x[1], rho), self.eta)
        slope = np.exp(-exponent / 2) / (2 * np.pi * np.sqrt(1 - rho * rho))
        return [pair_cdf(u, x, rho, self.eta, coarse=True), slope]

    def log_density(self, x: HostArray, y: HostArray, rho: HostArray) -> list[HostArray]:
        """Compute the copula's log density at the quantiles x and y, and its derivative in ρ."""
        eta = self.eta
        form, spread = _quadratic_form(x, y, rho), 1 - rho * rho
        margins = (1 + eta) / 2 * (log1p_over_eta(x * x, eta) + log1p_over_eta(y * y, eta))
        joint = (0.5 + eta) * log1p_over_eta(form, eta) + np.log(spread) / 2
        slope = (rho - (1 + 2 * eta) * (rho * form - x * y) / (1 + eta * form)) / spread
        return [log_constant(eta, 2) + margins - joint, slope]

    def conditional_mass(
        self, given: HostArray, ends: HostArray, side: HostArray, rho: HostArray
    ) -> list[HostArray]:
        """P(low < Y ≤ high | X = given), in quantiles, with its derivative in ρ.

        Given X, Y is t with one more degree of freedom, centred at ρ X.
        """
        from scipy.special import ndtr, stdtr

        eta, (low, high) = self.eta, ends
        own_eta, spread = eta / (1 + eta), 1 - rho * rho
        scale = np.sqrt(spread * (1 + eta * given * given) / (1 + eta))
        z = np.array([(low - rho * given) / scale, (high - rho * given) / scale])
        # The difference is taken in the nearer tail, where it keeps its digits.
        mirrored = np.where(z[0] + z[1] > 0, -z[::-1], z)
        is_finite = mirrored > -math.sqrt(_INFINITE_QUANTILE)
        tails = np.zeros(z.shape)
        tails[is_finite] = (
            stdtr(1 / own_eta, mirrored[is_finite]) if eta else ndtr(mirrored[is_finite])
        )

        densities = student_density(z, own_eta)
        slopes = densities * (z * (rho / spread) - given / scale)
        return [tails[1] - tails[0], slopes[1] - slopes[0]]


def _quadratic_form(x: HostArray, y: HostArray, rho: HostArray) -> HostArray:
    """``(x, y) R⁻¹ (x, y)ᵀ``, for the correlation matrix R of a pair."""
    return np.asarray((x - rho * y) ** 2 / (1 - rho * rho) + y * y)
