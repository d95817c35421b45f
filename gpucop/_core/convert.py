"""Turning what users hold (arrays, lists, frames) into arrays, without losing any order."""

import decimal
import numbers
import sys
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucop._core.arrays import Array, HostArray, is_on_gpu
from gpucop._core.gpu_input import as_cupy, with_subnormals_kept
from gpucop._core.grids import Grid, is_dataset, unpack_dataset
from gpucop._core.messages import listing, warn
from gpucop._core.tensors import readable
from gpucop._core.text import (
    ANY_READER,
    CLASSES,
    PANDAS,
    POLARS,
    Reader,
    column_to_quote,
    describe_text,
    separator_advice,
)

LARGEST_EXACT_INTEGER = 2**53
_ACCEPTED = "gpucop takes real numbers, booleans and ordered categoricals"
_KIND_NAMES = {"c": "complex numbers", "M": "dates", "m": "durations"}


@dataclass(frozen=True)
class Converted:
    """A user's data as arrays, with their labels.

    `keys` sort as the input does. They differ from `values` only where floats would tie.
    """

    values: Array
    keys: Array
    missing: HostArray | None = None
    names: tuple[Hashable, ...] | None = None
    index: Any = None
    home: Array = None
    """An array of the kind that results should have, if that is not the kind of `values`."""
    grid: Grid | None = None

    def labelled(self, names: tuple[Hashable, ...] | None, index: Any) -> "Converted":
        return Converted(self.values, self.keys, self.missing, names, index)


def convert(argument: str, data: Any) -> Converted:
    data = readable(data)
    if isinstance(data, np.ndarray):
        return _from_numpy(argument, data)
    if isinstance(data, list | tuple | range):
        return _from_sequence(argument, data)
    if is_dataset(data):
        return _from_dataset(argument, data)
    if (frame := _from_frame(argument, data)) is not None:
        return frame
    if (on_gpu := as_cupy(data)) is not None:
        values = with_subnormals_kept(_real(argument, on_gpu))
        return Converted(values, values, home=_home_of_borrowed(data))
    if _has_double_precision_namespace(data):
        return Converted(_real(argument, data), data)
    # An object may offer DLPack alone.
    is_dlpack = hasattr(data, "__dlpack__") and not hasattr(data, "__array__")
    array = np.from_dlpack(data) if is_dlpack else np.asarray(data)
    if array.ndim == 0:
        raise TypeError(
            f"{argument} must be an array, a list, or a pandas or Polars frame; "
            f"got {type(data).__name__}."
        )
    return _from_numpy(argument, array)


def as_array(data: Any) -> Array:
    """The values that a user's function returned, as an array that gpucop can read."""
    data = readable(data)
    if isinstance(data, np.ndarray):
        return np.asarray(data)
    if (on_gpu := as_cupy(data)) is not None:
        return on_gpu
    return data if _has_double_precision_namespace(data) else np.asarray(data)


def _real(argument: str, array: Array) -> Array:
    if "complex" in str(array.dtype):
        raise TypeError(f"{argument} holds complex numbers, which have no order.")
    return array


def _home_of_borrowed(data: Any) -> Array:
    """Choose the type of results for another library's GPU array.

    JAX gets the same type as on the host. None stands for CuPy arrays, which all others get.
    """
    if is_on_gpu(data) or not hasattr(data, "__array_namespace__"):
        return None
    return data if _has_double_precision_namespace(data) else np.empty(0)


def reader_of(data: Any) -> Reader:
    """Return the names of the file options in the library that made this frame or column."""
    library = type(data).__module__.partition(".")[0]
    return {"pandas": PANDAS, "polars": POLARS}.get(library, ANY_READER)


def positions_by_label(labels: Any, wanted: Sequence[Hashable] | None) -> list[int] | None:
    """Where each wanted label stands, if `labels` are the same ones, each once. Else None."""
    if labels is None or wanted is None:
        return None
    places = {label: place for place, label in enumerate(labels)}
    if len(places) != len(labels) or len(places) != len(wanted) or places.keys() != set(wanted):
        return None
    return [places[label] for label in wanted]


