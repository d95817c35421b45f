"""The engines for CuPy: array operations alone, and with the kernels in place of the heavy ones."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import array_api_compat.cupy
import cupy

from gpucop._core.arrays import Array
from gpucop._core.config import option
from gpucop._core.streams import Stream
from gpucop._core.tasks import Returned, as_range, run_tasks, split
from gpucop._engines.costs import Cost
from gpucop._engines.cuda import catalog, pair_sums, subset_sums, two_columns, wavelet
from gpucop._engines.cuda.launch import blocks_for, contiguous, launch, launch_in_parts
from gpucop._engines.interface import Engine
from gpucop._engines.pooled_scores import SCORE_ROUNDING, Tolerance, pooled_moments
from gpucop._engines.portable.pooled_ranks import counts_at_or_above
from gpucop._engines.records import (
    Arrangements,
    CentredGrams,
    PairTerms,
    PooledCounts,
    Ranks,
    Resamples,
    Sample,
)
from gpucop._engines.subset_plan import SubsetPlan

_SEGMENTS = 16
# So many threads keep any card busy.
_FILLING_THREADS = 2**20
# How many integer comparisons cost as much as one column of a pair in float64.
_INTEGER_SPEEDUP = 16


class ArrayEngine(Engine):
    # Work of about 0.2 s on a workstation card in float64.
    chunk_limit = Cost(bytes=2**62, work=5e10)
    pairs_at_once = 2**24

    def __init__(self, number: int) -> None:
        super().__init__(array_api_compat.cupy, cupy.cuda.Device(number))

    def active(self) -> AbstractContextManager[Any]:
        # A new object, because one Device cannot be entered twice at once.
        device: AbstractContextManager[Any] = cupy.cuda.Device(self.device.id)
        return device

    def special(self, name: str, *arguments: Array) -> Array:
        from cupyx.scipy import special

        return getattr(special, name)(*arguments)

    def map_chunks(
        self, function: Callable[[slice], Returned], count: int, cost: Cost
    ) -> list[Returned]:
        """Halve a chunk for as long as the device runs out of memory on it."""
        size = self.chunk_size(cost)

        def attempt(items: range) -> list[Returned]:
            nonlocal size
            if len(items) <= size:
                try:
                    return [function(slice(items.start, items.stop))]
                except cupy.cuda.memory.OutOfMemoryError:
                    if len(items) == 1:
                        raise
                size = len(items) // 2
            return [piece for part in split(len(items), size) for piece in attempt(items[part])]

        def run(chunk: slice) -> list[Returned]:
            # Ctrl-C cannot call back launches that are already queued.
            if chunk.start:
                self.device.synchronize()
            return attempt(as_range(chunk))

        return [piece for part in run_tasks(run, split(count, size)) for piece in part]


class CudaEngine(ArrayEngine):
    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.mixed: bool = option("precision") == "mixed"
        if self.mixed:
            self.epsilon = 2.0**-24

    def uniforms(self, stream: Stream, draws: range, columns: int, length: int) -> Array:
        out = cupy.empty((len(draws), columns, length))
        blocks = blocks_for(len(draws) * columns * ((length + 1) // 2))
        address = (*stream.key_words, stream.purpose_word, stream.replicates, draws.start)
        launch(catalog.UNIFORMS, blocks, out, *address, *out.shape)
        return out

    def multiplicities(self, rows: Array, n: int) -> Array:
        counts = cupy.zeros((len(rows), n), cupy.int32)
        rows = contiguous(rows, cupy.int64)
        launch(catalog.COUNT_ROWS, blocks_for(rows.size), rows, counts, *rows.shape, n)
        return counts

    def arrange(self, ranks: Ranks, resamples: Resamples | None = None) -> Sample:
        if resamples is None:
            return super().arrange(ranks)
        _, d, n = ranks.below.shape
        members = contiguous(resamples.members, cupy.int64)
        batch = len(members)
        counts = self.multiplicities(resamples.rows, n)
        kept, lengths = cupy.empty((batch, n), cupy.int32), cupy.empty(batch, cupy.int32)
        weights = cupy.zeros((batch, n))
        order, known = contiguous(ranks.order, cupy.int32), contiguous(ranks.below, cupy.int32)
        launch(catalog.KEEP_DRAWN_ROWS, batch, order, members, counts, kept, weights, lengths, n)
        totals = cupy.zeros((batch, d, n + 1), cupy.int32)
        below, sizes = (cupy.empty((batch, d, n), cupy.int32) for _ in range(2))
        inputs = (known, members, counts, kept, lengths, totals)
        launch(catalog.RANK_RESAMPLES, batch * d, *inputs, below, sizes, n, d)
        return Sample(below, sizes, weights, lengths, ranks.tied.take(members))

    def pair_sums(self, terms: PairTerms) -> Array:
        if two_columns.is_faster(*terms.values.shape[1:]):
            return (terms.weights * two_columns.row_sums(self, terms)).sum(axis=1)
        return pair_sums.totals(terms, self.mixed)

    def pair_row_sums(self, terms: PairTerms) -> Array:
        if two_columns.is_faster(*terms.values.shape[1:]):
            return two_columns.row_sums(self, terms)
        return pair_sums.row_sums(terms, self.mixed)

    def subset_sums(
        self, grams: CentredGrams, plan: SubsetPlan, arrangements: Arrangements
    ) -> Array:
        if plan.is_of_column_pairs(grams) and two_columns.is_faster(2, plan.length):
            return two_columns.subset_sums(self, grams, plan, arrangements)
        return subset_sums.totals(grams, plan, arrangements, self.mixed, self.memory)

    def dominance_sums(self, ranks: Array, queries: Array, values: Array | None = None) -> Array:
        (batch, d, n), m = ranks.shape, queries.shape[2]
        if two_columns.is_faster(d, min(n, m)):
            return wavelet.dominance_sums(self, ranks, queries, values)
        lines = 1 if values is None else values.shape[1]
        point_work = d / _INTEGER_SPEEDUP + (0 if values is None else 1)
        # Segments of the points fill the device where the queries alone would not.
        segments = max(1, min(_SEGMENTS, n // 1024, _FILLING_THREADS // (batch * lines * m)))
        partial_sums = cupy.empty((batch, lines, segments, m))
        launch_in_parts(
            catalog.DOMINANCE_SUMS[values is not None],
            batch * lines * segments * blocks_for(m),
            catalog.THREADS * n / segments * point_work,
            contiguous(ranks, cupy.int32),
            contiguous(queries, cupy.int32),
            partial_sums if values is None else contiguous(values, cupy.float64),
            *(partial_sums, n, m, d, lines, segments),
        )
        return partial_sums.sum(axis=2)

    def pooled_ranks(self, table: Array, observed: Array, tolerance: Tolerance) -> PooledCounts:
        """The table's own counts come from array code, and pooled_ranks.cu adds each row."""
        size, outputs = table.shape
        columns = contiguous(table.T, cupy.float64)
        counts = contiguous(counts_at_or_above(self, table, tolerance).T, cupy.int32)
        logs = cupy.log(cupy.arange(size + 2, dtype=cupy.float64))
        pool = (columns, tolerance.floor(columns), counts, logs)

        def count(chunk: slice) -> PooledCounts:
            rows = observed[chunk]
            own = (rows, tolerance.floor(rows), *pooled_moments(table, rows))
            scratch = (cupy.empty((len(rows), size), kind) for kind in (cupy.int32, cupy.float64))
            each, adjusted = (cupy.empty(rows.shape, cupy.int32) for _ in range(2))
            found = PooledCounts(each, cupy.empty(len(rows), cupy.int32), adjusted)
            launch_in_parts(
                catalog.POOLED_RANKS,
                len(rows),
                4 * table.size,
                *pool,
                *(contiguous(array, cupy.float64) for array in own),
                *(*scratch, *found, size, outputs, SCORE_ROUNDING),
            )
            return found

        return self.collect(count, len(observed), Cost(12 * size + 64 * outputs, 4 * table.size))
