"""The inference that a fitted t copula offers."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from gpucop._core.arguments import (
    check_choice,
    check_degrees_of_freedom,
    check_integer,
    check_number,
    check_probability,
)
from gpucop._core.arrays import HostArray
from gpucop._core.messages import listing, warn
from gpucop._core.results import ConfidenceInterval, HypothesisTest, Values, group_by_group
from gpucop._core.streams import draw_key
from gpucop._core.table import describe_columns
from gpucop._core.tasks import run_tasks
from gpucop._fitting.bootstrap_result import FitEstimate
from gpucop._fitting.elliptical.family import to_df
from gpucop._series.checks import examine, warn_if_serial
from gpucop._series.excerpt import Excerpt
from gpucop._tcopula import intervals, ratio_test
from gpucop._tcopula.fitted import FIXED, FittedTCopula, Member
from gpucop._tcopula.jackknife import PairSample
from gpucop._tcopula.region import ConfidenceRegion, eta_range, joint_statistics, with_margins
from gpucop.copulas import Copula
from gpucop.copulas._elliptical.pair import LARGEST_ETA

RATIO = "likelihood_ratio"

_NO_JACKKNIFE = "Deleting one row leaves ρ at 1 or -1, or undefined, so there is no jackknife"

# Ranks differ by about n √(1 - ρ²). Below this, the 5% test rejected 8 to 44% of true models.
_FEWEST_RANK_STEPS = 50
_STRONG_RHO = 0.9


def _chi_square_point(level: float, degrees: int) -> float:
    from scipy.special import chdtri

    return float(chdtri(degrees, 1 - level))


@dataclass(frozen=True, eq=False, repr=False)
class TCopulaFit(FittedTCopula):
    """A fitted t copula.

    Attributes
    ----------
    df, log_likelihood : scalar, or array with the batch axes
        After a "censored" fit, the likelihood is the sum over all pairs of columns.
    correlation : array, shape (..., d, d)
    repaired : bool, or array with the batch axes
        Whether the pairs' correlations were replaced by the nearest correlation matrix.
    method : str
    time_series : None or bool
    """

    @property
    @group_by_group
    def covariance(self) -> HostArray:
        """The ``(..., 2, 2)`` covariance of the estimates of ρ and df by Peng and Wang."""
        everyone = np.ones(self.batch_shape, bool)
        self._before_inference("covariance", by_ratio=~everyone)
        matrix = self._for_each_pair(intervals.covariance_in_eta, (2, 2), everyone)
        df = self._df_of_midranks
        self._warn("The estimate of df is infinite", np.isinf(df), "its covariances are NaN")
        slope = -(np.where(np.isinf(df), np.nan, df) ** 2)
        matrix[..., 1, :] *= slope[..., None]
        matrix[..., :, 1] *= slope[..., None]
        return matrix

    @property
    @group_by_group
    def standard_error(self) -> HostArray:
        """The ``(..., p)`` standard errors of `parameters`, as `fit_copula` gives them.

        They allow for ties and for a time series, which `covariance` does not. For df,
        `confidence_interval` is better than an interval made from this.
        """
        if self.method == FIXED:
            raise AttributeError(
                "A fit with a given correlation has no standard_error. Use confidence_interval()."
            )
        self._warn_of_series()
        return self._as_copula_fit().standard_error

    @group_by_group
    def bootstrap(
        self,
        function: Callable[[Copula], Any] | None = None,
        *,
        n_resamples: int = 999,
        rng: Any = None,
    ) -> FitEstimate:
        """Bootstrap the fit, as `CopulaFit.bootstrap` does.

        The correlation must have been estimated.
        """
        if self.method == FIXED:
            raise ValueError(
                "A fit with a given correlation has no bootstrap. Use confidence_interval() for df."
            )
        self._warn_of_series()
        return self._as_copula_fit().bootstrap(function, n_resamples=n_resamples, rng=rng)

    @group_by_group
    def confidence_interval(
        self,
        confidence_level: float = 0.95,
        method: Literal["jel", "likelihood_ratio", "normal", "bootstrap"] | None = None,
        *,
        n_resamples: int = 999,
        rng: Any = None,
    ) -> ConfidenceInterval:
        """Return an interval for df. `high` is infinite if the Gaussian copula cannot be ruled out.

        "likelihood_ratio" inverts the ratio of the pairwise likelihood. It serves every fit, and is
        the default except for two columns of independent rows fitted by "kendall" to mid-ranks.

        Those take "jel", which inverts the jackknife empirical likelihood. An empty set gives NaN,
        and one in pieces gives their span, both with a warning. They also have "normal", which is
        symmetric in 1/df, and "bootstrap", which takes the percentiles of `n_resamples` fits to
        samples of the fitted copula.
        """
        level = check_probability("confidence_level", confidence_level)
        by_ratio = self._takes_ratio(method, ("jel", RATIO, "normal", "bootstrap"))
        count, key = check_integer("n_resamples", n_resamples, 2), draw_key(rng)
        self._before_inference("confidence_interval()", by_ratio)
        if method == "normal":
            rule = functools.partial(intervals.normal_interval, _chi_square_point(level, 1))
            etas = self._for_each_pair(rule, (2,), ~by_ratio)
        elif method == "bootstrap":
            generator = np.random.default_rng(key)
            rule = functools.partial(intervals.bootstrap_interval, level, count, generator)
            etas = self._for_each_pair(rule, (2,), ~by_ratio)
        else:
            by_jel = self._jel_span(_chi_square_point(level, 1), ~by_ratio)
            etas = np.where(by_ratio[..., None], self._ratio_span(level, by_ratio), by_jel)
        # An interval that reaches the end of the search has no known lower bound.
        df = np.where(etas >= LARGEST_ETA, 0.0, to_df(np.maximum(etas, 0)))
        return ConfidenceInterval(df[..., 1][()], df[..., 0][()])

    def _ratio_span(self, level: float, chosen: HostArray) -> HostArray:
        """Find the interval of etas by the pairwise likelihood ratio, for the `chosen` members."""
        cut, usual_cut = (ratio_test.critical_value(p, self._n_groups) for p in (level, 0.95))

        def span(member: Member) -> list[float]:
            likelihood = self._likelihood(member)
            peak = self._peak(member)
            at_estimate = ratio_test.ratio_statistic(likelihood, peak, float(1 / self.df[member]))
            return [*ratio_test.ratio_interval(likelihood, peak, cut), at_estimate]

        found = self._for_each(span, (3,), chosen)
        # A narrower interval misses df by chance too often to say anything of the model.
        disagrees = (found[..., 2] > max(cut, usual_cut)) & (not self._is_pair)
        if disagrees.any():
            first = tuple(np.argwhere(disagrees)[0].tolist())
            self._warn(
                f"df = {self.df[first]:.3g}, from all columns together, lies outside the interval, "
                f"which belongs to pairwise_df = {to_df(self._peak(first).eta):.3g}",
                disagrees,
                "the two disagree, which means that a t copula fits these data badly. Consider "
                "gpucop.fit_vine",
            )
        return found[..., :2]

    def _jel_span(self, cut: float, chosen: HostArray) -> HostArray:
        """Find the span of etas whose JEL statistic is at most `cut`, and warn of any odd set."""
        broken: list[str] = []

        def span(sample: PairSample, _: float) -> list[float]:
            if not sample.has_jackknife:
                return [np.nan, np.nan, -1]
            pieces = intervals.jel_pieces(sample, cut)
            if len(pieces) > 1:
                broken.append(
                    listing([f"{to_df(b):.3g} to {to_df(a):.3g}" for a, b in pieces[::-1]])
                )
            return [pieces[0][0], pieces[-1][1], len(pieces)] if pieces else [np.nan, np.nan, 0]

        found = self._for_each_pair(span, (3,), chosen)
        pieces = found[..., 2]
        self._warn(_NO_JACKKNIFE, pieces == -1, "the interval is NaN")
        self._warn(
            "The confidence set is empty",
            pieces == 0,
            "every df is rejected, so the interval is NaN. A t copula may not fit these data: "
            "check with gpucop.goodness_of_fit",
        )
        if broken:
            self._warn(
                f"The confidence set is in pieces ({broken[0]})",
                pieces > 1,
                "the interval spans them all. Call plot() to see the pieces",
            )
        return found[..., :2]

    @group_by_group
    def test(
        self,
        df: float,
        rho: float | None = None,
        *,
        method: Literal["jel", "likelihood_ratio"] | None = None,
    ) -> HypothesisTest:
        """Test this `df`. The test rejects outside the `confidence_interval` of the same `method`.

        ``df=numpy.inf`` tests the Gaussian copula. With `rho` it tests both, by "jel".
        """
        from scipy.special import chdtrc

        df = check_degrees_of_freedom(df)
        if rho is not None:
            if not -1 < check_number("rho", rho) < 1:
                raise ValueError(f"rho must lie strictly between -1 and 1; got {rho!r}.")
            if method == RATIO:
                raise ValueError("method='likelihood_ratio' tests df alone. Leave rho out.")
            method = method or "jel"
        by_ratio = self._takes_ratio(method, ("jel", RATIO))
        self._before_inference("test()", by_ratio)

        def ratio_of(member: Member) -> float:
            return ratio_test.ratio_statistic(self._likelihood(member), self._peak(member), 1 / df)

        ratio = self._for_each(ratio_of, (), by_ratio)
        jel = self._for_each_pair(
            lambda s, _: intervals.jel_statistic(s, 1 / df, rho), (), ~by_ratio
        )
        self._warn(_NO_JACKKNIFE, np.isnan(jel) & ~np.isnan(self.df) & ~by_ratio, "the test is NaN")
        tails = ratio_test.upper_tail(ratio, self._n_groups), chdtrc(1 if rho is None else 2, jel)
        title = f"Test of df = {df:g}" + ("" if rho is None else f" and rho = {rho:g}")
        used = " and ".join(np.unique(np.where(by_ratio, RATIO, "jel")))
        return HypothesisTest(
            np.where(by_ratio, ratio, jel),
            np.where(by_ratio, *tails),
            used,
            title,
            _origin=self._origin,
        )

    def confidence_region(self, confidence_level: float = 0.95) -> ConfidenceRegion:
        """Find the joint confidence region of ρ and df on a grid, by jackknife empirical
        likelihood.
        """
        level = check_probability("confidence_level", confidence_level)
        sample, cut = self._single_sample("confidence_region()"), _chi_square_point(level, 2)
        rho, eta, statistic = joint_statistics(sample, cut, 1 / self._df_of_midranks)
        mask = statistic <= cut
        self._warn("The confidence region is empty", ~mask.any(), "every point is rejected")
        return ConfidenceRegion(rho, to_df(eta), statistic, mask, level, cut)

    def plot(self, ax: Any = None, *, confidence_level: float = 0.95) -> Any:
        """Draw the statistic of the default `test` against df, and return the Axes."""
        from gpucop._plots.t_copula import plot_likelihood_ratio

        level = check_probability("confidence_level", confidence_level)
        self._require_defined("plot()")
        statistic_at: Callable[[float], float]
        if by_ratio := self._takes_ratio(None, ()):
            self._before_inference("plot()", by_ratio)
            likelihood = self._likelihood(())
            peak, cut = self._peak(()), ratio_test.critical_value(level, self._n_groups)
            ends = with_margins(*ratio_test.ratio_interval(likelihood, peak, 2 * cut))
            statistic_at = functools.partial(ratio_test.ratio_statistic, likelihood, peak)
            best, label = float(to_df(peak.eta)), "pairwise likelihood ratio"
        else:
            sample, cut = self._single_sample("plot()"), _chi_square_point(level, 1)
            ends = eta_range(sample, 2 * cut, 1 / self.df)
            statistic_at = functools.partial(intervals.jel_statistic, sample)
            best, label = self.df, "jackknife empirical likelihood ratio"
        etas = np.linspace(ends[1], ends[0], 121)
        curve = np.array(run_tasks(statistic_at, etas.tolist()))
        return plot_likelihood_ratio(ax, to_df(etas), curve, best, cut, level, label)

    @property
    def _has_jel(self) -> bool:
        return self.method == "kendall" and self._is_pair

    @property
    def _df_of_midranks(self) -> Values:
        return self.df if self._midrank_df is None else self._midrank_df

    def _takes_ratio(self, method: str | None, choices: tuple[str, ...]) -> HostArray:
        """For each member, whether this `method` means the pairwise likelihood ratio."""
        if method is None:
            return np.asarray(self._censored | bool(self.time_series or not self._has_jel))
        return np.full(self.batch_shape, check_choice("method", method, choices) == RATIO)

    def _before_inference(self, action: str, by_ratio: HostArray) -> None:
        """Refuse a method that this fit lacks, and warn of the assumptions that its data break."""
        if not by_ratio.all() and not self._has_jel:
            raise ValueError(
                f"This form of {action} is offered for two columns fitted with method='kendall' "
                "and no given correlation. For df, every fit has confidence_interval() and test() "
                "with method='likelihood_ratio'."
            )
        remedy = f"{action} can be far too confident. For df, use method='likelihood_ratio'"
        if self.time_series:
            self._warn("This method assumes independent rows", ~by_ratio, f"on a series, {remedy}")
        self._warn(
            "The ties are heavy, and this method takes mid-ranks",
            self._censored & ~by_ratio,
            f"those look like heavy tails, and {remedy}",
        )
        strongest = np.abs(np.triu(self.correlation, 1)).max(axis=(-2, -1))
        steps = self._below.shape[-1] * np.sqrt(1 - strongest**2)
        self._warn(
            "The columns' ranks are nearly identical or mirrored",
            (steps < _FEWEST_RANK_STEPS) & (strongest > _STRONG_RHO) & ~np.isnan(self.df),
            f"they are too coarse to show df, and {action} can be far too confident",
        )
        self._warn_of_series()

    def _warn_of_series(self) -> None:
        if self.time_series is None:
            advice = "If the rows are a time series, pass time_series=True to fit_t_copula."
            warn_if_serial(self._excerpt(), volatility=True, remedy=advice)
        elif self.time_series and not self._is_pair and examine(self._excerpt()).volatile:
            warn(
                "The spread of x stays high or low for long stretches (volatility clustering), "
                "and a sample that lacks the most extreme stretches shows tails that are too "
                "light. With more than two columns, even time_series=True does not fully allow "
                "for that: a 95% interval may cover only 85%, and miss a lower df. Fit a model of "
                "the changing variance, such as GARCH, to each column, and pass its standardised "
                "residuals instead.",
                RuntimeWarning,
            )

    def _excerpt(self) -> Excerpt:
        below, sizes = (a.reshape(-1, *a.shape[-2:]) for a in (self._below, self._sizes))
        describe = functools.partial(describe_columns, "x", self._names)
        return Excerpt.of_ranks(below, sizes, self._time_order, describe)

    def _single_sample(self, action: str) -> PairSample:
        self._require_defined(action)
        self._before_inference(action, by_ratio=np.zeros(self.batch_shape, bool))
        sample = PairSample(self._below, self._sizes)
        if not sample.has_jackknife:
            raise ValueError(f"{_NO_JACKKNIFE}, and no {action}.")
        return sample

    def _for_each_pair(
        self,
        function: Callable[[PairSample, float], Any],
        shape: tuple[int, ...],
        chosen: HostArray,
    ) -> HostArray:
        """As `_for_each`, for a function of a pair's mid-ranks and their estimate of eta."""

        def apply(member: Member) -> Any:
            sample = PairSample(self._below[member], self._sizes[member])
            return function(sample, float(1 / self._df_of_midranks[member]))

        return self._for_each(apply, shape, chosen)
