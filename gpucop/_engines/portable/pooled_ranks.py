"""Pooled ranking: each observed row against a table that it joins as one more row."""

from dataclasses import dataclass

from gpucop._core.arrays import Array, namespace_of
from gpucop._core.tasks import split
from gpucop._engines.pooled_scores import SCORE_ROUNDING, Tolerance, pooled_moments, smallest_counts
from gpucop._engines.records import PooledCounts


def counts_at_or_above(table: Array, tolerance: Tolerance) -> Array:
    """int32 ``(N, outputs)``: each row's own counts within the table alone."""
    xp = namespace_of(table)
    size = table.shape[0]
    columns = xp.permute_dims(table, (1, 0))
    # A floor's place among floors and values, less its place among floors, counts smaller values.
    floors = tolerance.floor(columns)
    merged = xp.argsort(xp.concat([floors, columns], axis=1), axis=1, stable=True)
    own_place = xp.argsort(xp.argsort(floors, axis=1, stable=True), axis=1)
    smaller = xp.argsort(merged, axis=1)[:, :size] - own_place
    return xp.permute_dims(xp.astype(size - smaller, xp.int32), (1, 0))


@dataclass(frozen=True)
class Pool:
    """An ``(N, outputs)`` table of replicates, with each row's own counts within it."""

    table: Array
    counts: Array
    tolerance: Tolerance

    @classmethod
    def of(cls, table: Array, tolerance: Tolerance, values_at_once: int) -> "Pool":
        size, outputs = table.shape
        counts = [
            counts_at_or_above(table[:, block], tolerance)
            for block in split(outputs, max(1, values_at_once // size))
        ]
        return cls(table, namespace_of(table).concat(counts, axis=1), tolerance)


def count_pooled(pool: Pool, observed: Array) -> PooledCounts:
    """Pool each of the ``(batch, outputs)`` observed rows with the table, and rank it there.

    These are steps 1 to 3 of the permutation p-values in docs/methods.md. Temporaries are
    ``(batch, N, outputs)``.
    """
    xp = namespace_of(observed)

    def with_observed(is_as_extreme: Array) -> Array:
        return 1 + xp.sum(xp.astype(is_as_extreme, xp.int32), axis=1, dtype=xp.int32)

    def log_sum(counts: Array) -> Array:
        return xp.sum(xp.log(xp.astype(counts, xp.float64)), axis=-1)

    observed = observed[:, None, :]
    floors = pool.tolerance.floor(observed)
    each = with_observed(pool.table >= floors)[:, None, :]
    counts = pool.counts + xp.astype(observed >= pool.tolerance.floor(pool.table), xp.int32)
    combined = with_observed(log_sum(counts) <= log_sum(each) + SCORE_ROUNDING)

    mean, precision = pooled_moments(pool.table, observed)
    smallest, largest = smallest_counts(pool.table, counts, mean, precision)
    wins_tie = largest >= (floors - mean) * precision - SCORE_ROUNDING
    adjusted = with_observed((smallest < each) | ((smallest == each) & wins_tie))
    return PooledCounts(each[:, 0, :], combined, adjusted)
