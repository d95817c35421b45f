"""The series behind Student's t distribution, for any df from 0.1 to infinity. eta is 1/df.

A t value x has the squared radius ``s = log(1 + eta x²) / eta``, and a probability u has the depth
``w = -log(4u(1 - u))``. Both s / w and w / s are smooth and of moderate size, from the median to
u = 1e-300. Each is a Chebyshev series, whose coefficients are Chebyshev series in eta. The tables
are made on first use, by quadrature, so they are as accurate under any version of SciPy.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre, polynomial

from gpucop._core.arguments import FEWEST_DEGREES_OF_FREEDOM
from gpucop._core.arrays import Array, HostArray, namespace_of
from gpucop._core.config import cached_for_each_engine
from gpucop._core.tasks import split
from gpucop._engines import cpu_engine, loops

# Each piece of eta has its own table. Tails as deep as 1e-300 feel an eta as small as the first.
_EDGES = np.array([0, *2.0 ** np.arange(-9, 4), 1 / FEWEST_DEGREES_OF_FREEDOM])
_ETA_NODES = chebyshev.chebpts1(18)
# A series is cut where its terms fall below these: for a value, a slope and a curvature in eta.
_TOLERANCES = (2e-15, 3e-14, 1e-9)
_MOST_TERMS = 1024
_USUAL_TERMS = 40
_MOST_CACHED_ETAS = 8
_VALUES_AT_ONCE = 2**12
_ROOTS, _WEIGHTS = (part / 2 for part in legendre.leggauss(48))


class Axis(NamedTuple):
    """A map of [0, `highest`] onto the [-1, 1] of a series, linear in 1 / √(value + `shift`)."""

    highest: float
    shift: float

    @property
    def _ends(self) -> tuple[float, float]:
        near, far = self.shift**-0.5, (self.highest + self.shift) ** -0.5
        return (near + far) / 2, (near - far) / 2

    def position(self, value: Array) -> Array:
        xp, (middle, half) = namespace_of(value), self._ends
        return (1 / half) / xp.sqrt(xp.minimum(value, self.highest) + self.shift) - middle / half

    def value(self, position: HostArray) -> HostArray:
        middle, half = self._ends
        return np.asarray((middle + half * position) ** -2 - self.shift)


DEPTH = Axis(highest=700.0, shift=8.0)
SQUARED_RADIUS = Axis(highest=1500.0, shift=24.0)
LARGEST_SCORE = 8.5
"""The normal score of a uniform of 53 bits lies within this."""


def _factor(r: HostArray, eta: HostArray) -> HostArray:
    """``√(L / (1 - exp(-L)))`` at L = eta r², and its slope in eta, along a new first axis.

    Up to a constant, r = √s has the density ``exp(-r²/2)`` times this.
    """
    size = np.maximum(eta * r * r, 1e-300)
    rise, square = -np.expm1(-size), size * size
    near = 1 / 2 - size * (1 / 12 - square * (1 / 720 - square * (1 / 30240 - square / 1209600)))
    value, rate = np.sqrt(size / rise), np.where(size < 0.1, near, 1 / size - (1 - rise) / rise)
    return np.array([value, value * rate * (r * r / 2)])


def _depth(radius: HostArray, eta: HostArray) -> tuple[HostArray, HostArray, HostArray]:
    """Return w at r = √s, and its slopes in r and in eta."""

    def mass(start: HostArray, length: HostArray) -> HostArray:
        """From `start` on, and times exp(start² / 2). A few nodes at a time keep memory small."""
        total, start = np.zeros((2, *start.shape)), start[..., None]
        for some in split(len(_ROOTS), max(1, _VALUES_AT_ONCE // start.size)):
            t = length[..., None] * (_ROOTS[some] + 0.5)
            weights = np.exp(-t * (start + t / 2)) * _WEIGHTS[some]
            total += np.einsum("k...n,...n->k...", _factor(start + t, eta[..., None]), weights)
        return np.asarray(total * length)

    zero, is_central = np.zeros(eta.shape), radius < 1
    half, half_slope = mass(zero, zero + 1) + math.exp(-0.5) * mass(zero + 1, zero + 8)
    part_mass, own_slope = mass(
        np.where(is_central, 0, radius), np.where(is_central, radius, np.hypot(radius, 9) - radius)
    )
    # Near the median `own` is the mass within ±x, and farther out it is the mass beyond.
    central, log_outer = part_mass / half * is_central, np.log(part_mass / half) - radius**2 / 2
    inner = np.where(is_central, central, -np.expm1(log_outer))
    depth = -np.where(is_central, np.log1p(-central * central), log_outer + np.log1p(inner))
    by_radius = 2 * inner * _factor(radius, eta)[0] / half * np.exp(depth - radius**2 / 2)
    by_log_own = 2 * inner / (1 + inner) * np.where(is_central, central / (1 - central), -1)
    return depth, by_radius, by_log_own * (own_slope / part_mass - half_slope / half)


def _depth_over_square(positions: HostArray, eta: HostArray) -> HostArray:
    """w / s and its slope in eta, along a new first axis."""
    square = SQUARED_RADIUS.value(positions) + 0 * eta
    return np.array([part / square for part in _depth(np.sqrt(square), eta)[::2]])


def _square_over_depth(positions: HostArray, eta: HostArray) -> HostArray:
    """Compute s / w and its slope in eta, by Newton's method on √w, which is nearly linear in r."""
    wanted = DEPTH.value(positions) + 0 * eta
    # The inverse function, at the same positions on its own axis, gives a start to three digits.
    squares = SQUARED_RADIUS.value(positions)
    ratios = _depth_over_square(positions, eta)[0]
    starts = [np.interp(-wanted[0], -ratio * squares, ratio) for ratio in ratios]
    radius, step = np.sqrt(wanted / starts), wanted
    while np.abs(step / radius).max() > 1e-13:
        depth, by_radius, by_eta = _depth(radius, eta)
        step = 2 * (depth - np.sqrt(depth * wanted)) / by_radius
        radius = radius - step
    return np.array([radius**2 / wanted, -2 * radius * by_eta / by_radius / wanted])


