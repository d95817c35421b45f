"""Dominance sums of one or two columns in O(n log n): a sweep, with a Fenwick tree."""

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines.cpu import simd
from gpucop._engines.cpu.compile import helper, kernel
from gpucop._engines.cpu.simd import accumulate, add, element, store
from gpucop._engines.cpu.workers import PASS_WORK, dense, share

# Several lines of values share one walk through the tree, in the lanes of a vector.
LANES = 8

load, splat = simd.loader(LANES), simd.splatter(LANES)


def sums(ranks: HostArray, queries: HostArray, values: HostArray | None) -> HostArray:
    (batch, _, n), m = ranks.shape, queries.shape[2]
    values = np.ones((batch, 1, n)) if values is None else values
    inputs = (dense(ranks, np.int32), dense(queries, np.int32), dense(values, np.float64))
    out = np.empty((batch, values.shape[1], m))
    width = 1 if values.shape[1] == 1 else LANES

    def sweep_some(first: int, last: int) -> None:
        _sweep(
            *inputs,
            out,
            width,
            *empty_lists(n, m),
            simd.aligned_empty((n + 1) * width),
            first,
            last,
        )

    share(sweep_some, batch * -(-values.shape[1] // width), 10 * PASS_WORK * (n + m))
    return out


def empty_lists(n: int, m: int) -> tuple[HostArray, HostArray]:
    return np.empty((2, n + 1), np.int32), np.empty((2, max(n, m)), np.int32)


@helper
def enlist(codes: HostArray, member: int, side: int, heads: HostArray, links: HostArray) -> None:
    """Points (side 0) and queries (side 1) wait in lists, one for each code of the first column."""
    for code in range(heads.shape[1]):
        heads[side, code] = -1
    for k in range(codes.shape[2]):
        slot = np.uint64(codes[member, 0, k] + 1)
        links[side, k], heads[side, slot] = heads[side, slot], k


@kernel
def _sweep(
    ranks: HostArray,
    queries: HostArray,
    values: HostArray,
    out: HostArray,
    width: int,
    heads: HostArray,
    links: HostArray,
    tree: HostArray,
    first: int,
    last: int,
) -> None:
    """The tree has no node 0, so that place serves to move numbers into and out of a vector."""
    _, d, n = ranks.shape
    groups = (out.shape[1] + width - 1) // width
    # With one column, the tree is a single node.
    top = n if d == 2 else 1
    for item in range(first, last):
        member, line = item // groups, item % groups * width
        lines = min(width, out.shape[1] - line)
        enlist(ranks, member, 0, heads, links)
        enlist(queries, member, 1, heads, links)
        for at in range((top + 1) * width):
            tree[at] = 0.0
        for code in range(n + 1):
            k = heads[0, code]
            while k >= 0:
                node = ranks[member, 1, k] + 1 if d == 2 else 1
                for lane in range(lines):
                    tree[lane] = values[member, line + lane, k]
                while node <= top:
                    if width == 1:
                        accumulate(tree, node, element(tree, 0))
                    else:
                        store(tree, node * LANES, add(load(tree, node * LANES), load(tree, 0)))
                    node += node & -node
                k = element(links, k)
            j = heads[1, code]
            while j >= 0:
                node = queries[member, 1, j] + 1 if d == 2 else min(code, 1)
                single, several = 0.0, splat(0.0)
                while node > 0:
                    if width == 1:
                        single += element(tree, node)
                    else:
                        several = add(several, load(tree, node * LANES))
                    node &= node - 1
                if width > 1:
                    store(tree, 0, several)
                for lane in range(lines):
                    out[member, line + lane, j] = tree[lane] if width > 1 else single
                j = links[1, j]
