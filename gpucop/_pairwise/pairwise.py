"""The public function that screens all pairs of columns."""

from typing import Any, Literal

import numpy as np

from gpucop._core.arguments import check_choice, check_integer
from gpucop._core.arrays import HostArray
from gpucop._core.gaps import warn_of_lost_members
from gpucop._core.inputs import NanPolicy, read_columns
from gpucop._core.limits import check_memory_fits, check_table_fits
from gpucop._core.messages import counted, warn
from gpucop._core.missing import inner_gaps
from gpucop._core.one_table import takes_one_table
from gpucop._core.suspect_data import constant_columns
from gpucop._core.table import Table
from gpucop._core.unequal_members import INNER_GAP
from gpucop._laws.rare_events import RARE_EVENTS
from gpucop._measures.statistic import Measure, statistic_behind
from gpucop._pairwise.adjust import adjusted
from gpucop._pairwise.null_laws import NULL_LAWS
from gpucop._pairwise.result import PairwiseResult
from gpucop._pairwise.screening import Screening
from gpucop._series.checks import USE_THE_OPTION, check_time_series, warn_if_serial
from gpucop._series.excerpt import describe_across

_FOR_A_SERIES = "For time series, use the measure 'phi_square' with time_series=True."


@takes_one_table
def pairwise(
    x: Any,
    measure: str | Measure = "phi_square",
    *,
    y: Any = None,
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
    measure : {"phi_square", "kendall", "spearman", "hoeffding", "chatterjee"}, or its function
        `phi_square` and `hoeffding_d` find dependence of any form. `kendall_tau` and `spearman_rho`
        find monotone dependence, and have a sign. `chatterjee_xi` finds wiggly functions, and says
        how far the second column of a pair is a function of the first.
    y : array, list or frame, shape (..., n, e) or (n,), optional
        Screens each column of `x` against each of `y`, and no pair within either.
    adjust : {"fdr", "holm", None}
        Over all pairs that are tested: "fdr" is Benjamini and Hochberg's false discovery rate,
        and "holm" bounds the chance of any false discovery. Each member of a batch is adjusted by
        itself.
    min_periods : int, optional
        A pair with fewer complete rows is NaN, with no warning, and does not count in `adjust`.
    time_series : None or bool
        True widens each pair's null distribution by Bartlett's formula, for stationary series.
        False takes the rows as independent, and None does too, but warns if they look like a
        series.
    nan_policy : {"raise", "omit"}
        "omit" takes each pair on the rows where both are present, and ranks those again. With
        ``time_series=True``, a column may have gaps at its ends only. A member of a batch that has
        one inside is NaN.

    Returns
    -------
    PairwiseResult
        With the matrices `statistic`, `pvalue` and `adjusted_pvalues`, which are d × d, or with `y`
        d × e. P-values are asymptotic, and allow for ties and sparse columns. Kendall's is exact
        on up to 33 independent rows without ties.

    References
    ----------
    - Gaißer, Ruppert and Schmid (2010). A multivariate version of Hoeffding's Phi-Square.
    - Hoeffding (1948). A non-parametric test of independence. Annals of Mathematical Statistics 19,
      546–557.
    - Kendall (1945). The treatment of ties in ranking problems. Biometrika 33, 239–251.
    - Benjamini and Hochberg (1995). Controlling the false discovery rate: a practical and powerful
      approach to multiple testing. Journal of the Royal Statistical Society B 57, 289–300.

    Examples
    --------
    >>> import gpucop, numpy as np
    >>> x = np.random.default_rng(0).normal(size=(200, 50))
    >>> x[:, 7] += x[:, 3] ** 2
    >>> np.argwhere(gpucop.pairwise(x).adjusted_pvalues <= 0.01).tolist()
    [[3, 7], [7, 3]]
    """
    measure = _name_of(measure)
    law = NULL_LAWS[measure]
    if adjust is not None and not (isinstance(adjust, str) and adjust in ("fdr", "holm")):
        raise ValueError(f"adjust must be 'fdr', 'holm' or None; got {adjust!r}.")
    time_series = check_time_series(time_series)
    if time_series and not law.takes_series:
        raise ValueError(f"{law.statistic.name} has no test for a time series. {_FOR_A_SERIES}")
    wanted_rows = 0 if min_periods is None else check_integer("min_periods", min_periods, 0)
    data = {"x": x} if y is None else {"x": x, "y": y}
    tables, missing = read_columns(data, nan_policy, law.min_rows, ordered=bool(time_series))
    first, second = tables[0], tables[-1]
    entries = first.n_members * first.d * second.d
    remedy = f"Pass fewer columns of {' or '.join(data)}, or split the batch."
    check_table_fits(3 * entries, remedy)
    # Beside its matrices of floats, the result counts rows and marks pairs.
    check_memory_fits(entries * (8 * (2 if adjust is None else 3) + 5), remedy)
    is_broken = np.zeros(first.n_members, bool)
    if time_series and missing is not None:
        is_broken |= inner_gaps(~missing).any(axis=(1, 2))
        missing = missing | is_broken[:, None, None]
    screening = Screening(tables, law, missing, max(wanted_rows, law.min_rows), bool(time_series))
    screening.run()
    if time_series is None:
        sides = None if y is None else [range(first.d), range(first.d, first.d + second.d)]
        remedy = USE_THE_OPTION if law.takes_series else _FOR_A_SERIES
        warn_if_serial(screening.excerpt(), units=sides, remedy=remedy)
    _report(screening, tables, measure, wanted_rows, is_broken)

    def batched(matrices: HostArray) -> HostArray:
        return matrices.reshape(*first.batch_shape, first.d, second.d)

    return PairwiseResult(
        statistic=batched(screening.statistics),
        pvalue=batched(screening.pvalues),
        adjusted_pvalues=batched(adjusted(screening.pvalues, adjust, screening.is_symmetric)),
        n_rows=batched(screening.rows),
        measure=measure,
        adjust=adjust,
        _names=first.names or tuple(range(first.d)),
        rare_events=batched(screening.is_rare),
        time_series=bool(time_series),
        _y_names=None if y is None else second.names or tuple(range(second.d)),
        _origin=first.origin,
    )


def _name_of(measure: Any) -> str:
    """Find a measure's key in `NULL_LAWS`, from that key, its function or the function's name."""
    keys = {law.statistic.name: key for key, law in NULL_LAWS.items()}
    if not callable(measure):
        known = keys.get(measure, measure) if isinstance(measure, str) else measure
        return check_choice("measure", known, NULL_LAWS)
    if statistic_behind(measure) is None or measure.__name__ not in keys:
        raise ValueError(
            f"measure must be one of gpucop.{', gpucop.'.join(keys)}, whose null distributions "
            f"for a pair are known; got {getattr(measure, '__name__', measure)}."
        )
    return keys[measure.__name__]


def _report(
    screening: Screening, tables: list[Table], measure: str, wanted_rows: int, is_broken: HostArray
) -> None:
    """Warn of pairs with too few rows, with a constant column, or with rare events.

    `is_broken` marks the members that are series with a gap inside.
    """
    law, (_, d, e) = NULL_LAWS[measure], screening.rows.shape
    is_pair = ~np.eye(d, dtype=bool) if screening.is_square else np.ones((d, e), bool)

    def warn_of(flagged: HostArray, problem: str) -> None:
        flagged &= is_pair
        if count := int(np.count_nonzero(flagged)) // (2 if screening.is_symmetric else 1):
            i, j = divmod(int(flagged.any(axis=0).argmax()), e)
            example = describe_across(tables, [i, j if screening.is_square else d + j])
            warn(f"For {counted(count, 'pair')}, such as {example}, {problem}", RuntimeWarning)

    rows = screening.rows
    is_wanted = (rows >= wanted_rows) & is_pair
    is_short = is_wanted & (rows < law.min_rows)
    problem = f"there are fewer than {law.min_rows} complete rows"
    if tables[0].batch_shape and is_short.any() | is_broken.any():
        is_lost = (is_short | ~is_pair).all(axis=(1, 2)) | is_broken
        is_short[is_lost] = False
        if len(lost := np.flatnonzero(is_lost)):
            cause = INNER_GAP if is_broken[lost[0]] else f"For each pair, {problem}."
            warn_of_lost_members(tables[0], len(lost), int(lost[0]), cause)
    warn_of(is_short, f"{problem}, so the results are NaN.")
    if not is_wanted.any():
        warn(f"No pair has min_periods={wanted_rows} complete rows, so all results are NaN.")
    has_constant = screening.has_constant
    if has_constant.any():
        is_undefined = has_constant & np.isnan(screening.statistics)
        consequence = f"so {measure} is undefined: it is NaN, and its p-value is 1."
        warn_of(is_undefined, f"a column is constant, {consequence}")
        has_constant &= ~is_undefined
        # A column that is constant in all rows has had its warning.
        has_constant &= ~constant_columns(tables[0])[:, :, None]
        has_constant &= ~constant_columns(tables[-1])[:, None, :]
        warn_of(has_constant, "a column is constant on their complete rows, so p is 1.")
    warn_of(
        screening.is_rare,
        f"the ties are so heavy that fewer than {RARE_EVENTS} rows are expected to differ from "
        "the commonest value in both columns. The p-values of such pairs are approximations that "
        "can be several times too large or too small. Find those pairs in the result's "
        ".rare_events, and test them with gpucop.independence_test, which is exact.",
    )
