"""A measure in a moving window."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gpucop._core.arguments import check_integer, check_table_fits
from gpucop._core.arrays import HostArray
from gpucop._core.inputs import NanPolicy
from gpucop._core.messages import import_optional
from gpucop._core.results import ConfidenceInterval, Result, show, summary, tidy_frame
from gpucop._core.streams import Purpose, Stream, draw_key
from gpucop._inference.asymptotic import asymptotic
from gpucop._inference.estimate import Estimate, Subject, normal_interval
from gpucop._inference.replicate import (
    estimates,
    estimates_with_errors,
    name_data,
    replicate,
    resolve,
    unwrap,
    warn_if_undefined,
)
from gpucop._inference.resampling import bootstrap, jackknife
from gpucop._inference.schemes import (
    MovingBlocks,
    Scheme,
    bootstrap_block_lengths,
    check_resample_count,
    deleted_blocks,
    is_ordered,
)
from gpucop._measures.evaluate import read_data
from gpucop._measures.members import Windows
from gpucop._measures.statistic import Measure

_INFERENCES = (bootstrap, jackknife, asymptotic)


@dataclass(frozen=True, eq=False, repr=False)
class RollingEstimate(Result):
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
    """

    _batched_fields: ClassVar[tuple[str, ...]] = ("estimate", "standard_error")

    estimate: HostArray
    standard_error: HostArray | None
    index: HostArray
    window: int
    step: int
    method: str | None
    _subject: Subject

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.estimate.shape[:-1]

    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval:
        """Each window's own normal interval. The bands are pointwise, not simultaneous."""
        if self.standard_error is None:
            raise ValueError(
                "There are no standard errors. Call rolling with inference=gpucop.bootstrap."
            )
        return normal_interval(self.estimate, self.standard_error, confidence_level, self._subject)

    def to_frame(self, confidence_level: float = 0.95) -> Any:
        """A pandas frame with one row for each window."""
        columns = {"estimate": self.estimate}
        if self.standard_error is not None:
            columns["standard_error"] = self.standard_error
            columns |= self.confidence_interval(confidence_level)._asdict()
        pandas = import_optional("pandas", "to_frame()", "pandas")
        return tidy_frame(self.batch_shape, columns, pandas.Index(list(self.index)))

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
            label=f"{self._subject.name}, window of {self.window}",
            band_label=f"{100 * confidence_level:g}% {self.method} band",
        )

    def __repr__(self) -> str:
        first, last = self.index[[0, -1]]
        if self.index.dtype.kind == "M":
            first, last = np.datetime_as_string(self.index[[0, -1]], unit="auto")
        rows = {
            "windows": f"{len(self.index):,} of {self.window} rows, ending from {first} to {last}",
            "estimate": show(self.estimate),
        }
        if self.standard_error is not None:
            rows["standard error"] = f"{show(self.standard_error)}, by the {self.method} method"
        batch = f", batch of shape {self.batch_shape}" if self.batch_shape else ""
        return summary(f"Rolling {self._subject.name} of {self._subject.data}{batch}", rows)


def rolling(
    measure: Measure,
    *data: Any,
    window: int,
    step: int = 1,
    inference: Callable[..., Estimate] | None = None,
    index: Any = None,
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
    is_ordered(block_length)
    if method == "bootstrap":
        count = check_resample_count(options.pop("n_resamples", 999))
        stream = Stream(draw_key(options.pop("rng", None)), Purpose.BOOTSTRAP, count)
    statistic = resolve(measure, options)
    tables = read_data(statistic, name_data(statistic, data), nan_policy, ordered=True)
    windows = Windows(
        tables,
        check_integer("window", window, statistic.min_rows, tables[0].n),
        check_integer("step", step, 1),
    )
    check_table_fits(2 * windows.count, "Raise step, or split the batch.")
    labels = _last_row_labels(windows, index)

    if method is None:
        estimate, standard_error = estimates(statistic, windows), None
    elif method == "asymptotic":
        estimate, standard_error = estimates_with_errors(statistic, windows)
    else:
        scheme: Scheme
        if method == "bootstrap":
            check_table_fits(count, "Lower n_resamples.")
            scheme = MovingBlocks(windows.n, bootstrap_block_lengths(block_length, windows), stream)
        else:
            scheme = deleted_blocks(block_length, windows, statistic.min_rows)
        result = replicate(statistic, windows, scheme, keep_replicates=False)
        warn_if_undefined(statistic, result, scheme)
        estimate, standard_error = result.estimate, result.standard_error
    return RollingEstimate(
        estimate.reshape(windows.shape),
        None if standard_error is None else standard_error.reshape(windows.shape),
        labels,
        windows.window,
        windows.step,
        method,
        Subject.of(statistic, tables),
    )


def _method_name(inference: Any) -> str | None:
    if inference is None:
        return None
    for known in _INFERENCES:
        if inference is known or (isinstance(inference, str) and inference == known.__name__):
            return known.__name__
    accepted = ", ".join(f"gpucop.{known.__name__}" for known in _INFERENCES)
    raise ValueError(f"inference must be one of None, {accepted}; got {inference!r}.")


def _last_row_labels(windows: Windows, index: Any) -> HostArray:
    table = windows.tables[0]
    last_rows = np.arange(windows.window - 1, table.n, windows.step)
    if table.kept_rows is not None:
        last_rows = table.kept_rows[last_rows]
    if index is None:
        index = next((other.index for other in windows.tables if other.index is not None), None)
    if index is None:
        return last_rows
    labels = np.asarray(index)
    n_rows = table.input_shape[len(table.batch_shape)]
    if labels.shape != (n_rows,):
        raise ValueError(
            f"index must have one label for each of the {n_rows} rows; its shape is {labels.shape}."
        )
    picked: HostArray = labels[last_rows]
    return picked
