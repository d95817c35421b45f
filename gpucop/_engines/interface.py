"""The primitives that every engine offers, and the records that pass between them.

Every array has a leading batch axis and belongs to the engine's namespace. Arrays of observations
are ``(batch, d, n)``, so that a column is contiguous.
"""

import functools
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np

from gpucop._core.arrays import Array, HostArray, Namespace
from gpucop._core.streams import Stream

Outcome = TypeVar("Outcome")

TermRule: TypeAlias = Callable[[Any, Any, tuple[float, ...]], tuple[Any, Any, Any]]
"""``rule(mid_rank, tie_size, constants) -> (value, correction, factor)``.

Plain arithmetic that calls nothing, so that it runs on whole arrays and also compiles into a loop.
"""

DominanceMoments: TypeAlias = tuple[float, float, float, float, float, float]
"""Σr, Σs, Σt, Σrs, Σr² and Σs², where r, s and t count the other rows that are at most a row in
every column of x, of y and of both."""


@dataclass(frozen=True)
class Cost:
    """What one item of a job needs, by which engines size chunks and `auto` picks a device."""

    bytes: float
    work: float
    """Counted in one column of one pair: about 0.1 ns of a vector core."""

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.bytes + other.bytes, self.work + other.work)


@dataclass(frozen=True)
class Ranks:
    """The ranks of each column, with the rows in their original order."""

    below: Array
    """int32 ``(batch, d, n)``: how many rows are strictly smaller."""
    sizes: Array
    """int32 ``(batch, d, n)``: how many rows are equal, the row itself included."""
    order: Array
    """int32 ``(batch, n)``: the rows by ascending first column."""
    tied: Array
    """bool ``(batch,)``: whether any column has a tie."""


@dataclass(frozen=True)
class Resamples:
    """Replicates of a batch's members. Each is a list of `rows`, which may repeat."""

    members: Array
    """int64 ``(replicates,)``"""
    rows: Array
    """int64 ``(replicates, size)``, with size at most n."""


@dataclass(frozen=True)
class Sample:
    """Ranks within a data set or a resample, with the rows by ascending first column.

    A row that was drawn several times stands once, with that weight, and its copies count in
    `below` and `sizes`. Rows from `lengths` on have weight 0, and their other entries are void.
    """

    below: Array
    sizes: Array
    weights: Array
    """float64 ``(batch, n)``"""
    lengths: Array
    """int32 ``(batch,)``"""
    tied: Array
    """bool ``(batch,)``: whether distinct rows may tie."""

    def with_terms(self, values: Array, corrections: Array) -> "PairTerms":
        return PairTerms(values, corrections, self.below, self.weights, self.lengths, self.tied)


@dataclass(frozen=True)
class PairTerms:
    """The input of a pair sum, whose kernel is ``Π_i (min(f_ij, f_ik) - [tied] c_ij)``.

    In a member that is `tied`, two rows tie in a column when their values are equal. In any other
    member a row ties only with itself.
    """

    values: Array
    """float64 ``(batch, d, n)``: f, within [0, 1]. The first column must not increase."""
    corrections: Array
    """float64 ``(batch, d, n)``: c. In a tied member it is at most the gap to the next value on
    either side, so two values that rounding makes equal cost no more than that rounding."""
    ranks: Array
    """int32 ``(batch, d, n)``: codes in [0, n) that rise as f falls, and are equal for ties.
    Other rows may share a code only if they share a value and have no correction."""
    weights: Array
    lengths: Array
    tied: Array
    step: float | None = None
    """Where known, a number of which every value is a whole multiple, up to rounding."""

    def in_steps(self, step: float) -> "PairTerms":
        arrays = (self.values, self.corrections, self.ranks, self.weights, self.lengths, self.tied)
        return PairTerms(*arrays, step)


@dataclass(frozen=True)
class CentredKernels:
    """One kernel for each unit of columns: ``Π_{i in unit} min(f_ij, f_ik) - a_j - a_k``."""

    values: Array
    """float64 ``(batch, d, n)``: f, of either sign, and scaled so that the kernels are near 1."""
    ranks: Array
    """int32 ``(batch, d, n)``: codes in [0, n) that rise as f falls."""
    offsets: Array
    """float64 ``(batch, units, n)``: a, such that each of a kernel's n rows sums to 0."""
    starts: tuple[int, ...]
    """Unit u has the columns from ``starts[u]`` up to ``starts[u + 1]``."""


@dataclass(frozen=True)
class Arrangements:
    """Replicates of a batch's members, in each of which every unit has its own order of rows."""

    members: Array
    """int64 ``(replicates,)``"""
    rows: Array
    """int64 ``(replicates, units, n)``"""


