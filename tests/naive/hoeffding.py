"""Hoeffding's D: as Hmisc computes it, and as the mean over all tuples of five rows."""

import itertools
import math

import numpy as np


def levels(column):
    return (np.sign(column[:, None] - column) + 1) / 2


def hmisc(x, y):
    n, a, b = len(x), levels(x), levels(y)
    r, s, q = a.sum(axis=1) + 0.5, b.sum(axis=1) + 0.5, (a * b).sum(axis=1) + 0.75
    total = (n - 2) * (n - 3) * (q - 1) * (q - 2) + (r - 1) * (r - 2) * (s - 1) * (s - 2)
    return 30 * (total - 2 * (n - 2) * (r - 2) * (s - 2) * (q - 1)).sum() / math.perm(n, 5)


def u_statistic(x, y):
    i, j, k, m, p = np.array(list(itertools.permutations(range(len(x)), 5))).T
    a, b = ((c[i, j] - c[i, k]) * (c[i, m] - c[i, p]) for c in (levels(x), levels(y)))
    return 30 * np.mean(a * b) / 4
