"""The data of one tree: distribution functions at each row, given some other variables.

A level is one such column. It has a copy for each replicate of a bootstrap, and the data are one
replicate. A member is one pair of levels in one replicate, which is what a family is fitted to.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from gpucop._core.arrays import Array, HostArray, join, namespace_of, take_members
from gpucop._core.tasks import Returned
from gpucop._engines import Engine, costs
from gpucop._fitting.maxima import Likelihood
from gpucop._fitting.pair_likelihood import PairLikelihood, formulas_of
from gpucop._measures.columns import Columns
from gpucop._measures.kendall_tau import KendallTau
from gpucop.copulas._pairs.record import PairFamily
from gpucop.copulas._pairs.rotation import UPRIGHT_LINES
from gpucop.copulas._vine.links import forward_formula

# Ranks are taken on a grid of so many steps, so that rounding cannot split values that are equal.
_GRID = 2.0**40
# A Newton step that promises less log-likelihood is the last, and leaves about the square of this.
_LEAST_GAIN = 0.02
_UPRIGHT = np.array([*UPRIGHT_LINES.values()])


class Group(NamedTuple):
    """The members that have one family, each in its own rotation."""

    record: PairFamily | None
    members: HostArray
    degrees: HostArray
    parameters: HostArray


class Levels(ABC):
    """Each level has two `lines` of n numbers, at its ``(levels, replicates, 2)`` `places`.

    Reversing a variable exchanges its two lines, so a rotation only changes which lines are read.
    """

    def __init__(self, engine: Engine, lines: Array, places: HostArray) -> None:
        self.engine, self._lines, self._places = engine, lines, places
        self.n, self.n_replicates = int(lines.shape[1]), places.shape[1]

    @classmethod
    def _of_variables(cls, engine: Engine, first: Array, second: Array) -> Self:
        """Make the first tree's levels from both kinds of lines, each ``(replicates, d, n)``."""
        xp, (count, d, n) = namespace_of(first), first.shape
        places = np.arange(2 * count * d).reshape(2, count, d).T
        return cls(engine, xp.reshape(xp.concat([first, second]), (-1, n)), places)

    def members(self, pairs: HostArray) -> HostArray:
        """List the four lines of each of ``(edges, 2)`` pairs of levels, in each replicate."""
        return self._places[pairs].swapaxes(1, 2).reshape(-1, 4)

    def taus(self, pairs: HostArray) -> HostArray:
        """Return Kendall's τ of each pair in the first replicate, or 0 if a level is constant."""
        engine, (used, positions) = self.engine, np.unique(pairs, return_inverse=True)
        keys = engine.asarray(self._middles(self._places[used, 0]))
        columns = Columns.of_keys(engine, [engine.xp.floor(keys * _GRID + 0.5)[..., None]])
        of_pairs, positions = KendallTau().on_pairs(columns), positions.reshape(-1, 2)
        cost = KendallTau().pair_cost(self.n, has_ties=False) + costs.array_code(self.n, arrays=3)
        return np.nan_to_num(engine.collect(lambda c: of_pairs(positions[c]), len(pairs), cost))

    def following(self, members: HostArray, groups: Sequence[Group]) -> Self:
        """Return the next tree's levels, which are the two h-functions of each edge in turn."""
        parts, places, start = [], np.empty(members.shape, np.int64), 0
        for record, chosen, degrees, parameters in groups:
            found = self._upright(members[chosen], degrees)
            found = self._h_functions(record, found, parameters) if record else found
            firsts = start + found.shape[1] * np.arange(len(chosen))
            places[chosen] = firsts[:, None] + _UPRIGHT.argsort(axis=1)[degrees // 90]
            parts.append(namespace_of(found).reshape(found, (-1, self.n)))
            start += parts[-1].shape[0]
        by_side = places.reshape(-1, self.n_replicates, 2, 2).swapaxes(1, 2)
        return type(self)(self.engine, join(parts), by_side.reshape(-1, self.n_replicates, 2))

    def _upright(self, members: HostArray, degrees: HostArray) -> Array:
        """``(members, 4, n)``: the lines as the unrotated family takes them."""
        return self._take(np.take_along_axis(members, _UPRIGHT[degrees // 90], axis=1))

    def _take(self, places: HostArray) -> Array:
        taken = take_members(self._lines, places.ravel())
        return namespace_of(taken).reshape(taken, (*places.shape, self.n))

    def in_chunks(self, function: Callable[[slice], Returned], count: int) -> list[Returned]:
        """Call a function on chunks of `count` pairs, which it fits in two rotations each."""
        return self.engine.map_chunks(function, count, costs.array_code(self.n, 20, passes=20))

    @abstractmethod
    def likelihoods(
        self, members: HostArray, degrees: HostArray
    ) -> Callable[[PairFamily], Likelihood]:
        """Return a function that gives any record's likelihood of these members."""

    @abstractmethod
    def _middles(self, places: HostArray) -> Array:
        """Return one line for each of some ``(levels, 2)`` places, by which its rows are ranked."""

    @abstractmethod
    def _h_functions(self, record: PairFamily, lines: Array, parameters: HostArray) -> Array:
        """From `_upright` lines, compute the same four lines of the h-functions, and any more."""


class Points(Levels):
    """Exact values on the engine. The lines of a level are u and 1 - u."""

    @classmethod
    def of(cls, engine: Engine, u: Array) -> Self:
        """Make the first tree's levels from ``(replicates, d, n)`` values."""
        return cls._of_variables(engine, u, 1 - u)

    def likelihoods(
        self, members: HostArray, degrees: HostArray
    ) -> Callable[[PairFamily], Likelihood]:
        terms = self._upright(members, degrees)
        return lambda record: PairLikelihood(
            formulas_of(record, 0, 4), self.engine, terms, least_gain=_LEAST_GAIN
        )

    def _middles(self, places: HostArray) -> Array:
        return self._take(places[:, 0])

    def _h_functions(self, record: PairFamily, lines: Array, parameters: HostArray) -> Array:
        return self.engine.formula_values(forward_formula(record), lines, parameters)
