"""The public function that fits a t copula."""

from typing import Any, Literal

import numpy as np

from gpucop._core.arguments import FEWEST_DEGREES_OF_FREEDOM, check_choice
from gpucop._core.arrays import HostArray
from gpucop._core.inputs import NanPolicy, read_tables
from gpucop._core.limits import check_memory_fits
from gpucop._core.messages import among, warn
from gpucop._core.one_table import takes_one_table
from gpucop._core.table import Table
from gpucop._series.checks import check_time_series
from gpucop._series.excerpt import order_of_time
from gpucop._series.groups import group_count
from gpucop._tcopula.estimation import Estimates, censored, estimate, has_constant_column
from gpucop._tcopula.fitted import FIXED, to_df
from gpucop._tcopula.likelihood import LARGEST_ETA
from gpucop._tcopula.result import TCopulaFit
from gpucop._tcopula.ties import has_heavy_ties
from gpucop.copulas._correlation import read_correlation

_WORKING_MATRICES = 4
# A repair takes up to a thousand eigendecompositions, and one of this size takes minutes.
_MOST_REPAIRED_COLUMNS = 10_000


@takes_one_table
def fit_t_copula(
    x: Any,
    *,
    method: Literal["kendall", "likelihood"] = "kendall",
    correlation: Any = None,
    ties: Literal["auto", "midrank", "censored"] = "auto",
    time_series: bool | None = None,
    nan_policy: NanPolicy = "raise",
) -> TCopulaFit:
    """Fit a t copula to the ranks of `x`.

    Parameters
    ----------
    x : array, list or frame, shape (..., n, d)
        A batch is fitted together.
    method : {"kendall", "likelihood"}
        "kendall" takes the correlations sin(π τ / 2) from Kendall's tau-b, and then maximises the
        pseudo-likelihood in the degrees of freedom. If they form no correlation matrix, it takes
        the nearest one, and warns. "likelihood" maximises in both, for two columns.
    correlation : float or matrix, optional
        Holds the correlation at this value, and fits the degrees of freedom alone. A matrix that
        is labelled with the columns of `x` is aligned by those labels.
    ties : {"auto", "midrank", "censored"}
        "midrank" puts tied values at their mean rank, as R does, which under heavy ties invents
        heavy tails. "censored" takes each tie group as an interval, and maximises the likelihood of
        all pairs of columns in both parameters, under either `method`. "auto" takes that where the
        ties are heavy enough to bias the other.
    time_series : None or bool
        It changes the inference, not the estimates. True allows for a stationary series. False
        takes the rows as independent, and None does too, but then inference warns if they look
        like a series.
    nan_policy : {"raise", "omit"}

    Returns
    -------
    TCopulaFit
        With `correlation`, `rho`, `df`, `log_likelihood`, `tail_dependence`, `ties`, `copula`,
        `confidence_interval()`, `test()` and `plot()`. `df` is infinite where the Gaussian copula
        fits best. The "kendall" fit of two columns also has `covariance` and `confidence_region()`.

    References
    ----------
    - Peng and Wang (2014). Estimating bivariate t-copulas via Kendall's tau. Variance.

    Examples
    --------
    >>> import gpucop
    >>> fit = gpucop.fit_t_copula(gpucop.copulas.StudentT(0.5, df=4).sample(2000, rng=0))
    >>> low, high = fit.confidence_interval()
    >>> bool(2 < low < fit.df < high < 10)
    True
    """
    check_choice("method", method, ("kendall", "likelihood"))
    check_choice("ties", ties, ("auto", "midrank", "censored"))
    time_series = check_time_series(time_series)
    (table,) = read_tables(
        {"x": x}, nan_policy, ordered=bool(time_series), min_rows=3, min_columns=2
    )
    _check_size(table, is_fixed=correlation is not None)
    fixed = None if correlation is None else _read_fixed(correlation, table)
    if method == "likelihood" and fixed is None and table.d > 2:
        raise ValueError(
            f"method='likelihood' is offered for two columns, and x has {table.d}. Use "
            "method='kendall'."
        )
    n_groups = group_count(table.n) if time_series else None
    found = of_midranks = estimate(table, fixed, free_rho=method == "likelihood" and fixed is None)
    is_censored = ~np.isnan(found.eta) & (ties != "midrank")
    if ties == "auto":
        is_censored &= has_heavy_ties(found.below, found.sizes)
    if is_censored.any():
        found = censored(found, is_censored, fixed)
    _report(found, is_censored, table)

    def batched(values: HostArray) -> HostArray:
        return values.reshape(table.batch_shape + values.shape[1:])

    return TCopulaFit(
        df=batched(to_df(found.eta)),
        correlation=batched(found.correlation),
        log_likelihood=batched(found.log_likelihood),
        repaired=batched(found.repaired),
        method=method if fixed is None else FIXED,
        _below=batched(found.below),
        _sizes=batched(found.sizes),
        _data=table.description,
        time_series=time_series,
        _n_groups=n_groups,
        _is_censored=batched(is_censored),
        _midrank_df=batched(to_df(of_midranks.eta)),
        _names=table.names,
        _time_order=order_of_time([table]) if time_series is None else None,
    )


