"""Refusing, dropping or filling the missing entries of tables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray, namespace_of, place_like
from gpucop._core.messages import warn
from gpucop._core.table import Table
from gpucop._core.unequal_members import UnequalMembersError, groups_of_equal_length

Incomplete = Sequence[tuple[Table, HostArray]]


def _columns_missing(incomplete: Incomplete, rows: slice | int = slice(None)) -> str:
    return " and ".join(
        table.describe_columns(columns.tolist())
        for table, mask in incomplete
        if len(
            columns := np.flatnonzero(mask[:, rows].any(axis=0).reshape(-1, table.d).any(axis=0))
        )
    )


def describe_empty_columns(incomplete: Incomplete) -> str:
    """A sentence that names the columns with no value at all, or else ""."""
    empty = [
        (table, np.asarray(mask.all(axis=0).all(axis=0))[None, None]) for table, mask in incomplete
    ]
    columns = _columns_missing(empty)
    return columns and (
        f"Found empty {columns}, with no value at all, as a separator at the end of each line of a "
        "file makes. Drop such a column."
    )


def refuse_missing(incomplete: Incomplete, nan_policy: str) -> None:
    problem = f"There are missing values (NaN, null or masked) in {_columns_missing(incomplete)}."
    if empty := describe_empty_columns(incomplete):
        problem = f"{problem} {empty}"
    if nan_policy == "raise":
        advice = "Fill them, or pass nan_policy='omit' to drop incomplete rows."
        raise ValueError(problem if empty else f"{problem} {advice}")


def drop_incomplete_rows(
    sources: Sequence[Any],
    tables: list[Table],
    masks: list[HostArray | None],
    nan_policy: str,
    ordered: bool,
) -> list[Table]:
    """Drop the rows that are incomplete in any of the tables, which were read from `sources`.

    A batch is split into groups of equal length, as `gaps.py` explains.
    """
    incomplete = [(t, mask) for t, mask in zip(tables, masks, strict=True) if mask is not None]
    refuse_missing(incomplete, nan_policy)
    is_complete = np.ones(tables[0].keys.shape[:2], bool)
    for column in (column for _, mask in incomplete for column in np.moveaxis(mask, 2, 0)):
        is_complete &= ~column
    if tables[0].batch_shape:
        groups = groups_of_equal_length(tables, is_complete, ordered)
        raise UnequalMembersError(sources, tables, groups)
    if empty := describe_empty_columns(incomplete):
        raise ValueError(f"No row is complete. {empty}")
    is_complete = is_complete[0]
    if ordered:
        refuse_inner_gaps(is_complete[:, None], incomplete)
    kept = np.flatnonzero(is_complete)
    if 2 * len(kept) < len(is_complete):
        warn(
            f"nan_policy='omit' drops {len(is_complete) - len(kept):,} of {len(is_complete):,} "
            f"rows. Most gaps are in {_columns_at_fault(incomplete)}. Drop or fill those columns "
            "to keep more rows."
        )
    return [table.with_rows(kept) for table in tables]


def inner_gaps(is_present: HostArray) -> HostArray:
    """Mark the missing entries of ``(..., n, columns)`` that lie between two present ones."""
    has_begun = np.logical_or.accumulate(is_present, axis=-2)
    goes_on = np.logical_or.accumulate(is_present[..., ::-1, :], axis=-2)[..., ::-1, :]
    return np.asarray(has_begun & goes_on & ~is_present)


def refuse_inner_gaps(is_present: HostArray, incomplete: Incomplete) -> None:
    """Refuse a missing row between two present ones, in any column of ``(n, columns)``."""
    if len(gaps := np.flatnonzero(inner_gaps(is_present).any(axis=1))):
        row, moved = int(gaps[0]), incomplete[0][0].kept_rows
        raise ValueError(
            "Missing values leave a gap inside the series, first at row "
            f"{row if moved is None else moved[row]} in {_columns_missing(incomplete, row)}. The "
            "order of the rows matters here, so nan_policy='omit' trims only the ends. Fill the "
            "gap, or drop those rows or columns yourself."
        )


def _columns_at_fault(incomplete: Incomplete) -> str:
    """Name the columns with at least half as many gaps as the worst, and the worst first."""
    counts = [mask[0].sum(axis=0) for _, mask in incomplete]
    most = max(count.max() for count in counts)
    return " and ".join(
        table.describe_columns(np.argsort(-count, kind="stable")[:number].tolist())
        for (table, _), count in zip(incomplete, counts, strict=True)
        if (number := int((2 * count >= most).sum()))
    )


def with_gaps_filled(table: Table, mask: HostArray) -> Table:
    """Give each missing entry the key of its column's first present one, so that it has a rank."""
    xp, is_missing = namespace_of(table.keys), place_like(mask, table.keys)
    keys = xp.where(is_missing, xp.zeros_like(table.keys), table.keys)
    present = xp.take_along_axis(keys, place_like(mask.argmin(axis=1)[:, None], keys), axis=1)
    return replace(table, keys=xp.where(is_missing, present, keys))
