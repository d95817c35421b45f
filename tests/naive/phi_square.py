import itertools
import math
from fractions import Fraction

import numpy as np


def inverse_h(d):
    """Equation 3, in exact arithmetic."""
    halves = math.prod(i + Fraction(1, 2) for i in range(d + 1))
    cross = math.factorial(d) / (2**d * halves)
    return float(Fraction(2, (d + 1) * (d + 2)) - cross + Fraction(1, 3**d))


def chance_of_rank_at_most(column):
    """Entry (j, s): the share of tie-breaks in which row j's rank is at most s, for s < n."""
    below = (column[None, :] < column[:, None]).sum(axis=1, keepdims=True)
    equal = (column[None, :] == column[:, None]).sum(axis=1, keepdims=True)
    return np.clip((np.arange(len(column)) - below) / equal, 0, 1)


def squared_distance(x, discrete):
    """The integral of (C_n - Π)², column by column. C_n is constant on the cells of a grid."""
    n, d = x.shape
    cell_mean = (np.arange(n) + (0 if discrete else 0.5)) / n
    pairs, cross = np.ones((n, n)), np.ones(n)
    for column in x.T:
        chance = chance_of_rank_at_most(column)
        pairs *= chance @ chance.T / n
        cross *= chance @ cell_mean / n
    return pairs.mean() - 2 * cross.mean() + (np.mean(cell_mean**2) if discrete else 1 / 3) ** d


def phi_square(x, estimator="small_sample"):
    n, d = x.shape
    if estimator == "known_margins":
        return u_statistic(x, np.arange(n))
    if estimator == "plugin":
        return squared_distance(x, False) / inverse_h(d)
    return squared_distance(x, True) / squared_distance(np.tile(np.arange(n), (d, 1)).T, True)


def u_statistic(u, rows):
    """The mean of the kernel ψ over the pairs in `rows` that are not copies of one row."""
    u, d = u[rows], u.shape[1]
    cross = np.prod((1 - u**2) / 2, axis=1)
    pairs = np.prod(1 - np.maximum(u[:, None], u[None]), axis=2)
    psi = pairs - cross[:, None] - cross[None] + 3.0**-d
    return psi[rows[:, None] != rows[None]].mean() / inverse_h(d)


def by_enumeration(x):
    """Equation 16 on the full grid, with the empirical copula averaged over every tie-break."""
    n, d = x.shape
    grid = np.array(list(itertools.product(range(n), repeat=d)))
    orders = np.array(list(itertools.permutations(range(1, n + 1))))
    breaks = [
        [r for r in orders if not ((c[:, None] < c[None]) & (r[:, None] > r[None])).any()]
        for c in x.T
    ]
    copula = np.mean(
        [
            (np.transpose(ranks)[None] <= grid[:, None]).all(axis=2).mean(axis=1)
            for ranks in itertools.product(*breaks)
        ],
        axis=0,
    )
    product = np.prod(grid / n, axis=1)
    return np.mean((copula - product) ** 2) / np.mean((grid.min(axis=1) / n - product) ** 2)
