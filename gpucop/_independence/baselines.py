"""The classical tests that Genest and Rémillard compare with. They use values, not ranks."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpucop._core.arguments import TooFewRowsError, check_integer
from gpucop._core.arrays import HostArray, using_device_of
from gpucop._core.gaps import takes_gaps
from gpucop._core.inputs import NanPolicy, read_series, read_tables
from gpucop._core.one_table import takes_one_table
from gpucop._core.results import HypothesisTest
from gpucop._core.table import Table
from gpucop._measures.linear import centred, check_values
from gpucop._series.autocorrelation import lagged_products, ljung_box_statistics
from gpucop._series.checks import check_time_series, warn_if_serial
from gpucop._series.excerpt import Excerpt

_FOR_A_SERIES = "For time series, use gpucop.independence_test with time_series=True."


@takes_gaps
@takes_one_table
def likelihood_ratio_test(
    x: Any, *, time_series: bool | None = None, nan_policy: NanPolicy = "raise"
) -> HypothesisTest:
    """Bartlett's test that normal variables are independent: -(n - 1 - (2d + 5)/6) log det R.

    R is Pearson's correlation matrix, and the p-value is from χ² with d (d - 1) / 2 degrees of
    freedom. The test sees linear dependence only, and loses its level under heavy tails.

    Parameters
    ----------
    x : array, list or frame, shape (..., n, d)
        Finite values, with more rows than columns.
    time_series : None or False
        There is no method for a series, so True is refused. None warns if the rows look like one.
    nan_policy : {"raise", "omit"}
        "omit" drops incomplete rows.

    Returns
    -------
    HypothesisTest
        With `statistic` and `pvalue`.

    References
    ----------
    - Genest and Rémillard. Les Cahiers du GERAD G-2002-03, on tests of independence by the Möbius
      decomposition of the empirical copula process.

    Examples
    --------
    >>> import gpucop
    >>> print(gpucop.likelihood_ratio_test([[1, 2], [2, 1], [3, 4], [4, 3]]).statistic.round(4))
    0.6694
    """
    if check_time_series(time_series):
        raise ValueError(f"likelihood_ratio_test needs independent rows. {_FOR_A_SERIES}")
    (table,) = read_tables({"x": x}, nan_policy, min_rows=3, min_columns=2)
    if table.n <= table.d:
        raise TooFewRowsError(
            f"x must have more rows than its {table.d} columns, or its correlation matrix is "
            f"singular; it has {table.n}."
        )
    check_values(table)
    if time_series is None:
        warn_if_serial(Excerpt.of_tables([table]), remedy=_FOR_A_SERIES)
    sign, log_determinant, d = np.empty((3, table.n_members))
    for part, z, varies in _standardised(table):
        correlation = z.mT @ z + np.eye(table.d) * ~varies[:, None, :]
        sign[part], log_determinant[part] = np.linalg.slogdet(correlation)
        d[part] = varies.sum(axis=1)
    statistic = (table.n - 1 - (2 * d + 5) / 6) * np.where(sign > 0, -log_determinant, np.inf)
    statistic = np.where(d > 1, np.maximum(statistic, 0), 0)
    return _chi_square_test("Likelihood ratio test", table, statistic, d * (d - 1) / 2)


@takes_gaps
@takes_one_table
def ljung_box_test(x: Any, max_lag: int, *, nan_policy: NanPolicy = "raise") -> HypothesisTest:
    """The Ljung–Box test of a series: n (n + 2) Σ r_k² / (n - k), over the lags 1 to `max_lag`.

    The test sees autocorrelation only.

    Parameters
    ----------
    x : array, list or frame, shape (n,) or (..., n, 1)
        Finite values, in the order of time.
    max_lag : int
        Also the degrees of freedom of the χ² distribution behind the p-value.
    nan_policy : {"raise", "omit"}
        "omit" trims incomplete rows from the ends, and refuses a gap inside.

    Returns
    -------
    HypothesisTest
        With `statistic` and `pvalue`.

    Examples
    --------
    >>> import gpucop
    >>> print(gpucop.ljung_box_test([1, 2, 3, 4, 5, 6], 1).statistic.round(4))
    2.4
    """
    max_lag = check_integer("max_lag", max_lag, 1)
    table = read_series(x, nan_policy, max_lag)
    check_values(table)
    statistic = np.empty(table.n_members)
    for part, z, _ in _standardised(table):
        statistic[part] = ljung_box_statistics(lagged_products(z[..., 0], max_lag), table.n)
    return _chi_square_test("Ljung–Box test", table, statistic, max_lag)


def _standardised(table: Table) -> Iterator[tuple[slice, HostArray, HostArray]]:
    """Yield slabs of members, their columns scaled to mean 0 and length 1, and which vary."""
    for part in table.slabs(entry_bytes=80):
        with using_device_of(table.values):
            values = centred(table.values[part, ...], each_column=True)
        varies = np.asarray(values.any(axis=1, keepdims=True))
        lengths = np.sqrt((values**2).sum(axis=1, keepdims=True))
        yield part, values / np.where(varies, lengths, np.inf), varies[:, 0]


def _chi_square_test(title: str, table: Table, statistic: HostArray, df: Any) -> HypothesisTest:
    from scipy.special import chdtrc

    pvalue = chdtrc(np.maximum(df, 1), statistic)
    return HypothesisTest(
        statistic.reshape(table.batch_shape),
        pvalue.reshape(table.batch_shape),
        "asymptotic",
        f"{title} of {table.description}",
        _origin=table.origin,
    )
