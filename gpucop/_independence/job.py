"""Evaluating a design on the observed rows, on permutations and on shifts."""

from dataclasses import dataclass

import numpy as np

from gpucop._core.arrays import HostArray, to_host
from gpucop._core.limits import working_memory
from gpucop._core.streams import Purpose, Stream
from gpucop._core.tasks import split
from gpucop._engines.interface import Arrangements, Cost, Engine
from gpucop._independence.design import Design, Terms
from gpucop._independence.patterns import Observed
from gpucop._independence.shifts import Shifts

# Some ten temporary numbers, which may take half of the working memory.
_BYTES_OF_A_PVALUE = 160


@dataclass(frozen=True)
class Job:
    """A design and its data, on the engine that evaluates them."""

    engine: Engine
    design: Design
    observed: Observed
    cost: Cost
    batch_shape: tuple[int, ...]

    def pattern_cost(self, n_resamples: int) -> Cost:
        table = 24 * n_resamples * self.design.n_outputs
        return Cost(3 * self.cost.bytes + table, self.cost.work * (4 + n_resamples))

    def member_chunks(self, members: HostArray) -> list[HostArray]:
        """As many members at a time as can be turned into p-values within the working memory."""
        size = max(1, working_memory() // (_BYTES_OF_A_PVALUE * self.design.n_outputs))
        return [members[part.start : part.stop] for part in split(len(members), size)]

    def fill_observed(self, chunk: range, terms: Terms, values: HostArray) -> HostArray:
        """Write the `values` of the members that have these patterns, and return those members."""
        owners = self.observed.pattern_of - chunk.start
        members = np.flatnonzero((owners >= 0) & (owners < len(chunk)))

        def evaluate(part: range) -> None:
            some = members[part.start : part.stop]
            fields = (owners[some], self.observed.rows(some).astype(np.int64))
            arrangements = Arrangements(*map(self.engine.asarray, fields))
            values[some] = to_host(self.design.evaluate(self.engine, terms, arrangements))

        self.engine.map_chunks(evaluate, len(members), self.cost)
        return members

    def fill_permuted(self, chunk: range, terms: Terms, stream: Stream, tables: HostArray) -> None:
        """Write these patterns' `tables`. Among several units the first stays as it is."""
        engine, xp, count = self.engine, self.engine.xp, stream.replicates
        n, shuffled = self.observed.n, max(1, len(self.design.units) - 1)
        lines = tables.reshape(-1, self.design.n_outputs)

        def evaluate(draws: range) -> None:
            numbers = range(chunk.start * count + draws.start, chunk.start * count + draws.stop)
            rows = engine.permutations(stream, numbers, shuffled, n)
            if not self.design.serial:
                fixed = xp.broadcast_to(xp.arange(n, device=engine.device), (len(draws), 1, n))
                rows = xp.concat([fixed, rows], axis=1)
            owners = xp.arange(draws.start, draws.stop, device=engine.device) // count
            values = self.design.evaluate(engine, terms, Arrangements(owners, rows))
            lines[numbers.start : numbers.stop] = to_host(values)

        engine.map_chunks(evaluate, len(chunk) * count, self.cost)

    def fill_shifted(
        self, members: range, terms: Terms, owners: HostArray, key: int, tables: HostArray
    ) -> HostArray:
        """Write these members' `tables` of shifts, and return their observed values.

        `owners` says which of the patterns in `terms` each member has.
        """
        engine, (_, count, outputs) = self.engine, tables.shape
        rows = self.observed.rows(np.asarray(members))
        series = Shifts(engine, rows, members, Stream(key, Purpose.SHIFT, 1))
        # The data themselves are each member's first draw, with no shift.
        shifts = np.pad(series.draw(count), ((0, 0), (1, 0), (0, 0))).reshape(-1, rows.shape[1])
        observed = np.empty((len(members), outputs))

        def evaluate(draws: range) -> None:
            own, place = np.divmod(np.arange(draws.start, draws.stop), 1 + count)
            arranged = series.arrange(own, shifts[draws.start : draws.stop])
            arrangements = Arrangements(engine.asarray(owners[own]), arranged)
            values = to_host(self.design.evaluate(engine, terms, arrangements))
            is_shifted = place > 0
            observed[own[~is_shifted]] = values[~is_shifted]
            tables[members.start + own[is_shifted], place[is_shifted] - 1] = values[is_shifted]

        cost = self.cost + Cost(bytes=32 * rows[0].size, work=30 * rows[0].size)
        engine.map_chunks(evaluate, len(shifts), cost)
        return observed
