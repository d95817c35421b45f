"""The framework for measures: what inference, windows and all-pairs screening need of one.

A public measure calls `measure_value` with its `Statistic`, and is marked with `built_in`, by which
inference finds that statistic again.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, TypeVar

import numpy as np

from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._core.messages import among, warn
from gpucop._core.table import Table
from gpucop._engines import Cost, Engine, Ranks, Resamples, Shortcuts
from gpucop._measures.columns import Columns, PairFunction
from gpucop._measures.members import Members

Measure = Callable[..., Any]
SomeMeasure = TypeVar("SomeMeasure", bound=Measure)


class Statistic(ABC):
    """A measure with its options fixed, split so that resamples need no second sort."""

    name: str
    arguments: ClassVar[tuple[str, ...] | None]
    """The names of the data arguments, or None for any number of them."""
    min_rows: ClassVar[int] = 2
    min_columns: ClassVar[int] = 1
    bounds: ClassVar[tuple[float, float]] = (-float("inf"), float("inf"))
    """The range of the true value, to which intervals are clipped."""
    independence_test: ClassVar[str | None] = None
    """Set for a measure that is at its lowest under independence, so that its bootstrap is biased
    and its distribution is not normal there. It names the test to use instead."""
    why_undefined: ClassVar[str | None] = None
    """For a measure that can be NaN, the reason, as the end of a warning."""
    cannot_be_negative: ClassVar[bool] = False
    """Whether noise can only raise the estimate near independence, which biases it upwards."""
    is_of_ranks: ClassVar[bool] = False
    """Whether increasing transforms of the columns leave it unchanged."""
    is_smooth: ClassVar[bool] = True
    """Whether deleting one row moves it a little. One that jumps breaks the jackknife."""
    shrinks_with_columns: ClassVar[bool] = False
    """Whether values at different numbers of columns are on different scales."""

    @property
    def square(self) -> "Statistic | None":
        """The statistic whose square root this one is, or None."""
        return None

    def check(self, table: Table) -> None:
        """Refuse data that this measure cannot take, beyond the checks that all measures share."""
        return

    def check_has_errors(self) -> None:
        """Refuse to give a standard error, for a measure that has no valid one."""
        return

    def warn_of_data(self, members: Members) -> None:
        """Warn of data sets, or windows, on which the value would mislead."""
        return

    def warn_of_inference(self, members: Members, errors: HostArray) -> None:
        """Warn of data sets, or windows, on which an interval from these `errors` would mislead."""
        return

    def input_of(self, table: Table) -> Array:
        """Choose what `prepare` reads of a table: its keys, which only keep the order, or its
        values.
        """
        return table.keys if self.is_of_ranks else table.values

    def epsilon_of(self, members: Members) -> float:
        """The relative rounding error of the arithmetic that the data's own type forces, or 0."""
        return 0.0

    def choose_engine(self, members: Members, cost: Cost) -> Engine:
        """Choose the engine, given the `cost` of all the work on one data set."""
        return members.engine(cost)

    @abstractmethod
    def cost(self, n: int, widths: Sequence[int]) -> Cost:
        """Estimate the cost of one evaluation, on n rows of tables with these many columns."""

    def prepare(self, engine: Engine, arrays: Sequence[Array]) -> Any:
        """Do what all resamples of these ``(members, n, d)`` arrays share."""
        return arrays

    @abstractmethod
    def evaluate(self, engine: Engine, prepared: Any, resamples: Resamples | None) -> Array:
        """Compute one float64 value for each resample, or without resamples, for each data set."""

    def by_shortcut(self, shortcuts: Shortcuts, arrays: Sequence[HostArray]) -> float | None:
        """Return what `evaluate` would give on one small data set, or None without a shortcut."""
        return None

    def warn_of_underflow(self, values: Array, members: Members) -> None:
        """Warn of values that are too small for float64."""
        return

    def warn_of_undefined(self, values: Array) -> None:
        if self.why_undefined and (undefined := np.isnan(to_host(values))).any():
            problem = f"{self.name} is undefined{among(undefined, 'for')}"
            warn(f"{problem}, and so NaN: {self.why_undefined}", RuntimeWarning)


class RankStatistic(Statistic):
    """A measure of the ranks of one table, which `pairwise` can take on pairs of columns."""

    arguments = ("x",)
    min_columns = 2
    is_of_ranks = True

    def prepare(self, engine: Engine, arrays: Sequence[Array]) -> Ranks:
        return engine.rank(arrays[0])

    def pair_cost(self, n: int, has_ties: bool) -> Cost:
        """Estimate the cost of one pair in `on_pairs`."""
        return self.cost(n, [2]).repeated(2 if has_ties else 1)

    def on_pairs(self, columns: Columns) -> PairFunction:
        """Evaluate on members that are pairs of these columns, which are ranked only once."""
        return lambda pairs: to_host(self.evaluate(columns.engine, columns.ranks(pairs), None))


class AsymptoticStatistic(Statistic):
    """A statistic whose standard error has a formula."""

    def influence_cost(self, n: int, widths: Sequence[int]) -> Cost:
        """Estimate the cost of `with_influence` for one member."""
        return self.cost(n, widths)

    def bias(self, engine: Engine, prepared: Any) -> Array | None:
        """For a measure that noise can only raise, return its mean under independence."""
        return None

    @abstractmethod
    def with_influence(self, engine: Engine, prepared: Any) -> tuple[Array, Array]:
        """Return each data set's value, and the ``(members, n)`` influence of its rows, in order.

        To first order, the error of the value is the mean of these, less a constant.
        """


_BUILT_IN: list[tuple[Measure, Callable[..., Statistic]]] = []


def built_in(statistic: Callable[..., Statistic]) -> Callable[[SomeMeasure], SomeMeasure]:
    """Mark a public measure as computed by `statistic`, which takes the same options."""

    def register(measure: SomeMeasure) -> SomeMeasure:
        _BUILT_IN.append((measure, statistic))
        return measure

    return register


def statistic_behind(measure: Measure) -> Callable[..., Statistic] | None:
    return next((statistic for known, statistic in _BUILT_IN if known is measure), None)
