"""Dominance sums of one or two columns in O(n log n), by scans and gathers that fill a device.

With the points in the order of their first column, a query is a prefix of them, and asks for those
whose second code is below a limit. A wavelet matrix answers all queries at once. For each bit, from
the highest, the points are partitioned stably by that bit and each query's range follows its
limit's side. Where the limit has a 1, all the range's points with a 0 lie below it.
"""

from gpucop._core.arrays import Array, namespace_of
from gpucop._engines.costs import Cost
from gpucop._engines.interface import Engine
from gpucop._engines.portable.ranks import count_below


def dominance_sums(engine: Engine, ranks: Array, queries: Array, values: Array | None) -> Array:
    (batch, _, n), m = ranks.shape, queries.shape[2]
    lines = 0 if values is None else values.shape[1]

    def some(part: slice) -> Array:
        return _sums(ranks[part], queries[part], None if values is None else values[part])

    size = (n + m) * (2 + lines)
    return engine.collect(some, batch, Cost(32 * size, 20 * size * n.bit_length()))


def _running(values: Array) -> Array:
    return namespace_of(values).cumulative_sum(values, axis=2, include_initial=True)


def _at(table: Array, positions: Array) -> Array:
    """``(batch, lines, m)``, at ``(batch, 1, m)`` positions."""
    return namespace_of(table).take_along_axis(table, positions, axis=2)


def _sums(ranks: Array, queries: Array, values: Array | None) -> Array:
    """The arguments are the primitive's. A query is the range of points from `low` to `high`."""
    xp, (batch, d, n) = namespace_of(ranks), ranks.shape
    order = xp.argsort(ranks[:, :1], axis=2)
    prefixes = count_below(xp.astype(_at(ranks[:, :1], order)[:, 0], xp.int64), n)
    high = _at(prefixes[:, None], queries[:, :1] + 1)
    values = None if values is None else _at(values, order)
    if d == 1:
        return xp.astype(high, xp.float64) if values is None else _at(_running(values), high)

    codes, limits, low = _at(ranks[:, 1:], order), queries[:, 1:] + 1, xp.zeros_like(high)
    positions = xp.arange(n)
    origins = n * xp.arange(batch)[:, None, None]
    sums = xp.zeros((batch, 1 if values is None else values.shape[1], queries.shape[2]))
    for bit in reversed(range(n.bit_length())):
        is_zero = (codes & 1 << bit) == 0
        zeros = _running(xp.astype(is_zero, xp.int64))
        before, all_zeros = zeros[..., :-1], zeros[..., -1:]
        places = xp.where(is_zero, before, all_zeros + positions - before)
        sources = xp.empty(batch * n, dtype=xp.int64)
        sources[places + origins] = positions
        order = sources.reshape(batch, 1, n)
        codes, zeros_low, zeros_high = _at(codes, order), _at(zeros, low), _at(zeros, high)
        if values is None:
            found = zeros_high - zeros_low
        else:
            values = _at(values, order)
            running = _running(values)
            found = _at(running, zeros_high) - _at(running, zeros_low)
        goes_right = (limits & 1 << bit) != 0
        sums += goes_right * found
        low = xp.where(goes_right, all_zeros + low - zeros_low, zeros_low)
        high = xp.where(goes_right, all_zeros + high - zeros_high, zeros_high)
    return sums
