"""From data and a design to p-values: by permutations, by shifts, or from the limit laws."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from gpucop._core.arguments import check_choice, check_integer
from gpucop._core.arrays import HostArray
from gpucop._core.limits import check_table_fits
from gpucop._core.messages import warn
from gpucop._core.streams import MOST_REPLICATES, Purpose, Stream, draw_key
from gpucop._core.table import Table
from gpucop._engines.interface import Cost
from gpucop._engines.select import engine_for
from gpucop._independence.design import Design
from gpucop._independence.job import Job
from gpucop._independence.null import SHIFT_METHOD, LimitNull, NullTable
from gpucop._independence.patterns import Observed
from gpucop._independence.pool import Outcome, Pool
from gpucop._independence.shifts import shift_count
from gpucop._laws.chi_square_sums import ChiSquareSums
from gpucop._series.checks import check_time_series, warn_if_serial
from gpucop._series.excerpt import Excerpt

Method = Literal["auto", "permutation", "asymptotic"]

# Expected numbers of rows in which all of a subset leave their commonest value. Below the first
# no limit law holds, and from the second on "auto" trusts one.
RARE_EVENTS = 10
COMMON_EVENTS = 100


@dataclass(frozen=True)
class Request:
    """The arguments that all tests share."""

    method: str
    stream: Stream
    null: NullTable | None
    time_series: bool | None

    @classmethod
    def checked(
        cls, method: Any, n_resamples: Any, null: Any, rng: Any, time_series: Any
    ) -> "Request":
        check_choice("method", method, ("auto", "permutation", "asymptotic"))
        count = check_integer("n_resamples", n_resamples, 1, MOST_REPLICATES - 2)
        if null is not None and not isinstance(null, NullTable):
            raise TypeError(
                f"null must be the .null of an earlier permutation test; got {type(null).__name__}."
            )
        if null is not None and method == "asymptotic":
            raise ValueError(
                "null is a table of permutations, which method='asymptotic' cannot use."
            )
        if time_series := check_time_series(time_series):
            if null is not None:
                raise ValueError(
                    "With time_series=True each series is shifted against the others, so no "
                    "earlier null can serve. Leave null out."
                )
            if method == "asymptotic":
                raise ValueError(
                    "The limit laws are for independent rows, so method='asymptotic' cannot serve "
                    "time_series=True. Leave method out."
                )
        return cls(method, Stream(draw_key(rng), Purpose.PERMUTATION, count), null, time_series)


def run_test(design: Design, table: Table, request: Request, has_output_axis: bool) -> Outcome:
    check_table_fits(
        4 * table.n_members * design.n_outputs, f"{design.remedy}, or split the batch."
    )
    if request.time_series:
        return _by_shifts(design, table, request.stream, has_output_axis)
    if request.time_series is None and not design.serial:
        warn_if_serial(Excerpt.of_tables([table]), units=design.units)
    observed = Observed(table, design.units, keep_order=design.serial)
    cost = _highest_cost(design, observed)
    permutes = _permutes(design, observed, request)
    draws = observed.n_patterns * request.stream.replicates * (permutes and request.null is None)
    batch = ", or split the batch, whose members with ties or groups each need their own table"
    remedy = design.remedy + (batch if observed.n_patterns > 1 else "")
    check_table_fits(draws * design.n_outputs, f"{remedy}.")
    work = cost.work * (table.n_members + draws)
    engine = engine_for(table.values, work)
    job = Job(engine, design, observed, cost, table.batch_shape)
    with engine.active():
        return _by_permutations(job, request, has_output_axis) if permutes else _by_limit_laws(job)


def _highest_cost(design: Design, observed: Observed) -> Cost:
    return max(map(design.cost, observed.all_patterns()), key=lambda cost: cost.bytes)


def _permutes(design: Design, observed: Observed, request: Request) -> bool:
    if request.method == "permutation" or request.null is not None:
        return True
    if reason := next(filter(None, map(design.why_no_limit, observed.all_patterns())), None):
        if request.method == "asymptotic":
            warn(f"There is no limit law for {reason}, so permutations are used.")
        return True
    shares = np.concatenate([patterns.varying_shares() for patterns in observed.all_patterns()])
    # A constant unit makes its subsets' statistics exactly 0, under either method.
    events = observed.n * design.joint_shares(np.where(shares > 0, shares, 1)).min()
    if request.method == "auto":
        return bool(observed.n < design.rows_for_limit() or events < COMMON_EVENTS)
    if events < RARE_EVENTS:
        warn(
            f"Only about {events:.2g} rows are expected to carry some subset's statistic, because "
            "of heavy ties, a wide group, a narrow weight or heavy-tailed scores. No limit law "
            "holds for events this rare, and its p-values can be far too small. Use "
            "method='permutation'.",
            RuntimeWarning,
        )
    return False


def _by_limit_laws(job: Job) -> Outcome:
    from scipy.special import gammaincc

    design, pattern_of = job.design, job.observed.pattern_of
    values = np.empty((len(pattern_of), design.n_outputs))

    def run(chunk: range) -> tuple[ChiSquareSums, HostArray, HostArray]:
        patterns = job.observed.patterns(chunk)
        terms = design.prepare(job.engine, patterns)
        job.fill_observed(chunk, terms, values)
        return (*design.limit_laws(job.engine, patterns, terms), terms.scales)

    laws, numbers, scales = zip(
        *job.engine.map_chunks(run, job.observed.n_patterns, job.pattern_cost(0)), strict=True
    )
    firsts = np.cumsum([0, *(len(part.shifts) for part in laws[:-1])])
    null = LimitNull(
        pattern_of.reshape(job.batch_shape),
        ChiSquareSums.join(laws),
        np.concatenate([part + first for part, first in zip(numbers, firsts, strict=True)]),
        np.concatenate(scales),
        design.signed,
    )
    pvalues, adjusted = np.empty(values.shape), np.empty(values.shape)
    fisher, count = np.empty(len(values)), null.random_outputs()
    for some in job.member_chunks(np.arange(len(values))):
        logs = null.log_pvalues(values[some], some)
        pvalues[some], fisher[some] = np.exp(logs), 0.0 - 2 * logs.sum(axis=1)
        with np.errstate(divide="ignore"):
            adjusted[some] = -np.expm1(count[some, None] * np.log1p(-pvalues[some]))
        values[some] *= null.scales[pattern_of[some]]
    return Outcome(values, pvalues, adjusted, fisher, gammaincc(count, fisher / 2), null)


def _by_permutations(job: Job, request: Request, has_output_axis: bool) -> Outcome:
    """Members with the same pattern share one table of permutations."""
    engine, design, observed = job.engine, job.design, job.observed
    options = design.options + (", mixed precision" if engine.epsilon > 1e-10 else "")
    fingerprints = [own for patterns in observed.all_patterns() for own in patterns.fingerprints()]
    if request.null is None:
        tables = np.empty((observed.n_patterns, request.stream.replicates, design.n_outputs))
    else:
        tables = _matching_tables(request.null, options, fingerprints, observed.n)
    pattern_of = observed.pattern_of
    pool = Pool(job, tables)

    def run(chunk: range) -> None:
        terms = design.prepare(engine, observed.patterns(chunk))
        members = job.fill_observed(chunk, terms, pool.values)
        if request.null is None:
            job.fill_permuted(chunk, terms, request.stream, tables)
        for place, pattern in enumerate(chunk):
            pool.rank(pattern, terms, place, members[pattern_of[members] == pattern])

    engine.map_chunks(run, observed.n_patterns, job.pattern_cost(tables.shape[1] + 1))
    return pool.outcome(pattern_of, fingerprints, options, has_output_axis, "permutation")


def _by_shifts(design: Design, table: Table, stream: Stream, has_output_axis: bool) -> Outcome:
    """Each member has its own table, since shifts keep its own autocorrelation."""
    members, count = table.n_members, shift_count(table.n, len(design.units), stream.replicates)
    check_table_fits(members * count * design.n_outputs, f"{design.remedy}, or split the batch.")
    observed = Observed(table, design.units, keep_order=True)
    cost = _highest_cost(design, observed)
    engine = engine_for(table.values, cost.work * members * count)
    job = Job(engine, design, observed, cost, table.batch_shape)
    tables = np.empty((members, count, design.n_outputs))
    pool = Pool(job, tables)

    def run(chunk: range) -> None:
        used, owners = np.unique(observed.pattern_of[chunk.start : chunk.stop], return_inverse=True)
        terms = design.prepare(engine, observed.patterns(used))
        values = job.fill_shifted(chunk, terms, owners, stream.key, tables)
        pool.values[chunk.start : chunk.stop] = values
        for member, place in zip(chunk, owners, strict=True):
            pool.rank(member, terms, place, np.array([member]))

    with engine.active():
        engine.map_chunks(run, members, job.pattern_cost(count))
    options = f"{design.options}, by circular shifts"
    return pool.outcome(np.arange(members), [b""] * members, options, has_output_axis, SHIFT_METHOD)


def _matching_tables(null: NullTable, options: str, fingerprints: list[bytes], n: int) -> HostArray:
    """One of the null's tables for each pattern."""
    if null._method == SHIFT_METHOD:
        problem = "it holds the shifts of one series, which fit no other data"
    elif null._n != n:
        problem = f"it is for {null._n} rows, and x has {n}"
    elif null._options != options:
        problem = f"its options were ({null._options}), and these are ({options})"
    elif list(null._fingerprints) == fingerprints:
        return null._tables
    elif not set(fingerprints) <= set(null._fingerprints):
        problem = "x has other ties, or other ranks within a group, and needs its own permutations"
    else:
        check_table_fits(len(fingerprints) * null._tables[0].size, "Split the batch.")
        place = {fingerprint: table for table, fingerprint in enumerate(null._fingerprints)}
        return null._tables[[place[fingerprint] for fingerprint in fingerprints]]
    raise ValueError(f"null does not fit this test: {problem}. Leave it out to draw a new table.")
