"""The definition of each primitive, in array-API code. The tuned engines inherit from it."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from gpucop._core.arrays import Array, Namespace, to_device
from gpucop._core.config import option
from gpucop._core.streams import Stream
from gpucop._core.tasks import run_tasks, split
from gpucop._engines.interface import (
    Cost,
    Outcome,
    PairTerms,
    Ranks,
    Resamples,
    Sample,
    TermRule,
)
from gpucop._engines.portable import pair_sums, philox, ranks


class PortableEngine:
    # A chunk beyond these sizes falls out of the cache, or keeps Ctrl-C waiting.
    chunk_limit = Cost(bytes=2**24, work=2e7)
    pairs_at_once = 2**16

    def __init__(self, xp: Namespace, device: Any) -> None:
        self.xp = xp
        self.device = device
        self.memory: int = option("memory")
        self.threads = 1

    def active(self) -> AbstractContextManager[Any]:
        return nullcontext()

    def asarray(self, array: Array) -> Array:
        return to_device(array, self.xp, self.device)

    def chunk_size(self, cost: Cost) -> int:
        room = min(self.chunk_limit.bytes, self.memory / self.threads)
        return max(1, int(min(room / cost.bytes, self.chunk_limit.work / cost.work)))

    def map_chunks(
        self, function: Callable[[range], Outcome], count: int, cost: Cost
    ) -> list[Outcome]:
        threads = max(1, min(self.threads, int(self.memory / cost.bytes)))
        return run_tasks(function, split(count, self.chunk_size(cost)), threads)

    def uniforms(self, stream: Stream, draws: range, columns: int, length: int) -> Array:
        return philox.uniforms(self.xp, self.device, stream, draws, columns, length)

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
        return (
            PairTerms(
                values, corrections, sample.below, sample.weights, sample.lengths, sample.tied
            ),
            xp.sum(sample.weights * xp.prod(factors, axis=1), axis=1),
        )

    def pair_sums(self, terms: PairTerms) -> Array:
        return self.xp.sum(terms.weights * self.pair_row_sums(terms), axis=1)

    def pair_row_sums(self, terms: PairTerms) -> Array:
        return pair_sums.row_sums(terms, self.pair_block())

    def pair_block(self) -> int:
        """How many pairs to hold at once, in each of a few float64 temporaries."""
        return min(self.pairs_at_once, self.memory // 64)
