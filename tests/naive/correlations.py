"""Kendall's tau-b and Spearman's ρ of weighted rows, from all pairs of them."""

import itertools

import numpy as np

from tests.naive.hoeffding import hmisc


def signs(column):
    return np.sign(column[:, None] - column)


def kendall_tau(x, y, weights):
    a, b = signs(x), signs(y)
    ab, aa, bb = (weights @ (one * other) @ weights for one, other in ((a, b), (a, a), (b, b)))
    return ab / np.sqrt(aa * bb)


def spearman_rho(x, y, weights):
    """A row's mean sign against all rows is its centred mid-rank, up to a factor."""
    a, b = signs(x) @ weights, signs(y) @ weights
    return weights @ (a * b) / np.sqrt(weights @ (a * a) * (weights @ (b * b)))


def hoeffding_d(x, y, weights):
    assert np.ptp(weights) == 0
    return hmisc(x, y)


def mean_over_pairs(measure, table, weights=None):
    weights = np.full(len(table), 1 / len(table)) if weights is None else weights
    return np.mean([measure(x, y, weights) for x, y in itertools.combinations(table.T, 2)])


def influence(measure, table, step=1e-5):
    """The derivative of the measure as mass moves to each row in turn."""
    even = np.full(len(table), 1 / len(table))
    moves = step * (np.eye(len(table)) - even)
    values = [[mean_over_pairs(measure, table, even + s * m) for s in (1, -1)] for m in moves]
    return np.array(values) @ [1, -1] / (2 * step)
