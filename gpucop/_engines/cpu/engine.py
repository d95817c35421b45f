"""The tuned CPU engine: for each primitive, the module or folder that computes it."""

import functools

import numpy as np

from gpucop._core.config import option
from gpucop._engines.costs import Cost
from gpucop._engines.cpu import shortcuts
from gpucop._engines.cpu.dominance_sums import dominance_sums
from gpucop._engines.cpu.fallback import or_portable
from gpucop._engines.cpu.formulas import formula_sums, formula_values
from gpucop._engines.cpu.matrix_product import matrix_product
from gpucop._engines.cpu.pair_sums import earlier_row_sums, pair_row_sums, pair_sums
from gpucop._engines.cpu.pooled_ranks import pooled_ranks
from gpucop._engines.cpu.ranks.resamples import arrange, multiplicities
from gpucop._engines.cpu.ranks.sorting import rank
from gpucop._engines.cpu.subset_sums import subset_sums
from gpucop._engines.cpu.terms import terms
from gpucop._engines.cpu.toolkit import TASK_WORK
from gpucop._engines.cpu.uniforms import permutations, uniforms
from gpucop._engines.interface import Engine, Shortcuts

# glibc hands freed memory back to the system until it has once freed a larger block. Without this,
# every chunk faults its buffers in anew, which doubles the time of a bootstrap. No page is touched.
np.empty(30 * 2**20, np.uint8)

SHORTCUTS: Shortcuts = shortcuts


class CpuEngine(Engine):
    chunk_limit = Cost(bytes=2**23, work=3 * TASK_WORK)

    def __init__(self) -> None:
        super().__init__(np, "cpu")

    # Read only when there is work to share, since the default asks the operating system.
    @functools.cached_property
    def threads(self) -> int:  # type: ignore[override]
        return int(option("threads"))

    uniforms = or_portable(uniforms)
    permutations = or_portable(permutations)
    multiplicities = or_portable(multiplicities)
    rank = or_portable(rank)
    arrange = or_portable(arrange)
    terms = or_portable(terms)
    pair_sums = or_portable(pair_sums)
    pair_row_sums = or_portable(pair_row_sums)
    earlier_row_sums = or_portable(earlier_row_sums)
    subset_sums = or_portable(subset_sums)
    dominance_sums = or_portable(dominance_sums)
    matrix_product = or_portable(matrix_product)
    pooled_ranks = or_portable(pooled_ranks)
    formula_values = or_portable(formula_values)
    formula_sums = or_portable(formula_sums)
