"""Evaluating a design on the observed rows, on permutations and on shifts."""

from dataclasses import dataclass

import numpy as np

from gpucop._core.arrays import Array, HostArray, join, to_host
from gpucop._core.streams import Purpose, Stream
from gpucop._engines.interface import Arrangements, Cost, Engine
from gpucop._independence.design import Design, Terms
from gpucop._independence.patterns import Observed
from gpucop._independence.shifts import Shifts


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

    def observed_values(self, chunk: range, terms: Terms) -> tuple[HostArray, HostArray]:
        """The members that have these patterns, and their values."""
        owners = self.observed.pattern_of - chunk.start
        members = np.flatnonzero((owners >= 0) & (owners < len(chunk)))

        def evaluate(part: range) -> Array:
            some = members[part.start : part.stop]
            fields = (owners[some], self.observed.rows[some].astype(np.int64))
            arrangements = Arrangements(*map(self.engine.asarray, fields))
            return self.design.evaluate(self.engine, terms, arrangements)

        return members, to_host(join(self.engine.map_chunks(evaluate, len(members), self.cost)))

    def permuted_values(self, chunk: range, terms: Terms, stream: Stream) -> Array:
        """``(patterns, resamples, outputs)``. Among several units the first stays as it is."""
        engine, xp, count = self.engine, self.engine.xp, stream.replicates
        n, shuffled = self.observed.patterns.n, max(1, len(self.design.units) - 1)

        def evaluate(draws: range) -> Array:
            numbers = range(chunk.start * count + draws.start, chunk.start * count + draws.stop)
            rows = engine.permutations(stream, numbers, shuffled, n)
            if not self.design.serial:
                fixed = xp.broadcast_to(xp.arange(n, device=engine.device), (len(draws), 1, n))
                rows = xp.concat([fixed, rows], axis=1)
            owners = xp.arange(draws.start, draws.stop, device=engine.device) // count
            return self.design.evaluate(engine, terms, Arrangements(owners, rows))

        values = join(engine.map_chunks(evaluate, len(chunk) * count, self.cost))
        return xp.reshape(values, (len(chunk), count, -1))

    def shifted_values(
        self, members: range, terms: Terms, owners: HostArray, key: int, count: int
    ) -> HostArray:
        """``(members, 1 + count, outputs)``: each member as observed, and then under its shifts.

        `owners` says which of the patterns in `terms` each member has.
        """
        engine = self.engine
        rows = self.observed.rows[members.start : members.stop]
        series = Shifts(engine, rows, members, Stream(key, Purpose.SHIFT, 1))
        shifts = np.pad(series.draw(count), ((0, 0), (1, 0), (0, 0))).reshape(-1, rows.shape[1])

        def evaluate(draws: range) -> Array:
            own = np.arange(draws.start, draws.stop) // (1 + count)
            arranged = series.arrange(own, shifts[draws.start : draws.stop])
            return self.design.evaluate(
                engine, terms, Arrangements(engine.asarray(owners[own]), arranged)
            )

        cost = self.cost + Cost(bytes=32 * rows[0].size, work=30 * rows[0].size)
        values = to_host(join(engine.map_chunks(evaluate, len(shifts), cost)))
        return values.reshape(len(members), 1 + count, -1)
