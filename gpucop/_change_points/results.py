"""What the tests for a change of dependence return."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.messages import counted, import_optional
from gpucop._core.results import (
    HypothesisTest,
    Result,
    Values,
    Variables,
    group_by_group,
    show,
    show_labels,
    summary,
    tidy_frame,
)

_MOST_SHOWN_SEGMENTS = 9


@dataclass(frozen=True, eq=False, repr=False)
class ChangePointTest(HypothesisTest):
    """The test for one change of dependence. It unpacks to `statistic` and `pvalue`.

    Attributes
    ----------
    statistic, pvalue, block_length : scalar, or array with the batch axes
    location : int, or array with the batch axes
        The parts are ``x[:location]`` and ``x[location:]``, once the rows are in order of time.
        Every data set has one, and it means nothing unless the test rejects.
    before, after : scalar, or array with the batch axes
        Each part's τ: the mean of tau-a over the pairs of columns, in which a tie counts as 0.
    path : array, shape (..., n)
        The statistic of the split before each row. It is 0 where that is undefined.
    replicates : array, shape (..., n_resamples)
    """

    _batched_fields: ClassVar[tuple[str, ...]] = (
        *HypothesisTest._batched_fields,
        *("location", "before", "after", "block_length", "path", "replicates"),
    )

    location: Values
    before: Values
    after: Values
    block_length: Values
    path: HostArray
    replicates: HostArray
    _labels: HostArray
    """The labels of the rows that were used."""
    _first_row: int
    """How many incomplete rows were dropped before them."""

    @property
    @group_by_group
    def label(self) -> Values:
        """The label of the first row after the split, such as its date."""
        return self._labels[self.location - self._first_row]

    def to_frame(self) -> Any:
        """A pandas frame with one row for each data set."""
        return tidy_frame(self.batch_shape, self._variables()[0])

    def _variables(self) -> Variables:
        names = ("statistic", "pvalue", "location", "label", "before", "after")
        columns = {name: getattr(self, name) for name in names}
        if isinstance(columns["label"], tuple):
            # A label from a MultiIndex stays one entry only inside an array.
            columns["label"] = self._labels[self.location - self._first_row, ...]
        return columns, {}

    @property
    def _replicate_count(self) -> int | None:
        return int(self.replicates.shape[-1])

    def plot(self, ax: Any = None) -> Any:
        """Draw the path, the replicates' 95% point and the location, and return the Axes."""
        from gpucop._plots.change_points import plot_path

        self._require_single("plot()")
        path = self.path[self._first_row :][: len(self._labels)]
        at = self.location - self._first_row
        return plot_path(ax, self._labels, path, float(np.quantile(self.replicates, 0.95)), at)

    def _summary_rows(self) -> dict[str, str]:
        rows = super()._summary_rows()
        if self.method == "multiplier":
            rows["method"] += f", block length {show(self.block_length)}"
        if self.batch_shape or self._groups:
            return rows | {"location": show(self.location)}
        (label,) = show_labels(self._labels[[self.location - self._first_row]])
        place = f"row {self.location}" + ("" if label == str(self.location) else f", {label}")
        return rows | {"split before": place, "tau": f"{self.before:.4g}, then {self.after:.4g}"}


@dataclass(frozen=True, eq=False, repr=False)
class ChangePoints(Result):
    """The changes of dependence that were found in one series.

    Attributes
    ----------
    locations : array of int
        The first row after each change, in ascending order. There may be none.
        ``numpy.split(x, locations)`` gives the segments.
    pvalues : array
        The p-value of each change, in the segment that it cut. They are not adjusted for the
        search.
    taus : array
        The τ of each segment, as in `ChangePointTest`, and all over the same pairs of columns.
    """

    _batched_fields: ClassVar[tuple[str, ...]] = ("alpha",)

    locations: HostArray
    pvalues: HostArray
    taus: HostArray
    alpha: float
    _labels: HostArray
    _first_row: int
    _data: str

    @property
    def labels(self) -> HostArray:
        """The label of the first row after each change, such as its date."""
        return np.asarray(self._labels[self.locations - self._first_row])

    @property
    def _edges(self) -> HostArray:
        return np.array([0, *(self.locations - self._first_row), len(self._labels)])

    def to_frame(self) -> Any:
        """A pandas frame with one row for each segment, and the p-value of the change before it."""
        pandas, edges = import_optional("pandas", "to_frame()", "pandas"), self._edges
        columns = {
            "first": self._labels[edges[:-1]],
            "last": self._labels[edges[1:] - 1],
            "n_rows": np.diff(edges),
            "tau": self.taus,
            "pvalue": np.append(np.nan, self.pvalues),
        }
        return tidy_frame((), columns, pandas.RangeIndex(len(self.taus), name="segment"))

    def plot(self, ax: Any = None) -> Any:
        """Draw each segment's τ as a step, and return the Axes."""
        from gpucop._plots.change_points import plot_steps

        return plot_steps(ax, self._labels, self._edges, self.taus)

    def __repr__(self) -> str:
        starts = show_labels(self._labels[self._edges[:-1]])
        tests = ["", *(f"  p = {pvalue:.4g}" for pvalue in self.pvalues)]
        lines = [*zip(starts, self.taus, tests, strict=True)]
        rows = {
            f"from {at}": f"tau {tau:<6.3f}{test}".rstrip()
            for at, tau, test in lines[:_MOST_SHOWN_SEGMENTS]
        }
        if len(lines) > _MOST_SHOWN_SEGMENTS:
            rows["..."] = "see .to_frame()"
        title = f"{counted(len(self.locations), 'change')} of dependence in {self._data}"
        return summary(f"{title}, at alpha = {self.alpha:g}", rows)
