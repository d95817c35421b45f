"""Planning and launching fixed_subset_sums.cu and any_subset_sums.cu."""

import functools
from collections.abc import Callable

import cupy
import numpy as np

from gpucop._core import cupy_namespace as xp
from gpucop._core.arrays import Array, HostArray
from gpucop._core.integers import ceil_div
from gpucop._core.tasks import as_range, split
from gpucop._engines import costs
from gpucop._engines.cuda import catalog
from gpucop._engines.cuda.launch import Launcher, blocks_for, contiguous
from gpucop._engines.records import Arrangements, CentredGrams
from gpucop._engines.subset_plan import SubsetPlan

# These mirror the kernels.
_RUN_PAIRS, _FLOAT_RUN_PAIRS = 1024, 256
_PANEL_BYTES = 128
SLOTS = 32
PAIRS = 128
# A longer product of minima could leave the range of float32.
_MOST_FLOAT_COLUMNS = 32
_PART_CHUNKS = 256
# The grid of two floats has so many steps up to a column's largest value. Three numbers of that
# size then add exactly, and it holds the half-integers of this many rows.
_GRID_STEPS = 2**22
_MOST_GRID_ROWS = _GRID_STEPS // 4


Sums = Callable[[Arrangements], Array]
"""The primitive for fixed matrices and a fixed plan. It gives ``(replicates, subsets)``."""


def planned(
    launcher: Launcher, memory: int, grams: CentredGrams, plan: SubsetPlan, arithmetic: str
) -> Sums:
    """Prepare the sums, in the engine's `arithmetic` where a kernel offers that."""
    widths = tuple(grams.starts[unit + 1] - grams.starts[unit] for unit in plan.units)
    if max(widths) > 1 or len(widths) > costs.MOST_FIXED_COLUMNS:
        real = "float" if arithmetic == "float" and max(widths) <= _MOST_FLOAT_COLUMNS else "double"
        return _any_subsets(launcher, memory, grams, plan, real)
    is_on_grid = grams.are_ranks and grams.values.shape[2] <= _MOST_GRID_ROWS
    if arithmetic == catalog.TWO_FLOATS and not is_on_grid:
        arithmetic = "double"
    return _fixed_subsets(launcher, memory, grams, plan, arithmetic)


