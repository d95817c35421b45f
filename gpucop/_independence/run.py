"""From data and a design to p-values, by permutations or from the limit laws."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from gpucop._core.arguments import check_choice, check_integer, check_table_fits
from gpucop._core.arrays import Array, HostArray, join, to_host
from gpucop._core.messages import warn
from gpucop._core.streams import MOST_REPLICATES, Purpose, Stream, draw_key
from gpucop._core.table import Table
from gpucop._engines.interface import Arrangements, Cost, Engine, Tolerance
from gpucop._engines.select import engine_for
from gpucop._independence.design import Design, Terms
from gpucop._independence.null import LimitNull, NullTable
from gpucop._independence.patterns import Observed, Patterns, observe
from gpucop._laws.chi_square_sums import ChiSquareSums

Method = Literal["auto", "permutation", "asymptotic"]

# Expected numbers of rows in which all of a subset leave their commonest value. Below the first
# no limit law holds, and from the second on "auto" trusts one.
RARE_EVENTS = 10
COMMON_EVENTS = 100
# Values that differ by more than this never count as equal, however coarse the arithmetic.
_WIDEST_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Request:
    """The arguments that all tests share."""

    method: str
    stream: Stream
    null: NullTable | None

    @classmethod
    def checked(cls, method: Any, n_resamples: Any, null: Any, rng: Any) -> "Request":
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
        return cls(method, Stream(draw_key(rng), Purpose.PERMUTATION, count), null)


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
        return "permutation" if isinstance(self.null, NullTable) else "asymptotic"


def run_test(design: Design, table: Table, request: Request, has_output_axis: bool) -> Outcome:
    check_table_fits(
        4 * table.n_members * design.n_outputs, f"{design.remedy}, or split the batch."
    )
    observed = observe(table, design.units, keep_order=design.serial)
    cost = design.cost(observed.patterns)
    permutes = _permutes(design, observed.patterns, request)
    draws = len(observed.patterns) * request.stream.replicates * (permutes and request.null is None)
    batch = ", or split the batch, whose members with ties or groups each need their own table"
    remedy = design.remedy + (batch if len(observed.patterns) > 1 else "")
    check_table_fits(draws * design.n_outputs, f"{remedy}.")
    work = cost.work * (table.n_members + draws)
    engine = engine_for(table.values, work)
    job = _Job(engine, design, observed, cost, table.batch_shape)
    with engine.active():
        return _by_permutations(job, request, has_output_axis) if permutes else _by_limit_laws(job)


def _permutes(design: Design, patterns: Patterns, request: Request) -> bool:
    if request.method == "permutation" or request.null is not None:
        return True
    if reason := design.why_no_limit(patterns):
        if request.method == "asymptotic":
            warn(f"There is no limit law for {reason}, so permutations are used.")
        return True
    shares = patterns.varying_shares()
    # A constant unit makes its subsets' statistics exactly 0, under either method.
    events = patterns.n * design.joint_shares(np.where(shares > 0, shares, 1)).min()
    if request.method == "auto":
        return bool(patterns.n < design.rows_for_limit() or events < COMMON_EVENTS)
    if events < RARE_EVENTS:
        warn(
            f"Only about {events:.2g} rows are expected to carry some subset's statistic, because "
            "of heavy ties, a wide group, a narrow weight or heavy-tailed scores. No limit law "
            "holds for events this rare, and its p-values can be far too small. Use "
            "method='permutation'.",
            RuntimeWarning,
        )
    return False


@dataclass(frozen=True)
class _Job:
    engine: Engine
    design: Design
    observed: Observed
    cost: Cost
    batch_shape: tuple[int, ...]

    def pattern_cost(self, n_resamples: int) -> Cost:
        table = 24 * n_resamples * self.design.n_outputs
        return Cost(3 * self.cost.bytes + table, self.cost.work * (4 + n_resamples))

    def observed_values(self, chunk: range, terms: Terms) -> tuple[HostArray, HostArray]:
        """The members that have these patterns, and their values."""
        owners = self.observed.pattern_of - chunk.start
        members = np.flatnonzero((owners >= 0) & (owners < len(chunk)))

        def evaluate(part: range) -> Array:
            some = members[part.start : part.stop]
            fields = (owners[some], self.observed.rows[some].astype(np.int64))
            arrangements = Arrangements(*map(self.engine.asarray, fields))
            return self.design.evaluate(self.engine, terms, arrangements)

        return members, to_host(join(self.engine.map_chunks(evaluate, len(members), self.cost)))

    def permuted_values(self, chunk: range, terms: Terms, stream: Stream) -> Array:
        """``(patterns, resamples, outputs)``. Among several units the first stays as it is."""
        engine, xp, count = self.engine, self.engine.xp, stream.replicates
        n, shuffled = self.observed.patterns.n, max(1, len(self.design.units) - 1)

        def evaluate(draws: range) -> Array:
            numbers = range(chunk.start * count + draws.start, chunk.start * count + draws.stop)
            rows = engine.permutations(stream, numbers, shuffled, n)
            if not self.design.serial:
                fixed = xp.broadcast_to(xp.arange(n, device=engine.device), (len(draws), 1, n))
                rows = xp.concat([fixed, rows], axis=1)
            owners = xp.arange(draws.start, draws.stop, device=engine.device) // count
            return self.design.evaluate(engine, terms, Arrangements(owners, rows))

        values = join(engine.map_chunks(evaluate, len(chunk) * count, self.cost))
        return xp.reshape(values, (len(chunk), count, -1))


def _by_limit_laws(job: _Job) -> Outcome:
    from scipy.special import gammaincc

    design, patterns, pattern_of = job.design, job.observed.patterns, job.observed.pattern_of
    values = np.empty((len(pattern_of), design.n_outputs))

    def run(chunk: range) -> tuple[ChiSquareSums, HostArray, HostArray]:
        terms = design.prepare(job.engine, patterns[chunk])
        members, values[members] = job.observed_values(chunk, terms)
        return (*design.limit_laws(job.engine, patterns[chunk], terms), terms.scales)

    laws, numbers, scales = zip(
        *job.engine.map_chunks(run, len(patterns), job.pattern_cost(0)), strict=True
    )
    firsts = np.cumsum([0, *(len(part.shifts) for part in laws[:-1])])
    null = LimitNull(
        pattern_of.reshape(job.batch_shape),
        ChiSquareSums.join(laws),
        np.concatenate([part + first for part, first in zip(numbers, firsts, strict=True)]),
        np.concatenate(scales),
        design.signed,
    )
    logs, count = null.log_pvalues(values), null.random_outputs()
    with np.errstate(divide="ignore"):
        adjusted = -np.expm1(count[:, None] * np.log1p(-np.exp(logs)))
    fisher = 0.0 - 2 * logs.sum(axis=1)
    statistics = values * null.scales[pattern_of]
    return Outcome(statistics, np.exp(logs), adjusted, fisher, gammaincc(count, fisher / 2), null)


def _by_permutations(job: _Job, request: Request, has_output_axis: bool) -> Outcome:
    engine, design, patterns = job.engine, job.design, job.observed.patterns
    options = design.options + (", mixed precision" if engine.epsilon > 1e-10 else "")
    fingerprints = patterns.fingerprints()
    if request.null is None:
        tables = np.empty((len(patterns), request.stream.replicates, design.n_outputs))
    else:
        tables = _matching_tables(request.null, options, fingerprints, patterns.n)
    pattern_of, size = job.observed.pattern_of, tables.shape[1] + 1
    values, each, adjusted = np.empty((3, len(pattern_of), design.n_outputs))
    combined = np.empty(len(pattern_of))

    def run(chunk: range) -> tuple[HostArray, list[Tolerance]]:
        terms = design.prepare(engine, patterns[chunk])
        members, values[members] = job.observed_values(chunk, terms)
        if request.null is None:
            tables[chunk.start : chunk.stop] = to_host(
                job.permuted_values(chunk, terms, request.stream)
            )
        tolerances = [_tolerance(engine, m) for m in np.broadcast_to(terms.magnitudes, len(chunk))]
        for pattern, tolerance in zip(chunk, tolerances, strict=True):
            own = members[pattern_of[members] == pattern]
            table = np.abs(tables[pattern]) if design.signed else tables[pattern]
            counts = engine.pooled_ranks(
                engine.asarray(table), engine.asarray(np.abs(values[own])), tolerance
            )
            each[own], combined[own], adjusted[own] = map(to_host, vars(counts).values())
        return terms.scales, tolerances

    scales, tolerances = zip(
        *engine.map_chunks(run, len(patterns), job.pattern_cost(size)), strict=True
    )
    null = NullTable(
        pattern_of.reshape(job.batch_shape),
        tables,
        np.concatenate(scales),
        tuple(tolerance for part in tolerances for tolerance in part),
        tuple(fingerprints),
        options,
        patterns.n,
        has_output_axis,
    )
    statistics = values * null._scales[pattern_of]
    fisher = 2 * np.log(size / each).sum(axis=1)
    return Outcome(statistics, each / size, adjusted / size, fisher, combined / size, null)


def _tolerance(engine: Engine, magnitude: float) -> Tolerance:
    rounding = 64 * engine.epsilon
    return Tolerance(max(rounding, 1e-11), min(rounding * float(magnitude), _WIDEST_TOLERANCE))


def _matching_tables(null: NullTable, options: str, fingerprints: list[bytes], n: int) -> HostArray:
    """One of the null's tables for each pattern."""
    if null._n != n:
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