def positions_or_warning(
    labels: Any, wanted: Sequence[Hashable] | None, argument: str, owner: str
) -> list[int] | None:
    """As `positions_by_label`, with a warning if only some of the labels are the `owner`'s."""
    order = positions_by_label(labels, wanted)
    if order is None and labels is not None and wanted and len(labels) == len(wanted):
        labels = tuple(labels)
        if labels != tuple(wanted) and set(labels) & set(wanted):
            warn(
                f"{argument} is labelled [{listing(labels)}], and the columns of {owner} are "
                f"[{listing(wanted)}]. They are matched by position, which may pair the wrong "
                "columns. Give both the same labels."
            )
    return order


def is_exact_as_float(array: HostArray) -> bool:
    """Whether float64 holds every value of the array exactly."""
    if array.dtype.kind == "f":
        return array.dtype.itemsize <= 8
    if array.dtype.itemsize < 8 or array.size == 0:
        return True
    return max(int(array.max()), -int(array.min())) <= LARGEST_EXACT_INTEGER


def _has_double_precision_namespace(data: Any) -> bool:
    """Say whether the array's library defaults to float64. Others would round the ranks."""
    if not hasattr(data, "__array_namespace__") or isinstance(data, np.generic):
        return False
    xp = data.__array_namespace__()
    if not hasattr(xp, "__array_namespace_info__"):
        return False
    return bool(xp.__array_namespace_info__().default_dtypes()["real floating"] == xp.float64)


def _dense_ranks(array: HostArray) -> HostArray:
    return np.unique(array, return_inverse=True)[1].reshape(array.shape).astype(np.float64)


def _from_numpy(subject: str, array: HostArray, reader: Reader = ANY_READER) -> Converted:
    missing = np.ma.getmaskarray(array) if np.ma.is_masked(array) else None
    array = np.asarray(array)
    kind = array.dtype.kind
    if kind == "O":
        return _from_objects(subject, array, missing, reader)
    if kind in "UST":
        raise _text_error(subject, array.astype(str) if kind == "S" else array, reader)
    if kind not in "biuf":
        content = _KIND_NAMES.get(kind, str(array.dtype))
        raise TypeError(f"{subject} holds {content}, but {_ACCEPTED}.")
    if not array.dtype.isnative:
        array = array.astype(array.dtype.newbyteorder("="))
    return Converted(array, array, missing)


def _text_error(subject: str, array: HostArray, reader: Reader) -> TypeError:
    """Quote the first column with an entry that is no number, or else the first with any text."""
    if array.ndim < 2 or not array.size:
        return TypeError(f"{subject} holds {describe_text(array.ravel().tolist(), reader)}")
    columns = array.reshape(-1, array.shape[-1]).T.tolist()
    position = column_to_quote(columns)
    found = describe_text(columns[position], reader)
    return TypeError(f"Column {position} of {subject} holds {found}")


def _from_sequence(argument: str, data: Any) -> Converted:
    if len(data) and is_on_gpu(data[0]):
        raise TypeError(f"{argument} is a list of CuPy arrays. Join them with cupy.stack.")
    if len(data) and hasattr(type(data[0]), "__dlpack__"):
        data = [readable(item) for item in data]
    try:
        has_masks = any(issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, data)))
        array = np.ma.stack(list(data)) if has_masks else np.asarray(data)
    except ValueError as error:
        raise ValueError(
            f"The rows of {argument} have unequal lengths. Give each row one value for each column."
        ) from error
    # NumPy has just rounded any large integers that stood beside floats.
    if array.dtype.kind == "f" and not has_masks:
        magnitudes = np.abs(array[np.isfinite(array)].astype(np.float64))
        if (magnitudes >= LARGEST_EXACT_INTEGER).any():
            array = np.array(data, dtype=object)
    return _from_numpy(argument, array)


