"""Exact moments of sums over pairs, when each matrix's rows are permuted on their own.

The mean of a product over four row indices depends only on which of them coincide, and then splits
into one mean for each matrix. These *coincidences*, with their variants counted, are:

    first moment:   ii, ij
    second moment:  ii·ii, ii·jj, ij·ij (2), ii·ij (4), ii·jk (2), ij·ik (4), ij·kl
    with a vector:  i;  ii·i, ii·j, ij·i (2), ij·k;  i·i, i·j
"""

import math
from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.sums import sums_to_the_end

_GRAM_ROWS = np.array([1, 2, 1, 2, 2, 2, 3, 3, 4])
_GRAM_VARIANTS = np.array([1, 1, 1, 1, 2, 4, 2, 4, 1])
GRAM_MEANS = len(_GRAM_ROWS)
_VECTOR_ROWS = np.array([1, 1, 2, 2, 3, 1, 2])
_VECTOR_VARIANTS = np.array([1, 1, 1, 2, 1, 1, 1])


def _choices(n: int, rows: HostArray) -> HostArray:
    return np.array([float(math.perm(n, count)) for count in rows.tolist()])


def _means(sums: list[Any], n: int, rows: HostArray) -> HostArray:
    """Turn sums into means. A coincidence of more distinct rows than there are has the sum 0."""
    return np.asarray(np.stack(sums, axis=-1) / np.maximum(_choices(n, rows), 1))


def gram_means(diagonal: HostArray, row_sums: HostArray, square_sum: Any) -> HostArray:
    """The mean of a symmetric Gram matrix under each of the first nine coincidences."""
    off = row_sums - diagonal
    trace, off_total = diagonal.sum(axis=-1), off.sum(axis=-1)
    same, beside = (diagonal**2).sum(axis=-1), (diagonal * off).sum(axis=-1)
    twice = square_sum - same
    forks = (off**2).sum(axis=-1) - twice
    sums = [trace, off_total, same, trace**2 - same, twice, beside]
    sums += [trace * off_total - 2 * beside, forks, off_total**2 - 2 * twice - 4 * forks]
    return _means(sums, diagonal.shape[-1], _GRAM_ROWS)


def vector_means(diagonal: HostArray, row_sums: HostArray, vector: HostArray) -> HostArray:
    """The means under the seven coincidences that involve a vector."""
    off, whole = row_sums - diagonal, vector.sum()
    on_diagonal = (diagonal * vector).sum()
    beside = (off * vector).sum()
    squares = (vector**2).sum()
    sums = [
        whole,
        on_diagonal,
        diagonal.sum() * whole - on_diagonal,
        beside,
        off.sum() * whole - 2 * beside,
    ]
    sums += [squares, whole**2 - squares]
    return _means(sums, len(vector), _VECTOR_ROWS)


def pair_sum_moments(means: HostArray, n: int) -> tuple[HostArray, HostArray]:
    """Mean and variance of ``Σ_jk Π grams / n``, from products of `gram_means`."""
    terms = means * _GRAM_VARIANTS * _choices(n, _GRAM_ROWS)
    mean = terms[..., :2].sum(axis=-1) / n
    return mean, terms[..., 2:].sum(axis=-1) / n**2 - mean**2


def discrepancy_moments(grams: HostArray, vectors: HostArray, n: int) -> tuple[float, float]:
    """Mean and variance of ``Σ_jk Π grams / n - 2 Σ_j Π vectors``."""
    pair_mean, pair_variance = pair_sum_moments(grams, n)
    terms = vectors * _VECTOR_VARIANTS * _choices(n, _VECTOR_ROWS)
    covariance = terms[1:5].sum() / n - pair_mean * terms[0]
    vector_variance = terms[5:].sum() - terms[0] ** 2
    return pair_mean - 2 * terms[0], pair_variance - 4 * covariance + 4 * vector_variance


def checkerboard_mean(diagonal_means: HostArray, grand_means: HostArray, n: int) -> float:
    """The mean of ``Σ_jk Π grams / n - n Π grand means``, in which no terms of order n cancel."""
    excess = diagonal_means / grand_means - 1
    # At n = 2 a column's pairs of distinct rows can have the mean 0.
    with np.errstate(divide="ignore"):
        others = np.log1p(np.maximum(-excess / (n - 1), -1)).sum()
    grand = grand_means.prod()
    return float(diagonal_means.prod() - grand + (n - 1) * grand * np.expm1(others))


def sorted_row_sums(values: HostArray) -> HostArray:
    """``Σ_k min(f_j, f_k)`` for values that fall along the last axis."""
    return np.asarray(np.arange(values.shape[-1]) * values + sums_to_the_end(values))


def sorted_square_sum(values: HostArray) -> HostArray:
    """``Σ_jk min(f_j, f_k)²`` for falling values."""
    return np.asarray(((2 * np.arange(values.shape[-1]) + 1) * values**2).sum(axis=-1))


def tied_gram_sums(f: HostArray, c: HostArray, sizes: HostArray) -> tuple[HostArray, HostArray]:
    """The row sums and the sum of squares of ``min(f_j, f_k) - [tied] c``, for falling values."""
    squares = sorted_square_sum(f) - (sizes * c * (2 * f - c)).sum(axis=-1)
    return sorted_row_sums(f) - sizes * c, squares
