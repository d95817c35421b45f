"""The warning that heavy ties distort `vector_tau` and `vector_rho`.

Both ask whether one row is at most another. A tied pair answers yes in a column and in its
negative alike, so ties count as agreement, and x against -x no longer gives -1.
"""

from collections.abc import Callable

import numpy as np

from gpucop._core.arrays import HostArray, to_host, using_device_of
from gpucop._core.integers import ceil_div
from gpucop._core.messages import warn
from gpucop._core.table import Table

MirrorRule = Callable[[HostArray, HostArray], HostArray]
"""A function from the counts of rows below and above to a column's measure with its negative."""

_NEAR = 0.1
_ROUNDING = 1e-14
# A column in which fewer rows repeat a value stays that near to -1.
_HARMLESS_REPEATS = 0.1
_MOST_MEMBERS = 32
_MOST_ROWS = 2000


def mirrored_tau(below: HostArray, above: HostArray) -> HostArray:
    """With a share t of tied pairs, a column against its negative has τ = (t - 1) / (t + 1)."""
    tied_pairs = 1 - (below + above).mean(axis=-1) / (below.shape[-1] - 1)
    return np.asarray((tied_pairs - 1) / (tied_pairs + 1))


def mirrored_rho(below: HostArray, above: HostArray) -> HostArray:
    """Compute `vector_rho` of a column with its negative, or -1 where that is undefined."""
    others = below.shape[-1] - 1
    at_most, at_least = others - above, others - below

    def covariance(first: HostArray, second: HostArray, both: HostArray) -> HostArray:
        triples = (first * second - both).mean(axis=-1) / max(others * (others - 1), 1)
        return np.asarray(triples - first.mean(axis=-1) * second.mean(axis=-1) / others**2)

    variances = np.array([covariance(counts, counts, counts) for counts in (at_most, at_least)])
    is_defined = (variances > _ROUNDING).all(axis=0)
    scale = np.sqrt(np.where(is_defined, variances.prod(axis=0), 1))
    return np.where(is_defined, covariance(at_most, at_least, at_most - below) / scale, -1)


def mirrored_values(keys: HostArray, rule: MirrorRule) -> HostArray | None:
    """Measure each column of ``(members, n, d)`` keys with its negative. None means all near -1."""
    n, ascending = keys.shape[1], np.sort(keys.mT)
    repeats = ascending[..., 1:] == ascending[..., :-1]
    if np.count_nonzero(repeats) < _HARMLESS_REPEATS * n:
        return None
    below, above = np.zeros((2, *ascending.shape), np.int64)
    below[..., 1:] = np.maximum.accumulate(~repeats * np.arange(1, n), axis=-1)
    above[..., -2::-1] = np.maximum.accumulate(~repeats[..., ::-1] * np.arange(1, n), axis=-1)
    # A constant column has its own warning.
    values = np.where(below[..., -1] > 0, rule(below, above), -1)
    return values if (np.abs(values + 1) > _NEAR).any() else None


def warn_of_heavy_ties(name: str, table: Table, rule: MirrorRule) -> None:
    members, rows = ceil_div(table.n_members, _MOST_MEMBERS), ceil_div(table.n, _MOST_ROWS)
    with using_device_of(table.keys):
        keys = to_host(table.keys[::members, ::rows, :])
    if (values := mirrored_values(keys, rule)) is not None:
        gaps = np.abs(values + 1)
        heavy, worst = np.flatnonzero((gaps > _NEAR).any(axis=0)), values.flat[gaps.argmax()]
        warn(
            f"There are heavy ties in {table.describe_columns(heavy.tolist())}. {name} counts tied "
            "rows as agreeing, so it distorts negative dependence: such a column against its "
            f"own negative gives about {worst:.2f}, not -1. For single variables use "
            "gpucop.kendall_tau (tau-b) or gpucop.spearman_rho; for vectors, break the ties at "
            "random."
        )
