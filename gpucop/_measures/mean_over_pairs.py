"""Measures of two columns, which a wider table gets as the mean over its pairs."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gpucop._core.arrays import Array, HostArray, gather, to_host
from gpucop._core.messages import among, warn
from gpucop._core.tasks import as_range, run_tasks, split
from gpucop._engines import Cost, Engine, Ranks, Resamples, costs
from gpucop._laws.rare_events import RARE_EVENTS, has_rare_pair
from gpucop._measures.columns import Columns, PairFunction, PairNumbers
from gpucop._measures.members import Members
from gpucop._measures.statistic import RankStatistic

# A wider table adds up its pairs in blocks of this size, which no option changes.
MOST_HELD_PAIRS = 2**18


class MeanOverPairs(RankStatistic):
    """A measure that a subclass defines for a pair. In a resample, copies of a row are ties."""

    @abstractmethod
    def pair_cost(self, n: int, has_ties: bool) -> Cost: ...

    @abstractmethod
    def on_pairs(self, columns: Columns) -> PairFunction: ...

    def cost(self, n: int, widths: Sequence[int]) -> Cost:
        (d,), count = widths, math.comb(widths[0], 2)
        columns = costs.array_code(n * d, arrays=16, passes=15)
        columns += costs.array_code(min(count, MOST_HELD_PAIRS), arrays=1)
        return columns + self.pair_cost(n, has_ties=True).repeated(count)

    def evaluate(self, engine: Engine, prepared: Ranks, resamples: Resamples | None) -> Array:
        below, sizes = written_out(engine, prepared, resamples)
        members, count = below.shape[0], math.comb(below.shape[1], 2)
        if count <= MOST_HELD_PAIRS:
            return engine.asarray(self.by_pair(engine, below, sizes).mean(axis=1))
        values_of = self._numbered_pairs(engine, below, sizes)
        parts = split(count, MOST_HELD_PAIRS)
        blocks = [as_range(part, member * count) for member in range(members) for part in parts]
        sums = run_tasks(lambda block: values_of(block).sum(), blocks)
        return engine.asarray(np.reshape(sums, (members, -1)).sum(axis=1) / count)

    def by_pair(self, engine: Engine, below: Array, sizes: Array) -> HostArray:
        """``(members, pairs)``, in the order of `numpy.triu_indices`, from ``(members, d, n)``."""
        members, d, _ = below.shape
        values_of = self._numbered_pairs(engine, below, sizes)
        return values_of(range(members * math.comb(d, 2))).reshape(members, -1)

    def _numbered_pairs(
        self, engine: Engine, below: Array, sizes: Array
    ) -> Callable[[range], HostArray]:
        """Return a function that evaluates a range of pairs, numbered member by member."""
        _, d, n = below.shape
        columns, numbers = Columns(engine, below, sizes), PairNumbers(np.arange(1, d + 1), d)
        of_pairs = self.on_pairs(columns)
        cost = self.pair_cost(n, bool(columns.has_ties.any())) + costs.array_code(1, 16, 30)

        def evaluate_chunk(start: int, chunk: slice) -> HostArray:
            member, first, second = numbers.places(slice(start + chunk.start, start + chunk.stop))
            return of_pairs(np.column_stack([member * d + first, member * d + second]))

        return lambda pairs: engine.collect(partial(evaluate_chunk, pairs.start), len(pairs), cost)

    def warn_of_inference(self, members: Members, errors: HostArray) -> None:
        """Warn of rare events: a sample in which they never coincide shows almost no sampling
        error.
        """

        def is_rare(engine: Engine, _: slice, keys: list[Array]) -> HostArray:
            largest = to_host(engine.xp.max(engine.rank(keys[0]).sizes, axis=2))
            return has_rare_pair(largest, members.n)

        if (flags := members.walk(is_rare, costs.rank(members.n, members.widths[0]))).any():
            warn(
                f"Two columns are so heavily tied{among(flags)} that fewer than {RARE_EVENTS} "
                "rows are expected to differ from the commonest value in both. For events this "
                f"rare, the standard error of {self.name} can be far too small, and its interval "
                "and test are not valid. To test independence, use gpucop.independence_test.",
                RuntimeWarning,
            )


def written_out(engine: Engine, ranks: Ranks, resamples: Resamples | None) -> tuple[Array, Array]:
    """Return `below` and `sizes` for each data set, or for each resample in its unsorted rows.

    A drawn row's new rank counts the drawn rows whose original rank is smaller.
    """
    if resamples is None:
        return ranks.below, ranks.sizes
    xp, (_, d, n), size = engine.xp, ranks.below.shape, resamples.rows.shape[1]
    lines = resamples.members[:, None, None] * d + engine.arange(range(d))[:, None]
    groups = xp.astype(gather(ranks.below, lines, resamples.rows[:, None, :]), xp.int64)
    counts = engine.multiplicities(xp.reshape(groups, (-1, size)), n)
    lines = xp.reshape(engine.arange(range(counts.shape[0])), (-1, d, 1))
    sizes = gather(counts, lines, groups)
    return gather(xp.cumulative_sum(counts, axis=1, dtype=xp.int32), lines, groups) - sizes, sizes
