"""Which subsets of columns, groups or lags a test looks at."""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucop._core.arguments import check_integer
from gpucop._core.arrays import HostArray
from gpucop._core.messages import listing
from gpucop._core.table import Table
from gpucop._engines import SubsetPlan

MOST_SUBSETS = 2**20


@dataclass(frozen=True)
class SubsetFamily:
    """All subsets of 2 to `max_size` factors.

    In a series, the factors are lags and include lag 0.
    """

    n_factors: int
    max_size: int
    serial: bool

    @classmethod
    def checked(cls, n_factors: int, max_size: Any, serial: bool) -> "SubsetFamily":
        largest = n_factors if max_size is None else check_integer("max_size", max_size, 2)
        family = cls(n_factors, min(largest, n_factors), serial)
        if any(count > MOST_SUBSETS for count in itertools.accumulate(family.counts_by_size())):
            factors = f"{n_factors - 1} lags" if serial else f"{n_factors} columns or groups"
            raise ValueError(
                f"{factors} give over {MOST_SUBSETS:,} subsets of up to {family.max_size}. "
                f"{family.remedy}."
            )
        return family

    @property
    def remedy(self) -> str:
        fewer = "lower max_lag" if self.serial else "test fewer columns"
        return fewer.capitalize() if self.max_size == 2 else f"Lower max_size, or {fewer}"

    @property
    def _common(self) -> tuple[int, ...]:
        """The factors that are in every subset."""
        return (0,) if self.serial else ()

    def counts_by_size(self) -> Iterable[int]:
        sizes, taken = range(2, self.max_size + 1), len(self._common)
        return (math.comb(self.n_factors - taken, size - taken) for size in sizes)

    def __len__(self) -> int:
        return sum(self.counts_by_size())

    @functools.cached_property
    def subsets(self) -> tuple[tuple[int, ...], ...]:
        """The subsets, ordered by size and then lexicographically."""
        taken = len(self._common)
        return tuple(
            self._common + rest
            for size in range(2, self.max_size + 1)
            for rest in itertools.combinations(range(taken, self.n_factors), size - taken)
        )

    @functools.cached_property
    def padded(self) -> HostArray:
        """The subsets as a ``(subsets, max_size)`` array, padded with -1."""
        return np.array([s + (-1,) * (self.max_size - len(s)) for s in self.subsets], np.int32)

    @property
    def units(self) -> tuple[int, ...]:
        """The unit that each factor reads."""
        return (0,) * self.n_factors if self.serial else tuple(range(self.n_factors))

    @property
    def shifts(self) -> tuple[int, ...]:
        return tuple(range(self.n_factors)) if self.serial else (0,) * self.n_factors

    def length(self, n: int) -> int:
        """Count the rows, or windows of lags, that a statistic sums over."""
        return n - self.shifts[-1]

    def plan(self, n: int) -> SubsetPlan:
        return SubsetPlan(self.units, self.shifts, self.length(n), self.subsets)

    def products(self, factors: HostArray) -> HostArray:
        """Multiply ``(patterns, factors)`` over each subset, into ``(patterns, subsets)``."""
        padded = np.column_stack([factors, np.ones(len(factors))])
        return np.asarray(math.prod(padded[:, place] for place in self.padded.T))


def resolve_groups(groups: Any, table: Table) -> list[tuple[int, ...]]:
    """Find the column positions of each group. By default each column is a group."""
    if groups is None:
        return [(column,) for column in range(table.d)]
    if not _is_list(groups):
        raise TypeError(
            f"groups must be a list of lists of column positions or names; got {groups!r}."
        )
    lists = [list(group) if _is_list(group) else [group] for group in groups]
    if len(lists) < 2 or not all(lists):
        raise ValueError(f"groups must hold at least two groups, none empty; got {groups!r}.")
    names = list(table.names or ())
    # Integers are names only where all items are, as in a frame with the columns 1, 2, 3.
    all_named = all(item in names for group in lists for item in group)
    units = [tuple(_position(item, names, table.d, all_named) for item in g) for g in lists]
    used = [column for unit in units for column in unit]
    if repeated := sorted({column for column in used if used.count(column) > 1}):
        raise ValueError(
            f"groups must not overlap, and {table.describe_columns(repeated)} is in more than "
            "one. Give each group's columns, as in [[0, 1], [2, 3]], and not its size."
        )
    return units


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | dict)


def _position(item: Any, names: Sequence[Any], d: int, all_named: bool) -> int:
    is_integer = isinstance(item, int | np.integer) and not isinstance(item, bool)
    if is_integer and not all_named and -d <= item < d:
        return int(item) % d
    if (all_named or not is_integer) and names.count(item) == 1:
        return names.index(item)
    by_name = f", or one of the names {listing([repr(name) for name in names])}" if names else ""
    raise ValueError(
        f"groups holds {item!r}, which is not exactly one column of x. Give a position from 0 to "
        f"{d - 1}{by_name}."
    )
