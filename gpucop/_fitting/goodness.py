"""The public test of a family's fit, and its result."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from gpucop._core.arguments import check_choice, check_integer
from gpucop._core.arrays import HostArray
from gpucop._core.gaps import takes_gaps
from gpucop._core.inputs import NanPolicy
from gpucop._core.limits import check_table_fits
from gpucop._core.messages import among, warn
from gpucop._core.monte_carlo import upper_tail
from gpucop._core.one_table import takes_one_table
from gpucop._core.results import HypothesisTest, Values, show
from gpucop._core.streams import MOST_REPLICATES, Purpose, Stream, draw_key
from gpucop._fitting.data import check_size, read_data
from gpucop._fitting.factors.result import FactorFit
from gpucop._fitting.families import FAMILIES, check_family, family_for
from gpucop._fitting.goodness_replicates import ParametricBootstrap
from gpucop._fitting.model_batch import CopulaBatch
from gpucop._fitting.reports import report_undefined
from gpucop._fitting.result import CopulaFit
from gpucop._series.checks import FILTER_FIRST, check_time_series, warn_if_serial
from gpucop._series.excerpt import Excerpt

_EQUAL_WITHIN = 1e-9
_MATCHED = "matched to the empirical copula because of ties"


@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFitTest(HypothesisTest):
    """The test of a family of copulas. It unpacks to `statistic` and `pvalue`.

    Attributes
    ----------
    statistic, pvalue : scalar, or array with the batch axes
    method, family : str
    estimator : str, or array with the batch axes
        "likelihood", "kendall", or "matched" where ties made it match the distribution function.
    parameters : array, shape (..., p)
        The parameters of the model that was sampled, in the order of `CopulaFit.parameters`.
    replicates : array, shape (..., n_resamples)
    """

    _batched_fields: ClassVar[tuple[str, ...]] = (
        *HypothesisTest._batched_fields,
        "parameters",
        "replicates",
        "estimator",
    )

    family: str
    estimator: Values
    parameters: HostArray
    replicates: HostArray
    _dim: int
    _names: tuple[Hashable, ...] | None = None

    @property
    def copula(self) -> Any:
        """The model that the replicates were sampled from. A batch gives a `CopulaBatch`."""
        if self.batch_shape:
            return CopulaBatch.of([self], self._dim)
        # A model does not depend on the number of rows.
        family = FAMILIES[self.family](self._dim, self._dim)
        return family.reported_model(self.parameters)._with_columns(self._names)

    @property
    def _replicate_count(self) -> int | None:
        return int(self.replicates.shape[-1])

    def _summary_rows(self) -> dict[str, str]:
        return super()._summary_rows() | {
            "method": f"{self.method}, {self.replicates.shape[-1]:,} replicates",
            "sampled at": show(self.parameters.squeeze()[()]),
            "estimator": " and ".join(filter(None, np.unique(self.estimator))).replace(
                "matched", _MATCHED
            ),
        }


@takes_gaps
@takes_one_table
def goodness_of_fit_test(
    x: Any,
    family: str | CopulaFit,
    *,
    statistic: Literal["cvm", "rosenblatt"] = "cvm",
    estimator: Literal["auto", "likelihood", "kendall"] = "auto",
    margins: Literal["ranks", "uniform"] = "ranks",
    n_resamples: int = 999,
    rng: Any = None,
    time_series: bool | None = None,
    nan_policy: NanPolicy = "raise",
) -> GoodnessOfFitTest:
    """Test whether the copula of `x` belongs to a family, by a parametric bootstrap.

    The family is fitted, and its distance from the data is compared with that in samples of the
    fitted model, each of which gets the data's ties and its own fit. Rows must be independent.

    Parameters
    ----------
    x : array, list or frame, shape (..., n, d)
    family : str or CopulaFit
        A name, as for `fit_copula`. If you pass a fit, its family is tested, and its method
        replaces the estimator "auto". The test fits `x` again either way.
    statistic : {"cvm", "rosenblatt"}
        "cvm" is Sn, the squared distance between the empirical and the fitted copula. For the
        Gaussian and t families it is summed over all pairs of columns. "rosenblatt" is SnB, the
        distance of Rosenblatt's transform from independence, which depends on the columns' order.
    estimator : {"auto", "likelihood", "kendall"}
        "auto" is "likelihood" without ties. With any tie it is a minimum-distance estimator, which
        matches the copula to the empirical one, and so keeps the level. The other two fit mid-ranks
        as R does, and warn of ties, as "rosenblatt" does.
    margins : {"ranks", "uniform"}
        "uniform" checks `x` as `fit_copula` does. The test ranks it all the same, which keeps the
        level whether or not the margins were estimated.
    n_resamples : int
    rng : None, int or numpy.random.Generator
    time_series : None or bool
        None warns if the rows look like a time series, and False skips that check. True is refused,
        since the test needs independent rows.
    nan_policy : {"raise", "omit"}

    Returns
    -------
    GoodnessOfFitTest
        With `statistic`, `pvalue`, `replicates`, and the `parameters` and `copula` that it sampled
        from. A small p-value says that the family does not fit.

    References
    ----------
    - Kojadinovic (2017), for giving the replicates the ties of the data.

    Examples
    --------
    >>> import gpucop
    >>> x = gpucop.copulas.Clayton(2).sample(300, rng=0)
    >>> print(gpucop.goodness_of_fit_test(x, "gumbel", rng=0).pvalue)
    0.001
    """
    # A result of `fit_t_copula` can stand for a `CopulaFit`.
    family = family._as_copula_fit() if hasattr(family, "_as_copula_fit") else family
    fit = family if isinstance(family, CopulaFit) else None
    family = check_family("family", fit.family if fit else family)
    check_choice("statistic", statistic, ("cvm", "rosenblatt"))
    check_choice("estimator", estimator, ("auto", "likelihood", "kendall"))
    count = check_integer("n_resamples", n_resamples, 1, MOST_REPLICATES)
    stream = Stream(draw_key(rng), Purpose.GOODNESS_OF_FIT, count)
    if check_time_series(time_series):
        raise ValueError(f"time_series=True is not offered. {FILTER_FIRST}")
    if isinstance(fit, FactorFit) or (fit and fit.method not in ("likelihood", "kendall")):
        raise ValueError(
            "This test has no form for a fit with factors or a given correlation. To test the "
            f"family with a free correlation matrix, pass its name {family!r}."
        )
    if fit and fit.time_series and time_series is None:
        raise ValueError(
            f"That fit was made with time_series=True. {FILTER_FIRST} If x already holds such "
            "residuals, pass time_series=False."
        )
    method = (fit.method if fit else "likelihood") if estimator == "auto" else estimator
    table = read_data(x, nan_policy, False, margins)
    if fit and len(fit._labels) != table.d:
        raise ValueError(
            f"That fit is of {len(fit._labels)} columns, and x has {table.d}. Pass the data that "
            "were fitted."
        )
    check_size(table, [tested := family_for(family, table.n, table.d, method)], method)
    # A batch holds one member's replicates twice, and a mask of all of them gives the p-values.
    n_values = table.n_members * count
    n_working = count * bool(table.batch_shape) + n_values / 8
    check_table_fits(n_values, "Lower n_resamples, or split the batch.", n_working)
    if time_series is None:
        warn_if_serial(Excerpt.of_tables([table]), volatility=True, remedy=FILTER_FIRST)

    matches_ties = estimator == "auto" and statistic == "cvm"
    found = ParametricBootstrap(table, tested, statistic, method, matches_ties, stream).run()
    report_undefined(table, found.taus)
    if not matches_ties and (is_tied := found.is_tied & ~np.isnan(found.statistic)).any():
        warn(
            f"x has ties{among(is_tied)}, and a fit to mid-ranks is biased by them. Under heavy "
            "ties this test rejects over half of true models. Use the default statistic and "
            "estimator, which keep the level.",
            RuntimeWarning,
        )
    # SnB shrinks as 2^-d, so it is compared by its leading digits.
    tolerance = _EQUAL_WITHIN * (1 if statistic == "cvm" else np.abs(found.statistic))
    pvalue = upper_tail(found.statistic, found.replicates, tolerance)
    shape = table.batch_shape
    return GoodnessOfFitTest(
        statistic=found.statistic.reshape(shape),
        pvalue=pvalue.reshape(shape),
        method="parametric bootstrap",
        title=f"Goodness of fit of the {family} copula to {table.description}",
        family=family,
        estimator=np.where(found.is_tied & matches_ties, "matched", method).reshape(shape),
        parameters=table.batched(tested.reported(found.parameters)),
        replicates=found.replicates.reshape(*shape, count),
        _dim=table.d,
        _names=table.names,
        _origin=table.origin,
    )