def _coefficients(values: HostArray) -> HostArray:
    """Chebyshev's coefficients along the last axis, from values at `chebpts1`."""
    from scipy.fft import dct

    found = dct(values[..., ::-1]) / values.shape[-1]
    found[..., 0] /= 2
    return np.asarray(found)


def _length(coefficients: HostArray, tolerance: float) -> int:
    sizes = np.abs(coefficients).reshape(-1, coefficients.shape[-1]).max(axis=0)
    return 1 + int(np.flatnonzero(sizes > tolerance).max(initial=0))


def _resolved(function: Callable[[HostArray], HostArray], tolerance: float) -> HostArray:
    """Expand a function of [-1, 1] on twice as many nodes each time, until its series ends."""
    count = 64
    while True:
        found = _coefficients(function(chebyshev.chebpts1(count)))
        length = _length(found, tolerance * max(1, np.abs(found).max()))
        if length < 0.97 * count or count == _MOST_TERMS:
            return found
        count *= 2


@functools.cache
def _piece(function: Callable[..., HostArray], piece: int) -> list[HostArray]:
    """For each order of derivative in eta, ``(terms in eta, terms of the series)``."""
    low, high = _EDGES[piece : piece + 2]
    etas = low + (high - low) * (_ETA_NODES[:, None] + 1) / 2
    in_position = _resolved(lambda at: function(at, etas), _TOLERANCES[1])
    value, slope = _coefficients(in_position.mT).mT
    curvature = np.pad(chebyshev.chebder(slope, 1, 2 / (high - low)), ((0, 1), (0, 0)))
    tables = zip((value, slope, curvature), _TOLERANCES, strict=True)
    return [loops.of_second_kind(table[:, : _length(table, cut)]) for table, cut in tables]


@functools.lru_cache(maxsize=256)
def _joined(
    function: Callable[..., HostArray], pieces: tuple[int, ...], orders: tuple[int, ...]
) -> tuple[HostArray, list[slice]]:
    """The pieces' tables below each other and the orders side by side, and each order's place."""
    tables = [_piece(function, piece) for piece in pieces]
    ends = np.cumsum(
        [0, *(max(by_order[order].shape[1] for by_order in tables) for order in orders)]
    )
    joined = np.zeros((len(pieces), len(_ETA_NODES), ends[-1]))
    for padded, by_order in zip(joined, tables, strict=True):
        for order, start in zip(orders, ends, strict=False):
            padded[:, start : start + by_order[order].shape[1]] = by_order[order]
    return joined.reshape(1, -1, ends[-1]), [*itertools.starmap(slice, itertools.pairwise(ends))]


