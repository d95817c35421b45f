"""The result of inference on a measure."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np

from gpucop._core.arguments import check_choice, check_number, check_probability
from gpucop._core.arrays import HostArray
from gpucop._core.messages import among, counted, listing, warn
from gpucop._core.monte_carlo import pvalue_against
from gpucop._core.results import (
    ConfidenceInterval,
    DataResult,
    HypothesisTest,
    Values,
    Variables,
    group_by_group,
    show,
    tidy_frame,
)
from gpucop._inference.pivot import Pivot
from gpucop._measures.members import Members
from gpucop._measures.statistic import Statistic

_FEWEST_ROWS = 30
# The methods of `population_phi_square`, whose error is that of an integral and not of data.
_OF_A_MODEL = ("exact", "quasi-Monte Carlo")


@dataclass(frozen=True)
class Estimand:
    """What was estimated, and which inference its sampling distribution allows."""

    name: str
    data: str
    bounds: tuple[float, float]
    independence_test: str | None
    is_difference: bool = False
    n_rows: int | None = None
    """The rows behind one estimate: those of a window, or of the smaller of two samples."""
    n_clusters: int | None = None

    @classmethod
    def of(cls, statistic: Statistic, members: Members) -> "Estimand":
        tables = members.tables
        columns = " against ".join(f"[{listing(table.labels)}]" for table in tables)
        data = f"{columns} on {counted(tables[0].n, 'row')}"
        return cls(
            statistic.name, data, statistic.bounds, statistic.independence_test, n_rows=members.n
        )

    def minus(self, other: "Estimand") -> "Estimand":
        low, high = self.bounds
        name, data = f"difference in {self.name}", f"{self.data} minus {other.data}"
        n_rows = min(self.n_rows or 0, other.n_rows or 0) or None
        return Estimand(name, data, (low - high, high - low), self.independence_test, True, n_rows)


def _distinct(values: Values) -> HostArray:
    """List the values of all members that have a result."""
    return np.unique(np.asarray(values)[~np.isnan(values)])


# Results that were pickled in form 1 look for the class under this name.
Subject = Estimand


class HasPivot(DataResult):
    """A result with an `estimate`, a `standard_error`, and the pivot of their interval."""

    estimate: Values
    standard_error: Values
    _estimand: Estimand
    _pivot: Pivot | None
    _ragged_fields: ClassVar[tuple[str, ...]] = ("_pivot",)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Stored results of form 1 call the estimand a subject.
        super().__setstate__({key.replace("_subject", "_estimand"): v for key, v in state.items()})

    @property
    @group_by_group
    def degrees_of_freedom(self) -> Values:
        """The degrees of freedom of the interval's t distribution, or None if it is normal."""
        return None if self._pivot is None else self._pivot.df

    @property
    def _pivot_or_normal(self) -> Pivot:
        return self._pivot or Pivot(self.estimate, self.standard_error)

    def _select(self, position: tuple[int, ...]) -> Self:
        pivot = None if self._pivot is None else self._pivot._select(position)
        return replace(super()._select(position), _pivot=pivot)  # type: ignore[call-arg]

    def _warn_if_doubtful(self, action: Literal["interval", "test"]) -> None:
        """Warn where an interval or a test from the standard error cannot be trusted."""
        pivot, estimand = self._pivot_or_normal, self._estimand
        if estimand.n_rows is not None and estimand.n_rows < _FEWEST_ROWS:
            warn(
                f"This {action} rests on only {counted(estimand.n_rows, 'row')}. With fewer than "
                f"{_FEWEST_ROWS}, intervals are often too narrow and p-values too small. Use more "
                "rows, or to test independence, gpucop.independence_test, which is valid at any "
                "size.",
                RuntimeWarning,
            )
        if np.any(pivot.is_degenerate):
            outcome = {
                "interval": "the interval is a single point and says nothing of the uncertainty",
                "test": "the test is undefined and gives NaN",
            }
            cause = (
                "both samples give the same value up to rounding, whichever rows are taken"
                if estimand.is_difference
                else "the columns are in the same order, or nearly constant"
            )
            warn(
                f"The standard error is 0{among(pivot.is_degenerate)}, so {outcome[action]}. This "
                f"happens when {cause}. Check the data for copied or constant columns.",
                RuntimeWarning,
            )
        if pivot.is_swamped is not None and np.any(pivot.is_swamped):
            warn(
                f"Resampling shows a bias in {estimand.name} that exceeds its standard "
                f"error{among(pivot.is_swamped)}, as happens with a sum of squares. The {action} "
                "does not allow for a bias, and can be wrong most of the time. To test "
                "independence with this measure, use gpucop.permutation_test.",
                RuntimeWarning,
            )

    def _describe_degrees_of_freedom(self) -> str:
        if (df := self.degrees_of_freedom) is None:
            return ""
        count = self._estimand.n_clusters
        rows = counted(count, "cluster") if count else "a time series"
        return f"; for {rows}, t with {show(_distinct(df).squeeze())} df"


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(HasPivot):
    """An estimate with its standard error.

    Attributes
    ----------
    estimate, standard_error : scalar, or array with the batch axes
    replicates : array, shape (..., replicates), or None where nothing was resampled
    block_length : scalar, or array with the batch axes, or None where nothing was resampled
    method : str
        The source of the standard error, such as "bootstrap".
    degrees_of_freedom : scalar, or array with the batch axes, or None
        The degrees of freedom of the t distribution that the interval and the test use with
        ``time_series=True`` or `clusters`.
    n_rows : scalar, or array with the batch axes
    """

    _batched_fields: ClassVar[tuple[str, ...]] = (
        "estimate",
        "standard_error",
        "replicates",
        "block_length",
        "_split_tails",
    )

    estimate: Values
    standard_error: Values
    replicates: HostArray | None
    block_length: Values
    method: str
    _estimand: Estimand
    _pivot: Pivot | None = None
    _split_tails: HostArray | None = None
    """``(..., 2)``: the p-values of a difference of 0 against less and greater, by permutation."""

    @group_by_group
    def confidence_interval(
        self,
        confidence_level: float = 0.95,
        method: Literal["normal", "basic", "percentile"] = "normal",
    ) -> ConfidenceInterval:
        """Return the interval's `low` and `high` ends, clipped to the range of the measure.

        "normal" is the standard error times a normal quantile, on each side. A time series and
        clusters take a t quantile. The bootstrap of a measure that cannot be negative, such as Φ²,
        lowers the lower end by its bias as well, as `asymptotic` does for Φ². The interval of Φ is
        the root of that of Φ².

        "basic" and "percentile" need bootstrap replicates. They are not offered for measures that
        cannot be negative, nor with ``time_series=True`` or `clusters`.

        It warns on fewer than 30 rows, where the standard error is 0, and where the bias of your
        own measure exceeds its standard error. So does `test`.
        """
        interval = self._interval(confidence_level, method)
        if self.method not in _OF_A_MODEL:
            self._warn_if_doubtful("interval")
        return interval

    @group_by_group
    def _interval(self, confidence_level: float, method: str) -> ConfidenceInterval:
        """Compute the interval without its warnings, for printing."""
        if check_choice("method", method, ("normal", "basic", "percentile")) == "normal":
            return self._pivot_or_normal.interval(confidence_level, self._estimand.bounds)
        tail = (1 - check_probability("confidence_level", confidence_level)) / 2
        if self.degrees_of_freedom is not None:
            cause = "clusters" if self._estimand.n_clusters else "time_series=True"
            raise ValueError(
                f"With {cause} there are too few blocks for a {method} interval, which "
                "would cover far less than it claims. Use method='normal', which takes a t "
                "quantile here."
            )
        if self._estimand.independence_test:
            raise ValueError(
                f"The bootstrap of {self._estimand.name} is biased upwards, so a {method} interval "
                "covers far less than it claims. Use method='normal'."
            )
        if self.method != "bootstrap" or self.replicates is None:
            raise ValueError(
                f"A {method} interval needs bootstrap replicates, and this estimate is by the "
                f"{self.method} method. Use method='normal', or gpucop.bootstrap."
            )
        defined = np.where(np.isfinite(self.replicates), self.replicates, np.nan)
        with warnings.catch_warnings():
            # The bootstrap has already warned of undefined replicates.
            warnings.filterwarnings("ignore", "All-NaN")
            low, high = np.nanquantile(defined, [tail, 1 - tail], axis=-1)
        ends = (
            [2 * self.estimate - high, 2 * self.estimate - low]
            if method == "basic"
            else [low, high]
        )
        return ConfidenceInterval(*np.clip(ends, *self._estimand.bounds))

    @group_by_group
    def test(
        self, value: float = 0, alternative: Literal["two-sided", "less", "greater"] = "two-sided"
    ) -> HypothesisTest:
        """Test that the true value equals `value`. For Φ² and Φ it must lie between 0 and 1.

        It rejects the values outside `confidence_interval`. The exception is a difference of 0
        between samples of very unequal sizes, which `compare` tests by permutation.
        """
        value = check_number("value", value)
        check_choice("alternative", alternative, ("two-sided", "less", "greater"))
        self._check_testable(value)
        if value == 0 and self._split_tails is not None:
            statistic, method = self.estimate, "permutation"
            less, greater = np.moveaxis(self._split_tails, -1, 0)
        else:
            self._warn_if_doubtful("test")
            statistic, less, greater = self._pivot_or_normal.test(value)
            method = self.method
        return self._tested(value, alternative, statistic, less, greater, method)

    def _tested(
        self,
        value: float,
        alternative: str,
        statistic: Values,
        less: Values,
        greater: Values,
        method: str,
    ) -> HypothesisTest:
        """Make the result of a test from its two one-sided p-values."""
        pvalue = pvalue_against(alternative, less, greater)
        relation = {"less": "<", "greater": ">", "two-sided": "!="}[alternative]
        title = f"Test of {self._estimand.name} = {value:g} against {relation} {value:g}"
        is_a_share = method in ("permutation", "parametric bootstrap")
        count = self.replicates.shape[-1] if is_a_share and self.replicates is not None else None
        return HypothesisTest(
            statistic, pvalue, method, title, _origin=self._origin, _n_replicates=count
        )

    def _check_testable(self, value: float) -> None:
        estimand = self._estimand
        low, high = estimand.bounds
        if estimand.independence_test and not estimand.is_difference:
            if value == 0:
                raise ValueError(
                    f"At {estimand.name} = 0 the estimate is not normal, and this test is not "
                    f"valid. To test independence, use {estimand.independence_test}."
                )
            if not low < value < high:
                raise ValueError(f"value must lie strictly between 0 and 1; got {value:g}.")
        if not low <= value <= high:
            raise ValueError(f"value must lie within [{low:g}, {high:g}]; got {value:g}.")

    def to_frame(self, confidence_level: float = 0.95) -> Any:
        """Return a pandas frame with one row for each data set, and the normal interval."""
        return tidy_frame(self.batch_shape, self._columns(confidence_level))

    def _columns(self, confidence_level: float) -> dict[str, Values]:
        columns = {"estimate": self.estimate, "standard_error": self.standard_error}
        return columns | self.confidence_interval(confidence_level)._asdict()

    def _variables(self) -> Variables:
        return self._columns(0.95), {}

    def __repr__(self) -> str:
        low, high = self._interval(0.95, "normal")
        method = self.method
        if self.replicates is not None:
            method += f", {self.replicates.shape[-1]:,} replicates"
        if self.replicates is not None and not self._estimand.n_clusters:
            method += f", block length {listing(_distinct(self.block_length).astype(int).tolist())}"
        batch = f", batch of shape {self.batch_shape}" if self.batch_shape else ""
        return self._summary(
            f"{self._estimand.name} of {self._estimand.data}{batch}",
            {
                "estimate": show(self.estimate),
                "standard error": show(self.standard_error),
                "95% interval": f"{show(low)} to {show(high)}",
                "method": method + self._describe_degrees_of_freedom(),
            },
        )
