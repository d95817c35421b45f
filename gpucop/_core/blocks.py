"""Working through all pairs of rows without ever holding them all."""

from collections.abc import Callable

from gpucop._core.arrays import Array, join, namespace_of
from gpucop._core.tasks import run_tasks, split


def pair_blocks(batch: int, m: int, n: int, pairs_at_once: int) -> tuple[list[slice], list[slice]]:
    """Blocks of members and of their m rows, with about `pairs_at_once` pairs against n rows."""
    members_at_once, rows_at_once = max(1, pairs_at_once // (m * n)), max(1, pairs_at_once // n)
    return split(batch, members_at_once), split(m, rows_at_once)


def map_row_blocks(
    function: Callable[[slice, slice], Array], batch: int, m: int, n: int, pairs_at_once: int
) -> Array:
    """Join ``function(members, rows)``, of shape ``(members, rows, ...)``, over a whole batch."""
    member_blocks, row_blocks = pair_blocks(batch, m, n, pairs_at_once)
    blocks = [(members, rows) for members in member_blocks for rows in row_blocks]
    pieces = run_tasks(lambda block: function(*block), blocks)
    xp = namespace_of(pieces[0])
    strips = split(len(pieces), len(row_blocks))
    return join([xp.concat(pieces[strip], axis=1) for strip in strips])
