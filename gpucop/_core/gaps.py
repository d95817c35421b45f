"""Analysing a batch whose members have different gaps.

Reading such a batch ends the call with an `UnequalMembersError`, which holds dense groups of
members. The function is then called on each group, so no statistic or kernel knows of gaps.
"""

import functools
import heapq
import inspect
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from gpucop._core.arguments import TooFewRowsError
from gpucop._core.arrays import HostArray, place_like, to_host
from gpucop._core.inputs import check_same_batch, read_table
from gpucop._core.merged_warnings import MergedWarnings
from gpucop._core.messages import warn
from gpucop._core.parts import Layout, Origin
from gpucop._core.results import DataResult, Method
from gpucop._core.streams import share_generator
from gpucop._core.table import Table
from gpucop._core.tasks import steps_in_progress
from gpucop._core.unequal_members import ReadTable, UnequalMembersError

Call = Callable[[list[Any], HostArray], Any]
"""From the data arguments of some members, and their flat positions in the batch, to a result."""

_TABLES, _TUPLES_OF_TABLES = ("x", "y", "given"), ("data", "first", "second")


def takes_gaps(function: Method) -> Method:
    """Let a public function that returns a `DataResult` take a batch with gaps."""

    @functools.wraps(function)
    def with_gaps(*arguments: Any, **options: Any) -> Any:
        """Call the function, and again on each group of data sets if their gaps differ."""
        try:
            return function(*arguments, **options)
        except UnequalMembersError as error:
            split = error.with_traceback(None)
        signature = inspect.signature(function)
        if "rng" in signature.parameters:
            share_generator(options)
        bound = signature.bind(*arguments, **options)
        given = {
            name: argument
            for name in (*_TABLES, *_TUPLES_OF_TABLES)
            if (argument := bound.arguments.get(name)) is not None
        }
        # A tuple holds several data arguments, unless it is the rows of one.
        parts = {
            name: argument if name not in _TABLES and isinstance(argument, tuple) else None
            for name, argument in given.items()
        }

        def call(data: list[Any], _: HostArray) -> Any:
            items = iter(data)
            for name, tuple_of_tables in parts.items():
                bound.arguments[name] = (
                    tuple(next(items) for _ in tuple_of_tables) if tuple_of_tables else next(items)
                )
            return function(*bound.args, **bound.kwargs)

        data = [
            item
            for name, tuple_of_tables in parts.items()
            for item in tuple_of_tables or [given[name]]
        ]
        return GroupedCall(call, data, split).as_result()

    return cast(Method, with_gaps)


