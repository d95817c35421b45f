"""The pairwise likelihood M(eta) of one data set: its maximum, and the scale of its ratio test.

M sums, over all pairs of columns, the censored likelihood at each pair's best ρ. Pairs share their
rows and their ranks, so twice a drop in M is not χ², but k times χ². `scale` estimates k.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.tasks import as_range, split, steps_in_progress
from gpucop._engines import costs, cpu_engine
from gpucop._series.autocorrelation import centred_ranks, standardised
from gpucop._series.groups import variance_of_sum
from gpucop._tcopula.censored import CensoredRows, Levels, censor
from gpucop._tcopula.likelihood import LARGEST_ETA

Found = TypeVar("Found")

_GRID = (0.0, 0.125, 0.25, 0.5, 1.0, 2.0, 4.0, LARGEST_ETA)
_ETA_TOLERANCE = 1e-4
_USUAL_EVALUATIONS = 12
_LARGEST_ANGLE = 6.0
_LONGEST_STEP = 0.5
_MOST_STEPS = 60
_NEGLIGIBLE_GAIN = 1e-6
_ROWS_IN_A_BLOCK = 2**15
# With more rows in all pairs together, a block is merged anew each time, so as to bound memory.
_MOST_KEPT_ROWS = 2**21
_ETA_STEP = 1e-4
# In units of 1/n, the distance between two ranks.
_LEVEL_STEP = 1e-3


@dataclass(frozen=True)
class _Block:
    """The distinct rows of some pairs of columns."""

    pairs: slice
    rows: CensoredRows
    counts: HostArray
    """How often each distinct row stands in the data."""
    sources: HostArray
    """``(2, distinct rows)``: where one copy's entries are, in the flattened ``(d, n)`` data."""
    row_of: HostArray
    """``(pairs, n)``: which distinct row each row of the data is."""

    def sums(self, values: HostArray) -> HostArray:
        """For each pair, over the rows of the data, from one value for each distinct row."""
        return np.bincount(self.rows.pair, self.counts * values)


@dataclass(frozen=True)
class _Optimum:
    """At one eta, for each pair."""

    log_likelihoods: HostArray
    angles: HostArray
    """atanh ρ"""
    curvatures: HostArray


