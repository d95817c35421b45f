"""The likelihood of a pair of columns under the t copula, with each tie group as an interval.

With b rows below it, an untied value is the point (b + 1)/(n + 1), and a tie group of s rows is the
interval from b/n to (b + s)/n. A row of two columns is then a point, a segment or a rectangle. Its
likelihood is the copula's mean density there: the density itself, a difference of two conditional
distribution functions over the length, or the probability over the area.
"""

import math

import numpy as np
from numpy.polynomial import legendre

from gpucop._core.arrays import HostArray
from gpucop._engines import costs, cpu_engine
from gpucop._tcopula.density import log_constant
from gpucop._tcopula.quantiles import Quantiles
from gpucop.copulas._bivariate import log1p_over_eta, pair_cdf

# Stands for the quantile of 1. No other comes near it, and its square is finite.
_INFINITE_QUANTILE = 1e140
_SMALLEST_PROBABILITY = 1e-300
# Below this, the rounding of four corners would swamp a rectangle's probability.
_SMALL_RECTANGLE = 1e-9
# Gauss–Legendre on (0, 1) after the substitution 3t² - 2t³, which smooths both ends.
_ROOTS, _ROOT_WEIGHTS = (part / 2 for part in legendre.leggauss(24))
_NODES = (_ROOTS + 0.5) ** 2 * (2 - 2 * _ROOTS)
_WEIGHTS = 6 * _ROOT_WEIGHTS * (0.25 - _ROOTS**2)
_CORNER_SIGNS = np.array([1.0, -1.0, -1.0, 1.0])
_CORNER_COST = costs.array_code(100, arrays=5, passes=10)


class Levels:
    """Probabilities within [0, 1], and their t quantiles at any eta."""

    def __init__(self, u: HostArray) -> None:
        from scipy.special import ndtri

        self.u = u
        self.is_inner = (u > 0) & (u < 1)
        self._inner = Quantiles(ndtri(u[self.is_inner]))

    def quantiles(self, eta: float) -> HostArray:
        x = np.where(self.u > 0, _INFINITE_QUANTILE, -_INFINITE_QUANTILE)
        x[self.is_inner] = self._inner.values(eta)
        return x


def censor(below: HostArray, sizes: HostArray) -> tuple[Levels, HostArray]:
    """From ``(d, n)`` ranks: all levels, and ``(2, d, n)`` places of the lower and upper ends."""
    n = below.shape[1]
    codes = np.where(sizes > 1, [below, below + sizes], n + 1 + below.astype(np.int64))
    is_used = np.bincount(codes.ravel(), minlength=2 * n + 1) > 0
    u = np.concatenate([np.arange(n + 1) / n, np.arange(1, n + 1) / (n + 1)])
    return Levels(u[is_used]), (np.cumsum(is_used) - 1)[codes]


