"""How an interval and its test follow from an estimate and a standard error."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from gpucop._core.arguments import check_probability
from gpucop._core.results import ConfidenceInterval, Result, Values

# Replicates that agree this closely differ by rounding alone.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class Pivot(Result):
    """``(centre - true value) / scale`` is normal, or with `df` has Student's t distribution.

    A `bias` moves only one end of the interval: a positive one lowers the lower end, and a
    negative one raises the upper end. The test of a value rejects exactly outside the interval.
    """

    _batched_fields: ClassVar[tuple[str, ...]] = ("centre", "scale", "df", "bias", "is_swamped")

    centre: Values
    scale: Values
    df: Values = None
    bias: Values = None
    is_of_square: bool = False
    """Whether the fields describe the measure's square, as for Φ, which is skewed near 0."""
    is_swamped: Values = None
    """For a user's measure, whether the bias that resampling shows exceeds the standard error."""

    @property
    def is_degenerate(self) -> Values:
        """Whether the standard error is 0, up to rounding."""
        return self.scale <= _ROUNDING * np.abs(self.centre)

    def reshaped(self, shape: tuple[int, ...]) -> Self:
        """Give the arrays this batch shape. A single `df` is repeated for all data sets."""
        fields: dict[str, Any] = {
            name: np.broadcast_to(values, np.shape(self.centre)).reshape(shape)
            for name in self._batched_fields
            if (values := getattr(self, name)) is not None
        }
        return replace(self, **fields)

    def interval(self, confidence_level: float, bounds: tuple[float, float]) -> ConfidenceInterval:
        from scipy.special import ndtri, stdtrit

        tail = (1 - check_probability("confidence_level", confidence_level)) / 2
        margin = -(ndtri(tail) if self.df is None else stdtrit(self.df, tail)) * self.scale
        low, high = self._centres()
        ends = np.clip([low - margin, high + margin], *bounds)
        return ConfidenceInterval(*(np.sqrt(ends) if self.is_of_square else ends))

    def test(self, value: float) -> tuple[Values, Values, Values]:
        """Return the statistic, and the p-values against a lower and a higher true value."""
        from scipy.special import ndtr, stdtr

        value = value * value if self.is_of_square else value
        scale = np.where(self.is_degenerate, np.nan, self.scale)
        low, high = ((centre - value) / scale for centre in self._centres())
        less, greater = (ndtr(z) if self.df is None else stdtr(self.df, z) for z in (high, -low))
        return np.maximum(low, 0) + np.minimum(high, 0), less, greater

    def _centres(self) -> tuple[Values, Values]:
        if self.bias is None:
            return self.centre, self.centre
        return self.centre - np.maximum(self.bias, 0), self.centre - np.minimum(self.bias, 0)
