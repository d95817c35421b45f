"""Choosing one tree: which pairs of levels may be joined, and which of them are."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop.copulas._vine.structure import Level

# Weights that differ by less are tied, and the earlier pair then wins on any device.
_TIED_WEIGHTS = 1e-9


class Choice(NamedTuple):
    """The pairs that a tree can be made of."""

    ends: HostArray
    """``(pairs, 2)``: the nodes that each would join."""
    weights: HostArray
    is_first: HostArray
    """Whether all its variables are among those that must form a vine of their own."""

    @property
    def n_nodes(self) -> int:
        return int(self.ends.max()) + 1

    def by_preference(self) -> list[int]:
        order = np.argsort(-self.weights, kind="stable")
        runs = np.cumsum(np.diff(self.weights[order], prepend=np.inf) < -_TIED_WEIGHTS)
        return [*order[np.lexsort([order, runs, ~self.is_first[order]])].tolist()]


def possible_pairs(levels: Sequence[Level]) -> HostArray:
    """List the pairs of levels that have one set of given variables: the proximity condition."""
    groups: dict[int, list[int]] = {}
    for place, (_, given) in enumerate(levels):
        groups.setdefault(given, []).append(place)
    pairs = itertools.chain.from_iterable(itertools.combinations(g, 2) for g in groups.values())
    return np.fromiter(pairs, (np.int64, 2))


def spanning_tree(choice: Choice, most_neighbours: float = np.inf) -> list[int]:
    """Find the maximum spanning tree by Kruskal's method, and return the places of its pairs."""
    from scipy.cluster.hierarchy import DisjointSet

    linked, neighbours, chosen = DisjointSet(range(choice.n_nodes)), [0] * choice.n_nodes, []
    for place in choice.by_preference():
        a, b = choice.ends[place].tolist()
        if max(neighbours[a], neighbours[b]) < most_neighbours and linked.merge(a, b):
            neighbours[a], neighbours[b] = neighbours[a] + 1, neighbours[b] + 1
            chosen.append(place)
            if linked.n_subsets == 1:
                break
    return sorted(chosen)


def star(choice: Choice) -> list[int]:
    """Join all nodes to the one whose weights have the largest sum, as a C-vine does."""
    sums = np.bincount(choice.ends.ravel(), choice.weights.repeat(2))
    roots = np.unique(choice.ends[choice.is_first] if choice.is_first.any() else choice.ends)
    root = roots[np.argmax(sums[roots] >= sums[roots].max() - _TIED_WEIGHTS)]
    return [*np.flatnonzero((choice.ends == root).any(axis=1)).tolist()]


def path(choice: Choice) -> list[int]:
    """Find a heavy path through all nodes, as a D-vine needs. Its later trees have no choice.

    The heaviest path is a travelling salesman's problem. This takes the pairs greedily, and then
    reverses a stretch of the path for as long as that gains (2-opt).
    """
    chosen, count = spanning_tree(choice, most_neighbours=2), choice.n_nodes
    if len(chosen) == len(choice.ends):
        return chosen
    # A further node, whose weights are 0, closes the path to a tour.
    weights, places = np.zeros((count + 1, count + 1)), np.zeros((count, count), np.int64)
    for first, second in (choice.ends.T, choice.ends.T[::-1]):
        weights[first, second] = choice.weights + 2 * choice.is_first
        places[first, second] = np.arange(len(first))
    tour = np.array([count, *_along(choice.ends[chosen])])
    while True:
        following = np.roll(tour, -1)
        cut = weights[tour, following]
        joined = weights[np.ix_(tour, tour)] + weights[np.ix_(following, following)]
        gains = np.triu(joined - cut - cut[:, None], 1)
        if (best := gains.max()) < 2 * _TIED_WEIGHTS:
            return sorted(places[tour[1:-1], tour[2:]].tolist())
        start, stop = np.argwhere(gains >= best - _TIED_WEIGHTS)[0] + 1
        tour[start:stop] = tour[start:stop][::-1]


def _along(ends: HostArray) -> list[int]:
    """List the nodes of a path in their order, from its ``(edges, 2)`` ends."""
    neighbours: dict[int, set[int]] = {}
    for a, b in itertools.chain(ends.tolist(), ends[:, ::-1].tolist()):
        neighbours.setdefault(a, set()).add(b)
    nodes = [min(node for node, adjacent in neighbours.items() if len(adjacent) == 1)]
    while len(nodes) < len(neighbours):
        nodes.extend(neighbours[nodes[-1]] - {*nodes[-2:]})
    return nodes


SHAPES: dict[str, Callable[[Choice], list[int]]] = {"regular": spanning_tree, "c": star, "d": path}
