"""The records that pass between statistics and primitives.

Every array has a leading batch axis and belongs to the engine's namespace. Arrays of observations
are ``(batch, d, n)``, so that a column is contiguous.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

from gpucop._core.arrays import Array, HostArray, device_of, namespace_of
from gpucop._engines.pooled_scores import Tolerance

TermRule: TypeAlias = Callable[[Any, Any, tuple[float, ...]], tuple[Any, Any, Any]]
"""``rule(mid_rank, tie_size, constants) -> (value, correction, factor)``.

Plain arithmetic that calls nothing, so that it runs on whole arrays and also compiles into a loop.
"""

DominanceMoments: TypeAlias = tuple[float, float, float, float, float, float]
"""Σr, Σs, Σt, Σrs, Σr² and Σs², where r, s and t count the other rows that are at most a row in
every column of x, of y and of both."""


class Ranks(NamedTuple):
    """The ranks of each column, with the rows in their original order."""

    below: Array
    """int32 ``(batch, d, n)``: how many rows are strictly smaller."""
    sizes: Array
    """int32 ``(batch, d, n)``: how many rows are equal, the row itself included."""
    order: Array
    """int32 ``(batch, n)``: the rows by ascending first column."""
    tied: Array
    """bool ``(batch,)``: whether any column has a tie."""


class Resamples(NamedTuple):
    """Replicates of a batch's members. Each is a list of `rows`, which may repeat."""

    members: Array
    """int64 ``(replicates,)``: the member that each replicate belongs to."""
    rows: Array
    """int64 ``(replicates, size)``. `Engine.arrange` needs a size of at most n."""


class Sample(NamedTuple):
    """Ranks within a data set or a resample, with the rows by ascending first column.

    A row that was drawn several times stands once, with that weight, and its copies count in
    `below` and `sizes`. Rows from `lengths` on have weight 0, and their other entries are void.
    """

    below: Array
    sizes: Array
    weights: Array
    """float64 ``(batch, n)``: how often each row was drawn."""
    lengths: Array
    """int32 ``(batch,)``: how many distinct rows were drawn."""
    tied: Array
    """bool ``(batch,)``: whether distinct rows may tie."""

    def with_terms(self, values: Array, corrections: Array) -> "PairTerms":
        return PairTerms(values, corrections, self.below, self.weights, self.lengths, self.tied)


class PairTerms(NamedTuple):
    """The input of a pair sum, in which rows j and k give ``Π_i (min(f_ij, f_ik) - [tied] c_ij)``.

    In a member that is `tied`, two rows tie in a column when their values are equal. In any other
    member a row ties only with itself. `weights`, `lengths` and `tied` are those of a `Sample`.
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
    """Where known, a number of which every value is a whole multiple, up to rounding. The
    weights are then whole numbers too."""

    @classmethod
    def of_all_rows(
        cls, values: Array, ranks: Array, corrections: Array = None, tied: Array = None
    ) -> "PairTerms":
        """Every row has the weight 1. By default there is no correction, and no member is tied."""
        xp, (batch, _, n), device = namespace_of(values), values.shape, device_of(values)
        return cls(
            values=values,
            corrections=xp.zeros_like(values) if corrections is None else corrections,
            ranks=ranks,
            weights=xp.ones((batch, n), dtype=xp.float64, device=device),
            lengths=xp.full((batch,), n, dtype=xp.int32, device=device),
            tied=xp.zeros((batch,), dtype=xp.bool, device=device) if tied is None else tied,
        )


class CentredGrams(NamedTuple):
    """A doubly centred Gram matrix for each unit: ``Π_{i in unit} min(f_ij, f_ik) - a_j - a_k``."""

    values: Array
    """float64 ``(batch, d, n)``: f, of either sign, and scaled so that the entries are near 1."""
    ranks: Array
    """int32 ``(batch, d, n)``: codes in [0, n) that rise as f falls."""
    offsets: Array
    """float64 ``(batch, units, n)``: a, such that each of a matrix's n rows sums to 0."""
    starts: tuple[int, ...]
    """Unit u has the columns from ``starts[u]`` up to ``starts[u + 1]``."""
    are_ranks: bool = False
    """Whether each single column's values are half-integers below n, times one power of two."""


class Arrangements(NamedTuple):
    """Replicates of a batch's members, in each of which every unit has its own order of rows."""

    members: Array
    """int64 ``(replicates,)``: the member that each replicate belongs to."""
    rows: Array
    """int64 ``(replicates, units, n)``: the order of each unit's rows."""


class Pools(NamedTuple):
    """Tables of replicates, and for each of a batch of observed rows the one that it joins."""

    tables: Array
    """float64 ``(tables, N, outputs)``: the N replicates of each table."""
    tolerances: Sequence[Tolerance]
    owners: HostArray
    """``(batch,)``: the table that each observed row joins. It ascends, and is on the host."""


class PooledCounts(NamedTuple):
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
