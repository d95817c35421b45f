"""Quantiles of the t law at fixed probabilities, and their derivatives in eta."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from gpucop._core.arrays import HostArray
from gpucop._core.tasks import split
from gpucop._tcopula.density import margin_score

# The Cornish–Fisher expansion: x = z Σ eta^k P_k(z²).
_EXPANSION = (
    [1],
    np.array([1, 1]) / 4,
    np.array([3, 16, 5]) / 96,
    np.array([-15, 17, 19, 3]) / 384,
    np.array([-945, -1920, 1482, 776, 79]) / 92160,
    np.array([17955, -765, -1782, 930, 339, 27]) / 368640,
)
_EXPANSION_LIMIT = 2e-3
_NODES = chebyshev.chebpts1(48)
# Beyond this the quantile bends too sharply near the median to interpolate.
_INTERPOLATION_LIMIT = 2.0
_MOST_TABULATED_POINTS = 2**17
_BLOCK_POINTS = 2**13
_STEP = 0.02
# Central differences of the eighth order.
_STENCIL = np.array([4 / 5, -1 / 5, 4 / 105, -1 / 280]) / _STEP


@functools.cache
def coefficient_map(count: int) -> HostArray:
    """From values at `count` Chebyshev points of the first kind to the series' coefficients."""
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1))


