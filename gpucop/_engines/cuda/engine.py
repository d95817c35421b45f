"""The tuned CUDA engine: for each primitive, the module that launches its kernels."""

from collections.abc import Callable
from typing import Any

import cupy
import numpy as np

from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._core.config import option
from gpucop._core.streams import Stream
from gpucop._engines import tuned_cpu
from gpucop._engines.cuda import (
    catalog,
    dominance_sums,
    formulas,
    pair_sums,
    randomness,
    ranking,
    small_matrices,
    subset_sums,
    two_columns,
)
from gpucop._engines.cuda.array_engine import ArrayEngine
from gpucop._engines.cuda.launch import Launcher
from gpucop._engines.cuda.matrix_product import matrix_product
from gpucop._engines.cuda.pooled_ranks import pooled_ranks
from gpucop._engines.cuda.terms import terms
from gpucop._engines.interface import Engine
from gpucop._engines.records import (
    Arrangements,
    CentredGrams,
    PairTerms,
    PooledCounts,
    Pools,
    Ranks,
    Resamples,
    Sample,
    TermRule,
)
from gpucop._engines.subset_plan import SubsetPlan
from gpucop._engines.tracing.formula import Formula

# Two floats beat float64 on a card whose float32 is at least this many times as fast.
SLOW_FLOAT64: float = 16
# Two floats are good to 2^-46, but equal terms add up their errors. Tolerances then stay over ten
# times the largest error that `./run benchmark precision` finds, which is on binary data.
_EPSILONS = {"double": 2.0**-53, catalog.TWO_FLOATS: 2.0**-43, "float": 2.0**-24}


def arithmetic_of(device: int) -> str:
    """The kind of number in which the quadratic kernels multiply, at the precision in force."""
    if option("precision") == "mixed":
        return "float"
    runtime = cupy.cuda.runtime
    ratio = runtime.deviceGetAttribute(runtime.cudaDevAttrSingleToDoublePrecisionPerfRatio, device)
    return catalog.TWO_FLOATS if ratio >= SLOW_FLOAT64 else "double"


