"""Subset sums, a block of rows against all rows at a time."""

from gpucop._core.arrays import Array, gather, join, namespace_of
from gpucop._core.blocks import pair_blocks
from gpucop._core.tasks import run_tasks
from gpucop._engines.interface import Arrangements, CentredKernels, SubsetPlan


def arranged_factors(
    kernels: CentredKernels, plan: SubsetPlan, arrangements: Arrangements
) -> list[tuple[list[Array], Array]]:
    """For each factor, its columns and its offsets, each ``(replicates, length)``."""
    members = arrangements.members[:, None]
    d, units = kernels.values.shape[1], kernels.offsets.shape[1]
    factors = []
    for unit, shift in zip(plan.units, plan.shifts, strict=True):
        rows = arrangements.rows[:, unit, shift : shift + plan.length]
        columns = range(kernels.starts[unit], kernels.starts[unit + 1])
        values = [gather(kernels.values, members * d + column, rows) for column in columns]
        factors.append((values, gather(kernels.offsets, members * units + unit, rows)))
    return factors


def subset_sums(
    kernels: CentredKernels, plan: SubsetPlan, arrangements: Arrangements, pairs_at_once: int
) -> Array:
    xp = namespace_of(kernels.values)
    factors = arranged_factors(kernels, plan, arrangements)
    count, length = arrangements.rows.shape[0], plan.length
    member_blocks, row_blocks = pair_blocks(count, length, length, pairs_at_once)
    nodes = plan.tree.tolist()
    totals: list[Array] = [0.0] * len(member_blocks)

    def add_block(block: tuple[int, slice]) -> None:
        members, rows = member_blocks[block[0]], block[1]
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
        totals[block[0]] = totals[block[0]] + xp.stack(sums, axis=1)

    run_tasks(add_block, [(i, rows) for i in range(len(member_blocks)) for rows in row_blocks])
    return join(totals)
