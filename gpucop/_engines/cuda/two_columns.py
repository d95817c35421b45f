"""Pair sums and subset sums of one or two long columns, as a few dominance sums."""

import itertools
import math

import numpy as np

from gpucop._core.arrays import Array, gather
from gpucop._engines.costs import Cost
from gpucop._engines.interface import Engine
from gpucop._engines.records import Arrangements, CentredGrams, PairTerms
from gpucop._engines.subset_plan import SubsetPlan

# On paper, about where the memory traffic of O(n log n) costs less than O(n²) arithmetic.
FEWEST_ROWS = 4096

# The regions of rows k in one column. The numbers are subtracted from row j's code.
_ALL, _AT_MOST, _LESS = None, 0, 1


def is_faster(d: int, n: int) -> bool:
    return d <= 2 and n >= FEWEST_ROWS


def row_sums(engine: Engine, terms: PairTerms) -> Array:
    """The primitive `pair_row_sums`. In one column, row k's factor against row j is

        f_k + [code_k ≤ code_j] (f_j - c_j - f_k) + [code_k < code_j] c_j.

    Multiplied out, every term is row j's number times a sum over a region of row k's.
    """
    xp, (_, d, n) = engine.xp, terms.values.shape
    exists = xp.arange(n) < terms.lengths[:, None, None]
    f, c, codes = (xp.where(exists, a, 0) for a in (terms.values, terms.corrections, terms.ranks))
    has_ties = bool(terms.tied.any())

    def parts(i: int, region: int | None) -> list[tuple[Array, Array]]:
        """Column i's terms within a region, each as row j's number and row k's."""
        if region is _ALL:
            return [(1.0, f[:, i])]
        if region == _LESS:
            return [(c[:, i], 1.0)]
        return [(f[:, i] - c[:, i] if has_ties else f[:, i], 1.0), (-1.0, f[:, i])]

    # Without ties, the corrections touch only a row's term with itself.
    own = 0.0 if has_ties else terms.weights * ((f - c).prod(axis=1) - f.prod(axis=1))
    sums = xp.zeros_like(terms.weights) + own
    kinds = (_ALL, _AT_MOST, _LESS) if has_ties else (_ALL, _AT_MOST)
    for regions in itertools.product(kinds, repeat=d):
        products = list(itertools.product(*itertools.starmap(parts, enumerate(regions))))
        lines = xp.stack(
            [math.prod((k for _, k in p), start=terms.weights) for p in products], axis=1
        )
        if limited := [(i, region) for i, region in enumerate(regions) if region is not _ALL]:
            points = xp.stack([codes[:, i] for i, _ in limited], axis=1)
            queries = xp.stack([codes[:, i] - region for i, region in limited], axis=1)
            found = engine.dominance_sums(points, queries, lines)
        else:
            found = lines.sum(axis=2, keepdims=True)
        for line, product in enumerate(products):
            sums += math.prod((j for j, _ in product), start=found[:, line])
    return xp.where(exists[:, 0], sums, 0.0)


def subset_sums(
    engine: Engine, grams: CentredGrams, plan: SubsetPlan, arrangements: Arrangements
) -> Array:
    """Every subset is a pair of single columns. `cpu/subset_sums/column_pairs.py` derives this."""
    xp, (_, d, n), length = engine.xp, grams.values.shape, plan.length
    factors = np.array(plan.subsets)
    units, shifts = (engine.asarray(np.array(a)[factors]) for a in (plan.units, plan.shifts))
    # The same matrices, shifted so that the minima average to 0 and little has to cancel.
    half_mean = xp.round(grams.offsets.mean(axis=2, keepdims=True) * 1024) / 1024
    tables = (grams.values - 2 * half_mean, grams.ranks, grams.offsets - half_mean)

    def some(items: slice) -> Array:
        count, numbers = items.stop - items.start, engine.arange(items)
        replicate, pair = numbers // len(factors), numbers % len(factors)
        positions = xp.minimum(xp.arange(n) + shifts[pair][..., None], n - 1)
        rows = gather(
            arrangements.rows, (replicate[:, None] * d + units[pair])[..., None], positions
        )
        lines = (arrangements.members[replicate][:, None] * d + units[pair])[..., None]
        f, codes, offsets = (gather(table, lines, rows) for table in tables)
        weights = xp.ones((count, 1)) * (xp.arange(n) < length)
        rest = weights, xp.full(count, length), xp.zeros(count, dtype=xp.bool)

        def minima(columns: slice) -> Array:
            own = f[:, columns]
            return row_sums(engine, PairTerms(own, xp.zeros_like(own), codes[:, columns], *rest))

        a, b = offsets[:, 0] * weights, offsets[:, 1] * weights
        cross = b * minima(slice(0, 1)) + a * minima(slice(1, 2)) - length * a * b
        return (minima(slice(0, 2)) - 2 * cross).sum(axis=1) + 2 * a.sum(axis=1) * b.sum(axis=1)

    count = len(arrangements.rows) * len(factors)
    cost = Cost(bytes=600 * n, work=300 * n * n.bit_length())
    return engine.collect(some, count, cost).reshape(-1, len(factors))
