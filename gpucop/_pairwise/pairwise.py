"""The public function that screens all pairs of columns."""

from typing import Any, Literal

import numpy as np

from gpucop._core.arguments import check_choice, check_integer
from gpucop._core.arrays import HostArray
from gpucop._core.inputs import NanPolicy, read_columns
from gpucop._core.limits import check_memory_fits, check_table_fits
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
    cells, remedy = table.n_members * table.d**2, "Pass fewer columns of x, or split the batch."
    check_table_fits(3 * cells, remedy)
    # Beside its matrices of floats, the result counts rows and marks pairs.
    check_memory_fits(cells * (8 * (2 if adjust is None else 3) + 5), remedy)
    screening = Screening(table, kind, missing, max(wanted_rows, kind.min_rows), bool(time_series))
    screening.run()
    if time_series is None:
        warn_if_serial(screening.excerpt())

    _report(screening, table, measure, wanted_rows)

    def batched(matrices: HostArray) -> HostArray:
        return matrices.reshape(*table.batch_shape, table.d, table.d)

    return PairwiseResult(
        statistic=batched(screening.statistics),
        pvalue=batched(screening.pvalues),
        adjusted_pvalues=batched(adjusted(screening.pvalues, adjust)),
        n_rows=batched(screening.rows),
        measure=measure,
        adjust=adjust,
        _names=table.names or tuple(range(table.d)),
        rare_events=batched(screening.is_rare),
        time_series=bool(time_series),
    )


def _report(screening: Screening, table: Table, measure: str, wanted_rows: int) -> None:
    diagonal = np.arange(table.d)

    def warn_of(flagged: HostArray, problem: str) -> None:
        """`flagged` is symmetric. Its diagonal is cleared."""
        flagged[:, diagonal, diagonal] = False
        if count := int(np.count_nonzero(flagged)) // 2:
            example = table.describe_columns(divmod(int(flagged.any(axis=0).argmax()), table.d))
            warn(f"For {counted(count, 'pair')}, such as {example}, {problem}", RuntimeWarning)

    min_rows = MEASURES[measure].min_rows
    is_wanted = screening.rows[:1] >= wanted_rows
    is_wanted[:, diagonal, diagonal] = False
    warn_of(
        is_wanted & (screening.rows[:1] < min_rows),
        f"there are fewer than {min_rows} complete rows, so the results are NaN.",
    )
    if not is_wanted.any():
        warn(f"No pair has min_periods={wanted_rows} complete rows, so all results are NaN.")
    has_constant = screening.has_constant
    if MEASURES[measure].is_signed:
        outcome = f"so {measure} is undefined: it is NaN, and its p-value is 1."
        warn_of(has_constant, f"a column is constant, {outcome}")
    elif has_constant.any():
        # A column that is constant in all rows has had its warning.
        varies = ~has_constant[:, diagonal, diagonal]
        has_constant &= varies[:, None, :]
        has_constant &= varies[:, :, None]
        warn_of(has_constant, "a column is constant on their complete rows, so p is 1.")
    warn_of(
        screening.is_rare,
        f"fewer than {RARE_EVENTS} rows are expected outside the commonest value of both columns. "
        "No limit law holds for events this rare, so their p-values can be several times too large "
        "or too small. The result marks those pairs in .rare_events. Test them with "
        "independence_test, which needs no limit law.",
    )
