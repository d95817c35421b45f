"""The public function that fits a t copula."""

from typing import Any, Literal

import numpy as np

from gpucop._core.arguments import FEWEST_DEGREES_OF_FREEDOM, check_choice
from gpucop._core.arrays import HostArray
from gpucop._core.inputs import NanPolicy, read_tables
from gpucop._core.messages import warn
from gpucop._core.table import Table
from gpucop._tcopula.estimation import Estimates, estimate, has_constant_column
from gpucop._tcopula.likelihood import LARGEST_ETA
from gpucop._tcopula.result import TCopulaFit, to_df
from gpucop.copulas._correlation import read_correlation


def fit_t_copula(
    x: Any,
    *,
    method: Literal["kendall", "likelihood"] = "kendall",
    correlation: Any = None,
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
        Holds the correlation at this value, and fits the degrees of freedom alone.
    nan_policy : {"raise", "omit"}

    Returns
    -------
    TCopulaFit
        With `correlation`, `rho`, `df`, `log_likelihood`, `tail_dependence` and `copula`. `df` is
        infinite where the Gaussian copula fits best. The "kendall" fit of two columns also has
        `covariance`, `confidence_interval()`, `test()`, `confidence_region()` and `plot()`.

    Examples
    --------
    >>> import gpucop
    >>> fit = gpucop.fit_t_copula(gpucop.copulas.StudentT(0.5, df=4).sample(2000, rng=0))
    >>> low, high = fit.confidence_interval()
    >>> bool(2 < low < fit.df < high < 10)
    True
    """
    check_choice("method", method, ("kendall", "likelihood"))
    (table,) = read_tables({"x": x}, nan_policy, min_rows=3, min_columns=2)
    fixed = None if correlation is None else _read_fixed(correlation, table.d)
    if method == "likelihood" and fixed is None and table.d > 2:
        raise ValueError(
            f"method='likelihood' is offered for two columns, and x has {table.d}. Use "
            "method='kendall'."
        )
    found = estimate(table, fixed, free_rho=method == "likelihood" and fixed is None)
    _report(found, table)
    shape = table.batch_shape
    fields = (found.correlation, to_df(found.eta), found.log_likelihood, found.repaired)
    matrix, df, log_likelihood, repaired, below, sizes = (
        part.reshape(shape + part.shape[1:]) for part in (*fields, found.below, found.sizes)
    )
    used = method if fixed is None else "fixed correlation"
    return TCopulaFit(df, matrix, log_likelihood, repaired, used, below, sizes, table.description)


def _read_fixed(correlation: Any, d: int) -> HostArray:
    matrix = read_correlation(correlation, d)
    if np.linalg.eigvalsh(matrix)[0] < 1e-14:
        raise ValueError("correlation is singular, and such a t copula has no density.")
    return matrix


def _report(found: Estimates, table: Table) -> None:
    def share(members: HostArray) -> str:
        return f" in {members.sum():,} of {len(members):,} data sets" if table.batch_shape else ""

    perfect = np.triu(np.abs(found.correlation) == 1, 1)
    if perfect.any():
        problem = (
            f"The ranks of {table.describe_columns(np.argwhere(perfect)[0, 1:].tolist())} are "
            f"identical or mirrored{share(perfect.any(axis=(1, 2)))}, so their correlation is 1 or "
            "-1 to all digits, where a t copula has no density and df means nothing."
        )
        if not table.batch_shape:
            raise ValueError(f"{problem} Drop one of them.")
        warn(f"{problem} Those fits are NaN.", RuntimeWarning)
    if (constant := has_constant_column(found.below)).any():
        warn(f"A constant column leaves the fit undefined{share(constant)}: NaN.", RuntimeWarning)
    if found.repaired.any():
        warn(
            f"Kendall's taus give no positive definite matrix{share(found.repaired)}, so the "
            "nearest correlation matrix is used. It is almost singular, which pulls df down: use "
            "more rows or fewer columns.",
            RuntimeWarning,
        )
    if (at_limit := found.eta == LARGEST_ETA).any():
        warn(
            f"The likelihood still rises at df = {FEWEST_DEGREES_OF_FREEDOM}{share(at_limit)}, "
            "the lowest that is searched, so that is a limit and not an estimate.",
            RuntimeWarning,
        )
