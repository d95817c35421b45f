"""Launching search.cu and resample_ranks.cu: the ranks of data, and of their resamples."""

import cupy

from gpucop._core import cupy_namespace as xp
from gpucop._core.arrays import Array
from gpucop._engines.cuda import catalog
from gpucop._engines.cuda.launch import Launcher, blocks_for, contiguous
from gpucop._engines.records import Ranks, Resamples, Sample


def rank(launcher: Launcher, keys: Array) -> Ranks:
    """Sort each column, and look each of its values up in it."""
    if keys.dtype == cupy.uint64:
        # Flipping the top bit keeps the order, and fits the signed type.
        keys = (keys ^ cupy.uint64(2**63)).view(cupy.int64)
    columns = contiguous(keys.mT, cupy.int64 if keys.dtype == cupy.int64 else cupy.float64)
    below, sizes = search(launcher, cupy.sort(columns), columns)
    order = below[:, 0].argsort().astype(cupy.int32)
    return Ranks(below, sizes, order, xp.max(sizes, axis=(1, 2)) > 1)


def search(launcher: Launcher, ascending: Array, queries: Array) -> tuple[Array, Array]:
    """For each query, how many values of its own line are smaller, and how many are equal."""
    below, sizes = (cupy.empty(queries.shape, cupy.int32) for _ in range(2))
    kernel = catalog.SEARCH["int64" if queries.dtype == cupy.int64 else "double"]
    lines = (contiguous(array, queries.dtype) for array in (ascending, queries))
    shape = (queries.size, queries.shape[-1])
    launcher.run(kernel, blocks_for(queries.size), *lines, below, sizes, *shape)
    return below, sizes


def multiplicities(launcher: Launcher, rows: Array, n: int) -> Array:
    counts = cupy.zeros((len(rows), n), cupy.int32)
    rows = contiguous(rows, cupy.int64)
    launcher.run(catalog.COUNT_ROWS, blocks_for(rows.size), rows, counts, *rows.shape, n)
    return counts


def arrange(launcher: Launcher, ranks: Ranks, resamples: Resamples | None) -> Sample:
    """Rank each resample. Without resamples, each member counts as drawing every row once."""
    batch, d, n = ranks.below.shape
    if resamples is None:
        members, counts, tied = cupy.arange(batch), cupy.ones((batch, n), cupy.int32), ranks.tied
    else:
        members, batch = contiguous(resamples.members, cupy.int64), len(resamples.members)
        counts, tied = multiplicities(launcher, resamples.rows, n), ranks.tied.take(members)
    kept, lengths = cupy.empty((batch, n), cupy.int32), cupy.empty(batch, cupy.int32)
    weights = cupy.zeros((batch, n))
    order, known = contiguous(ranks.order, cupy.int32), contiguous(ranks.below, cupy.int32)
    launcher.run(catalog.KEEP_DRAWN_ROWS, batch, order, members, counts, kept, weights, lengths, n)
    totals = cupy.zeros((batch, d, n + 1), cupy.int32)
    below, sizes = (cupy.empty((batch, d, n), cupy.int32) for _ in range(2))
    inputs = (known, members, counts, kept, lengths, totals)
    launcher.run(catalog.RANK_RESAMPLES, batch * d, *inputs, below, sizes, n, d)
    return Sample(below, sizes, weights, lengths, tied)
