"""Going through a vine's trees in turn, by Dissmann's method.

Each tree is fitted to the h-functions of the tree before it.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.tasks import steps_in_progress
from gpucop._measures.columns import both
from gpucop._vines.levels import Levels
from gpucop._vines.pair_fits import Candidates, PairFits
from gpucop._vines.trees import SHAPES, Choice, possible_pairs
from gpucop.copulas._vine.structure import Joint, Level, Structure

# Under "mbic", the prior chance that an edge of tree t is dependent is this to the power t.
_PRIOR_SHARE = 0.9
# In simulated vines, these limits best tell a true tree from the leftovers of earlier trees.
_LEAST_SHARE, _LEAST_LOGS = 0.015, 1.5


class Tree(NamedTuple):
    joints: Sequence[Joint]
    pairs: HostArray
    """``(edges, 2)``: the places of each edge's two levels."""
    fits: PairFits


FitTree = Callable[[int, Levels, list[Level]], Tree | None]
"""A function that fits a tree, from its number, levels and their names. None ends the vine."""


def _tree_by_tree(
    levels: Levels, dim: int, n_trees: int, candidates: Candidates, fit_tree: FitTree
) -> list[Tree]:
    names = [(variable, 0) for variable in range(dim)]
    trees: list[Tree] = []
    with steps_in_progress(n_trees) as advance:
        while tree := fit_tree(len(trees), levels, names):
            trees.append(tree)
            advance()
            if len(trees) == n_trees:
                break
            levels = levels.following(levels.members(tree.pairs), [*candidates.groups(tree.fits)])
            names = [level for joint in tree.joints for level in joint.outputs]
    return trees


def _joined(dim: int, trees: Sequence[Tree]) -> tuple[Structure, PairFits]:
    structure = Structure(dim, [joint for tree in trees for joint in tree.joints])
    return structure, PairFits.joined([tree.fits for tree in trees])


class Selection(NamedTuple):
    """How the trees and the families are to be chosen."""

    shape: str
    criterion: str
    n_trees: int
    stops_early: bool
    first: int
    """The set of variables that must form a vine of their own."""

    def run(
        self, levels: Levels, dim: int, candidates: Candidates, first_taus: HostArray
    ) -> tuple[Structure, PairFits]:
        """Choose and fit the trees.

        `first_taus` has τ of all pairs, in the order of `triu_indices`.
        """
        gains: list[float] = []

        def fit_tree(number: int, levels: Levels, names: list[Level]) -> Tree | None:
            pairs = possible_pairs(names)
            taus = levels.taus(pairs) if number else first_taus
            is_first = np.array([not (given | 1 << v) & ~self.first for v, given in names])
            # An edge of the tree before is one node of this tree, and has two levels.
            choice = Choice(pairs // 2 if number else pairs, np.abs(taus), both(is_first, pairs))
            chosen = SHAPES[self.shape](choice)
            pairs, taus = pairs[chosen], taus[chosen]
            is_tried = candidates.of_the_right_sign(taus)
            penalties = self._penalties(candidates.counts, levels.n, number + 1)
            fits = candidates.best(levels, levels.members(pairs), taus, is_tried, penalties)
            may_stop = self.stops_early and number > 0
            if may_stop and not _gains_enough(fits, candidates.counts, levels.n, sum(gains)):
                return None
            gains.append(fits.log_likelihoods.sum())
            joints = [Joint(names[a][0], names[b][0], names[a][1]) for a, b in pairs.tolist()]
            return Tree(joints, pairs, fits)

        return _joined(dim, _tree_by_tree(levels, dim, self.n_trees, candidates, fit_tree))

    def _penalties(self, counts: HostArray, n: int, tree: int) -> HostArray:
        penalties = counts * (2.0 if self.criterion == "aic" else math.log(n))
        if self.criterion != "mbic":
            return penalties
        log_prior = tree * math.log(_PRIOR_SHARE)
        priors = np.where(counts > 0, log_prior, math.log(-math.expm1(log_prior)))
        return np.asarray(penalties - 2 * priors)


def _gains_enough(fits: PairFits, counts: HostArray, n: int, earlier_gain: float) -> bool:
    """Whether the edges of a tree that pass the BIC gain more than chance and leftovers would.

    In a large tree some edges pass by chance, but narrowly. So the passing edges must have, on
    average, twice the log-likelihood that the BIC asks for. An early tree that is not the true one
    also leaves a little real dependence to each later tree. So their gain beyond the BIC's price
    must reach a multiple of log n for each edge, or else a share of the `earlier_gain`.
    """
    prices = counts[fits.kinds] * math.log(n) / 2
    passes = fits.log_likelihoods > prices
    price, gain = prices[passes].sum(), (fits.log_likelihoods - prices)[passes].sum()
    leftovers = min(_LEAST_LOGS * math.log(n) * len(prices), _LEAST_SHARE * earlier_gain)
    return bool(gain > max(price, leftovers))


def _along(
    structure: Structure,
    levels: Levels,
    candidates: Candidates,
    fit_edges: Callable[[Levels, HostArray, slice], PairFits],
) -> list[Tree]:
    """Go through given trees. `fit_edges` gets the pairs of levels, and the edges' places."""

    def fit_tree(number: int, levels: Levels, names: list[Level]) -> Tree:
        places, edges = {level: at for at, level in enumerate(names)}, structure.places_of(number)
        pairs = np.array(
            [[places[level] for level in joint.inputs] for joint in structure.joints[edges]]
        )
        return Tree(structure.joints[edges], pairs, fit_edges(levels, pairs, edges))

    return _tree_by_tree(levels, structure.dim, structure.n_trees, candidates, fit_tree)


def fit_parameters(
    structure: Structure, levels: Levels, candidates: Candidates, kinds: HostArray
) -> tuple[Structure, PairFits]:
    """Fit a vine whose trees are given, and whose edges have these `kinds` of family."""

    def fit_edges(levels: Levels, pairs: HostArray, edges: slice) -> PairFits:
        is_tried = kinds[edges, None] == np.arange(len(candidates.families))
        members, taus = levels.members(pairs), levels.taus(pairs)
        return candidates.best(levels, members, taus, is_tried, candidates.counts)

    return _joined(structure.dim, _along(structure, levels, candidates, fit_edges))


def refit_replicates(
    structure: Structure, levels: Levels, candidates: Candidates, fits: PairFits
) -> HostArray:
    """Return ``(replicates, edges, p)`` parameters for samples of the vine with these `fits`."""

    def fit_edges(levels: Levels, pairs: HostArray, edges: slice) -> PairFits:
        starts = fits.pick(np.arange(edges.start, edges.stop).repeat(levels.n_replicates))
        return candidates.refitted(levels, levels.members(pairs), starts)

    found = PairFits.joined(
        [tree.fits for tree in _along(structure, levels, candidates, fit_edges)]
    )
    shape = len(structure.joints), levels.n_replicates, fits.parameters.shape[1]
    return found.parameters.reshape(shape).swapaxes(0, 1)
