"""Reading the argument `given`, which fixes some variables and keeps others within ranges."""

import math
import numbers
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpucop._core.messages import listing
from gpucop.copulas._numerics import Unit

Given = Mapping[Any, Any] | None


class Bounds(NamedTuple):
    """low < X ≤ high, or if the two are equal, X = low. An open end is infinite."""

    low: float
    high: float
    name: str
    """How a message names this entry of `given`."""


class Levels(NamedTuple):
    """`Bounds` on the scale of the copula. Each end consists of floats."""

    low: Unit
    high: Unit

    @property
    def is_fixed(self) -> bool:
        return self.low == self.high

    @property
    def chance(self) -> float:
        return float(self.low.shortfall(Unit(*map(np.asarray, self.high))))


def read_given(given: Given, dim: int, labels: Sequence[Hashable] | None) -> dict[int, Bounds]:
    """Return the bounds by position. Where the labels are whole numbers, a key means the label."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(
            "given must be a dict from columns to values or ranges, such as {0: 0.5, 1: (0.9, "
            f"None)}}; got {given!r}."
        )
    found: dict[int, Bounds] = {}
    for key, value in given.items():
        if labels and key in labels:
            position = labels.index(key)
        elif isinstance(key, int | np.integer) and not isinstance(key, bool) and 0 <= key < dim:
            position = int(key)
        else:
            names = f", or one of the labels [{listing(labels)}]" if labels else ""
            raise ValueError(
                f"Each key of given must be a position from 0 to {dim - 1}{names}; got {key!r}."
            )
        if position in found:
            raise ValueError(f"given names one column twice: {found[position].name} and {key!r}.")
        found[position] = _read_bounds(f"given[{key!r}]", value)
    return found


def _read_bounds(name: str, value: Any) -> Bounds:
    def number(end: Any, if_open: float) -> float:
        if end is not None and not isinstance(end, numbers.Real | np.bool_):
            raise TypeError(
                f"{name} must be a number, or a tuple (low, high) in which None leaves an end "
                f"open; got {value!r}."
            )
        return if_open if end is None else float(end)

    if isinstance(value, tuple) and len(value) == 2:
        low, high = number(value[0], -math.inf), number(value[1], math.inf)
        if not low < high:
            raise ValueError(f"{name} is impossible, since low < X ≤ high; got {value!r}.")
        return Bounds(low, high, name)
    if not math.isfinite(fixed := number(value, math.nan)):
        raise ValueError(f"{name} must be a finite number or a range; got {value!r}.")
    return Bounds(fixed, fixed, name)


def levels_of_uniform(bounds: Bounds) -> Levels:
    """Check bounds that were given for a copula's own variable."""
    low, high, name = bounds
    ends = [end for end in (low, high) if math.isfinite(end)]
    levels = Levels(Unit.of(max(low, 0.0)), Unit.of(min(high, 1.0)))
    is_empty = low in (0, 1) if low == high else levels.is_fixed
    if is_empty or not all(0 <= end <= 1 for end in ends):
        raise ValueError(
            f"{name} is impossible, since a copula's variables lie strictly inside (0, 1). For "
            "values in the units of your data, use gpucop.JointDistribution."
        )
    return levels
