"""All pairs of one data set's columns as censored rows, and what each row does to their scores."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from gpucop._censoring.rows import CensoredRows, PairLaw, censor
from gpucop._core.arrays import HostArray
from gpucop._core.tasks import split
from gpucop._engines import costs, cpu_engine

Found = TypeVar("Found")

FLAT_LIKELIHOOD = 1e-4
"""A log-likelihood that is this close to its maximum at a limit counts as ending there."""

_ROWS_IN_A_BLOCK = 2**15
# With more rows in all pairs together, a block is merged anew each time, so as to bound memory.
_MOST_KEPT_ROWS = 2**21
# In units of 1/n, the distance between two ranks.
_LEVEL_STEP = 1e-3


@dataclass(frozen=True)
class Block:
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


class CensoredPairs:
    def __init__(self, below: HostArray, sizes: HostArray) -> None:
        """From ``(d, n)`` ranks with no constant column."""
        self._below, (d, self._n) = below, below.shape
        self.levels, self._ends = censor(below, sizes)
        self.pairs = np.column_stack(np.triu_indices(d, 1))
        self._parts = split(len(self.pairs), max(1, _ROWS_IN_A_BLOCK // self._n))
        self._kept: dict[int, Block] = {}

    @property
    def moved_levels(self) -> HostArray:
        """The levels, and then each of them a small step higher. 0 and 1 stay."""
        u = self.levels
        return np.concatenate([u, np.where((u > 0) & (u < 1), u + _LEVEL_STEP / self._n, u)])

    def influence(
        self, block: Block, law: PairLaw, x: HostArray, parameters: HostArray, scores: HostArray
    ) -> HostArray:
        """``(lines, pairs, n)``: each row's own score, and what it adds to the others' by ranks.

        `scores` is ``(lines, distinct rows)``, and `x` has the law's scores of `moved_levels`.
        A row raises the upper end of every row at or above it by 1/n, and the lower end of every
        row above it. By the information identity, a score e then moves by -e ∂l/∂end.
        """
        n, pair, moved = self._n, block.rows.pair, self.moved_levels
        values = block.rows.evaluate(law, x, parameters)[0]
        ends, found = self._ends.reshape(2, -1)[:, block.sources], scores[:, block.row_of]
        for side, entries in enumerate(block.sources):
            is_tied = ends[0, side] != ends[1, side]
            places = pair * (n + 1) + self._below.ravel()[entries]
            # A point moves whole with its upper end. Only an interval has a lower end of its own.
            moves = [(np.array([~is_tied, np.ones_like(is_tied)]), 1)]
            if is_tied.any():
                moves.append((np.array([is_tied, np.zeros_like(is_tied)]), 0))
            pulls = np.zeros((len(scores), len(block.row_of) * (n + 1)))
            for is_raised, reach in moves:
                raised = ends.copy()
                raised[:, side] += np.where(is_raised, len(self.levels), 0)
                change = CensoredRows(moved, raised, pair).evaluate(law, x, parameters)[0] - values
                for line, pull in enumerate(block.counts * scores * change / _LEVEL_STEP):
                    pulls[line] -= np.bincount(places + reach, pull, pulls.shape[1])
            descending = pulls.reshape(len(scores), -1, n + 1)[..., ::-1]
            from_top = np.cumsum(descending, axis=2)[..., ::-1]
            ranks = self._below[self.pairs[block.pairs, side]]
            found += np.take_along_axis(from_top, ranks[None] + 1, axis=2)
        return np.asarray(found)

    def map_blocks(self, function: Callable[[Block], Found]) -> list[Found]:
        rows = self._parts[0].stop * self._n
        return cpu_engine().map_items(
            lambda number: function(self._block(number)),
            range(len(self._parts)),
            costs.array_code(rows, arrays=50, passes=200),
        )

    def _block(self, number: int) -> Block:
        if number in self._kept:
            return self._kept[number]
        n, part = self._n, self._parts[number]
        columns = self.pairs[part].T
        first, second = self._below[columns].astype(np.int64)
        keys = (np.arange(len(first))[:, None] * n + first) * n + second
        _, copies, row_of, counts = np.unique(
            keys.ravel(), return_index=True, return_inverse=True, return_counts=True
        )
        pair, row = np.divmod(copies, n)
        sources = columns[:, pair] * n + row
        rows = CensoredRows(self.levels, self._ends.reshape(2, -1)[:, sources], pair)
        block = Block(part, rows, counts, sources, row_of.reshape(-1, n))
        if len(self.pairs) == 1 or len(self.pairs) * n <= _MOST_KEPT_ROWS:
            self._kept[number] = block
        return block
