"""What all result objects share."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal, NamedTuple, Self, TypeAlias, TypeVar, cast

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.grids import Grid
from gpucop._core.merged_warnings import MergedWarnings
from gpucop._core.messages import as_text, import_optional
from gpucop._core.multiple_tests import adjusted_across_batch
from gpucop._core.parts import Layout, Origin
from gpucop._core.streams import share_generator

# A NumPy scalar for one data set, and an array with the batch axes for many.
Values: TypeAlias = Any
Variables: TypeAlias = tuple[dict[str, Any], dict[str, Any]]
"""The variables of `Grid.dataset`, and the labels of their further axes."""
Method = TypeVar("Method", bound=Callable[..., Any])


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
        """Return the result for one data set of a batch. Give a tuple for several batch axes."""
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
        return self._member(position)

    def _member(self, position: tuple[int, ...]) -> Self:
        return self._select(position)

    def _select(self, position: tuple[int, ...]) -> Self:
        picked = {
            name: value[position]
            for name in self._batched_fields
            if (value := getattr(self, name)) is not None
        }
        return replace(self, **picked)

    def _require_single(self, action: str) -> None:
        if self.batch_shape:
            raise ValueError(
                f"{action} is for one data set, and this result is of a batch of shape "
                f"{self.batch_shape}. Pick one with .member(i)."
            )


@dataclass(frozen=True, eq=False, repr=False)
class DataResult(Result):
    """A result for one data set or for a batch, whose members may have had different gaps."""

    _ragged_fields: ClassVar[tuple[str, ...]] = ()
    """The fields that depend on the number of rows, and so stay in the `_groups`."""

    _origin: Origin | None = field(default=None, kw_only=True)
    _groups: tuple[Self, ...] = field(default=(), kw_only=True)
    """Where members have unequal numbers of rows, the result of each group of equal length."""
    _layout: Layout | None = field(default=None, kw_only=True)

    @functools.cached_property
    def n_rows(self) -> Values:
        """The number of complete rows of each member. It is None where that was not recorded."""
        if self._origin is None:
            return None
        return np.broadcast_to(self._origin.n_rows, self.batch_shape)[()]

    def to_xarray(self) -> Any:
        """Return an xarray Dataset. If the data came as a Dataset, it has their coordinates."""
        variables, axes = self._variables()
        if self.n_rows is not None:
            variables.setdefault("n_rows", self.n_rows)
        return (self._grid or Grid.plain(len(self.batch_shape))).dataset(variables, axes)

    def _variables(self) -> Variables:
        raise NotImplementedError

    @property
    def _grid(self) -> Grid | None:
        return self._origin.grid if self._origin else None

    @property
    def _dense(self) -> Self:
        """A result that has the `_ragged_fields`: this one, or else its first group."""
        return self._groups[0] if self._groups else self

    @classmethod
    def _joined(cls, groups: Sequence[Self], layout: Layout, origin: Origin | None) -> Self:
        """Make the result of a whole batch. The first group gives its title."""
        fields: dict[str, Any] = dict.fromkeys(cls._ragged_fields)
        for name in {*cls._batched_fields} - {*cls._ragged_fields}:
            fields[name] = _joined([getattr(group, name) for group in groups], layout, origin)
        if len(methods := dict.fromkeys(getattr(group, "method", None) for group in groups)) > 1:
            fields["method"] = " and ".join(map(str, methods))
        return replace(groups[0], **fields, _origin=origin, _groups=tuple(groups), _layout=layout)

    def _member(self, position: tuple[int, ...]) -> Self:
        origin = self._origin and self._origin.select(position)
        if (layout := self._layout) is None:
            return replace(self._select(position), _origin=origin)
        if (numbers := np.asarray(layout.numbers[position])).ndim:
            return self._joined(self._groups, replace(layout, numbers=numbers), origin)
        if numbers < 0:
            return self._joined([self._groups[0]._select((0,))], Layout(((),), numbers), origin)
        group = int(layout.starts.searchsorted(numbers, "right")) - 1
        selected = self._groups[group]._select((int(numbers - layout.starts[group]),))
        return replace(selected, _origin=origin)

    def _require_single(self, action: str) -> None:
        super()._require_single(action)
        if self._groups:
            raise ValueError(f"This member could not be analysed, so it has no {action}.")

    def _summary(self, title: str, rows: Mapping[str, str]) -> str:
        if self._layout is None:
            return summary(title, rows)
        is_lost = self._layout.numbers < 0
        if is_lost.all():
            return summary(title, {"result": "none, for lack of complete rows"})
        used = self.n_rows[~is_lost]
        lengths = " to ".join(f"{count:,}" for count in sorted({used.min(), used.max()}))
        lengths += " in a member"
        lost = f"; {np.sum(is_lost):,} of {is_lost.size:,} are NaN" if is_lost.any() else ""
        return summary(title, {**rows, "complete rows": lengths + lost})


def _joined(values: Sequence[Any], layout: Layout, origin: Origin | None) -> Any:
    """Join what each group gave: arrays, intervals or results."""
    if any(value is None for value in values):
        return None
    if isinstance(values[0], DataResult):
        return values[0]._joined(values, layout, origin)
    if isinstance(values[0], ConfidenceInterval):
        return ConfidenceInterval(
            *(_joined(fields, layout, None) for fields in zip(*values, strict=True))
        )
    return layout.gathered(values)[()]


def group_by_group(method: Method) -> Method:
    """Mark a method that needs the `_ragged_fields`. It runs on each group, and is then joined."""

    @functools.wraps(method)
    def on_groups(self: DataResult, *arguments: Any, **options: Any) -> Any:
        if (layout := self._layout) is None:
            return method(self, *arguments, **options)
        share_generator(options)
        merged, values = MergedWarnings(layout.numbers.size), []
        groups = layout.starts.searchsorted(layout.numbers.ravel(), "right")
        counts = np.bincount(groups, minlength=len(layout.starts))[1:]
        for group, count in zip(self._groups, counts.tolist(), strict=True):
            with merged.of_group(count):
                values.append(on_groups(group, *arguments, **options))
        merged.emit()
        return _joined(values, layout, self._origin)

    return cast(Method, on_groups)


@dataclass(frozen=True, eq=False, repr=False)
class HypothesisTest(DataResult):
    """A test's `statistic` and `pvalue`, which it unpacks to, and the `method` of the p-value."""

    _batched_fields: ClassVar[tuple[str, ...]] = ("statistic", "pvalue")

    statistic: Values
    pvalue: Values
    method: str
    title: str
    _n_replicates: int | None = field(default=None, kw_only=True)
    _column_labels: tuple[Any, ...] = field(default=(), kw_only=True)
    """Where columns were tested one by one, their labels. They are the last batch axis."""

    def pvalue_across_batch(self, method: Literal["fdr", "holm"] = "fdr") -> Values:
        """Adjust `pvalue` for the number of members that were tested. NaN does not count.

        It warns if the smallest p-value that the test can give is too large for a lone discovery
        at 5%. Data that came as an xarray Dataset give a DataArray.

        Parameters
        ----------
        method : {"fdr", "holm"}
            "fdr" is Benjamini and Hochberg's false discovery rate, and "holm" bounds the chance of
            any false discovery.
        """
        counts = [group._replicate_count for group in self._groups or [self]]
        least = min(1 / (1 + count) if count else 0 for count in counts)
        found = adjusted_across_batch(np.asarray(self.pvalue), method, least)
        return found[()] if self._grid is None else self._grid.array(found, "adjusted_pvalue")

    @property
    def _replicate_count(self) -> int | None:
        """The number of replicates that the p-value is a share of, if it is one."""
        return self._n_replicates

    def _variables(self) -> Variables:
        return {"statistic": self.statistic, "pvalue": self.pvalue}, {}

    def __iter__(self) -> Iterator[Values]:
        return iter((self.statistic, self.pvalue))

    def __repr__(self) -> str:
        return self._summary(self.title, self._summary_rows())

    def _summary_rows(self) -> dict[str, str]:
        return {
            "statistic": show(self.statistic),
            "p-value": show(self.pvalue),
            "method": self.method,
        }

    def to_frame(self) -> Any:
        """A pandas frame with one row for each data set."""
        values = {"statistic": self.statistic, "pvalue": self.pvalue}
        if not (self._column_labels and self.batch_shape):
            return tidy_frame(self.batch_shape, values)
        pandas = import_optional("pandas", "to_frame()", "pandas")
        labels = pandas.Index(self._column_labels, name="column", tupleize_cols=False)
        return tidy_frame(self.batch_shape[:-1], values, labels)


def show(values: Values) -> str:
    """Format to four significant digits, and show only the first values of a large batch."""
    if np.ndim(values) == 0:
        return f"{values:.4g}"
    shown = [f"{value:.4g}" for value in np.ravel(values)[:5]]
    return f"[{', '.join(shown)}{', ...' if np.size(values) > 5 else ''}]"


def show_labels(labels: HostArray) -> list[str]:
    """Format row labels. Dates lose a time of midnight, and levels are joined by commas."""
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
    names = Grid.plain(len(batch_shape)).dims
    levels = [pandas.RangeIndex(n, name=name) for n, name in zip(batch_shape, names, strict=True)]
    if rows is not None:
        levels.append(rows.to_flat_index() if batch_shape else rows)
    shape = tuple(map(len, levels))
    index = pandas.MultiIndex.from_product(levels) if len(levels) > 1 else next(iter(levels), None)
    flat = {name: np.broadcast_to(values, shape).flatten() for name, values in columns.items()}
    return pandas.DataFrame(flat, index=index)
