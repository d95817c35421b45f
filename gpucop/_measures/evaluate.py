"""Evaluating a statistic over the members of a batch, a chunk at a time."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from gpucop._core.arrays import Array, join, namespace_of, place_like, using_device_of
from gpucop._core.inputs import read_plain, read_tables
from gpucop._core.table import Table
from gpucop._engines.interface import Cost, Engine, Outcome
from gpucop._engines.select import shortcuts
from gpucop._measures.members import Members
from gpucop._measures.statistic import Statistic


def read_data(
    statistic: Statistic, data: Mapping[str, Any], nan_policy: str, ordered: bool, index: Any = None
) -> list[Table]:
    tables = read_tables(
        data,
        nan_policy,
        ordered=ordered,
        min_rows=statistic.min_rows,
        min_columns=statistic.min_columns,
        index=index,
    )
    with using_device_of(tables[0].values):
        for table in tables:
            statistic.check(table)
    return tables


def read_members(
    statistic: Statistic, data: Mapping[str, Any], nan_policy: str, ordered: bool = False
) -> Members:
    members = Members(read_data(statistic, data, nan_policy, ordered))
    statistic.warn_of_data(members)
    return members


def map_members(
    statistic: Statistic,
    members: Members,
    function: Callable[[Engine, range, Any], Outcome],
    n_replicates: int = 0,
) -> list[Outcome]:
    """Call ``function(engine, chunk, prepared)`` on chunks of the members, in order."""
    one = statistic.cost(members.n, members.widths)
    cost = Cost(one.bytes + 32 * n_replicates, one.work * (1 + n_replicates))
    engine = statistic.choose_engine(members, cost.work * members.count)
    with engine.active():
        readers = [members.reader(engine, statistic.input_of(table)) for table in members.tables]

        def run(chunk: range) -> Outcome:
            prepared = statistic.prepare(engine, [read(chunk) for read in readers])
            return function(engine, chunk, prepared)

        return engine.map_chunks(run, members.count, cost)


def measure_value(statistic: Statistic, data: Mapping[str, Any], nan_policy: str) -> Array:
    """The value of a public measure: one number for each data set, where the input lives."""
    if (value := _by_shortcut(statistic, data.values(), nan_policy)) is not None:
        return value
    members = read_members(statistic, data, nan_policy)
    # Frames, lists and data with gaps are arrays by now.
    arrays = [table.lone_host_keys for table in members.tables]
    if (value := _by_shortcut(statistic, arrays, nan_policy)) is not None:
        return value
    pieces = map_members(
        statistic, members, lambda engine, _, prepared: statistic.evaluate(engine, prepared, None)
    )
    with using_device_of(pieces[0]):
        values = join(pieces)
        values = namespace_of(values).reshape(values, members.shape)
    statistic.warn_of_undefined(values)
    statistic.warn_of_underflow(values, members)
    return place_like(values, members.tables[0].values)


def _by_shortcut(statistic: Statistic, data: Iterable[Any], nan_policy: str) -> np.float64 | None:
    plain = read_plain(data, nan_policy, statistic.min_rows, statistic.min_columns)
    if not plain or not (offered := shortcuts()):
        return None
    value = statistic.by_shortcut(offered, plain)
    # Whatever needs an error or a warning takes the long way.
    return np.float64(value) if value is not None and value == value else None
