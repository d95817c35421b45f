"""The four steps of every test: ranks, terms, replicates and p-values."""

from dataclasses import replace

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.limits import check_table_fits
from gpucop._core.table import Table
from gpucop._core.tasks import run_tasks, split
from gpucop._engines import Engine, costs, run_on
from gpucop._independence import pvalues, replicates
from gpucop._independence.design import Design
from gpucop._independence.job import Job
from gpucop._independence.null import ASYMPTOTIC, SHIFT, DroppedTables
from gpucop._independence.patterns import Observed
from gpucop._independence.pvalues import PValues
from gpucop._independence.request import Request, choose_method
from gpucop._measures.members import Members
from gpucop._series.checks import warn_if_serial
from gpucop._series.excerpt import Excerpt


def run_test(design: Design, table: Table, request: Request) -> PValues:
    """Test each member of a table with one design."""
    check_table_fits(
        4 * table.n_members * design.n_outputs, f"{design.remedy}, or split the batch."
    )
    if request.time_series is None and not design.serial:
        warn_if_serial(Excerpt.of_tables([table]), units=design.units)

    # 1. Ranks: each member becomes a pattern of ties, and an arrangement of that pattern's rows.
    keep_order = design.serial or bool(request.time_series)

    def ranked_on(ranker: Engine) -> PValues:
        observed = Observed(ranker, table, design.units, keep_order)
        method = choose_method(design, observed, request)
        # 2. Terms: the design computes them once for a pattern, for all its arrangements.
        counts = replicates.table_count(observed, method, request)
        job = Job.planned(design, observed, table, *counts, needs_laws=method == ASYMPTOTIC)
        return run_on(job.engine, lambda engine: _finish(job.started_on(engine), method, request))

    return run_on(Members([table]).engine(costs.rank(table.n, table.d)), ranked_on)


def _finish(job: Job, method: str, request: Request) -> PValues:
    # 3. Replicates of the statistic under independence, or else its limiting distribution.
    # 4. P-values: where the observed values stand among those.
    if method == ASYMPTOTIC:
        return pvalues.from_limit_laws(*replicates.limit_laws(job))
    draw = replicates.shifted if method == SHIFT else replicates.permuted
    if job.tables_at_once >= job.n_tables:
        return pvalues.from_tables(job, *draw(job, request))
    # The tables are too large to keep, so a few at a time give their members' p-values.
    pattern_of = job.observed.pattern_of
    table_of = np.arange(len(pattern_of)) if method == SHIFT else pattern_of

    def of_tables(tables: slice) -> tuple[HostArray, ...]:
        part = replace(job, tables=tables)
        return part.members_of(table_of), *pvalues.from_tables(part, *draw(part, request))[:-1]

    parts = zip(*run_tasks(of_tables, split(job.n_tables, job.tables_at_once)), strict=True)
    members, *found = map(np.concatenate, parts)
    order, null = np.argsort(members), DroppedTables(job.n_replicates, method)
    return PValues._make([*(values[order] for values in found), null])
