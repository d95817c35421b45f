"""The splits of Heinrich's recursion, which cut all pairs of rows into nodes with fewer columns.

A node is every pair between two sides A and B, or within one side, and the first r columns. Part
both sides at a value of column r - 1, into the rows below it (A⁻, B⁻) and the rest (A⁺, B⁺).
Across the parts that column's minimum is the lower row's value f, so it becomes a factor of that
row, and the column is dropped:

    S(A, B, r) = S(A⁻, B⁻, r) + S(A⁺, B⁺, r) + S(A⁻·f, B⁺, r - 1) + S(A⁺, B⁻·f, r - 1)

A split by value never parts a tie group, so a dropped column needs no correction. Splits are
stable, so every side stays in the order of its rows.

S. Heinrich (1996). Efficient algorithms for computing the L2-discrepancy. Mathematics of
Computation 65, 1621–1633.
"""

from typing import NamedTuple

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines.cpu.toolkit import helper
from gpucop._engines.cpu.toolkit.simd import element

# A table has a line for each row: its key, its weight, and then each column's value. With ties,
# each value is followed by the value less its correction.
KEY, WEIGHT, VALUES = range(3)

MOST_NODES = 512
# Even splits take 6 entries for each row in all. A node that finds no room becomes a leaf.
_ENTRIES_PER_ROW = 16
_SAMPLE = 24

Node = tuple[int, int, int, int, int]
"""Where side A starts, its size, the same two of B, and r. Within one side, B is A."""


class Stack(NamedTuple):
    """The nodes that wait, last in and first out, and the entries of their sides."""

    rows: HostArray
    factors: HostArray
    """For each entry, the product of the dropped columns in which its row was the lower."""
    nodes: HostArray
    """``(MOST_NODES, 6)``: a `Node`, and the first entry that is free while it is worked on."""
    scales: HostArray
    """For each node, the product of the dropped columns in which all its rows were equal."""
    sample: HostArray


def new_stack(n: int) -> Stack:
    """Room for a first node of n rows. Pages that no split reaches are never touched."""
    entries = _ENTRIES_PER_ROW * n + 1
    nodes = np.empty((MOST_NODES, 6), np.int64)
    return Stack(
        np.empty(entries, np.int32),
        np.empty(entries),
        nodes,
        np.empty(MOST_NODES),
        np.empty(_SAMPLE),
    )


@helper
def push(stack: Stack, depth: int, node: Node, free: int, scale: float) -> int:
    """Add a node, unless it has no pair. Return the new depth."""
    for field in range(5):
        stack.nodes[depth, field] = node[field]
    stack.nodes[depth, 5], stack.scales[depth] = free, scale
    return depth + (1 if node[1] > 0 and node[3] > 0 else 0)


@helper
def node_at(stack: Stack, place: int) -> Node:
    nodes = stack.nodes
    return nodes[place, 0], nodes[place, 1], nodes[place, 2], nodes[place, 3], nodes[place, 4]


@helper
def descend(
    table: HostArray, with_ties: bool, stack: Stack, depth: int, leaf_rows: HostArray
) -> int:
    """Split the last node until the last is a leaf, and return the depth. At 0 none is left.

    A node of r columns is a leaf if the harmonic mean of its sizes is at most ``leaf_rows[r]``.
    """
    while depth:
        node = a, a_size, b, b_size, r = node_at(stack, depth - 1)
        free, scale = stack.nodes[depth - 1, 5], stack.scales[depth - 1]
        is_small = 2 * a_size * b_size <= leaf_rows[r] * (a_size + b_size)
        after = free + 3 * (a_size if a == b else a_size + b_size)
        if r == 0 or is_small or depth + 4 > len(stack.scales) or after >= len(stack.rows):
            break
        depth -= 1
        column = VALUES + (r - 1) * (2 if with_ties else 1)
        pivot = _sample_median(table, column, stack, node)
        to_a, to_b = free, free if a == b else free + 3 * a_size
        a_low = b_low = 0
        # If nothing lies below the pivot, its own tie group is the lower part.
        for _ in range(2):
            for side in range(1 if a == b else 2):
                at, size, to = (b, b_size, to_b) if side else (a, a_size, to_a)
                b_low = _split(table, column, pivot, stack, at, size, to)
                a_low = a_low if side else b_low
            if a_low + b_low:
                break
            pivot = np.nextafter(pivot, np.inf)
        a_high, b_high = a_size - a_low, b_size - b_low
        if a_high + b_high == 0:
            common = table[stack.rows[a], column + (1 if with_ties else 0)]
            depth = push(stack, depth, (a, a_size, b, b_size, r - 1), free, scale * common)
            continue
        depth = push(stack, depth, (to_a, a_low, to_b, b_low, r), after, scale)
        depth = push(stack, depth, (to_a + a_size, a_high, to_b + b_size, b_high, r), after, scale)
        across = (to_a + 2 * a_size, a_low, to_b + b_size, b_high, r - 1)
        depth = push(stack, depth, across, after, scale)
        if a != b:
            across = (to_a + a_size, a_high, to_b + 2 * b_size, b_low, r - 1)
            depth = push(stack, depth, across, after, scale)
    return depth


@helper
def _sample_median(table: HostArray, column: int, stack: Stack, node: Node) -> float:
    """Return the median of evenly spaced rows of both sides.

    A mean would split skewed data badly.
    """
    (a, a_size, b, b_size, _), sample = node, stack.sample
    for i in range(_SAMPLE):
        place = (2 * i + 1) * (a_size + b_size) // (2 * _SAMPLE)
        row = element(stack.rows, a + place if place < a_size else b + place - a_size)
        sample[i] = element(table, row * table.shape[1] + column)
    median = -np.inf
    for i in range(_SAMPLE):
        smaller = 0
        for k in range(_SAMPLE):
            smaller += element(sample, k) < element(sample, i)
        median = max(median, element(sample, i) if smaller <= _SAMPLE // 2 else -np.inf)
    return median


@helper
def _split(
    table: HostArray, column: int, pivot: float, stack: Stack, at: int, size: int, to: int
) -> int:
    """Part a side at the pivot, and return how many of its rows are below.

    From `to` on come three runs with room for `size` each: the lower rows, the others, and the
    lower ones again with the column in their factors. A row is written to all three, and only the
    counters choose, since a branch here could not be predicted.
    """
    rows, factors, width = stack.rows, stack.factors, table.shape[1]
    low, high, again = np.uint64(to), np.uint64(to + size), np.uint64(2 * size)
    for entry in range(at, at + size):
        row, factor = element(rows, entry), element(factors, entry)
        value = element(table, row * width + column)
        rows[low], rows[high], rows[low + again] = row, row, row
        factors[low], factors[high], factors[low + again] = factor, factor, factor * value
        is_low = np.uint64(value < pivot)
        low, high = low + is_low, high + (np.uint64(1) - is_low)
    return int(np.int64(low) - to)
