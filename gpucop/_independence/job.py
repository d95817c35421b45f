"""A design and its data on one engine: the terms of each pattern, and the observed values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._core.limits import check_table_fits, table_fits, working_memory
from gpucop._core.merged_warnings import share_of_the_batch
from gpucop._core.table import Table
from gpucop._engines import Arrangements, Cost, Engine, costs, engine_for
from gpucop._independence.design import Design, Terms
from gpucop._independence.patterns import Observed

# About how many array operations a design's `prepare` takes for each entry of a pattern.
_PREPARING_PASSES = 30


class MemberValues(NamedTuple):
    """The ``(members, outputs)`` values of some members of a batch, before scaling."""

    members: HostArray
    values: HostArray


@dataclass(frozen=True)
class Job:
    engine: Engine
    design: Design
    observed: Observed
    batch_shape: tuple[int, ...]
    n_replicates: int
    """The replicates to draw for each table."""
    cost: Cost
    """The cost of evaluating one arrangement."""
    tables: slice
    """Which of the batch's tables of replicates to draw now.

    Permutations have a table for each pattern, and circular shifts have one for each member.
    """
    tables_at_once: int
    """If a batch's tables are too large to keep, so many are drawn, used and dropped at a time."""
    _only_terms: Terms | None = None
    """The terms of a batch that has only one pattern. Every step then shares them."""

    @classmethod
    def planned(
        cls,
        design: Design,
        observed: Observed,
        table: Table,
        n_tables: int,
        n_replicates: int,
        needs_laws: bool,
    ) -> "Job":
        """Refuse tables of replicates that cannot fit, and choose the engine by the whole work."""
        cost = max(map(design.cost, observed.all_patterns()), key=lambda cost: cost.bytes)
        each, n_values = n_replicates * design.n_outputs, n_tables * n_replicates * design.n_outputs
        # One table at a time is sorted and counted, and each of its rows gets a few scores.
        check_table_fits(each, f"{design.remedy}.", n_replicates * (design.n_outputs + 6))
        tables = slice(0, n_tables or observed.n_patterns)
        at_once = tables.stop
        if n_values and not table_fits(n_values / share_of_the_batch()):
            at_once = max(working_memory() // (8 * each), 1)
        entries = observed.n * table.d
        on_host = costs.array_code(entries, arrays=0, passes=_PREPARING_PASSES).on_host()
        if needs_laws:
            on_host += costs.spectrum(observed.n).repeated(len(design.units))
        whole = cost.repeated(table.n_members + n_tables * n_replicates)
        whole += on_host.repeated(observed.n_patterns)
        whole += costs.pooled_ranks(n_replicates, design.n_outputs).repeated(n_tables)
        whole += costs.copy(n_values + table.n_members * entries)
        engine = engine_for(table.values, whole)
        return cls(engine, design, observed, table.batch_shape, n_replicates, cost, tables, at_once)

    def started_on(self, engine: Engine) -> "Job":
        """The job on an active engine. A batch with one pattern gets its terms at once."""
        has_one = self.observed.n_patterns == 1
        terms = (
            self.design.prepare(engine, self.observed.patterns(slice(0, 1))) if has_one else None
        )
        return replace(self, engine=engine, _only_terms=terms)

    def terms(self, patterns: slice | HostArray) -> Terms:
        return self._only_terms or self.design.prepare(
            self.engine, self.observed.patterns(patterns)
        )

    def kept(self) -> Callable[[Array], Array]:
        """Return what puts a piece of the tables where they wait to be pooled.

        That is the engine's device if they fit there, so that they need not come back to it.
        """
        size = 8 * self.n_tables * (1 + self.n_replicates) * self.design.n_outputs
        return self.engine.asarray if self.engine.keeps(size) else to_host

    @property
    def n_tables(self) -> int:
        return int(self.tables.stop - self.tables.start)

    def in_batch(self, tables: slice) -> slice:
        """Renumber some of this job's tables as those of the whole batch."""
        return slice(self.tables.start + tables.start, self.tables.start + tables.stop)

    def members_of(self, table_of: HostArray) -> HostArray:
        """List the members whose tables are drawn now."""
        return np.flatnonzero((table_of >= self.tables.start) & (table_of < self.tables.stop))

    def pattern_cost(self, n_replicates: int) -> Cost:
        """Estimate the cost of one pattern's terms, and of so many replicates of it."""
        table = costs.array_code(n_replicates * self.design.n_outputs, arrays=3)
        return self.cost * 2 + self.cost.repeated(2 + n_replicates) + table

    def evaluate(self, terms: Terms, owners: Array, rows: Array) -> Array:
        """Return ``(arrangements, outputs)`` values.

        `owners` has each one's pattern among the `terms`.
        """
        arrangements = Arrangements(self.engine.asarray(owners), self.engine.asarray(rows))
        return self.design.evaluate(self.engine, terms, arrangements)

    def observed_values(self, patterns: slice, terms: Terms) -> MemberValues:
        """Evaluate the members that have these patterns, with their rows as they were observed."""
        owners = self.observed.pattern_of - patterns.start
        members = np.flatnonzero((owners >= 0) & (owners < patterns.stop - patterns.start))

        def of_members(chunk: slice) -> HostArray:
            rows = self.observed.rows(self.engine, members[chunk])
            return to_host(self.evaluate(terms, owners[members[chunk]], rows))

        return MemberValues(members, self.engine.collect(of_members, len(members), self.cost))


def in_member_order(pieces: Sequence[MemberValues]) -> HostArray:
    """Join the values of some members, which were evaluated pattern by pattern."""
    if len(pieces) == 1:
        return pieces[0].values
    ascending = np.sort(np.concatenate([piece.members for piece in pieces]))
    whole = np.empty((len(ascending), pieces[0].values.shape[1]))
    for members, values in pieces:
        whole[ascending.searchsorted(members)] = values
    return whole
