"""The test that two samples of very unequal sizes have the same measure, by random splits.

Ranks within each sample remove its margins. Under one copula the pooled rows are then nearly
exchangeable, and a split of them has the two sizes, and so the two biases, of the data.
"""

from collections.abc import Sequence

import numpy as np

from gpucop._core.arrays import HostArray, place_like, to_host
from gpucop._core.streams import Stream
from gpucop._core.table import Table
from gpucop._engines import cpu_engine
from gpucop._inference.replicate import map_replicates
from gpucop._inference.schemes import RandomSplit
from gpucop._measures.members import Members
from gpucop._measures.pseudo_observations import unit_ranks
from gpucop._measures.statistic import Statistic

# Differences of two estimates that agree this closely count as equal.
_ROUNDING = 1e-12


def split_tails(
    statistic: Statistic, sides: Sequence[Members], observed: HostArray, stream: Stream
) -> HostArray:
    """Return ``(members, 2)``: the shares of splits with at most, and at least, this difference."""
    pooled = Members([*map(_pooled, sides[0].tables, sides[1].tables)])
    parts = (slice(0, sides[0].n), slice(sides[0].n, pooled.n))

    def tails(members: slice, values: list[HostArray]) -> HostArray:
        excess = values[0] - values[1] - observed[members, None]
        counts = [(excess <= _ROUNDING).sum(axis=1), (excess >= -_ROUNDING).sum(axis=1)]
        defined = np.isfinite(excess).sum(axis=1, keepdims=True)
        return np.asarray((1 + np.column_stack(counts)) / (1 + defined))

    splits = [RandomSplit(pooled.n, stream.replicates, part, stream) for part in parts]
    found = map_replicates(statistic, pooled, splits, tails)
    return np.where(np.isnan(observed[:, None]), np.nan, found)


def _pooled(first: Table, second: Table) -> Table:
    samples = [to_host(unit_ranks(table)).copy() for table in (first, second)]
    smaller, larger = sorted(samples, key=lambda u: u.shape[1])
    for part in max(first, second, key=lambda table: table.n).slabs(entry_bytes=64):
        _join_tie_groups(smaller[part], larger[part])
    u = place_like(np.concatenate(samples, axis=1), first.values)
    return Table(first.argument, u, u, tuple(u.shape), first.names, None)


def _join_tie_groups(smaller: HostArray, larger: HostArray) -> None:
    """Move each tie group of `smaller` onto the one of `larger` that covers its middle, in place.

    One level, such as the zeros, has another mid-rank in each sample. Left so, it would be two
    levels in a split, whose measure would then vary unlike that of the data.
    """
    is_tied = cpu_engine().rank(smaller).sizes.mT > 1
    ascending = np.pad(np.sort(larger, axis=1), ((0, 0), (1, 1), (0, 0)))
    places = 1 + (smaller * larger.shape[1]).astype(np.int64)
    before, covering, after = (
        np.take_along_axis(ascending, places + k, axis=1) for k in (-1, 0, 1)
    )
    np.copyto(smaller, covering, where=is_tied & ((before == covering) | (covering == after)))
