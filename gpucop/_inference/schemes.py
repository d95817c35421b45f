"""Resampling schemes. Each is a rule for drawing rows, and a formula for the standard error."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gpucop._core.arguments import check_integer
from gpucop._core.arrays import Array, HostArray
from gpucop._core.integers import ceil_div
from gpucop._core.streams import MOST_REPLICATES, Stream
from gpucop._core.tasks import split
from gpucop._engines import Cost, Engine
from gpucop._inference.pivot import Pivot

_REPLICATES_AT_ONCE = 2**14

OfRows = Callable[[Array, Array], HostArray]
"""A function from some replicates' positions and rows to their values."""


@dataclass(frozen=True)
class Draws(ABC):
    """A rule for drawing, from n rows, the rows of so many replicates for each member."""

    n: int
    n_replicates: int

    @abstractmethod
    def rows(self, engine: Engine, draws: range) -> Array:
        """Draw the rows of some replicates, which are numbered data set by data set."""

    def evaluate(self, engine: Engine, draws: range, function: OfRows, cost: Cost) -> HostArray:
        """Apply a function to these replicates, a chunk at a time. `cost` is that of one."""
        return engine.collect(
            lambda part: function(engine.arange(part), self.rows(engine, draws[part])),
            len(draws),
            cost,
        )


@dataclass(frozen=True)
class Scheme(Draws):
    method: ClassVar[str]

    block_lengths: HostArray
    """The block length of each data set."""

    @abstractmethod
    def standard_error(self, replicates: HostArray) -> HostArray:
        """Compute one standard error for each row of ``(members, replicates)``."""

    def bias(self, estimate: HostArray, mean_replicate: HostArray) -> HostArray:
        """Estimate the bias. This is Quenouille's formula, for a jackknife that deletes l rows."""
        length = int(self.block_lengths[0])
        return np.asarray((self.n - length) / length * (mean_replicate - estimate))

    def pivot(self, estimate: HostArray, standard_error: HostArray) -> Pivot:
        return Pivot(estimate, standard_error)


@dataclass(frozen=True)
class MovingBlocks(Scheme):
    """Künsch's moving-block bootstrap. Blocks of one row give the ordinary bootstrap."""

    method = "bootstrap"

    stream: Stream
    n_groups: int | None = None
    """Set where the blocks are so long that only this many fit the series."""

    def rows(self, engine: Engine, draws: range) -> Array:
        """Join ⌈n / l⌉ blocks with uniform starts, and cut the last. Members may differ in l."""
        xp, n = engine.xp, self.n
        first, last = draws.start // self.n_replicates, (draws.stop - 1) // self.n_replicates
        lengths = self.block_lengths[first : last + 1]
        shortest = int(lengths.min())
        uniforms = engine.uniforms(self.stream, draws, 1, ceil_div(n, shortest))[:, 0, :]
        position = xp.arange(n, device=engine.device)
        if shortest == lengths.max():
            uniforms *= n - shortest + 1
            starts = xp.astype(uniforms, xp.int64)
            if shortest == 1:
                return starts
            return xp.take(starts, position // shortest, axis=1) + position % shortest
        length = engine.asarray(self.block_lengths[np.asarray(draws) // self.n_replicates, None])
        starts = xp.astype(uniforms * xp.astype(n - length + 1, xp.float64), xp.int64)
        return xp.take_along_axis(starts, position // length, axis=1) + position % length

    def standard_error(self, replicates: HostArray) -> HostArray:
        """Take the standard deviation of the replicates that are defined."""
        count, mean = count_and_mean(replicates)
        squares = _sum_in_blocks(
            replicates, lambda block: np.where(np.isfinite(block), block - mean[:, None], 0) ** 2
        )
        return np.where(count > 1, np.sqrt(squares / np.maximum(count - 1, 1)), np.nan)

    def bias(self, estimate: HostArray, mean_replicate: HostArray) -> HostArray:
        return np.asarray(mean_replicate - estimate)

    def pivot(self, estimate: HostArray, standard_error: HostArray) -> Pivot:
        """Allow for having only G long blocks.

        The error is then about 1/G too small, and is as noisy as a variance with 1.5 (G - 1)
        degrees of freedom: overlapping blocks gain that half over separate ones.
        """
        if (groups := self.n_groups) is None:
            return Pivot(estimate, standard_error)
        return Pivot(estimate, standard_error / (1 - 1 / groups), df=1.5 * (groups - 1))


class DeletedBlocks(Scheme):
    """Künsch's delete-l jackknife: leave out each run of l rows in turn."""

    method = "jackknife"

    def rows(self, engine: Engine, draws: range) -> Array:
        starts = engine.arange(draws) % self.n_replicates
        return _rows_without(engine, self.n, starts, int(self.block_lengths[0]))

    def standard_error(self, replicates: HostArray) -> HostArray:
        """Take the root of ``(n - l)² / (n l)`` times the replicates' variance.

        That is the formula of section 4.2 of Gaißer, Ruppert and Schmid.
        """
        length = int(self.block_lengths[0])
        return _spread(replicates) * ((self.n - length) / math.sqrt(self.n * length))


class DeletedGroups(Scheme):
    """The grouped jackknife: leave out each of a few long groups of consecutive rows in turn.

    The G groups have n // G rows each and are spread evenly, so fewer than G rows are in none.
    """

    method = "jackknife"

    def rows(self, engine: Engine, draws: range) -> Array:
        starts = engine.arange(draws) % self.n_replicates * self.n // self.n_replicates
        return _rows_without(engine, self.n, starts, int(self.block_lengths[0]))

    def standard_error(self, replicates: HostArray) -> HostArray:
        """Take the root of ``(G - 1) / G Σ (θ_g - mean)²``."""
        return _spread(replicates) * math.sqrt(self.n_replicates - 1)

    def pivot(self, estimate: HostArray, standard_error: HostArray) -> Pivot:
        return Pivot(estimate, standard_error, df=self.n_replicates - 1.0)


@dataclass(frozen=True)
class RandomSplit(Draws):
    """One `part` of a random order of n rows. Parts with the same stream share that order."""

    part: slice
    stream: Stream

    def rows(self, engine: Engine, draws: range) -> Array:
        return engine.permutations(self.stream, draws, 1, self.n)[:, 0, self.part]


def count_and_mean(replicates: HostArray) -> tuple[HostArray, HostArray]:
    """Count each member's defined replicates, and take their mean."""
    count = _sum_in_blocks(replicates, np.isfinite)
    total = _sum_in_blocks(replicates, lambda block: np.where(np.isfinite(block), block, 0))
    return count, total / np.maximum(count, 1)


def _sum_in_blocks(replicates: HostArray, term: Callable[[HostArray], HostArray]) -> HostArray:
    """Sum a `term` over each data set's replicates, in blocks, since they may fill the memory."""
    parts = split(replicates.shape[1], _REPLICATES_AT_ONCE)
    return np.asarray(sum(term(replicates[:, p]).sum(axis=1) for p in parts))


def _rows_without(engine: Engine, n: int, starts: Array, length: int) -> Array:
    """For each start, list the n rows without the `length` rows that begin there."""
    position = engine.xp.arange(n - length, device=engine.device)
    return engine.xp.where(position < starts[:, None], position, position + length)


def _spread(replicates: HostArray) -> HostArray:
    return np.asarray(np.where(np.isfinite(replicates), replicates, np.nan).std(axis=-1))


def check_resample_count(n_resamples: Any) -> int:
    return check_integer("n_resamples", n_resamples, 2, MOST_REPLICATES)
