"""The null distribution that a result keeps: a table of permutations, or its limit."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.limits import check_table_fits
from gpucop._core.messages import as_text, counted
from gpucop._core.results import Result
from gpucop._engines import Tolerance
from gpucop._independence.critical import pooled_critical_values
from gpucop._laws.chi_square_sums import ChiSquareSums

PERMUTATION, SHIFT, ASYMPTOTIC = "permutation", "circular shift", "asymptotic"
MIXED = ", mixed precision"
"""Ends the options of a table that was drawn in float32."""


@dataclass(frozen=True, eq=False, repr=False)
class NullTable(Result):
    """The statistics of permuted data. Pass it as ``null=`` to test more data of the same kind.

    It fits data with the same number of rows and the same ties, under the same options. A table
    of circular shifts belongs to its own series, and fits no other.
    """

    _batched_fields: ClassVar[tuple[str, ...]] = ("_table_of",)

    _table_of: HostArray
    _tables: HostArray
    """``(tables, resamples, outputs)``, before scaling."""
    _scales: HostArray
    _tolerances: tuple[Tolerance, ...]
    _fingerprints: tuple[bytes, ...]
    _options: str
    _n: int
    _has_output_axis: bool
    _method: str = PERMUTATION

    @property
    def n_resamples(self) -> int:
        """The replicates in each table."""
        return int(self._tables.shape[1])

    @property
    def replicates(self) -> HostArray:
        """One row for each permutation, and for subset tests one column for each subset.

        The batch axes come first, unless all members share one table.
        """
        tables = self._table_of if len(self._tables) > 1 else 0
        table: HostArray = self._tables[tables] * self._scales[tables][..., None, :]
        table.flags.writeable = False
        return table if self._has_output_axis else table[..., 0]

    def _select(self, position: tuple[int, ...]) -> Self:
        kept, table_of = np.unique(self._table_of[position], return_inverse=True)
        return replace(
            self,
            _table_of=table_of.reshape(self.batch_shape[len(position) :]),
            _tables=self._tables[kept],
            _scales=self._scales[kept],
            _tolerances=tuple(self._tolerances[table] for table in kept),
            _fingerprints=tuple(self._fingerprints[table] for table in kept),
        )

    def _for(self, options: str, fingerprints: list[bytes], n: int) -> Self:
        """Pick a table and its tolerance for each pattern's fingerprint, or say why none fits."""
        if self._method == SHIFT:
            problem = "it holds the shifts of one series, which fit no other data"
        elif self._n != n:
            problem = f"it is for {self._n} rows, and x has {n}"
        elif self._options.removesuffix(MIXED) != options.removesuffix(MIXED):
            problem = f"its options were ({self._options}), and these are ({options})"
        elif list(self._fingerprints) == fingerprints:
            return self
        elif not set(fingerprints) <= set(self._fingerprints):
            problem = (
                "x has other ties, or other ranks within a group, and needs its own permutations"
            )
        else:
            check_table_fits(len(fingerprints) * self._tables[0].size, "Split the batch.")
            place = {fingerprint: table for table, fingerprint in enumerate(self._fingerprints)}
            chosen = [place[fingerprint] for fingerprint in fingerprints]
            tolerances = tuple(self._tolerances[table] for table in chosen)
            return replace(self, _tables=self._tables[chosen], _tolerances=tolerances)
        raise ValueError(
            f"null does not fit this test: {problem}. Leave it out to draw a new table."
        )

    def _with_tolerances_of(self, other: Self) -> Self:
        """Allow for the rounding of the engine that drew the tables, too."""
        tolerances = tuple(
            Tolerance(max(ours.relative, its.relative), max(ours.absolute, its.absolute))
            for ours, its in zip(self._tolerances, other._tolerances, strict=True)
        )
        return replace(self, _tolerances=tolerances, _options=other._options)

    def _critical_values(self, magnitudes: HostArray, alpha: float) -> HostArray:
        """Find the family-wise lines for ``(members, outputs)`` absolute statistics."""
        lines = np.empty(magnitudes.shape)
        for table, scales in enumerate(self._scales):
            members = np.ravel(self._table_of) == table
            lines[members] = scales * pooled_critical_values(
                np.abs(self._tables[table]),
                magnitudes[members] / scales,
                self._tolerances[table],
                alpha,
            )
        return lines

    def __repr__(self) -> str:
        tables = counted(len(self._tables), "null table")
        return as_text(
            f"{tables} of {self.n_resamples:,} {self._method}s of {self._n:,} rows: {self._options}"
        )


@dataclass(frozen=True)
class DroppedTables:
    """Stands for the tables of a batch that were too large to keep."""

    n_resamples: int
    _method: str

    def _select(self, position: tuple[int, ...]) -> Self:
        return self

    def _critical_values(self, magnitudes: HostArray, alpha: float) -> HostArray:
        raise ValueError(
            "Critical values need the null tables, and those of this batch were too large to keep. "
            "Test the member by itself, or raise the option result_limit."
        )


@dataclass(frozen=True, eq=False, repr=False)
class LimitNull(Result):
    """The limiting distributions of a batch: one for each pattern of ties and each output."""

    _batched_fields: ClassVar[tuple[str, ...]] = ("pattern_of",)

    pattern_of: HostArray
    laws: ChiSquareSums
    law_of: HostArray
    """``(patterns, outputs)``: the number of each output's distribution among the `laws`."""
    scales: HostArray
    signed: bool

    def log_pvalues(self, values: HostArray, members: slice) -> HostArray:
        """Turn the unscaled ``(members, outputs)`` values of some data sets into p-values."""
        laws = self.law_of[np.ravel(self.pattern_of)[members]]
        return self.laws.log_sf(values**2 if self.signed else values, laws)

    def random_outputs(self) -> HostArray:
        """For each member, how many statistics are not fixed by a constant column."""
        counts = (self.laws.variance > 0)[self.law_of].sum(axis=1)
        return np.asarray(np.maximum(counts, 1)[np.ravel(self.pattern_of)])

    def _critical_values(self, magnitudes: HostArray, alpha: float) -> HostArray:
        """Return Šidák's critical values, since the statistics are independent in the limit."""
        patterns = np.ravel(self.pattern_of)
        cases = np.stack(np.broadcast_arrays(self.law_of[patterns], self.random_outputs()[:, None]))
        (laws, counts), case_of = np.unique(cases.reshape(2, -1), axis=1, return_inverse=True)
        lines = self.laws.isf(-np.expm1(np.log1p(-alpha) / counts), laws)
        lines = (np.sqrt(lines) if self.signed else lines)[case_of].reshape(magnitudes.shape)
        return np.asarray(lines * self.scales[patterns])
