"""The public function that fits a t copula."""

from typing import Any, Literal

import numpy as np

from gpucop._core.arguments import check_choice
from gpucop._core.arrays import HostArray
from gpucop._core.gaps import takes_gaps
from gpucop._core.inputs import NanPolicy, read_tables
from gpucop._core.one_table import takes_one_table
from gpucop._core.table import Table
from gpucop._fitting import reports
from gpucop._fitting.elliptical.family import EllipticalFamily, to_df
from gpucop._fitting.estimation import fit_midranks, fit_ties
from gpucop._series.checks import check_time_series
from gpucop._series.excerpt import order_of_time
from gpucop._series.groups import group_count
from gpucop._tcopula.fitted import FIXED
from gpucop._tcopula.result import TCopulaFit
from gpucop.copulas._correlation import is_singular, read_correlation
from gpucop.copulas._elliptical.pair import LARGEST_ETA, STUDENT


@takes_gaps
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
        the nearest one, and warns. "likelihood" maximises in both, and needs n > d.
    correlation : float or matrix, optional
        Holds the correlation at this value, and fits the degrees of freedom alone. A matrix that
        is labelled with the columns of `x` is aligned by those labels.
    ties : {"auto", "midrank", "censored"}
        "midrank" puts tied values at their mean rank, as R does, which under heavy ties invents
        heavy tails. "censored" takes each tie group as an interval, and maximises the likelihood of
        all pairs of columns in both parameters, under either `method`. "auto" takes "censored"
        where the ties are heavy enough to bias "midrank".
    time_series : None or bool
        It changes the inference, not the estimates. True allows for a stationary series. False
        takes the rows as independent, and None does too, but then inference warns if they look
        like a series.
    nan_policy : {"raise", "omit"}

    Returns
    -------
    TCopulaFit
        With `correlation`, `rho`, `df`, `log_likelihood`, `aic`, `standard_error`, `ties`,
        `tail_dependence`, `copula`, `confidence_interval()`, `test()` and `plot()`. `df` is
        infinite where the Gaussian copula fits best. The "kendall" fit of two columns also has
        `covariance` and `confidence_region()`.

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
    reports.check_matrix_size(table, method if correlation is None else None)
    reports.check_length(table, has_df=True)
    fixed = None if correlation is None else _read_fixed(correlation, table)
    n_groups = group_count(table.n) if time_series else None
    family = EllipticalFamily(STUDENT, table.n, table.d, fixed)
    # The jackknife needs the fit to mid-ranks, whatever the ties.
    ranked, (found,) = fit_midranks(table, [family], method)
    midrank_df, is_censored = to_df(found.parameters[:, -1]), ranked.is_censored(ties)
    fit_ties(table, [family], ranked, is_censored, [found])
    matrices, eta = family.unpacked(found.parameters)[0], found.parameters[:, -1]
    matrices[~ranked.is_defined] = family.unfitted_matrices(ranked.taus[~ranked.is_defined])

    reports.report_flat_likelihood(np.asarray(found.is_flat.any(axis=1)))
    # A given correlation has a density, even for identical columns.
    taus = ranked.taus if fixed is None else 0 * ranked.taus
    reports.report_undefined(table, taus, "a t copula has no density and df means nothing")
    reports.report_rare_events(ranked.sizes, ranked.is_defined)
    reports.report_binary(is_censored & np.isnan(eta))
    reports.report_repairs(found.repaired, is_censored, has_df=True)
    reports.report_lowest_df(eta == LARGEST_ETA)
    if fixed is None:
        reports.report_wide_data(table, has_df=True)
    tau = np.where(is_censored | ~ranked.is_defined, np.nan, np.abs(ranked.taus).max(axis=1))
    by_likelihood = np.asarray(method == "likelihood" and fixed is None)
    reports.report_noisy_ranks(tau, table.n, by_likelihood, [family])

    return TCopulaFit(
        df=table.batched(to_df(eta)),
        correlation=table.batched(matrices),
        log_likelihood=table.batched(found.log_likelihood),
        repaired=table.batched(found.repaired),
        method=method if fixed is None else FIXED,
        _below=table.batched(ranked.below),
        _sizes=table.batched(ranked.sizes),
        _data=table.description,
        time_series=time_series,
        _n_groups=n_groups,
        _is_censored=table.batched(is_censored),
        _midrank_df=table.batched(midrank_df),
        _names=table.names,
        _origin=table.origin,
        _is_flat=table.batched(found.is_flat),
        _time_order=order_of_time([table]) if time_series is None else None,
    )


def _read_fixed(correlation: Any, table: Table) -> HostArray:
    matrix, _ = read_correlation(correlation, table.d, table.names)
    if is_singular(matrix):
        raise ValueError("correlation is singular, and such a t copula has no density.")
    return matrix
