"""The refusals and warnings that all fits of a copula share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucop._core.arguments import FEWEST_DEGREES_OF_FREEDOM, TooFewRowsError
from gpucop._core.arrays import HostArray
from gpucop._core.limits import check_memory_fits, check_rows_fit
from gpucop._core.messages import among, listing, warn
from gpucop._core.table import Table
from gpucop._fitting.elliptical.matrix import MATRICES_OF_A_FREE_FIT
from gpucop._fitting.families import rotated_name
from gpucop._fitting.family import Family, is_perfect
from gpucop._laws.rare_events import RARE_EVENTS, has_rare_pair

_WORKING_MATRICES = 4
# The least that any fit takes for each entry of a data set, and that one of df adds for each row.
_ENTRY_BYTES, _QUANTILE_BYTES = 40, 110
# A repair takes up to a thousand eigendecompositions, and one of this size takes minutes.
_MOST_REPAIRED_COLUMNS = 10_000
_FEWEST_ROWS_FOR_A_COLUMN = 5
# By simulation. At 0.6, a 95% interval can cover under half the time, and at 2 it covers over 88%.
_LEAST_SCATTER = 2.0
_STRONG_TAU = 0.9
_MOST_FEW_ROWS = 30
_BY_SIMULATION = "confidence_interval(method='simulation')"


def check_length(table: Table, has_df: bool) -> None:
    check_rows_fit(table.n, table.d, _ENTRY_BYTES + has_df * _QUANTILE_BYTES // table.d)


def check_matrix_size(table: Table, method: str | None) -> None:
    """Refuse a correlation matrix that this `method` cannot find. None is a given matrix."""
    n, d = table.n, table.d
    # Each member keeps a matrix, and finding one takes several more.
    working = MATRICES_OF_A_FREE_FIT // 2 if method == "likelihood" else _WORKING_MATRICES
    check_memory_fits(
        8 * d * d * (table.n_members + working),
        f"x has {d:,} columns, and a fit needs several {d:,} x {d:,} matrices. Pass fewer columns"
        f"{', or split the batch' if table.batch_shape else ''}.",
    )
    if method == "likelihood" and n <= d:
        raise TooFewRowsError(
            f"The likelihood of a correlation matrix needs more rows than columns, and x has {n:,} "
            f"rows and {d:,} columns. Use 'kendall' in place of 'likelihood', fewer columns, or "
            "fit_copula with factors='auto'."
        )
    # Kendall's matrix has a rank of at most the number of pairs of rows.
    if method and d > max(n * (n - 1) // 2, _MOST_REPAIRED_COLUMNS):
        raise TooFewRowsError(
            f"x has {d:,} columns and only {n:,} rows, so its correlation matrix is singular, and "
            "repairing one of that size would take days. Pass fewer columns, or transpose x."
        )


def report_undefined(table: Table, taus: HostArray, why: str = "no copula has a density") -> None:
    """Report constant and identical columns, from the ``(members, pairs)`` values of τ.

    `why` says what fails where a τ is 1 or -1.
    """
    if (is_extreme := is_perfect(taus)).any():
        pair = np.column_stack(np.triu_indices(table.d, 1))[np.argwhere(is_extreme)[0, 1]]
        problem = (
            f"The ranks of {table.describe_columns(pair.tolist())} are identical or mirrored"
            f"{among(is_extreme.any(axis=1))}, so their correlation is 1 or -1 to all digits, "
            f"where {why}."
        )
        if not table.batch_shape:
            raise ValueError(f"{problem} Drop one of them.")
        warn(
            f"{problem} Those fits are NaN. Drop one of the two columns to fit the rest.",
            RuntimeWarning,
        )
    report_constant(np.isnan(taus).any(axis=1))


def report_constant(is_constant: Any) -> None:
    if is_constant.any():
        warn(
            f"A constant column leaves the fit undefined{among(is_constant)}, so it is NaN. Drop "
            "that column to fit the rest.",
            RuntimeWarning,
        )


def report_repairs(repaired: HostArray, is_censored: HostArray, has_df: bool) -> None:
    if (is_affected := repaired & is_censored).any():
        warn(
            f"The pairs' correlations give no positive definite matrix{among(is_affected)}, so the "
            "nearest correlation matrix is used. Use more rows or fewer columns.",
            RuntimeWarning,
        )
    if (is_affected := repaired & ~is_censored).any():
        warn(
            f"Kendall's taus give no positive definite matrix{among(is_affected)}, so the nearest "
            "correlation matrix is used. It is almost singular, which distorts "
            f"{'df' if has_df else 'the likelihood'}. With more rows than columns, "
            "method='likelihood' needs no repair.",
            RuntimeWarning,
        )


def report_rare_events(sizes: HostArray, is_defined: HostArray) -> None:
    """Warn of rare events, from the ``(members, d, n)`` sizes of the values' tie groups."""
    if (is_rare := has_rare_pair(sizes.max(axis=2), sizes.shape[2]) & is_defined).any():
        warn(
            f"Fewer than {RARE_EVENTS} rows are expected outside the commonest value of both "
            f"columns of some pair{among(is_rare)}. Events this rare say little about a copula: if "
            "none of them coincide, a fit finds strong negative dependence, even where the truth "
            "is positive. Do not rely on the estimate or its error. Use more rows, or to test "
            "independence, gpucop.independence_test.",
            RuntimeWarning,
        )