class CudaEngine(ArrayEngine):
    def __init__(
        self, number: int, vouch: Callable[[catalog.Kernel], None], arithmetic: str | None = None
    ) -> None:
        """Start the engine.

        `vouch` is called before each launch, and raises if the kernel is faulty.
        """
        super().__init__(number)
        self._launcher, self._arithmetic = Launcher(vouch), arithmetic or arithmetic_of(number)
        self.epsilon = _EPSILONS[self._arithmetic]
        self._last_subset_sums: tuple[CentredGrams, SubsetPlan, subset_sums.Sums] | None = None

    def uniforms(self, stream: Stream, draws: range, columns: int, length: int) -> Array:
        return randomness.uniforms(self._launcher, stream, draws, columns, length)

    def permutations(self, stream: Stream, draws: range, columns: int, n: int) -> Array:
        return randomness.permutations(self._launcher, stream, draws, columns, n)

    def multiplicities(self, rows: Array, n: int) -> Array:
        return ranking.multiplicities(self._launcher, rows, n)

    def rank(self, keys: Array) -> Ranks:
        return ranking.rank(self._launcher, keys)

    def arrange(self, ranks: Ranks, resamples: Resamples | None = None) -> Sample:
        return ranking.arrange(self._launcher, ranks, resamples)

    def terms(
        self, rule: TermRule, constants: tuple[float, ...], sample: Sample
    ) -> tuple[PairTerms, Array]:
        return terms(rule, constants, sample)

    def pair_sums(self, terms: PairTerms) -> Array:
        batch, d, n = terms.values.shape
        if d != 2 or n < two_columns.FEWEST_ROWS:
            return pair_sums.totals(self._launcher, terms, self._arithmetic)
        if two_columns.is_left_to_the_cpu(n, batch):
            return self._on_cpu("pair_sums", terms)
        return two_columns.pair_sums(self._launcher, terms)

    def pair_row_sums(self, terms: PairTerms) -> Array:
        batch, d, n = terms.values.shape
        if d != 2 or n < two_columns.FEWEST_ROWS:
            return pair_sums.row_sums(self._launcher, terms, self._arithmetic)
        if two_columns.is_left_to_the_cpu(n, batch):
            return self._on_cpu("pair_row_sums", terms)
        return two_columns.pair_row_sums(self._launcher, terms)

    def earlier_row_sums(self, terms: PairTerms) -> Array:
        """Use array code for short members and the CPU for long ones, since this has no kernel."""
        if terms.values.shape[2] < two_columns.FEWEST_ROWS:
            return super().earlier_row_sums(terms)
        return self._on_cpu("earlier_row_sums", terms)

    def subset_sums(
        self, grams: CentredGrams, plan: SubsetPlan, arrangements: Arrangements
    ) -> Array:
        is_swept = plan.length >= two_columns.FEWEST_ROWS and plan.is_of_column_pairs(grams)
        n_sums = len(arrangements.rows) * len(plan.subsets)
        if is_swept and two_columns.is_left_to_the_cpu(plan.length, n_sums):
            return self._on_cpu("subset_sums", grams, plan, arrangements)
        # A test evaluates the same matrices in chunk after chunk.
        last = self._last_subset_sums
        if last is None or last[0] is not grams or last[1] is not plan:
            if is_swept:
                sums = two_columns.subset_sums(self._launcher, self.memory, grams, plan)
            else:
                sums = subset_sums.planned(
                    self._launcher, self.memory, grams, plan, self._arithmetic
                )
            self._last_subset_sums = last = (grams, plan, sums)
        return last[2](arrangements)

    def dominance_sums(self, ranks: Array, queries: Array, values: Array | None = None) -> Array:
        (batch, d, n), m = ranks.shape, queries.shape[2]
        if d > 2 or min(n, m) < two_columns.FEWEST_ROWS:
            return dominance_sums.by_pairs(self._launcher, ranks, queries, values)
        if two_columns.is_left_to_the_cpu(
            n + m, batch * (1 if values is None else values.shape[1])
        ):
            return self._on_cpu("dominance_sums", ranks, queries, values)
        return two_columns.dominance_sums(self._launcher, ranks, queries, values)

    def matrix_product(self, left: Array, right: Array) -> Array:
        return matrix_product(self._launcher, left, right)

    def thin_product(self, matrices: Array, lines: Array) -> Array:
        if lines.shape[1] > small_matrices.MOST_THIN_LINES:
            return self.matrix_product(matrices, lines)
        return small_matrices.thin_product(self._launcher, matrices, lines)

    def line_products(self, first: Array, second: Array) -> Array:
        if second.shape[1] > small_matrices.MOST_THIN_LINES:
            return self.matrix_product(first, second.mT)
        return small_matrices.line_products(self._launcher, first, second)

    def inverse_cholesky(self, matrices: Array) -> Array:
        if matrices.shape[1] > small_matrices.LARGEST_FACTORED_MATRIX:
            return super().inverse_cholesky(matrices)
        return small_matrices.inverse_cholesky(self._launcher, matrices)

    def pooled_ranks(self, pools: Pools, observed: Array) -> PooledCounts:
        return pooled_ranks(self._launcher, self, pools, observed)

    def formula_values(self, formula: Formula, terms: Array, parameters: HostArray) -> Array:
        return formulas.values(self._launcher, formula, terms, parameters)

    def formula_sums(
        self,
        formula: Formula,
        terms: Array,
        parameters: HostArray,
        members: HostArray | None = None,
    ) -> Array:
        return formulas.sums(self._launcher, formula, terms, parameters, members)

    def _on_cpu(self, primitive: str, *arguments: object) -> Array:
        """Hand over a primitive on rows so many that the CPU's algorithm is faster."""
        tuned = tuned_cpu.load()
        cpu = tuned.CpuEngine() if tuned else Engine(np, "cpu")
        return self.asarray(getattr(cpu, primitive)(*map(_on_host, arguments)))


def _on_host(item: Any) -> Any:
    """Copy an array, or each array of a record."""
    if isinstance(item, PairTerms | CentredGrams | Arrangements):
        return type(item)(*map(_on_host, item))
    return to_host(item) if isinstance(item, cupy.ndarray) else item
