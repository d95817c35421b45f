"""Samples of the discrete vine, which is the model that a fit with ties as intervals estimates.

Its later trees are copulas given whole tie groups. Rounding a sample of the continuous vine gives
another model, whose fits would not centre on the parameters that it was drawn at.
"""

import numpy as np

from gpucop._core.arrays import HostArray, to_host
from gpucop._engines import Engine
from gpucop._vines.intervals import are_points, for_a_search, h_functions
from gpucop.copulas import Copula, Vine
from gpucop.copulas._numerics import TINY, Unit, inside_unit_interval
from gpucop.copulas._pairs.record import PairFamily, Recorded
from gpucop.copulas._pairs.rotation import UPRIGHT_LINES
from gpucop.copulas._vine.links import Link, Passed, RecordLink, link_of
from gpucop.copulas._vine.walk import Walk, plan_walk


class TiedSampler:
    """A sampler that draws each variable given the tie groups that the earlier ones fell into."""

    def __init__(self, vine: Vine, below: HostArray, sizes: HostArray) -> None:
        """The ``(d, n)`` ranks of the data give each variable's tie groups."""
        order, n = below.argsort(axis=1), below.shape[1]
        self._below, self._sizes = (np.take_along_axis(a, order, axis=1) for a in (below, sizes))
        # After these halvings, the bracket is under half the distance between two ranks.
        n_halvings = n.bit_length() + 1
        self._legs = plan_walk(
            vine._structure, vine._pairs, vine._chains, lambda pair: _link_of(pair, n_halvings)
        )

    def transform(self, engine: Engine, uniforms: HostArray) -> HostArray:
        """Turn ``(samples, d, rows)`` independent uniforms into values with such tie groups."""
        walk, drawn = Walk(engine, self._legs), np.empty(uniforms.shape)
        for leg in walk:
            u = walk.draw(leg, Unit.of(uniforms[:, leg.variable].reshape(1, -1))).value
            walk.observe(leg, interval := self._interval(leg.variable, u))
            drawn[:, leg.variable] = interval.value.reshape(len(drawn), -1)
        return drawn

    def _interval(self, variable: int, u: HostArray) -> Unit:
        """Return the lower end, and 1 less the upper end, of the tie group that holds each u."""
        n = self._below.shape[1]
        places = np.minimum(n * u, n - 1).astype(np.int64)
        below, sizes = self._below[variable, places], self._sizes[variable, places]
        low, high = np.where(sizes > 1, [below / n, (below + sizes) / n], u)
        return Unit(low, 1 - high)


def _link_of(pair: Copula, n_halvings: int) -> Link:
    if (recorded := pair._recorded) is None or recorded.record is None:
        return link_of(pair)
    return _IntervalLink(recorded.record, recorded, n_halvings)


class _IntervalLink(RecordLink):
    """An edge whose `Unit` arguments are intervals in NumPy arrays, as in `Intervals`."""

    def __init__(self, record: PairFamily, recorded: Recorded, n_halvings: int) -> None:
        super().__init__(record, recorded)
        self._order, self._n_halvings = [*UPRIGHT_LINES[recorded.degrees]], n_halvings

    def forward(self, engine: Engine, first: Unit, second: Unit) -> Passed:
        lines = np.concatenate([*first, *second])[None, self._order]
        found = h_functions(engine, self._record, lines, self._parameters)[0]
        levels = found[np.argsort(self._order), None]
        return Passed(Unit(*levels[:2]), Unit(*levels[2:]), 0.0)

    def backward(self, engine: Engine, first: Unit, level: Unit, is_both: bool) -> list[Unit]:
        """Invert the h-function.

        The first variable's level stays, since `observe` will replace it.
        """
        if are_points(first):
            u, w = (Unit.of(engine.asarray(inside_unit_interval(a.value))) for a in (first, level))
            second = to_host(super().backward(engine, u, w, is_both=False)[0].value)
        else:
            second = self._bisect(engine, first, level.value)
        return [Unit.of(second), first][: 1 + is_both]

    def _bisect(self, engine: Engine, first: Unit, level: HostArray) -> HostArray:
        """Invert the h-function given an interval, and interpolate in the last bracket."""
        low, at_low, at_high, width = 0 * level, 0 * level, 1 + 0 * level, 1.0
        record, line = for_a_search(self._record), self._order.index(2)
        for _ in range(self._n_halvings):
            width /= 2
            lines = np.concatenate([*first, *Unit.of(low + width)])[None, self._order]
            found = h_functions(engine, record, lines, self._parameters, range(line, line + 1))[0]
            is_below = found < level
            low = low + width * is_below
            at_low, at_high = np.where(is_below, [found, at_high], [at_low, found])
        return np.asarray(low + width * (level - at_low) / (at_high - at_low + TINY))
