import itertools
import math

import numpy as np
from scipy.stats import rankdata

from tests.naive.random import key_for, uniforms


def all_subsets(count, serial=False, max_size=None):
    sizes = range(2, (max_size or count) + 1)
    subsets = (s for size in sizes for s in itertools.combinations(range(count), size))
    return tuple(subset for subset in subsets if subset[0] == 0 or not serial)


def centred_kernel(group):
    n = len(group)
    f = 1 - rankdata(group, axis=0) / n
    kernel = np.minimum(f[:, None], f[None]).prod(axis=2)
    return (kernel - kernel.mean(0) - kernel.mean(1)[:, None] + kernel.mean()) * n / (n + 1)


def equation_7_kernel(column):
    """The closed form for ranks without ties."""
    n, s = len(column), rankdata(column)[:, None]
    quadratic = (s * (s - 1) + s.T * (s.T - 1)) / (2 * n * (n + 1))
    return (2 * n + 1) / (6 * n) + quadratic - np.maximum(s, s.T) / (n + 1)


def centred_indicators(group):
    """(n, points): 1{row <= t} - F_n(t), at every point t of the grid of observed values."""
    points = np.array(list(itertools.product(*map(np.unique, group.T))))
    indicators = (group[:, None] <= points).all(axis=2)
    return indicators - indicators.mean(axis=0)


def factors_of(x, make, groups, max_lag, square):
    if max_lag is None:
        return [make(x[:, list(group)]) for group in groups or np.arange(x.shape[1])[:, None]]
    whole = make(x)
    windows = (slice(lag, len(x) - max_lag + lag) for lag in range(max_lag + 1))
    return [whole[window, window] if square else whole[window] for window in windows]


def cvm(x, subsets, groups=None, max_lag=None):
    kernels = factors_of(x, centred_kernel, groups, max_lag, square=True)
    return np.array([math.prod(kernels[j] for j in subset).sum() for subset in subsets]) / len(x)


def ks(x, subsets, groups=None, max_lag=None):
    factors = factors_of(x, centred_indicators, groups, max_lag, square=False)

    def supremum(subset):
        operands = (item for j in subset for item in (factors[j], [0, j + 1]))
        return np.abs(np.einsum(*operands, [j + 1 for j in subset])).max()

    return np.array([supremum(subset) for subset in subsets]) / np.sqrt(len(x))


def scores(x, subsets, quantile_of, max_lag=None):
    """`quantile_of(place, factor)` serves the factor at that place in a subset."""
    n, u = len(x), rankdata(x, axis=0) / (len(x) + 1)

    def centred(place, factor):
        values = quantile_of(place, factor)(u[:, factor if max_lag is None else 0])
        values = values - values.mean()
        return values if max_lag is None else values[factor : n - max_lag + factor]

    sums = [math.prod(centred(*item) for item in enumerate(subset)).sum() for subset in subsets]
    return np.array(sums) / np.sqrt(n)


def copula_deviations(x, axes, checkerboard):
    """C_n - Π on the grid with these coordinates along each axis."""
    n, factors = len(x), []
    for i, (column, u) in enumerate(zip(x.T, axes, strict=True)):
        a, b = (rankdata(column, "min")[:, None] - 1) / n, rankdata(column, "max")[:, None] / n
        factors += [
            np.clip((u - a) / (b - a), 0, 1) if checkerboard else 1.0 * (u >= b),
            [0, i + 1],
        ]
    copula = np.einsum(*factors, range(1, len(axes) + 1)) / n
    return copula - math.prod(np.ix_(*axes))


def weighted(x, weight, checkerboard=True, nodes=4):
    """n ∫ (C_n - Π)² w by Gauss's rule on each cell, which is exact for a polynomial weight."""
    n, d = x.shape
    points, masses = np.polynomial.legendre.leggauss(nodes)
    u = (np.arange(n)[:, None] + (points + 1) / 2).ravel() / n
    volume = math.prod(np.ix_(*[np.tile(masses / (2 * n), n)] * d))
    squares = copula_deviations(x, [u] * d, checkerboard) ** 2
    return n * (squares * weight(*np.ix_(*[u] * d)) * volume).sum()


def permuted(x, seed, replicate, groups=None, serial=False, member=0):
    """A replicate as data: each unit's rows are sorted, and all but a first unit then shuffled."""
    units = [range(x.shape[1])] if serial else groups or np.arange(x.shape[1])[:, None]
    result = x.copy()
    for number, unit in enumerate(map(list, units)):
        rows = np.array(sorted(x[:, unit].tolist()))
        if serial or number:
            line = uniforms(key_for(seed), 3, member, replicate, max(number - 1, 0), len(x))
            rows = rows[line.argsort()]
        result[:, unit] = rows
    return result
