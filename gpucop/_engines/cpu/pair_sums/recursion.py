"""Sums over the earlier rows in O(n log^(d-1) n), by Heinrich's recursion. See `splitting.py`.

The first column only orders the rows. The top levels of the recursion cut the work into tasks,
which depend on the data alone and are added in their order, so threads change no result. Tasks come
in waves, since all of them together hold each row a hundred times or more.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.config import option
from gpucop._core.tasks import run_tasks, split
from gpucop._engines import costs
from gpucop._engines.cpu.pair_sums.leaves import add_all_pairs, add_without_columns, panels_size
from gpucop._engines.cpu.pair_sums.splitting import (
    KEY,
    VALUES,
    WEIGHT,
    Stack,
    descend,
    new_stack,
    node_at,
    push,
)
from gpucop._engines.cpu.toolkit import TASK_WORK, Kernel, helper, kernel
from gpucop._engines.cpu.toolkit.simd import aligned_empty, element
from gpucop._engines.records import PairTerms

# A member is cut into about so many tasks, of which none may keep Ctrl-C waiting.
_TASKS = 24
LONGEST_TASK = 50 * TASK_WORK
# Each thread's part of a wave.
_WAVE_ROWS, _WAVE_TASKS = 2**19, 2**12


class _Wave(NamedTuple):
    """Some tasks. Each is a node, whose two sides are merged into one run of entries."""

    rows: HostArray
    factors: HostArray
    is_second: HostArray
    """Whether the entry is of side B. A task within one side has none."""
    sums: HostArray
    """``(entries, 2)``: each entry's sums over smaller keys, and over earlier equal keys."""
    tasks: HostArray
    """``(tasks, 3)``: the first entry, the end, and the number of columns."""
    scales: HostArray


def earlier_sums(terms: PairTerms) -> HostArray:
    """The primitive `earlier_row_sums`, for values of either sign."""
    batch, _, n = terms.values.shape
    sums = np.zeros((batch, n, 2))
    for with_ties in (False, True):
        if (members := np.flatnonzero(terms.tied == with_ties)).size:
            _add_sums(_table(terms, members, with_ties), with_ties, members, terms.lengths, sums)
    return sums.mT


def _table(terms: PairTerms, members: HostArray, with_ties: bool) -> HostArray:
    """Lay the terms out as ``(members, n, width)``, so that a row's entries lie together."""
    (_, d, n), step = terms.values.shape, 2 if with_ties else 1
    chosen = members if len(members) < len(terms.tied) else slice(None)
    table = np.empty((len(members), n, VALUES + step * (d - 1)))
    table[..., KEY] = terms.ranks[chosen, 0] if with_ties else np.arange(n)
    table[..., WEIGHT] = terms.weights[chosen]
    table[..., VALUES::step] = terms.values[chosen, 1:].mT
    if with_ties:
        table[..., VALUES + 1 :: 2] = (terms.values[chosen, 1:] - terms.corrections[chosen, 1:]).mT
    return table


def _task_rows(n: int, columns: int) -> HostArray:
    """For each number of columns that a node has left, the size at which it becomes a task."""
    limit = min(max(costs.recursion_work(n, columns) / _TASKS, TASK_WORK), LONGEST_TASK)
    sizes, size = np.empty(columns + 1, np.int64), n
    for r in range(columns + 1):
        while size > 1 and costs.recursion_work(size, r) > limit:
            size = size * 3 // 4
        sizes[r] = size
    return sizes


