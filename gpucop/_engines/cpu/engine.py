"""Allocates for the Numba kernels and shares their work among threads.

How a sum is cut into parts depends on the shape of one member alone, so results do not depend on
the thread count or the memory budget.
"""

import math
from collections.abc import Callable

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.config import option
from gpucop._core.convert import is_exact_as_float
from gpucop._core.streams import Stream
from gpucop._core.tasks import run_tasks, split
from gpucop._engines.cpu import cells, pair_sums, philox, ranks, sweep
from gpucop._engines.cpu.compile import Kernel
from gpucop._engines.cpu.simd import PANEL, aligned_empty
from gpucop._engines.cpu.terms import BLOCK_ROWS, term_kernel
from gpucop._engines.interface import Cost, PairTerms, Ranks, Resamples, Sample, TermRule
from gpucop._engines.portable import PortableEngine

# A few milliseconds: long beside the handover to a thread, and short enough to balance the load.
TASK_WORK = 4e7
PASS_WORK = 30
SORT_WORK = 400

# glibc hands freed memory back to the system until it has once freed a larger block. Without this,
# every chunk faults its buffers in anew, which doubles the time of a bootstrap. No page is touched.
np.empty(30 * 2**20, np.uint8)


def _dense(array: HostArray, dtype: type) -> HostArray:
    """Kernels index flat memory, and Numba would compile again for any other type or layout."""
    dense: HostArray = np.ascontiguousarray(array, dtype)
    return dense if dense.flags.writeable and dense.flags.aligned else dense.copy()


