"""The primitives that every engine offers, and the records that pass between them.

Every array has a leading batch axis and belongs to the engine's namespace. Arrays of observations
are ``(batch, d, n)``, so that a column is contiguous.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, TypeVar

from gpucop._core.arrays import Array, Namespace
from gpucop._core.streams import Stream

Outcome = TypeVar("Outcome")

TermRule: TypeAlias = Callable[[Any, Any, tuple[float, ...]], tuple[Any, Any, Any]]
"""``rule(mid_rank, tie_size, constants) -> (value, correction, factor)``.

Plain arithmetic that calls nothing, so that it runs on whole arrays and also compiles into a loop.
"""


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
    """int32 ``(batch, d, n)``: codes in [0, n) that rise as f falls, and are equal for ties."""
    weights: Array
    lengths: Array
    tied: Array


class Engine(Protocol):
    """Runs the primitives on one device. Use it inside ``with engine.active():``."""

    xp: Namespace
    device: Any

    def active(self) -> AbstractContextManager[Any]:
        """Make the engine's device the current one."""

    def asarray(self, array: Array) -> Array:
        """Move an array to the engine's device."""

    def map_chunks(
        self, function: Callable[[range], Outcome], count: int, cost: Cost
    ) -> list[Outcome]:
        """Call `function` on consecutive ranges of `count` items, within the memory budget."""

    def uniforms(self, stream: Stream, draws: range, columns: int, length: int) -> Array:
        """float64 ``(len(draws), columns, length)``, of 53 bits and inside (0, 1)."""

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
