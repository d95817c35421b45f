"""Reading the data of a fit or of its test, and finding the members that have none."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.inputs import read_tables
from gpucop._core.limits import check_memory_fits
from gpucop._core.table import Table
from gpucop._engines import Engine, Ranks
from gpucop._fitting.family import Rows
from gpucop._tcopula import reports


def read_data(
    x: Any, families: Sequence[str], method: str, nan_policy: str, ordered: bool
) -> Table:
    (table,) = read_tables({"x": x}, nan_policy, ordered=ordered, min_rows=3, min_columns=2)
    if {"gaussian", "t"} & set(families):
        reports.check_matrix_size(table, method)
    check_memory_fits(
        8 * math.comb(table.d, 2) * table.n_members,
        f"A fit needs Kendall's τ of all pairs of the {table.d:,} columns of x. Pass fewer.",
    )
    reports.check_length(table, has_df="t" in families)
    return table


def rows_of(engine: Engine, ranks: Ranks, is_tied: bool) -> Rows:
    sample = engine.arrange(ranks)
    return Rows(engine, sample.below, sample.sizes, is_tied)


def _is_perfect(taus: HostArray) -> HostArray:
    return np.asarray(np.abs(np.sin(np.pi / 2 * taus)) == 1)


def defined_members(taus: HostArray) -> HostArray:
    """Those with no constant column, and no two columns that are identical or mirrored."""
    return np.asarray(~(np.isnan(taus) | _is_perfect(taus)).any(axis=1))


def report_undefined(table: Table, taus: HostArray) -> None:
    is_constant = np.asarray(np.isnan(taus).any(axis=1))
    reports.report_undefined(table, _is_perfect(taus), is_constant, "no copula has a density")
