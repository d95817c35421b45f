"""Working through all pairs of columns, with and without missing values."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.limits import working_memory
from gpucop._core.table import Table
from gpucop._core.tasks import run_tasks, split
from gpucop._engines.interface import Cost, Engine
from gpucop._engines.select import engine_for
from gpucop._independence.run import RARE_EVENTS
from gpucop._measures.members import Members
from gpucop._measures.pseudo_observations import ranking_cost
from gpucop._pairwise.bartlett import Bartlett
from gpucop._pairwise.columns import Columns
from gpucop._pairwise.measures import TIES_FACTOR, PairMeasure
from gpucop._pairwise.sparse import SparseTails
from gpucop._series.excerpt import Excerpt, order_of_time

# What a pair needs whatever its length: its law, and its place in a few arrays.
_PAIR_COST = Cost(bytes=400, work=3000)
_ROWS_AT_ONCE = 128


class Places(NamedTuple):
    """Some pairs, as indices into the ``(members, d, d)`` results, with first ≤ second."""

    member: HostArray
    first: HostArray
    second: HostArray

    def pick(self, chosen: HostArray | slice) -> "Places":
        return Places(self.member[chosen], self.first[chosen], self.second[chosen])


class Screening:
    """Fills symmetric ``(members, d, d)`` arrays, a chunk of pairs at a time."""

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
        # The pairs of a member, with the diagonal, are numbered row by row from these starts.
        self._starts = np.concatenate([[0], np.cumsum(np.arange(table.d, 0, -1))])
        self._n_pairs = int(self._starts[-1])
        shape = (table.n_members, table.d, table.d)
        self.statistics, self.pvalues = np.full(shape, np.nan), np.full(shape, np.nan)
        self.is_rare = np.zeros(shape, bool)
        self.has_constant = np.zeros(shape, bool)
        """Whether a column is constant on the pair's complete rows."""
        self.rows = np.full(shape, table.n, np.int32)
        if missing is not None:
            present = 1.0 - missing
            for block in split(table.d, _ROWS_AT_ONCE):
                part = slice(block.start, block.stop)
                self.rows[0, part] = present[:, part].T @ present

    def run(self) -> None:
        table = self._table
        work = self._pair_cost(table.n).work * self._n_pairs
        engine = engine_for(table.values, work * table.n_members)
        xp = engine.xp

        def screen(members: range) -> None:
            keys = xp.reshape(xp.permute_dims(read(members), (0, 2, 1)), (-1, table.n))
            columns = Columns(engine, keys)
            self._lone_columns = columns if table.n_members == 1 else None

            def complete_pairs(chunk: range) -> tuple[Places, HostArray]:
                places = self._places(chunk, members.start)
                if self._missing is not None or table.n < self._min_rows:
                    places = places.pick(self.rows[places] >= max(table.n, self._min_rows))
                offsets = table.d * (places.member - members.start)
                return places, np.column_stack([offsets + places.first, offsets + places.second])

            self._fill(columns, len(members) * self._n_pairs, complete_pairs)
            if self._missing is not None:
                for chunk in split(
                    self._n_pairs, max(int(working_memory() / _PAIR_COST.bytes), 2**10)
                ):
                    self._screen_incomplete(engine, columns.host_below, self._places(chunk, 0))

        with engine.active():
            read = Members([table]).reader(engine, table.keys)
            engine.map_chunks(
                screen, table.n_members, ranking_cost(table.n, table.d) + Cost(0, work)
            )
        diagonal = np.arange(table.d)
        self.pvalues[:, diagonal, diagonal], self.is_rare[:, diagonal, diagonal] = np.nan, False

    def excerpt(self) -> Excerpt:
        """For the check for a time series, after `run`. A wide table is not ranked twice."""
        table, columns = self._table, self._lone_columns
        if columns is None:
            return Excerpt.of_tables([table])
        ranks = columns.host_below[None], columns.host_sizes[None]
        return Excerpt.of_ranks(
            *ranks, order_of_time([table]), table.describe_columns, self._missing
        )

    def _places(self, numbers: range, first_member: int) -> Places:
        member, pair = np.divmod(np.arange(numbers.start, numbers.stop), self._n_pairs)
        first = self._starts.searchsorted(pair, side="right") - 1
        return Places(first_member + member, first, first + pair - self._starts[first])

    def _pair_cost(self, n: int, has_ties: bool = False) -> Cost:
        cost, factor = self._measure.row_cost, TIES_FACTOR if has_ties else 1
        return Cost(factor * n * cost.bytes, factor * n * cost.work) + _PAIR_COST

    def _fill(
        self, columns: Columns, count: int, pairs_of: Callable[[range], tuple[Places, HostArray]]
    ) -> None:
        """`pairs_of` gives a chunk's places, and ``(pairs, 2)`` positions among the `columns`."""
        series = Bartlett(columns, not self._measure.is_signed) if self._time_series else None
        measure = self._measure(columns, series)
        shares, tails = columns.varying_shares, SparseTails(columns)

        def evaluate(chunk: range) -> None:
            places, pairs = pairs_of(chunk)
            if not len(pairs):
                return
            tests = measure.evaluate(pairs)
            # How many rows are expected outside the commonest value of both columns.
            events = (columns.n * shares[pairs].prod(axis=1)).astype(np.float32)
            mirrored = (places.member, places.second, places.first)
            for matrices, values in (
                (self.statistics, tests.statistics),
                (self.pvalues, np.where(events > 0, tails.pvalues(pairs, tests), 1)),
                (self.is_rare, (events > 0) & (events < RARE_EVENTS)),
                (self.has_constant, events == 0),
            ):
                if values.dtype != bool or values.any():
                    matrices[places] = matrices[mirrored] = values

        cost = self._pair_cost(columns.n, bool(columns.has_ties.any()))
        columns.engine.map_chunks(evaluate, count, cost)

    def _screen_incomplete(self, engine: Engine, codes: HostArray, places: Places) -> None:
        """Rank each such pair again. Pairs with equally many complete rows make one batch."""
        assert self._missing is not None
        n, rows, missing = self._table.n, self.rows[places], self._missing.T
        wanted = np.flatnonzero((rows < n) & (rows >= self._min_rows))
        wanted = wanted[np.argsort(rows[wanted], kind="stable")]

        def screen_group(group: HostArray) -> None:
            def screen(chunk: range) -> None:
                own = places.pick(group[chunk.start : chunk.stop])
                pairs = np.column_stack([own.first, own.second])
                complete = ~missing[pairs].any(axis=1, keepdims=True).repeat(2, axis=1)
                keys = engine.asarray(codes[pairs][complete].reshape(2 * len(chunk), -1))
                positions = np.arange(2 * len(chunk)).reshape(-1, 2)

                def pairs_of(part: range) -> tuple[Places, HostArray]:
                    some = slice(part.start, part.stop)
                    return own.pick(some), positions[some]

                self._fill(Columns(engine, keys), len(chunk), pairs_of)

            engine.map_chunks(screen, len(group), ranking_cost(n, 1))

        groups = np.split(wanted, np.flatnonzero(np.diff(rows[wanted])) + 1)
        run_tasks(screen_group, groups if len(wanted) else [])
