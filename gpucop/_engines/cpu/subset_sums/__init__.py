"""The primitive `subset_sums`: three algorithms, and the choice among them."""

from gpucop._core.arrays import HostArray
from gpucop._engines.cpu.subset_sums import column_pairs, expansion, quadratic
from gpucop._engines.records import Arrangements, CentredGrams
from gpucop._engines.subset_plan import SubsetPlan


def subset_sums(grams: CentredGrams, plan: SubsetPlan, arrangements: Arrangements) -> HostArray:
    if column_pairs.is_faster(grams, plan):
        return column_pairs.totals(grams, plan, arrangements)
    if expansion.is_faster(grams, plan):
        return expansion.totals(grams, plan, arrangements)
    return quadratic.totals(grams, plan, arrangements)
