"""The trees of a regular vine, without their copulas (Bedford and Cooke 2002).

Variables are positions. A set of them is an integer with one bit for each, since a whole vine has
d²/2 such sets. Trees count from 0 here, and from 1 wherever a user sees them.
"""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from gpucop._core.limits import check_memory_fits

Level = tuple[int, int]
"""``(variable, given)`` stands for that variable's distribution function, given a set of others."""

# The model of an edge's pair, and its entries in the tables of this package.
_EDGE_BYTES = 1000


def as_set(variables: Iterable[int]) -> int:
    return sum(1 << variable for variable in variables)


def members_of(variables: int) -> tuple[int, ...]:
    found = []
    while variables:
        found.append((variables & -variables).bit_length() - 1)
        variables &= variables - 1
    return tuple(found)


class Joint(NamedTuple):
    """An edge without its copula. It joins `first` and `second`, `given` a set of others."""

    first: int
    second: int
    given: int

    @property
    def tree(self) -> int:
        return self.given.bit_count()

    @property
    def variables(self) -> int:
        return self.given | 1 << self.first | 1 << self.second

    @property
    def inputs(self) -> tuple[Level, Level]:
        """The two arguments of its copula."""
        return (self.first, self.given), (self.second, self.given)

    @property
    def outputs(self) -> tuple[Level, Level]:
        """Its two h-functions, which are the arguments of the next tree's copulas."""
        first, second, given = self
        return (first, given | 1 << second), (second, given | 1 << first)


class Chain(NamedTuple):
    """A variable, and the places of the edges that join it to earlier ones: one in each tree."""

    variable: int
    edges: list[int]


class Structure:
    """A valid vine on `dim` variables, whole or truncated. The `joints` come tree by tree."""

    def __init__(self, dim: int, joints: Sequence[Joint]) -> None:
        self.dim, self.joints, self.n_trees = dim, tuple(joints), joints[-1].tree + 1

    def places_of(self, tree: int) -> slice:
        return slice(n_edges(self.dim, tree), n_edges(self.dim, tree + 1))

    def chains(self, wanted: Sequence[int]) -> list[Chain]:
        """Put the variables in an order in which each one extends the vine of those before it.

        That is the `wanted` order if the trees allow it. The order is built from its end, and
        always takes the latest wanted variable that can go. A variable can go if the last tree has
        it in one edge only, and as one of the two that the edge joins.
        """
        lateness = {variable: place for place, variable in enumerate(wanted)}
        places = range(len(self.joints))
        trees = [{*places[self.places_of(tree)]} for tree in range(self.n_trees)]
        sets, chains = [joint.variables for joint in self.joints], []
        while trees:
            seen = repeated = 0
            for place in trees[-1]:
                seen, repeated = seen | sets[place], repeated | seen & sets[place]
            free = [(v, at) for at in trees[-1] for v in self.joints[at][:2] if ~repeated >> v & 1]
            chains.append(
                chain := self._chain(*max(free, key=lambda candidate: lateness[candidate[0]]))
            )
            del lateness[chain.variable]
            for tree, place in zip(trees, chain.edges, strict=True):
                tree.remove(place)
            if not trees[-1]:
                trees.pop()
        return [Chain(next(iter(lateness)), []), *reversed(chains)]

    def _chain(self, variable: int, last_edge: int) -> Chain:
        edges = [last_edge]
        while given := self.joints[edges[-1]].given:
            edges.append(self._sources[variable, given])
        return Chain(variable, edges[::-1])

    @functools.cached_property
    def _sources(self) -> dict[Level, int]:
        """The edge whose h-function each level is."""
        return {level: place for place, joint in enumerate(self.joints) for level in joint.outputs}


def n_edges(dim: int, n_trees: int) -> int:
    return n_trees * dim - n_trees * (n_trees + 1) // 2


def check_vine_fits(dim: int, n_trees: int, remedy: str) -> None:
    count = n_edges(dim, n_trees)
    size = f"A vine of {dim:,} variables and {n_trees:,} trees has {count:,} edges."
    check_memory_fits(count * (_EDGE_BYTES + dim / 8), f"{size} {remedy}")


def check_joints(dim: int, joints: Sequence[Joint], describe: Callable[[int], str]) -> None:
    """Refuse edges that are no regular vine. They come tree by tree, and `describe` names one."""
    from scipy.cluster.hierarchy import DisjointSet

    levels = {(variable, 0) for variable in range(dim)}
    linked = DisjointSet(1 << variable for variable in range(dim))
    counts = [0] * (joints[-1].tree + 1)
    for place, joint in enumerate(joints):
        if (tree := joint.tree) and counts[tree - 1] < dim - tree:
            raise ValueError(
                f"{describe(place)} belongs to tree {tree + 1}, but tree {tree} has only "
                f"{counts[tree - 1]} of the {dim - tree} edges that {dim} variables need."
            )
        if missing := [side for side, level in enumerate(joint.inputs) if level not in levels]:
            raise ValueError(
                f"{describe(place)} breaks the proximity condition. Tree {tree} has no edge that "
                f"joins its {('first', 'second')[missing[0]]} variable to one of its given "
                "variables, given the others."
            )
        if not linked.merge(*(given | 1 << variable for variable, given in joint.inputs)):
            raise ValueError(
                f"{describe(place)} repeats an edge of tree {tree + 1}, or closes a cycle in it."
            )
        linked.add(joint.variables)
        levels.update(joint.outputs)
        counts[tree] += 1
    if counts[-1] < (needed := dim - len(counts)):
        raise ValueError(
            f"{describe(len(joints) - 1)} is the last of {counts[-1]} in tree {len(counts)}, and "
            f"{dim} variables need {needed} edges there. Fill the tree with Independence() pairs."
        )
