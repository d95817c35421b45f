"""Reading the data of a fit or of its test."""

import math
from collections.abc import Sequence
from typing import Any

from gpucop._core.inputs import read_tables
from gpucop._core.limits import check_memory_fits
from gpucop._core.table import Table
from gpucop._engines import Engine, Ranks
from gpucop._fitting import reports
from gpucop._fitting.families import FAMILIES
from gpucop._fitting.family import Family, Rows


def read_data(
    x: Any, names: Sequence[str], method: str, nan_policy: str, ordered: bool
) -> tuple[Table, list[Family]]:
    """Return the table, and the families of these `names` for its shape."""
    (table,) = read_tables({"x": x}, nan_policy, ordered=ordered, min_rows=3, min_columns=2)
    families = [FAMILIES[name](table.n, table.d) for name in names]
    if any(family.has_matrix for family in families):
        reports.check_matrix_size(table, method)
    check_memory_fits(
        8 * math.comb(table.d, 2) * table.n_members,
        f"A fit needs Kendall's τ of all pairs of the {table.d:,} columns of x. Pass fewer.",
    )
    reports.check_length(table, has_df=any(family.has_df for family in families))
    return table, families


def rows_of(engine: Engine, ranks: Ranks, is_tied: bool) -> Rows:
    sample = engine.arrange(ranks)
    return Rows(engine, sample.below, sample.sizes, is_tied)