class Quantiles:
    """The t quantiles, at any eta, of the points whose normal scores are `z`.

    The special functions are slow, so they are called at a few Chebyshev nodes, in a form that is
    nearly a polynomial in z, and interpolated.
    """

    def __init__(self, z: HostArray, place: HostArray | None = None, signs: Any = 1) -> None:
        """With `place`, the points are ``signs * z[place]``, and each z is evaluated once."""
        self._z = lower = -np.abs(z).ravel()
        self._place = np.arange(z.size).reshape(z.shape) if place is None else place
        self._signs = -signs * np.sign(z).take(self._place)
        self._interpolates = len(lower) > 2 * len(_NODES)
        self._nodes = lower.min() * (_NODES + 1) / 2

    @classmethod
    def at(cls, numerators: HostArray, denominators: int | HostArray) -> "Quantiles":
        """Take the points at these fractions, with one denominator or two that differ by 2."""
        from scipy.special import ndtri

        # Through the lower tail, so that opposite points are exactly opposite.
        smallest = np.min(denominators)
        codes = 2 * np.minimum(numerators, denominators - numerators) + (denominators > smallest)
        occurs = np.bincount(codes.ravel()) > 0
        distinct = np.flatnonzero(occurs)
        z = ndtri((distinct >> 1) / (smallest + 2 * (distinct & 1)))
        return cls(z, (occurs.cumsum() - 1).take(codes), np.sign(denominators - 2 * numerators))

    @functools.cached_property
    def _basis(self) -> HostArray:
        """The Chebyshev polynomials, doubled in number at each step by 2 T_k T_j - T_(k-j)."""
        rows = np.empty((len(_NODES), len(self._z)))
        rows[0], rows[1] = 1, 2 * self._z / self._z.min() - 1
        k = 1
        while k + 1 < len(rows):
            new = rows[k + 1 : 2 * k + 1]
            np.multiply(2 * rows[k], rows[1 : len(new) + 1], out=new)
            new -= rows[k - 1 :: -1][: len(new)]
            k *= 2
        return rows

    def _interpolated(self, at_nodes: HostArray) -> HostArray:
        """An odd function of z, from its values at the nodes."""
        series, z = coefficient_map(len(_NODES)) @ (at_nodes / self._nodes), self._z
        if len(z) <= _MOST_TABULATED_POINTS:
            return np.asarray(series @ self._basis * z)
        blocks = np.array_split(2 * z / z.min() - 1, len(z) // _BLOCK_POINTS)
        return np.asarray(np.concatenate([chebyshev.chebval(part, series) for part in blocks]) * z)

    def values(self, eta: float) -> HostArray:
        """The quantile of each point."""
        return self._spread(self._lower(eta, with_slopes=False)[0])

    def with_slopes(self, eta: float) -> tuple[HostArray, HostArray]:
        """The quantiles, and their derivatives in eta."""
        x, slopes = self._lower(eta, with_slopes=True)
        return self._spread(x), self._spread(slopes)

    def with_margin_scores(self, eta: float) -> tuple[HostArray, HostArray, HostArray]:
        """Also each point's `margin_score`, which is even, and so needed once for each z."""
        x, slopes = self._lower(eta, with_slopes=True)
        return self._spread(x), self._spread(slopes), margin_score(x, slopes, eta).take(self._place)

    def _spread(self, lower: HostArray) -> HostArray:
        return np.asarray(self._signs * lower.take(self._place))

    def _lower(self, eta: float, with_slopes: bool) -> list[HostArray]:
        """Find the quantiles in the lower tail: by an expansion, exactly, or by interpolation."""
        z = self._z
        lower: list[Any]
        if eta <= _EXPANSION_LIMIT:
            lower = _in_blocks(_expanded, z, eta, with_slopes)
        elif not self._interpolates or eta > _INTERPOLATION_LIMIT:
            lower = _in_blocks(_exact, z, eta, with_slopes)
        else:
            x, *slopes = _exact(self._nodes, eta, with_slopes)
            root = np.sqrt(eta)
            smooth = [np.arcsinh(root * x), *(s / np.hypot(1, root * x) for s in slopes)]
            angle, *rest = map(self._interpolated, smooth)
            lower = [np.sinh(angle) / root, *(part * np.cosh(angle) for part in rest)]
        return lower


def _in_blocks(
    quantiles: Callable[..., list[HostArray]], z: HostArray, eta: float, with_slopes: bool
) -> list[HostArray]:
    """Each way to the quantiles holds about twenty arrays at once, so long data go in blocks."""
    lower = [np.empty(len(z)) for _ in range(1 + with_slopes)]
    for block in split(len(z), _BLOCK_POINTS):
        for whole, part in zip(lower, quantiles(z[block], eta, with_slopes), strict=True):
            whole[block] = part
    return lower


def _expanded(z: HostArray, eta: float, with_slopes: bool) -> list[HostArray]:
    """Compute the t quantiles of the normal scores z by the Cornish–Fisher expansion."""
    terms = np.array([z * polynomial.polyval(z * z, part) for part in _EXPANSION])
    series = [terms, polynomial.polyder(terms)] if with_slopes else [terms]
    return [polynomial.polyval(eta, part) for part in series]


def _exact(z: HostArray, eta: float, with_slopes: bool) -> list[HostArray]:
    """Compute the t quantiles of the normal scores z ≤ 0, and if asked their derivatives in eta."""
    from scipy import special

    df, p = 1 / eta, special.ndtr(z)
    # Near the median the mass between x and 0 keeps its digits, and farther out the tail does.
    is_central = z > -0.6
    mass = np.where(is_central, special.erf(-z / np.sqrt(2)) / 2, p)

    def log_mass(x: HostArray, df: Any) -> HostArray:
        ratio = x * x / df
        inner = is_central & (ratio < 1)
        a, b = np.where(inner, 0.5, df / 2), np.where(inner, df / 2, 0.5)
        half = special.betainc(a, b, np.where(inner, ratio, 1) / (1 + ratio)) / 2
        return np.asarray(
            np.log(np.maximum(np.where(inner == is_central, half, 0.5 - half), 1e-300))
        )

    def mass_over_density(x: HostArray) -> HostArray:
        log_density = (
            -special.betaln(df / 2, 0.5) - (np.log(df) + (df + 1) * np.log1p(x * x / df)) / 2
        )
        return np.asarray(np.where(is_central, -mass, mass) * np.exp(-log_density))

    x = special.stdtrit(df, p)
    # One step of Newton's method, since some versions of SciPy give only about ten digits.
    x -= (log_mass(x, df) - np.log(np.maximum(mass, 1e-300))) * mass_over_density(x)
    if not with_slopes:
        return [x]
    above, below = log_mass(x, df * np.exp(_STEP * np.outer([1, -1], [1, 2, 3, 4]))[..., None])
    by_log_df = _STENCIL @ (above - below)
    return [x, df * by_log_df * mass_over_density(x)]
