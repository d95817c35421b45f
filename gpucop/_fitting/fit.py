"""The public functions that fit one family, or several."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from gpucop._core.arguments import check_choice, check_flag
from gpucop._core.gaps import takes_gaps
from gpucop._core.inputs import NanPolicy
from gpucop._core.messages import among, warn
from gpucop._core.one_table import takes_one_table
from gpucop._core.table import Table
from gpucop._fitting import reports
from gpucop._fitting.data import check_size, read_data
from gpucop._fitting.estimation import Ranked, fit_midranks, fit_ties
from gpucop._fitting.factors.fit import fit_factors
from gpucop._fitting.families import candidates, check_family, family_for
from gpucop._fitting.family import Family
from gpucop._fitting.result import CopulaFit
from gpucop._fitting.rows import upright_ranks
from gpucop._fitting.selection import DEFAULT_FAMILIES, CopulaSelection
from gpucop._series.checks import check_time_series, warn_if_serial
from gpucop._series.excerpt import Excerpt
from gpucop._series.groups import group_count

Margins = Literal["ranks", "uniform"]
Method = Literal["likelihood", "kendall"]
Ties = Literal["auto", "midrank", "censored"]


@takes_gaps
@takes_one_table
def fit_copula(
    x: Any,
    family: str,
    *,
    factors: int | Literal["auto"] | None = None,
    method: Method = "likelihood",
    ties: Ties = "auto",
    margins: Margins = "ranks",
    time_series: bool | None = None,
    nan_policy: NanPolicy = "raise",
) -> CopulaFit:
    """Fit one family of copulas to the ranks of `x`.

    Parameters
    ----------
    x : array, list or frame, shape (..., n, d)
        A batch is fitted together.
    family : str
        For any number of columns: "gaussian", "t", "clayton", "gumbel", "frank" or "independence".
        For two: "joe", "bb1", "bb6", "bb7", "bb8", "tawn", "galambos", "husler_reiss" or
        "plackett". A family that has only positive dependence has rotations, which are named like
        "survival_clayton" and, for two columns, "clayton_90" and "clayton_270".
    factors : int or "auto", optional
        For "gaussian" and "t": fit the correlation matrix L Lᵀ + diag(ψ) of so many factors, which
        suits wide data, also with more columns than rows. The result is then a `FactorFit`.
    method : {"likelihood", "kendall"}
        "likelihood" maximises the pseudo-likelihood. "kendall" inverts tau-b: its mean over the
        pairs for θ, and each pair's for a correlation. df always maximises the likelihood, and
        other families with several parameters refuse "kendall".
    ties : {"auto", "midrank", "censored"}
        "midrank" puts tied values at their mean rank, as R does, and warns where the ties are heavy
        enough to bias that. "censored" takes each tie group as an interval, and maximises the
        likelihood of all pairs of columns, under either `method`. "auto" chooses "censored" where
        the ties are heavy.
    margins : {"ranks", "uniform"}
        "uniform" takes `x` as having been transformed by your own margins, and does not rank it.
        Its values must lie strictly inside (0, 1), without heavy ties. The standard errors still
        allow for margins that were estimated.
    time_series : None or bool
        It changes the standard errors, not the estimates. True allows for a stationary series.
        False takes the rows as independent. So does None, but it warns if they look like a series.
    nan_policy : {"raise", "omit"}

    Returns
    -------
    CopulaFit
        With `parameters`, `standard_error`, `covariance`, `log_likelihood`, `aic`, `bic`, `copula`,
        `confidence_interval()`, `bootstrap()`, `to_frame()` and `plot()`. The standard errors allow
        for the ranks, and assume that the family is right. A parameter at a limit of its range
        causes a warning, and its standard error is NaN.

    See Also
    --------
    select_copula : Fit several families, and choose one.
    goodness_of_fit_test : Does the family fit?
    fit_t_copula : Tests and better intervals for the degrees of freedom.

    References
    ----------
    - Genest, Ghoudi and Rivest (1995), for the pseudo-likelihood and its variance.

    Examples
    --------
    >>> import gpucop
    >>> fit = gpucop.fit_copula(gpucop.copulas.Gumbel(2).sample(1000, rng=0), "gumbel")
    >>> bool(abs(fit.parameters[0] - 2) < 2 * fit.standard_error[0])
    True
    """
    check_family("family", family)
    table = read_fit_table(x, method, ties, margins, time_series, nan_policy, factors is not None)
    if factors is not None:
        found = fit_factors(table, family, factors, method, ties, margins, bool(time_series))
        if time_series is None:
            warn_if_serial(Excerpt.of_tables([table]), volatility=True)
        return found._with_limits_reported()
    chosen = {family: family_for(family, table.n, table.d, method)}
    (fit,) = _fit_families(table, chosen, method, ties, margins, time_series)
    return fit._with_limits_reported()


@takes_gaps
@takes_one_table
def select_copula(
    x: Any,
    families: Iterable[str] = DEFAULT_FAMILIES,
    *,
    rotations: bool = False,
    criterion: Literal["aic", "bic"] = "aic",
    method: Method = "likelihood",
    ties: Ties = "auto",
    margins: Margins = "ranks",
    time_series: bool | None = None,
    nan_policy: NanPolicy = "raise",
) -> CopulaSelection:
    """Fit several families of copulas, and choose the one with the least AIC or BIC.

    The best of them may still fit badly: `goodness_of_fit_test` says whether it does.

    Parameters
    ----------
    x : array, list or frame, shape (..., n, d)
    families : sequence of str, or "all"
        Any that `fit_copula` takes. "all" is every family that suits the number of columns and the
        `method`, with its rotations, and "independence".
    rotations : bool
        Whether to add the rotations of the `families`. A rotation that this option or "all" adds is
        not fitted if its τ has the wrong sign for the data, and its criterion is then NaN.
    criterion : {"aic", "bic"}
    method, ties, margins, time_series, nan_policy
        As for `fit_copula`.

    Returns
    -------
    CopulaSelection
        With `families`, `aic`, `bic`, `best`, `copula`, `fits`, `to_frame()` and `plot()`.

    Examples
    --------
    >>> import gpucop
    >>> gpucop.select_copula(gpucop.copulas.Clayton(2).sample(500, rng=0)).best
    'clayton'
    >>> x = gpucop.copulas.Rotated(gpucop.copulas.BB1(1, 2), 90).sample(500, rng=0)
    >>> gpucop.select_copula(x, "all", criterion="bic").best
    'bb1_90'
    """
    names = read_names(families)
    check_choice("criterion", criterion, ("aic", "bic"))
    rotations = check_flag("rotations", rotations)
    table = read_fit_table(x, method, ties, margins, time_series, nan_policy)
    chosen = candidates(names, rotations, table.n, table.d, method)
    fits = _fit_families(table, chosen, method, ties, margins, time_series)
    aic = np.stack([fit.aic for fit in fits], axis=-1)
    selection = CopulaSelection(aic, fits, criterion, _origin=table.origin)
    # A family that does not suit the data often ends at a limit. That only matters in the best.
    best = np.asarray(selection.best)
    for fit in fits:
        if (is_best := best == fit.family).any():
            fit._warn_of_limits(is_best)
    return selection


def read_names(families: Any) -> list[str] | None:
    """Check the argument `families`. None stands for all."""
    if isinstance(families, str):
        return None if families == "all" else [check_family("families, unless 'all',", families)]
    if not isinstance(families, Iterable):
        raise TypeError(
            f"families must be a sequence of names, such as ['t'], or 'all'; got {families!r}."
        )
    names = [check_family("each of families", name) for name in families]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"families must name at least one family, and each once; got {names}.")
    return names


def read_fit_table(
    x: Any,
    method: str,
    ties: str,
    margins: str,
    time_series: Any,
    nan_policy: str,
    may_be_wide: bool = False,
) -> Table:
    """Check the arguments that all fits share, and read the data."""
    check_choice("method", method, ("likelihood", "kendall"))
    check_choice("ties", ties, ("auto", "midrank", "censored"))
    if margins == "uniform" and ties == "censored":
        raise ValueError("ties='censored' takes its intervals from ranks. Use margins='ranks'.")
    return read_data(x, nan_policy, bool(check_time_series(time_series)), margins, may_be_wide)


def _fit_families(
    table: Table, named: dict[str, Family], method: str, ties: str, margins: str, time_series: Any
) -> tuple[CopulaFit, ...]:
    """Fit each family, and warn once of what concerns them all."""
    families, are_uniform = [*named.values()], margins == "uniform"
    check_size(table, families, method)
    n_groups = group_count(table.n) if time_series else None
    ranked, estimates = fit_midranks(table, families, method, ties, are_uniform)
    report_data(table, ranked, ties)
    is_censored, tau = ranked.is_censored(ties), np.abs(ranked.taus).max(axis=1)
    fit_ties(table, families, ranked, is_censored, estimates)
    turned = {
        degrees: upright_ranks(ranked.below, ranked.sizes, degrees)
        for degrees in {family.degrees for family in families}
    }
    fits = []
    for (name, family), found in zip(named.items(), estimates, strict=True):
        reports.report_repairs(found.repaired, is_censored, family.has_df)
        fits.append(
            CopulaFit(
                log_likelihood=table.batched(found.log_likelihood),
                parameters=table.batched(family.reported(found.parameters)),
                family=name,
                method=method,
                margins=margins,
                _is_censored=table.batched(is_censored),
                _below=table.batched(turned[family.degrees][0]),
                _sizes=table.batched(turned[family.degrees][1]),
                _n_groups=n_groups,
                _labels=table.labels,
                _data=table.description,
                _names=table.names,
                _origin=table.origin,
                _is_flat=table.batched(found.is_flat),
                _repaired=table.batched(found.repaired),
                _strongest_tau=table.batched(tau),
            )
        )
    if any(family.has_matrix for family in families):
        reports.report_wide_data(table, any(family.has_df for family in families))
    if not are_uniform:
        has_estimate = np.zeros(len(tau), bool)
        for family, found in zip(families, estimates, strict=True):
            is_inside = ~family.is_at_limit(found.parameters).all(axis=1)
            has_estimate |= is_inside & ~np.isnan(found.log_likelihood)
        tau = np.where(has_estimate & ~is_censored, tau, np.nan)
        reports.report_noisy_ranks(tau, table.n, np.asarray(method == "likelihood"), families)
    if time_series is None:
        warn_if_serial(Excerpt.of_tables([table]), volatility=True)
    return tuple(fits)


def report_data(table: Table, ranked: Ranked, ties: str) -> None:
    reports.report_undefined(table, ranked.taus)
    reports.report_rare_events(ranked.sizes, ranked.is_defined)
    if ties == "midrank" and ranked.is_heavy.any():
        warn(
            f"The ties are heavy{among(ranked.is_heavy)}, and mid-ranks then bias the fit and its "
            "errors, often by a factor of two. Use ties='auto'.",
            RuntimeWarning,
        )
