"""Pair sums, a block of rows against all rows at a time."""

from collections.abc import Callable

from gpucop._core.arrays import Array, device_of, join, namespace_of
from gpucop._core.tasks import run_tasks, split
from gpucop._engines.interface import PairTerms


def pair_blocks(batch: int, n: int, pairs_at_once: int) -> tuple[list[slice], list[slice]]:
    """Blocks of members and of rows, whose pairs with all n rows number about `pairs_at_once`."""
    members, rows = (
        [slice(part.start, part.stop) for part in split(count, max(1, pairs_at_once // pairs))]
        for count, pairs in ((batch, n * n), (n, n))
    )
    return members, rows


def map_row_blocks(
    function: Callable[[slice, slice], Array], batch: int, n: int, pairs_at_once: int
) -> Array:
    """Join ``function(members, rows)``, of shape ``(members, rows, ...)``, over a whole batch."""
    member_blocks, row_blocks = pair_blocks(batch, n, pairs_at_once)
    blocks = [(members, rows) for members in member_blocks for rows in row_blocks]
    pieces = run_tasks(lambda block: function(*block), blocks)
    xp = namespace_of(pieces[0])
    strips = split(len(pieces), len(row_blocks))
    return join([xp.concat(pieces[strip.start : strip.stop], axis=1) for strip in strips])


def row_sums(terms: PairTerms, pairs_at_once: int) -> Array:
    xp = namespace_of(terms.values)
    batch, d, n = terms.values.shape
    positions = xp.arange(n, device=device_of(terms.values))
    tied_values = terms.values - terms.corrections

    def block_sums(members: slice, rows: slice) -> Array:
        may_tie = terms.tied[members, None, None] | (positions[rows, None] == positions)
        product = terms.weights[members, None, :]
        for column in range(d):
            own = terms.values[members, column, rows, None]
            other = terms.values[members, column, None, :]
            when_tied = tied_values[members, column, rows, None]
            product = product * xp.where(
                may_tie & (own == other), when_tied, xp.minimum(own, other)
            )
        return xp.sum(product, axis=2)

    sums = map_row_blocks(block_sums, batch, n, pairs_at_once)
    return xp.where(positions < terms.lengths[:, None], sums, 0.0)
