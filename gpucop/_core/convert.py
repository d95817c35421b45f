"""Turning what users hold (arrays, lists, frames) into arrays, without losing any order."""

import decimal
import numbers
import sys
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucop._core.arrays import Array, HostArray, is_on_gpu

LARGEST_EXACT_INTEGER = 2**53
_ACCEPTED = "gpucop takes real numbers, booleans and ordered categoricals"
_KIND_NAMES = {"U": "text", "S": "text", "T": "text", "M": "dates", "m": "durations"}


@dataclass(frozen=True)
class Converted:
    """`keys` sort as the input does. They differ from `values` only where floats would tie."""

    values: Array
    keys: Array
    missing: HostArray | None = None
    names: tuple[Hashable, ...] | None = None
    index: Any = None

    def labelled(self, names: tuple[Hashable, ...] | None, index: Any) -> "Converted":
        return Converted(self.values, self.keys, self.missing, names, index)


def convert(argument: str, data: Any) -> Converted:
    if isinstance(data, np.ndarray):
        return _from_numpy(argument, data)
    if isinstance(data, list | tuple | range):
        return _from_sequence(argument, data)
    if is_on_gpu(data) or _has_double_precision_namespace(data):
        if "complex" in str(data.dtype):
            raise TypeError(f"{argument} holds complex numbers, which have no order.")
        return Converted(data, data)
    if (frame := _from_frame(argument, data)) is not None:
        return frame
    array = np.asarray(data)
    if array.ndim == 0:
        raise TypeError(
            f"{argument} must be an array, a list, or a pandas or Polars frame; "
            f"got {type(data).__name__}."
        )
    return _from_numpy(argument, array)


def is_exact_as_float(array: HostArray) -> bool:
    """Whether float64 holds every value of the array exactly."""
    if array.dtype.kind == "f":
        return array.dtype.itemsize <= 8
    if array.dtype.itemsize < 8 or array.size == 0:
        return True
    return max(int(array.max()), -int(array.min())) <= LARGEST_EXACT_INTEGER


def _has_double_precision_namespace(data: Any) -> bool:
    """Libraries that default to float32 would round ranks, so their arrays go through NumPy."""
    if not hasattr(data, "__array_namespace__") or isinstance(data, np.generic):
        return False
    xp = data.__array_namespace__()
    if not hasattr(xp, "__array_namespace_info__"):
        return False
    return bool(xp.__array_namespace_info__().default_dtypes()["real floating"] == xp.float64)


def _dense_ranks(array: HostArray) -> HostArray:
    return np.unique(array, return_inverse=True)[1].reshape(array.shape).astype(np.float64)


def _from_numpy(subject: str, array: HostArray) -> Converted:
    missing = np.ma.getmaskarray(array) if np.ma.is_masked(array) else None
    array = np.asarray(array)
    kind = array.dtype.kind
    if kind == "O":
        return _from_objects(subject, array, missing)
    if kind not in "biuf":
        content = "complex numbers" if kind == "c" else _KIND_NAMES.get(kind, str(array.dtype))
        raise TypeError(f"{subject} holds {content}, but {_ACCEPTED}.")
    if not array.dtype.isnative:
        array = array.astype(array.dtype.newbyteorder("="))
    return Converted(array, array, missing)


def _from_sequence(argument: str, data: Any) -> Converted:
    if len(data) and is_on_gpu(data[0]):
        raise TypeError(f"{argument} is a list of CuPy arrays. Join them with cupy.stack.")
    try:
        has_masks = any(issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, data)))
        array = np.ma.stack(list(data)) if has_masks else np.asarray(data)
    except ValueError as error:
        raise ValueError(f"The rows of {argument} have unequal lengths.") from error
    # NumPy has just rounded any large integers that stood beside floats.
    if array.dtype.kind == "f" and not has_masks:
        magnitudes = np.abs(array[np.isfinite(array)].astype(np.float64))
        if (magnitudes >= LARGEST_EXACT_INTEGER).any():
            array = np.array(data, dtype=object)
    return _from_numpy(argument, array)


def _from_objects(subject: str, array: HostArray, masked: HostArray | None) -> Converted:
    pandas = sys.modules.get("pandas")
    nulls = (None, np.ma.masked, getattr(pandas, "NA", None))
    exact = np.zeros(array.shape, dtype=object)
    missing = np.zeros(array.shape, dtype=bool) if masked is None else masked.copy()
    for position, item in np.ndenumerate(array):
        if missing[position] or any(item is null for null in nulls):
            missing[position] = True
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
    """Narwhals costs more for each column than a small statistic does, so plain ones skip it."""
    if pandas := sys.modules.get("pandas"):
        if isinstance(data, pandas.DataFrame):
            return _from_pandas_frame(argument, data)
        if isinstance(data, pandas.Series):
            return _from_pandas_series(argument, data).labelled(_name_of(data), data.index)
    import narwhals as nw

    frame = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(frame, nw.LazyFrame):
        raise TypeError(f"{argument} is a lazy frame. Collect it first.")
    if isinstance(frame, nw.Series):
        return _from_series(argument, frame).labelled(_name_of(frame), nw.maybe_get_index(frame))
    if not isinstance(frame, nw.DataFrame):
        return None
    names = tuple(frame.columns)
    # Among floats a null becomes NaN, and nothing is lost.
    if names and all(dtype == nw.Float64 for dtype in frame.schema.values()):
        converted = _from_numpy(argument, frame.to_numpy())
    else:
        converted = _from_columns(argument, names, frame.iter_columns(), _from_series)
    return converted.labelled(names, nw.maybe_get_index(frame))


def _name_of(series: Any) -> tuple[Hashable] | None:
    return None if series.name in (None, "") else (series.name,)


def _from_columns(
    argument: str,
    names: tuple[Hashable, ...],
    columns: Iterable[Any],
    read: Callable[[str, Any], Converted],
) -> Converted:
    if not names:
        raise ValueError(f"{argument} has no columns.")
    named = zip(names, columns, strict=True)
    return Converted(*_stack([read(f"Column {name!r} of {argument}", c) for name, c in named]))


def _from_series(subject: str, series: Any) -> Converted:
    import narwhals as nw

    dtype = series.dtype
    if dtype.is_temporal():
        raise TypeError(
            f"{subject} holds dates or times, but {_ACCEPTED}. Drop it, or make it the index."
        )
    if dtype == nw.String:
        raise TypeError(f"{subject} holds text, but {_ACCEPTED}. Drop it, or convert it.")
    # Nulls are set aside first: with them, libraries hand over integers as floats.
    missing = np.asarray(series.is_null().to_numpy(), dtype=bool)
    present = series.drop_nulls() if missing.any() else series
    if dtype in (nw.Categorical, nw.Enum):
        if not nw.is_ordered_categorical(series):
            raise TypeError(f"{subject} is an unordered categorical, but {_ACCEPTED}.")
        array = _category_codes(present)
    elif dtype.is_decimal() or dtype in (nw.Int128, nw.UInt128) or dtype.is_nested():
        array = np.fromiter(present.to_list(), dtype=object)
    else:
        array = present.to_numpy()
    column = _from_numpy(subject, array)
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
    """Join columns of any types into ``(n, d)`` values, keys and a mask of missing cells."""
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
