"""Ranks on the unit scale."""

from typing import Any

import numpy as np

from gpucop._core.arrays import (
    Array,
    HostArray,
    device_of,
    namespace_of,
    place_like,
    to_host,
    transposed,
    using_device_of,
)
from gpucop._core.gaps import GroupedCall
from gpucop._core.grids import like_dataset
from gpucop._core.inputs import NanPolicy, read_tables
from gpucop._core.one_table import takes_one_table
from gpucop._core.table import Table
from gpucop._core.unequal_members import UnequalMembersError
from gpucop._engines import Engine, Shortcuts, costs
from gpucop._measures.evaluate import by_shortcut
from gpucop._measures.members import Members


@takes_one_table
def pseudo_observations(x: Any, *, nan_policy: NanPolicy = "raise") -> Array:
    """Return the pseudo-observations: each column's mid-ranks divided by n + 1.

    Parameters
    ----------
    x : array, list or frame, shape (..., n, d) or (n,)
    nan_policy : {"raise", "omit"}
        "omit" ranks the complete rows among themselves, and fills the other rows with NaN.

    Returns
    -------
    array
        The values are float64, in the shape of `x` and on its device. An xarray Dataset gives a
        Dataset.

    Examples
    --------
    >>> import gpucop
    >>> gpucop.pseudo_observations([30, 10, 20, 20])
    array([0.8, 0.2, 0.5, 0.5])
    """
    if (u := by_shortcut(_small_unit_ranks, (x,), nan_policy, 2, 1)) is not None:
        return u if x.ndim == 2 else u[:, 0]
    try:
        (table,) = read_tables({"x": x}, nan_policy, min_rows=1)
    except UnequalMembersError as split:
        (table,), groups = split.tables, GroupedCall(_of_group, [x], split)
        u = groups.as_array()
    else:
        u = _in_the_input_shape(table)
    return place_like(u, table.home) if table.grid is None else like_dataset(x, to_host(u))


def _of_group(tables: list[Any], _: HostArray) -> Array:
    return _in_the_input_shape(*read_tables({"x": tables[0]}, "omit", min_rows=1))


def _in_the_input_shape(table: Table) -> Array:
    u = by_shortcut(_small_unit_ranks, (table.lone_host_keys,), "raise", 2, 1)
    with using_device_of(table.values):
        u = _restore_dropped_rows(unit_ranks(table) if u is None else u[None], table)
        return namespace_of(u).reshape(u, table.input_shape)


def _small_unit_ranks(shortcuts: Shortcuts, arrays: list[HostArray]) -> HostArray | None:
    return shortcuts.mid_ranks(arrays[0], len(arrays[0]) + 1)


def unit_ranks(table: Table) -> Array:
    """Compute the ``(members, n, d)`` mid-ranks over n + 1, on the table's device."""

    def rank_chunk(engine: Engine, _: slice, keys: list[Array]) -> Array:
        ranks = engine.rank(keys[0])
        u = mid_ranks(ranks.below, ranks.sizes) / (table.n + 1)
        return place_like(transposed(u), table.values)

    return Members([table]).walk(rank_chunk, costs.rank(table.n, table.d))


def mid_ranks(below: Array, sizes: Array) -> Array:
    """Compute the mid-ranks, from 1 to n, as float64."""
    xp = namespace_of(below)
    return xp.astype(below, xp.float64) + (xp.astype(sizes, xp.float64) + 1) / 2


def _restore_dropped_rows(u: Array, table: Table) -> Array:
    """Put a row of NaN wherever the input had an incomplete one."""
    if table.kept_rows is None:
        return u
    xp = namespace_of(u)
    members, size = np.arange(table.n_members)[:, None], table.n_members * table.n
    source = np.full((table.n_members, table.n_input_rows), size)
    source[members, table.kept_rows] = np.arange(size).reshape(-1, table.n)
    blank = xp.full((1, table.d), xp.nan, dtype=xp.float64, device=device_of(u))
    rows = xp.concat([xp.reshape(u, (size, table.d)), blank])
    return xp.take(rows, place_like(source.ravel(), u), axis=0)