@dataclass(frozen=True, eq=False)
class SubsetPlan:
    """Which products to sum. Factor g is a unit's kernel, read `length` rows from a shift on."""

    units: tuple[int, ...]
    shifts: tuple[int, ...]
    length: int
    subsets: tuple[tuple[int, ...], ...]
    """Ascending tuples of two or more factors. Each is a pair, or extends another by one."""

    @functools.cached_property
    def tree(self) -> HostArray:
        """int32 ``(nodes, 3)``, depth first: a product's size, its last factor, and its position
        among the subsets. Single factors are nodes too, at position -1."""
        positions = {subset[:1]: -1 for subset in self.subsets}
        positions |= {subset: position for position, subset in enumerate(self.subsets)}
        nodes = [(len(subset), subset[-1], positions[subset]) for subset in sorted(positions)]
        return np.array(nodes, np.int32)

    def is_of_column_pairs(self, kernels: CentredKernels) -> bool:
        return bool(
            kernels.values.shape[1] == kernels.offsets.shape[1] and self.tree[:, 0].max() == 2
        )


@dataclass(frozen=True)
class Tolerance:
    """How far below a value another may lie and still count as equal to it."""

    relative: float
    absolute: float

    def floor(self, values: Array) -> Array:
        return values - self.relative * abs(values) - self.absolute


@dataclass(frozen=True)
class PooledCounts:
    """Where observed rows stand, when each in turn is pooled with a table's N rows.

    Every count is of the N + 1 pooled rows that are at least as extreme, the observed one included.
    """

    each: Array
    """int32 ``(batch, outputs)``: by the value in that column. Call this a row's own count."""
    combined: Array
    """int32 ``(batch,)``: by the sum of the logarithms of a row's own counts."""
    adjusted: Array
    """int32 ``(batch, outputs)``: by a row's smallest own count, against the observed count in
    that column. Equal counts go by the largest value that has them, standardised over the pool."""


class Engine(Protocol):
    """Runs the primitives on one device. Use it inside ``with engine.active():``."""

    xp: Namespace
    device: Any
    epsilon: float
    """The relative rounding error of one operation in the quadratic sums."""
    memory: int

    def active(self) -> AbstractContextManager[Any]:
        """Make the engine's device the current one."""

    def special(self, name: str, *arguments: Array) -> Array:
        """Call the function of that name in `scipy.special`, on the engine's arrays."""

    def asarray(self, array: Array) -> Array:
        """Move an array to the engine's device."""

    def pair_block(self) -> int:
        """How many pairs of rows to hold at once, in each of a few float64 temporaries."""

    def map_chunks(
        self, function: Callable[[range], Outcome], count: int, cost: Cost
    ) -> list[Outcome]:
        """Call `function` on consecutive ranges of `count` items, within the memory budget."""

    def uniforms(self, stream: Stream, draws: range, columns: int, length: int) -> Array:
        """float64 ``(len(draws), columns, length)``, of 53 bits and inside (0, 1)."""

    def permutations(self, stream: Stream, draws: range, columns: int, n: int) -> Array:
        """int64 ``(len(draws), columns, n)``: the orders that sort the uniforms."""

    def multiplicities(self, rows: Array, n: int) -> Array:
        """int32 ``(batch, n)``: how often each of 0..n-1 stands in ``rows[b]``."""

    def rank(self, keys: Array) -> Ranks:
        """Rank the columns of ``(batch, n, d)`` real numbers or integers."""

    def arrange(self, ranks: Ranks, resamples: Resamples | None = None, /) -> Sample:
        """The ranks within each resample, or within each member, without sorting again."""

    def terms(
        self, rule: TermRule, constants: tuple[float, ...], sample: Sample
    ) -> tuple[PairTerms, Array]:
        """Apply a rule to every rank. Also return ``Σ_j w_j Π_i factor_ij`` for each member."""

    def pair_sums(self, terms: PairTerms) -> Array:
        """float64 ``(batch,)``: ``Σ_jk w_j w_k kernel(j, k)``."""

    def pair_row_sums(self, terms: PairTerms) -> Array:
        """float64 ``(batch, n)``: ``Σ_k w_k kernel(j, k)``, and 0 from `lengths` on.

        The rows may come in any order.
        """

    def subset_sums(
        self, kernels: CentredKernels, plan: SubsetPlan, arrangements: Arrangements
    ) -> Array:
        """float64 ``(replicates, subsets)``: ``Σ_jk Π_{g in subset} factor_g(j, k)``."""

    def dominance_sums(self, ranks: Array, queries: Array, values: Array | None = None) -> Array:
        """float64 ``(batch, lines, m)``: ``Σ_k v_k 1{R_k ≤ Q_j in every column}``.

        `ranks` is int32 ``(batch, d, n)`` within [0, n), `queries` int32 ``(batch, d, m)`` within
        [-1, n), and `values` float64 ``(batch, lines, n)``; None is one line of ones. Sums of
        integers are exact in either precision.
        """

    def pooled_ranks(self, table: Array, observed: Array, tolerance: Tolerance) -> PooledCounts:
        """Rank ``(batch, outputs)`` observed values against an ``(N, outputs)`` table."""


class Shortcuts(Protocol):
    """Chains of primitives for one small data set, given as dense float64 ``(n, d)`` on the host.

    Each gives what the primitives would, to the last bit. It gives None if the data are not small,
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
