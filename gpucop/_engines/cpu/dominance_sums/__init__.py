"""The primitive `dominance_sums`: two algorithms, and a recursion that has them as its leaves."""

from gpucop._core.arrays import HostArray
from gpucop._engines.cpu.dominance_sums import bit_sets, recursion, sweep


def dominance_sums(
    ranks: HostArray, queries: HostArray, values: HostArray | None = None
) -> HostArray:
    _, d, n = ranks.shape
    if d <= 2:
        return sweep.sums(ranks, queries, values)
    if recursion.is_leaf(n, queries.shape[2], values):
        return bit_sets.sums(ranks, queries, values)
    return recursion.sums(ranks, queries, values)
