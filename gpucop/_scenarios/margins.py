"""One variable's distribution, on the host: that of a sample, or one that the user gives."""

import math
import warnings
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._scenarios import quantile_table
from gpucop.copulas._given import Bounds, Levels
from gpucop.copulas._numerics import Unit, bisect

_PROBES = Unit.from_logit(np.linspace(-12, 12, 193))
# A function may wobble by this share of its spread, as one that is found by a search does.
_WOBBLE = 1e-6
_SMALLEST_ATOM = 1e-10
_MOST_STEPS = 2**16


class Margin(ABC):
    source: Any
    """The distribution or the sorted sample, which is what a pickle stores."""
    has_density = False

    @abstractmethod
    def quantile(self, levels: Unit) -> HostArray: ...

    @abstractmethod
    def at_most(self, x: HostArray) -> Unit:
        """Return P(X ≤ x), with its complement."""

    @abstractmethod
    def of_value(self, x: float) -> Levels | None:
        """Return the level of a value, the step of an atom, or None if it is impossible."""

    def logpdf(self, x: HostArray) -> HostArray:
        raise NotImplementedError

    def levels(self, bounds: Bounds) -> Levels:
        """Take an entry of `given` to the scale of the copula."""
        low, high, name = bounds
        found = self.of_value(low) if low == high else Levels(self._level(low), self._level(high))
        if found is None or (low < high and not found.chance > 0):
            raise ValueError(
                f"{name} is impossible, or too rare to compute, since this variable's margin gives "
                f"it no probability. {self.describe_range()}"
            )
        return found

    def describe_range(self) -> str:
        low, high = self.quantile(Unit.of(np.array([1e-4, 1 - 1e-4])))
        return f"Its quantiles at 0.01% and 99.99% are {low:.4g} and {high:.4g}."

    def _level(self, x: float) -> Unit:
        if math.isinf(x):
            return Unit.of(float(x > 0))
        return Unit(*(float(part[0]) for part in self.at_most(np.array([x]))))


class SampleMargin(Margin):
    def __init__(self, values: HostArray) -> None:
        self.source = self.values = np.sort(values)
        self.values.flags.writeable = False

    def quantile(self, levels: Unit) -> HostArray:
        places = np.ceil(levels.value * len(self.values)).astype(np.int64) - 1
        return np.asarray(self.values[np.maximum(places, 0)])

    def at_most(self, x: HostArray) -> Unit:
        n, count = len(self.values), self.values.searchsorted(x, "right")
        return Unit(count / n, (n - count) / n)

    def of_value(self, x: float) -> Levels | None:
        """Return a value's levels.

        One that is not tied lies in the middle of its step, or between two.
        """
        if not self.values[0] <= x <= self.values[-1]:
            return None
        below, upto = (int(self.values.searchsorted(x, side)) for side in ("left", "right"))
        counts = (below, upto) if upto - below > 1 else ((below + upto) / 2,) * 2
        return Levels(*(Unit(k / len(self.values), 1 - k / len(self.values)) for k in counts))

    def describe_range(self) -> str:
        return f"It is a sample from {self.values[0]:.4g} to {self.values[-1]:.4g}."


