"""The primitives on pairs of rows: three algorithms, and the choice among them."""

import numpy as np

from gpucop._core.arrays import HostArray, inverse_orders
from gpucop._engines import costs
from gpucop._engines.cpu.pair_sums import quadratic, recursion, sweep
from gpucop._engines.cpu.pair_sums.equal_rows import merge_equal_rows
from gpucop._engines.records import PairTerms

# Stands for a value of 0 that must be divided by.
_TINY = 2.0**-200


def earlier_row_sums(terms: PairTerms) -> HostArray:
    return recursion.earlier_sums(_live(terms))


def pair_sums(terms: PairTerms) -> HostArray:
    _, d, n = terms.values.shape
    terms = merge_equal_rows(terms)
    if d == 2:
        return sweep.totals(terms)
    if not costs.is_recursive(n, d):
        return quadratic.totals(terms)
    terms = _live(terms)
    smaller, equal = np.moveaxis(recursion.earlier_sums(terms), 1, 0)
    first, when_tied = terms.values[:, 0], terms.values[:, 0] - terms.corrections[:, 0]
    rows = 2 * (first * smaller + when_tied * equal) + _diagonal_terms(terms)
    return np.asarray((terms.weights * rows).sum(axis=1))


def pair_row_sums(terms: PairTerms) -> HostArray:
    _, d, n = terms.values.shape
    if not costs.is_recursive(n, d):
        return quadratic.row_sums(terms)
    terms = _live(terms)
    is_live = np.arange(n) < terms.lengths[:, None]
    order = np.where(is_live, terms.ranks[:, 0], n).argsort(axis=1, kind="stable")
    terms = _in_order(terms, order)
    first = np.where(terms.values[:, 0] == 0, _TINY, terms.values[:, 0])
    when_tied = first - terms.corrections[:, 0]
    smaller, equal = np.moveaxis(recursion.earlier_sums(terms), 1, 0)
    # Against a later row, the first column gives that row's value, so it joins the weight.
    back = np.where(is_live, terms.lengths[:, None] - 1 - np.arange(n), np.arange(n))
    flipped = _in_order(terms._replace(weights=terms.weights * first, ranks=-terms.ranks), back)
    later = np.take_along_axis(recursion.earlier_sums(flipped), back[:, None], axis=2)
    rows = first * smaller + later[:, 0] + when_tied * (equal + later[:, 1] / first)
    return np.take_along_axis(rows + _diagonal_terms(terms), inverse_orders(order), axis=1)


def _live(terms: PairTerms) -> PairTerms:
    """Set the rows from `lengths` on to zero, since kernels may have left them unwritten."""
    is_live = np.arange(terms.weights.shape[1]) < terms.lengths[:, None]
    if is_live.all():
        return terms
    values, corrections = (
        np.where(is_live[:, None], a, 0) for a in (terms.values, terms.corrections)
    )
    return terms._replace(
        values=values, corrections=corrections, weights=np.where(is_live, terms.weights, 0)
    )


def _diagonal_terms(terms: PairTerms) -> HostArray:
    """Each row's weighted product with itself."""
    product: HostArray = terms.weights.copy()
    for column in range(terms.values.shape[1]):
        product *= terms.values[:, column] - terms.corrections[:, column]
    return product


def _in_order(terms: PairTerms, order: HostArray) -> PairTerms:
    values, corrections, ranks = (np.take_along_axis(a, order[:, None], axis=2) for a in terms[:3])
    weights = np.take_along_axis(terms.weights, order, axis=1)
    return PairTerms(values, corrections, ranks, weights, terms.lengths, terms.tied)
