"""Planning and launching two_columns.cu, in which one block does one sum in O(n log n)."""

import cupy
import numpy as np

from gpucop._core import cupy_namespace as xp
from gpucop._core.arrays import Array
from gpucop._core.tasks import split
from gpucop._engines.costs import FEWEST_SWEPT_ROWS, MOST_SWEPT_ROWS
from gpucop._engines.cuda import catalog
from gpucop._engines.cuda.launch import Launcher, contiguous
from gpucop._engines.cuda.subset_sums import Sums
from gpucop._engines.records import Arrangements, CentredGrams, PairTerms
from gpucop._engines.subset_plan import SubsetPlan

# On paper, about where the levels of a sweep cost less than the quadratic kernels' arithmetic.
FEWEST_ROWS = FEWEST_SWEPT_ROWS
MOST_ROWS = MOST_SWEPT_ROWS
# On paper a block is about 16 times as slow as a core, so fewer sums than that do not repay a GPU.
# Up to so many rows they take about 10 ms, and are not worth the copies to the host either.
_FEWEST_LONG_SUMS = 16
_MOST_ROWS_OF_A_FEW_SUMS = 2**15
# A row costs as much at each level as so many columns of a pair do in float64.
_LEVEL_WORK = 10


def is_left_to_the_cpu(rows: int, sums: int) -> bool:
    """Whether so many sums, each over so many rows, would keep their blocks too long."""
    return rows > (MOST_ROWS if sums >= _FEWEST_LONG_SUMS else _MOST_ROWS_OF_A_FEW_SUMS)


def pair_sums(launcher: Launcher, terms: PairTerms) -> Array:
    return _swept_pairs(launcher, terms, cupy.empty(len(terms.values)))


def pair_row_sums(launcher: Launcher, terms: PairTerms) -> Array:
    return _swept_pairs(launcher, terms, cupy.zeros(terms.weights.shape))


def _swept_pairs(launcher: Launcher, terms: PairTerms, sums: Array) -> Array:
    (batch, _, n), by_row = terms.values.shape, sums.ndim == 2
    launcher.run_in_parts(
        catalog.SWEPT_PAIR_SUMS[by_row],
        batch,
        (4 if by_row else 2) * _work(n),
        *(contiguous(array, cupy.float64) for array in (terms.values, terms.corrections)),
        *(contiguous(terms.ranks, cupy.int32), contiguous(terms.weights, cupy.float64)),
        *(contiguous(terms.lengths, cupy.int32), contiguous(terms.tied, cupy.bool_)),
        *(cupy.empty((batch, 2, n), cupy.int32), sums, n),
    )
    return sums


def subset_sums(launcher: Launcher, memory: int, grams: CentredGrams, plan: SubsetPlan) -> Sums:
    """Prepare the sums of a plan in which every subset is a pair of single columns."""
    (_, d, n), pairs = grams.values.shape, np.array(plan.subsets)
    # The same matrices, shifted so that the minima average to 0 and little has to cancel.
    half_mean = cupy.rint(xp.sum(grams.offsets, axis=2, keepdims=True) * (1024 / n)) / 1024
    matrices = (
        contiguous(grams.values - 2 * half_mean, cupy.float64),
        contiguous(grams.ranks, cupy.int32),
        contiguous(grams.offsets - half_mean, cupy.float64),
    )
    factors = np.hstack([np.array(plan.units)[pairs], np.array(plan.shifts)[pairs]])
    factors = cupy.asarray(factors, cupy.int32)

    def of_arrangements(arrangements: Arrangements) -> Array:
        sums = cupy.empty(len(arrangements.rows) * len(pairs))
        inputs = (*matrices, *(contiguous(array, cupy.int64) for array in arrangements), factors)
        # The scratch space is all that grows with the pairs. It may take an eighth of the budget.
        for jobs in split(len(sums), max(1, memory // (8 * 8 * n))):
            count = jobs.stop - jobs.start
            launcher.run_in_parts(
                catalog.SWEPT_SUBSET_SUMS,
                count,
                _work(n),
                *(*inputs, cupy.empty((count, 2, plan.length), cupy.int32), sums[jobs]),
                *(n, d, plan.length, len(pairs), jobs.start),
            )
        return sums.reshape(-1, len(pairs))

    return of_arrangements


def dominance_sums(launcher: Launcher, ranks: Array, queries: Array, values: Array | None) -> Array:
    (batch, d, n), m = ranks.shape, queries.shape[2]
    lines = 1 if values is None else values.shape[1]
    sums = cupy.zeros((batch, lines, m))
    launcher.run_in_parts(
        catalog.SWEPT_DOMINANCE_SUMS[values is not None],
        batch * lines,
        _work(n + m),
        *(contiguous(ranks, cupy.int32), contiguous(queries, cupy.int32)),
        sums if values is None else contiguous(values, cupy.float64),
        *(cupy.empty((batch * lines, 2, n + m), cupy.int32), sums, n, m, d, lines),
    )
    return sums


def _work(rows: int) -> float:
    return _LEVEL_WORK * rows * rows.bit_length()
