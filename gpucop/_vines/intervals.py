"""The levels of tied data, in which each value is an interval (Panagiotelis, Czado and Joe 2012).

An edge's likelihood is the mean density of its copula over the rectangle of two intervals. Given an
interval, an h-function is a difference of the copula over the interval's length.
"""

import functools
import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np

from gpucop._censoring.pairs import CensoredPairs, members_cost
from gpucop._censoring.rows import censor
from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._core.tasks import Returned
from gpucop._engines import Engine, graph
from gpucop._fitting.maxima import Likelihood
from gpucop._fitting.space import Space
from gpucop._fitting.tied_likelihood import TiedLikelihood
from gpucop._vines.levels import Levels
from gpucop.copulas._elliptical.pair import COARSE_CDF, FINE_CDF
from gpucop.copulas._numerics import Unit
from gpucop.copulas._pairs.record import PairFamily
from gpucop.copulas._replay import Nodes, traced

# A shorter interval becomes its midpoint, since differences across it would lose their digits.
_SHORTEST = 1e-5
# The differences are good to about this, so a midpoint keeps so far from 0 and 1.
_NOISE = 1e-11


class Intervals(Levels):
    """Intervals on the host. The lines of a level are the lower end, and 1 less the upper end."""

    @classmethod
    def of(cls, engine: Engine, below: HostArray, sizes: HostArray) -> Self:
        """Make the first tree's levels from ``(replicates, d, n)`` ranks."""
        levels, ends = censor(*(part.reshape(-1, part.shape[2]) for part in (below, sizes)))
        low, high = levels[ends].reshape(2, *below.shape)
        return cls._of_variables(engine, low, 1 - high)

    def in_chunks(self, function: Callable[[slice], Returned], count: int) -> list[Returned]:
        return self.engine.map_on_host(function, count, members_cost(self.n, 2))

    def likelihoods(
        self, members: HostArray, degrees: HostArray
    ) -> Callable[[PairFamily], Likelihood]:
        low, high = (end.reshape(-1, self.n) for end in _ends(self._upright(members, degrees)))
        levels, ends = np.unique([low, high], return_inverse=True)
        ends = ends.reshape(2, -1, self.n)
        # Equal intervals get equal ranks, by which equal rows are merged.
        ranks = self.engine.rank(self.engine.asarray((ends[0] * len(levels) + ends[1])[..., None]))
        below, sizes = (to_host(part).reshape(-1, 2, self.n) for part in (ranks.below, ranks.sizes))
        data = CensoredPairs(self.engine, below, sizes, (levels, ends))
        return lambda record: TiedLikelihood(for_a_search(record), Space(record.parameters), data)

    def _middles(self, places: HostArray) -> Array:
        return (self._take(places[:, 0]) + (1 - self._take(places[:, 1]))) / 2

    def _h_functions(self, record: PairFamily, lines: Array, parameters: HostArray) -> Array:
        return h_functions(self.engine, record, lines, parameters)


def h_functions(
    engine: Engine,
    record: PairFamily,
    lines: HostArray,
    parameters: HostArray,
    wanted: range = range(4),
) -> HostArray:
    """Take ``(members, 4, n)`` lines of two intervals to the `wanted` lines of the next level."""
    terms = engine.asarray(np.stack(_ends(lines), axis=2).reshape(lines.shape))
    formula = traced(_conditional_ends, 4, parameters.shape[1], record, wanted)
    return to_host(engine.formula_values(formula, terms, parameters))


def are_points(level: Unit) -> bool:
    """Whether no interval of a level's two lines is long enough to count as one."""
    return bool((1 - level.complement - level.value < _SHORTEST).all())


def _ends(lines: HostArray) -> tuple[HostArray, HostArray]:
    """Return the lower and the upper ends of ``(members, 4, n)`` lines, as ``(members, 2, n)``."""
    low, high = lines[:, ::2].clip(0, 1), (1 - lines[:, 1::2]).clip(0, 1)
    is_point, middle = high - low < _SHORTEST, ((low + high) / 2).clip(_NOISE, 1 - _NOISE)
    return np.where(is_point, middle, low), np.where(is_point, middle, high)


@functools.cache
def for_a_search(record: PairFamily) -> PairFamily:
    """Take the quadrature that fits of tied pairs take, where the copula needs one."""
    return replace(record, cdf=COARSE_CDF) if record.cdf is FINE_CDF else record


def _conditional_ends(record: PairFamily, wanted: range, terms: Nodes, parameters: Nodes) -> Nodes:
    """From the lower and upper ends of u and of v, to the lines of each given the other."""
    us, vs = terms[:2], terms[2:]

    def copula(u: Array, v: Array) -> Array:
        inner = record.cdf(Unit.of(u), Unit.of(v), *parameters)
        return graph.where(u * (1 - u) * v * (1 - v) > 0, inner, graph.minimum(u, v))

    def level(end: Array, given: Nodes, at_point: Unit, rise: Array) -> Array:
        length = given[1] - given[0]
        inner = graph.where(length > 0, rise / length, at_point.value)
        return graph.where(end * (1 - end) > 0, inner, end)

    found = []
    for is_first, side in itertools.product((True, False), range(2)):
        end, given = (us[side], vs) if is_first else (vs[side], us)
        low, high = ((end, other_end) if is_first else (other_end, end) for other_end in given)
        h = record.given_second if is_first else record.given_first
        value = level(end, given, h(*map(Unit.of, low), *parameters), copula(*high) - copula(*low))
        found.append(1 - value if side else value)
    return [found[line] for line in wanted]
