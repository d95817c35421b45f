"""Planning and launching dominance_sums.cu, which compares every query with every point."""

import cupy

from gpucop._core.arrays import Array
from gpucop._engines.cuda import catalog
from gpucop._engines.cuda.launch import Launcher, blocks_for, contiguous

_SEGMENTS = 16
# So many threads keep any card busy.
_FILLING_THREADS = 2**20
# How many integer comparisons cost as much as one column of a pair in float64.
_INTEGER_SPEEDUP = 16


def by_pairs(launcher: Launcher, ranks: Array, queries: Array, values: Array | None) -> Array:
    (batch, d, n), m = ranks.shape, queries.shape[2]
    lines = 1 if values is None else values.shape[1]
    point_work = d / _INTEGER_SPEEDUP + (0 if values is None else 1)
    # Segments of the points fill the device where the queries alone would not.
    segments = max(1, min(_SEGMENTS, n // 1024, _FILLING_THREADS // (batch * lines * m)))
    partial_sums = cupy.empty((batch, lines, segments, m))
    launcher.run_in_parts(
        catalog.DOMINANCE_SUMS[values is not None],
        batch * lines * segments * blocks_for(m),
        catalog.THREADS * n / segments * point_work,
        contiguous(ranks, cupy.int32),
        contiguous(queries, cupy.int32),
        partial_sums if values is None else contiguous(values, cupy.float64),
        *(partial_sums, n, m, d, lines, segments),
    )
    return partial_sums.sum(axis=2)
