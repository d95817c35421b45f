"""Planning and launching subset_sums.cu."""

import functools
from typing import Any

import cupy
import numpy as np

from gpucop._core.arrays import Array, HostArray
from gpucop._core.integers import ceil_div
from gpucop._core.tasks import as_range, split
from gpucop._engines.cuda import catalog
from gpucop._engines.cuda.launch import launch_in_parts
from gpucop._engines.portable.subset_sums import arranged_factors
from gpucop._engines.records import Arrangements, CentredGrams
from gpucop._engines.subset_plan import SubsetPlan

# These mirror subset_sums.cu.
SLOTS = 32
PAIRS = 128
# A longer product of minima could leave the range of float32.
_MOST_FLOAT_COLUMNS = 32
_PART_CHUNKS = 256


def totals(
    grams: CentredGrams, plan: SubsetPlan, arrangements: Arrangements, mixed: bool, memory: int
) -> Array:
    """``(replicates, subsets)``. The pairs of rows are cut into parts, whose sums are added."""
    widths = tuple(grams.starts[unit + 1] - grams.starts[unit] for unit in plan.units)
    real = "float" if mixed and max(widths) <= _MOST_FLOAT_COLUMNS else "double"
    factors = arranged_factors(grams, plan, arrangements)
    lines = cupy.stack([line for columns, offsets in factors for line in (*columns, offsets)], 1)
    lines = cupy.ascontiguousarray(lines, cupy.float32 if real == "float" else cupy.float64)
    slot_lines, batch_starts, masks = _batches_on_device(plan, widths, lines.device.id)

    count, batches, outputs = len(lines), len(slot_lines), len(masks)
    chunks = ceil_div(plan.length * (plan.length // 2 + 1), PAIRS)
    pair_work = min(outputs, catalog.THREADS) * len(plan.subsets[-1]) + 2 * sum(widths[:SLOTS])
    sums = cupy.zeros((count, outputs))
    parts_at_once = max(1, memory // (4 * sums.nbytes))
    for parts in map(as_range, split(ceil_div(chunks, _PART_CHUNKS), parts_at_once)):
        partial_sums = cupy.empty((count, len(parts), outputs))
        launch_in_parts(
            catalog.SUBSET_SUMS[real],
            count * len(parts) * batches,
            min(chunks, _PART_CHUNKS) * PAIRS * pair_work,
            *(lines, slot_lines, batch_starts, masks, partial_sums),
            *(lines.shape[1], plan.length, batches, len(parts), parts.start, _PART_CHUNKS),
        )
        sums += partial_sums.sum(axis=1)
    return sums


@functools.lru_cache(maxsize=1)
def _batches_on_device(plan: SubsetPlan, widths: tuple[int, ...], device: int) -> list[Any]:
    with cupy.cuda.Device(device):
        return [cupy.asarray(part) for part in _batches(plan, widths)]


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
