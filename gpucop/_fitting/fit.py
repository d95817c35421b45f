"""The public functions that fit one family, or several."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from gpucop._core.arguments import check_choice
from gpucop._core.inputs import NanPolicy
from gpucop._core.messages import among, warn
from gpucop._core.one_table import takes_one_table
from gpucop._fitting import reports
from gpucop._fitting.data import read_data
from gpucop._fitting.estimation import fit_midranks, fit_ties
from gpucop._fitting.families import FAMILIES
from gpucop._fitting.result import CopulaFit
from gpucop._fitting.selection import CopulaSelection
from gpucop._series.checks import check_time_series, warn_if_serial
from gpucop._series.excerpt import Excerpt
from gpucop._series.groups import group_count

Method = Literal["likelihood", "kendall"]
Ties = Literal["auto", "midrank", "censored"]


@takes_one_table
def fit_copula(
    x: Any,
    family: str,
    *,
    method: Method = "likelihood",
    ties: Ties = "auto",
    time_series: bool | None = None,
    nan_policy: NanPolicy = "raise",
) -> CopulaFit:
    """Fit one family of copulas to the ranks of `x`.

    Parameters
    ----------
    x : array, list or frame, shape (..., n, d)
        A batch is fitted together.
    family : {"gaussian", "t", "clayton", "gumbel", "frank", "survival_clayton", "survival_gumbel"}
        Clayton's θ is at least 0. Frank's may be negative for two columns only.
    method : {"likelihood", "kendall"}
        "likelihood" maximises the pseudo-likelihood. "kendall" inverts tau-b: its mean over the
        pairs for θ, and each pair's for a correlation. df always maximises the likelihood.
    ties : {"auto", "midrank", "censored"}
        "midrank" puts tied values at their mean rank, as R does, and warns where the ties are heavy
        enough to bias that. "censored" takes each tie group as an interval, and maximises the
        likelihood of all pairs of columns, under either `method`. "auto" takes it for heavy ties.
    time_series : None or bool
        It changes the standard errors, not the estimates. True allows for a stationary series.
        False takes the rows as independent. So does None, but it warns if they look like a series.
    nan_policy : {"raise", "omit"}

    Returns
    -------
    CopulaFit
        With `parameters`, `standard_error`, `covariance`, `log_likelihood`, `aic`, `copula`,
        `confidence_interval()`, `to_frame()` and `plot()`. The errors allow for the ranks, and
        assume that the family is right. A parameter at a limit warns, and has a NaN error.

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
    check_choice("family", family, FAMILIES)
    (fit,) = _fit_families(x, [family], method, ties, time_series, nan_policy)
    return fit._with_limits_reported()


@takes_one_table
def select_copula(
    x: Any,
    families: Iterable[str] = ("gaussian", "t", "clayton", "gumbel", "frank"),
    *,
    method: Method = "likelihood",
    ties: Ties = "auto",
    time_series: bool | None = None,
    nan_policy: NanPolicy = "raise",
) -> CopulaSelection:
    """Fit several families of copulas, and choose the one with the least AIC.

    The best of them may still fit badly: `goodness_of_fit_test` says whether it does.

    Parameters
    ----------
    x : array, list or frame, shape (..., n, d)
    families : sequence of str
        Any that `fit_copula` takes.
    method, ties, time_series, nan_policy
        As for `fit_copula`.

    Returns
    -------
    CopulaSelection
        With `families`, `aic`, `best`, `fits`, `to_frame()` and `plot()`.

    Examples
    --------
    >>> import gpucop
    >>> gpucop.select_copula(gpucop.copulas.Clayton(2).sample(500, rng=0)).best
    'clayton'
    """
    names = [families] if isinstance(families, str) else families
    if not isinstance(names, Iterable):
        raise TypeError(f"families must be a sequence of names, such as ['t']; got {families!r}.")
    names = [check_choice("each of families", name, FAMILIES) for name in names]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"families must name at least one family, and each once; got {names}.")
    fits = _fit_families(x, names, method, ties, time_series, nan_policy)
    selection = CopulaSelection(np.stack([fit.aic for fit in fits], axis=-1), tuple(fits))
    # A family that does not suit the data often ends at a limit. That only matters in the best.
    for fit in fits:
        fit._warn_of_limits(np.asarray(selection.best) == fit.family)
    return selection


def _fit_families(
    x: Any, names: list[str], method: str, ties: str, time_series: Any, nan_policy: str
) -> list[CopulaFit]:
    """Check the arguments, fit each family, and warn once of what concerns them all."""
    check_choice("method", method, ("likelihood", "kendall"))
    check_choice("ties", ties, ("auto", "midrank", "censored"))
    time_series = check_time_series(time_series)
    table, families = read_data(x, names, method, nan_policy, ordered=bool(time_series))
    n_groups = group_count(table.n) if time_series else None

    ranked, estimates = fit_midranks(table, families, method, ties)
    reports.report_undefined(table, ranked.taus)
    reports.report_rare_events(ranked.sizes, ranked.is_defined)
    if ties == "midrank" and ranked.is_heavy.any():
        warn(
            f"The ties are heavy{among(ranked.is_heavy)}, and mid-ranks then bias the fit and its "
            "errors, often by a factor of two. Use ties='auto'.",
            RuntimeWarning,
        )
    fits, is_censored = [], ranked.is_censored(ties)
    for name, family, found in zip(names, families, estimates, strict=True):
        fit_ties(family, ranked, is_censored, found)
        reports.report_repairs(found.repaired, is_censored, family.has_df)
        fits.append(
            CopulaFit(
                log_likelihood=table.batched(found.log_likelihood),
                parameters=table.batched(family.reported(found.parameters)),
                family=name,
                method=method,
                _is_censored=table.batched(is_censored),
                _below=table.batched(ranked.below_for(family)),
                _sizes=table.batched(ranked.sizes),
                _n_groups=n_groups,
                _labels=table.labels,
                _data=table.description,
                _names=table.names,
                _is_flat=table.batched(found.is_flat),
                _repaired=table.batched(found.repaired),
            )
        )
    has_df = any(family.has_df for family in families)
    if any(family.has_matrix for family in families):
        reports.report_wide_data(table, has_df)
    # A family that does not suit the data can understate its dependence, so the strongest counts.
    tau = np.fmax.reduce([fit._tau_among_noisy_ranks() for fit in fits])
    reports.report_noisy_ranks(tau, table.n, np.asarray(method == "likelihood"), has_df)
    if time_series is None:
        warn_if_serial(Excerpt.of_tables([table]), volatility=True)
    return fits