class CensoredRows:
    """Rows of any pairs of columns, sorted by their shape."""

    def __init__(self, levels: Levels, ends: HostArray, pair: HostArray) -> None:
        """`ends` has places among the levels: lower and upper, by column, by row. `pair` says
        whose each row is."""
        low, high = ends
        self._levels, self.pair = levels, pair
        is_tied = low != high
        self._log_sizes = np.log(np.where(is_tied, levels.u[high] - levels.u[low], 1)).sum(axis=0)
        self._points, self._segments, self._rectangles = (
            np.flatnonzero(is_tied.sum(axis=0) == count) for count in range(3)
        )
        self._point_places = low[:, self._points]

        # The copula is exchangeable, so a segment's untied column can always be the given one.
        rows, tied = self._segments, is_tied[1, self._segments].astype(int)
        self._segment_places = np.array([low[1 - tied, rows], low[tied, rows], high[tied, rows]])

        # Neighbouring rectangles share corners, and each is evaluated once.
        rows, size = self._rectangles, len(levels.u)
        self._low, self._high = low[:, rows], high[:, rows]
        sides = (self._high, self._low)
        keys = [(pair[rows] * size + x[0]) * size + y[1] for x in sides for y in sides]
        corners, corner_of = np.unique(keys, return_inverse=True)
        self._corner_of = corner_of.reshape(4, -1)
        self._corner_pair = corners // size**2
        self._corner_places = np.array([corners // size % size, corners % size])

    def evaluate(self, x: HostArray, rho: HostArray, eta: float) -> HostArray:
        """``(2, rows)``: the log-likelihood, and its derivative in ρ.

        `x` has the quantiles of the levels at this eta, and `rho` one value for each pair.
        """
        found = np.empty((2, len(self.pair)))
        if len(rows := self._points):
            first, second = x[self._point_places]
            found[:, rows] = _log_density(first, second, rho[self.pair[rows]], eta)
        if len(rows := self._segments):
            given, low, high = x[self._segment_places]
            masses = _conditional_mass(given, low, high, rho[self.pair[rows]], eta)
            found[:, rows] = _logarithm(*masses)
        if len(rows := self._rectangles):
            found[:, rows] = _logarithm(*self._rectangle_masses(x, rho, eta))
        found[0] -= self._log_sizes
        return found

    def _rectangle_masses(self, x: HostArray, rho: HostArray, eta: float) -> HostArray:
        """``(2, rectangles)``: each one's probability from its corners, and the derivative in ρ."""
        masses: HostArray = _CORNER_SIGNS @ self._at_corners(x, rho, eta)[:, self._corner_of]
        small = np.flatnonzero(masses[0] < _SMALL_RECTANGLE)

        def integrate(chunk: slice) -> None:
            own = small[chunk]
            masses[:, own] = self._along_the_narrower_side(own, x, rho, eta)

        if len(small):
            cpu_engine().map_chunks(integrate, len(small), _CORNER_COST * 2)
        return masses

    def _at_corners(self, x: HostArray, rho: HostArray, eta: float) -> HostArray:
        """``(2, corners)``: the copula, and its derivative in ρ."""
        u = self._levels.u[self._corner_places]
        # On the boundary of the square, every copula is the smaller coordinate.
        found = np.array([u.min(axis=0), np.zeros(u.shape[1])])
        inner = np.flatnonzero(self._levels.is_inner[self._corner_places].all(axis=0))

        def evaluate(chunk: slice) -> None:
            own = inner[chunk]
            quantiles, r = x[self._corner_places[:, own]], rho[self._corner_pair[own]]
            found[0, own] = pair_cdf(u[:, own], quantiles, r, eta, coarse=True)
            exponent = log1p_over_eta(_quadratic_form(quantiles[0], quantiles[1], r), eta)
            found[1, own] = np.exp(-exponent / 2) / (2 * np.pi * np.sqrt(1 - r * r))

        if len(inner):
            cpu_engine().map_chunks(evaluate, len(inner), _CORNER_COST)
        return found

    def _along_the_narrower_side(
        self, own: HostArray, x: HostArray, rho: HostArray, eta: float
    ) -> HostArray:
        """The masses of some rectangles, as integrals of the conditional mass of the other side."""
        u, low, high = self._levels.u, self._low[:, own], self._high[:, own]
        widths, each = u[high] - u[low], np.arange(len(own))
        side = widths.argmin(axis=0)
        width = widths[side, each]
        given = Levels(u[low[side, each], None] + width[:, None] * _NODES).quantiles(eta)
        lower, upper = (x[end[1 - side, each], None] for end in (low, high))
        r = rho[self.pair[self._rectangles[own]], None]
        return np.asarray(
            np.array(_conditional_mass(given, lower, upper, r, eta)) @ _WEIGHTS * width
        )


def _quadratic_form(x: HostArray, y: HostArray, rho: HostArray) -> HostArray:
    """``(x, y) R⁻¹ (x, y)ᵀ``, for the correlation matrix R of a pair."""
    return np.asarray((x - rho * y) ** 2 / (1 - rho * rho) + y * y)


def _log_density(x: HostArray, y: HostArray, rho: HostArray, eta: float) -> list[HostArray]:
    """Compute the copula's log density at the quantiles x and y, and its derivative in ρ."""
    form, spread = _quadratic_form(x, y, rho), 1 - rho * rho
    margins = (1 + eta) / 2 * (log1p_over_eta(x * x, eta) + log1p_over_eta(y * y, eta))
    joint = (0.5 + eta) * log1p_over_eta(form, eta) + np.log(spread) / 2
    slope = (rho - (1 + 2 * eta) * (rho * form - x * y) / (1 + eta * form)) / spread
    return [log_constant(eta, 2) + margins - joint, slope]


def _conditional_mass(
    given: HostArray, low: HostArray, high: HostArray, rho: HostArray, eta: float
) -> list[HostArray]:
    """P(low < Y ≤ high | X = given), in quantiles, with its derivative in ρ.

    Given X, Y is t with one more degree of freedom, centred at ρ X.
    """
    from scipy.special import ndtr, poch, stdtr

    own_eta, spread = eta / (1 + eta), 1 - rho * rho
    scale = np.sqrt(spread * (1 + eta * given * given) / (1 + eta))
    z = np.array([(low - rho * given) / scale, (high - rho * given) / scale])
    # The difference is taken in the nearer tail, where it keeps its digits.
    mirrored = np.where(z[0] + z[1] > 0, -z[::-1], z)
    is_finite = mirrored > -math.sqrt(_INFINITE_QUANTILE)
    tails = np.zeros(z.shape)
    tails[is_finite] = stdtr(1 / own_eta, mirrored[is_finite]) if eta else ndtr(mirrored[is_finite])

    peak = poch(0.5 / own_eta, 0.5) * math.sqrt(own_eta / np.pi) if eta else (2 * np.pi) ** -0.5
    densities = peak * np.exp(-(1 + own_eta) / 2 * log1p_over_eta(z * z, own_eta))
    slopes = densities * (z * (rho / spread) - given / scale)
    return [tails[1] - tails[0], slopes[1] - slopes[0]]


def _logarithm(mass: HostArray, slope: HostArray) -> list[HostArray]:
    """Turn a probability and its derivative into those of its logarithm."""
    mass = np.maximum(mass, _SMALLEST_PROBABILITY)
    return [np.log(mass), slope / mass]