class GroupedCall:
    """Runs a call on each group of a batch, and warns once of the members that have no result."""

    def __init__(self, call: Call, data: Sequence[Any], split: UnequalMembersError) -> None:
        self._call, self._table = call, split.tables[0]
        count = self._table.n_members
        self._warnings, self._problems = MergedWarnings(count), dict[int, str]()
        self._numbers, self._n_rows = np.full(count, -1), np.full(count, self._table.n)
        self._found: list[tuple[HostArray, Any]] = []
        self._run(data := [*self._read_all(data, split)], split)
        if not self._found:
            self._run_stand_in(data)
        self._warnings.emit()
        self._warn_of_lost_members()

    def _read_all(self, data: Sequence[Any], split: UnequalMembersError) -> Iterator[ReadTable]:
        """Put each argument's table in its place, and read those that the call had not reached."""
        pending = [*zip(split.sources, split.tables, strict=True)]
        self._places = []
        for place, item in enumerate(data):
            if pending and item is pending[0][0]:
                self._places.append(place)
                yield ReadTable(pending.pop(0)[1])
                continue
            table, missing = read_table("the other sample", item)
            check_same_batch([self._table, table])
            yield ReadTable(table, missing, is_final=False)
        if pending:
            raise split

    def _run(self, data: list[ReadTable], split: UnequalMembersError) -> None:
        """Go from the largest group to the smallest. A group may turn out to need splitting too."""
        queue: list[tuple[int, int, HostArray, list[ReadTable]]] = []
        arrivals = itertools.count()

        def add(members: HostArray, data: list[ReadTable], places: list[int], groups: Any) -> None:
            for group in groups:
                numbers = members[group.members]
                self._n_rows[numbers] = np.minimum(self._n_rows[numbers], group.n_rows)
                if group.problem:
                    self._problems[numbers[0]] = group.problem
                    continue
                dense = dict(zip(places, map(ReadTable, group.tables), strict=True))
                parts = [
                    dense.get(at) or _some(item, group.members) for at, item in enumerate(data)
                ]
                heapq.heappush(queue, (-len(numbers), next(arrivals), numbers, parts))

        add(np.arange(len(self._numbers)), data, self._places, split.groups)
        with steps_in_progress(len(queue)) as advance:
            while queue:
                *_, members, parts = heapq.heappop(queue)
                try:
                    with self._warnings.of_group(len(members)):
                        self._found.append((members, self._call(parts, members)))
                except UnequalMembersError as again:
                    places = [at for at, part in enumerate(parts) if part in again.sources]
                    add(members, parts, places, again.groups)
                except TooFewRowsError as error:
                    self._problems[members[0]] = str(error)
                advance()

    def _run_stand_in(self, data: list[ReadTable]) -> None:
        """No member has a result, so a made-up one with all its rows gives the result's form.

        If that fails too, the options are at fault, and its error is the right one.
        """
        first, rng, parts = np.zeros(1, np.int64), np.random.default_rng(0), []
        for table in (item.table.with_members(first) for item in data):
            values = place_like(rng.random(tuple(table.values.shape)), table.values)
            parts.append(ReadTable(replace(table, values=values, keys=values)))
        with self._warnings.of_group(0):
            self._found.append((first[:0], self._call(parts, first)))

    def _warn_of_lost_members(self) -> None:
        if self._problems:
            count = len(self._numbers) - sum(len(members) for members, _ in self._found)
            first = min(self._problems)
            warn_of_lost_members(self._table, count, first, self._problems[first])

    def _in_order(self) -> tuple[list[Any], Layout]:
        """The longest group comes first, since it gives a result its title."""
        found = sorted(self._found, key=lambda pair: -self._n_rows[pair[0]].max(initial=0))
        members = np.concatenate([members for members, _ in found])
        self._numbers[members] = np.arange(len(members))
        shapes = tuple((max(len(members), 1),) for members, _ in found)
        return [result for _, result in found], Layout(shapes, self._table.batched(self._numbers))

    def as_result(self) -> DataResult:
        for members, result in self._found:
            self._n_rows[members] = result._origin.n_rows
        results, layout = self._in_order()
        origin = Origin(self._table.batched(self._n_rows), self._table.grid)
        return cast(DataResult, results[0]._joined(results, layout, origin))

    def as_array(self) -> HostArray:
        values, layout = self._in_order()
        return layout.gathered([*map(to_host, values)])


def _some(item: ReadTable, members: HostArray) -> ReadTable:
    missing = None if item.missing is None else item.missing[members]
    return ReadTable(item.table.with_members(members), missing, item.is_final)


def warn_of_lost_members(table: Table, count: int, first: int, problem: str) -> None:
    """`first` is the flat position of the first such member, and `problem` says what it lacks."""
    position = tuple(map(int, np.unravel_index(first, table.batch_shape)))
    labels = table.grid.describe(position) if table.grid else ""
    name = f"{position if len(position) > 1 else first}{labels and f', at {labels}'}"
    warn(
        f"The result is NaN for {count:,} of {table.n_members:,} data sets, which have too few "
        f"complete rows or cannot be analysed with their gaps. The first is member "
        f"{name}: {problem}",
        RuntimeWarning,
    )