def report_wide_data(table: Table, has_df: bool) -> None:
    """Warn if a correlation matrix is estimated from too few rows."""
    if table.n < _FEWEST_ROWS_FOR_A_COLUMN * table.d:
        of_df = ", and df can be several times too large or too small" if has_df else ""
        warn(
            f"x has {table.n:,} rows and {table.d:,} columns, which is fewer than "
            f"{_FEWEST_ROWS_FOR_A_COLUMN} rows for each column. The correlation matrix then fits "
            f"the noise, so the likelihood is too high{of_df}. Use more rows or fewer columns, "
            "or fit_copula with factors='auto'.",
            RuntimeWarning,
        )


def report_noisy_ranks(
    tau: HostArray, n: int, by_likelihood: HostArray, families: Sequence[Family]
) -> None:
    """Warn where the noise of the ranks biases a maximum of the likelihood.

    `tau` is each member's largest |τ| of any pair, or NaN where no warning is due. Rows scatter
    about the diagonal by 1 - |τ|, and the bias grows as that nears 1/√n. `by_likelihood` marks the
    members whose strength of dependence is such a maximum. That of df always is one.
    """
    is_noisy = _is_noisy(tau, n)
    effects, has_df = [], any(family.has_df for family in families)
    if (is_noisy & by_likelihood).any():
        effects.append(
            "It pulls the likelihood's estimate towards independence, and its interval can then "
            f"miss most of the time. {_remedy_for_noise(families)}"
        )
    if has_df and is_noisy.any():
        effects.append(
            "It makes the joint tails look heavy, so df is too low, and the t family can win a "
            "comparison that it should lose. Only more rows can remove that bias."
        )
    if effects:
        warn(
            f"The dependence is so strong{among(is_noisy & (by_likelihood | has_df))} that the "
            f"noise in the ranks of {n:,} rows biases the fit. {' '.join(effects)}",
            RuntimeWarning,
        )


def _remedy_for_noise(families: Sequence[Family]) -> str:
    if any(family.has_simulated_interval for family in families):
        return f"Use method='kendall', or for the interval, {_BY_SIMULATION}."
    if any(family.takes_kendall for family in families):
        return "Use method='kendall'."
    return f"Use more rows, or a family with one parameter and {_BY_SIMULATION}."


def report_noisy_vine(tau: float, n: int) -> None:
    """Warn if ranks are too noisy for `tau`, the largest |τ| in a vine's first tree."""
    if _is_noisy(np.asarray(tau), n):
        warn(
            f"The dependence of some pair is so strong (τ = {tau:.3f}) that the noise in the ranks "
            f"of {n:,} rows biases the fit. It pulls that edge towards independence, makes its "
            "tails look heavy, and spoils the later edges that are given its variables. Use more "
            "rows, or drop one column of that pair.",
            RuntimeWarning,
        )


def _is_noisy(tau: HostArray, n: int) -> HostArray:
    return np.asarray((tau > _STRONG_TAU) & ((1 - tau) * n**0.5 < _LEAST_SCATTER))


def report_short_interval(n: int, has_simulated_interval: bool) -> None:
    """Warn where an interval from the standard error rests on too few rows."""
    if n <= _MOST_FEW_ROWS:
        remedy = _BY_SIMULATION if has_simulated_interval else "more rows"
        warn(
            f"This interval rests on only {n} rows, and can cover far less often than it "
            f"claims. Use {remedy}.",
            RuntimeWarning,
        )


def report_limit(
    name: str, family: Family, held: list[str], parameters: HostArray, at_limit: HostArray
) -> None:
    """Warn of a fit that ends at a limit. `held` and `parameters` are of the first such member."""
    simpler = family.becomes(parameters)
    cause = (
        f"There it is the {rotated_name(simpler, family.degrees)} copula. " if simpler else ""
    ) + (
        "The data's dependence is outside this family's range, or at its edge, so try another "
        "family, or a rotation of this one."
    )
    count = max(len(held), np.count_nonzero(family.is_held(family.reported(parameters))))
    errors = "its standard error is" if count == 1 else f"{count:,} standard errors are"
    warn(
        f"The {name} fit ends at a limit{among(at_limit)}, with {listing(held)}, so {errors} NaN. "
        f"{cause} {family.note_on_limits}".rstrip(),
        RuntimeWarning,
    )


def report_flat_likelihood(is_flat: HostArray) -> None:
    if is_flat.any():
        warn(
            f"For some pair of columns{among(is_flat)}, the likelihood is flat up to a correlation "
            "of 1 or -1, as when their events never coincide, or one implies the other. That "
            "correlation is no estimate. Use more rows, or drop one of those columns.",
            RuntimeWarning,
        )


def report_binary(is_binary: HostArray) -> None:
    if is_binary.any():
        warn(
            f"All columns are binary{among(is_binary)}, and such data cannot tell one df from "
            "another, so it is NaN. The correlations are those of the Gaussian copula. Fit that "
            "family instead, or add a column with more levels.",
            RuntimeWarning,
        )


def report_lowest_df(at_limit: HostArray) -> None:
    if at_limit.any():
        warn(
            f"The likelihood still rises at df = {FEWEST_DEGREES_OF_FREEDOM}{among(at_limit)}, "
            "the lowest that is searched, so that is a limit and not an estimate. Check for "
            "columns that are almost functions of each other, or try another family.",
            RuntimeWarning,
        )
