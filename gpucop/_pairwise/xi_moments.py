"""The exact variance and skewness of Chatterjee's ξ over all permutations, with any ties.

Its sum of jumps is Σ a_jk b_jk over the pairs of rows. a is the chance that two rows are neighbours
in x, and b = |r_j - r_k|. Write each matrix as a_jk = ã_jk + c_j + c_k, where the rows of ã sum to
0. The sum is then a constant, a linear statistic in the c, and a quadratic one in the ã. Its
moments depend on a few invariants of each matrix. docs/methods.md derives them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.tasks import split
from gpucop._measures.columns import Columns

_ENTRIES_AT_ONCE = 2**15
# Three pairs of rows can overlap in eight ways. Each has so many rows and so many arrangements, and
# its sum over distinct rows is a combination of Σ a³ and the trace of A³.
_OVERLAPS = (
    (2, 4, (1, 0)),
    (3, 24, (-1, 0)),
    (3, 8, (0, 1)),
    (4, 6, (2, 0)),
    (4, 8, (2, 0)),
    (4, 24, (1, -1)),
    (5, 12, (-4, 2)),
    (6, 1, (16, -8)),
)
# Two pairs of rows and one further row overlap in ways whose sums are multiples of Σ α_j ã_jk². For
# each number of distinct rows, this adds up the ways' arrangements times their squared multiples.
_MIXED_OVERLAPS = {2: 4, 3: 20, 4: 52, 5: 64}


class _Matrix(NamedTuple):
    """Symmetric matrices with a diagonal of 0, each by some ``(columns, n)`` sums over its rows."""

    sums: HostArray
    squares: HostArray
    cubes: HostArray
    triangles: HostArray
    """Terms that add up to the trace of the matrix's cube."""
    form: Callable[[HostArray], HostArray]
    """A function from c, which is equal within a tie group, to terms that add up to c'Ac."""


class _Invariants(NamedTuple):
    """What the moments need of each column's matrix. α is c less its mean."""

    squares: HostArray
    """Σ ã²"""
    cubes: HostArray
    """Σ ã³"""
    trace: HostArray
    """The trace of Ã³."""
    linear_squares: HostArray
    """Σ α²"""
    linear_cubes: HostArray
    """Σ α³"""
    form: HostArray
    """α'Ãα"""
    weighted_squares: HostArray
    """Σ α_j ã_jk²"""


def _neighbours(below: HostArray, sizes: HostArray) -> _Matrix:
    """The matrix a, from sorted ranks."""
    n, t = below.shape[1], sizes.astype(float)
    places = np.maximum(below - 1, 0), np.minimum(below + sizes, n - 1)
    exist = np.array([below > 0, below + sizes < n])
    others = np.array([np.take_along_axis(t, at, axis=1) for at in places])
    within, across = 2 / t, exist / (t * others)
    sums = [(t - 1) * within**p + (others * across**p).sum(axis=0) for p in (1, 2, 3)]
    through_others = across**2 * (2 * (t - 1) * within * others + 2 * (others - 1))

    def form(c: HostArray) -> HostArray:
        of_others = np.array([np.take_along_axis(c, at, axis=1) for at in places])
        return np.asarray(c * ((t - 1) * within * c + (others * across * of_others).sum(axis=0)))

    triangles = (t - 1) * (t - 2) * within**3 + through_others.sum(axis=0)
    return _Matrix(sums[0], sums[1], sums[2], triangles, form)


