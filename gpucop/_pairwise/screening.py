"""Working through all pairs of columns, with and without missing values."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpucop._core.arrays import Array, HostArray
from gpucop._core.limits import working_memory
from gpucop._core.table import Table
from gpucop._core.tasks import by_value, run_tasks, split
from gpucop._engines import Engine, costs
from gpucop._laws.rare_events import RARE_EVENTS
from gpucop._measures.columns import Columns, PairNumbers, Places, both
from gpucop._measures.members import Members
from gpucop._pairwise.null_laws import NullLaw
from gpucop._pairwise.sparse import SparseTails
from gpucop._series.excerpt import Excerpt, describe_across, order_of_time

# What a pair needs whatever its length: its null distribution, and its place in a few arrays.
_PAIR_COST = costs.array_code(1, arrays=50, passes=300).on_host()
_COLUMNS_AT_ONCE = 128


class Screening:
    """Fills ``(members, d, e)`` matrices, a chunk of pairs at a time.

    The pairs are those between two `tables`, or within one. Then e = d, and the matrices are
    square, with each column against itself on the diagonal. They are symmetric if the measure is.
    """

    def __init__(
        self,
        tables: list[Table],
        law: type[NullLaw],
        missing: HostArray | None,
        min_rows: int,
        time_series: bool,
    ) -> None:
        """`missing` covers the tables' columns side by side. A pair under `min_rows` stays NaN."""
        self._given, self._given_missing, self.is_square = tables, missing, len(tables) == 1
        if self.is_square and not law.is_symmetric:
            tables, missing = tables * 2, None if missing is None else np.tile(missing, 2)
        self._tables, self._law, self._missing = tables, law, missing
        self._min_rows, self._time_series = min_rows, time_series
        self._lone_columns: Columns | None = None
        self.is_symmetric = len(tables) == 1
        _, d, e = shape = (tables[0].n_members, tables[0].d, tables[-1].d)
        self._numbers = PairNumbers(np.arange(d) if self.is_symmetric else np.zeros(d, int), e)
        self.statistics, self.pvalues = np.full(shape, np.nan), np.full(shape, np.nan)
        self.is_rare = np.zeros(shape, bool)
        self.has_constant = np.zeros(shape, bool)
        """Whether a column is constant on the pair's complete rows."""
        self.rows = np.full(shape, tables[0].n, np.int32)
        if missing is not None:
            for members in tables[0].slabs(entry_bytes=16):
                present = 1.0 - missing[members]
                for part in split(d, _COLUMNS_AT_ONCE):
                    self.rows[members, part] = present[..., part].mT @ present[..., -e:]

    def run(self) -> None:
        members = Members(self._tables)
        one_pair = self._law.statistic.pair_cost(members.n, has_ties=False) + _PAIR_COST
        cost = costs.rank(members.n, sum(members.widths))
        cost += one_pair.repeated(self._numbers.per_member)
        # Pairs with gaps are ranked again, one by one, from rows that the host picks.
        whole = cost if self._missing is None else cost.on_host()
        members.walk(self._screen, cost, members.engine(whole))
        if self.is_square:
            diagonal = np.arange(self._tables[0].d)
            self.pvalues[:, diagonal, diagonal], self.is_rare[:, diagonal, diagonal] = np.nan, False

    def excerpt(self) -> Excerpt:
        """Return what the check for serial dependence reads. It reuses the ranks of `run`."""
        tables, columns, missing = self._given, self._lone_columns, self._given_missing
        if columns is None or tables is not self._tables:
            if missing is None:
                return Excerpt.of_tables(tables)
            return Excerpt.of_gappy_tables(tables, missing)
        ranks = columns.host_below[None], columns.host_sizes[None]
        describe = functools.partial(describe_across, tables)
        return Excerpt.of_ranks(*ranks, order_of_time(tables), describe, missing)

    def _screen(self, engine: Engine, members: slice, keys: list[Array]) -> None:
        """Rank some members' columns once, and test all their pairs."""
        columns, count = Columns.of_keys(engine, keys), members.stop - members.start
        self._lone_columns = columns if len(self.rows) == 1 else None

        def places_of(chunk: slice) -> Places:
            places = self._numbers.places(chunk)
            return places._replace(member=members.start + places.member)

        def complete_pairs(chunk: slice) -> tuple[Places, HostArray]:
            places = places_of(chunk)
            if self._missing is not None or columns.n < self._min_rows:
                places = places.pick(self.rows[places] >= max(columns.n, self._min_rows))
            return places, self._positions(places, members)

        self._fill(columns, count * self._numbers.per_member, complete_pairs)
        if self._missing is not None:
            sides = np.split(self._missing[members].mT, [self._tables[0].d], axis=1)
            by_column = np.concatenate([side.reshape(-1, columns.n) for side in sides])
            at_once = max(int(working_memory() / _PAIR_COST.bytes), 2**10)
            for chunk in split(count * self._numbers.per_member, at_once):
                self._screen_incomplete(columns, by_column, places_of(chunk), members)

    def _positions(self, places: Places, members: slice) -> HostArray:
        """``(pairs, 2)``: where these pairs' columns stand among the `Columns` of some members."""
        _, d, e = self.rows.shape
        member, count = places.member - members.start, members.stop - members.start
        second = (0 if self.is_symmetric else count * d) + member * e + places.second
        return np.column_stack([member * d + places.first, second])

    def _fill(
        self, columns: Columns, count: int, pairs_of: Callable[[slice], tuple[Places, HostArray]]
    ) -> None:
        """Test `count` pairs. `pairs_of` gives a chunk's places, and positions in `columns`."""
        law, tails = self._law(columns, self._time_series), SparseTails(columns)

        def test(places: Places, pairs: HostArray, values: HostArray) -> None:
            tests = law.test(pairs, values)
            # How many rows are expected outside the commonest value of both columns.
            events = (columns.n * both(columns.varying_shares, pairs)).astype(np.float32)
            for matrices, found in (
                (self.statistics, tests.statistics),
                (self.pvalues, np.where(events > 0, tails.pvalues(pairs, tests), 1)),
                (self.is_rare, (events > 0) & (events < RARE_EVENTS) & ~law.is_exact(pairs)),
                (self.has_constant, events == 0),
            ):
                if found.dtype != bool or found.any():
                    matrices[places] = found
                    if self.is_symmetric:
                        matrices.mT[places] = found

        def test_chunk(chunk: slice) -> None:
            places, pairs = pairs_of(chunk)
            if len(pairs):
                values = columns.engine.collect(lambda c: law.evaluate(pairs[c]), len(pairs), cost)
                columns.engine.map_on_host(
                    lambda part: test(places.pick(part), pairs[part], values[part]),
                    len(pairs),
                    _PAIR_COST,
                )

        # Only the statistics need memory for each row, so the p-values take more pairs at once.
        cost = law.statistic.pair_cost(columns.n, bool(columns.has_ties.any()))
        columns.engine.map_chunks(test_chunk, count, replace(cost, bytes=0) + _PAIR_COST)

    def _screen_incomplete(
        self, columns: Columns, missing: HostArray, places: Places, members: slice
    ) -> None:
        """Rank and test each pair with missing values. Pairs of equal length make one batch."""
        engine, n, rows = columns.engine, columns.n, self.rows[places]
        wanted = np.flatnonzero((rows < n) & (rows >= self._min_rows))

        def screen(gappy: Places) -> None:
            pairs = self._positions(gappy, members)
            is_complete = ~(missing[pairs[:, 0]] | missing[pairs[:, 1]])
            complete = np.flatnonzero(is_complete).reshape(len(pairs), -1)
            complete -= n * np.arange(len(pairs))[:, None]
            if self._time_series:
                # Bartlett's correction needs the rows in the order of time.
                keys = columns.host_below[pairs[..., None], complete[:, None]]
                anew = Columns.of_keys(engine, [engine.asarray(keys.reshape(pairs.size, -1, 1))])
            else:
                anew = columns.of_some_rows(pairs, complete)
            positions = np.arange(pairs.size).reshape(-1, 2)
            self._fill(anew, len(pairs), lambda part: (gappy.pick(part), positions[part]))

        def screen_group(group: HostArray) -> None:
            engine.map_chunks(
                lambda c: screen(places.pick(group[c])), len(group), costs.terms(n, 1)
            )

        groups = [wanted[places] for places in by_value(rows[wanted])]
        run_tasks(screen_group, groups if len(wanted) else [])
