"""The likelihood of a pair of columns, with each tie group as an interval.

With b rows below it, an untied value is the point (b + 1)/(n + 1), and a tie group of s rows is the
interval from b/n to (b + s)/n. A row of two columns is then a point, a segment or a rectangle. Its
likelihood is the copula's mean density there: the density itself, a difference of two conditional
distribution functions over the length, or the probability over the area.
"""

import numpy as np

from gpucop._censoring.law import PairLaw, cdf, conditional_mass, log_density
from gpucop._core.arrays import HostArray
from gpucop._engines import costs, cpu_engine
from gpucop.copulas._numerics import smoothed_rule

_SMALLEST_PROBABILITY = 1e-300
# Below this, the rounding of four corners would swamp a rectangle's probability.
_SMALL_RECTANGLE = 1e-9
_NODES, _WEIGHTS = smoothed_rule(24)
_RECTANGLE_COST = costs.array_code(len(_NODES), arrays=20, passes=50)


def censor(below: HostArray, sizes: HostArray) -> tuple[HostArray, HostArray]:
    """From ``(columns, n)`` ranks: all levels, and the places of the lower and the upper ends."""
    n = below.shape[1]
    levels = np.concatenate([np.arange(n + 1) / n, np.arange(1, n + 1) / (n + 1)])
    return levels, np.where(sizes > 1, [below, below + sizes], n + 1 + below.astype(np.int64))


class CensoredRows:
    """Rows of any pairs of columns, sorted by their shape."""

    def __init__(self, levels: HostArray, ends: HostArray, pair: HostArray) -> None:
        """`ends` has places among the levels: lower and upper, by column, by row. `pair` says
        whose each row is."""
        low, high = ends
        self._levels, self.pair, self._ends = levels, pair, levels[ends]
        is_tied = low != high
        self._widths = np.where(is_tied, self._ends[1] - self._ends[0], np.inf)
        self._log_sizes = np.log(np.where(is_tied, self._widths, 1)).sum(axis=0)
        self._points, self._segments, self._rectangles = (
            np.flatnonzero(is_tied.sum(axis=0) == count) for count in range(3)
        )
        self._point_terms = [*self._ends[0][:, self._points]]
        self._given_side = is_tied[0, self._segments].astype(int)
        self._segment_terms = self._given(self._segments, self._given_side, end=0)

        # Neighbouring rectangles share corners, and each is evaluated once.
        rows, size = self._rectangles, len(levels)
        sides = (high[:, rows], low[:, rows])
        keys = [(pair[rows] * size + x[0]) * size + y[1] for x in sides for y in sides]
        corners, corner_of = np.unique(keys, return_inverse=True)
        self._corner_of = corner_of.reshape(4, -1)
        self._corner_pair = corners // size**2
        self._corner_places = np.array([corners // size % size, corners % size])

    def _given(self, rows: HostArray, side: HostArray, end: int) -> list[HostArray]:
        """The terms of `conditional_mass`, given one `end` of these rows on their `side`."""
        return [self._ends[end, side, rows], *self._ends[:, 1 - side, rows], side.astype(float)]

    def evaluate(self, law: PairLaw, points: HostArray) -> HostArray:
        """``(lines, rows)``: the log-likelihood, and the likelihood's derivatives over itself.

        `points` has one line for each pair.
        """
        found = np.empty((law.n_lines, len(self.pair)))
        if len(rows := self._points):
            found[:, rows] = law.lines(log_density, self._point_terms, points[self.pair[rows]])
        if len(rows := self._segments):
            masses = law.lines(conditional_mass, self._segment_terms, points[self.pair[rows]])
            found[:, rows] = _logarithm(*masses)
        if len(rows := self._rectangles):
            found[:, rows] = _logarithm(*self._rectangle_masses(law, points))
        found[0] -= self._log_sizes
        return found

    def slopes_in_the_ends(self, law: PairLaw, points: HostArray) -> HostArray:
        """``(2, 2, rows)``: the log-likelihood's slopes in the lower and the upper end, by column.

        An untied value moves whole with its upper end. An end at 0 or 1 never moves, and gets 0.
        """
        law, found = law._replace(n_moving=0, has_hessian=False), np.zeros(self._ends.shape)
        if len(rows := self._points):
            own = points[self.pair[rows]]
            found[1][:, rows] = law.in_the_terms(log_density, self._point_terms, own)[1:]
        if len(rows := self._segments):
            own, side = points[self.pair[rows]], self._given_side
            slopes = _logarithm(*law.in_the_terms(conditional_mass, self._segment_terms, own))
            found[1, side, rows], found[:, 1 - side, rows] = slopes[1], slopes[2:4]
        if len(rows := self._rectangles):
            own, mass = points[self.pair[rows]], self._rectangle_masses(law, points)[0]
            # Moving an edge adds the conditional mass along that edge.
            for end, side in np.ndindex(2, 2):
                terms = self._given(rows, np.full(len(rows), side), end)
                (edge,) = law.lines(conditional_mass, terms, own)
                found[end, side, rows] = (2 * end - 1) * _logarithm(mass, edge)[1]
        found += np.array([1, -1])[:, None, None] / self._widths
        return np.where((self._ends > 0) & (self._ends < 1), found, 0.0)

    def _rectangle_masses(self, law: PairLaw, points: HostArray) -> HostArray:
        """``(lines, rectangles)``: each one's probability from its corners, and its derivatives."""
        first, second, third, fourth = self._at_corners(law, points).T[self._corner_of]
        masses: HostArray = (first - second - third + fourth).T
        small = np.flatnonzero(masses[0] < _SMALL_RECTANGLE)

        def integrate(chunk: slice) -> None:
            own = small[chunk]
            masses[:, own] = self._along_the_narrower_side(self._rectangles[own], law, points)

        if len(small):
            cpu_engine().map_chunks(integrate, len(small), _RECTANGLE_COST)
        return masses

    def _at_corners(self, law: PairLaw, points: HostArray) -> HostArray:
        """``(lines, corners)``: the copula, and its derivatives."""
        u = self._levels[self._corner_places]
        # On the boundary of the square, every copula is the smaller coordinate.
        found = np.zeros((law.n_lines, u.shape[1]))
        found[0] = u.min(axis=0)
        if len(inner := np.flatnonzero(((u > 0) & (u < 1)).all(axis=0))):
            found[:, inner] = law.lines(cdf, [*u[:, inner]], points[self._corner_pair[inner]])
        return found

    def _along_the_narrower_side(
        self, rows: HostArray, law: PairLaw, points: HostArray
    ) -> HostArray:
        """The masses of some rectangles, as integrals of the conditional mass of the other side."""
        side = self._widths[:, rows].argmin(axis=0)
        width, terms = self._widths[side, rows], [t[:, None] for t in self._given(rows, side, 0)]
        terms[0] = terms[0] + width[:, None] * _NODES
        masses = law.lines(conditional_mass, terms, points[self.pair[rows], None])
        return np.asarray((np.array(masses) * _WEIGHTS).sum(axis=2) * width)


def _logarithm(mass: HostArray, *derivatives: HostArray) -> list[HostArray]:
    """The logarithm of a probability, and its derivatives over itself."""
    mass = np.maximum(mass, _SMALLEST_PROBABILITY)
    return [np.log(mass), *(line / mass for line in derivatives)]
