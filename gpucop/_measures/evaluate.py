"""Evaluating a statistic over the members of a batch, a chunk at a time."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from gpucop._core.arrays import Array, HostArray, namespace_of, using_device_of
from gpucop._core.gaps import GroupedCall
from gpucop._core.inputs import read_plain, read_tables
from gpucop._core.table import Table
from gpucop._core.tasks import Returned
from gpucop._core.unequal_members import UnequalMembersError
from gpucop._engines import Cost, Engine, Shortcuts, costs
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
    function: Callable[[Engine, slice, Any], Returned],
    n_replicates: int = 0,
    cost: Cost | None = None,
) -> Returned:
    """Collect ``function(engine, chunk, prepared)``, which evaluates so many replicates of each.

    `cost` is that of one evaluation, where it is not the statistic's usual one.
    """
    cost = (cost or statistic.cost(members.n, members.widths)).repeated(1 + n_replicates)
    cost += costs.array_code(n_replicates, arrays=4)

    def visit(engine: Engine, chunk: slice, arrays: list[Array]) -> Returned:
        return function(engine, chunk, statistic.prepare(engine, arrays))

    ranking = costs.rank(members.n, sum(members.widths) if statistic.is_of_ranks else 0)
    engine = statistic.choose_engine(members, cost + ranking)
    return members.walk(visit, cost, engine, statistic.input_of)


def member_values(statistic: Statistic, members: Members) -> Array:
    """Evaluate each data set on the engine's device, and give the warnings that the values need."""
    values = map_members(
        statistic, members, lambda engine, _, prepared: statistic.evaluate(engine, prepared, None)
    )
    statistic.warn_of_undefined(values)
    statistic.warn_of_underflow(values, members)
    return values


def measure_value(statistic: Statistic, data: Mapping[str, Any], nan_policy: str) -> Array:
    """Compute a public measure: one number for each data set, on the device of the input."""
    min_shape = (statistic.min_rows, statistic.min_columns)
    value = by_shortcut(statistic.by_shortcut, data.values(), nan_policy, *min_shape)
    if value is not None:
        return np.float64(value)
    try:
        members = read_members(statistic, data, nan_policy)
    except UnequalMembersError as split:
        return _value_with_gaps(statistic, data, split)
    # Frames, lists and data with gaps are arrays by now.
    arrays = [table.lone_host_keys for table in members.tables]
    value = by_shortcut(statistic.by_shortcut, arrays, nan_policy, *min_shape)
    table = members.tables[0]
    if value is not None:
        return table.like_the_input(np.float64(value), statistic.name)
    values = member_values(statistic, members)
    with using_device_of(values):
        values = namespace_of(values).reshape(values, members.shape)
    return table.like_the_input(values, statistic.name)


def _value_with_gaps(
    statistic: Statistic, data: Mapping[str, Any], split: UnequalMembersError
) -> Array:
    def of_group(tables: list[Any], _: HostArray) -> Array:
        named = dict(zip(data, tables, strict=True))
        return member_values(statistic, read_members(statistic, named, "omit"))

    values = GroupedCall(of_group, [*data.values()], split).as_array()
    return split.tables[0].like_the_input(values, statistic.name)


def by_shortcut(
    function: Callable[[Shortcuts, list[HostArray]], Any],
    data: Iterable[Any],
    nan_policy: str,
    min_rows: int,
    min_columns: int,
) -> Any:
    """Call ``function(shortcuts, arrays)`` on one small NumPy data set, or else return None."""
    plain = read_plain(data, nan_policy, min_rows, min_columns)
    if not plain or not (offered := shortcuts()):
        return None
    value = function(offered, plain)
    # Whatever needs an error or a warning takes the long way.
    return None if isinstance(value, float) and value != value else value
