"""The influence of each row on Φ² of ranks: n times its derivative by that row's weight.

A row's weight acts directly, through its own terms. It also raises the mid-rank of every larger
row by 1, and in its own tie group the mid-rank by ½ and the size by 1. docs/methods.md has the
formulas for those slopes, α and β.
"""

from gpucop._core.arrays import Array, inverse_orders
from gpucop._engines import Engine, PairTerms, Ranks
from gpucop._engines.records import TermRule
from gpucop._measures.pseudo_observations import mid_ranks


def sums_and_slopes(
    engine: Engine, ranks: Ranks, rule: TermRule, shift: float
) -> tuple[Array, Array, Array]:
    """The pair sum, the cross sum, and ``(members, n)`` slopes of the unscaled distance."""
    xp, (_, d, n) = engine.xp, ranks.below.shape
    values, corrections, cross = _factors(engine, ranks, rule, shift)
    terms = PairTerms.of_all_rows(values, ranks.below, corrections, ranks.tied)
    rows, own_cross = engine.pair_row_sums(terms), xp.prod(cross, axis=1)
    slopes = 2 * rows / n**2 - 2 * own_cross / n
    for column in range(d):
        slopes += _through_ranks(engine, terms, ranks.sizes, cross, column, shift)
    return xp.sum(rows, axis=1), xp.sum(own_cross, axis=1), slopes


def mean_sums(engine: Engine, ranks: Ranks, rule: TermRule, shift: float) -> tuple[Array, Array]:
    """The means of the pair sum and of the cross sum, when each column is permuted by itself."""
    xp, n = engine.xp, ranks.below.shape[2]
    values, corrections, cross = _factors(engine, ranks, rule, shift)
    below, ties = (xp.astype(part, xp.float64) for part in (ranks.below, ranks.sizes - 1))
    # A row gives the minimum against each smaller row, in either order, and against its ties.
    others = xp.mean(2 * below * values + ties * (values - corrections), axis=2) / (n - 1)
    itself = xp.mean(values - corrections, axis=2)
    pairs = xp.prod(itself, axis=1) + (n - 1) * xp.prod(others, axis=1)
    return n * pairs, n * xp.prod(xp.mean(cross, axis=2), axis=1)


def _factors(engine: Engine, ranks: Ranks, rule: TermRule, shift: float) -> tuple[Array, ...]:
    xp = engine.xp
    sizes = xp.astype(ranks.sizes, xp.float64)
    return rule(mid_ranks(ranks.below, ranks.sizes), sizes, (float(ranks.below.shape[2]), shift))


def _through_ranks(
    engine: Engine, terms: PairTerms, sizes: Array, cross: Array, column: int, shift: float
) -> Array:
    """Compute how each row's weight changes the distance through the ranks of one column."""
    xp, (_, d, n) = engine.xp, terms.values.shape
    order = xp.argsort(terms.ranks[:, column, :], axis=1)
    others = [other for other in range(d) if other != column]

    def in_order(lines: Array, columns: list[int]) -> Array:
        return xp.stack(
            [xp.take_along_axis(lines[:, i, :], order, axis=1) for i in columns], axis=1
        )

    f, c, below = (in_order(lines, [column, *others]) for lines in terms[:3])
    sums = engine.earlier_row_sums(terms._replace(values=f, corrections=c, ranks=below))
    # Only the sum over a tie group matters, so a row may stand in for its later ties too.
    smaller, tied = sums[:, 0, :], 2 * sums[:, 1, :] + xp.prod(f[:, 1:, :] - c[:, 1:, :], axis=1)
    other_cross = xp.prod(in_order(cross, others), axis=1)
    start, size = (
        xp.astype(part[:, 0, :], xp.int64) for part in (below, in_order(sizes, [column]))
    )
    t, scale = xp.astype(size, xp.float64), 1 / ((n - shift) * n**2)
    twice_mid_rank = xp.astype(2 * start + size + 1, xp.float64)
    alpha = scale * ((twice_mid_rank - shift) * other_cross - 2 * smaller - tied)
    beta = scale / 6 * (t * other_cross - (1 + 1 / t**2) * tied)

    def at_both_ends(slope: Array) -> list[Array]:
        """The sums over all rows before each row's tie group, and up to its end."""
        running = xp.cumulative_sum(slope, axis=1, include_initial=True)
        return [xp.take_along_axis(running, end, axis=1) for end in (start, start + size)]

    (alpha_before, alpha_through), (beta_before, beta_through) = map(at_both_ends, (alpha, beta))
    # The sum of all α is the same for every row, and influence is only known up to a constant.
    slopes = beta_through - beta_before - (alpha_before + alpha_through) / 2
    return xp.take_along_axis(slopes, inverse_orders(order), axis=1)
