"""One small data set, from values to sums in one compiled call.

At this size the steps between kernels cost far more than the kernels do. Ranks and dominance counts
come from comparing all pairs, which is exact. Every sum that rounds is left to the usual kernels,
so the results are those of a batch. Data are *regular* if no column is constant or has a NaN.
"""

import functools
from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines.cpu import terms
from gpucop._engines.cpu.fallback import or_none
from gpucop._engines.cpu.pair_sums import quadratic, sweep
from gpucop._engines.cpu.pair_sums.quadratic import load, splat
from gpucop._engines.cpu.toolkit import Kernel, helper, inlined, kernel
from gpucop._engines.cpu.toolkit.simd import (
    CACHE_LINE_BYTES,
    PANEL,
    add,
    element,
    lanes_below,
    multiply,
    multiply_add,
    store,
    total,
    where_at_most,
    where_less,
)
from gpucop._engines.records import DominanceMoments, Sample, TermRule

# Beyond this n²d, the comparisons cost about as much as the steps that they save. It also keeps two
# columns within one block of `terms`, and below the length at which `sweep` merges equal rows.
MOST_COMPARISONS = 2**19


@or_none
def mid_ranks(x: HostArray, divisor: int) -> HostArray | None:
    if len(x) * x.size > MOST_COMPARISONS:
        return None
    out = np.empty(x.shape)
    return out if _mid_ranks(x, divisor, out) else None


@or_none
def term_sums(
    rule: TermRule, constants: tuple[float, ...], x: HostArray
) -> tuple[float, float] | None:
    n, d = x.shape
    if n * n * d > MOST_COMPARISONS:
        return None
    if d == 2:
        is_regular, pairs, products = _two_column_kernel(rule)(constants, x)
        return (pairs, products) if is_regular else None
    is_regular, *arrays = _sample(x)
    if not is_regular:
        return None
    pair_terms, product_sums = terms.terms(rule, constants, Sample(*arrays))
    return float(quadratic.totals(pair_terms)[0]), float(product_sums[0])


@or_none
def dominance_moments(x: HostArray, y: HostArray, reverse: bool) -> DominanceMoments | None:
    if len(x) * (x.size + y.size) > MOST_COMPARISONS:
        return None
    is_regular, moments = _moments(x, y, -1.0 if reverse else 1.0)
    return moments if is_regular else None


@helper
def _transpose(x: HostArray, sign: float, columns: HostArray, at: int, stride: int) -> bool:
    """Copy the columns from `at` on, and say whether all of them vary and none has a NaN."""
    n, d = x.shape
    is_regular = True
    for i in range(d):
        varies = False
        for j in range(n):
            value = element(x, j * d + i)
            columns[np.uint64(at + i * stride + j)] = sign * value
            varies |= value != element(x, i)
            is_regular &= value == value
        is_regular &= varies
        # The spare lanes are read too, and must fail every comparison.
        store(columns, at + i * stride + n, splat(np.nan))
    return is_regular


@helper
def _count_smaller(columns: HostArray, at: int, n: int) -> None:
    """Write to the first n places how many rows of the column at `at` are smaller than each."""
    for j in range(0, n, PANEL):
        # Two counts take turns, so that no addition waits for the one before.
        entries, even, odd = load(columns, at + j), splat(0.0), splat(0.0)
        for k in range(at, at + n, 2):
            even = where_less(splat(element(columns, k)), entries, add(even, splat(1.0)), even)
            odd = where_less(splat(element(columns, k + 1)), entries, add(odd, splat(1.0)), odd)
        store(columns, j, add(even, odd))


@kernel
def _mid_ranks(x: HostArray, divisor: int, out: HostArray) -> bool:
    """Write the mid-ranks of `x`, over `divisor`, to `out`. Return whether the data are regular."""
    n, d = x.shape
    stride = n + PANEL
    columns, sizes = np.empty((d + 1) * stride), np.empty(n)
    is_regular: bool = _transpose(x, 1.0, columns, stride, stride)
    for i in range(d):
        _count_smaller(columns, (i + 1) * stride, n)
        for j in range(n):
            sizes[j] = 0
        for j in range(n):
            sizes[np.uint32(columns[j])] += 1
        for j in range(n):
            out[j, i] = (columns[j] + (sizes[np.uint32(columns[j])] + 1) / 2) / divisor
    return is_regular


