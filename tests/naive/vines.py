"""Vines from their definitions, by recursion over the pairs' public methods."""

import functools
import itertools

import numpy as np
from scipy import stats
from scipy.sparse import csgraph

import gpucop


def conditional_cdfs(edges, u):
    """Return F(variable | given) as a function of a variable and a frozenset (Joe 1996)."""

    @functools.cache
    def level(variable, given):
        if not given:
            return u[:, variable]
        for first, second, own, pair in edges:
            if variable in (first, second) and {first, second, *own} == given | {variable}:
                points = np.column_stack([level(v, frozenset(own)) for v in (first, second)])
                if variable == second:
                    return pair.rosenblatt(points)[:, 1]
                return pair.rosenblatt(points, order=[1, 0])[:, 0]
        raise KeyError(variable, given)

    return level


def edge_points(edges, u):
    """The two arguments of each edge's copula."""
    level = conditional_cdfs(edges, u)
    return [np.column_stack([level(v, frozenset(edge[2])) for v in edge[:2]]) for edge in edges]


def logpdf(edges, u):
    return sum(edge[3].logpdf(at) for edge, at in zip(edges, edge_points(edges, u), strict=True))


def rosenblatt(edges, u, order):
    """Each variable given the earlier ones. A truncated vine joins it to only some of them."""
    level, found = conditional_cdfs(edges, u), np.empty_like(u)
    for place, variable in enumerate(order):
        sets = [{a, b, *given} - {variable} for a, b, given, _ in edges if variable in (a, b)]
        earlier = max((own for own in sets if own <= {*order[:place]}), key=len, default=())
        found[:, variable] = level(variable, frozenset(earlier))
    return found


def probabilities(edges, low, high):
    """The discrete vine's chance of each row of intervals (Panagiotelis, Czado and Joe 2012)."""
    ends = {(v, frozenset()): (low[:, v], high[:, v]) for v in range(low.shape[1])}
    product = (high - low).prod(axis=1)
    for first, second, given, pair in edges:
        us, vs = (ends[v, frozenset(given)] for v in (first, second))
        at = np.array([[pair.cdf(np.column_stack([u, v]).clip(0, 1)) for v in vs] for u in us])
        du, dv = us[1] - us[0], vs[1] - vs[0]
        product *= (at[1, 1] - at[1, 0] - at[0, 1] + at[0, 0]) / (du * dv)
        ends[first, frozenset([second, *given])] = (at[:, 1] - at[:, 0]) / dv
        ends[second, frozenset([first, *given])] = (at[1] - at[0]) / du
    return product


def select(x, families, price):
    """Dissmann's method, one edge at a time. `price` is the criterion's for one parameter."""
    u, edges = gpucop.pseudo_observations(x), []
    nodes = [(frozenset([v]), {frozenset()}) for v in range(x.shape[1])]
    while len(nodes) > 1:
        level, weights, points = conditional_cdfs(edges, u), np.zeros([len(nodes)] * 2), {}
        for (i, (a, of_a)), (j, (b, of_b)) in itertools.combinations(enumerate(nodes), 2):
            if of_a & of_b:
                points[i, j] = np.column_stack([level(min(v), a & b) for v in (a - b, b - a)])
                weights[i, j] = 2 - abs(stats.kendalltau(*points[i, j].T).statistic)
        joined = []
        for i, j in zip(*csgraph.minimum_spanning_tree(weights).nonzero(), strict=True):
            a, b = nodes[i][0], nodes[j][0]
            fits = [gpucop.fit_copula(points[i, j], name, margins="uniform") for name in families]
            best = min(fits, key=lambda fit: price * len(fit.parameters) - 2 * fit.log_likelihood)
            edges.append((min(a - b), min(b - a), sorted(a & b), best.copula))
            joined.append((a | b, {a, b}))
        nodes = joined
    return edges
