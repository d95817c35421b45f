"""What a test statistic must offer, to get p-values by permutations or from its limit law."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucop._core.arrays import Array, HostArray
from gpucop._engines.interface import Arrangements, Cost, Engine
from gpucop._independence.patterns import Patterns, Units
from gpucop._independence.subsets import SubsetFamily
from gpucop._laws.chi_square_sums import ChiSquareSums

# Each further column of a group multiplies its kernel's kurtosis by 2.4, so that fewer pairs of
# rows carry it. In rows, that is a factor of 1/√2.4.
_REACH_OF_A_GROUPED_COLUMN = 0.645


@dataclass(frozen=True)
class Terms:
    """What a design has computed once for a chunk of patterns."""

    payload: Any
    scales: HostArray
    """``(patterns, outputs)``: turns values, which are of order 1, into the reported statistics."""
    magnitudes: HostArray | float
    """For each pattern, the size of the sums that cancel in a value. It sets the rounding error."""


class Design(ABC):
    units: Units
    n_outputs: int
    options: str
    """Everything besides the pattern that the null distribution depends on."""
    serial = False
    signed = False
    """Large values of either sign are evidence, and the limit law is that of the square."""
    remedy = "Lower n_resamples"

    @abstractmethod
    def cost(self, patterns: Patterns) -> Cost:
        """Of one arrangement."""

    @abstractmethod
    def prepare(self, engine: Engine, patterns: Patterns) -> Terms: ...

    @abstractmethod
    def evaluate(self, engine: Engine, terms: Terms, arrangements: Arrangements) -> Array:
        """``(arrangements, outputs)``"""

    def why_no_limit(self, patterns: Patterns) -> str | None:
        """None for a design that has `limit_laws`."""
        return None

    def limit_laws(
        self, engine: Engine, patterns: Patterns, terms: Terms
    ) -> tuple[ChiSquareSums, HostArray]:
        """The laws of the values, and ``(patterns, outputs)`` numbers that say whose is which."""
        raise NotImplementedError

    def rows_for_limit(self) -> float:
        """From this n on, the limit law holds its level. docs/independence.md has the evidence."""
        return np.inf

    def joint_shares(self, shares: HostArray) -> HostArray:
        """For each pattern, the smallest product over a subset of its units' varying shares."""
        return np.asarray(shares.prod(axis=1))


class SubsetDesign(Design):
    """A design with one output for each subset."""

    def __init__(self, units: Units, family: SubsetFamily, statistic: str) -> None:
        self.units = units
        self.family = family
        self.serial = family.serial
        self.n_outputs = len(family)
        self.remedy = f"{family.remedy}, or lower n_resamples"
        factors = f"{family.n_factors - 1} lags" if family.serial else f"{len(units)} units"
        widths = [len(unit) for unit in units]
        self.options = f"{statistic}, {factors} of widths {widths}, subsets up to {family.max_size}"

    def rows_for_limit(self) -> float:
        pairs, *larger = self.family.counts_by_size()
        # Fisher's combination drifts as subsets correlate, which pairs of columns do not.
        overlapping = sum(larger) + pairs * self.serial
        return max(1000, pairs + overlapping * max(100, overlapping))

    def joint_shares(self, shares: HostArray) -> HostArray:
        widths = np.array([len(unit) for unit in self.units])
        shares = shares * _REACH_OF_A_GROUPED_COLUMN ** (widths - 1)
        rarest = np.sort(shares[:, self.family.units], axis=1)[:, : self.family.max_size]
        return np.asarray(rarest.prod(axis=1))
