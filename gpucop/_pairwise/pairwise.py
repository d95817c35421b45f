"""The public function that screens all pairs of columns."""

from typing import Any, Literal

import numpy as np

from gpucop._core.arguments import check_choice, check_integer
from gpucop._core.arrays import HostArray
from gpucop._core.inputs import NanPolicy, read_columns
from gpucop._core.limits import check_table_fits
from gpucop._core.messages import counted, warn
from gpucop._core.one_table import takes_one_table
from gpucop._core.table import Table
from gpucop._independence.run import RARE_EVENTS
from gpucop._pairwise.adjust import adjusted
from gpucop._pairwise.measures import MEASURES
from gpucop._pairwise.result import PairwiseResult
from gpucop._pairwise.screening import Screening
from gpucop._series.checks import check_time_series, warn_if_serial


@takes_one_table
def pairwise(
    x: Any,
    measure: Literal["phi_square", "kendall", "spearman", "hoeffding"] = "phi_square",
    *,
    adjust: Literal["fdr", "holm"] | None = "fdr",
    min_periods: int | None = None,
    time_series: bool | None = None,
    nan_policy: NanPolicy = "raise",
) -> PairwiseResult:
    """Measure and test the dependence of every pair of columns.

    Parameters
    ----------
    x : array, list or frame, shape (..., n, d)
        It may have more columns than rows.
    measure : {"phi_square", "kendall", "spearman", "hoeffding"}
        "phi_square" and "hoeffding" (30 × D, as in R's Hmisc) find dependence of any form.
        "kendall" (tau-b) and "spearman" find monotone dependence, and have a sign.
    adjust : {"fdr", "holm", None}
        Over the d (d - 1) / 2 pairs: "fdr" is Benjamini and Hochberg's false discovery rate, and
        "holm" bounds the chance of any false discovery.
    min_periods : int, optional
        A pair with fewer complete rows is NaN, with no warning, and does not count in `adjust`.
    time_series : None or bool
        True widens each pair's null law by Bartlett's formula, for stationary series. False takes
        the rows as independent, and None does too, but warns if they look like a series.
    nan_policy : {"raise", "omit"}
        "omit" takes each pair on the rows where both are present, and ranks those again. With
        ``time_series=True``, a column may have gaps at its ends only.

    Returns
    -------
    PairwiseResult
        With d × d `statistic`, `pvalue` and `adjusted_pvalues`, and `to_frame()` and `plot()`.
        P-values are asymptotic, allow for ties and sparse columns, and are NaN on the diagonal.

    Examples
    --------
    >>> import gpucop, numpy as np
    >>> x = np.random.default_rng(0).normal(size=(200, 50))
    >>> x[:, 7] += x[:, 3] ** 2
    >>> np.argwhere(gpucop.pairwise(x).adjusted_pvalues <= 0.01).tolist()
    [[3, 7], [7, 3]]
    """
    kind = MEASURES[check_choice("measure", measure, MEASURES)]
    if adjust is not None and not (isinstance(adjust, str) and adjust in ("fdr", "holm")):
        raise ValueError(f"adjust must be 'fdr', 'holm' or None; got {adjust!r}.")
    time_series = check_time_series(time_series)
    wanted_rows = 0 if min_periods is None else check_integer("min_periods", min_periods, 0)
    table, missing = read_columns(x, nan_policy, kind.min_rows, ordered=bool(time_series))
    check_table_fits(
        3 * table.n_members * table.d**2, "Pass fewer columns of x, or split the batch."
    )
    screening = Screening(table, kind, missing, max(wanted_rows, kind.min_rows), bool(time_series))
    screening.run()
    if time_series is None:
        warn_if_serial(screening.excerpt())

    first, second = screening.pairs.T
    screening.pvalues[:, first == second] = np.nan
    is_rare = (screening.events > 0) & (screening.events < RARE_EVENTS) & (first != second)
    _report(screening, is_rare, table, measure, wanted_rows)

    def matrices(values: HostArray) -> HostArray:
        square = np.empty((table.n_members, table.d, table.d), values.dtype)
        square[:, first, second] = square[:, second, first] = values
        return square.reshape(*table.batch_shape, table.d, table.d)

    numbers = (screening.statistics, screening.pvalues, adjusted(screening.pvalues, adjust))
    statistic, pvalue, adjusted_pvalues, rows = map(matrices, (*numbers, screening.rows))
    names = table.names or tuple(range(table.d))
    return PairwiseResult(
        statistic,
        pvalue,
        adjusted_pvalues,
        rows,
        measure,
        adjust,
        names,
        matrices(is_rare),
        bool(time_series),
    )


def _report(
    screening: Screening, is_rare: HostArray, table: Table, measure: str, wanted_rows: int
) -> None:
    is_distinct = screening.pairs[:, 0] != screening.pairs[:, 1]

    def warn_of(flagged: HostArray, problem: str) -> None:
        if (flagged := flagged & is_distinct).any():
            example = screening.pairs[np.atleast_2d(flagged).any(axis=0).argmax()].tolist()
            pairs = (
                f"{counted(int(flagged.sum()), 'pair')}, such as {table.describe_columns(example)}"
            )
            warn(f"For {pairs}, {problem}", RuntimeWarning)

    min_rows = MEASURES[measure].min_rows
    is_short, is_wanted = screening.rows < min_rows, screening.rows >= wanted_rows
    warn_of(
        is_short & is_wanted,
        f"there are fewer than {min_rows} complete rows, so the results are NaN.",
    )
    if not is_wanted[is_distinct].any():
        warn(f"No pair has min_periods={wanted_rows} complete rows, so all results are NaN.")
    has_constant = (screening.events == 0) & ~is_short & is_wanted
    if MEASURES[measure].is_signed:
        outcome = f"so {measure} is undefined: it is NaN, and its p-value is 1."
        warn_of(has_constant, f"a column is constant, {outcome}")
    else:
        # A column that is constant in all rows has had its warning.
        is_constant = screening.events[:, ~is_distinct] == 0
        is_new = ~is_constant[:, screening.pairs].any(axis=2)
        warn_of(has_constant & is_new, "a column is constant on their complete rows, so p is 1.")
    warn_of(
        is_rare,
        f"fewer than {RARE_EVENTS} rows are expected outside the commonest value of both columns. "
        "No limit law holds for events this rare, so their p-values can be several times too large "
        "or too small. The result marks those pairs in .rare_events. Test them with "
        "independence_test, which needs no limit law.",
    )
