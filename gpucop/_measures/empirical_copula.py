"""The empirical copula at any points."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, Literal

import numpy as np

from gpucop._core.arguments import check_choice
from gpucop._core.arrays import Array, HostArray, is_on_host, place_like, to_host
from gpucop._core.convert import convert, positions_or_warning
from gpucop._core.gaps import GroupedCall
from gpucop._core.inputs import NanPolicy, read_tables
from gpucop._core.limits import check_memory_fits, working_memory
from gpucop._core.table import Table
from gpucop._core.tasks import split
from gpucop._core.unequal_members import UnequalMembersError
from gpucop._engines import Engine, costs
from gpucop._measures.members import Members

# Arrays for each column of a point: its rank, and the indices that place the point.
_QUERY_ARRAYS = 7


def empirical_copula(
    x: Any, u: Any, *, denominator: Literal["n", "n+1"] = "n", nan_policy: NanPolicy = "raise"
) -> Array:
    """The empirical copula: the share of rows whose ranks over n are at most `u` in every column.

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

    References
    ----------
    - Deheuvels (1979). La fonction de dépendance empirique et ses propriétés. Académie Royale de
      Belgique, Bulletin de la Classe des Sciences 65.

    Examples
    --------
    >>> import gpucop
    >>> gpucop.empirical_copula([[1, 10], [2, 30], [3, 20], [4, 40]], [[0.5, 0.5], [0.75, 1]])
    array([0.25, 0.75])
    """
    check_choice("denominator", denominator, ("n", "n+1"))
    gaps = None
    try:
        (table,) = read_tables({"x": x}, nan_policy, min_rows=1)
    except UnequalMembersError as error:
        (table,), gaps = error.tables, error
    points = read_unit_points(u, table.d, table.names, beside=table)
    try:
        batch = np.broadcast_shapes(table.batch_shape, points.shape[:-2])
    except ValueError as error:
        raise ValueError(
            f"The batch axes of x and u do not broadcast: {table.input_shape} and {points.shape}."
        ) from error
    shape = batch + points.shape[-2:-1]
    check_memory_fits(
        8 * math.prod(shape),
        f"The batch axes of x and u broadcast to a result of shape {shape}. Pass fewer points u, "
        "or split the batch.",
    )
    extra = int(denominator == "n+1")
    if gaps is None:
        values = _shares(table, _limits(points, table.n, extra), batch).reshape(shape)
    else:
        values = _shares_with_gaps(x, gaps, points, extra, batch).reshape(shape)
    if batch != table.batch_shape:
        return place_like(values, table.home)
    return table.like_the_input(values, "empirical_copula", ["point"] * (points.ndim > 1))


def _limits(points: HostArray, n: int, extra: int) -> HostArray:
    """Find the last rank, from 0, that is at most each coordinate once divided by n + `extra`."""
    limits = np.round(points * (n + extra))
    limits = np.minimum(limits - (limits / (n + extra) > points), n)
    return np.atleast_2d(limits - 1).astype(np.int32)


def _shares_with_gaps(
    x: Any, gaps: UnequalMembersError, points: HostArray, extra: int, batch: tuple[int, ...]
) -> HostArray:
    """Evaluate a batch with missing values: each data set at all its points, group by group."""
    whole, points = gaps.tables[0], np.atleast_2d(points)
    owners = np.broadcast_to(whole.batched(np.arange(whole.n_members)), batch).ravel()
    order = np.argsort(owners, kind="stable")
    entries = np.broadcast_to(points, batch + points.shape[-2:]).reshape(len(order), -1)
    lists = entries[order].reshape(whole.n_members, -1, whole.d)

    def of_group(tables: list[Any], members: HostArray) -> HostArray:
        (table,) = read_tables({"x": tables[0]}, "omit", min_rows=1)
        found = _shares(table, _limits(lists[members], table.n, extra), table.batch_shape)
        return found.reshape(len(members), -1)

    shares = GroupedCall(of_group, [x], gaps).as_array()
    return shares.reshape(len(order), -1)[np.argsort(order)]


def _shares(table: Table, limits: HostArray, batch: tuple[int, ...]) -> HostArray:
    """The shares of rows at or below ``(..., m, d)`` ranks, over the broadcast `batch`, flat.

    All points that meet one member of x form one list of queries, which is written out in parts.
    """
    n, d, m = table.n, table.d, limits.shape[-2]
    values, lists = np.empty(math.prod(batch) * m), limits.reshape(-1, m, d)
    # The axes along which x is repeated go last, so that a member's entries are consecutive.
    padded = (1,) * (len(batch) - len(table.batch_shape)) + table.batch_shape
    axes = sorted(range(len(batch)), key=lambda axis: padded[axis] == 1)
    list_of = np.broadcast_to(np.arange(len(lists)).reshape(limits.shape[:-2]), batch)
    strides = np.array([math.prod(batch[axis + 1 :]) for axis in axes], np.int64)
    each = len(values) // table.n_members
    at_once = min(each, max(working_memory() // (8 * (1 + _QUERY_ARRAYS) * d), n))

    def queries(members: slice, part: slice) -> tuple[HostArray, HostArray]:
        """``(members, d, queries)`` ranks, and where their shares belong."""
        numbers = np.r_[members][:, None] * each + np.r_[part]
        entry, point = np.divmod(numbers, m)
        index = np.unravel_index(entry, [batch[axis] for axis in axes]) if batch else ()
        place = sum(coordinate * stride for coordinate, stride in zip(index, strides, strict=True))
        return lists[list_of.transpose(axes)[index], point].mT, place * m + point

    def count(engine: Engine, chunk: slice, keys: list[Array]) -> None:
        ranks = engine.rank(keys[0])
        largest = ranks.below + ranks.sizes - 1
        for part in split(each, at_once):
            points, places = queries(chunk, part)
            values[places] = (
                to_host(engine.dominance_sums(largest, engine.asarray(points)))[:, 0] / n
            )

    one_part = costs.dominance_sums(n, d, at_once) + costs.array_code(at_once * d, _QUERY_ARRAYS, 8)
    cost = costs.rank(n, d) + one_part.repeated(each / at_once)
    members = Members([table])
    members.walk(count, cost, members.engine(cost))
    return values


def read_unit_points(
    u: Any,
    d: int,
    names: Sequence[Hashable] | None,
    beside: Table | None = None,
    argument: str = "u",
    bounds: tuple[float, float] = (0, 1),
    may_have_gaps: bool = False,
) -> HostArray:
    """Read points of the unit cube as NumPy float64, aligned with the columns of these `names`.

    The names are those of a model, or of the table `beside` the points. Other `bounds` allow
    points in other units.
    """
    converted = convert(argument, u)
    given = converted.values
    if beside is not None and not isinstance(u, list | tuple):
        places = ["the CPU" if is_on_host(a) else str(a.device) for a in (beside.values, given)]
        if places[0] != places[1]:
            raise ValueError(
                f"x is on {places[0]} and u is on {places[1]}. Move them to one device."
            )
    points = to_host(given).astype(np.float64, copy=False)
    if points.shape[-1:] != (d,) or not math.prod(points.shape):
        raise ValueError(
            f"{argument} must have the shape (..., m, {d}) or ({d},); got {points.shape}."
        )
    if converted.missing is not None:
        points = np.where(converted.missing, np.nan, points)
    known = np.where(np.isnan(points), bounds[0], points) if may_have_gaps else points
    if not (bounds[0] <= known.min() and known.max() <= bounds[1]):
        within = f"lie within [{bounds[0]}, {bounds[1]}], and " if math.isfinite(bounds[0]) else ""
        raise ValueError(f"{argument} must {within}have no missing values.")
    # A Series is one point, and its index names the columns.
    labels = converted.names if points.ndim > 1 else converted.index
    order = positions_or_warning(labels, names, argument, "the model" if beside is None else "x")
    return points if order is None else points[..., order]