def _from_objects(
    subject: str, array: HostArray, masked: HostArray | None, reader: Reader
) -> Converted:
    """Convert an array of Python objects, with dense ranks as keys, so that no digit is lost."""
    pandas = sys.modules.get("pandas")
    nulls = (None, np.ma.masked, getattr(pandas, "NA", None))
    exact = np.zeros(array.shape, dtype=object)
    missing = np.zeros(array.shape, dtype=bool) if masked is None else masked.copy()
    for position, item in np.ndenumerate(array):
        if missing[position] or any(item is null for null in nulls):
            missing[position] = True
        elif isinstance(item, str):
            raise _text_error(subject, array, reader)
        elif not isinstance(item, numbers.Real | decimal.Decimal | np.bool_):
            place = f" in column {position[-1]}" if array.ndim > 1 else ""
            raise TypeError(
                f"{subject} holds {item!r} ({type(item).__name__}){place}, but {_ACCEPTED}."
            )
        elif item != item:
            missing[position] = True
        else:
            # Python compares its own ints, floats and decimals exactly; NumPy's scalars do not.
            exact[position] = item.item() if isinstance(item, np.generic) else item
    return Converted(exact.astype(np.float64), _dense_ranks(exact), missing)


def _is_plain(dtype: Any) -> bool:
    """Whether a pandas column of this type is just a NumPy array of real numbers."""
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def _from_pandas_frame(argument: str, frame: Any) -> Converted:
    names, dtypes = tuple(frame.columns), set(frame.dtypes.to_numpy())
    if not names:
        raise _no_columns(argument, frame.index.names, PANDAS)
    if len(dtypes) == 1 and _is_plain(*dtypes):
        return _from_numpy(argument, frame.to_numpy()).labelled(names, frame.index)
    # By position, because narwhals refuses the repeated names that pandas allows.
    series = [item for _, item in frame.items()]
    return _from_columns(argument, names, series, _from_pandas_series).labelled(names, frame.index)


def _from_pandas_series(subject: str, series: Any) -> Converted:
    if _is_plain(series.dtype):
        return _from_numpy(subject, series.to_numpy())
    import narwhals as nw

    return _from_series(subject, nw.from_native(series, series_only=True))


def _from_frame(argument: str, data: Any) -> Converted | None:
    """Convert a frame or a series, or return None for other data.

    Narwhals costs more for each column than a small statistic does, so plain columns skip it.
    """
    if pandas := sys.modules.get("pandas"):
        if isinstance(data, pandas.DataFrame):
            return _from_pandas_frame(argument, data)
        if isinstance(data, pandas.Series):
            return _from_pandas_series(argument, data).labelled(_name_of(data), data.index)
    if hasattr(type(data), "__dlpack__") and not hasattr(data, "to_numpy"):
        return None
    import narwhals as nw

    frame = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(frame, nw.LazyFrame):
        raise TypeError(f"{argument} is a lazy frame. Collect it first.")
    if isinstance(frame, nw.Series):
        return _from_series(argument, frame).labelled(_name_of(frame), nw.maybe_get_index(frame))
    if not isinstance(frame, nw.DataFrame):
        return None
    names = tuple(frame.columns)
    if not names:
        raise _no_columns(argument, (), reader_of(data))
    # Among floats a null becomes NaN, and nothing is lost.
    if all(dtype == nw.Float64 for dtype in frame.schema.values()):
        converted = _from_numpy(argument, frame.to_numpy())
    else:
        converted = _from_columns(argument, names, frame.iter_columns(), _from_series)
    return converted.labelled(names, nw.maybe_get_index(frame))


def _from_dataset(argument: str, dataset: Any) -> Converted:
    columns, grid, index = unpack_dataset(argument, dataset)
    names, shape = tuple(dataset.data_vars), (*columns[0].shape, len(columns))
    flat = _from_columns(argument, names, (column.ravel() for column in columns), _from_numpy)
    values = flat.values.reshape(shape)
    keys = values if flat.keys is flat.values else flat.keys.reshape(shape)
    missing = None if flat.missing is None else flat.missing.reshape(shape)
    return Converted(values, keys, missing, names, index, grid=grid)


