"""Subset sums, a block of rows against all rows at a time."""

from gpucop._core.arrays import Array, gather, join, namespace_of
from gpucop._core.blocks import pair_blocks
from gpucop._core.tasks import run_tasks
from gpucop._engines.records import Arrangements, CentredGrams
from gpucop._engines.subset_plan import SubsetPlan


def arranged_factors(
    grams: CentredGrams, plan: SubsetPlan, arrangements: Arrangements
) -> list[tuple[list[Array], Array]]:
    """For each factor, its columns and its offsets, each ``(replicates, length)``."""
    members = arrangements.members[:, None]
    d, units = grams.values.shape[1], grams.offsets.shape[1]
    factors = []
    for unit, shift in zip(plan.units, plan.shifts, strict=True):
        rows = arrangements.rows[:, unit, shift : shift + plan.length]
        columns = range(grams.starts[unit], grams.starts[unit + 1])
        values = [gather(grams.values, members * d + column, rows) for column in columns]
        factors.append((values, gather(grams.offsets, members * units + unit, rows)))
    return factors


def subset_sums(
    grams: CentredGrams, plan: SubsetPlan, arrangements: Arrangements, pairs_at_once: int
) -> Array:
    """Write out each factor for a block of pairs, and multiply along the plan's tree."""
    xp = namespace_of(grams.values)
    factors = arranged_factors(grams, plan, arrangements)
    count, length = arrangements.rows.shape[0], plan.length
    member_blocks, row_blocks = pair_blocks(count, length, length, pairs_at_once)
    nodes = plan.tree.tolist()
    totals: list[Array] = [0.0] * len(member_blocks)

    def add_block(block: tuple[int, slice]) -> None:
        number, rows = block
        members = member_blocks[number]
        blocks = []
        for columns, offsets in factors:
            product: Array = 1.0
            for f in columns:
                product = product * xp.minimum(f[members, rows, None], f[members, None, :])
            blocks.append(product - offsets[members, rows, None] - offsets[members, None, :])
        products: dict[int, Array] = {0: 1.0}
        sums = [None] * len(plan.subsets)
        for size, factor, position in nodes:
            products[size] = products[size - 1] * blocks[factor]
            if position >= 0:
                sums[position] = xp.sum(products[size], axis=(1, 2))
        totals[number] = totals[number] + xp.stack(sums, axis=1)

    run_tasks(add_block, [(i, rows) for i in range(len(member_blocks)) for rows in row_blocks])
    return join(totals)
