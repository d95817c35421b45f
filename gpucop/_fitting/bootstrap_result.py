"""The result of the parametric bootstrap of a fit."""

import warnings
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from gpucop._core.arguments import check_choice, check_number, check_probability
from gpucop._core.arrays import HostArray
from gpucop._core.messages import import_optional, warn
from gpucop._core.results import ConfidenceInterval, HypothesisTest, Variables, show, tidy_frame
from gpucop._inference.estimate import Estimand, Estimate

_MOST_PRINTED_ENTRIES = 10


@dataclass(frozen=True, eq=False, repr=False)
class FitEstimate(Estimate):
    """An `Estimate` from `CopulaFit.bootstrap`, whose default interval is the percentile one.

    Attributes
    ----------
    estimate, standard_error : scalar or array, shape (...) or (..., entries)
        The error is infinite if a replicate is, as df can be.
    replicates : array, shape (..., n_resamples) or (..., entries, n_resamples)
    names : tuple of str, or None
        The names of a vector's entries, which are a last axis and no batch axis.
    """

    names: tuple[str, ...] | None = None

    @classmethod
    def _of(
        cls,
        estimate: HostArray,
        replicates: HostArray,
        names: tuple[str, ...] | None,
        subject: str,
        data: str,
    ) -> Self:
        is_lost = np.isnan(replicates) & ~np.isnan(estimate)[..., None]
        if is_lost.any():
            warn(
                f"{np.count_nonzero(is_lost):,} of the {is_lost.size:,} values of the replicates "
                "are NaN. The error and the interval leave them out, and may be biased by that. "
                "Check where your function returns NaN, or use more rows.",
                RuntimeWarning,
            )
        with warnings.catch_warnings(action="ignore"):
            spread = np.nanstd(replicates, axis=-1, ddof=1)
        error = np.where(np.isinf(replicates).any(axis=-1), np.inf, spread)
        estimand = Estimand(subject, data, (-np.inf, np.inf), None)
        return cls(estimate, error, replicates, None, "parametric bootstrap", estimand, names=names)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The batch axes of the data, or () for one data set."""
        shape = tuple(np.shape(self.estimate))
        return shape if self.names is None else shape[:-1]

    def confidence_interval(
        self,
        confidence_level: float = 0.95,
        method: Literal["normal", "basic", "percentile"] = "percentile",
    ) -> ConfidenceInterval:
        """The interval's `low` and `high` ends, in the shape of `estimate`.

        "percentile" takes quantiles of the replicates, so it stays within the range of the
        parameters and allows for infinite values. "basic" mirrors those quantiles about the
        estimate, and "normal" is the estimate ± a normal quantile times the standard error.
        """
        tail = (1 - check_probability("confidence_level", confidence_level)) / 2
        with warnings.catch_warnings(action="ignore"):
            if check_choice("method", method, ("normal", "basic", "percentile")) == "normal":
                return self._interval(confidence_level, method)
            # An order statistic needs no interpolation, which an infinite neighbour would spoil.
            low, high = (
                sign * np.nanquantile(sign * self._replicates, tail, axis=-1, method="lower")
                for sign in (1, -1)
            )
            if method == "basic":
                low, high = 2 * self.estimate - high, 2 * self.estimate - low
        return ConfidenceInterval(low, high)

    def test(
        self, value: float = 0, alternative: Literal["two-sided", "less", "greater"] = "two-sided"
    ) -> HypothesisTest:
        """Test that the true value equals `value`, by the proportion of replicates beyond it."""
        value, replicates = check_number("value", value), self._replicates
        check_choice("alternative", alternative, ("two-sided", "less", "greater"))
        count = np.count_nonzero(~np.isnan(replicates), axis=-1)
        less, greater = (
            np.where(count, (1 + is_beyond.sum(axis=-1)) / (1 + count), np.nan)
            for is_beyond in (replicates >= value, replicates <= value)
        )
        return self._tested(value, alternative, self.estimate, less, greater, self.method)

    def to_frame(self, confidence_level: float = 0.95) -> Any:
        """A pandas frame with the percentile interval, and a row for each entry and data set."""
        pandas = import_optional("pandas", "to_frame()", "pandas")
        rows = None if self.names is None else pandas.Index(self.names, name="entry")
        return tidy_frame(self.batch_shape, self._columns(confidence_level), rows)

    def _variables(self) -> Variables:
        if self.names is None:
            return super()._variables()
        columns = {name: (values, "entry") for name, values in self._columns(0.95).items()}
        return columns, {"entry": [*self.names]}

    def __repr__(self) -> str:
        parts = np.array([self.estimate, self.standard_error, *self.confidence_interval()])
        entries = zip(self.names or (), np.moveaxis(parts, -1, 0), strict=False)
        lines = [("estimate", parts)] if self.names is None else [*entries]
        rows = {
            name: f"{show(row[0])} ± {show(row[1])}, 95% interval {show(row[2])} to {show(row[3])}"
            for name, row in lines[:_MOST_PRINTED_ENTRIES]
        }
        if len(lines) > _MOST_PRINTED_ENTRIES:
            rows["..."] = f"to_frame() has all {len(lines):,} entries"
        rows["method"] = f"{self.method}, {self._replicates.shape[-1]:,} replicates"
        return self._summary(f"{self._estimand.name} of {self._estimand.data}", rows)

    @property
    def _replicates(self) -> HostArray:
        return np.asarray(self.replicates)
