"""Subset sums of long data, from the recursion for pair sums.

A factor is M(j, k) + h_j + h_k, where M is a product of minima and h is minus the offsets. So a
subset's sum runs over the ways to part it into B, C and D:

    Σ_{B ⊔ C ⊔ D} Σ_jk h_C(j) M_B(j, k) h_D(k),    with M_B = Π_B M and h_C = Π_C h.

Swapping C and D mirrors the pairs of rows. So it is enough to take twice those with k before j, and
one sum over the earlier rows, for B and D, serves every C.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.config import option
from gpucop._core.tasks import run_tasks
from gpucop._engines import costs
from gpucop._engines.cpu.pair_sums.recursion import earlier_sums
from gpucop._engines.records import Arrangements, CentredGrams, PairTerms
from gpucop._engines.subset_plan import SubsetPlan

Factors = tuple[int, ...]
Uses = dict[Factors, list[tuple[int, Factors]]]
"""For one B: with each D, the position of every subset that has both, and the C that is left."""

# Longer sums have enough tasks of their own for the threads, and several would hold much memory.
_MOST_ROWS_SIDE_BY_SIDE = 2**17


def is_faster(grams: CentredGrams, plan: SubsetPlan) -> bool:
    widths = [grams.starts[unit + 1] - grams.starts[unit] for unit in plan.units]
    return costs.is_expanded(plan.length, widths, len(plan.subsets), int(plan.tree[:, 0].max()))


def totals(grams: CentredGrams, plan: SubsetPlan, arrangements: Arrangements) -> HostArray:
    uses: dict[Factors, Uses] = defaultdict(lambda: defaultdict(list))
    for position, subset in enumerate(plan.subsets):
        for b, rest in _partitions(subset):
            for d, c in _partitions(rest):
                uses[b][d].append((position, c))

    def of_arrangement(number: int) -> HostArray:
        member, rows = arrangements.members[number], arrangements.rows[number]
        values, h = zip(*_arranged(grams, plan, member, rows), strict=True)
        threads = option("threads") if plan.length <= _MOST_ROWS_SIDE_BY_SIDE else 1
        parts = run_tasks(
            lambda b: _part(values, h, b, uses[b], len(plan.subsets)), [*uses], threads
        )
        return np.asarray(np.sum(parts, axis=0))

    return np.array(run_tasks(of_arrangement, range(len(arrangements.rows))))


def _partitions(factors: Factors) -> Iterator[tuple[Factors, Factors]]:
    for size in range(len(factors) + 1):
        for chosen in itertools.combinations(factors, size):
            yield chosen, tuple(factor for factor in factors if factor not in chosen)


def _arranged(
    grams: CentredGrams, plan: SubsetPlan, member: int, rows: HostArray
) -> Iterator[tuple[HostArray, HostArray]]:
    """Each factor's ``(columns, length)`` values, and its h."""
    for unit, shift in zip(plan.units, plan.shifts, strict=True):
        arranged_rows = rows[unit, shift : shift + plan.length]
        values = grams.values[member, grams.starts[unit] : grams.starts[unit + 1]][:, arranged_rows]
        h = -grams.offsets[member, unit, arranged_rows]
        # A single column can be shifted. Its M and h then average to 0, and little has to cancel.
        mean = h.mean() if len(values) == 1 else 0.0
        yield values + 2 * mean, h - mean


def _part(
    values: tuple[HostArray, ...], h: tuple[HostArray, ...], b: Factors, uses: Uses, count: int
) -> HostArray:
    """What one B adds to each of the `count` subsets."""
    n, sums = len(h[0]), np.zeros(count)
    # With no factor in B, M is the minimum of a column of ones.
    f = np.concatenate([values[factor] for factor in b]) if b else np.ones((1, n))
    order = np.argsort(-f[0], kind="stable")
    f = f[None, :, order]
    others = {factor for subset_uses in uses.values() for _, c in subset_uses for factor in c}
    ordered, diagonal = {factor: h[factor][order] for factor in others}, f[0].prod(axis=0)

    def product(factors: Factors) -> HostArray:
        return np.asarray(math.prod((ordered[factor] for factor in factors), start=np.ones(n)))

    for d, users in uses.items():
        weights = product(d)
        # Without corrections, ties need no care.
        terms = PairTerms(f, None, None, weights[None], np.array([n]), np.zeros(1, bool))
        rows = 2 * f[0, 0] * earlier_sums(terms)[0, 0] + diagonal * weights
        for position, c in users:
            sums[position] += (product(c) * rows).sum()
    return sums
