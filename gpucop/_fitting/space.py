"""The space that a fit searches. A `point` is a member's parameters on their scales there."""

from collections.abc import Callable, Sequence

import numpy as np

from gpucop._core.arrays import Array, HostArray, inner, namespace_of, to_host
from gpucop._fitting import search
from gpucop.copulas._pairs.record import Parameter


class Space:
    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self._scales = [parameter.scale for parameter in parameters]
        self.limits = np.array([parameter.limits for parameter in parameters], float).T
        self.independent = np.array([parameter.independent_at for parameter in parameters], float)
        self._ends = self.points(self.limits)
        singular = np.array([parameter.singular_at for parameter in parameters], float)
        self._singular = [
            (self.points(values), values == self.limits[1])
            for values in (self.independent, singular)
            if not np.isnan(values).all()
        ]

    def points(self, parameters: HostArray) -> HostArray:
        return _by_column([scale.to_point for scale in self._scales], parameters)

    def parameters(self, points: HostArray) -> HostArray:
        """Turn points into parameters. A point at a limit gives exactly that limit."""
        inside = _by_column([scale.to_value for scale in self._scales], points)
        (low, high), (lowest, highest) = self._ends, self.limits
        return np.where(points <= low, lowest, np.where(points >= high, highest, inside))

    def slopes(self, points: HostArray) -> HostArray:
        """The derivative of each parameter in its point."""
        return _by_column([scale.slope for scale in self._scales], points)

    def middle(self) -> HostArray:
        return self.parameters(self._ends.mean(axis=0))

    def off_singularities(self, points: HostArray) -> HostArray:
        """Return the nearest points at which derivatives neither cancel nor are infinite."""
        for centre, is_upper_limit in self._singular:
            if (is_near := np.abs(points - centre) < search.STEP).any():
                sides = np.where((points < centre) | is_upper_limit, -search.STEP, search.STEP)
                points = np.where(is_near, centre + sides, points)
        return points

    def maximum(
        self,
        evaluate: Callable[[HostArray, HostArray], HostArray],
        start: HostArray,
        tolerance: float,
        least_gain: float = 0.0,
    ) -> HostArray:
        """As `search.maximum`, but from parameters to parameters."""
        first, regular = self.points(start), self.off_singularities
        found = search.maximum(evaluate, first, self._ends, tolerance, regular, least_gain)
        return self.parameters(found)

    def rising_root(
        self, evaluate: search.Evaluate, start: HostArray, tolerance: float
    ) -> HostArray:
        """As `search.rising_root`, but from ``(members, 1)`` parameters to parameters."""
        first, (low, high) = self.points(start)[:, 0], self._ends[:, 0]
        return self.parameters(search.rising_root(evaluate, first, (low, high), tolerance)[:, None])

    def maximum_by_scores(
        self,
        scores: Callable[[HostArray, HostArray], Array],
        start: HostArray,
        tolerance: float,
    ) -> HostArray:
        """Maximise a likelihood in one parameter, without its second derivative.

        ``scores(members, parameters)`` gives each row's slope in the parameter. The sum of their
        squares stands for the curvature in the first step, and secants do in the later ones.
        """

        def descent(members: HostArray, points: HostArray) -> tuple[HostArray, HostArray]:
            rows = scores(members, self.parameters(points[:, None]))
            xp, slopes = namespace_of(rows), self.slopes(points[:, None])[:, 0]
            total, squares = to_host(xp.stack([xp.sum(rows, axis=1), inner(rows, rows)]))
            return -total * slopes, squares * slopes**2

        # This leaves about the error that Newton's method leaves at `tolerance`.
        return self.rising_root(search.by_secants(descent, len(start)), start, tolerance**1.5)


def _by_column(functions: Sequence[Callable[[HostArray], HostArray]], at: HostArray) -> HostArray:
    found = np.empty(at.shape)
    for place, function in enumerate(functions):
        found[..., place] = function(at[..., place])
    return found
