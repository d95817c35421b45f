"""Subset sums in O(n log n), where every subset is a pair of single columns.

With M and N the two matrices of minima, and r and s their row sums, the sum over j and k of
(M_jk - a_j - a_k)(N_jk - b_j - b_k) is

    Σ M_jk N_jk - 2 Σ (b_j r_j + a_j s_j) + 2 n Σ a_j b_j + 2 Σ a_j Σ b_j,

and the first term is a pair sum of two columns. Over all n rows the matrices are centred, so that
r_j = n a_j + Σ a; only a window of a series needs its row sums worked out.
"""

from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines.cpu.pair_sums import sweep
from gpucop._engines.cpu.pair_sums.quadratic import load_first, splat
from gpucop._engines.cpu.toolkit import PASS_WORK, for_kernels, helper, kernel, on_threads
from gpucop._engines.cpu.toolkit.simd import (
    PANEL,
    add,
    aligned_empty,
    element,
    multiply,
    subtract,
    total,
)
from gpucop._engines.records import Arrangements, CentredGrams, PairTerms
from gpucop._engines.subset_plan import SubsetPlan

# The quadratic kernel shares each factor among its subsets, so many subsets favour it for longer.
_FEWEST_ROWS = 200
_ROWS_FOR_EACH_USE = 150
_MOST_ROWS_NEEDED = 1500


def is_faster(grams: CentredGrams, plan: SubsetPlan) -> bool:
    uses = len(plan.subsets) // len(plan.units)
    fewest = min(_FEWEST_ROWS + _ROWS_FOR_EACH_USE * uses, _MOST_ROWS_NEEDED)
    return plan.length >= fewest and plan.is_of_column_pairs(grams)


def totals(grams: CentredGrams, plan: SubsetPlan, arrangements: Arrangements) -> HostArray:
    """Return the ``(replicates, subsets)`` sums. An item is one pair of one replicate."""
    n = grams.values.shape[2]
    sums = np.empty((len(arrangements.rows), len(plan.subsets)))
    pairs = np.array(plan.subsets)
    # The same matrices, shifted so that the minima average to 0 and little has to cancel.
    # A round shift keeps values of few digits so, and their running sums exact.
    half_mean = np.round(grams.offsets.mean(axis=2, keepdims=True) * 1024) / 1024
    grams = grams._replace(values=grams.values - 2 * half_mean, offsets=grams.offsets - half_mean)
    factors = (np.array(plan.units)[pairs], np.array(plan.shifts)[pairs], plan.length)
    inputs = (for_kernels(grams), for_kernels(arrangements), factors)
    is_short = n <= sweep.MOST_SHORT_ROWS

    def sum_some(first: int, last: int) -> None:
        count = 1 if is_short else last - first
        values, ranks = np.empty((count, 2, n)), np.empty((count, 2, n), np.int32)
        tree, levels = aligned_empty(sweep.tree_size(n if is_short else 1)), sweep.count_levels(n)
        scratch = (np.empty(n + 1, np.uint32), np.empty(2 * n), tree)
        outputs = (values, ranks, sums.reshape(-1))
        _sum_pairs(*inputs, levels if is_short else 0, outputs, scratch, first, last)
        if not is_short:
            lengths, untied = np.full(count, plan.length, np.int32), np.zeros(count, bool)
            fields = (values, np.zeros(values.shape), ranks, np.ones((count, n)), lengths, untied)
            sums.flat[first:last] += sweep.totals(PairTerms(*fields))

    on_threads(sum_some, sums.size, (10 if is_short else 40) * PASS_WORK * n)
    return sums


@helper
def _add(kahan: tuple[float, float], term: float) -> tuple[float, float]:
    """Kahan's sum, as a total and what it has lost. Tied data would otherwise round all one way."""
    corrected = term + kahan[1]
    rounded = kahan[0] + corrected
    return rounded, corrected - (rounded - kahan[0])


@helper
def _add_lanes(kahan: tuple[Any, Any], term: Any) -> tuple[Any, Any]:
    """`_add` for vectors."""
    corrected = add(term, kahan[1])
    rounded = add(kahan[0], corrected)
    return rounded, subtract(corrected, subtract(rounded, kahan[0]))


