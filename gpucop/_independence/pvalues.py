"""From observed values and their null distribution to p-values. docs/methods.md has the rules."""

from typing import NamedTuple

import numpy as np

from gpucop._core.arrays import HostArray, to_host
from gpucop._core.limits import working_memory
from gpucop._core.tasks import split
from gpucop._engines import costs
from gpucop._engines.records import PooledCounts
from gpucop._independence.job import Job
from gpucop._independence.null import ASYMPTOTIC, LimitNull, NullTable

# Some ten temporary numbers, which may take half of the working memory.
_BYTES_OF_A_PVALUE = 160


class PValues(NamedTuple):
    """Arrays with one row for each member. The first three have a column for each output."""

    statistics: HostArray
    pvalues: HostArray
    adjusted_pvalues: HostArray
    fisher: HostArray
    """Fisher's combination, -2 Σ log p."""
    fisher_pvalue: HostArray
    null: NullTable | LimitNull

    @property
    def method(self) -> str:
        return self.null._method if isinstance(self.null, NullTable) else ASYMPTOTIC


def from_tables(job: Job, values: HostArray, null: NullTable) -> PValues:
    """Pool each member's `values` with its table of N replicates. A p-value is a count over N + 1.

    The values become the statistics, in place.
    """
    engine, table_of = job.engine, np.ravel(null._table_of)
    n_tables, n_replicates, outputs = null._tables.shape
    size = n_replicates + 1

    def pooled(table: int, members: HostArray) -> PooledCounts:
        replicates = np.abs(null._tables[table]) if job.design.signed else null._tables[table]
        replicates, members = engine.asarray(replicates), engine.asarray(np.abs(members))
        counts = engine.pooled_ranks(replicates, members, null._tolerances[table])
        return PooledCounts._make(map(to_host, counts))

    def of_members(chunk: slice) -> tuple[HostArray, ...]:
        own = values[chunk]
        each, adjusted, combined = np.empty(own.shape), np.empty(own.shape), np.empty(len(own))
        for table in np.unique(table_of[chunk]).tolist():
            chosen = table_of[chunk] == table
            counts = pooled(table, own[chosen])
            each[chosen], adjusted[chosen] = counts.each, counts.adjusted
            combined[chosen] = counts.combined
        return each / size, adjusted / size, 2 * np.log(size / each).sum(axis=1), combined / size

    # A table is sorted again in every chunk, so chunks are small only where tables are many.
    cost = costs.array_code(outputs, arrays=_BYTES_OF_A_PVALUE / 8, passes=1)
    cost += costs.pooled_ranks(n_replicates, outputs) * ((n_tables - 1) / len(values))
    pvalues, adjusted, fisher, fisher_pvalue = engine.collect(of_members, len(values), cost)
    statistics = _scaled(values, null._scales, table_of)
    return PValues(statistics, pvalues, adjusted, fisher, fisher_pvalue, null)


def from_limit_laws(values: HostArray, null: LimitNull) -> PValues:
    """In the limit the outputs are independent, so Fisher's law is χ², and Šidák's rule exact.

    The values become the statistics, in place.
    """
    from scipy.special import gammaincc

    pvalues, adjusted = np.empty(values.shape), np.empty(values.shape)
    fisher, count = np.empty(len(values)), null.random_outputs()
    for members in _member_chunks(values):
        logs = null.log_pvalues(values[members], members)
        pvalues[members], fisher[members] = np.exp(logs), 0.0 - 2 * logs.sum(axis=1)
        with np.errstate(divide="ignore"):
            adjusted[members] = -np.expm1(count[members, None] * np.log1p(-pvalues[members]))
    statistics = _scaled(values, null.scales, np.ravel(null.pattern_of))
    return PValues(statistics, pvalues, adjusted, fisher, gammaincc(count, fisher / 2), null)


def _member_chunks(values: HostArray) -> list[slice]:
    """As many members at a time as can be turned into p-values within the working memory."""
    return split(len(values), max(1, working_memory() // (_BYTES_OF_A_PVALUE * values.shape[1])))


def _scaled(values: HostArray, scales: HostArray, scale_of: HostArray) -> HostArray:
    for members in _member_chunks(values):
        values[members] *= scales[scale_of[members]]
    return values