def _distances(below: HostArray, sizes: HostArray) -> _Matrix:
    """The matrix b, from sorted ranks."""
    r = (below + sizes).astype(float)
    r -= r[:, r.shape[1] // 2, None]

    def to_earlier(values: HostArray, power: int, weights: HostArray | float = 1.0) -> HostArray:
        """Σ w_k (r_j - r_k)^power over the earlier rows k, by the binomial theorem."""
        terms = (
            math.comb(power, i) * values ** (power - i) * np.cumsum(weights * (-values) ** i, 1)
            for i in range(power + 1)
        )
        return np.asarray(sum(terms))

    lower = [to_earlier(r, power) for power in (1, 2, 3)]
    upper = [to_earlier(-r[:, ::-1], power)[:, ::-1] for power in (1, 2)]
    triangles = 6 * (lower[1] * upper[0] + lower[0] * upper[1])
    sums = lower[0] + upper[0], lower[1] + upper[1], 2 * lower[2]
    return _Matrix(*sums, triangles, lambda c: 2 * c * to_earlier(r, 1, c))


def _invariants(matrix: _Matrix) -> HostArray:
    """Return the fields of `_Invariants` side by side, with a line for each column."""

    def total(terms: HostArray) -> HostArray:
        return np.asarray(terms.sum(axis=1, keepdims=True))

    rows, n = matrix.sums, matrix.sums.shape[1]
    c = (rows - total(rows) / (2 * (n - 1))) / (n - 2)
    c1, c2, c3, form = total(c), total(c * c), total(c**3), total(matrix.form(c))
    with_rows, with_squares = total(c * rows), total(c * matrix.squares)
    squares = total(matrix.squares) - 2 * with_rows
    # What is left of a matrix that no permutation changes is rounding error.
    squares[squares < 1e-11 * total(matrix.squares)] = 0
    cubes = total(matrix.cubes) - 6 * (with_squares - total(c * c * rows) - form + c1 * c2)
    # The centred matrix is HKH, where K = A + 2 diag(c) has the row sums k, and H subtracts means.
    k = rows + 2 * c
    of_k = n * n * form + 2 * n * c1 * with_rows + c1 * c1 * total(rows) + 2 * total(c * k * k)
    trace = total(matrix.triangles) + 6 * with_squares + 8 * c3 - 3 * of_k / n
    trace += 3 * total(k * k) * total(k) / n**2 - (total(k) / n) ** 3
    alpha = c - c1 / n
    alpha *= total(alpha**2) > 1e-22 * c2
    own_form = total(matrix.form(alpha))
    weighted = total(alpha * (matrix.squares - (c + 2 * c1 / n) * rows + c * (c1 - 2 * c)))
    linear = total(alpha**2), total(alpha**3)
    mixed = own_form + 2 * total(c * alpha**2), weighted - 2 * own_form
    return np.hstack([squares, cubes - (2 * n - 8) * c3, trace, *linear, *mixed])


def _orders(n: int, rows: int) -> float:
    return float(math.perm(n, rows))


class JumpMoments:
    """The moments of any pair. A tied column's invariants are computed when first needed."""

    def __init__(self, columns: Columns) -> None:
        self._columns, untied = columns, (np.arange(columns.n)[None], np.ones((1, columns.n), int))
        self._known = np.full((2, columns.count, len(_Invariants._fields)), np.nan)
        for known, matrix_of in zip(self._known, (_neighbours, _distances), strict=True):
            known[~columns.has_ties] = _invariants(matrix_of(*untied))

    def of_pairs(self, pairs: HostArray) -> tuple[HostArray, HostArray]:
        """Return the second and the third central moment of each pair's sum of jumps."""
        n, weight = self._columns.n, 2.0 * (self._columns.n - 2)
        a, b = (_Invariants(*self._of_side(side, pairs[:, side]).T) for side in (0, 1))
        both = _Invariants(*(ours * theirs for ours, theirs in zip(a, b, strict=True)))
        second = 2 * both.squares / (n * (n - 3)) + weight**2 * both.linear_squares / (n - 1)
        third = sum(
            count * (x * a.cubes + y * a.trace) * (x * b.cubes + y * b.trace) / _orders(n, rows)
            for rows, count, (x, y) in _OVERLAPS
        )
        mixed = sum(count / _orders(n, rows) for rows, count in _MIXED_OVERLAPS.items())
        third += 3 * weight * mixed * both.weighted_squares
        third += 6 * weight**2 * both.form / (n * (n - 3))
        third += weight**3 * n * both.linear_cubes / ((n - 1) * (n - 2))
        # The matrices count each pair of rows twice.
        return second / 4, np.asarray(third / 8)

    def _of_side(self, side: int, wanted: HostArray) -> HostArray:
        columns, known = self._columns, self._known[side]
        new = np.unique(wanted[np.isnan(known[wanted]).any(axis=1)])
        for part in split(len(new), max(_ENTRIES_AT_ONCE // columns.n, 1)):
            below, sizes = columns.host_below[new[part]], columns.host_sizes[new[part]]
            order = below.argsort(axis=1)
            ranks = (np.take_along_axis(array, order, axis=1) for array in (below, sizes))
            known[new[part]] = _invariants((_neighbours, _distances)[side](*ranks))
        return np.asarray(known[wanted])
