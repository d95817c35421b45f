"""The checks that every function applies to its data, before any work."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from gpucop._core.arguments import check_choice
from gpucop._core.arrays import (
    HostArray,
    any_true,
    device_of,
    is_on_gpu,
    is_on_host,
    namespace_of,
    to_host,
    using_device_of,
)
from gpucop._core.convert import convert, is_exact_as_float
from gpucop._core.messages import counted, warn
from gpucop._core.missing import drop_incomplete_rows, refuse_missing, with_gaps_filled
from gpucop._core.table import Table

NanPolicy = Literal["raise", "omit"]

NAN_POLICIES = ("raise", "omit")
MOST_ROWS = 2**31 - 1024
_MOST_PLAIN_CELLS = 2**13
_FLOAT64 = np.dtype(np.float64)
# A column that varies within this many rows needs no further look.
_FIRST_GLANCE_ROWS = 32


def read_tables(
    data: Mapping[str, Any],
    nan_policy: str,
    *,
    ordered: bool = False,
    min_rows: int = 2,
    min_columns: int = 1,
    if_several_columns: str | None = None,
) -> list[Table]:
    """Check arguments whose rows belong together, and drop incomplete rows from all of them.

    With `ordered`, the order of the rows matters, so that only the ends may be dropped.
    `if_several_columns` is the advice with which more than one column is refused.
    """
    check_choice("nan_policy", nan_policy, NAN_POLICIES)
    read = [_read(name, item) for name, item in data.items()]
    tables, masks = [table for table, _ in read], [mask for _, mask in read]
    for table in tables:
        _check_column_count(table, min_columns)
        if if_several_columns and table.d > 1:
            raise ValueError(
                f"{table.argument} must be one series, and its shape {table.input_shape} means "
                f"{table.d} columns. {if_several_columns}"
            )
    if len(tables) > 1:
        check_same_device(tables)
        _check_rows_agree(tables)
    with using_device_of(tables[0].values):
        if any(mask is not None for mask in masks):
            tables = drop_incomplete_rows(tables, masks, nan_policy, ordered)
        for table in tables:
            _check_row_count(table, min_rows)
            _warn_if_wide(table)
            _warn_of_constant_columns(table)
    return tables


def read_plain(
    data: Iterable[Any], nan_policy: str, min_rows: int, min_columns: int
) -> list[HostArray] | None:
    """Small NumPy arrays of one data set, as dense float64 ``(n, d)``, or else None.

    `read_tables` would find no fault with their types and shapes. Their values are not examined.
    """
    if type(nan_policy) is not str or nan_policy not in NAN_POLICIES:
        return None
    arrays: list[HostArray] = []
    for item in data:
        if type(item) is not np.ndarray or item.size > _MOST_PLAIN_CELLS:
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
        arrays.append(array if array.flags.carray else array.copy())
    return arrays


def read_columns(x: Any, nan_policy: str, min_rows: int) -> tuple[Table, HostArray | None]:
    """A table that may be wide and keeps its incomplete rows, and its ``(n, d)`` missing cells.

    The key of a missing cell is that of its column's first present one.
    """
    check_choice("nan_policy", nan_policy, NAN_POLICIES)
    table, mask = _read("x", x)
    _check_column_count(table, 2)
    _check_row_count(table, min_rows)
    with using_device_of(table.values):
        if mask is not None:
            refuse_missing([(table, mask)], nan_policy)
            table = with_gaps_filled(table, mask)
        _warn_of_constant_columns(table)
    return table, None if mask is None else mask[0]


def read_series(x: Any, nan_policy: str, max_lag: int, other_remedy: str = "") -> Table:
    advice = f"For a batch of series along the last axis pass x[..., None]{other_remedy}."
    (table,) = read_tables({"x": x}, nan_policy, ordered=True, if_several_columns=advice)
    check_lag_fits(table, max_lag)
    return table


def check_lag_fits(table: Table, max_lag: int) -> None:
    if max_lag > table.n - 2:
        raise ValueError(
            f"max_lag must be at most {table.n - 2} for a series of {table.n} rows; got {max_lag}."
        )


def check_same_device(tables: Sequence[Table]) -> None:
    def place(table: Table) -> str:
        if is_on_gpu(table.values):
            return f"GPU {table.values.device.id}"
        return "the host" if is_on_host(table.values) else repr(device_of(table.values))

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


def _read(argument: str, data: Any) -> tuple[Table, HostArray | None]:
    """The table, and which of its cells are missing, if any is."""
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
        elif any_true(nans := keys != keys):
            missing = to_host(nans) if missing is None else missing | to_host(nans)
    table = Table(argument, values, keys, shape, converted.names, converted.index)
    return table, missing if missing is not None and missing.any() else None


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


def _check_column_count(table: Table, min_columns: int) -> None:
    if table.d < min_columns:
        raise ValueError(
            f"{table.argument} must have at least {min_columns} columns, one for each variable; "
            f"its shape is {table.input_shape}."
        )


def _check_row_count(table: Table, min_rows: int) -> None:
    if table.n < min_rows:
        kind = "row" if table.kept_rows is None else "complete row"
        raise ValueError(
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


def _warn_of_constant_columns(table: Table) -> None:
    if table.n < 2:
        return
    xp = namespace_of(table.keys)
    # Most data show in their first two rows that nothing is constant.
    if not any_true(table.keys[:, 0, :] == table.keys[:, 1, :]):
        return
    for rows in (min(table.n, _FIRST_GLANCE_ROWS), table.n):
        constant = xp.all(table.keys[:, :rows, :] == table.keys[:, :1, :], axis=1)
        if not any_true(constant):
            return
    constant = to_host(constant)
    columns = table.describe_columns(np.flatnonzero(constant.any(axis=0)).tolist())
    members = f" in {constant.any(axis=1).sum()} of {table.n_members} data sets"
    warn(
        f"Found constant {columns}{members if table.batch_shape else ''}. "
        "A constant is independent of every other variable."
    )
