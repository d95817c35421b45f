"""Pooled ranking: each observed row against a table that it joins as one more row."""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from gpucop._core.arrays import Array, join, namespace_of
from gpucop._core.tasks import split
from gpucop._engines import costs
from gpucop._engines.pooled_scores import SCORE_ROUNDING, Tolerance, pooled_moments, smallest_counts
from gpucop._engines.records import PooledCounts, Pools
from gpucop._engines.runtime import Runtime


def _counts_at_or_above(runtime: Runtime, table: Array, tolerance: Tolerance) -> Array:
    """int32 ``(N, outputs)``: each row's own counts within the table alone."""
    blocks = split(table.shape[1], max(1, runtime.pair_block() // table.shape[0]))
    return runtime.xp.concat([_counts(table[:, block], tolerance) for block in blocks], axis=1)


def _counts(table: Array, tolerance: Tolerance) -> Array:
    xp, size = namespace_of(table), table.shape[0]
    columns = xp.permute_dims(table, (1, 0))
    # A floor's place among floors and values, less its place among floors, counts smaller values.
    floors = tolerance.floor(columns)
    merged = xp.argsort(xp.concat([floors, columns], axis=1), axis=1, stable=True)
    own_place = xp.argsort(xp.argsort(floors, axis=1, stable=True), axis=1)
    smaller = xp.argsort(merged, axis=1)[:, :size] - own_place
    return xp.permute_dims(xp.astype(size - smaller, xp.int32), (1, 0))


def pooled_ranks(runtime: Runtime, pools: Pools, observed: Array) -> PooledCounts:
    return table_by_table(functools.partial(_in_one_table, runtime), pools, observed)


def table_by_table(
    count: Callable[[Array, Array, Tolerance], PooledCounts], pools: Pools, observed: Array
) -> PooledCounts:
    """Join ``count(table, its observed rows, its tolerance)`` for each table that has such rows."""
    starts = np.searchsorted(pools.owners, np.arange(len(pools.tolerances) + 1)).tolist()
    pieces = [
        count(pools.tables[table, ...], observed[start:stop, :], pools.tolerances[table])
        for table, (start, stop) in enumerate(itertools.pairwise(starts))
        if start < stop
    ]
    return PooledCounts._make(join(list(parts)) for parts in zip(*pieces, strict=True))


def _in_one_table(
    runtime: Runtime, table: Array, observed: Array, tolerance: Tolerance
) -> PooledCounts:
    within_table = _counts_at_or_above(runtime, table, tolerance)
    cost = costs.array_code(table.size, arrays=6, passes=4)
    return runtime.collect(
        lambda c: _count(table, within_table, observed[c, :], tolerance), observed.shape[0], cost
    )


def _count(
    table: Array, within_table: Array, observed: Array, tolerance: Tolerance
) -> PooledCounts:
    """Pool each of the ``(batch, outputs)`` observed rows with the table, and rank it there.

    These are steps 1 to 3 of the permutation p-values in docs/methods.md. `own` has the table's
    own counts, and temporaries are ``(batch, N, outputs)``.
    """
    xp = namespace_of(observed)

    def with_observed(is_as_extreme: Array) -> Array:
        return 1 + xp.sum(xp.astype(is_as_extreme, xp.int32), axis=1, dtype=xp.int32)

    def log_sum(counts: Array) -> Array:
        return xp.sum(xp.log(xp.astype(counts, xp.float64)), axis=-1)

    observed = observed[:, None, :]
    floors = tolerance.floor(observed)
    each = with_observed(table >= floors)[:, None, :]
    counts = within_table + xp.astype(observed >= tolerance.floor(table), xp.int32)
    combined = with_observed(log_sum(counts) <= log_sum(each) + SCORE_ROUNDING)

    mean, precision = pooled_moments(table, observed)
    smallest, largest = smallest_counts(table, counts, mean, precision)
    wins_tie = largest >= (floors - mean) * precision - SCORE_ROUNDING
    adjusted = with_observed((smallest < each) | ((smallest == each) & wins_tie))
    return PooledCounts(each[:, 0, :], combined, adjusted)
