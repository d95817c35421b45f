"""From observed values and tables of replicates to p-values."""

from dataclasses import dataclass

import numpy as np

from gpucop._core.arrays import HostArray, to_host
from gpucop._engines.interface import Engine, Tolerance
from gpucop._independence.design import Terms
from gpucop._independence.job import Job
from gpucop._independence.null import LimitNull, NullTable

# Values that differ by more than this never count as equal, however coarse the arithmetic.
_WIDEST_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Outcome:
    """Arrays with one row for each member."""

    statistics: HostArray
    pvalues: HostArray
    adjusted_pvalues: HostArray
    fisher: HostArray
    fisher_pvalue: HostArray
    null: NullTable | LimitNull

    @property
    def method(self) -> str:
        return self.null._method if isinstance(self.null, NullTable) else "asymptotic"


class Pool:
    """Where each member's values stand among the replicates of its table."""

    def __init__(self, job: Job, tables: HostArray) -> None:
        self._job, self._tables = job, tables
        shape = (len(job.observed.pattern_of), job.design.n_outputs)
        self.values = np.empty(shape)
        """Filled by the caller. `rank` turns them into the statistics."""
        self._pvalues, self._adjusted = np.empty(shape), np.empty(shape)
        self._fisher, self._combined = np.empty((2, shape[0]))
        self._scales = np.empty((len(tables), job.design.n_outputs))
        self._tolerances: dict[int, Tolerance] = {}

    def rank(self, table: int, terms: Terms, place: int, members: HostArray) -> None:
        """Pool the `members` of one table, whose pattern stands at `place` in `terms`."""
        engine, replicates, size = self._job.engine, self._tables[table], self._tables.shape[1] + 1
        magnitude = np.broadcast_to(terms.magnitudes, len(terms.scales))[place]
        tolerance = self._tolerances[table] = _tolerance(engine, magnitude)
        self._scales[table] = terms.scales[place]
        replicates = engine.asarray(np.abs(replicates) if self._job.design.signed else replicates)
        for some in self._job.member_chunks(members):
            values = self.values[some]
            counts = engine.pooled_ranks(replicates, engine.asarray(np.abs(values)), tolerance)
            each = to_host(counts.each)
            self._pvalues[some] = each / size
            self._fisher[some] = 2 * np.log(size / each).sum(axis=1)
            self._combined[some] = to_host(counts.combined) / size
            self._adjusted[some] = to_host(counts.adjusted) / size
            self.values[some] = values * terms.scales[place]

    def outcome(
        self,
        table_of: HostArray,
        fingerprints: list[bytes],
        options: str,
        has_output_axis: bool,
        method: str,
    ) -> Outcome:
        null = NullTable(
            table_of.reshape(self._job.batch_shape),
            self._tables,
            self._scales,
            tuple(self._tolerances[table] for table in range(len(self._tables))),
            tuple(fingerprints),
            options,
            self._job.observed.n,
            has_output_axis,
            method,
        )
        return Outcome(
            self.values, self._pvalues, self._adjusted, self._fisher, self._combined, null
        )


def _tolerance(engine: Engine, magnitude: float) -> Tolerance:
    rounding = 64 * engine.epsilon
    return Tolerance(max(rounding, 1e-11), min(rounding * float(magnitude), _WIDEST_TOLERANCE))