def _fixed_subsets(
    launcher: Launcher, memory: int, grams: CentredGrams, plan: SubsetPlan, arithmetic: str
) -> Sums:
    """Prepare the sums of a few single columns. Each warp sums some pairs of one replicate."""
    d, n = len(plan.units), plan.length
    span = catalog.tile_rows(arithmetic, d)
    panel_rows = _PANEL_BYTES // (8 if arithmetic == "double" else 4)
    arranged = _arranging(launcher, grams, plan, arithmetic, panel_rows)
    run_pairs = _FLOAT_RUN_PAIRS if arithmetic == "float" else _RUN_PAIRS
    runs = ceil_div(n // span // 2, run_pairs // span**2)
    n_warps = ceil_div((runs + 2) * ceil_div(n, span), catalog.WARP)
    block_pairs = catalog.THREADS * min(run_pairs, n * span / 2)
    masks = [sum(1 << factor for factor in subset) for subset in plan.subsets]
    kernels = catalog.fixed_subset_sums(arithmetic, d, tuple(sorted(masks)))
    places = cupy.asarray(np.argsort(np.argsort(masks)))

    def sums_of(kernel: catalog.Kernel, lines: Array) -> Array:
        count, slots, parts = len(lines), len(catalog.masks_of(kernel)), []
        # Launches are sized for a workstation card, on which float64 is ten times as slow.
        pair_work = (slots + 4 * d) / (5 if arithmetic == "double" else 50)
        for warps in map(as_range, split(n_warps, max(1, memory // (64 * count * slots)))):
            partial_sums = cupy.empty((count, len(warps), slots))
            launcher.run_in_parts(
                kernel,
                blocks_for(count * len(warps) * catalog.WARP),
                block_pairs * pair_work,
                *(lines, partial_sums, n, count, warps.start, len(warps)),
            )
            parts.append(xp.sum(partial_sums, axis=1))
        return sum(parts[1:], start=parts[0])

    def of_arrangements(arrangements: Arrangements) -> Array:
        lines = arranged(arrangements)
        by_mask = [sums_of(kernel, lines) for kernel in kernels]
        return (cupy.hstack(by_mask) if len(kernels) > 1 else by_mask[0]).take(places, axis=1)

    return of_arrangements


def _any_subsets(
    launcher: Launcher, memory: int, grams: CentredGrams, plan: SubsetPlan, real: str
) -> Sums:
    """Prepare the sums of any subsets.

    The pairs of rows are cut into parts, whose sums are added.
    """
    widths = tuple(grams.starts[unit + 1] - grams.starts[unit] for unit in plan.units)
    arranged = _arranging(launcher, grams, plan, real, span=plan.length)
    slot_lines, batch_starts, masks = map(cupy.asarray, _batches(plan, widths))
    batches, outputs = len(slot_lines), len(masks)
    chunks = ceil_div(plan.length * (plan.length // 2 + 1), PAIRS)
    pair_work = min(outputs, catalog.THREADS) * len(plan.subsets[-1]) + 2 * sum(widths[:SLOTS])

    def of_arrangements(arrangements: Arrangements) -> Array:
        lines = arranged(arrangements)
        sums = cupy.zeros((len(lines), outputs))
        parts_at_once = max(1, memory // (8 * sums.nbytes))
        for parts in map(as_range, split(ceil_div(chunks, _PART_CHUNKS), parts_at_once)):
            partial_sums = cupy.empty((len(lines), len(parts), outputs))
            launcher.run_in_parts(
                catalog.ANY_SUBSET_SUMS[real],
                len(lines) * len(parts) * batches,
                min(chunks, _PART_CHUNKS) * PAIRS * pair_work,
                *(lines, slot_lines, batch_starts, masks, partial_sums),
                *(lines.shape[2], plan.length, batches, len(parts), parts.start, _PART_CHUNKS),
            )
            sums += xp.sum(partial_sums, axis=1)
        return sums

    return of_arrangements


def _arranging(
    launcher: Launcher, grams: CentredGrams, plan: SubsetPlan, arithmetic: str, span: int
) -> Callable[[Arrangements], Array]:
    """Return what writes ``(replicates, panels, lines, span)``, with `span` rows in a panel.

    The lines are each factor's columns, and then the parts of its offsets.
    """
    (_, d, n), units = grams.values.shape, grams.offsets.shape[1]
    parts = _split_offsets(grams) if arithmetic == catalog.TWO_FLOATS else [grams.offsets]
    real = "double" if arithmetic == "double" else "float"
    table = cupy.concatenate([grams.values, *parts], axis=1)
    table = contiguous(table, cupy.float64 if real == "double" else cupy.float32)
    lines = [
        (line, unit, shift)
        for unit, shift in zip(plan.units, plan.shifts, strict=True)
        for line in (
            *range(*grams.starts[unit : unit + 2]),
            *range(d + unit, table.shape[1], units),
        )
    ]
    sources = cupy.asarray(lines, cupy.int32)

    def arranged(arrangements: Arrangements) -> Array:
        shape = (len(arrangements.rows), ceil_div(plan.length, span), len(lines), span)
        out = cupy.empty(shape, table.dtype)
        launcher.run(
            catalog.ARRANGED_LINES[real],
            blocks_for(out.size),
            *(table, sources, *(contiguous(array, cupy.int64) for array in arrangements), out),
            *(out.size, len(lines), span, plan.length, table.shape[1], units, n),
        )
        return out

    return arranged


def _split_offsets(grams: CentredGrams) -> list[Array]:
    """Part the offsets into multiples of a grid on which the values lie too, and the rest."""
    largest = cupy.maximum(xp.max(abs(grams.values), axis=2), xp.max(abs(grams.offsets), axis=2))
    step = cupy.ldexp(1 / _GRID_STEPS, cupy.frexp(largest)[1])[..., None]
    on_grid = cupy.rint(grams.offsets / step) * step
    return [on_grid, grams.offsets - on_grid]


@functools.lru_cache(maxsize=1)
def _batches(plan: SubsetPlan, widths: tuple[int, ...]) -> tuple[HostArray, HostArray, HostArray]:
    """Cut the subsets into runs that fit one block: its threads, and its slots for factors."""
    batches: list[dict[int, int]] = [{}]
    starts, masks = [0], []
    for position, subset in enumerate(plan.subsets):
        needed = len(batches[-1]) + sum(factor not in batches[-1] for factor in subset)
        if needed > SLOTS or position - starts[-1] == catalog.THREADS:
            batches.append({})
            starts.append(position)
        slots = batches[-1]
        masks.append(sum(1 << slots.setdefault(factor, len(slots)) for factor in subset))
    ends = np.cumsum(np.array(widths) + 1)
    factor_lines = np.column_stack([ends - widths - 1, ends - 1])
    slot_lines = np.full((len(batches), SLOTS, 2), -1, np.int32)
    for batch, slots in enumerate(batches):
        slot_lines[batch, : len(slots)] = factor_lines[list(slots)]
    return slot_lines, np.array([*starts, len(masks)], np.int32), np.array(masks, np.uint32)
