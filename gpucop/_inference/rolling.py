"""A measure in a moving window."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from gpucop._core.arguments import check_integer, check_within_rows
from gpucop._core.arrays import HostArray, any_true, to_host, using_device_of
from gpucop._core.gaps import takes_gaps
from gpucop._core.inputs import NanPolicy, labels_of_rows, rows_dropped_first
from gpucop._core.limits import check_table_fits
from gpucop._core.messages import import_optional, warn
from gpucop._core.parts import Layout, Origin
from gpucop._core.results import (
    ConfidenceInterval,
    Values,
    Variables,
    group_by_group,
    show,
    show_labels,
    tidy_frame,
)
from gpucop._core.streams import Purpose, Stream, draw_key
from gpucop._inference.asymptotic import asymptotic
from gpucop._inference.estimate import Estimand, Estimate, HasPivot
from gpucop._inference.pivot import Pivot
from gpucop._inference.replicate import (
    by_influence,
    name_data,
    replicate,
    resolve,
    unwrap,
    warn_if_undefined,
)
from gpucop._inference.resampling import bootstrap, jackknife
from gpucop._inference.row_model import RowModel
from gpucop._inference.schemes import Scheme, check_resample_count
from gpucop._measures.evaluate import member_values, read_data
from gpucop._measures.members import Windows
from gpucop._measures.statistic import Measure

_INFERENCES = (bootstrap, jackknife, asymptotic)


@dataclass(frozen=True, eq=False, repr=False)
class RollingEstimate(HasPivot):
    """A measure in each window.

    Attributes
    ----------
    estimate : array, shape (..., windows)
    standard_error : array, shape (..., windows), or None without inference
    index : array, shape (windows,)
        The label of each window's last row, or for data with no index, its position.
    window, step : int
    method : str or None
        The source of the standard errors.
    degrees_of_freedom : array, shape (..., windows), or None
        The degrees of freedom of the t distribution that the intervals use with
        ``time_series=True``.
    """

    _batched_fields: ClassVar[tuple[str, ...]] = ("estimate", "standard_error")

    estimate: HostArray
    standard_error: HostArray | None
    index: HostArray
    window: int
    step: int
    method: str | None
    _estimand: Estimand
    _pivot: Pivot | None = None
    _first_row: int = 0
    """How many incomplete rows were dropped before the first window."""

    @classmethod
    def _joined(cls, groups: Sequence[Self], layout: Layout, origin: Origin | None) -> Self:
        """Join results whose data sets start or end at different rows, with NaN for the gaps."""
        starts = [group._first_row + group.step * np.arange(len(group.index)) for group in groups]
        distinct, sources = np.unique(np.concatenate(starts), return_index=True)
        layout = replace(layout, columns=tuple(map(distinct.searchsorted, starts)))
        index = np.concatenate([group.index for group in groups])[sources]
        return replace(super()._joined(groups, layout, origin), index=index)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.estimate.shape[:-1]

    @group_by_group
    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval:
        """Return an interval for each window. The bands are pointwise, not simultaneous."""
        if self.standard_error is None:
            raise ValueError(
                "There are no standard errors. Call rolling with inference=gpucop.bootstrap."
            )
        interval = self._pivot_or_normal.interval(confidence_level, self._estimand.bounds)
        self._warn_if_doubtful("interval")
        return interval

    def to_frame(self, confidence_level: float = 0.95) -> Any:
        """Return a pandas frame with one row for each window."""
        pandas = import_optional("pandas", "to_frame()", "pandas")
        columns = self._columns(confidence_level)
        return tidy_frame(self.batch_shape, columns, pandas.Index(list(self.index)))

    def _columns(self, confidence_level: float) -> dict[str, Values]:
        if self.standard_error is None:
            return {"estimate": self.estimate}
        columns = {"estimate": self.estimate, "standard_error": self.standard_error}
        return columns | self.confidence_interval(confidence_level)._asdict()

    def _variables(self) -> Variables:
        columns = {name: (values, "end") for name, values in self._columns(0.95).items()}
        return columns, {"end": self.index}

    def plot(self, ax: Any = None, *, confidence_level: float = 0.95) -> Any:
        """Draw the estimates, with their band where there is one, and return the Axes."""
        from gpucop._plots.rolling import plot_rolling

        self._require_single("plot()")
        band = None if self.standard_error is None else self.confidence_interval(confidence_level)
        return plot_rolling(
            ax,
            self.index,
            self.estimate,
            band,
            label=f"{self._estimand.name}, window of {self.window}",
            band_label=f"{100 * confidence_level:g}% {self.method} band",
        )

    def __repr__(self) -> str:
        first, last = show_labels(self.index[[0, -1]])
        rows = {
            "windows": f"{len(self.index):,} of {self.window} rows, ending from {first} to {last}",
            "estimate": show(self.estimate),
        }
        if self.standard_error is not None:
            source = f"by the {self.method} method{self._describe_degrees_of_freedom()}"
            rows["standard error"] = f"{show(self.standard_error)}, {source}"
        batch = f", batch of shape {self.batch_shape}" if self.batch_shape else ""
        return self._summary(f"Rolling {self._estimand.name} of {self._estimand.data}{batch}", rows)


@takes_gaps
def rolling(
    measure: Measure,
    *data: Any,
    window: int,
    step: int = 1,
    inference: Callable[..., Estimate] | None = None,
    index: Any = None,
    time_series: bool | None = None,
    nan_policy: NanPolicy = "raise",
    **options: Any,
) -> RollingEstimate:
    """Evaluate a measure in a moving window, with confidence bands if asked.

    Parameters
    ----------
    measure, *data
        As in `bootstrap`.
    window : int
        The rows in each window. The first window starts at the first row.
    step : int
        The rows from one window to the next.
    inference : {None, gpucop.bootstrap, gpucop.jackknife, gpucop.asymptotic}
        The source of standard errors. Each window is treated as one member of a batch.
    index : sequence, optional
        A label for each row, such as a Polars column of dates. The default is the pandas index.
        Rows whose dates are out of order are sorted, with a warning.
    time_series : None or bool
        Passed to `inference`. None checks the whole series once.
    nan_policy : {"raise", "omit"}
        "omit" trims incomplete rows from the ends, and refuses a gap inside.
    **options
        The keywords of `inference`, such as `block_length` and `rng`. The rest go to the measure.

    Returns
    -------
    RollingEstimate
        With `estimate`, `standard_error`, `index`, `confidence_interval()` and `plot()`.

    Examples
    --------
    >>> import gpucop, numpy as np
    >>> x = np.random.default_rng(0).normal(size=(100, 3)).cumsum(axis=1)
    >>> gpucop.rolling(gpucop.phi_square, x, window=50, step=25, inference=gpucop.bootstrap).index
    array([49, 74, 99])
    """
    inference, options = unwrap(inference, options)
    method = _method_name(inference)
    block_length = options.pop("block_length", 1) if method in ("bootstrap", "jackknife") else 1
    # `unwrap` has moved the keywords of a partial inference into the options.
    if time_series is None and method is not None:
        time_series = options.pop("time_series", None)
    rows = RowModel.checked(measure, time_series, block_length, options)
    if method == "bootstrap":
        count = check_resample_count(options.pop("n_resamples", 999))
        check_table_fits(count, "Lower n_resamples.")
        stream = Stream(draw_key(options.pop("rng", None)), Purpose.BOOTSTRAP, count)
    statistic = resolve(measure, options)
    tables = read_data(statistic, name_data(statistic, data), nan_policy, True, index)
    windows = Windows(
        tables,
        check_within_rows("window", window, statistic.min_rows, tables[0].n),
        check_integer("step", step, 1),
    )
    check_table_fits(2 * windows.count, "Raise step, or split the batch.")
    labels = labels_of_rows(tables, np.arange(windows.window - 1, tables[0].n, windows.step), index)
    statistic.warn_of_data(windows)
    _warn_of_constant_windows(windows, labels)

    pivot = standard_error = None
    if method is None:
        estimate = to_host(member_values(statistic, windows))
    elif method == "asymptotic":
        estimate, standard_error, pivot = by_influence(
            statistic, windows, rows.group_count(windows)
        )
    else:
        scheme: Scheme
        if method == "bootstrap":
            scheme = rows.bootstrap(windows, stream)
        else:
            scheme = rows.jackknife(windows, statistic)
        result = replicate(statistic, windows, scheme, receive=lambda *_: None)
        warn_if_undefined(statistic, result, scheme)
        estimate, standard_error, pivot = result.estimate, result.standard_error, result.pivot
    if method is not None:
        rows.warn_if_serial(tables, windows.n)
    return RollingEstimate(
        estimate.reshape(windows.shape),
        None if standard_error is None else standard_error.reshape(windows.shape),
        labels,
        windows.window,
        windows.step,
        method,
        Estimand.of(statistic, windows),
        None if pivot is None else pivot.reshaped(windows.shape),
        rows_dropped_first(tables[0], index),
        _origin=tables[0].origin,
    )


def _method_name(inference: Any) -> str | None:
    if inference is None:
        return None
    for known in _INFERENCES:
        if inference is known or (isinstance(inference, str) and inference == known.__name__):
            return known.__name__
    accepted = ", ".join(f"gpucop.{known.__name__}" for known in _INFERENCES)
    raise ValueError(f"inference must be one of None, {accepted}; got {inference!r}.")


def _warn_of_constant_windows(windows: Windows, labels: HostArray) -> None:
    """Warn of columns that are constant in some windows, as when a sensor is stuck.

    A column that is constant throughout has had its warning already.
    """
    for table in windows.tables:
        count, by_column, by_window = 0, np.zeros(table.d, bool), np.zeros(len(labels), bool)
        for part in table.slabs(entry_bytes=32):
            with using_device_of(table.keys):
                repeats = table.keys[part, 1:, :] == table.keys[part, :-1, :]
                if not any_true(repeats):
                    continue
            constant = _constant_windows(to_host(repeats), windows)
            count += int(constant.any(axis=2).sum())
            by_column |= constant.any(axis=(0, 1))
            by_window |= constant.any(axis=(0, 2))
        if count:
            warn(
                f"Found constant {table.describe_columns(np.flatnonzero(by_column).tolist())} in "
                f"{count:,} of {windows.count:,} windows, of which the first ends at "
                f"{show_labels(labels[by_window][:1])[0]}. A constant is independent of every "
                "other variable, so the estimates of those windows understate the dependence. Use "
                "a longer window, or leave out that period."
            )


def _constant_windows(repeats: HostArray, windows: Windows) -> HostArray:
    """Mark the constant ``(members, windows, d)``, from whether each row repeats the last."""
    changes = np.pad(np.cumsum(~repeats, axis=1, dtype=np.int32), ((0, 0), (1, 0), (0, 0)))
    starts = np.arange(windows.per_member) * windows.step
    is_flat = changes[:, starts] == changes[:, starts + windows.window - 1]
    return np.asarray(is_flat & (changes[:, -1:] > 0))
