"""Which products of Gram matrices a subset sum forms, and in which order."""

import functools
from dataclasses import dataclass

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines.records import CentredGrams


@dataclass(frozen=True, eq=False)
class SubsetPlan:
    """Factor g is the matrix of ``units[g]``, read for `length` rows from ``shifts[g]`` on."""

    units: tuple[int, ...]
    shifts: tuple[int, ...]
    length: int
    subsets: tuple[tuple[int, ...], ...]
    """Ascending tuples of two or more factors. Each is a pair, or extends another by one."""

    @functools.cached_property
    def tree(self) -> HostArray:
        """The products depth first, so that each is an earlier one times one more factor.

        It is int32 ``(nodes, 3)``: a product's size, its last factor, and its position among the
        subsets. Single factors are nodes too, at position -1.
        """
        positions = {subset[:1]: -1 for subset in self.subsets}
        positions |= {subset: position for position, subset in enumerate(self.subsets)}
        nodes = [(len(subset), subset[-1], positions[subset]) for subset in sorted(positions)]
        return np.array(nodes, np.int32)

    def is_of_column_pairs(self, grams: CentredGrams) -> bool:
        """Whether every subset is two single columns, whose sum takes only O(n log n)."""
        has_no_groups = grams.values.shape[1] == grams.offsets.shape[1]
        return bool(has_no_groups and self.tree[:, 0].max() == 2)
