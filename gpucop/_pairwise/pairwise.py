"""The public function that screens all pairs of columns."""

from typing import Any, Literal

import numpy as np

from gpucop._core.arguments import check_choice, check_table_fits
from gpucop._core.arrays import HostArray
from gpucop._core.inputs import NanPolicy, read_columns
from gpucop._core.messages import counted, warn
from gpucop._core.table import Table
from gpucop._independence.run import RARE_EVENTS
from gpucop._pairwise.adjust import adjusted
from gpucop._pairwise.measures import MEASURES
from gpucop._pairwise.result import PairwiseResult
from gpucop._pairwise.screening import Screening


def pairwise(
    x: Any,
    measure: Literal["phi_square", "kendall", "spearman", "hoeffding"] = "phi_square",
    *,
    adjust: Literal["fdr", "holm"] | None = "fdr",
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
    nan_policy : {"raise", "omit"}
        "omit" takes each pair on the rows where both are present, and ranks those again.

    Returns
    -------
    PairwiseResult
        With d × d `statistic`, `pvalue` and `adjusted_pvalues`, and `to_frame()` and `plot()`.
        P-values are asymptotic, allow for ties, and are NaN on the diagonal.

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
    table, missing = read_columns(x, nan_policy, kind.min_rows)
    check_table_fits(
        3 * table.n_members * table.d**2, "Pass fewer columns of x, or split the batch."
    )
    screening = Screening(table, kind, missing)
    screening.run()

    first, second = screening.pairs.T
    screening.pvalues[:, first == second] = np.nan
    _report(screening, table, measure, kind.min_rows)

    def matrices(values: HostArray) -> HostArray:
        square = np.empty((table.n_members, table.d, table.d), values.dtype)
        square[:, first, second] = square[:, second, first] = values
        return square.reshape(*table.batch_shape, table.d, table.d)

    numbers = (screening.statistics, screening.pvalues, adjusted(screening.pvalues, adjust))
    statistic, pvalue, adjusted_pvalues, rows = map(matrices, (*numbers, screening.rows))
    names = table.names or tuple(range(table.d))
    return PairwiseResult(statistic, pvalue, adjusted_pvalues, rows, measure, adjust, names)


def _report(screening: Screening, table: Table, measure: str, min_rows: int) -> None:
    is_distinct = screening.pairs[:, 0] != screening.pairs[:, 1]

    def warn_of(flagged: HostArray, problem: str) -> None:
        if (flagged := flagged & is_distinct).any():
            example = screening.pairs[np.atleast_2d(flagged).any(axis=0).argmax()].tolist()
            pairs = (
                f"{counted(int(flagged.sum()), 'pair')}, such as {table.describe_columns(example)}"
            )
            warn(f"For {pairs}, {problem}", RuntimeWarning)

    is_short = screening.rows < min_rows
    warn_of(is_short, f"there are fewer than {min_rows} complete rows, so the results are NaN.")
    warn_of(
        np.isnan(screening.statistics) & ~is_short,
        f"a column is constant, so {measure} is undefined: it is NaN, and its p-value is 1.",
    )
    warn_of(
        (screening.events > 0) & (screening.events < RARE_EVENTS),
        f"fewer than {RARE_EVENTS} rows are expected outside the commonest value of both columns. "
        "No limit law holds for events this rare, and its p-values can be far too small. Test "
        "those pairs with independence_test, which permutes.",
    )
