"""Pair sums and their terms, a block of rows against all rows at a time."""

from gpucop._core.arrays import Array, device_of, namespace_of
from gpucop._core.blocks import map_row_blocks
from gpucop._engines.records import PairTerms, Sample, TermRule


def terms(rule: TermRule, constants: tuple[float, ...], sample: Sample) -> tuple[PairTerms, Array]:
    xp = namespace_of(sample.below)
    sizes = xp.astype(sample.sizes, xp.float64)
    mid_ranks = xp.astype(sample.below, xp.float64) + (sizes + 1) / 2
    values, corrections, factors = rule(mid_ranks, sizes, constants)
    product_sums = xp.sum(sample.weights * xp.prod(factors, axis=1), axis=1)
    return sample.with_terms(values, corrections), product_sums


def row_sums(terms: PairTerms, pairs_at_once: int) -> Array:
    xp, (batch, _, n) = namespace_of(terms.values), terms.values.shape
    positions = xp.arange(n, device=device_of(terms.values))

    def block_sums(members: slice, rows: slice) -> Array:
        return xp.sum(_products(terms, 0, positions, members, rows), axis=2)

    sums = map_row_blocks(block_sums, batch, n, n, pairs_at_once)
    return xp.where(positions < terms.lengths[:, None], sums, 0.0)


def earlier_row_sums(terms: PairTerms, pairs_at_once: int) -> Array:
    xp, (batch, _, n) = namespace_of(terms.values), terms.values.shape
    positions = xp.arange(n, device=device_of(terms.values))

    def block_sums(members: slice, rows: slice) -> Array:
        products = _products(terms, 1, positions, members, rows)
        products = xp.where(positions < positions[rows, None], products, 0.0)
        is_tied = terms.ranks[members, 0, rows, None] == terms.ranks[members, 0, None, :]
        is_tied &= terms.tied[members, None, None]
        parts = (xp.where(is_tied, 0.0, products), xp.where(is_tied, products, 0.0))
        return xp.stack([xp.sum(part, axis=2) for part in parts], axis=2)

    sums = map_row_blocks(block_sums, batch, n, n, pairs_at_once).mT
    return xp.where(positions < terms.lengths[:, None, None], sums, 0.0)


def _products(terms: PairTerms, first: int, positions: Array, members: slice, rows: slice) -> Array:
    """``(members, rows, n)``: w_k times the factors of the columns from `first` on."""
    xp = namespace_of(terms.values)
    may_tie = terms.tied[members, None, None] | (positions[rows, None] == positions)
    product = terms.weights[members, None, :]
    for column in range(first, terms.values.shape[1]):
        here = terms.values[members, column, rows, None]
        other = terms.values[members, column, None, :]
        when_tied = here - terms.corrections[members, column, rows, None]
        product = product * xp.where(may_tie & (here == other), when_tied, xp.minimum(here, other))
    return product
