"""The empirical copula at any points."""

import math
from typing import Any, Literal

import numpy as np

from gpucop._core.arguments import check_choice
from gpucop._core.arrays import Array, HostArray, is_on_host, join, place_like, to_host
from gpucop._core.convert import convert, positions_by_label
from gpucop._core.inputs import NanPolicy, read_tables
from gpucop._core.table import Table
from gpucop._engines.interface import Cost
from gpucop._engines.select import engine_for
from gpucop._measures.members import Members
from gpucop._measures.pseudo_observations import ranking_cost


def empirical_copula(
    x: Any, u: Any, *, denominator: Literal["n", "n+1"] = "n", nan_policy: NanPolicy = "raise"
) -> Array:
    """The share of rows whose ranks over n are at most `u` in every column.

    Tied values take their largest rank.

    Parameters
    ----------
    x : array, list or frame, shape (..., n, d)
    u : array, list or frame, shape (..., m, d) or (d,)
        Points within [0, 1]. Their leading axes broadcast against the batch axes of `x`. A frame
        with the columns of `x` in another order is aligned by their names.
    denominator : {"n", "n+1"}
        What the ranks are divided by. "n+1" is the scale of `pseudo_observations`, and gives R's
        ``C.n(u, x)``.
    nan_policy : {"raise", "omit"}
        For the rows of `x`.

    Returns
    -------
    scalar or array, shape (..., m) or (...)
        On the device of `x`.

    Examples
    --------
    >>> import gpucop
    >>> gpucop.empirical_copula([[1, 10], [2, 30], [3, 20], [4, 40]], [[0.5, 0.5], [0.75, 1]])
    array([0.25, 0.75])
    """
    check_choice("denominator", denominator, ("n", "n+1"))
    (table,) = read_tables({"x": x}, nan_policy, min_rows=1)
    n, d = table.n, table.d
    points = read_unit_points(u, d, beside=table)
    try:
        batch = np.broadcast_shapes(table.batch_shape, points.shape[:-2])
    except ValueError as error:
        raise ValueError(
            f"The batch axes of x and u do not broadcast: {table.input_shape} and {points.shape}."
        ) from error
    shape = batch + points.shape[-2:-1]
    # The last rank whose quotient is at most u, as the quotient itself would compare.
    divisor = n if denominator == "n" else n + 1
    limits = np.round(points * divisor)
    limits = np.minimum(limits - (limits / divisor > points), n)
    limits = np.atleast_2d(limits - 1).astype(np.int32)
    # All points that meet one member of x form one list of queries.
    owners = np.broadcast_to(np.arange(table.n_members).reshape(table.batch_shape), batch).ravel()
    by_owner = np.argsort(owners, kind="stable")
    limits = np.broadcast_to(limits, batch + limits.shape[-2:]).reshape(len(owners), -1, d)
    queries = limits[by_owner].reshape(table.n_members, -1, d).mT

    m = queries.shape[2]
    cost = ranking_cost(n, d) + Cost(16 * m * d, n * m * d / 16 if d > 2 else 300 * m)
    engine = engine_for(table.values, cost.work * table.n_members)
    with engine.active():
        read = Members([table]).reader(engine, table.keys)

        def count(chunk: range) -> Array:
            ranks = engine.rank(read(chunk))
            own = engine.asarray(queries[chunk.start : chunk.stop])
            return engine.dominance_sums(ranks.below + ranks.sizes - 1, own)

        counts = to_host(join(engine.map_chunks(count, table.n_members, cost)))
    values = counts.reshape(len(owners), -1)[np.argsort(by_owner)] / n
    return place_like(values.reshape(shape), table.values)


def read_unit_points(u: Any, d: int, beside: Table | None = None) -> HostArray:
    """Points of the unit cube, as float64 on the host, aligned with the table `beside` them."""
    converted = convert("u", u)
    given = converted.values
    if beside is not None and not isinstance(u, list | tuple):
        places = ["the host" if is_on_host(a) else str(a.device) for a in (beside.values, given)]
        if places[0] != places[1]:
            raise ValueError(
                f"x is on {places[0]} and u is on {places[1]}. Move them to one device."
            )
    points = to_host(given).astype(np.float64)
    if points.shape[-1:] != (d,) or not math.prod(points.shape):
        raise ValueError(f"u must have the shape (..., m, {d}) or ({d},); got {points.shape}.")
    if np.any(converted.missing) or not ((points >= 0) & (points <= 1)).all():
        raise ValueError("u must lie within [0, 1], and have no missing values.")
    if beside is not None:
        # A Series is one point, and its index names the columns.
        labels = converted.names if points.ndim > 1 else converted.index
        if (order := positions_by_label(labels, beside.names)) is not None:
            points = points[..., order]
    return points
