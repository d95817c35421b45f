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
    xp = namespace_of(terms.values)
    batch, d, n = terms.values.shape
    positions = xp.arange(n, device=device_of(terms.values))
    tied_values = terms.values - terms.corrections

    def block_sums(members: slice, rows: slice) -> Array:
        may_tie = terms.tied[members, None, None] | (positions[rows, None] == positions)
        product = terms.weights[members, None, :]
        for column in range(d):
            own = terms.values[members, column, rows, None]
            other = terms.values[members, column, None, :]
            when_tied = tied_values[members, column, rows, None]
            product = product * xp.where(
                may_tie & (own == other), when_tied, xp.minimum(own, other)
            )
        return xp.sum(product, axis=2)

    sums = map_row_blocks(block_sums, batch, n, n, pairs_at_once)
    return xp.where(positions < terms.lengths[:, None], sums, 0.0)
