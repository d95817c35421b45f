"""Reading the data of a fit or of its test."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucop._censoring.ties import has_heavy_ties
from gpucop._core.arguments import check_choice
from gpucop._core.arrays import HostArray, to_host
from gpucop._core.inputs import read_tables
from gpucop._core.limits import check_memory_fits
from gpucop._core.messages import among, warn
from gpucop._core.table import Table
from gpucop._engines import cpu_engine
from gpucop._fitting import reports
from gpucop._fitting.family import Family

# A uniform column exceeds the second of these Kolmogorov distances, over √n, once in 100,000.
_HARMLESS_DISTANCE, _RARE_DISTANCE = 0.1, 2.5


def read_data(
    x: Any, nan_policy: str, ordered: bool, margins: str, may_be_wide: bool = False
) -> Table:
    check_choice("margins", margins, ("ranks", "uniform"))
    (table,) = read_tables(
        {"x": x}, nan_policy, ordered=ordered, min_rows=3, min_columns=2, may_be_wide=may_be_wide
    )
    if margins == "uniform":
        _check_uniform(table)
    return table


def check_size(table: Table, families: Sequence[Family], method: str) -> None:
    """Refuse a table that is too large for these families."""
    if any(family.has_matrix for family in families):
        reports.check_matrix_size(table, method)
    check_memory_fits(
        8 * math.comb(table.d, 2) * table.n_members,
        f"A fit needs Kendall's τ of all pairs of the {table.d:,} columns of x. Pass fewer.",
    )
    reports.check_length(table, has_df=any(family.has_df for family in families))


def _check_uniform(table: Table) -> None:
    """Refuse values outside (0, 1) and heavy ties. Warn of a column that is far from uniform."""
    steps, distances = (np.arange(table.n)[:, None] + 0.5) / table.n, []
    for slab in table.slabs(entry_bytes=32):
        ascending = np.sort(to_host(table.values[slab, ...]), axis=1)
        low, high = ascending[:, 0].min(axis=0), ascending[:, -1].max(axis=0)
        if len(outside := np.flatnonzero((low <= 0) | (high >= 1))):
            raise ValueError(
                "With margins='uniform', all values must lie strictly inside (0, 1), and "
                f"{table.describe_columns([int(outside[0])])} goes from {low[outside[0]]:.4g} to "
                f"{high[outside[0]]:.4g}. Apply each column's distribution function first, or use "
                "margins='ranks'."
            )
        if (ascending[:, 1:] == ascending[:, :-1]).any():
            _refuse_heavy_ties(ascending)
        distances.append(np.abs(ascending - steps).max(axis=1))
    is_far = np.concatenate(distances) > max(_HARMLESS_DISTANCE, _RARE_DISTANCE / table.n**0.5)
    if is_far.any():
        warn(
            f"margins='uniform' was given, but the values in "
            f"{table.describe_columns(np.flatnonzero(is_far.any(axis=0)).tolist())} are far from "
            f"uniform{among(is_far.any(axis=1))}. Margins that do not fit bias the copula too. "
            "Use margins='ranks', or fit better margins.",
            RuntimeWarning,
        )


def _refuse_heavy_ties(values: HostArray) -> None:
    """Refuse heavy ties. A constant column is left to the fit, which gives NaN for it."""
    ranks = cpu_engine().rank(values)
    is_constant = (ranks.sizes[:, :, 0] == values.shape[1]).any(axis=1)
    if (has_heavy_ties(ranks.below, ranks.sizes) & ~is_constant).any():
        raise ValueError(
            "The ties in x are heavy, and margins='uniform' would take tied values as exact, which "
            "biases the fit. Use margins='ranks', which takes them as intervals."
        )
