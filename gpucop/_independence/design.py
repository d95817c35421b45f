"""What a test statistic must offer, to get p-values by permutations or from its limit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucop._core.arrays import Array, HostArray
from gpucop._engines import Arrangements, Cost, Engine
from gpucop._independence.patterns import Patterns, Units
from gpucop._independence.subsets import SubsetFamily
from gpucop._laws.chi_square_sums import ChiSquareSums

# Each further column of a group multiplies its Gram matrix's kurtosis by 2.4, so that fewer pairs
# of rows carry it. In rows, that is a factor of 1/√2.4.
_REACH_OF_A_GROUPED_COLUMN = 0.645


@dataclass(frozen=True)
class Terms:
    """What a design has computed once for a chunk of patterns."""

    payload: Any
    """The arrays on the engine that the design's `evaluate` needs."""
    scales: HostArray
    """``(patterns, outputs)``: turns values, which are of order 1, into the reported statistics."""
    magnitudes: HostArray
    """For each pattern, the size of the sums that cancel in a value. It sets the rounding error."""


class Design(ABC):
    """The framework for tests: a statistic that can be evaluated on any arrangement of a pattern.

    The observed data are one arrangement, and permutations and shifts are others, so all are
    computed alike. A design has one or more outputs, such as one for each subset.
    """

    units: Units
    n_outputs: int
    has_output_axis = True
    """False where users see a single statistic, with no axis for it."""
    options: str
    """Everything besides the pattern that the null distribution depends on."""
    serial = False
    """True for a test of one series against its own past, whose only unit is permuted whole."""
    signed = False
    """True if large values of either sign are evidence. The limit is then that of the square."""
    remedy = "Lower n_resamples"
    """The advice where the tables of replicates would be too large."""

    @abstractmethod
    def cost(self, patterns: Patterns) -> Cost:
        """Estimate the bytes and work of evaluating one arrangement."""

    @abstractmethod
    def prepare(self, engine: Engine, patterns: Patterns) -> Terms:
        """Compute, from each pattern's sorted ranks, all that no order of the rows can change.

        These are the terms of each row, such as its scores or its row of a centred Gram matrix.
        They are scaled so that `evaluate` gives values of order 1, which float32 can hold and one
        tolerance can compare. `Terms.scales` undoes that. It runs once for a chunk of patterns.
        """

    @abstractmethod
    def evaluate(self, engine: Engine, terms: Terms, arrangements: Arrangements) -> Array:
        """Compute the ``(arrangements, outputs)`` values, before scaling, from the `terms`.

        Arrangement a belongs to the pattern ``members[a]``. Its j-th row joins the sorted row
        ``rows[a, u, j]`` of each unit u.
        """

    def why_no_limit(self, patterns: Patterns) -> str | None:
        """Name the option that has no limiting distribution, or None if `limit_laws` serves."""
        return None

    def limit_laws(
        self, engine: Engine, patterns: Patterns, terms: Terms
    ) -> tuple[ChiSquareSums, HostArray]:
        """Return the limiting distributions, and which one each of ``(patterns, outputs)`` has."""
        raise NotImplementedError

    def rows_for_limit(self) -> float:
        """The least n at which the limit keeps its level. docs/levels.md has the evidence."""
        return np.inf

    def joint_shares(self, shares: HostArray) -> HostArray:
        """Estimate, for each pattern, the share of rows that carry its rarest statistic.

        That is the product of its units' `shares` of rows outside their commonest value.
        """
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
        overlapping = sum(larger) + (pairs if self.serial else 0)
        return max(1000, pairs + overlapping * max(100, overlapping))

    def joint_shares(self, shares: HostArray) -> HostArray:
        widths = np.array([len(unit) for unit in self.units])
        shares = shares * _REACH_OF_A_GROUPED_COLUMN ** (widths - 1)
        rarest = np.sort(shares[:, self.family.units], axis=1)[:, : self.family.max_size]
        return np.asarray(rarest.prod(axis=1))