def _add_sums(
    table: HostArray, with_ties: bool, members: HostArray, lengths: HostArray, sums: HostArray
) -> None:
    """Solve each wave of tasks, while one thread adds up the previous wave and fills the next."""
    _, n, width = table.shape
    columns, threads = (width - VALUES) // (2 if with_ties else 1), option("threads")
    lines, stack, progress = table.reshape(-1, width), new_stack(n), np.zeros(2, np.int64)
    task_rows, own_lengths = _task_rows(n, columns), lengths[members].astype(np.int64)
    leaf_rows = np.array([costs.leaf_rows(r) for r in range(columns + 1)])
    at_once = max(1, int(TASK_WORK / costs.recursion_work(n, columns)))
    is_long = len(members) > at_once or task_rows[-1] < n

    def fill(rows: int) -> _Wave:
        size, count = n + threads * rows, threads * _WAVE_TASKS
        entries = (
            np.empty(size, np.int32),
            np.empty(size),
            np.empty(size, bool),
            np.empty((size, 2)),
        )
        wave = _Wave(*entries, np.empty((count, 3), np.int64), np.empty(count))
        count = _fill(lines, with_ties, own_lengths, columns, task_rows, stack, progress, wave)
        return wave._replace(tasks=wave.tasks[:count])

    def solve(wave: _Wave, tasks: slice) -> None:
        size = int(np.diff(wave.tasks[tasks, :2]).max())
        scratch = (np.empty(size * width), new_stack(size), aligned_empty(panels_size(size, width)))
        _tasks_kernel(with_ties)(lines, wave, leaf_rows, *scratch, tasks.start, tasks.stop)

    # The threads wait for the first wave, so it is short.
    solved, wave = None, fill(_WAVE_ROWS // 16)
    while len(wave.tasks):

        def turn_over(solved: _Wave | None = solved) -> _Wave:
            if solved:
                _deliver(solved, members, sums)
            return fill(_WAVE_ROWS)

        steps: list[Callable[[], Any]] = [turn_over]
        steps += [functools.partial(solve, wave, part) for part in split(len(wave.tasks), at_once)]
        solved, wave = wave, run_tasks(operator.call, steps, threads if is_long else 1)[0]
    if solved:
        _deliver(solved, members, sums)


@kernel
def _fill(
    table: HostArray,
    with_ties: bool,
    lengths: HostArray,
    columns: int,
    task_rows: HostArray,
    stack: Stack,
    progress: HostArray,
    wave: _Wave,
) -> int:
    """Go on splitting until the wave is full or no member is left, and count its tasks.

    `progress` has the next member and the depth of the `stack`, from one call to the next.
    """
    member, depth, count, used = progress[0], progress[1], 0, 0
    n = len(table) // len(lengths)
    while (depth or member < len(lengths)) and count < len(wave.tasks):
        if not depth:
            size = lengths[member]
            for j in range(size):
                stack.rows[j], stack.factors[j] = member * n + j, 1.0
            depth, member = push(stack, 0, (0, size, 0, size, columns), size, 1.0), member + 1
        depth = descend(table, with_ties, stack, depth, task_rows)
        if not depth:
            continue
        a, a_size, b, b_size, r = node_at(stack, depth - 1)
        a_end, b_end = a + a_size, b if a == b else b + b_size
        stop = used + a_size + b_end - b
        if stop > len(wave.rows):
            break
        for entry in range(used, stop):
            is_b = (a == a_end) | ((b < b_end) & (element(stack.rows, b) < element(stack.rows, a)))
            at = b if is_b else a
            wave.rows[entry] = element(stack.rows, at)
            wave.factors[entry] = element(stack.factors, at)
            wave.is_second[entry], a, b = is_b, a + (0 if is_b else 1), b + (1 if is_b else 0)
        wave.tasks[count, 0], wave.tasks[count, 1], wave.tasks[count, 2] = used, stop, r
        wave.scales[count] = stack.scales[depth - 1]
        count, used, depth = count + 1, stop, depth - 1
    progress[0], progress[1] = member, depth
    return count


@helper
def _start_task(
    table: HostArray, wave: _Wave, task: int, own_table: HostArray, stack: Stack
) -> int:
    """Copy a task's lines, which then stay in the cache, and make it the only node of the stack."""
    start, stop, r = wave.tasks[task, 0], wave.tasks[task, 1], wave.tasks[task, 2]
    size, width, a_size, b_size = stop - start, own_table.shape[1], 0, 0
    for j in range(size):
        line, is_b = element(wave.rows, start + j) * table.shape[1], wave.is_second[start + j]
        for entry in range(width):
            own_table[j, entry] = element(table, line + entry)
        at = size + b_size if is_b else a_size
        stack.rows[at], stack.factors[at] = j, element(wave.factors, start + j)
        a_size, b_size = a_size + (0 if is_b else 1), b_size + (1 if is_b else 0)
        wave.sums[start + j, 0] = wave.sums[start + j, 1] = 0.0
    node = (0, a_size, size, b_size, r) if b_size else (0, size, 0, size, r)
    depth: int = push(stack, 0, node, 2 * size, wave.scales[task])
    return depth


@functools.cache
def _tasks_kernel(with_ties: bool) -> Kernel:
    """Compile the kernel that solves tasks, for data with ties or for data without."""

    def solve_tasks(
        table: HostArray,
        wave: _Wave,
        leaf_rows: HostArray,
        lines: HostArray,
        stack: Stack,
        panels: HostArray,
        first: int,
        last: int,
    ) -> None:
        """Fill the wave's `sums` for some tasks. `lines`, `stack` and `panels` are scratch."""
        for task in range(first, last):
            start, stop, r = wave.tasks[task, 0], wave.tasks[task, 1], wave.tasks[task, 2]
            width = VALUES + r * (2 if with_ties else 1)
            task_lines = lines[: (stop - start) * width].reshape(-1, width)
            sums = wave.sums[start:stop]
            depth = _start_task(table, wave, task, task_lines, stack)
            while depth:
                depth = descend(task_lines, with_ties, stack, depth, leaf_rows) - 1
                if depth < 0:
                    break
                node, scale = node_at(stack, depth), stack.scales[depth]
                if node[4]:
                    add_all_pairs(task_lines, with_ties, stack, node, scale, panels, sums)
                else:
                    add_without_columns(task_lines, with_ties, stack, node, scale, sums)

    return kernel(solve_tasks)


@kernel
def _deliver(wave: _Wave, members: HostArray, sums: HostArray) -> None:
    """Add a wave's sums to the ``(batch, n, 2)`` ones of their rows, in the order of its tasks."""
    n = sums.shape[1]
    for task in range(len(wave.tasks)):
        position = wave.rows[wave.tasks[task, 0]] // n
        member = members[position]
        for entry in range(wave.tasks[task, 0], wave.tasks[task, 1]):
            row = np.uint64(element(wave.rows, entry) - position * n)
            sums[member, row, 0] += element(wave.sums, 2 * entry)
            sums[member, row, 1] += element(wave.sums, 2 * entry + 1)