def _no_columns(argument: str, index_names: Sequence[Any], reader: Reader) -> ValueError:
    advice = separator_advice(index_names, reader) or (
        " If it was read from a file, the separator is probably another one, such as "
        f"{reader.separator.format(';')}."
    )
    return ValueError(f"{argument} has no columns.{advice}")


def _name_of(series: Any) -> tuple[Hashable] | None:
    return None if series.name in (None, "") else (series.name,)


def _from_columns(
    argument: str,
    names: tuple[Hashable, ...],
    columns: Iterable[Any],
    read: Callable[[str, Any], Converted],
) -> Converted:
    named = zip(names, columns, strict=True)
    return Converted(*_stack([read(f"Column {name!r} of {argument}", c) for name, c in named]))


def _from_series(subject: str, series: Any) -> Converted:
    """Convert one narwhals column of any type, and mark its nulls as missing."""
    import narwhals as nw

    dtype, reader = series.dtype, reader_of(series.to_native())
    # Nulls are set aside first: with them, libraries hand over integers as floats.
    missing = np.asarray(series.is_null().to_numpy(), dtype=bool)
    # A reader gives an empty column any type, often that of text.
    if missing.all():
        zeros = np.zeros(len(missing))
        return Converted(zeros, zeros, missing)
    if dtype.is_temporal():
        raise TypeError(f"{subject} holds dates or times, but {_ACCEPTED}. {reader.dates}.")
    if dtype == nw.String:
        raise _text_error(subject, np.array(series.to_list(), dtype=object), reader)
    present = series.drop_nulls() if missing.any() else series
    if dtype in (nw.Categorical, nw.Enum):
        if not nw.is_ordered_categorical(series):
            raise TypeError(f"{subject} is an unordered categorical, but {_ACCEPTED}. {CLASSES}.")
        array = _category_codes(present)
    elif dtype.is_decimal() or dtype in (nw.Int128, nw.UInt128) or dtype.is_nested():
        array = np.fromiter(present.to_list(), dtype=object)
    else:
        array = present.to_numpy()
    column = _from_numpy(subject, array, reader)
    if not missing.any():
        return column

    def spread(part: HostArray) -> HostArray:
        whole = np.zeros(len(missing), dtype=part.dtype)
        whole[~missing] = part
        return whole

    also_missing = missing if column.missing is None else missing | spread(column.missing)
    return Converted(spread(column.values), spread(column.keys), also_missing)


def _category_codes(series: Any) -> HostArray:
    native = series.to_native()
    if hasattr(getattr(native, "cat", None), "codes"):
        return np.asarray(native.cat.codes)
    levels = getattr(series.dtype, "categories", None) or series.cat.get_categories().to_list()
    codes = {level: code for code, level in enumerate(levels)}
    return np.array([codes[level] for level in series.to_list()], dtype=np.int64)


def _stack(columns: list[Converted]) -> tuple[HostArray, HostArray, HostArray | None]:
    """Join columns of any types into ``(n, d)`` values, keys and a mask of missing entries."""
    values = keys = np.stack([column.values for column in columns]).T
    uniform = len({column.values.dtype for column in columns}) == 1
    exact = [uniform or is_exact_as_float(column.keys) for column in columns]
    if not all(exact) or any(column.keys is not column.values for column in columns):
        keys = np.stack([_float_keys(column.keys) for column in columns]).T
    if all(column.missing is None for column in columns):
        return values, keys, None
    complete = np.zeros(len(values), dtype=bool)
    masks = [complete if column.missing is None else column.missing for column in columns]
    return values, keys, np.stack(masks).T


def _float_keys(keys: HostArray) -> HostArray:
    if is_exact_as_float(keys):
        return keys.astype(np.float64)
    return np.where(keys == keys, _dense_ranks(keys), np.nan)