@kernel
def _sample(x: HostArray) -> tuple[bool, HostArray, HostArray, HostArray, HostArray, HostArray]:
    """Whether the data are regular, and if so the fields of their `Sample`."""
    n, d = x.shape
    stride = n + PANEL
    columns, counters = np.empty((d + 1) * stride), np.empty(2 * n, np.int32)
    below, sizes = np.empty((1, d, n), np.int32), np.empty((1, d, n), np.int32)
    weights, lengths, tied = np.empty((1, n)), np.empty(1, np.int32), np.empty(1, np.bool_)
    is_regular = _transpose(x, 1.0, columns, stride, stride)
    lengths[0], tied[0] = n, False
    if not is_regular:
        return False, below, sizes, weights, lengths, tied
    for i in range(d):
        _count_smaller(columns, (i + 1) * stride, n)
        for j in range(n):
            counters[j] = 0
        for j in range(n):
            rank = np.uint32(element(columns, j))
            if i == 0:
                # The row's place in the sample. Tied rows keep their order, as in a batch.
                counters[n + j], weights[0, j] = rank + counters[rank], 1.0
            counters[rank] += 1
        for j in range(n):
            rank, place = np.uint32(element(columns, j)), np.uint32(element(counters, n + j))
            below[0, i, place], sizes[0, i, place] = rank, counters[rank]
            tied[0] |= counters[rank] > 1
    return is_regular, below, sizes, weights, lengths, tied


_inlined_sample = inlined(_sample)
_count_levels, _tree_size = inlined(sweep.count_levels), inlined(sweep.tree_size)


@functools.cache
def _two_column_kernel(rule: TermRule) -> Kernel:
    rule = terms.callable_from_kernels(rule)

    def sum_terms(constants: tuple[float, ...], x: HostArray) -> tuple[bool, float, float]:
        """Whether ``(n, 2)`` data are regular, and if so the two sums of `term_sums`."""
        is_regular, below, sizes, weights, lengths, tied = _inlined_sample(x)
        if not is_regular:
            return False, 0.0, 0.0
        n = len(x)
        values, corrections = np.empty((1, 2, n)), np.empty((1, 2, n))
        products, scratch = np.empty((1, 1)), np.empty(_tree_size(n) + sweep.NODE)
        # Start on a cache line, as `aligned_empty` does outside a kernel.
        scratch = scratch[-np.int64(scratch.ctypes.data) % CACHE_LINE_BYTES // 8 :]
        inputs = (constants, below, sizes, weights, lengths)
        terms.apply_rule(rule, (*inputs, values, corrections, products, scratch), 0, 1)
        rows = (values[0], corrections[0], below[0], weights[0])
        pairs = sweep.sweep(rows, n, tied[0], False, scratch, (0, _count_levels(n)))
        return True, pairs, products[0, 0]

    return kernel(sum_terms)


@helper
def _are_at_most(columns: HostArray, k: int, j: int, start: int, stop: int, stride: int) -> Any:
    """Compare rows k and k + 1 with a vector of rows from j on, in the columns from `start` on.

    A lane is 1 where its row is at least that row in every column, and else 0.
    """
    first = second = splat(1.0)
    while start < stop:
        entries = load(columns, start + j)
        first = where_at_most(splat(element(columns, start + k)), entries, first, splat(0.0))
        second = where_at_most(splat(element(columns, start + k + 1)), entries, second, splat(0.0))
        start += stride
    return first, second


@kernel
def _moments(x: HostArray, y: HostArray, sign: float) -> tuple[bool, DominanceMoments]:
    """Whether the data are regular, and the moments of ``sign * x`` and ``sign * y``."""
    n = len(x)
    stride = n + PANEL
    middle, end = x.shape[1] * stride, (x.shape[1] + y.shape[1]) * stride
    columns = np.empty(end)
    is_regular = _transpose(x, sign, columns, 0, stride)
    is_regular &= _transpose(y, sign, columns, middle, stride)
    sx = sy = sb = sxy = sxx = syy = 0.0
    for j in range(0, n, PANEL):
        # Each row is at most itself, and is not to count.
        r = s = both = splat(-1.0)
        for k in range(0, n, 2):
            x0, x1 = _are_at_most(columns, k, j, 0, middle, stride)
            y0, y1 = _are_at_most(columns, k, j, middle, end, stride)
            r, s = add(r, add(x0, x1)), add(s, add(y0, y1))
            both = multiply_add(x0, y0, multiply_add(x1, y1, both))
        r, s, both = lanes_below(r, n - j), lanes_below(s, n - j), lanes_below(both, n - j)
        sx, sy, sb = sx + total(r), sy + total(s), sb + total(both)
        sxy += total(multiply(r, s))
        sxx, syy = sxx + total(multiply(r, r)), syy + total(multiply(s, s))
    return is_regular, (sx, sy, sb, sxy, sxx, syy)
