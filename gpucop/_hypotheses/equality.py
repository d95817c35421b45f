"""The test that two samples have the same copula."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpucop._core.arrays import Array, HostArray, gather, to_host
from gpucop._core.convert import positions_by_label
from gpucop._core.gaps import takes_gaps
from gpucop._core.inputs import NanPolicy, check_same_batch, check_same_device, read_tables
from gpucop._core.messages import listing
from gpucop._core.parts import Origin
from gpucop._core.results import HypothesisTest
from gpucop._core.streams import Purpose
from gpucop._core.table import Table
from gpucop._core.tasks import as_range
from gpucop._engines import Engine
from gpucop._hypotheses import copula_distance
from gpucop._hypotheses.monte_carlo import Resampling, warn_of_undefined
from gpucop._hypotheses.shared_cuts import coarsen, count_coarse_columns, untied
from gpucop._measures.members import Members

_WHY_UNDEFINED = (
    "the ties of a column leave no level at which the two samples can be compared. That is so if "
    "it is constant in one of them, or if its coarse scale is used very differently in the two. "
    "Drop that column, or compare one measure of the two samples with gpucop.compare."
)


@takes_gaps
def equality_test(
    x: Any,
    y: Any,
    *,
    n_resamples: int = 999,
    rng: Any = None,
    time_series: bool | None = None,
    nan_policy: NanPolicy = "raise",
) -> HypothesisTest:
    """Test whether two independent samples have the same copula. Their margins may differ.

    The statistic is the Cramér–von Mises distance between the two empirical copulas. Each replicate
    deals the pooled ranks out at random, and ranks both parts again. Tied columns are compared only
    at the levels that both samples share. Ties are broken at random, so the statistic then depends
    on `rng`.

    Parameters
    ----------
    x, y : array, list or frame, shapes (..., n, d) and (..., m, d)
        All rows must be independent, so the samples must not be paired. Columns that have the same
        labels in another order are matched by their labels. Many columns draw a warning, as in
        `symmetry_test`.
    n_resamples, rng, time_series, nan_policy
        As in `symmetry_test`.

    Returns
    -------
    HypothesisTest
        It is NaN, with a warning, where the ties leave nothing to compare. Its `n_rows` are those
        of the smaller sample.

    See Also
    --------
    compare : The difference in one measure, also for paired samples and for time series.

    Examples
    --------
    >>> import gpucop
    >>> x = gpucop.copulas.Clayton(2).sample(500, rng=0)
    >>> y = gpucop.copulas.Gumbel(2).sample(400, rng=1)
    >>> print(gpucop.equality_test(x, y, rng=0).pvalue < 0.01)
    True
    """
    resampling = Resampling.checked(n_resamples, rng, time_series).of_independent_rows()
    first, second = (
        read_tables({name: data}, nan_policy, min_rows=3, min_columns=2)[0]
        for name, data in (("x", x), ("y", y))
    )
    check_same_batch([first, second])
    check_same_device([first, second])
    columns, (n, m, d) = _matching_columns(first, second), (first.n, second.n, first.d)
    for table in (first, second):
        resampling.warn_if_serial([table])
    members, cost = Members([first, second]), copula_distance.cost(n + m, d)
    whole = cost.repeated(1 + resampling.count)

    def test_chunk(engine: Engine, chunk: slice, keys: list[Array]) -> tuple[HostArray, ...]:
        """Return the statistics, the p-values, and the numbers of columns with few levels."""
        xp, ranks = engine.xp, [engine.rank(sample) for sample in keys]
        a, b = to_host(ranks[0].below).copy(), to_host(ranks[1].below)[:, columns]
        cuts = coarsen(a, b, np.flatnonzero(to_host(ranks[0].tied | ranks[1].tied)))
        sides = [
            untied(engine, engine.asarray(sample), resampling.key, as_range(chunk), first_column)
            for sample, first_column in ((a, 0), (b, d))
        ]
        distance = copula_distance.CopulaDistance(engine, a.shape, m, cuts)
        # These are (rank - ½) / rows, times 2nm so that they are whole.
        pool = xp.concat(
            [(2 * xp.astype(side, xp.float64) + 1) * (n * m // side.shape[2]) for side in sides],
            axis=2,
        )

        def replicate(owners: Array, draws: range) -> Array:
            stream = resampling.stream(Purpose.DEALING)
            rows = engine.permutations(stream, draws, 1, n + m)
            lines = owners[:, None, None] * d + engine.arange(range(d))[:, None]
            noise = engine.uniforms(replace(stream, first_column=1), draws, d, n + m)
            dealt = (gather(pool, lines, rows) + noise / 2).mT
            return distance(
                owners,
                *(engine.rank(sample).below for sample in (dealt[:, :n, :], dealt[:, n:, :])),
            )

        statistic = to_host(distance(engine.arange(range(len(a))), *sides))
        statistic = np.where(count_coarse_columns(cuts, len(a), 1), np.nan, statistic)
        replicates = resampling.replicates(engine, chunk, replicate, cost)
        n_coarse = count_coarse_columns(cuts, len(a), copula_distance.FEW_LEVELS)
        return statistic, distance.pvalues(statistic, replicates), n_coarse

    statistic, pvalue, n_coarse = members.walk(test_chunk, whole, members.engine(whole))
    warn_of_undefined(pvalue, _WHY_UNDEFINED)
    copula_distance.warn_if_wide(d, n_coarse, pvalue)
    title = f"Test of equal copulas of {first.description} and {second.description}"
    result = resampling.result(first, (statistic, pvalue), "permutation", title)
    return replace(result, _origin=Origin(min(n, m), first.grid))


def _matching_columns(first: Table, second: Table) -> list[int]:
    """Return the column of `second` that belongs to each column of `first`."""
    if first.d != second.d:
        raise ValueError(
            f"x and y must hold the same variables, and they have {first.d} and {second.d} columns."
        )
    if (order := positions_by_label(second.names, first.names)) is not None:
        return order
    ours, theirs = first.names or (), second.names or ()
    if any(name in theirs and name != other for name, other in zip(ours, theirs, strict=False)):
        raise ValueError(
            f"The columns of x are [{listing(ours)}] and those of y [{listing(theirs)}], so a "
            "label that they share stands in different places. Put the columns in one order."
        )
    return [*range(first.d)]
