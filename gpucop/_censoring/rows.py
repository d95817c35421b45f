"""The likelihood of a pair of columns, with each tie group as an interval.

With b rows below it, an untied value is the point (b + 1)/(n + 1), and a tie group of s rows is the
interval from b/n to (b + s)/n. A row of two columns is then a point, a segment or a rectangle. Its
likelihood is the copula's mean density there: the density itself, a difference of two conditional
distribution functions over the length, or the probability over the area.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines import costs, cpu_engine
from gpucop.copulas._numerics import smoothed_rule

_SMALLEST_PROBABILITY = 1e-300
# Below this, the rounding of four corners would swamp a rectangle's probability.
_SMALL_RECTANGLE = 1e-9
_NODES, _WEIGHTS = smoothed_rule(24)
_CORNER_SIGNS = np.array([1.0, -1.0, -1.0, 1.0])
_CORNER_COST = costs.array_code(100, arrays=5, passes=10)


class PairLaw(Protocol):
    """A copula of a pair. Points come as the `scores` of their probabilities.

    Each formula gives `n_lines` lines: its value, and then derivatives in the `parameter`. For the
    log density, those are the density's over the density.
    """

    @property
    def n_lines(self) -> int: ...

    def scores(self, u: HostArray) -> HostArray:
        """Transform probabilities within [0, 1] to the scale that the formulas work on."""

    def log_density(
        self, x: HostArray, y: HostArray, parameter: HostArray, /
    ) -> Sequence[HostArray]: ...

    def conditional_mass(
        self, given: HostArray, ends: HostArray, side: HostArray, parameter: HostArray, /
    ) -> Sequence[HostArray]:
        """The chance that one variable is between two `ends`, given that on `side` 0 or 1."""

    def cdf(self, u: HostArray, x: HostArray, parameter: HostArray, /) -> Sequence[HostArray]:
        """At ``(2, m)`` points `u` inside the unit square, whose scores are `x`."""


def censor(below: HostArray, sizes: HostArray) -> tuple[HostArray, HostArray]:
    """From ``(d, n)`` ranks: all levels, and ``(2, d, n)`` places of the lower and upper ends."""
    n = below.shape[1]
    codes = np.where(sizes > 1, [below, below + sizes], n + 1 + below.astype(np.int64))
    is_used = np.bincount(codes.ravel(), minlength=2 * n + 1) > 0
    u = np.concatenate([np.arange(n + 1) / n, np.arange(1, n + 1) / (n + 1)])
    return u[is_used], (np.cumsum(is_used) - 1)[codes]


class CensoredRows:
    """Rows of any pairs of columns, sorted by their shape."""

    def __init__(self, levels: HostArray, ends: HostArray, pair: HostArray) -> None:
        """`ends` has places among the levels: lower and upper, by column, by row. `pair` says
        whose each row is."""
        low, high = ends
        self._levels, self.pair = levels, pair
        is_tied = low != high
        self._log_sizes = np.log(np.where(is_tied, levels[high] - levels[low], 1)).sum(axis=0)
        self._points, self._segments, self._rectangles = (
            np.flatnonzero(is_tied.sum(axis=0) == count) for count in range(3)
        )
        self._point_places = low[:, self._points]

        rows, tied = self._segments, is_tied[1, self._segments].astype(int)
        self._segment_places = np.array([low[1 - tied, rows], low[tied, rows], high[tied, rows]])
        self._given_side = 1 - tied

        # Neighbouring rectangles share corners, and each is evaluated once.
        rows, size = self._rectangles, len(levels)
        self._low, self._high = low[:, rows], high[:, rows]
        sides = (self._high, self._low)
        keys = [(pair[rows] * size + x[0]) * size + y[1] for x in sides for y in sides]
        corners, corner_of = np.unique(keys, return_inverse=True)
        self._corner_of = corner_of.reshape(4, -1)
        self._corner_pair = corners // size**2
        self._corner_places = np.array([corners // size % size, corners % size])

    def evaluate(self, law: PairLaw, x: HostArray, parameters: HostArray) -> HostArray:
        """``(lines, rows)``: the log-likelihood, and the likelihood's derivatives over itself.

        `x` has the scores of the levels, and `parameters` one value for each pair.
        """
        found = np.empty((law.n_lines, len(self.pair)))
        if len(rows := self._points):
            first, second = x[self._point_places]
            found[:, rows] = law.log_density(first, second, parameters[self.pair[rows]])
        if len(rows := self._segments):
            places, own = x[self._segment_places], parameters[self.pair[rows]]
            masses = law.conditional_mass(places[0], places[1:], self._given_side, own)
            found[:, rows] = _logarithm(*masses)
        if len(rows := self._rectangles):
            found[:, rows] = _logarithm(*self._rectangle_masses(law, x, parameters))
        found[0] -= self._log_sizes
        return found

    def _rectangle_masses(self, law: PairLaw, x: HostArray, parameters: HostArray) -> HostArray:
        """``(lines, rectangles)``: each one's probability from its corners, and its derivatives."""
        masses: HostArray = _CORNER_SIGNS @ self._at_corners(law, x, parameters)[:, self._corner_of]
        small = np.flatnonzero(masses[0] < _SMALL_RECTANGLE)

        def integrate(chunk: slice) -> None:
            own = small[chunk]
            masses[:, own] = self._along_the_narrower_side(own, law, x, parameters)

        if len(small):
            cpu_engine().map_chunks(integrate, len(small), _CORNER_COST * 2)
        return masses

    def _at_corners(self, law: PairLaw, x: HostArray, parameters: HostArray) -> HostArray:
        """``(lines, corners)``: the copula, and its derivatives."""
        u = self._levels[self._corner_places]
        # On the boundary of the square, every copula is the smaller coordinate.
        found = np.pad(u.min(axis=0)[None], ((0, law.n_lines - 1), (0, 0)))
        inner = np.flatnonzero(((u > 0) & (u < 1)).all(axis=0))

        def evaluate(chunk: slice) -> None:
            own = inner[chunk]
            parameter = parameters[self._corner_pair[own]]
            found[:, own] = law.cdf(u[:, own], x[self._corner_places[:, own]], parameter)

        if len(inner):
            cpu_engine().map_chunks(evaluate, len(inner), _CORNER_COST)
        return found

    def _along_the_narrower_side(
        self, own: HostArray, law: PairLaw, x: HostArray, parameters: HostArray
    ) -> HostArray:
        """The masses of some rectangles, as integrals of the conditional mass of the other side."""
        u, low, high = self._levels, self._low[:, own], self._high[:, own]
        widths, each = u[high] - u[low], np.arange(len(own))
        side = widths.argmin(axis=0)
        width = widths[side, each]
        given = law.scores(u[low[side, each], None] + width[:, None] * _NODES)
        ends = x[np.array([low, high])[:, 1 - side, each], None]
        parameter = parameters[self.pair[self._rectangles[own]], None]
        return np.asarray(
            np.array(law.conditional_mass(given, ends, side[:, None], parameter)) @ _WEIGHTS * width
        )


def _logarithm(mass: HostArray, *derivatives: HostArray) -> list[HostArray]:
    """The logarithm of a probability, and its derivatives over itself."""
    mass = np.maximum(mass, _SMALLEST_PROBABILITY)
    return [np.log(mass), *(line / mass for line in derivatives)]