@helper
def _offset_terms(offsets: HostArray, n: int, length: int) -> float:
    """length Σ a b + Σ a Σ b, where b starts at 0 and a at n."""
    products = a_total = b_total = (splat(0.0), splat(0.0))
    for j in range(0, length, PANEL):
        a, b = load_first(offsets, n + j, length - j), load_first(offsets, j, length - j)
        products = _add_lanes(products, multiply(a, b))
        a_total, b_total = _add_lanes(a_total, a), _add_lanes(b_total, b)
    terms: float = length * total(products[0]) + total(a_total[0]) * total(b_total[0])
    return terms


@helper
def _find_places(
    ranks: HostArray, ranks_at: int, rows: HostArray, own_rows: int, length: int, places: HostArray
) -> bool:
    """Say whether the column at `own` is out of order when read in the rows at `own_rows`.

    If it is, write to `places` where each code starts in sorted order, as a counting sort does.
    """
    falls = 0
    for j in range(own_rows + 1, own_rows + length):
        falls += element(rows, j) < element(rows, j - 1)
    for j in range(ranks_at + 1, ranks_at + len(places) - 1):
        falls += element(ranks, j) < element(ranks, j - 1)
    if not falls:
        return False
    for code in range(len(places)):
        places[code] = 0
    for j in range(length):
        places[np.uint64(element(ranks, ranks_at + element(rows, own_rows + j)) + 1)] += 1
    running = 0
    for code in range(len(places)):
        running += places[code]
        places[code] = running
    return True


@kernel
def _sum_pairs(
    grams: CentredGrams,
    arrangements: Arrangements,
    factors: tuple[HostArray, HostArray, int],
    levels: int,
    outputs: tuple[HostArray, HostArray, HostArray],
    scratch: tuple[HostArray, HostArray, HostArray],
    first: int,
    last: int,
) -> None:
    """Put each pair in the order of its first column, and sum all its terms but the first.

    `factors` has the ``(pairs, 2)`` units and shifts, and their length. `outputs` takes the sorted
    ``(items, 2, n)`` values and ranks, and the sums. Given the `levels` of its tree, a short pair
    is swept at once, while it is in the cache, and so gets the first term too. `scratch` is for a
    counting sort, for the pair's offsets b and then a, and for the tree.
    """
    values, ranks, offsets, _, _ = grams
    members, rows = arrangements
    units, shifts, length = factors
    (sorted_values, sorted_ranks, sums), (places, b_and_a, tree) = outputs, scratch
    d, n = values.shape[1:]
    is_window, is_short = length < n, levels > 0
    for item in range(first, last):
        replicate, pair = item // len(units), item % len(units)
        out = 0 if is_short else item - first
        row_terms = (0.0, 0.0)
        # A window needs the row sums of both columns, so each leads in turn, and the first last.
        for side in range(1 if is_window else 0, -1, -1):
            own, other = units[pair, side], units[pair, 1 - side]
            own_rows = (replicate * d + own) * n + shifts[pair, side]
            other_rows = (replicate * d + other) * n + shifts[pair, 1 - side]
            own, other = (members[replicate] * d + own) * n, (members[replicate] * d + other) * n
            moves = _find_places(ranks, own, rows, own_rows, length, places)
            for j in range(length):
                x = own + element(rows, own_rows + j)
                y = other + element(rows, other_rows + j)
                place = np.uint64(j)
                if moves:
                    rank = np.uint64(element(ranks, x))
                    place = np.uint64(places[rank])
                    places[rank] += 1
                sorted_values[out, 0, place] = element(values, x)
                sorted_values[out, 1, place] = element(values, y)
                sorted_ranks[out, 1, place] = element(ranks, y)
                b_and_a[place] = element(offsets, y)
                b_and_a[np.uint64(n) + place] = element(offsets, x)
            if is_window:
                # A row's sum is its value for itself and each earlier row, plus the later values.
                earlier = (0.0, 0.0)
                for j in range(length):
                    term = sorted_values[out, 0, j] * ((j + 1) * b_and_a[j] + earlier[0])
                    row_terms, earlier = _add(row_terms, term), _add(earlier, b_and_a[j])
        offset_terms = _offset_terms(b_and_a, n, length)
        sums[item] = 2 * (offset_terms - row_terms[0]) if is_window else -2 * offset_terms
        if is_short:
            pair_rows = (sorted_values[0], sorted_values[0], sorted_ranks[0], b_and_a)
            sums[item] += sweep.sweep(pair_rows, length, False, True, tree, (0, levels))
