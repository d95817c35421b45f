"""The tests for a change of dependence, with every part and every sum written out."""

import numpy as np
from scipy import stats


def multipliers(uniforms, b):
    """``(replicates, n)``, from n + 2b - 2 uniforms each."""
    t = np.abs(np.arange(1 - b, b)) / b
    w = np.where(t <= 0.5, 1 - 6 * t**2 + 6 * t**3, 2 * (1 - t) ** 3)
    z = np.sqrt(12) * (uniforms - 0.5)
    return np.array([np.convolve(line, w / np.linalg.norm(w), "valid") for line in z])


def row_means(x):
    """Each row's mean sign of concordance with the other rows, over all pairs of columns."""
    signs, (first, second) = np.sign(x[:, None] - x), np.triu_indices(x.shape[1], 1)
    return (signs[..., first] * signs[..., second]).mean(axis=2).sum(axis=1) / (len(x) - 1)


def kendall(x, xi):
    """The path and the replicates."""
    n = len(x)
    path, sums = np.zeros(n), []
    for k in range(2, n - 1):
        s, head, tail = k / n, row_means(x[:k]), row_means(x[k:])
        path[k] = np.sqrt(n) * s * (1 - s) * abs(head.mean() - tail.mean())
        weights = np.concatenate([(1 - s) * (head - head.mean()), -s * (tail - tail.mean())])
        sums.append(2 / np.sqrt(n) * xi @ weights)
    return path, np.abs(sums).max(axis=0)


def copula(x, xi):
    """The path and the replicates, for data without ties."""
    (n, d), ranks = x.shape, stats.rankdata(x, axis=0).astype(int)
    v, delta = ranks / (n + 1), 1 / np.sqrt(n)

    def of_part(part):
        limits = (len(part) + 1) * ranks // (n + 1)
        return (stats.rankdata(part, axis=0)[:, None] <= limits).all(axis=2).mean(axis=0)

    def of_whole(points):
        return (v[:, None] <= points).all(axis=2).mean(axis=0)

    rises = np.array([of_whole(v + step) - of_whole(v - step) for step in delta * np.eye(d)]).T
    slopes = rises / (np.minimum(v + delta, 1) - np.maximum(v - delta, 0))
    is_below = v[:, None] <= v
    influence = is_below.all(axis=2) - (slopes * is_below).sum(axis=2)
    influence -= influence.mean(axis=0)
    path, sums = np.zeros(n), []
    for k in range(1, n):
        s = k / n
        path[k] = (s * (1 - s)) ** 2 * ((of_part(x[:k]) - of_part(x[k:])) ** 2).sum()
        sums.append((((xi * ((np.arange(n) < k) - s)) @ influence) ** 2).sum(axis=1) / n**2)
    return path, np.max(sums, axis=0)
