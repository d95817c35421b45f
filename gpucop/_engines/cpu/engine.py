"""The tuned CPU engine. Each method hands over to the module or folder of its primitive."""

import functools

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.config import option
from gpucop._core.convert import is_exact_as_float
from gpucop._core.streams import Stream
from gpucop._engines.costs import Cost
from gpucop._engines.cpu import (
    dominance_sums,
    pair_sums,
    pooled_ranks,
    shortcuts,
    subset_sums,
    terms,
    uniforms,
)
from gpucop._engines.cpu.fallback import or_portable
from gpucop._engines.cpu.ranks import resamples as resample_ranks
from gpucop._engines.cpu.ranks import sorting
from gpucop._engines.cpu.toolkit.workers import TASK_WORK
from gpucop._engines.interface import Shortcuts
from gpucop._engines.pooled_scores import Tolerance
from gpucop._engines.portable import PortableEngine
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

# glibc hands freed memory back to the system until it has once freed a larger block. Without this,
# every chunk faults its buffers in anew, which doubles the time of a bootstrap. No page is touched.
np.empty(30 * 2**20, np.uint8)

SHORTCUTS: Shortcuts = shortcuts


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
        return uniforms.uniforms(stream, draws, columns, length)

    @or_portable
    def permutations(self, stream: Stream, draws: range, columns: int, n: int) -> HostArray:
        return uniforms.permutations(stream, draws, columns, n)

    @or_portable
    def multiplicities(self, rows: HostArray, n: int) -> HostArray:
        return resample_ranks.multiplicities(rows, n)

    @or_portable
    def rank(self, keys: HostArray) -> Ranks:
        return sorting.rank(keys) if is_exact_as_float(keys) else super().rank(keys)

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
        return pair_sums.totals(terms)

    @or_portable
    def pair_row_sums(self, terms: PairTerms) -> HostArray:
        return pair_sums.quadratic.row_sums(terms)

    @or_portable
    def subset_sums(
        self, grams: CentredGrams, plan: SubsetPlan, arrangements: Arrangements
    ) -> HostArray:
        return subset_sums.totals(grams, plan, arrangements)

    @or_portable
    def dominance_sums(
        self, ranks: HostArray, queries: HostArray, values: HostArray | None = None
    ) -> HostArray:
        return dominance_sums.sums(ranks, queries, values)

    @or_portable
    def pooled_ranks(
        self, table: HostArray, observed: HostArray, tolerance: Tolerance
    ) -> PooledCounts:
        return pooled_ranks.pooled_ranks(table, observed, tolerance)
