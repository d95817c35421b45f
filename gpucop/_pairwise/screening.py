"""Working through all pairs of columns, with and without missing values."""

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.table import Table
from gpucop._core.tasks import run_tasks
from gpucop._engines.interface import Cost, Engine
from gpucop._engines.select import engine_for
from gpucop._measures.members import Members
from gpucop._measures.pseudo_observations import ranking_cost
from gpucop._pairwise.bartlett import Bartlett
from gpucop._pairwise.columns import Columns
from gpucop._pairwise.measures import TIES_FACTOR, PairMeasure
from gpucop._pairwise.sparse import SparseTails
from gpucop._series.excerpt import Excerpt, order_of_time

# What a pair needs whatever its length: its law, and its place in a few arrays.
_PAIR_COST = Cost(bytes=400, work=3000)


class Screening:
    """Its arrays are ``(members, pairs)``, for the upper triangle with the diagonal."""

    def __init__(
        self,
        table: Table,
        measure: type[PairMeasure],
        missing: HostArray | None,
        min_rows: int,
        time_series: bool,
    ) -> None:
        """A pair with fewer than `min_rows` complete rows stays NaN."""
        self._table, self._measure, self._missing = table, measure, missing
        self._min_rows, self._time_series = min_rows, time_series
        self._lone_columns: Columns | None = None
        self.pairs = np.column_stack(np.triu_indices(table.d))
        shape = (table.n_members, len(self.pairs))
        self.statistics, self.pvalues = np.full(shape, np.nan), np.full(shape, np.nan)
        self.events = np.zeros(shape, np.float32)
        """How many rows are expected outside the commonest value of both columns."""
        self.rows = np.full(len(self.pairs), table.n, np.int32)
        if missing is not None:
            present = 1.0 - missing
            self.rows[:] = (present.T @ present)[*self.pairs.T]

    def run(self) -> None:
        table = self._table
        work = self._pair_cost(table.n).work * len(self.pairs)
        engine = engine_for(table.values, work * table.n_members)
        xp, whole = engine.xp, np.flatnonzero(self.rows >= max(table.n, self._min_rows))

        def screen(members: range) -> None:
            keys = xp.reshape(xp.permute_dims(read(members), (0, 2, 1)), (-1, table.n))
            columns, numbers = Columns(engine, keys), np.arange(len(members))[:, None]
            self._lone_columns = columns if table.n_members == 1 else None
            pairs = (self.pairs[whole] + table.d * numbers[..., None]).reshape(-1, 2)
            self._fill(
                columns, pairs, ((members.start + numbers) * len(self.pairs) + whole).ravel()
            )
            if self._missing is not None:
                self._screen_incomplete(engine, columns.host_below, ~self._missing.T)

        with engine.active():
            read = Members([table]).reader(engine, table.keys)
            cost = ranking_cost(table.n, table.d) + Cost(32 * len(self.pairs), work)
            engine.map_chunks(screen, table.n_members, cost)

    def excerpt(self) -> Excerpt:
        """For the check for a time series, after `run`. A wide table is not ranked twice."""
        table, columns = self._table, self._lone_columns
        if columns is None:
            return Excerpt.of_tables([table])
        ranks = columns.host_below[None], columns.host_sizes[None]
        return Excerpt.of_ranks(
            *ranks, order_of_time([table]), table.describe_columns, self._missing
        )

    def _pair_cost(self, n: int, has_ties: bool = False) -> Cost:
        cost, factor = self._measure.row_cost, TIES_FACTOR if has_ties else 1
        return Cost(factor * n * cost.bytes, factor * n * cost.work) + _PAIR_COST

    def _fill(self, columns: Columns, pairs: HostArray, places: HostArray) -> None:
        if not len(pairs):
            return
        series = Bartlett(columns, not self._measure.is_signed) if self._time_series else None
        measure = self._measure(columns, series)
        shares, tails = columns.varying_shares, SparseTails(columns)

        def evaluate(chunk: range) -> None:
            own, at = pairs[chunk.start : chunk.stop], places[chunk.start : chunk.stop]
            tests = measure.evaluate(own)
            events = columns.n * shares[own].prod(axis=1)
            self.statistics.flat[at], self.events.flat[at] = tests.statistics, events
            self.pvalues.flat[at] = np.where(events > 0, tails.pvalues(own, tests), 1)

        columns.engine.map_chunks(
            evaluate, len(pairs), self._pair_cost(columns.n, bool(columns.has_ties.any()))
        )

    def _screen_incomplete(self, engine: Engine, codes: HostArray, present: HostArray) -> None:
        """Rank each such pair again. Pairs with equally many complete rows make one batch."""
        n = self._table.n
        places = np.flatnonzero((self.rows < n) & (self.rows >= self._min_rows))
        places = places[np.argsort(self.rows[places], kind="stable")]

        def screen_group(group: HostArray) -> None:
            def screen(chunk: range) -> None:
                own = group[chunk.start : chunk.stop]
                pairs = self.pairs[own]
                complete = present[pairs].all(axis=1, keepdims=True).repeat(2, axis=1)
                keys = engine.asarray(codes[pairs][complete].reshape(2 * len(own), -1))
                self._fill(Columns(engine, keys), np.arange(2 * len(own)).reshape(-1, 2), own)

            engine.map_chunks(screen, len(group), ranking_cost(n, 1))

        groups = np.split(places, np.flatnonzero(np.diff(self.rows[places])) + 1)
        run_tasks(screen_group, groups if len(places) else [])
