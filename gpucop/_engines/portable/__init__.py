"""The definition of each primitive, in array-API code. The tuned engines inherit from it."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from gpucop._core.arrays import Array, Namespace, join, to_device, to_host
from gpucop._core.config import option
from gpucop._core.streams import Stream
from gpucop._core.tasks import run_tasks, split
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
    TermRule,
    Tolerance,
)
from gpucop._engines.portable import dominance, pair_sums, philox, pooling, ranks, subset_sums


class PortableEngine:
    # A chunk beyond these sizes falls out of the cache, or keeps Ctrl-C waiting.
    chunk_limit = Cost(bytes=2**24, work=2e7)
    pairs_at_once = 2**16
    epsilon = 2.0**-53
    threads = 1

    def __init__(self, xp: Namespace, device: Any) -> None:
        self.xp = xp
        self.device = device
        self.memory: int = option("memory")

    def active(self) -> AbstractContextManager[Any]:
        return nullcontext()

    def special(self, name: str, *arguments: Array) -> Array:
        from scipy import special

        on_host = (a if isinstance(a, float) else to_host(a) for a in arguments)
        return self.asarray(getattr(special, name)(*on_host))

    def asarray(self, array: Array) -> Array:
        return to_device(array, self.xp, self.device)

    def chunk_size(self, cost: Cost) -> int:
        room = min(self.chunk_limit.bytes, self.memory / self.threads)
        return max(1, int(min(room / cost.bytes, self.chunk_limit.work / cost.work)))

    def map_chunks(
        self, function: Callable[[range], Outcome], count: int, cost: Cost
    ) -> list[Outcome]:
        if count == 1:
            return [function(range(1))]
        threads = max(1, min(self.threads, int(self.memory / cost.bytes)))
        return run_tasks(function, split(count, self.chunk_size(cost)), threads)

    def uniforms(self, stream: Stream, draws: range, columns: int, length: int) -> Array:
        return philox.uniforms(self.xp, self.device, stream, draws, columns, length)

    def permutations(self, stream: Stream, draws: range, columns: int, n: int) -> Array:
        # Sorting is faster than finding an order, so each key ends in its position.
        xp = self.xp
        position_mask = (1 << (n - 1).bit_length()) - 1
        keys = xp.astype(self.uniforms(stream, draws, columns, n) * 2.0**63, xp.int64)
        keys &= ~position_mask
        keys |= xp.arange(n, device=self.device)
        return xp.sort(keys, axis=-1, stable=False) & position_mask

    def multiplicities(self, rows: Array, n: int) -> Array:
        return ranks.multiplicities(rows, n)

    def rank(self, keys: Array) -> Ranks:
        return ranks.rank(keys)

    def arrange(self, ranked: Ranks, resamples: Resamples | None = None, /) -> Sample:
        if resamples is None:
            return ranks.arrange(ranked)
        return ranks.arrange_resamples(ranked, resamples)

    def terms(
        self, rule: TermRule, constants: tuple[float, ...], sample: Sample
    ) -> tuple[PairTerms, Array]:
        xp = self.xp
        sizes = xp.astype(sample.sizes, xp.float64)
        mid_ranks = xp.astype(sample.below, xp.float64) + (sizes + 1) / 2
        values, corrections, factors = rule(mid_ranks, sizes, constants)
        product_sums = xp.sum(sample.weights * xp.prod(factors, axis=1), axis=1)
        return sample.with_terms(values, corrections), product_sums

    def pair_sums(self, terms: PairTerms) -> Array:
        return self.xp.sum(terms.weights * self.pair_row_sums(terms), axis=1)

    def pair_row_sums(self, terms: PairTerms) -> Array:
        return pair_sums.row_sums(terms, self.pair_block())

    def subset_sums(
        self, kernels: CentredKernels, plan: SubsetPlan, arrangements: Arrangements
    ) -> Array:
        block = min(self.pairs_at_once, self.memory // (32 * len(plan.units)))
        return subset_sums.subset_sums(kernels, plan, arrangements, block)

    def dominance_sums(self, ranks: Array, queries: Array, values: Array | None = None) -> Array:
        return dominance.dominance_sums(ranks, queries, values, self.pair_block())

    def pooled_ranks(self, table: Array, observed: Array, tolerance: Tolerance) -> PooledCounts:
        pool = pooling.Pool.of(table, tolerance, self.pair_block())
        pieces = self.map_chunks(
            lambda chunk: pooling.count_pooled(pool, observed[chunk.start : chunk.stop, :]),
            observed.shape[0],
            Cost(bytes=48 * table.size, work=40 * table.size),
        )
        return PooledCounts(*(join(list(parts)) for parts in zip(*pieces, strict=True)))

    def pair_block(self) -> int:
        return min(self.pairs_at_once, self.memory // 64)
