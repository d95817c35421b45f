"""What all result objects share."""

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.messages import as_text, import_optional

# A NumPy scalar for one data set, and an array with the batch axes for many.
Values: TypeAlias = Any


class ConfidenceInterval(NamedTuple):
    """The `low` and `high` ends of an interval, to which it unpacks."""

    low: Values
    high: Values

    def __repr__(self) -> str:
        return f"ConfidenceInterval(low={show(self.low)}, high={show(self.high)})"


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The base of most results. They are immutable and picklable, with the batch axes first."""

    _batched_fields: ClassVar[tuple[str, ...]]

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                frozen = value.view()
                frozen.flags.writeable = False
                object.__setattr__(self, name, frozen if frozen.ndim else frozen[()])

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The batch axes of the data, or () for one data set."""
        return tuple(np.shape(getattr(self, self._batched_fields[0])))

    def member(self, index: int | tuple[int, ...]) -> Self:
        """The result for one data set of a batch. Give a tuple for several batch axes."""
        position = index if isinstance(index, tuple) else (index,)
        shape = self.batch_shape
        if not shape:
            raise ValueError("This result is of a single data set, so it has no members.")
        if not all(isinstance(item, int | np.integer) for item in position):
            raise TypeError(f"index must be an integer or a tuple of integers; got {index!r}.")
        if len(position) > len(shape) or any(
            not -size <= item < size for item, size in zip(position, shape, strict=False)
        ):
            raise IndexError(f"index {index!r} is outside the batch, whose shape is {shape}.")
        return self._select(position)

    def _select(self, position: tuple[int, ...]) -> Self:
        picked = {
            name: value[position]
            for name in self._batched_fields
            if (value := getattr(self, name)) is not None
        }
        return dataclasses.replace(self, **picked)

    def _require_single(self, action: str) -> None:
        if self.batch_shape:
            raise ValueError(
                f"{action} is for one data set, and this result is of a batch of shape "
                f"{self.batch_shape}. Pick one with .member(i)."
            )


@dataclass(frozen=True, eq=False, repr=False)
class HypothesisTest(Result):
    """A test's `statistic` and `pvalue`, which it unpacks to, and the `method` of the p-value."""

    _batched_fields: ClassVar[tuple[str, ...]] = ("statistic", "pvalue")

    statistic: Values
    pvalue: Values
    method: str
    title: str

    def __iter__(self) -> Iterator[Values]:
        return iter((self.statistic, self.pvalue))

    def __repr__(self) -> str:
        return summary(self.title, self._summary_rows())

    def _summary_rows(self) -> dict[str, str]:
        return {
            "statistic": show(self.statistic),
            "p-value": show(self.pvalue),
            "method": self.method,
        }

    def to_frame(self) -> Any:
        """A pandas frame with one row for each data set."""
        return tidy_frame(self.batch_shape, {"statistic": self.statistic, "pvalue": self.pvalue})


def show(values: Values) -> str:
    """Four significant digits, and only the ends of a large batch."""
    if np.ndim(values) == 0:
        return f"{values:.4g}"
    shown = [f"{value:.4g}" for value in np.ravel(values)[:5]]
    return f"[{', '.join(shown)}{', ...' if np.size(values) > 5 else ''}]"


def show_labels(labels: HostArray) -> list[str]:
    """Dates lose a time of midnight, and the levels of a MultiIndex are joined by commas."""
    shown = np.datetime_as_string(labels, unit="auto") if labels.dtype.kind == "M" else labels
    return [
        ", ".join(str(level).removesuffix(" 00:00:00") for level in label)
        if isinstance(label, tuple)
        else str(label)
        for label in shown
    ]


def summary(title: str, rows: Mapping[str, str]) -> str:
    names = [as_text(name) for name in rows]
    width = max(map(len, names))
    lines = (f"  {name:<{width}}  {text}" for name, text in zip(names, rows.values(), strict=True))
    return "\n".join(map(as_text, [title, *lines]))


def tidy_frame(
    batch_shape: tuple[int, ...], columns: Mapping[str, HostArray], rows: Any = None
) -> Any:
    """A pandas frame indexed by the batch axes and then by `rows`, the labels of the last axis."""
    pandas = import_optional("pandas", "to_frame()", "pandas")
    names = ["member"] if len(batch_shape) == 1 else [f"axis {i}" for i in range(len(batch_shape))]
    levels = [pandas.RangeIndex(n, name=name) for n, name in zip(batch_shape, names, strict=True)]
    if rows is not None:
        levels.append(rows.to_flat_index() if batch_shape else rows)
    shape = tuple(map(len, levels))
    index = pandas.MultiIndex.from_product(levels) if len(levels) > 1 else next(iter(levels), None)
    flat = {name: np.broadcast_to(values, shape).flatten() for name, values in columns.items()}
    return pandas.DataFrame(flat, index=index)
