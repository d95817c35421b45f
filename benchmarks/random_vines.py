"""Vines with random trees and families, whose truth is known."""

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from gpucop import copulas

TAUS = ((0.45, 0.65), (0.15, 0.25), (0.1, 0.2))
"""The range of |τ| in the first tree, in the second, and in all later ones."""


def random_trees(rng: np.random.Generator, d: int, n_trees: int) -> Iterator[tuple[int, int, list]]:
    """Yield each edge's first, second and given variables. A node is a set of variables."""
    nodes = {frozenset([v]): {frozenset()} for v in range(d)}
    for _ in range(n_trees):
        possible = [(a, b) for a, b in itertools.combinations(nodes, 2) if nodes[a] & nodes[b]]
        parts, joined = {node: {node} for node in nodes}, {}
        for place in rng.permutation(len(possible)):
            a, b = possible[place][:: rng.choice([1, -1])]
            if b not in parts[a]:
                parts |= dict.fromkeys(parts[a] | parts[b], parts[a] | parts[b])
                joined[a | b] = {a, b}
                yield min(a - b), min(b - a), sorted(a & b)
        nodes = joined


def pair_with(rng: np.random.Generator, tau: float) -> copulas.Copula:
    """One of the six families that `fit_vine` tries by default, in a rotation that has this τ."""
    name = rng.choice(["Gaussian", "StudentT", "Frank", "Clayton", "Gumbel", "Joe"])
    if name == "StudentT":
        return copulas.StudentT.from_tau(tau, 5)
    if name in ("Gaussian", "Frank"):
        return getattr(copulas, name).from_tau(tau)
    degrees = int(rng.choice([0, 180] if tau > 0 else [90, 270]))
    return copulas.Rotated(getattr(copulas, name).from_tau(abs(tau)), degrees)


def random_vine(
    seed: int,
    d: int,
    n_trees: int | None = None,
    taus: Sequence[tuple[float, float]] = TAUS,
    pair: Callable[[np.random.Generator, float], copulas.Copula] = pair_with,
) -> copulas.Vine:
    rng, edges = np.random.default_rng(seed), []
    for first, second, given in random_trees(rng, d, n_trees or d - 1):
        tau = rng.choice([1, -1]) * rng.uniform(*taus[min(len(given), len(taus) - 1)])
        edges.append((first, second, given, pair(rng, tau)))
    return copulas.Vine(edges)
