"""Ranks on the unit scale."""

from typing import Any

import numpy as np

from gpucop._core.arrays import Array, device_of, namespace_of, place_like, using_device_of
from gpucop._core.inputs import NanPolicy, read_plain, read_tables
from gpucop._core.one_table import takes_one_table
from gpucop._core.table import Table
from gpucop._engines.interface import Cost, Ranks
from gpucop._engines.select import engine_for, shortcuts
from gpucop._measures.members import Members


@takes_one_table
def pseudo_observations(x: Any, *, nan_policy: NanPolicy = "raise") -> Array:
    """Each column's mid-ranks divided by n + 1.

    Parameters
    ----------
    x : array, list or frame, shape (..., n, d) or (n,)
    nan_policy : {"raise", "omit"}
        "omit" ranks the complete rows among themselves, and fills the other rows with NaN.

    Returns
    -------
    array
        float64, of the shape of `x` and on its device.

    Examples
    --------
    >>> import gpucop
    >>> gpucop.pseudo_observations([30, 10, 20, 20])
    array([0.8, 0.2, 0.5, 0.5])
    """
    if (u := _by_shortcut(x, nan_policy)) is not None:
        return u if x.ndim == 2 else u[:, 0]
    (table,) = read_tables({"x": x}, nan_policy, min_rows=1)
    u = _by_shortcut(table.lone_host_keys, nan_policy)
    with using_device_of(table.values):
        u = _restore_dropped_rows(unit_ranks(table) if u is None else u[None], table)
        return namespace_of(u).reshape(u, table.input_shape)


def _by_shortcut(x: Any, nan_policy: str) -> Array | None:
    plain = read_plain((x,), nan_policy, 2, 1)
    if not plain or not (offered := shortcuts()):
        return None
    return offered.mid_ranks(plain[0], len(x) + 1)


def unit_ranks(table: Table) -> Array:
    """``(members, n, d)``: the mid-ranks over n + 1, where the table lives."""
    engine = engine_for(table.values)
    xp = engine.xp
    home, like = namespace_of(table.values), table.values
    with using_device_of(like):
        u = home.empty(like.shape, dtype=home.float64, device=device_of(like))
    with engine.active():
        read = Members([table]).reader(engine, table.keys)

        def rank_chunk(chunk: range) -> None:
            own = xp.permute_dims(mid_ranks(engine.rank(read(chunk))) / (table.n + 1), (0, 2, 1))
            with using_device_of(like):
                u[chunk.start : chunk.stop, ...] = place_like(own, like)

        engine.map_chunks(rank_chunk, table.n_members, ranking_cost(table.n, table.d))
    return u


def mid_ranks(ranks: Ranks) -> Array:
    """float64 ``(batch, d, n)``, from 1 to n."""
    xp = namespace_of(ranks.below)
    return xp.astype(ranks.below, xp.float64) + (xp.astype(ranks.sizes, xp.float64) + 1) / 2


def ranking_cost(n: int, d: int) -> Cost:
    return Cost(bytes=48 * n * d, work=400 * n * d)


def _restore_dropped_rows(u: Array, table: Table) -> Array:
    if table.kept_rows is None:
        return u
    xp = namespace_of(u)
    source = np.full(table.input_shape[0], table.n)
    source[table.kept_rows] = np.arange(table.n)
    blank = xp.full((1, 1, table.d), xp.nan, dtype=xp.float64, device=device_of(u))
    return xp.take(xp.concat([u, blank], axis=1), place_like(source, u), axis=1)
