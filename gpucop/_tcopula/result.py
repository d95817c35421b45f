"""A fitted t copula, and the inference that it offers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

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
from gpucop._core.results import (
    ConfidenceInterval,
    HypothesisTest,
    Result,
    Values,
    show,
    summary,
    tidy_frame,
)
from gpucop._core.streams import draw_key
from gpucop._core.tasks import run_tasks
from gpucop._tcopula import intervals
from gpucop._tcopula.jackknife import PairSample
from gpucop._tcopula.likelihood import LARGEST_ETA
from gpucop._tcopula.region import ConfidenceRegion, eta_range, joint_statistics
from gpucop.copulas import StudentT

_NO_JACKKNIFE = "Deleting one row leaves ρ at 1 or -1, or undefined, so there is no jackknife"

# Ranks differ by about n √(1 - ρ²). Below this, the 5% test rejected 8 to 44% of true models.
_FEWEST_RANK_STEPS = 50
_STRONG_RHO = 0.9


def to_df(eta: Values) -> Values:
    with np.errstate(divide="ignore"):
        return 1 / np.asarray(eta)


def _chi_square_point(level: float, degrees: int) -> float:
    from scipy.special import chdtri

    return float(chdtri(degrees, 1 - level))


@dataclass(frozen=True, eq=False, repr=False)
class TCopulaFit(Result):
    """A fitted t copula.

    Attributes
    ----------
    df, log_likelihood : scalar, or array with the batch axes
    correlation : array, shape (..., d, d)
    repaired : bool, or array with the batch axes
        Whether Kendall's matrix was replaced by the nearest correlation matrix.
    method : str
    """

    _batched_fields: ClassVar[tuple[str, ...]] = (
        "df",
        "correlation",
        "log_likelihood",
        "repaired",
        "_below",
        "_sizes",
    )

    df: Values
    correlation: HostArray
    log_likelihood: Values
    repaired: Values
    method: str
    _below: HostArray
    _sizes: HostArray
    _data: str

    @property
    def _is_pair(self) -> bool:
        return bool(self.correlation.shape[-1] == 2)

    @property
    def rho(self) -> Values:
        """The correlation of two columns."""
        if not self._is_pair:
            raise ValueError("rho is offered for two columns. Read the matrix .correlation.")
        return self.correlation[..., 0, 1][()]

    @property
    def tail_dependence(self) -> Values:
        """The coefficient of upper, and of lower, tail dependence: a matrix for d > 2."""
        from scipy.special import stdtr

        df = np.minimum(self.df, 1e300)[..., None, None] + 1
        with np.errstate(divide="ignore", over="ignore"):
            matrix = 2 * stdtr(df, -np.sqrt(df * (1 - self.correlation) / (1 + self.correlation)))
        return matrix[..., 0, 1][()] if self._is_pair else matrix

    @property
    def copula(self) -> StudentT:
        """The fitted model, to sample from."""
        self._require_defined("copula")
        return StudentT(self.correlation, self.df)

    @property
    def covariance(self) -> HostArray:
        """``(..., 2, 2)``: of the estimates of ρ and df. It is Theorem 1's matrix over n."""
        matrix = self._for_each(intervals.covariance_in_eta, (2, 2), "covariance")
        if np.isinf(self.df).any():
            self._warn(
                "The estimate of df is infinite", np.isinf(self.df), "its covariances are NaN"
            )
        slope = -(np.where(np.isinf(self.df), np.nan, self.df) ** 2)
        matrix[..., 1, :] *= slope[..., None]
        matrix[..., :, 1] *= slope[..., None]
        return matrix

    def confidence_interval(
        self,
        confidence_level: float = 0.95,
        method: Literal["jel", "normal", "bootstrap"] = "jel",
        *,
        n_resamples: int = 999,
        rng: Any = None,
    ) -> ConfidenceInterval:
        """An interval for df. `high` is infinite where the Gaussian copula cannot be ruled out.

        "jel" inverts the jackknife empirical likelihood. An empty set gives NaN, and one in pieces
        gives their span, both with a warning. "normal" is symmetric in 1/df. "bootstrap" takes the
        percentiles of `n_resamples` fits to samples of the fitted copula.
        """
        level = check_probability("confidence_level", confidence_level)
        check_choice("method", method, ("jel", "normal", "bootstrap"))
        count, key = check_integer("n_resamples", n_resamples, 2), draw_key(rng)
        cut, generator = _chi_square_point(level, 1), np.random.default_rng(key)

        def by_normal_law(sample: PairSample, eta: float) -> Any:
            return eta + np.sqrt(cut * intervals.covariance_in_eta(sample, eta)[1, 1]) * np.array(
                [-1, 1]
            )

        def by_bootstrap(sample: PairSample, eta: float) -> Any:
            etas = intervals.bootstrap_etas(
                StudentT(sample.rho, float(to_df(eta))), sample.n, count, generator
            )
            defined = etas[~np.isnan(etas)]
            return (
                np.quantile(defined, [(1 - level) / 2, (1 + level) / 2]) if len(defined) else np.nan
            )

        if method == "jel":
            etas = self._jel_span(cut)
        else:
            rule = by_normal_law if method == "normal" else by_bootstrap
            etas = self._for_each(rule, (2,), "confidence_interval()")
        # An interval that reaches the end of the search has no known lower bound.
        df = np.where(etas >= LARGEST_ETA, 0.0, to_df(np.maximum(etas, 0)))
        return ConfidenceInterval(df[..., 1][()], df[..., 0][()])

    def _jel_span(self, cut: float) -> HostArray:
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

        found = self._for_each(span, (3,), "confidence_interval()")
        pieces = found[..., 2]
        self._warn(_NO_JACKKNIFE, pieces == -1, "the interval is NaN")
        self._warn(
            "The confidence set is empty", pieces == 0, "every df is rejected, and it is NaN"
        )
        if broken:
            self._warn(
                f"The confidence set is in pieces ({broken[0]})", pieces > 1, "their span is given"
            )
        return found[..., :2]

    def test(self, df: float, rho: float | None = None) -> HypothesisTest:
        """The jackknife empirical likelihood test of this `df`, or of this pair of `df` and `rho`.

        ``df=numpy.inf`` tests the Gaussian copula.
        """
        from scipy.special import chdtrc

        df = check_degrees_of_freedom(df)
        if rho is not None and not -1 < check_number("rho", rho) < 1:
            raise ValueError(f"rho must lie strictly between -1 and 1; got {rho!r}.")
        statistic = self._for_each(
            lambda s, _: intervals.jel_statistic(s, 1 / df, rho), (), "test()"
        )
        self._warn(_NO_JACKKNIFE, np.isnan(statistic) & ~np.isnan(self.df), "the test is NaN")
        title = f"Test of df = {df:g}" + ("" if rho is None else f" and rho = {rho:g}")
        return HypothesisTest(statistic, chdtrc(1 if rho is None else 2, statistic), "jel", title)

    def confidence_region(self, confidence_level: float = 0.95) -> ConfidenceRegion:
        """The joint region of ρ and df, by jackknife empirical likelihood, on a grid."""
        level = check_probability("confidence_level", confidence_level)
        sample, cut = self._single_sample("confidence_region()"), _chi_square_point(level, 2)
        rho, eta, statistic = joint_statistics(sample, cut, 1 / self.df)
        mask = statistic <= cut
        self._warn("The confidence region is empty", ~mask.any(), "every point is rejected")
        return ConfidenceRegion(rho, to_df(eta), statistic, mask, level, cut)

    def plot(self, ax: Any = None, *, confidence_level: float = 0.95) -> Any:
        """Draw the likelihood ratio statistic against df, and return the Axes."""
        from gpucop._plots.t_copula import plot_likelihood_ratio

        cut = _chi_square_point(check_probability("confidence_level", confidence_level), 1)
        sample = self._single_sample("plot()")
        etas = np.linspace(*eta_range(sample, 2 * cut, 1 / self.df)[::-1], 121)
        curve = np.array(run_tasks(lambda eta: intervals.jel_statistic(sample, eta), etas.tolist()))
        return plot_likelihood_ratio(ax, to_df(etas), curve, self.df, cut, confidence_level)

    def to_frame(self) -> Any:
        """A pandas frame with one row for each data set."""
        columns = {"df": self.df, "log_likelihood": self.log_likelihood}
        if self._is_pair:
            columns = {"rho": self.rho, **columns, "tail_dependence": self.tail_dependence}
        return tidy_frame(self.batch_shape, columns)

    def __repr__(self) -> str:
        others = self.correlation[..., *np.triu_indices(self.correlation.shape[-1], 1)]
        rows = {"rho": show(self.rho)} if self._is_pair else {"correlations": show(others)}
        rows |= {"df": show(self.df), "log-likelihood": show(self.log_likelihood)}
        if self._is_pair:
            rows["tail dependence"] = show(self.tail_dependence)
        rows["method"] = self.method + (", matrix repaired" if np.any(self.repaired) else "")
        return summary(f"t copula of {self._data}", rows)

    def _require_inference(self, action: str) -> None:
        if self.method != "kendall" or not self._is_pair:
            raise ValueError(
                f"{action} is offered for two columns fitted with method='kendall' and no given "
                "correlation. This fit has correlation, df, log_likelihood, tail_dependence and "
                "copula; for a standard error, bootstrap a function that returns its df."
            )
        steps = self._below.shape[-1] * np.sqrt(1 - self.rho**2)
        self._warn(
            "The columns' ranks are nearly identical or mirrored",
            (steps < _FEWEST_RANK_STEPS) & (np.abs(self.rho) > _STRONG_RHO) & ~np.isnan(self.df),
            f"they are too coarse to show df, and {action} can be far too confident",
        )

    def _require_defined(self, action: str) -> None:
        self._require_single(action)
        if np.isnan(self.df):
            raise ValueError(f"This fit is undefined, so it has no {action}.")

    def _single_sample(self, action: str) -> PairSample:
        self._require_inference(action)
        self._require_defined(action)
        sample = PairSample(self._below, self._sizes)
        if not sample.has_jackknife:
            raise ValueError(f"{_NO_JACKKNIFE}, and no {action}.")
        return sample

    def _for_each(
        self, function: Callable[[PairSample, float], Any], shape: tuple[int, ...], action: str
    ) -> HostArray:
        """Apply ``function(sample, eta)`` to each member that has a fit; the others get NaN."""
        self._require_inference(action)
        values = np.full(self.batch_shape + shape, np.nan)

        def apply(member: tuple[int, ...]) -> None:
            if not np.isnan(self.df[member]):
                sample = PairSample(self._below[member], self._sizes[member])
                values[member] = function(sample, float(1 / self.df[member]))

        run_tasks(apply, list(np.ndindex(self.batch_shape)))
        return values

    def _warn(self, problem: str, members: Any, outcome: str) -> None:
        if np.any(members):
            share = f" for {np.sum(members):,} of {np.size(members):,} data sets"
            warn(f"{problem}{share if self.batch_shape else ''}: {outcome}.", RuntimeWarning)
