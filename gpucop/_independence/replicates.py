"""The null distribution of a design: by permutations, by circular shifts, or from its limit.

Each of the three returns the observed ``(members, outputs)`` values too, before scaling, since they
come from the same terms. The first two also return their tables as `Job.kept` has left them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpucop._core.arrays import Array, HostArray, namespace_of, to_host
from gpucop._core.streams import Purpose, Stream
from gpucop._core.tasks import as_range
from gpucop._engines import Tolerance, costs
from gpucop._independence.design import Terms
from gpucop._independence.job import Job, MemberValues, in_member_order
from gpucop._independence.null import ASYMPTOTIC, MIXED, PERMUTATION, SHIFT, LimitNull, NullTable
from gpucop._independence.patterns import Observed
from gpucop._independence.request import Request
from gpucop._independence.shifts import Shifts, shift_count
from gpucop._laws.chi_square_sums import ChiSquareSums

# Values that differ by more than this never count as equal, however coarse the arithmetic.
_WIDEST_TOLERANCE = 1e-4


class _Drawn(NamedTuple):
    """Tables of replicates, with the `scales` and `magnitudes` of each one's `Terms`."""

    tables: Array
    scales: HostArray
    magnitudes: HostArray

    def null(
        self,
        job: Job,
        table_of: HostArray,
        keys: list[bytes],
        options: str,
        method: str = PERMUTATION,
    ) -> NullTable:
        """Add, for each table, how far rounding can part two values that are really equal."""
        rounding = 64 * job.engine.epsilon
        absolute = np.minimum(rounding * self.magnitudes, _WIDEST_TOLERANCE).tolist()
        covers_the_batch = len(table_of) == len(job.observed.pattern_of)
        return NullTable(
            _table_of=table_of.reshape(job.batch_shape if covers_the_batch else -1),
            _tables=to_host(self.tables),
            _scales=self.scales,
            _tolerances=tuple(Tolerance(max(rounding, 1e-11), floor) for floor in absolute),
            _fingerprints=tuple(keys),
            _options=options,
            _n=job.observed.n,
            _has_output_axis=job.design.has_output_axis,
            _method=method,
        )


def table_count(observed: Observed, method: str, request: Request) -> tuple[int, int]:
    """How many tables of replicates a method draws, and how many replicates each has."""
    wanted = request.stream.replicates
    if method == SHIFT:
        return len(observed.pattern_of), shift_count(observed.n, len(observed.units), wanted)
    if method == ASYMPTOTIC or request.null is not None:
        return 0, 0
    return observed.n_patterns, wanted


def permuted(job: Job, request: Request) -> tuple[HostArray, NullTable, Array]:
    """Draw the tables of permutations. Members with the same pattern share one."""
    engine, observed = job.engine, job.observed
    options = job.design.options + (MIXED if engine.epsilon > 1e-10 else "")
    covers_the_batch = job.n_tables == observed.n_patterns
    patterns = observed.all_patterns() if covers_the_batch else []
    fingerprints = [digest for some in patterns for digest in some.fingerprints()]

    def draw(patterns: slice) -> Array:
        return _permuted_tables(job, job.in_batch(patterns), request.stream, job.kept())

    def observe(patterns: slice) -> tuple[MemberValues, HostArray, HostArray]:
        terms = job.terms(patterns := job.in_batch(patterns))
        return job.observed_values(patterns, terms), terms.scales, terms.magnitudes

    if request.null is None:
        tables = engine.collect(draw, job.n_tables, job.pattern_cost(job.n_replicates))
    else:
        reused = request.null._for(options, fingerprints, observed.n)
        tables = reused._tables
    pieces = engine.map_chunks(observe, job.n_tables, job.pattern_cost(0))
    values, scales, magnitudes = zip(*pieces, strict=True)
    drawn = _Drawn(tables, np.concatenate(scales), np.concatenate(magnitudes))
    table_of = observed.pattern_of[job.members_of(observed.pattern_of)] - job.tables.start
    null = drawn.null(job, table_of, fingerprints, options)
    return (
        in_member_order(values),
        null if request.null is None else null._with_tolerances_of(reused),
        tables,
    )


