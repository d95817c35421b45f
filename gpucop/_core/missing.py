"""Refusing, dropping or filling the missing cells of tables."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpucop._core.arrays import HostArray, namespace_of, place_like
from gpucop._core.table import Table

Incomplete = Sequence[tuple[Table, HostArray]]


def _columns_missing(incomplete: Incomplete, rows: slice | int = slice(None)) -> str:
    return " and ".join(
        table.describe_columns(columns.tolist())
        for table, mask in incomplete
        if len(columns := np.flatnonzero(mask[:, rows].reshape(-1, table.d).any(axis=0)))
    )


def refuse_missing(incomplete: Incomplete, nan_policy: str) -> None:
    problem = f"There are missing values (NaN, null or masked) in {_columns_missing(incomplete)}."
    if incomplete[0][0].batch_shape:
        raise ValueError(
            f"{problem} The members of a batch must keep one length, so nan_policy='omit' cannot "
            "serve it: fill them, or pass one data set at a time."
        )
    if nan_policy == "raise":
        raise ValueError(f"{problem} Fill them, or pass nan_policy='omit' to drop incomplete rows.")


def drop_incomplete_rows(
    tables: list[Table], masks: list[HostArray | None], nan_policy: str, ordered: bool
) -> list[Table]:
    incomplete = [(t, mask) for t, mask in zip(tables, masks, strict=True) if mask is not None]
    refuse_missing(incomplete, nan_policy)
    kept = np.flatnonzero(~np.any([mask[0].any(axis=1) for _, mask in incomplete], axis=0))
    if ordered and len(gaps := np.flatnonzero(np.diff(kept) > 1)):
        row = int(kept[gaps[0]]) + 1
        raise ValueError(
            f"Missing values leave a gap inside the series, first at row {row} in "
            f"{_columns_missing(incomplete, row)}. The order of the rows matters here, so "
            "nan_policy='omit' trims only the ends. Fill the gap, or drop those rows yourself."
        )
    return [_keep_rows(table, kept) for table in tables]


def _keep_rows(table: Table, rows: HostArray) -> Table:
    xp = namespace_of(table.values)
    positions = place_like(rows, table.values)
    values = xp.take(table.values, positions, axis=1)
    keys = values if table.keys is table.values else xp.take(table.keys, positions, axis=1)
    return replace(table, values=values, keys=keys, kept_rows=rows)


def with_gaps_filled(table: Table, mask: HostArray) -> Table:
    """Give each missing cell the key of its column's first present one, so that it has a rank."""
    xp, is_missing = namespace_of(table.keys), place_like(mask, table.keys)
    keys = xp.where(is_missing, xp.zeros_like(table.keys), table.keys)
    present = xp.take_along_axis(keys, place_like(mask.argmin(axis=1)[None], keys), axis=1)
    return replace(table, keys=xp.where(is_missing, present, keys))
