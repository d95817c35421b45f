"""The censored likelihood of all pairs of each member's columns, and each row's influence on it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from gpucop._censoring.formulas import FormulaSpec
from gpucop._censoring.rows import CensoredRows, censor
from gpucop._core.arrays import HostArray
from gpucop._core.tasks import by_value, split
from gpucop._engines import Cost, Engine, costs

Found = TypeVar("Found")

FLAT_LIKELIHOOD = 1e-4
"""A log-likelihood that is this close to its maximum at a limit counts as ending there."""

_FEWEST_ROWS_IN_A_BLOCK = 2**15
_ROW_COST = costs.array_code(1, arrays=50, passes=200)
# With more rows in all pairs together, a block is merged anew each time, so as to bound memory.
_MOST_KEPT_ROWS = 2**21


def members_cost(n: int, d: int) -> Cost:
    """The cost of one member, by which a chunk of them makes about one block."""
    return costs.array_code(n * math.comb(d, 2), arrays=32, passes=100)


def _rows_in_a_block(engine: Engine) -> int:
    return max(_FEWEST_ROWS_IN_A_BLOCK, engine.chunk_size(_ROW_COST))


@dataclass(frozen=True)
class Block:
    """The distinct rows of some pairs of columns."""

    pairs: slice
    owners: HostArray
    """The member that each pair belongs to."""
    rows: CensoredRows
    counts: HostArray
    """How often each distinct row stands in the data."""
    sources: HostArray
    """``(2, distinct rows)``: where one copy's entries are, in the flattened data."""
    row_of: HostArray
    """``(pairs, n)``: which distinct row each row of the data is."""

    def sums(self, values: HostArray) -> HostArray:
        """Sum one value for each distinct row over each pair's rows of the data."""
        return np.bincount(self.rows.pair, self.counts * values)


class CensoredPairs:
    """The censored rows of all pairs of columns of a batch, in blocks.

    Pairs are numbered member by member. A member's blocks do not depend on the rest of its batch.
    """

    def __init__(
        self,
        engine: Engine,
        below: HostArray,
        sizes: HostArray,
        intervals: tuple[HostArray, HostArray] | None = None,
    ) -> None:
        """The ranks are ``(members, d, n)``, and have no constant column.

        Any `intervals` take the place of those that `censor` gives. They have no `influence`.
        """
        self.engine, self.below, self.sizes = engine, below, sizes
        self.count, d, self.n = below.shape
        self.n_pairs, self._d = math.comb(d, 2), d
        self.maxima: dict[Any, Any] = {}
        """What fits have found here so far, so that no family is fitted twice."""
        self._below = below.reshape(-1, self.n)
        self._levels, self._ends = intervals or censor(self._below, sizes.reshape(-1, self.n))
        triangle = np.column_stack(np.triu_indices(d, 1))
        self.pairs = (triangle + d * np.arange(self.count)[:, None, None]).reshape(-1, 2)
        each, most = len(triangle), max(1, _rows_in_a_block(engine) // self.n)
        self._parts = [
            slice(group.start + part.start, group.start + part.stop)
            for group in split(len(self.pairs), each * max(1, most // each))
            for part in split(group.stop - group.start, most)
        ]
        self._starts = np.array([part.start for part in self._parts])
        self._kept: dict[int, Block] = {}

    def by_member(self, of_pairs: HostArray) -> HostArray:
        """Sum an array whose first axis counts all pairs of some members."""
        return np.add.reduceat(of_pairs, np.arange(0, len(of_pairs), self.n_pairs))

    def sums(self, spec: FormulaSpec, members: HostArray, points: HostArray) -> HostArray:
        """Sum `CensoredRows.sums` over each member's pairs, which share its point."""

        def of_block(block: Block, pairs: HostArray, places: HostArray) -> HostArray:
            return block.rows.sums(spec, pairs, points[places // self.n_pairs])

        with np.errstate(over="ignore", invalid="ignore"):
            return self.by_member(self.for_pairs(of_block, members))

    def for_pairs(
        self, function: Callable[[Block, HostArray, HostArray], HostArray], members: HostArray
    ) -> HostArray:
        """Join ``function(block, pairs, places)`` over all pairs of some members, in their order.

        `pairs` are numbers within the block, and `places` are their places in the result.
        """
        pairs = (self.n_pairs * members[:, None] + np.arange(self.n_pairs)).ravel()
        if len(self._parts) == 1:
            return function(self._block(0), pairs, np.arange(len(pairs)))
        blocks = self._starts.searchsorted(pairs, "right") - 1

        def of_places(places: HostArray) -> HostArray:
            block = self._block(int(blocks[places[0]]))
            return function(block, pairs[places] - block.pairs.start, places)

        groups = by_value(blocks)
        found = np.concatenate(self.engine.map_items(of_places, groups, self._block_cost))
        return found[np.argsort(np.concatenate(groups))]

    def map_blocks(self, function: Callable[[Block], Found]) -> list[Found]:
        return self.engine.map_items(
            lambda number: function(self._block(number)), range(len(self._parts)), self._block_cost
        )

    @property
    def _block_cost(self) -> Cost:
        return _ROW_COST * int(self._parts[0].stop * self.n)

    def influence(
        self, block: Block, spec: FormulaSpec, points: HostArray, scores: HostArray
    ) -> HostArray:
        """Return each row's score plus its effect on the others, as ``(lines, pairs, n)``.

        `scores` is ``(lines, distinct rows)``. A row raises the upper end of every row at or above
        it by 1/n, and the lower end of every row above it. By the information identity, a score e
        then moves by -e ∂l/∂end.
        """
        n, slopes = self.n, block.rows.slopes_in_the_ends(spec, points)
        found, weights = scores[:, block.row_of], block.counts * scores / n
        for side, entries in enumerate(block.sources):
            places = block.rows.pair * (n + 1) + self._below.ravel()[entries]
            pulls = np.zeros((len(scores), len(block.row_of) * (n + 1)))
            for line, end in np.ndindex(len(scores), 2):
                pull = weights[line] * slopes[end, side]
                pulls[line] -= np.bincount(places + end, pull, pulls.shape[1])
            descending = pulls.reshape(len(scores), -1, n + 1)[..., ::-1]
            from_top = np.cumsum(descending, axis=2)[..., ::-1]
            ranks = self._below[self.pairs[block.pairs, side]]
            found += np.take_along_axis(from_top, ranks[None] + 1, axis=2)
        return np.asarray(found)

    def _block(self, number: int) -> Block:
        if number in self._kept:
            return self._kept[number]
        n, part = self.n, self._parts[number]
        columns = self.pairs[part].T
        first, second = self._below[columns].astype(np.int64)
        keys = (np.arange(len(first))[:, None] * n + first) * n + second
        _, copies, row_of, counts = np.unique(
            keys.ravel(), return_index=True, return_inverse=True, return_counts=True
        )
        pair, row = np.divmod(copies, n)
        sources = columns[:, pair] * n + row
        ends = self._ends.reshape(2, -1)[:, sources]
        rows = CensoredRows(self.engine, self._levels, ends, pair, counts)
        block = Block(part, columns[0] // self._d, rows, counts, sources, row_of.reshape(-1, n))
        if len(self.pairs) == 1 or len(self.pairs) * n <= _MOST_KEPT_ROWS:
            self._kept[number] = block
        return block
