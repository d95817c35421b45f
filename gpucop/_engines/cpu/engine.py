"""The tuned CPU engine. Each module beside this one allocates for its own kernels."""

import functools

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.config import option
from gpucop._core.convert import is_exact_as_float
from gpucop._core.streams import Stream
from gpucop._engines.cpu import (
    cells,
    dominance,
    dominance_counts,
    dominance_sweep,
    pair_sums,
    philox,
    pooling,
    ranks,
    resample_ranks,
    small,
    subset_pairs,
    subset_sums,
    sweep,
    terms,
)
from gpucop._engines.cpu.fallback import or_portable
from gpucop._engines.cpu.workers import TASK_WORK
from gpucop._engines.interface import (
    Arrangements,
    CentredKernels,
    Cost,
    PairTerms,
    PooledCounts,
    Ranks,
    Resamples,
    Sample,
    Shortcuts,
    SubsetPlan,
    TermRule,
    Tolerance,
)
from gpucop._engines.portable import PortableEngine

# glibc hands freed memory back to the system until it has once freed a larger block. Without this,
# every chunk faults its buffers in anew, which doubles the time of a bootstrap. No page is touched.
np.empty(30 * 2**20, np.uint8)

SHORTCUTS: Shortcuts = small


class CpuEngine(PortableEngine):
    chunk_limit = Cost(bytes=2**23, work=3 * TASK_WORK)

    def __init__(self) -> None:
        super().__init__(np, "cpu")

    # Read only when there is work to share, since the default asks the operating system.
    @functools.cached_property
    def threads(self) -> int:  # type: ignore[override]
        return int(option("threads"))

    @or_portable
    def uniforms(self, stream: Stream, draws: range, columns: int, length: int) -> HostArray:
        return philox.uniforms(stream, draws, columns, length)

    @or_portable
    def permutations(self, stream: Stream, draws: range, columns: int, n: int) -> HostArray:
        return philox.permutations(stream, draws, columns, n)

    @or_portable
    def multiplicities(self, rows: HostArray, n: int) -> HostArray:
        return resample_ranks.multiplicities(rows, n)

    @or_portable
    def rank(self, keys: HostArray) -> Ranks:
        return ranks.rank(keys) if is_exact_as_float(keys) else super().rank(keys)

    @or_portable
    def arrange(self, ranked: Ranks, resamples: Resamples | None = None, /) -> Sample:
        if resamples is None:
            return resample_ranks.arrange(ranked)
        return resample_ranks.arrange_resamples(ranked, resamples)

    @or_portable
    def terms(
        self, rule: TermRule, constants: tuple[float, ...], sample: Sample
    ) -> tuple[PairTerms, HostArray]:
        return terms.apply(rule, constants, sample)

    @or_portable
    def pair_sums(self, terms: PairTerms) -> HostArray:
        _, d, n = terms.values.shape
        if d == 2:
            return sweep.totals(terms)
        return cells.totals(terms) if cells.pays(n, d) else pair_sums.totals(terms)

    @or_portable
    def pair_row_sums(self, terms: PairTerms) -> HostArray:
        return pair_sums.row_sums(terms)

    @or_portable
    def subset_sums(
        self, kernels: CentredKernels, plan: SubsetPlan, arrangements: Arrangements
    ) -> HostArray:
        method = subset_pairs if subset_pairs.pays(kernels, plan) else subset_sums
        sums: HostArray = method.totals(kernels, plan, arrangements)
        return sums

    @or_portable
    def dominance_sums(
        self, ranks: HostArray, queries: HostArray, values: HostArray | None = None
    ) -> HostArray:
        if ranks.shape[1] > 2:
            return dominance.sums(ranks, queries, values)
        if ranks.shape[1] == 2 and values is None:
            return dominance_counts.counts(ranks, queries)
        return dominance_sweep.sums(ranks, queries, values)

    @or_portable
    def pooled_ranks(
        self, table: HostArray, observed: HostArray, tolerance: Tolerance
    ) -> PooledCounts:
        return pooling.pooled_ranks(table, observed, tolerance)