def _at_etas(
    function: Callable[..., HostArray], orders: Sequence[int], eta: HostArray
) -> list[HostArray]:
    """Each member's series. The pairs of one data set stand together, and share their eta."""
    is_new = np.concatenate([[True], eta[1:] != eta[:-1]])
    distinct = eta[is_new]
    if len(distinct) <= _MOST_CACHED_ETAS:
        table, parts = _at_a_few_etas(function, tuple(orders), *distinct.tolist())
    else:
        table, parts = _interpolated(function, tuple(orders), distinct)
    table = table[is_new.cumsum() - 1] if 1 < len(distinct) < len(eta) else table
    return [table[:, part] for part in parts]


@cached_for_each_engine(64)
def _at_a_few_etas(
    function: Callable[..., HostArray], orders: tuple[int, ...], *etas: float
) -> tuple[HostArray, list[slice]]:
    """Interpolate with a cache: a model asks for its eta repeatedly, and a fit for its starts."""
    return _interpolated(function, orders, np.array(etas))


def _interpolated(
    function: Callable[..., HostArray], orders: tuple[int, ...], eta: HostArray
) -> tuple[HostArray, list[slice]]:
    """Interpolate the series at each eta.

    NaN gets the largest's, and makes its formula NaN anyway.
    """
    eta = np.fmax(np.fmin(eta, _EDGES[-1]), 0)
    pieces = _EDGES[1:].searchsorted(eta)
    used = np.flatnonzero(np.bincount(pieces))
    position = 2 * (eta - _EDGES[pieces]) / (_EDGES[pieces + 1] - _EDGES[pieces]) - 1
    basis = np.zeros((len(eta), len(used), len(_ETA_NODES)))
    angles = np.arccos(position)[:, None] * np.arange(len(_ETA_NODES))
    basis[np.arange(len(eta)), used.searchsorted(pieces)] = np.cos(angles)
    table, parts = _joined(function, tuple(used.tolist()), orders)
    # BLAS would round differently for each size of batch.
    return cpu_engine().matrix_product(basis.reshape(1, len(eta), -1), table)[0], parts


@functools.lru_cache(maxsize=256)
def _log_mixing(eta: float) -> HostArray:
    """The series of ``log(χ² / df)`` in the normal score of its level."""
    from scipy import special

    def at(position: HostArray) -> HostArray:
        shape, z = 0.5 / eta, LARGEST_SCORE * position
        # Where the quantile nears underflow, the first term of its series has all digits.
        leading = (special.log_ndtr(z) + math.lgamma(shape + 1)) / shape - math.log(shape)
        gamma = np.empty_like(z)
        gamma[z < 0] = special.gammaincinv(shape, special.ndtr(z[z < 0]))
        gamma[z >= 0] = special.gammainccinv(shape, special.ndtr(-z[z >= 0]))
        return np.asarray(np.log(gamma / shape, where=leading > -45, out=leading))

    def expanded(position: HostArray) -> HostArray:
        """Cornish and Fisher's series in 1/√(2 df). SciPy loses digits at so large a df."""
        z, root = LARGEST_SCORE * position, math.sqrt(eta / 2)
        terms = [0 * z, 2 * z, 4 / 3 * (z**2 - 1), 2 / 9 * (z**3 - 7 * z)]
        terms += [-4 / 405 * (6 * z**4 + 14 * z**2 - 32), (9 * z**5 + 256 * z**3 - 433 * z) / 1215]
        return np.asarray(np.log1p(polynomial.polyval(root, np.array(terms))))

    series = _resolved(at if eta > 1e-5 else expanded, 1e-14)
    return loops.of_second_kind(series[: _length(series, 3e-15 * max(1, np.abs(series).max()))])


def _mixing_at_etas(_: Sequence[int], eta: HostArray) -> list[HostArray]:
    distinct, owner = np.unique(eta, return_inverse=True)
    lines = [*map(_log_mixing, distinct.tolist())]
    table = np.zeros((len(lines), max(map(len, lines))))
    for padded, line in zip(table, lines, strict=True):
        padded[: len(line)] = line
    return [table if len(table) == 1 else table[owner]]


SQUARE_OVER_DEPTH, DEPTH_OVER_SQUARE = (
    loops.series_table(function.__name__, functools.partial(_at_etas, function), _USUAL_TERMS)
    for function in (_square_over_depth, _depth_over_square)
)
LOG_MIXING = loops.series_table("log_mixing", _mixing_at_etas, _USUAL_TERMS)
"""The series of the sampler's mixing variable. It has no derivative in eta."""
