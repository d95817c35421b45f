"""Ranks of data and of resamples. The array API has no scatter, so sorts and searches stand in."""

from gpucop._core.arrays import Array, device_of, namespace_of
from gpucop._engines.records import Ranks, Resamples, Sample


def count_below(rows: Array, n: int) -> Array:
    """int64 ``(batch, n + 1)``: how many of ``rows[b]`` lie below each of 0..n.

    Each ``rows[b]`` is sorted and within [0, n). Offsets join the batch into one sorted list.
    """
    xp, device = namespace_of(rows), device_of(rows)
    batch, size = rows.shape
    member = xp.arange(batch, device=device)[:, None]
    joined = xp.reshape(rows + n * member, (-1,))
    limits = xp.reshape(xp.arange(n + 1, device=device) + n * member, (-1,))
    return xp.reshape(xp.searchsorted(joined, limits), (batch, n + 1)) - size * member


def multiplicities(rows: Array, n: int) -> Array:
    xp = namespace_of(rows)
    below = count_below(xp.sort(rows, axis=1), n)
    return xp.astype(below[:, 1:] - below[:, :-1], xp.int32)


def rank(keys: Array) -> Ranks:
    """Sort each column, number its tie groups, and count the rows in the earlier groups."""
    xp = namespace_of(keys)
    batch, n, d = keys.shape
    columns = xp.reshape(xp.permute_dims(keys, (0, 2, 1)), (batch * d, n))
    order = xp.argsort(columns, axis=1)
    ascending = xp.take_along_axis(columns, order, axis=1)
    rises = xp.astype(ascending[:, 1:] != ascending[:, :-1], xp.int64)
    first = xp.zeros((batch * d, 1), dtype=xp.int64, device=device_of(keys))
    sorted_groups = xp.cumulative_sum(xp.concat([first, rises], axis=1), axis=1)
    groups = xp.take_along_axis(sorted_groups, xp.argsort(order, axis=1), axis=1)
    below, sizes = _group_ranks(count_below(sorted_groups, n), groups)
    return Ranks(
        below=xp.reshape(below, (batch, d, n)),
        sizes=xp.reshape(sizes, (batch, d, n)),
        order=xp.astype(xp.reshape(order, (batch, d, n))[:, 0, :], xp.int32),
        tied=xp.any(xp.reshape(sorted_groups[:, -1], (batch, d)) < n - 1, axis=1),
    )


def arrange(ranks: Ranks, resamples: Resamples | None) -> Sample:
    """Rank each resample, by counting the drawn rows whose original rank is smaller."""
    xp = namespace_of(ranks.below)
    if resamples is None:
        return _in_order(ranks, xp.ones_like(ranks.order))
    groups = xp.astype(xp.take(ranks.below, resamples.members, axis=0), xp.int64)
    batch, d, n = groups.shape
    drawn = xp.take_along_axis(groups, resamples.rows[:, None, :], axis=2)
    counts = count_below(xp.sort(xp.reshape(drawn, (batch * d, -1)), axis=1), n)
    below, sizes = _group_ranks(counts, xp.reshape(groups, (batch * d, n)))
    # A row that was not drawn has weight 0; these bounds keep its code valid and its terms finite.
    below, sizes = (
        xp.reshape(a, (batch, d, n)) for a in (xp.minimum(below, n - 1), xp.maximum(sizes, 1))
    )
    order, tied = (xp.take(a, resamples.members, axis=0) for a in (ranks.order, ranks.tied))
    return _in_order(Ranks(below, sizes, order, tied), multiplicities(resamples.rows, n))


def _group_ranks(counts_below: Array, groups: Array) -> tuple[Array, Array]:
    """Each row's `below` and `sizes`, from its tie group and the rows below each group."""
    xp = namespace_of(groups)
    below = xp.take_along_axis(counts_below, groups, axis=1)
    sizes = xp.take_along_axis(counts_below, groups + 1, axis=1) - below
    return xp.astype(below, xp.int32), xp.astype(sizes, xp.int32)


def _in_order(ranks: Ranks, counts: Array) -> Sample:
    below, sizes, order, tied = ranks
    xp = namespace_of(below)
    batch, _, n = below.shape
    order = xp.astype(order, xp.int64)
    return Sample(
        below=xp.take_along_axis(below, order[:, None, :], axis=2),
        sizes=xp.take_along_axis(sizes, order[:, None, :], axis=2),
        weights=xp.astype(xp.take_along_axis(counts, order, axis=1), xp.float64),
        lengths=xp.full((batch,), n, dtype=xp.int32, device=device_of(below)),
        tied=tied,
    )
