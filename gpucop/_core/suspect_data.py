"""Warnings of what is hardly data: a constant, a row counter, dates, or a row of totals."""

import re

import numpy as np

from gpucop._core.arrays import Array, HostArray, any_true, namespace_of, to_host, using_device_of
from gpucop._core.messages import among, warn
from gpucop._core.row_labels import row_label_columns
from gpucop._core.table import Table

# A column that varies within this many rows needs no further look.
_FIRST_GLANCE_ROWS = 32
_NAME_OF_A_SUMMARY = re.compile(r"\s*((grand )?totals?|sum|mean|average|all):?\s*", re.IGNORECASE)


def warn_of_suspect_data(table: Table, has_values: HostArray | bool = True) -> None:
    """Warn of constant columns, a row of totals, and columns that label the rows.

    `has_values` is False for a column that is too empty to be called constant.
    """
    _warn_of_constant_columns(table, has_values)
    _warn_of_a_total(table)
    # The members of a batch have the same kinds of columns.
    for column, role in row_label_columns(table.values[0, ...], table.names).items():
        warn(
            f"It seems that {table.describe_columns([column])} {role}, and it is taken as a "
            "variable like the others. Unless you mean that, drop it or make it the index."
        )


def _warn_of_a_total(table: Table) -> None:
    """Warn of a last row of totals, as spreadsheets have. It is extreme in every column."""
    if table.index is None or table.index.dtype.kind != "O":
        return
    label = table.index[-1 if table.kept_rows is None else table.kept_rows.max()]
    if isinstance(label, str) and _NAME_OF_A_SUMMARY.fullmatch(label):
        warn(
            f"The last row of {table.argument} is labelled {label!r}, and it is taken as an "
            "observation like the others. If it sums them up, drop it."
        )


def constant_columns(table: Table) -> HostArray:
    """``(members, d)``: whether each column has only one value."""
    with using_device_of(table.keys):
        return np.concatenate([_is_constant(table.keys[part, ...]) for part in table.slabs(4)])


def _is_constant(keys: Array) -> HostArray:
    """Mark the constant columns, as ``(members, d)``. Two rows usually show that there are none."""
    xp, (members, n, d) = namespace_of(keys), keys.shape
    constant = keys[:, 0, :] == keys[:, 1, :]
    for rows in (min(n, _FIRST_GLANCE_ROWS), n):
        if not any_true(constant):
            return np.zeros((members, d), bool)
        constant = xp.all(keys[:, :rows, :] == keys[:, :1, :], axis=1)
    return to_host(constant)


def _warn_of_constant_columns(table: Table, has_values: HostArray | bool) -> None:
    if table.n < 2:
        return
    constant = constant_columns(table) & has_values
    if not constant.any():
        return
    columns = table.describe_columns(np.flatnonzero(constant.any(axis=0)).tolist())
    warn(
        f"Found constant {columns}{among(constant.any(axis=1))}. A constant is independent of "
        "every other variable, so it can only weaken a result. Check the data, or drop it."
    )
