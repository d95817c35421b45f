"""From observed values and their null distribution to p-values. docs/methods.md has the rules."""

from typing import NamedTuple

import numpy as np

from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._core.limits import working_memory
from gpucop._core.tasks import split
from gpucop._engines import Pools, costs
from gpucop._independence.job import Job
from gpucop._independence.null import ASYMPTOTIC, DroppedTables, LimitNull, NullTable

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
    null: NullTable | LimitNull | DroppedTables

    @property
    def method(self) -> str:
        return ASYMPTOTIC if isinstance(self.null, LimitNull) else self.null._method


def from_tables(job: Job, values: HostArray, null: NullTable, tables: Array) -> PValues:
    """Pool each member's `values` with its table of N replicates. A p-value is a count over N + 1.

    `tables` are those of `null`, wherever they are. The values become the statistics, in place.
    """
    engine, table_of = job.engine, np.ravel(null._table_of)
    n_tables, n_replicates, outputs = null._tables.shape
    size, by_table = n_replicates + 1, np.argsort(table_of, kind="stable")
    starts = np.searchsorted(table_of[by_table], np.arange(n_tables + 1))
    pvalues, adjusted = np.empty(values.shape), np.empty(values.shape)
    fisher, fisher_pvalue = np.empty(len(values)), np.empty(len(values))
    member_cost = costs.array_code(outputs, arrays=_BYTES_OF_A_PVALUE / 8, passes=1)

    def of_tables(part: slice) -> None:
        replicates = engine.asarray(tables[part, ...])
        replicates = abs(replicates) if job.design.signed else replicates
        table_members = by_table[starts[part.start] : starts[part.stop]]

        def of_members(chunk: slice) -> None:
            members = table_members[chunk]
            pools = Pools(replicates, null._tolerances[part], table_of[members] - part.start)
            counts = engine.pooled_ranks(pools, engine.asarray(np.abs(values[members])))
            each = to_host(counts.each)
            pvalues[members], adjusted[members] = each / size, to_host(counts.adjusted) / size
            fisher[members] = 2 * np.log(size / each).sum(axis=1)
            fisher_pvalue[members] = to_host(counts.combined) / size

        # A table is sorted again in every chunk of its members, so those are as large as can be.
        engine.map_chunks(of_members, len(table_members), member_cost)

    engine.map_chunks(of_tables, n_tables, costs.pooled_ranks(n_replicates, outputs) + member_cost)
    statistics = _scaled(values, null._scales, table_of)
    return PValues(statistics, pvalues, adjusted, fisher, fisher_pvalue, null)


def from_limit_laws(values: HostArray, null: LimitNull) -> PValues:
    """Find asymptotic p-values. In the limit the outputs are independent, so Fisher's sum is χ².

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
