"""A permutation test of independence by any measure."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from gpucop._core.arguments import check_choice
from gpucop._core.arrays import Array, HostArray, gather, to_host
from gpucop._core.gaps import takes_gaps
from gpucop._core.inputs import NanPolicy
from gpucop._core.monte_carlo import pvalue_against, upper_tail
from gpucop._core.results import HypothesisTest
from gpucop._core.streams import Purpose, Stream
from gpucop._core.tasks import as_range
from gpucop._engines import Engine, costs
from gpucop._hypotheses.monte_carlo import Resampling, warn_of_undefined
from gpucop._independence.shifts import Shifts, shift_count
from gpucop._inference.replicate import name_data, resolve
from gpucop._measures.evaluate import read_members
from gpucop._measures.statistic import Measure
from gpucop._series.checks import warn_if_serial
from gpucop._series.excerpt import Excerpt


@takes_gaps
def permutation_test(
    measure: Measure,
    x: Any,
    y: Any = None,
    *,
    alternative: Literal["greater", "less", "two-sided"] = "greater",
    n_resamples: int = 999,
    rng: Any = None,
    time_series: bool | None = None,
    nan_policy: NanPolicy = "raise",
    **options: Any,
) -> HypothesisTest:
    """Test independence by any measure, by comparing it with its values on permuted data.

    On independent rows the test is exact, whatever the ties are.

    Parameters
    ----------
    measure : function
        One of gpucop's measures, or your own, as in `bootstrap`.
    x, y : array, list or frame, shapes (..., n, p) and (..., n, q)
        Without `y`, each column of `x` is permuted by itself, which tests that all columns are
        independent. With `y`, its rows are permuted whole, which tests that it is independent of x.
    alternative : {"greater", "less", "two-sided"}
        Which values speak against independence. Use "two-sided" for a measure that has a sign.
    n_resamples : int
    rng : None, int or numpy.random.Generator
    time_series : None or bool
        True takes circular shifts in place of permutations. Two series of n rows have only n - 1 of
        them. None warns if the rows look like a series, and False does not look.
    nan_policy : {"raise", "omit"}
    **options
        They are passed to the measure.

    Returns
    -------
    HypothesisTest
        Its `statistic` is the measure's value on the data.

    Examples
    --------
    >>> import numpy as np
    >>> import gpucop
    >>> x = np.random.default_rng(0).normal(size=(100, 2))
    >>> print(gpucop.permutation_test(gpucop.distance_correlation, x, x**2, rng=0).pvalue)
    0.001
    """
    check_choice("alternative", alternative, ("greater", "less", "two-sided"))
    resampling = Resampling.checked(n_resamples, rng, time_series)
    statistic = resolve(measure, options)
    data = dict(
        zip("xy", name_data(statistic, [x] if y is None else [x, y]).values(), strict=False)
    )
    members = read_members(statistic, data, nan_policy, bool(resampling.time_series))
    n, widths = members.n, members.widths
    # A unit is a column, or a table whose rows stay whole.
    unit_of = np.arange(widths[0]) if y is None else np.arange(2).repeat(widths)
    if (n_units := int(unit_of[-1]) + 1) < 2:
        raise ValueError(
            "x has one column, so there is nothing to permute. Pass y, or more columns."
        )
    if resampling.time_series:
        resampling = replace(resampling, count=shift_count(n, n_units, resampling.count))
    elif resampling.time_series is None:
        units = [np.flatnonzero(unit_of == unit).tolist() for unit in range(n_units)]
        warn_if_serial(Excerpt.of_tables(members.tables), units=units)
    cost = statistic.cost(n, widths) + costs.rank(n, sum(widths) + n_units)
    cost += costs.array_code(n * sum(widths), arrays=4, passes=4)
    whole = cost.repeated(1 + resampling.count)

    def test_chunk(
        engine: Engine, chunk: slice, arrays: list[Array]
    ) -> tuple[HostArray, HostArray]:
        xp, draw_rows = engine.xp, _row_drawer(engine, resampling, as_range(chunk), n_units, n)
        flat = xp.reshape(arrays[-1], (-1,))

        def evaluate(tables: list[Array]) -> Array:
            return statistic.evaluate(engine, statistic.prepare(engine, tables), None)

        def replicate(owners: Array, draws: range) -> Array:
            rows = draw_rows(owners, draws).mT[..., 0 if y is None else 1 :]
            starts = (owners[:, None, None] * n + rows) * widths[-1]
            moved = gather(flat, 0, starts + engine.arange(range(widths[-1])))
            return evaluate([*(xp.take(array, owners, axis=0) for array in arrays[:-1]), moved])

        value = to_host(evaluate(arrays))
        replicates = resampling.replicates(engine, chunk, replicate, cost)
        scale = np.max(np.abs(replicates), axis=1, initial=0, where=np.isfinite(replicates))
        rounding = max(statistic.epsilon_of(members), engine.epsilon) ** 0.75 * scale
        greater, less = (upper_tail(s * value, s * replicates, rounding) for s in (1, -1))
        return value, pvalue_against(alternative, less, greater)

    engine = statistic.choose_engine(members, whole)
    found = members.walk(test_chunk, whole, engine, statistic.input_of)
    warn_of_undefined(found[1], statistic.why_undefined or f"{statistic.name} is NaN on the data.")
    statistic.warn_of_underflow(found[0], members)
    subject = " against ".join(table.description for table in members.tables)
    method = "circular shift" if resampling.time_series else "permutation"
    title = f"Test of independence by {statistic.name} ({alternative}) of {subject}"
    return resampling.result(members.tables[0], found, method, title)


def _row_drawer(
    engine: Engine, resampling: Resampling, members: range, n_units: int, n: int
) -> Callable[[Array, range], Array]:
    """Return what gives some replicates' ``(replicates, units, n)`` rows. The first unit stays."""
    xp, count, in_order = engine.xp, resampling.count, engine.arange(range(n))

    def permuted(_: Array, draws: range) -> Array:
        others = engine.permutations(resampling.stream(Purpose.MEASURE_TEST), draws, n_units - 1, n)
        return xp.concat([xp.broadcast_to(in_order, (len(draws), 1, n)), others], axis=1)

    if not resampling.time_series:
        return permuted
    rows = xp.broadcast_to(in_order, (len(members), n_units, n))
    drawn = Shifts(engine, rows, members, Stream(resampling.key, Purpose.SHIFT, 1)).draw(count)
    shifts, first = xp.reshape(drawn[:, 1:, :], (-1, n_units, 1)), members.start * count
    return lambda _, draws: (in_order + shifts[draws.start - first : draws.stop - first, ...]) % n
