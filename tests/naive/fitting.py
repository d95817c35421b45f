"""Fits, their statistics and the joint measures, one data set at a time, from the definitions."""

import itertools

import numpy as np
from scipy import optimize, stats


def mid_ranks(x):
    return stats.rankdata(x, axis=0) / (len(x) + 1)


def empirical(x):
    return (x[None] <= x[:, None]).all(axis=2).mean(axis=1)


def best(function, low, high):
    options = {"xatol": 1e-10}
    return optimize.minimize_scalar(lambda t: -function(t), bounds=(low, high), options=options).x


def gaps(model, x, denominator):
    return model.cdf(stats.rankdata(x, "max", axis=0) / denominator) - empirical(x)


def cvm(model, x, denominator):
    """Sn, which for a Gaussian or t model is a sum over the pairs."""
    if not hasattr(model, "correlation") or model.dim == 2:
        return (gaps(model, x, denominator) ** 2).sum()
    df = [model.df] if hasattr(model, "df") else []
    return sum(
        cvm(type(model)(model.correlation[pair], *df), x[:, pair], denominator)
        for pair in itertools.combinations(range(model.dim), 2)
    )


def rosenblatt_statistic(model, x):
    return len(x) * stats.qmc.discrepancy(model.rosenblatt(mid_ranks(x)), method="L2-star") ** 2


def censored_log_likelihood(model, x):
    """Over all pairs: the mean density on each row's box. A point is a very narrow interval."""
    n = len(x)
    low, high = (stats.rankdata(x, "min", axis=0) - 1) / n, stats.rankdata(x, "max", axis=0) / n
    is_point = high - low < 1.5 / n
    low, high = (
        np.where(is_point, mid_ranks(x) + s, end) for s, end in ((-2e-5, low), (2e-5, high))
    )
    total = 0
    for i, j in itertools.combinations(range(x.shape[1]), 2):
        corners = [model.cdf(np.c_[a[:, i], b[:, j]]) for a in (high, low) for b in (high, low)]
        mass = corners[0] - corners[1] - corners[2] + corners[3]
        total += np.log(mass / (high - low)[:, [i, j]].prod(axis=1)).sum()
    return total


def over_tie_breaks(measure, x):
    """The mean of a measure of ranks from 1 to n, over every way to break each column's ties."""
    orders = [
        [
            np.argsort(order) + 1
            for order in itertools.permutations(range(len(x)))
            if (np.diff(column[list(order)]) >= 0).all()
        ]
        for column in x.T
    ]
    return np.mean([measure(np.column_stack(ranks)) for ranks in itertools.product(*orders)])


def upper_rho(ranks):
    n, d = ranks.shape
    comonotone = np.mean((2 * np.arange(1, n + 1) / (n + 1)) ** d)
    return ((2 * ranks / (n + 1)).prod(axis=1).mean() - 1) / (comonotone - 1)


def beta(ranks):
    is_low, chance = ranks <= (len(ranks) + 1) // 2, 2.0 ** (1 - ranks.shape[1])
    return ((is_low.all(axis=1) | (~is_low).all(axis=1)).mean() - chance) / (1 - chance)


def lower_tail(ranks, k):
    return (ranks <= k).all(axis=1).sum() / k


def joint_tau(x, rows=None):
    """`rows` are those of a resample, in which two copies of one row are no pair."""
    rows = np.arange(len(x)) if rows is None else rows
    is_lower = (x[rows, None] < x[None, rows])[rows[:, None] != rows]
    return (is_lower.all(axis=1).mean() - is_lower.mean(axis=0).prod()) / (0.5 - 0.5 ** x.shape[1])