class PairwiseLikelihood:
    def __init__(self, below: HostArray, sizes: HostArray, fixed: HostArray | None = None) -> None:
        """From ``(d, n)`` ranks with no constant column. `fixed` holds the correlation matrix."""
        self._below, (self._d, self._n) = below, below.shape
        self._levels, self._ends = censor(below, sizes)
        self._pairs = np.column_stack(np.triu_indices(self._d, 1))
        self._parts = split(len(self._pairs), max(1, _ROWS_IN_A_BLOCK // self._n))
        self._kept: dict[int, _Block] = {}
        self._optima: dict[float, _Optimum] = {}
        self._is_fixed = fixed is not None
        if fixed is None:
            # Spearman's ρ as a Gaussian copula's, rounded so that the order of the rows has no say.
            scores = standardised(centred_ranks(below, sizes))
            fixed = np.clip(2 * np.sin(np.pi / 6 * scores @ scores.T), -0.99, 0.99).round(3)
        self._first_angles = np.arctanh(fixed[*self._pairs.T])

    def at(self, eta: float) -> float:
        return float(self._optimum(eta).log_likelihoods.sum())

    def correlation(self, eta: float) -> HostArray:
        matrix, (first, second) = np.eye(self._d), self._pairs.T
        matrix[first, second] = matrix[second, first] = np.tanh(self._optimum(eta).angles)
        return matrix

    def maximise(self) -> float:
        """The best eta: up a coarse grid while M rises, and then by Brent's method."""
        from scipy.optimize import minimize_scalar

        with steps_in_progress(_USUAL_EVALUATIONS) as advance:

            @functools.cache
            def loss(eta: float) -> float:
                advance()
                return -self.at(eta)

            best = 0
            while best + 1 < len(_GRID) and loss(_GRID[best]) > loss(_GRID[best + 1]):
                best += 1
            if best == 0 and loss(0.0) <= loss(10 * _ETA_TOLERANCE):
                return 0.0
            bounds = _GRID[max(best - 1, 0)], _GRID[min(best + 1, len(_GRID) - 1)]
            options = {"xatol": _ETA_TOLERANCE}
            found = minimize_scalar(loss, bounds=bounds, method="bounded", options=options)
            return min(_GRID[best], float(found.x), key=loss)

    def interval(self, eta: float, floor: float) -> tuple[float, float]:
        """The etas on either side of the best one at which M falls to `floor`, or the limits."""
        from scipy.optimize import brentq

        top = self.at(eta)

        def excess(other: float) -> float:
            """Nearly linear on each side."""
            return float(np.sqrt(max(top - self.at(other), 0)) - np.sqrt(max(top - floor, 0)))

        outer = min(eta + 0.1, LARGEST_ETA)
        while outer < LARGEST_ETA and excess(outer) < 0:
            outer = min(2 * outer, LARGEST_ETA)
        low, high = (
            float(brentq(excess, eta, end, xtol=1e-7)) if excess(end) > 0 else end
            for end in (0.0, outer)
        )
        return low, high

    def scale(self, eta: float, n_groups: int | None) -> float:
        """k: the variance of M's slope in eta, over what it would be for a true likelihood.

        With e a row's efficient score in one pair, its influence t sums e over the pairs, and adds
        what the row does to the others' scores through their ranks. Then
        ``k = Σ (t - mean)² / Σ e²``, and at least 1. For a series, t is summed in `n_groups`.
        """
        n, rho = self._n, np.tanh(self._optimum(eta).angles)
        u = self._levels.u
        moved = Levels(np.concatenate([u, np.where(self._levels.is_inner, u + _LEVEL_STEP / n, u)]))
        quantiles = moved.quantiles(eta), self._levels.quantiles(eta + _ETA_STEP)
        parts = self._map_blocks(
            lambda block: self._influence(block, rho[block.pairs], eta, moved, *quantiles)
        )
        influence, information = (sum(part) for part in zip(*parts, strict=True))
        if not information > 0:
            return np.nan
        if n_groups is None:
            return max(float(n * np.var(influence) / information), 1.0)
        return float(variance_of_sum(influence, n_groups) / information)

    def _influence(
        self,
        block: _Block,
        rho: HostArray,
        eta: float,
        moved: Levels,
        x: HostArray,
        x_at_next_eta: HostArray,
    ) -> tuple[HostArray, float]:
        """One block's part of each row's t, and of Σ e².

        `moved` has the levels, and then each of them a step higher. `x` has their quantiles.
        """
        d, n, pair = self._d, self._n, block.rows.pair
        values, by_rho = block.rows.evaluate(x, rho, eta)
        scores = (block.rows.evaluate(x_at_next_eta, rho, eta + _ETA_STEP)[0] - values) / _ETA_STEP
        if not self._is_fixed:
            slopes = block.sums(scores * by_rho) / np.maximum(block.sums(by_rho**2), 1e-300)
            scores -= slopes[pair] * by_rho

        # A row raises the upper end of every row at or above it by 1/n, and the lower end of every
        # row above it. By the information identity, a score then moves by -e ∂l/∂end.
        ends = self._ends.reshape(2, -1)[:, block.sources]
        pulls = np.zeros(d * (n + 1))
        for side, entries in enumerate(block.sources):
            is_tied = ends[0, side] != ends[1, side]
            places = entries // n * (n + 1) + self._below.ravel()[entries]
            # A point moves whole with its upper end. Only an interval has a lower end of its own.
            moves = [(np.array([~is_tied, np.ones_like(is_tied)]), 1)]
            if is_tied.any():
                moves.append((np.array([is_tied, np.zeros_like(is_tied)]), 0))
            for is_raised, reach in moves:
                raised = ends.copy()
                raised[:, side] += np.where(is_raised, len(self._levels.u), 0)
                change = CensoredRows(moved, raised, pair).evaluate(x, rho, eta)[0] - values
                pull = block.counts * scores * change / _LEVEL_STEP
                pulls -= np.bincount(places + reach, pull, len(pulls))
        from_top = np.cumsum(pulls.reshape(d, -1)[:, ::-1], axis=1)[:, ::-1]
        through_ranks = np.take_along_axis(from_top, self._below + 1, axis=1).sum(axis=0)
        return scores[block.row_of].sum(axis=0) + through_ranks, block.sums(scores**2).sum()

    def _optimum(self, eta: float) -> _Optimum:
        if eta not in self._optima:
            # The search starts from the nearest eta that is known.
            nearest = min(self._optima, key=lambda known: abs(known - eta), default=None)
            unknown = np.zeros(len(self._pairs))
            start = _Optimum(unknown, self._first_angles, unknown)
            start = start if nearest is None else self._optima[nearest]
            x = self._levels.quantiles(eta)
            pieces = self._map_blocks(lambda block: self._climb(block, x, eta, start))
            self._optima[eta] = _Optimum(*np.concatenate(pieces, axis=1))
        return self._optima[eta]

    def _climb(self, block: _Block, x: HostArray, eta: float, start: _Optimum) -> HostArray:
        """The fields of an `_Optimum` for one block: by secant steps, kept within a bracket."""
        angle, curvature = start.angles[block.pairs], start.curvatures[block.pairs]
        low, high = np.full(len(angle), -_LARGEST_ANGLE), np.full(len(angle), _LARGEST_ANGLE)
        last_angle, last_slope = angle, np.zeros(len(angle))
        for _ in range(_MOST_STEPS):
            rho = np.tanh(angle)
            values, by_rho = block.rows.evaluate(x, rho, eta)
            if self._is_fixed:
                return np.array([block.sums(values), angle, curvature])
            scores = by_rho * (1 - rho * rho)[block.rows.pair]
            slope, moved = block.sums(scores), angle - last_angle
            has_moved = np.abs(moved) > 1e-7
            curvature = np.where(
                has_moved, (last_slope - slope) / np.where(has_moved, moved, 1), curvature
            )
            # Fisher's scoring serves at first, and where the likelihood is not concave.
            curvature = np.where(curvature > 0, curvature, block.sums(scores**2) + 1e-12)
            low, high = np.where(slope > 0, angle, low), np.where(slope < 0, angle, high)
            target = angle + np.clip(slope / curvature, -_LONGEST_STEP, _LONGEST_STEP)
            target = np.where((low <= target) & (target <= high), target, (low + high) / 2)
            gain = slope * (target - angle) / 2
            last_angle, last_slope, angle = angle, slope, target
            if gain.max() < _NEGLIGIBLE_GAIN:
                break
        return np.array([block.sums(values) + gain, angle, curvature])

    def _map_blocks(self, function: Callable[[_Block], Found]) -> list[Found]:
        rows = self._parts[0].stop * self._n
        pieces = cpu_engine().map_chunks(
            lambda chunk: [function(self._block(number)) for number in as_range(chunk)],
            len(self._parts),
            costs.array_code(rows, arrays=50, passes=200),
        )
        return [found for piece in pieces for found in piece]

    def _block(self, number: int) -> _Block:
        if number in self._kept:
            return self._kept[number]
        n, part = self._n, self._parts[number]
        columns = self._pairs[part].T
        first, second = self._below[columns].astype(np.int64)
        keys = (np.arange(len(first))[:, None] * n + first) * n + second
        _, copies, row_of, counts = np.unique(
            keys.ravel(), return_index=True, return_inverse=True, return_counts=True
        )
        pair, row = np.divmod(copies, n)
        sources = columns[:, pair] * n + row
        rows = CensoredRows(self._levels, self._ends.reshape(2, -1)[:, sources], pair)
        block = _Block(part, rows, counts, sources, row_of.reshape(-1, n))
        if len(self._pairs) == 1 or len(self._pairs) * n <= _MOST_KEPT_ROWS:
            self._kept[number] = block
        return block
