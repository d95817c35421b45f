"""The engines for CuPy: array operations alone, and with the kernels in place of the heavy ones."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import array_api_compat.cupy
import cupy

from gpucop._core.arrays import Array
from gpucop._core.config import option
from gpucop._core.streams import Stream
from gpucop._core.tasks import run_tasks, split
from gpucop._engines.cuda import catalog, pair_sums, subset_sums, two_columns, wavelet
from gpucop._engines.cuda.launch import blocks_for, dense, launch, launch_in_parts
from gpucop._engines.interface import (
    Arrangements,
    CentredKernels,
    Cost,
    Outcome,
    PairTerms,
    PooledCounts,
    Ranks,
    Resamples,
    Sample,
    SubsetPlan,
    Tolerance,
)
from gpucop._engines.pooled_scores import SCORE_ROUNDING, pooled_moments
from gpucop._engines.portable import PortableEngine
from gpucop._engines.portable.pooling import Pool

_SEGMENTS = 16
_FILLING_THREADS = 2**20
_INTEGER_SPEEDUP = 16


class ArrayEngine(PortableEngine):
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
        self, function: Callable[[range], Outcome], count: int, cost: Cost
    ) -> list[Outcome]:
        """Halve a chunk for as long as the device runs out of memory on it."""
        size = self.chunk_size(cost)

        def attempt(chunk: range) -> list[Outcome]:
            nonlocal size
            if len(chunk) <= size:
                try:
                    return [function(chunk)]
                except cupy.cuda.memory.OutOfMemoryError:
                    if len(chunk) == 1:
                        raise
                size = len(chunk) // 2
            parts = [chunk[start : start + size] for start in range(0, len(chunk), size)]
            return [outcome for part in parts for outcome in attempt(part)]

        def run(chunk: range) -> list[Outcome]:
            # Ctrl-C cannot call back launches that are already queued.
            if chunk.start:
                self.device.synchronize()
            return attempt(chunk)

        return [outcome for part in run_tasks(run, split(count, size)) for outcome in part]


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
        rows = dense(rows, cupy.int64)
        launch(catalog.COUNT_ROWS, blocks_for(rows.size), rows, counts, *rows.shape, n)
        return counts

    def arrange(self, ranked: Ranks, resamples: Resamples | None = None, /) -> Sample:
        if resamples is None:
            return super().arrange(ranked)
        _, d, n = ranked.below.shape
        members = dense(resamples.members, cupy.int64)
        batch = len(members)
        counts = self.multiplicities(resamples.rows, n)
        kept, lengths = cupy.empty((batch, n), cupy.int32), cupy.empty(batch, cupy.int32)
        weights = cupy.zeros((batch, n))
        order, known = dense(ranked.order, cupy.int32), dense(ranked.below, cupy.int32)
        launch(catalog.KEEP_DRAWN_ROWS, batch, order, members, counts, kept, weights, lengths, n)
        totals = cupy.zeros((batch, d, n + 1), cupy.int32)
        below, sizes = (cupy.empty((batch, d, n), cupy.int32) for _ in range(2))
        inputs = (known, members, counts, kept, lengths, totals)
        launch(catalog.RANK_RESAMPLES, batch * d, *inputs, below, sizes, n, d)
        return Sample(below, sizes, weights, lengths, ranked.tied.take(members))

    def pair_sums(self, terms: PairTerms) -> Array:
        if two_columns.pays(*terms.values.shape[1:]):
            return (terms.weights * two_columns.row_sums(self, terms)).sum(axis=1)
        return pair_sums.totals(terms, self.mixed)

    def pair_row_sums(self, terms: PairTerms) -> Array:
        if two_columns.pays(*terms.values.shape[1:]):
            return two_columns.row_sums(self, terms)
        return pair_sums.row_sums(terms, self.mixed)

    def subset_sums(
        self, kernels: CentredKernels, plan: SubsetPlan, arrangements: Arrangements
    ) -> Array:
        if plan.is_of_column_pairs(kernels) and two_columns.pays(2, plan.length):
            return two_columns.subset_sums(self, kernels, plan, arrangements)
        return subset_sums.totals(kernels, plan, arrangements, self.mixed, self.memory)

    def dominance_sums(self, ranks: Array, queries: Array, values: Array | None = None) -> Array:
        (batch, d, n), m = ranks.shape, queries.shape[2]
        if two_columns.pays(d, min(n, m)):
            return wavelet.dominance_sums(self, ranks, queries, values)
        lines = 1 if values is None else values.shape[1]
        # Segments of the points fill the device where the queries alone would not.
        segments = max(1, min(_SEGMENTS, n // 1024, _FILLING_THREADS // (batch * lines * m)))
        partial_sums = cupy.empty((batch, lines, segments, m))
        launch_in_parts(
            catalog.DOMINANCE_SUMS[values is not None],
            batch * lines * segments * blocks_for(m),
            catalog.THREADS * n / segments * (d / _INTEGER_SPEEDUP + (values is not None)),
            dense(ranks, cupy.int32),
            dense(queries, cupy.int32),
            partial_sums if values is None else dense(values, cupy.float64),
            *(partial_sums, n, m, d, lines, segments),
        )
        return partial_sums.sum(axis=2)

    def pooled_ranks(self, table: Array, observed: Array, tolerance: Tolerance) -> PooledCounts:
        size, outputs = table.shape
        columns = dense(table.T, cupy.float64)
        counts = dense(Pool.of(table, tolerance, self.pair_block()).counts.T, cupy.int32)
        logs = cupy.log(cupy.arange(size + 2, dtype=cupy.float64))
        pool = (columns, tolerance.floor(columns), counts, logs)
        each, adjusted = (cupy.empty(observed.shape, cupy.int32) for _ in range(2))
        combined = cupy.empty(len(observed), cupy.int32)

        def count(chunk: range) -> None:
            part = slice(chunk.start, chunk.stop)
            rows = observed[part]
            own = (rows, tolerance.floor(rows), *pooled_moments(table, rows))
            launch_in_parts(
                catalog.POOLED_RANKS,
                len(chunk),
                4 * table.size,
                *pool,
                *(dense(array, cupy.float64) for array in own),
                *(cupy.empty((len(chunk), size), dtype) for dtype in (cupy.int32, cupy.float64)),
                *(each[part], combined[part], adjusted[part], size, outputs, SCORE_ROUNDING),
            )

        self.map_chunks(count, len(observed), Cost(12 * size + 64 * outputs, 4 * table.size))
        return PooledCounts(each, combined, adjusted)
