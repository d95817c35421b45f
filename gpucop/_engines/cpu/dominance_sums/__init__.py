"""The primitive `dominance_sums`: two algorithms, and the choice between them."""

from gpucop._core.arrays import HostArray
from gpucop._engines.cpu.dominance_sums import bit_sets, sweep


def dominance_sums(
    ranks: HostArray, queries: HostArray, values: HostArray | None = None
) -> HostArray:
    if ranks.shape[1] > 2:
        return bit_sets.sums(ranks, queries, values)
    return sweep.sums(ranks, queries, values)