class CpuEngine(PortableEngine):
    chunk_limit = Cost(bytes=2**23, work=TASK_WORK)

    def __init__(self) -> None:
        super().__init__(np, "cpu")
        self.threads = option("threads")

    def _share(self, function: Callable[[range], object], count: int, work: float) -> None:
        run_tasks(function, split(count, max(1, int(TASK_WORK / work))), self.threads)

    def _run(self, kernel: Kernel, arguments: tuple[object, ...], count: int, work: float) -> None:
        """Call ``kernel(*arguments, first, last)`` over `count` items of the given work each."""
        self._share(lambda items: kernel(*arguments, items.start, items.stop), count, work)

    def uniforms(self, stream: Stream, draws: range, columns: int, length: int) -> HostArray:
        out = np.empty((len(draws), columns, length + length % 2))
        address = (stream.key_words, stream.purpose_word, stream.replicates, draws.start)
        self._run(philox.fill_uniforms, (out, *address), len(draws) * columns, PASS_WORK * length)
        return out[..., :length]

    def multiplicities(self, rows: HostArray, n: int) -> HostArray:
        counts = np.zeros((len(rows), n), np.int32)
        self._run(ranks.count_rows, (_dense(rows, np.int64), counts), len(rows), PASS_WORK * n)
        return counts

    def rank(self, keys: HostArray) -> Ranks:
        if not is_exact_as_float(keys):
            return super().rank(keys)
        batch, n, d = keys.shape
        by_column = keys.transpose(0, 2, 1).reshape(-1, n)
        below, sizes = np.empty((2, batch * d, n), np.int32)
        order = np.empty((batch, n), np.int32)
        tied = np.empty(batch * d, bool)

        def rank_some(items: range) -> None:
            part = slice(items.start, items.stop)
            columns = _dense(by_column[part], np.float64)
            sorting = ranks.rank_columns(columns, below[part], sizes[part], tied[part])
            order[-(-items.start // d) : -(-items.stop // d)] = sorting[-items.start % d :: d]

        self._share(rank_some, batch * d, SORT_WORK * n)
        shape = (batch, d, n)
        return Ranks(
            below.reshape(shape), sizes.reshape(shape), order, tied.reshape(batch, d).any(axis=1)
        )

    def arrange(self, ranked: Ranks, resamples: Resamples | None = None, /) -> Sample:
        batch, d, n = ranked.below.shape
        known, order = _dense(ranked.below, np.int32), _dense(ranked.order, np.int32)
        if resamples is None:
            below, sizes = np.empty((2, batch, d, n), np.int32)
            source = (known, _dense(ranked.sizes, np.int32), order, ranked.tied)
            self._run(ranks.reorder_ranks, (*source, below, sizes), batch * d, PASS_WORK * n)
            lengths = np.full(batch, n, np.int32)
            return Sample(below, sizes, np.ones((batch, n)), lengths, ranked.tied)
        members = _dense(resamples.members, np.int64)
        counts = self.multiplicities(resamples.rows, n)
        below, sizes = np.empty((2, len(members), d, n), np.int32)
        weights, lengths = np.empty((len(members), n)), np.empty(len(members), np.int32)

        def rank_some(items: range) -> None:
            scratch = np.empty((4, n + 1), np.uint32)
            outputs = (below, sizes, weights, lengths, scratch)
            ranks.rank_resamples(known, order, members, counts, *outputs, items.start, items.stop)

        self._share(rank_some, len(members), PASS_WORK * n * d)
        return Sample(below, sizes, weights, lengths, ranked.tied[members])

    def terms(
        self, rule: TermRule, constants: tuple[float, ...], sample: Sample
    ) -> tuple[PairTerms, HostArray]:
        batch, d, n = sample.below.shape
        values, corrections = np.empty((2, batch, d, n))
        block_sums = np.empty((batch, -(-n // BLOCK_ROWS)))
        inputs = (constants, sample.below, sample.sizes, sample.weights, sample.lengths)

        def apply(items: range) -> None:
            outputs = (values, corrections, block_sums, np.empty(BLOCK_ROWS))
            term_kernel(rule)(*inputs, *outputs, items.start, items.stop)

        self._share(apply, block_sums.size, PASS_WORK * d * min(n, BLOCK_ROWS))
        return (
            PairTerms(
                values, corrections, sample.below, sample.weights, sample.lengths, sample.tied
            ),
            block_sums.sum(axis=1),
        )

    def pair_sums(self, terms: PairTerms) -> HostArray:
        batch, d, n = terms.values.shape
        if d == 2:
            return self._swept_sums(terms)
        if not cells.pays(n, d):
            return self._triangle_sums(terms)
        members = run_tasks(lambda member: self._sum_by_cells(terms, member), range(batch))
        return np.array(members)

    def pair_row_sums(self, terms: PairTerms) -> HostArray:
        sums = self._row_sums(terms, triangle=False)
        return np.where(np.arange(sums.shape[1]) < terms.lengths[:, None], sums, 0.0)

    def _triangle_sums(self, terms: PairTerms) -> HostArray:
        rows = self._row_sums(terms, triangle=terms.values.shape[1] > 1)
        sums: HostArray = (terms.weights * rows).sum(axis=1)
        return sums

    def _sum_by_cells(self, terms: PairTerms, member: int) -> float:
        blocks, codes = cells.split_into_blocks(terms, member)
        count, d, _ = blocks.values.shape
        with_ties = bool(terms.tied[member])
        inputs = (blocks.values, blocks.corrections, blocks.weights, blocks.lengths, codes)
        across = np.empty((count, -(-count // cells.SEGMENT_BLOCKS)))

        def cross_some(items: range) -> None:
            scratch = aligned_empty(cells.scratch_size(d))
            cells.cross_kernel(with_ties)(*inputs, across, scratch, items.start, items.stop)

        work = cells.SEGMENT_BLOCKS * float(blocks.lengths.mean()) ** 2 * d / 2
        self._share(cross_some, across.size, work)
        return float(self._triangle_sums(blocks).sum() + 2 * across.sum())

    def _swept_sums(self, terms: PairTerms) -> HostArray:
        batch, _, n = terms.values.shape
        sums = np.empty((batch, sweep.level_count(n)))
        inputs = (
            _dense(terms.values, np.float64),
            _dense(terms.corrections, np.float64),
            _dense(terms.ranks, np.int32),
            _dense(terms.weights, np.float64),
            _dense(terms.lengths, np.int32),
            _dense(terms.tied, bool),
        )

        def sweep_some(items: range) -> None:
            tree = aligned_empty(sweep.tree_size(n))
            sweep.sweep(*inputs, sums, tree, items.start, items.stop)

        self._share(sweep_some, sums.size, 3 * PASS_WORK * n)
        whole: HostArray = sums.sum(axis=1)
        return whole

    def _row_sums(self, terms: PairTerms, triangle: bool) -> HostArray:
        """Members with and without ties go to different kernels."""
        batch, _, n = terms.values.shape
        sums = np.empty((batch, n))
        for with_ties in (False, True):
            members = np.flatnonzero(terms.tied == with_ties)
            if len(members):
                sums[members] = self._some_row_sums(terms, members, with_ties, triangle)[:, :n]
        return sums

    def _some_row_sums(
        self, terms: PairTerms, members: HostArray, with_ties: bool, triangle: bool
    ) -> HostArray:
        _, d, n = terms.values.shape
        shape = (len(members), -(-n // PANEL), 1 + d + d * with_ties, PANEL)
        panels = aligned_empty(math.prod(shape)).reshape(shape)
        sums = np.zeros((len(members), shape[1] * PANEL))
        lengths = _dense(terms.lengths, np.int32)
        inputs = [_dense(a, np.float64) for a in (terms.values, terms.corrections, terms.weights)]
        packing = (*inputs, lengths, members, with_ties, panels, sums)
        self._run(pair_sums.pack, packing, len(members), PASS_WORK * n * d)
        block_rows = PANEL * max(1, min(512 // PANEL, int(4 * TASK_WORK / (n * d * PANEL))))
        self._run(
            pair_sums.row_kernel(with_ties, triangle),
            (panels, lengths[members], sums, block_rows),
            len(members) * -(-sums.shape[1] // block_rows),
            min(n, block_rows) * n * d / (2 if triangle else 1),
        )
        return sums
