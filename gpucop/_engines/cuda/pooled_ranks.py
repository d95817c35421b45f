"""Launching pooled_ranks.cu, for any number of tables at once."""

import cupy
import numpy as np

from gpucop._core import cupy_namespace as xp
from gpucop._core.arrays import Array
from gpucop._engines.costs import Cost
from gpucop._engines.cuda import catalog
from gpucop._engines.cuda.launch import Launcher, contiguous
from gpucop._engines.cuda.ranking import search
from gpucop._engines.pooled_scores import SCORE_ROUNDING, Tolerance, with_row_added
from gpucop._engines.records import PooledCounts, Pools
from gpucop._engines.runtime import Runtime


def pooled_ranks(
    launcher: Launcher, runtime: Runtime, pools: Pools, observed: Array
) -> PooledCounts:
    """Rank observed rows in their tables. A sort ranks each table, and the kernel adds each row."""
    _, size, outputs = pools.tables.shape
    columns = contiguous(pools.tables.mT, cupy.float64)
    lines = columns.reshape(-1, size)
    widths = [(tolerance.relative, tolerance.absolute) for tolerance in pools.tolerances]
    tolerances = cupy.asarray(np.repeat(widths, outputs, axis=0), cupy.float64)

    def counts_of(part: slice) -> Array:
        floors = Tolerance(tolerances[part, :1], tolerances[part, 1:]).floor(lines[part])
        return size - search(launcher, cupy.sort(lines[part]), floors)[0]

    # A sort takes 48 bytes for each value, and as much is left for the tables that are held.
    counts = runtime.collect(counts_of, len(lines), Cost(96 * size, size))
    mean, variance = xp.mean(columns, axis=2), xp.var(columns, axis=2)
    logs = cupy.log(cupy.arange(size + 2, dtype=cupy.float64))
    rows, owners = contiguous(observed, cupy.float64), cupy.asarray(pools.owners, np.int64)
    moments = with_row_added(mean.take(owners, axis=0), variance.take(owners, axis=0), size, rows)
    # Launches take turns with one scratch space, of an eighth of the budget.
    blocks = max(1, min(len(rows), runtime.memory // (8 * 12 * size)))
    scratch = (cupy.empty((blocks, size), kind) for kind in (cupy.int32, cupy.float64))
    each, adjusted = (cupy.empty(rows.shape, cupy.int32) for _ in range(2))
    found = PooledCounts(each, cupy.empty(len(rows), cupy.int32), adjusted)
    launcher.run_in_parts(
        catalog.POOLED_RANKS,
        len(rows),
        4 * size * outputs,
        *(columns, counts, tolerances, logs, owners, rows, *moments),
        *(*scratch, *found, size, outputs, SCORE_ROUNDING),
        most_blocks=blocks,
    )
    return found
