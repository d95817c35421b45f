"""The primitives `pair_sums` and `pair_row_sums`: three algorithms, and the choice among them."""

from gpucop._core.arrays import HostArray
from gpucop._engines.cpu.pair_sums import median_splits, quadratic, sweep
from gpucop._engines.records import PairTerms


def pair_row_sums(terms: PairTerms) -> HostArray:
    return quadratic.row_sums(terms)


def pair_sums(terms: PairTerms) -> HostArray:
    _, d, n = terms.values.shape
    if d == 2:
        return sweep.totals(terms)
    return median_splits.totals(terms) if median_splits.is_faster(n, d) else quadratic.totals(terms)
