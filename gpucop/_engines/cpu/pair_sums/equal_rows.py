"""Merging rows that tie in both of two columns into one row of their total weight.

Many equal terms would all round one way, which swamps the small statistic of two rare events.
"""

import copy

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines.cpu.toolkit import PASS_WORK, kernel, on_threads
from gpucop._engines.records import PairTerms


def merge_equal_rows(terms: PairTerms) -> PairTerms:
    merged, n = copy.deepcopy(terms), terms.values.shape[2]

    def merge_some(first: int, last: int) -> None:
        _merge(merged, np.empty(n, np.int32), first, last)

    on_threads(merge_some, len(terms.tied), 2 * PASS_WORK * n)
    return merged


@kernel
def _merge(terms: PairTerms, latest: HostArray, first: int, last: int) -> None:
    """Merge the `terms` in place. An item is a member.

    Rows come in the order of the first column, so a row's twin can only be the last kept row with
    its code in the second. The scratch `latest` has that row for each code.
    """
    values, corrections, ranks, weights, lengths, tied, _ = terms
    for member in range(first, last):
        if not tied[member]:
            continue
        for code in range(len(latest)):
            latest[code] = -1
        kept = 0
        for j in range(lengths[member]):
            twin = latest[ranks[member, 1, j]]
            if twin >= 0 and ranks[member, 0, twin] == ranks[member, 0, j]:
                weights[member, twin] += weights[member, j]
                continue
            latest[ranks[member, 1, j]], weights[member, kept] = kept, weights[member, j]
            for column in range(2):
                values[member, column, kept] = values[member, column, j]
                corrections[member, column, kept] = corrections[member, column, j]
                ranks[member, column, kept] = ranks[member, column, j]
            kept += 1
        lengths[member] = kept
