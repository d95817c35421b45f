"""The primitives that every engine offers, and the shortcuts that the CPU offers too."""

from typing import Protocol

from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._core.streams import Stream

# Stored null tables look for Tolerance in this module.
from gpucop._engines.pooled_scores import Tolerance as Tolerance
from gpucop._engines.portable import (
    dominance_sums,
    formulas,
    pair_sums,
    pooled_ranks,
    small_matrices,
    subset_sums,
    uniforms,
)
from gpucop._engines.portable.matrix_product import matrix_product
from gpucop._engines.portable.ranks import arrange, multiplicities, rank
from gpucop._engines.records import (
    Arrangements,
    CentredGrams,
    DominanceMoments,
    PairTerms,
    PooledCounts,
    Pools,
    Ranks,
    Resamples,
    Sample,
    TermRule,
)
from gpucop._engines.runtime import Runtime
from gpucop._engines.subset_plan import SubsetPlan
from gpucop._engines.tracing.formula import Formula


class Engine(Runtime):
    """Runs the primitives on one device.

    By itself this is the portable engine, which defines each of them in the array code of
    `portable/`. The tuned engines inherit from it, and must give the same values up to rounding.
    """

    def uniforms(self, stream: Stream, draws: range, columns: int, length: int) -> Array:
        """float64 ``(len(draws), columns, length)``, of 53 bits and inside (0, 1)."""
        return uniforms.uniforms(self.xp, self.device, stream, draws, columns, length)

    def permutations(self, stream: Stream, draws: range, columns: int, n: int) -> Array:
        """int64 ``(len(draws), columns, n)``: the orders that sort the uniforms."""
        return uniforms.sorting_orders(self.uniforms(stream, draws, columns, n))

    def multiplicities(self, rows: Array, n: int) -> Array:
        """int32 ``(batch, n)``: how often each of 0..n-1 stands in ``rows[b]``."""
        return multiplicities(rows, n)

    def rank(self, keys: Array) -> Ranks:
        """Rank the columns of ``(batch, n, d)`` real numbers or integers."""
        return rank(keys)

    def arrange(self, ranks: Ranks, resamples: Resamples | None = None) -> Sample:
        """The ranks within each resample, or within each member, without sorting again."""
        return arrange(ranks, resamples)

    def terms(
        self, rule: TermRule, constants: tuple[float, ...], sample: Sample
    ) -> tuple[PairTerms, Array]:
        """Apply a rule to every rank. Also return ``Σ_j w_j Π_i factor_ij`` for each member."""
        return pair_sums.terms(rule, constants, sample)

    def pair_sums(self, terms: PairTerms) -> Array:
        """float64 ``(batch,)``: ``Σ_jk w_j w_k Π_i (min(f_ij, f_ik) - [tied] c_ij)``."""
        return self.xp.sum(terms.weights * self.pair_row_sums(terms), axis=1)

    def pair_row_sums(self, terms: PairTerms) -> Array:
        """float64 ``(batch, n)``: the same sum over k alone, without w_j, and 0 from `lengths` on.

        The rows may come in any order.
        """
        return pair_sums.row_sums(terms, self.pair_block())

    def earlier_row_sums(self, terms: PairTerms) -> Array:
        """float64 ``(batch, 2, n)``: sums of ``w_k`` times the product without the first column.

        The first is over the rows k with a larger value there than row j, and the second over the
        earlier ones that tie with it. Both are 0 from `lengths` on.
        """
        return pair_sums.earlier_row_sums(terms, self.pair_block())

    def subset_sums(
        self, grams: CentredGrams, plan: SubsetPlan, arrangements: Arrangements
    ) -> Array:
        """float64 ``(replicates, subsets)``: ``Σ_jk Π_{g in subset} factor_g(j, k)``."""
        block = min(self.pairs_at_once, self.memory // (32 * len(plan.units)))
        return subset_sums.subset_sums(grams, plan, arrangements, block)

    def dominance_sums(self, ranks: Array, queries: Array, values: Array | None = None) -> Array:
        """float64 ``(batch, lines, m)``: ``Σ_k v_k 1{R_k ≤ Q_j in every column}``.

        `ranks` is int32 ``(batch, d, n)`` within [0, n), `queries` int32 ``(batch, d, m)`` within
        [-1, n), and `values` float64 ``(batch, lines, n)``; None is one line of ones. Sums of
        integers are exact in either precision.
        """
        return dominance_sums.dominance_sums(ranks, queries, values, self.pair_block())

    def matrix_product(self, left: Array, right: Array) -> Array:
        """float64 ``(batch, m, n)``, from float64 ``(batch, m, k)`` and ``(batch, k, n)``.

        Unlike NumPy's and CuPy's own, it obeys `threads`, and needs no cuBLAS.
        """
        return matrix_product(left, right, self.pair_block())

    def thin_product(self, matrices: Array, lines: Array) -> Array:
        """`matrix_product` for a few long `lines`, which would not fill its tiles."""
        return small_matrices.thin_product(matrices, lines)

    def line_products(self, first: Array, second: Array) -> Array:
        """``(batch, m, k)``: the inner products of ``(batch, m, n)`` and ``(batch, k, n)``."""
        return small_matrices.line_products(first, second)

    def inverse_cholesky(self, matrices: Array) -> Array:
        """``(batch, d, d)``: the lower triangular L⁻¹ of each symmetric L Lᵀ.

        A matrix that is not positive definite gets at least one entry that is not finite.
        """
        return self.asarray(small_matrices.inverse_cholesky(to_host(matrices)))

    def pooled_ranks(self, pools: Pools, observed: Array) -> PooledCounts:
        """Rank each of ``(batch, outputs)`` observed rows against its own table."""
        return pooled_ranks.pooled_ranks(self, pools, observed)

    def formula_values(self, formula: Formula, terms: Array, parameters: HostArray) -> Array:
        """float64 ``(batch, outputs, n)``: a formula at each row of float64 ``(batch, terms, n)``.

        `parameters` is ``(batch, parameters)``, on the host.
        """
        return formulas.values(formula, terms, parameters, self.pair_block())

    def formula_sums(
        self,
        formula: Formula,
        terms: Array,
        parameters: HostArray,
        members: HostArray | None = None,
    ) -> Array:
        """float64 ``(len(members), outputs)``: the sums of those values over each member's rows.

        `members` picks from the batch, by default all of it, and has one line of `parameters` each.
        """
        return formulas.sums(formula, terms, parameters, members, self.pair_block())


class Shortcuts(Protocol):
    """Chains of primitives for one small data set, given as contiguous float64 ``(n, d)``.

    Each gives what the primitives would, up to rounding. It gives None if the data are not small,
    or have a NaN or a constant column.
    """

    def mid_ranks(self, x: HostArray, divisor: int) -> HostArray | None:
        """`rank`: the mid-ranks from 1 to n, over `divisor` and in the shape of `x`."""

    def term_sums(
        self, rule: TermRule, constants: tuple[float, ...], x: HostArray
    ) -> tuple[float, float] | None:
        """`rank`, `arrange` and `terms`: the terms' `pair_sums`, and their sum of products."""

    def dominance_moments(
        self, x: HostArray, y: HostArray, reverse: bool
    ) -> DominanceMoments | None:
        """`rank` and `dominance_sums`. With `reverse`, of the negated data."""
