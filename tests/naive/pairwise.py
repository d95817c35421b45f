"""The corrections to the p-value of one pair of columns, by loops."""

import math

import numpy as np
from scipy import stats

import gpucop


def unit_ranks(column):
    return (stats.rankdata(column) - 0.5) / len(column)


def autocorrelations(scores):
    n, centred = len(scores), scores - scores.mean()
    if centred @ centred < 1e-20:
        return np.zeros(n // 4)
    lags = range(1, n // 4 + 1)
    return np.array(
        [centred[h:] @ centred[:-h] / (centred @ centred) / np.sqrt(1 - h / n) for h in lags]
    )


def inflation(x, y):
    return max(1, 1 + 2 * autocorrelations(unit_ranks(x)) @ autocorrelations(unit_ranks(y)))


def series_pvalue(x, y, measure, pvalue):
    """From the `pvalue` for independent rows, before any correction for sparse columns."""
    kappa = inflation(x, y)
    if measure == "kendall":
        return 2 * stats.norm.sf(stats.norm.isf(pvalue / 2) / np.sqrt(kappa))
    if measure == "spearman":
        r, df = stats.spearmanr(x, y).statistic, len(x) / kappa - 2
        return 2 * stats.t(df).sf(abs(r) * np.sqrt(df / (1 - r * r)))
    a, b = (
        sum(autocorrelations(np.cos(q * np.pi * u)) / (q * np.pi) ** 2 for q in (1, 2, 3, 4))
        for u in map(unit_ranks, (x, y))
    )
    law = gpucop.laws.subset(2)
    return law.sf(1 / 36 + (law.isf(pvalue) - 1 / 36 - max(0, 2 * a @ b)) / kappa)


def sparse_pvalue(x, y, pvalue, is_spearman, kappa=1):
    n = len(x)
    pvalue = max(pvalue, 2 / math.factorial(n) if n < 171 else 0)
    if max(np.unique(column, return_counts=True)[1].max() for column in (x, y)) <= max(n / 10, 1):
        return pvalue
    a, b = (stats.zscore(stats.rankdata(column)) / np.sqrt(n) for column in (x, y))
    skewness = n * np.sqrt(n - 1) / (n - 2) * (a**3).sum() * (b**3).sum()
    skewness *= (3 * kappa**2 - 1) / 2 / kappa**1.5
    shape = 4 / max(skewness**2, 1e-8)
    z = abs(a @ b) * np.sqrt(n / kappa - 1) if is_spearman else stats.norm.isf(pvalue / 2)
    law = stats.gamma(shape, loc=-np.sqrt(shape), scale=1 / np.sqrt(shape))
    return max(pvalue, law.sf(z) + law.cdf(-z))
