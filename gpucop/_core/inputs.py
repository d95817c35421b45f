"""The checks that every function applies to its data, before any work."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from gpucop._core.arguments import TooFewRowsError, check_choice
from gpucop._core.arrays import (
    Array,
    HostArray,
    any_true,
    device_of,
    extremes,
    is_on_gpu,
    is_on_host,
    namespace_of,
    to_host,
    using_device_of,
)
from gpucop._core.convert import convert, is_exact_as_float, reader_of
from gpucop._core.dates import time_order
from gpucop._core.grids import is_data_array, warn_if_time_is_not_the_rows
from gpucop._core.messages import counted, warn
from gpucop._core.missing import (
    describe_empty_columns,
    drop_incomplete_rows,
    refuse_inner_gaps,
    refuse_missing,
    with_gaps_filled,
)
from gpucop._core.one_table import refuse_list_of_columns
from gpucop._core.row_labels import row_label_columns
from gpucop._core.suspect_data import warn_of_suspect_data
from gpucop._core.table import Table
from gpucop._core.text import separator_advice
from gpucop._core.unequal_members import ReadTable

NanPolicy = Literal["raise", "omit"]

NAN_POLICIES = ("raise", "omit")
MOST_ROWS = 2**31 - 1024
_MOST_PLAIN_ENTRIES = 2**13
# Up to this size a mask is the quickest way to find a NaN, and takes little memory.
_MOST_MASKED_ENTRIES = 2**18
_FLOAT64 = np.dtype(np.float64)


def read_tables(
    data: Mapping[str, Any],
    nan_policy: str,
    *,
    ordered: bool = False,
    min_rows: int = 2,
    min_columns: int = 1,
    if_several_columns: str | None = None,
    index: Any = None,
    may_be_wide: bool = False,
) -> list[Table]:
    """Check arguments whose rows belong together, and drop incomplete rows from all of them.

    With `ordered`, the order of the rows matters: they are sorted by their dates, which are
    `index` or else the pandas index, and only the ends may be dropped.
    `if_several_columns` is the advice with which more than one column is refused.
    """
    tables, masks = _read_together(data, nan_policy, min_columns)
    for table in tables:
        if if_several_columns and table.d > 1:
            raise ValueError(
                f"{table.argument} must be one series, and its shape {table.input_shape} means "
                f"{table.d} columns. {if_several_columns}"
            )
    with using_device_of(tables[0].values):
        if ordered and not _are_final(data):
            tables, masks = _sorted_by_date(tables, masks, index)
        if any(mask is not None for mask in masks):
            tables = drop_incomplete_rows([*data.values()], tables, masks, nan_policy, ordered)
        for table in tables:
            _check_row_count(table, min_rows)
            if not may_be_wide:
                _warn_if_wide(table)
            warn_of_suspect_data(table)
    return tables


def _are_final(data: Mapping[str, Any]) -> bool:
    return all(isinstance(item, ReadTable) and item.is_final for item in data.values())


def _read_together(
    data: Mapping[str, Any], nan_policy: str, min_columns: int
) -> tuple[list[Table], list[HostArray | None]]:
    """The tables of arguments whose rows belong together, and the missing entries of each."""
    check_choice("nan_policy", nan_policy, NAN_POLICIES)
    read = [read_table(name, item) for name, item in data.items()]
    tables, masks = [table for table, _ in read], [mask for _, mask in read]
    for table, item in zip(tables, data.values(), strict=True):
        _check_column_count(table, min_columns, item)
    if len(tables) > 1:
        check_same_device(tables)
        _check_rows_agree(tables)
    return tables, masks


def row_index(tables: Sequence[Table]) -> Any:
    """The pandas index of the first of these tables that has one, or None."""
    return next((table.index for table in tables if table.index is not None), None)


def labels_of_rows(tables: Sequence[Table], rows: HostArray, index: Any) -> HostArray:
    """From `index` or else the pandas index. With neither, a label is a position in the input."""
    positions = rows if tables[0].kept_rows is None else tables[0].kept_rows[rows]
    labels = row_index(tables) if index is None else index
    return positions if labels is None else np.asarray(np.asarray(labels)[positions])


def rows_dropped_first(table: Table, index: Any) -> int:
    """How many incomplete rows came before the first complete one, in order of time."""
    kept = table.kept_rows
    if kept is None or len(kept) == table.n_input_rows:
        return 0
    if (np.diff(kept) == 1).all():
        return int(kept[0])
    return int(np.argmax(time_order(table.index if index is None else index) == kept[0]))


def _sorted_by_date(
    tables: list[Table], masks: list[HostArray | None], index: Any
) -> tuple[list[Table], list[HostArray | None]]:
    if index is not None and np.shape(index) != (tables[0].n,):
        raise ValueError(
            f"index must have one label for each of the {tables[0].n} rows; its shape is "
            f"{np.shape(index)}."
        )
    order = time_order(row_index(tables) if index is None else index)
    if order is None:
        return tables, masks
    fault = "newest first" if (np.diff(order) < 0).all() else "out of order"
    warn(
        f"The dates of {tables[0].argument} are {fault}, and the order of the rows matters here, "
        "so they were sorted, oldest first. If the values are changes from one row to the next, "
        "sort the data before you compute those, or they are wrong."
    )
    moved = [None if mask is None else mask[:, order] for mask in masks]
    return [table.with_rows(order) for table in tables], moved


def read_plain(
    data: Iterable[Any], nan_policy: str, min_rows: int, min_columns: int
) -> list[HostArray] | None:
    """Small NumPy arrays of one data set, as dense float64 ``(n, d)``, or else None.

    `read_tables` would find no fault with their types and shapes, and no column that labels the
    rows. Their values are not examined otherwise.
    """
    if type(nan_policy) is not str or nan_policy not in NAN_POLICIES:
        return None
    arrays: list[HostArray] = []
    for item in data:
        if type(item) is not np.ndarray or item.size > _MOST_PLAIN_ENTRIES:
            return None
        array = item[:, None] if item.ndim == 1 else item
        if array.ndim != 2:
            return None
        n, d = array.shape
        if n < min_rows or not min_columns <= d <= n or (arrays and n != len(arrays[0])):
            return None
        if array.dtype is not _FLOAT64:
            if array.dtype.kind not in "biuf" or not is_exact_as_float(array):
                return None
            array = array.astype(np.float64)
        if any(map(float.is_integer, array[0].tolist())) and row_label_columns(array):
            return None
        arrays.append(array if array.flags.carray else array.copy())
    return arrays


def read_columns(
    data: Mapping[str, Any], nan_policy: str, min_rows: int, ordered: bool
) -> tuple[list[Table], HostArray | None]:
    """Tables that may be wide and keep their incomplete rows, and which entries are missing.

    That mask is ``(members, n, columns)``, with the tables side by side. The key of a missing entry
    is that of its column's first present one. With `ordered`, the rows are sorted by date, and the
    columns of a single data set may have gaps at their ends only.
    """
    tables, masks = _read_together(data, nan_policy, min_columns=2 if len(data) == 1 else 1)
    _check_row_count(tables[0], min_rows)
    with using_device_of(tables[0].values):
        if ordered:
            tables, masks = _sorted_by_date(tables, masks, None)
        gaps = dict(enumerate(masks))
        if not (incomplete := [(tables[i], mask) for i, mask in gaps.items() if mask is not None]):
            for table in tables:
                warn_of_suspect_data(table)
            return tables, None
        refuse_missing(incomplete, nan_policy)
        whole = [np.zeros(tables[i].keys.shape, bool) if m is None else m for i, m in gaps.items()]
        missing = np.concatenate(whole, axis=2)
        if ordered and not tables[0].batch_shape:
            refuse_inner_gaps(~missing[0], incomplete)
        if empty := describe_empty_columns(incomplete):
            warn(f"{empty} Until then, its pairs are NaN.")
        tables = list(map(with_gaps_filled, tables, whole))
        for table, mask in zip(tables, whole, strict=True):
            warn_of_suspect_data(
                table, has_values=np.einsum("mnd->md", mask, dtype=int) < table.n - 1
            )
    return tables, missing


def read_series(x: Any, nan_policy: str, max_lag: int, other_remedy: str = "") -> Table:
    advice = f"For a batch of series along the last axis pass x[..., None]{other_remedy}."
    (table,) = read_tables({"x": x}, nan_policy, ordered=True, if_several_columns=advice)
    check_lag_fits(table, max_lag)
    return table


def check_lag_fits(table: Table, max_lag: int) -> None:
    if max_lag > table.n - 2:
        raise TooFewRowsError(
            f"max_lag must be at most {table.n - 2} for a series of {table.n} rows; got {max_lag}."
        )


def check_same_device(tables: Sequence[Table]) -> None:
    def place(table: Table) -> str:
        if is_on_gpu(table.values):
            return f"GPU {table.values.device.id}"
        return "the CPU" if is_on_host(table.values) else repr(device_of(table.values))

    for other in tables[1:]:
        if place(other) != place(tables[0]):
            raise ValueError(
                f"{tables[0].argument} is on {place(tables[0])} and {other.argument} is on "
                f"{place(other)}. Move them to one device."
            )


def check_same_batch(tables: Sequence[Table]) -> None:
    for other in tables[1:]:
        if other.batch_shape != tables[0].batch_shape:
            raise ValueError(
                f"{tables[0].argument} and {other.argument} must have the same batch axes; "
                f"their shapes are {tables[0].input_shape} and {other.input_shape}."
            )
        if tables[0].grid and other.grid and not tables[0].grid.is_like(other.grid):
            raise ValueError(
                f"The dimensions or the coordinates of {tables[0].argument} and {other.argument} "
                "disagree. Give them one order with .transpose, and align them with xarray.align."
            )


def read_table(argument: str, data: Any) -> tuple[Table, HostArray | None]:
    """The table, and which of its entries are missing, if any is."""
    if isinstance(data, ReadTable):
        is_complete = data.missing is None or not data.missing.any()
        return replace(data.table, argument=argument), None if is_complete else data.missing
    if is_data_array(data):
        warn_if_time_is_not_the_rows(argument, data)
    refuse_list_of_columns(argument, data)
    converted = convert(argument, data)
    shape = tuple(converted.values.shape)
    if not shape:
        raise ValueError(f"{argument} must have rows of observations; got a scalar.")
    if 0 in shape[:-2]:
        raise ValueError(f"{argument} is an empty batch; its shape is {shape}.")
    flat = (1, shape[0], 1) if len(shape) == 1 else (math.prod(shape[:-2]), *shape[-2:])
    xp = namespace_of(converted.values)
    with using_device_of(converted.values):
        values = xp.reshape(converted.values, flat)
        keys = values if converted.keys is converted.values else xp.reshape(converted.keys, flat)
        missing = None if converted.missing is None else converted.missing.reshape(flat)
        if keys.dtype == xp.bool:
            keys = xp.astype(keys, xp.uint8)
        elif _has_nan(keys):
            nans = keys != keys
            missing = to_host(nans) if missing is None else missing | to_host(nans)
    labels = converted.names, converted.index
    table = Table(argument, values, keys, shape, *labels, None, converted.home, converted.grid)
    return table, missing if missing is not None and missing.any() else None


def _has_nan(keys: Array) -> bool:
    if math.prod(keys.shape) <= _MOST_MASKED_ENTRIES:
        return any_true(keys != keys)
    return bool(np.isnan(extremes(keys)).any())


def _check_rows_agree(tables: list[Table]) -> None:
    check_same_batch(tables)
    for other in tables[1:]:
        if other.n != tables[0].n:
            raise ValueError(
                f"{tables[0].argument} and {other.argument} must have the same number of rows; "
                f"they have {tables[0].n} and {other.n}."
            )
    indexed = [table for table in tables if table.index is not None]
    for other in indexed[1:]:
        if not other.index.equals(indexed[0].index):
            raise ValueError(
                f"The indexes of {indexed[0].argument} and {other.argument} disagree. Align them, "
                "or pass .to_numpy() to pair the rows by position."
            )


def _check_column_count(table: Table, min_columns: int, data: Any) -> None:
    if table.d > 1:
        return
    advice = separator_advice(table.names or (), reader_of(data))
    if table.d < min_columns:
        raise ValueError(
            f"{table.argument} must have at least {counted(min_columns, 'column')}, one for each "
            f"variable; its shape is {table.input_shape}.{advice}"
        )
    # Where commas are decimal, pandas takes the digits after the last one for the only column.
    if advice and any(mark in table.labels[0] for mark in ";\t"):
        warn(f"{table.argument} has one column.{advice}")


def _check_row_count(table: Table, min_rows: int) -> None:
    if table.n < min_rows:
        kind = "row" if table.n == table.n_input_rows else "complete row"
        raise TooFewRowsError(
            f"{table.argument} must have at least {counted(min_rows, kind)}; it has {table.n}."
        )
    if table.n > MOST_ROWS:
        raise ValueError(f"{table.argument} must have at most {MOST_ROWS:,} rows.")


def _warn_if_wide(table: Table) -> None:
    if len(table.input_shape) == 2 and table.d > table.input_shape[0]:
        warn(
            f"{table.argument} has more columns ({table.d}) than rows ({table.input_shape[0]}). "
            "Rows are observations and columns are variables: transpose it if it is the other "
            "way round."
        )