def _permuted_tables(
    job: Job, patterns: slice, stream: Stream, keep: Callable[[Array], Array]
) -> Array:
    """Return ``(patterns, replicates, outputs)``.

    Among several units, the first is not permuted.
    """
    engine, xp, n, count = job.engine, job.engine.xp, job.observed.n, stream.replicates
    terms, shuffled = job.terms(patterns), max(1, len(job.design.units) - 1)

    def of_draws(chunk: slice) -> Array:
        rows = engine.permutations(stream, as_range(chunk, patterns.start * count), shuffled, n)
        if not job.design.serial:
            fixed = xp.broadcast_to(engine.arange(range(n)), (rows.shape[0], 1, n))
            rows = xp.concat([fixed, rows], axis=1)
        return keep(job.evaluate(terms, engine.arange(chunk) // count, rows))

    lines = engine.collect(of_draws, (patterns.stop - patterns.start) * count, job.cost)
    return namespace_of(lines).reshape(lines, (-1, count, job.design.n_outputs))


def shifted(job: Job, request: Request) -> tuple[HostArray, NullTable, Array]:
    """Draw a table of circular shifts for each member, since shifts keep its autocorrelation."""
    pattern_of, stream = job.observed.pattern_of, Stream(request.stream.key, Purpose.SHIFT, 1)

    def draw(members: slice) -> tuple[Array, ...]:
        patterns, owners = np.unique(
            pattern_of[members := job.in_batch(members)], return_inverse=True
        )
        terms = job.terms(patterns)
        lines = _shifted_lines(job, as_range(members), terms, owners, stream)
        observed = to_host(lines[:, 0, :]).copy()
        return observed, lines[:, 1:, :], terms.scales[owners], terms.magnitudes[owners]

    count, cost = job.n_tables, job.pattern_cost(job.n_replicates)
    values, *drawn = job.engine.collect(draw, count, cost)
    options = f"{job.design.options}, by circular shifts"
    null = _Drawn(*drawn).null(job, np.arange(count), [b""] * count, options, SHIFT)
    return values, null, drawn[0]


def _shifted_lines(
    job: Job, members: range, terms: Terms, owners: HostArray, stream: Stream
) -> Array:
    """``(members, 1 + shifts, outputs)``: each member as observed, and then shifted.

    `owners` says which of the patterns in `terms` each member has.
    """
    engine, xp, each = job.engine, job.engine.xp, 1 + job.n_replicates
    series = Shifts(engine, job.observed.rows(engine, np.asarray(members)), members, stream)
    shifts = xp.reshape(series.draw(job.n_replicates), (len(members) * each, -1))
    keep, patterns = job.kept(), engine.asarray(owners)

    def of_draws(chunk: slice) -> Array:
        member = engine.arange(chunk) // each
        rows = series.arrange(member, shifts[chunk, :])
        return keep(job.evaluate(terms, xp.take(patterns, member), rows))

    cost = job.cost + costs.array_code(shifts.shape[1] * job.observed.n, arrays=4, passes=3)
    lines = engine.collect(of_draws, shifts.shape[0], cost)
    return namespace_of(lines).reshape(lines, (len(members), each, -1))


def limit_laws(job: Job) -> tuple[HostArray, LimitNull]:
    """Find the limiting distributions of each pattern, since ties change their eigenvalues."""

    def of_patterns(chunk: slice) -> tuple[MemberValues, ChiSquareSums, HostArray, HostArray]:
        terms = job.terms(chunk)
        laws, law_of = job.design.limit_laws(job.engine, job.observed.patterns(chunk), terms)
        return job.observed_values(chunk, terms), laws, law_of, terms.scales

    pieces = job.engine.map_chunks(of_patterns, job.observed.n_patterns, job.pattern_cost(0))
    values, laws, numbers, scales = zip(*pieces, strict=True)
    # Each chunk has numbered its distributions from 0.
    firsts = np.cumsum([0, *(len(part.shifts) for part in laws[:-1])])
    return in_member_order(values), LimitNull(
        pattern_of=job.observed.pattern_of.reshape(job.batch_shape),
        laws=ChiSquareSums.join(laws),
        law_of=np.concatenate([part + first for part, first in zip(numbers, firsts, strict=True)]),
        scales=np.concatenate(scales),
        signed=job.design.signed,
    )
