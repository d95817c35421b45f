"""Dominance sums, a block of queries against all points at a time."""

from gpucop._core.arrays import Array, namespace_of
from gpucop._core.blocks import map_row_blocks


def dominance_sums(ranks: Array, queries: Array, values: Array | None, pairs_at_once: int) -> Array:
    xp = namespace_of(ranks)
    batch, d, n = ranks.shape

    def block_sums(members: slice, rows: slice) -> Array:
        below = ranks[members, 0, None, :] <= queries[members, 0, rows, None]
        for column in range(1, d):
            below &= ranks[members, column, None, :] <= queries[members, column, rows, None]
        if values is None:
            return xp.sum(xp.astype(below, xp.float64), axis=2, keepdims=True)
        lines = (values[members, line, None, :] for line in range(values.shape[1]))
        return xp.stack([xp.sum(xp.where(below, v, 0.0), axis=2) for v in lines], axis=2)

    sums = map_row_blocks(block_sums, batch, queries.shape[2], n, pairs_at_once)
    return xp.permute_dims(sums, (0, 2, 1))
