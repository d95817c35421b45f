"""Subset sums in O(n log n), where every subset is a pair of single columns.

With M and N the two matrices of minima, and r and s their row sums, the sum over j and k of
(M_jk - a_j - a_k)(N_jk - b_j - b_k) is

    Σ M_jk N_jk - 2 Σ (b_j r_j + a_j s_j) + 2 n Σ a_j b_j + 2 Σ a_j Σ b_j,

and the first term is a pair sum of two columns. Over all n rows the kernels are centred, so that
r_j = n a_j + Σ a; only a window of a series needs its row sums worked out.
"""

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines.cpu import sweep
from gpucop._engines.cpu.compile import helper, kernel
from gpucop._engines.cpu.simd import element
from gpucop._engines.cpu.workers import PASS_WORK, dense, share
from gpucop._engines.interface import Arrangements, CentredKernels, PairTerms, SubsetPlan

# The quadratic kernel shares each factor among its subsets, so many subsets favour it for longer.
_FEWEST_ROWS = 200
_ROWS_FOR_EACH_USE = 150
_MOST_ROWS_NEEDED = 1500


def pays(kernels: CentredKernels, plan: SubsetPlan) -> bool:
    uses = len(plan.subsets) // len(plan.units)
    fewest = min(_FEWEST_ROWS + _ROWS_FOR_EACH_USE * uses, _MOST_ROWS_NEEDED)
    return plan.length >= fewest and plan.is_of_column_pairs(kernels)


def totals(kernels: CentredKernels, plan: SubsetPlan, arrangements: Arrangements) -> HostArray:
    n = kernels.values.shape[2]
    sums = np.empty((len(arrangements.rows), len(plan.subsets)))
    pairs = np.array(plan.subsets)
    # The same kernels, shifted so that the minima average to 0 and little has to cancel.
    # A round shift keeps values of few digits so, and their running sums exact.
    half_mean = np.round(kernels.offsets.mean(axis=2, keepdims=True) * 1024) / 1024
    inputs = (
        dense(kernels.values - 2 * half_mean, np.float64),
        dense(kernels.ranks, np.int32),
        dense(kernels.offsets - half_mean, np.float64),
        dense(arrangements.members, np.int64),
        dense(arrangements.rows, np.int64),
        np.array(plan.units)[pairs],
        np.array(plan.shifts)[pairs],
        plan.length,
    )

    def sum_some(first: int, last: int) -> None:
        count = last - first
        values, ranks = np.empty((count, 2, n)), np.empty((count, 2, n), np.int32)
        rest, scratch = np.empty(count), (np.empty(n + 1, np.int64), np.empty(n))
        _sort_pairs(*inputs, values, ranks, rest, *scratch, first, last)
        lengths, untied = np.full(count, plan.length, np.int32), np.zeros(count, bool)
        terms = PairTerms(
            values, np.zeros(values.shape), ranks, np.ones((count, n)), lengths, untied
        )
        sums.flat[first:last] = sweep.totals(terms) + rest

    share(sum_some, sums.size, 40 * PASS_WORK * n)
    return sums


@helper
def _add(total: tuple[float, float], term: float) -> tuple[float, float]:
    """Kahan's sum, as a total and what it has lost. Tied data would otherwise round all one way."""
    corrected = term + total[1]
    rounded = total[0] + corrected
    return rounded, corrected - (rounded - total[0])


@kernel
def _sort_pairs(
    values: HostArray,
    ranks: HostArray,
    offsets: HostArray,
    members: HostArray,
    rows: HostArray,
    units: HostArray,
    shifts: HostArray,
    length: int,
    sorted_values: HostArray,
    sorted_ranks: HostArray,
    rest: HostArray,
    places: HostArray,
    scratch: HostArray,
    first: int,
    last: int,
) -> None:
    """Put each pair in the order of its first column, and sum all terms but the first."""
    _, d, n = values.shape
    for item in range(first, last):
        replicate, pair, out = item // len(units), item % len(units), item - first
        row_terms = products = own_total = other_total = (0.0, 0.0)
        for side in range(1 if length < n else 0, -1, -1):
            own, other = units[pair, side], units[pair, 1 - side]
            own_rows = (replicate * d + own) * n + shifts[pair, side]
            other_rows = (replicate * d + other) * n + shifts[pair, 1 - side]
            own, other = (members[replicate] * d + own) * n, (members[replicate] * d + other) * n
            for code in range(n + 1):
                places[code] = 0
            for j in range(length):
                places[np.uint64(element(ranks, own + element(rows, own_rows + j)) + 1)] += 1
            running = 0
            for code in range(n + 1):
                running += places[code]
                places[code] = running
            for j in range(length):
                x = own + element(rows, own_rows + j)
                y = other + element(rows, other_rows + j)
                rank = np.uint64(element(ranks, x))
                place = np.uint64(places[rank])
                places[rank] += 1
                a, b = element(offsets, x), element(offsets, y)
                sorted_values[out, 0, place], scratch[place] = element(values, x), b
                if side == 0:
                    sorted_values[out, 1, place] = element(values, y)
                    sorted_ranks[out, 1, place] = element(ranks, y)
                    products = _add(products, a * b)
                    own_total, other_total = _add(own_total, a), _add(other_total, b)
            # A row's sum is its own value for itself and each earlier row, plus the later values.
            earlier = (0.0, 0.0)
            for j in range(length if length < n else 0):
                term = sorted_values[out, 0, j] * ((j + 1) * scratch[j] + earlier[0])
                row_terms, earlier = _add(row_terms, term), _add(earlier, scratch[j])
        offset_terms = length * products[0] + own_total[0] * other_total[0]
        rest[out] = 2 * (offset_terms - row_terms[0]) if length < n else -2 * offset_terms
