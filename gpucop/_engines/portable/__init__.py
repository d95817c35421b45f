"""The definition of each primitive, in array-API code. The tuned engines inherit from it."""

from gpucop._core.arrays import Array
from gpucop._core.integers import position_mask
from gpucop._core.streams import Stream
from gpucop._engines import costs
from gpucop._engines.interface import Engine
from gpucop._engines.pooled_scores import Tolerance
from gpucop._engines.portable import (
    dominance_sums,
    pair_sums,
    pooled_ranks,
    ranks,
    subset_sums,
    uniforms,
)
from gpucop._engines.records import (
    Arrangements,
    CentredGrams,
    PairTerms,
    PooledCounts,
    Ranks,
    Resamples,
    Sample,
    TermRule,
)
from gpucop._engines.subset_plan import SubsetPlan


class PortableEngine(Engine):
    def uniforms(self, stream: Stream, draws: range, columns: int, length: int) -> Array:
        return uniforms.uniforms(self.xp, self.device, stream, draws, columns, length)

    def permutations(self, stream: Stream, draws: range, columns: int, n: int) -> Array:
        xp, mask = self.xp, position_mask(n)
        keys = xp.astype(self.uniforms(stream, draws, columns, n) * 2.0**63, xp.int64)
        keys &= ~mask
        keys |= xp.arange(n, device=self.device)
        return xp.sort(keys, axis=-1, stable=False) & mask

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
        self, grams: CentredGrams, plan: SubsetPlan, arrangements: Arrangements
    ) -> Array:
        block = min(self.pairs_at_once, self.memory // (32 * len(plan.units)))
        return subset_sums.subset_sums(grams, plan, arrangements, block)

    def dominance_sums(self, ranks: Array, queries: Array, values: Array | None = None) -> Array:
        return dominance_sums.dominance_sums(ranks, queries, values, self.pair_block())

    def pooled_ranks(self, table: Array, observed: Array, tolerance: Tolerance) -> PooledCounts:
        pool = pooled_ranks.Pool.of(table, tolerance, self.pair_block())
        return self.collect(
            lambda chunk: pooled_ranks.count_pooled(pool, observed[chunk, :]),
            observed.shape[0],
            costs.array_code(table.size, arrays=6, passes=4),
        )