def _check_size(table: Table, is_fixed: bool) -> None:
    n, d = table.n, table.d
    # Each member keeps a matrix, and finding one takes several more.
    check_memory_fits(
        8 * d * d * (table.n_members + _WORKING_MATRICES),
        f"x has {d:,} columns, and a fit needs several {d:,} x {d:,} matrices. Pass fewer columns"
        f"{', or split the batch' if table.batch_shape else ''}.",
    )
    # Kendall's matrix has a rank of at most the number of pairs of rows.
    if not is_fixed and d > max(n * (n - 1) // 2, _MOST_REPAIRED_COLUMNS):
        raise ValueError(
            f"x has {d:,} columns and only {n:,} rows, so its correlation matrix is singular, and "
            "mending one of that size would take days. Pass fewer columns, or transpose x."
        )


def _read_fixed(correlation: Any, table: Table) -> HostArray:
    matrix = read_correlation(correlation, table.d, table.names)
    if np.linalg.eigvalsh(matrix)[0] < 1e-14:
        raise ValueError("correlation is singular, and such a t copula has no density.")
    return matrix


def _report(found: Estimates, is_censored: HostArray, table: Table) -> None:
    """Warn of undefined fits, repaired matrices, and estimates at the end of the search."""
    perfect = np.triu(np.abs(found.correlation) == 1, 1)
    if perfect.any():
        problem = (
            f"The ranks of {table.describe_columns(np.argwhere(perfect)[0, 1:].tolist())} are "
            f"identical or mirrored{among(perfect.any(axis=(1, 2)))}, so their correlation is 1 or "
            "-1 to all digits, where a t copula has no density and df means nothing."
        )
        if not table.batch_shape:
            raise ValueError(f"{problem} Drop one of them.")
        warn(f"{problem} Those fits are NaN.", RuntimeWarning)
    if (constant := has_constant_column(found.below)).any():
        warn(f"A constant column leaves the fit undefined{among(constant)}: NaN.", RuntimeWarning)
    if (binary := is_censored & np.isnan(found.eta)).any():
        warn(
            f"All columns are binary{among(binary)}, and such data cannot tell one df from "
            "another, so it is NaN. The correlations are those of the Gaussian copula.",
            RuntimeWarning,
        )
    if (repaired := found.repaired & is_censored).any():
        warn(
            f"The pairs' correlations give no positive definite matrix{among(repaired)}, so the "
            "nearest correlation matrix is used. Use more rows or fewer columns.",
            RuntimeWarning,
        )
    if (repaired := found.repaired & ~is_censored).any():
        warn(
            f"Kendall's taus give no positive definite matrix{among(repaired)}, so the "
            "nearest correlation matrix is used. It is almost singular, which pulls df down: use "
            "more rows or fewer columns.",
            RuntimeWarning,
        )
    if (at_limit := found.eta == LARGEST_ETA).any():
        warn(
            f"The likelihood still rises at df = {FEWEST_DEGREES_OF_FREEDOM}{among(at_limit)}, "
            "the lowest that is searched, so that is a limit and not an estimate.",
            RuntimeWarning,
        )