class DistributionMargin(Margin):
    """A SciPy distribution of either kind, or any object with a quantile function."""

    def __init__(self, distribution: Any, subject: str) -> None:
        self.source = distribution
        with warnings.catch_warnings(action="ignore"):
            self._check(subject)
            first, self.centre, third = self.quantile(Unit.of(np.array([0.25, 0.5, 0.75]))).tolist()
            self.spread = third - first or self._nearest_other_value()
            mass, support = self._method("pmf"), self._method("support")
            is_discrete = mass is not None and bool(mass(self.centre) > 0)
            self.has_density = not is_discrete and self._method("logpdf", "pdf") is not None
            self.support = [*map(float, support())] if support else [-math.inf, math.inf]
            self.steps = self._steps() if is_discrete else None
            """For a discrete margin: its values, and its distribution function there."""
            self.pieces = [] if is_discrete else quantile_table.fit_pieces(self._compressed)

    def _nearest_other_value(self) -> float:
        """Find a scale where one atom covers both quartiles: its distance from the next value."""
        distances = np.abs(self.quantile(_PROBES) - self.centre)
        return float(min(distances[distances > 0], default=1.0))

    def _method(self, *names: str) -> Any:
        found = (getattr(self.source, name, None) for name in names)
        return next(filter(callable, found), None)

    def _check(self, subject: str) -> None:
        try:
            values = self.quantile(_PROBES)
        except (TypeError, ValueError) as error:
            raise TypeError(
                f"The quantile function of {subject} must take an array of levels and return one "
                "number for each. Give a SciPy distribution all its parameters, each as one "
                f"number, as in scipy.stats.t(4). It failed with: {error}"
            ) from error
        if not np.isfinite(values).all():
            level = _PROBES.value[~np.isfinite(values)][0]
            raise ValueError(
                f"The quantile function of {subject} is not finite at the level {level:.3g}. "
                "Check that its parameters are within their range."
            )
        falls = np.maximum.accumulate(values) - values
        if (is_lower := falls > _WOBBLE * (np.abs(values) + values.std())).any():
            raise ValueError(
                f"The quantile function of {subject} is not monotone: it falls at the level "
                f"{_PROBES.value[is_lower][0]:.3g}. It must never decrease."
            )

    def quantile(self, levels: Unit) -> HostArray:
        of_upper, found = self._method("isf", "iccdf"), np.empty(levels.value.shape)
        is_upper = (levels.value > 0.5) & (of_upper is not None)
        parts = (
            (self._method("ppf", "icdf"), levels.value, ~is_upper),
            (of_upper, levels.complement, is_upper),
        )
        for function, at, is_its in parts:
            if is_its.any():
                values = np.asarray(function(at[is_its]), float)
                found[is_its] = values.reshape(np.count_nonzero(is_its))
        return found

    def _compressed(self, levels: Unit) -> HostArray:
        try:
            return np.asarray(np.arcsinh((self.quantile(levels) - self.centre) / self.spread))
        except (ArithmeticError, ValueError, RuntimeError):
            # A search for a quantile can fail far in a tail, where no scenario is likely to lie.
            if levels.value.ndim == 1:
                return np.full(levels.value.shape, np.nan)
            return np.array([self._compressed(levels[line]) for line in range(len(levels.value))])

    def _steps(self) -> tuple[HostArray, HostArray] | None:
        """Tabulate the steps of a discrete margin on whole numbers.

        Other levels use its function.
        """
        low, high = self.quantile(Unit.of(np.array([1e-7, 1 - 1e-7]))).tolist()
        values = low - 1 + np.arange(min(high - low + 2, _MOST_STEPS))
        levels = self.at_most(values).value
        # On a lattice, the mass at each value is the rise of the distribution function.
        if np.abs(np.diff(levels) - self.source.pmf(values[1:])).max() > 1e-9:
            return None
        return np.array([np.nan, *values[1:], np.nan]), np.maximum.accumulate(levels)

    def at_most(self, x: HostArray) -> Unit:
        if (function := self._method("cdf")) is None:
            return self._by_bisection(x)
        value, above = np.asarray(function(x), float), self._method("sf", "ccdf")
        return Unit(value, np.asarray(above(x), float) if above else 1 - value)

    def _by_bisection(self, x: HostArray) -> Unit:
        """Find the highest level whose quantile is at most x."""

        def is_above(levels: Unit) -> Unit:
            inside = Unit(np.minimum(levels.value, 1 - 2.0**-53), levels.complement)
            return Unit.of((self.quantile(inside) > x).astype(float))

        with warnings.catch_warnings(action="ignore"):
            found = bisect(is_above, Unit.of(np.full(x.shape, 0.5)))
        return Unit(*(np.where(part < 1e-299, 0.0, part) for part in found))

    def of_value(self, x: float) -> Levels | None:
        level, mass = self._level(x), self._method("pmf")
        if mass and not self.has_density:
            chance = float(mass(x))
            below = Unit(max(level.value - chance, 0.0), level.complement + chance)
            return Levels(below, level) if chance > 0 else None
        step = Levels(self._level(math.nextafter(x, -math.inf)), level)
        if step.chance > _SMALLEST_ATOM:
            return step
        is_possible = not self.has_density or self.logpdf(np.array([x]))[0] > -math.inf
        return Levels(level, level) if is_possible and min(level) > 0 else None

    def logpdf(self, x: HostArray) -> HostArray:
        if function := self._method("logpdf"):
            return np.asarray(function(x), float)
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(self.source.pdf(x)))
