"""When ties are so heavy that mid-ranks would invent heavy tails."""

import math

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.tasks import split

# By simulation. The Danish fire losses score 0.005, and the uranium data 0.044.
_HARMLESS_DISTORTION = 0.05
_ENTRIES_AT_ONCE = 2**15


def has_heavy_ties(below: HostArray, sizes: HostArray) -> HostArray:
    """Say, for each member of ``(members, d, n)`` ranks, whether its ties would bias the fit."""
    is_heavy = np.zeros(len(below), bool)
    tied = np.flatnonzero(sizes.max(axis=(1, 2)) > 1)
    for part in split(len(tied), max(_ENTRIES_AT_ONCE // math.prod(below.shape[1:]), 1)):
        found = distortions(below[tied[part]], sizes[tied[part]])
        is_heavy[tied[part]] = found.max(axis=1) > _HARMLESS_DISTORTION
    return is_heavy


def distortions(below: HostArray, sizes: HostArray) -> HostArray:
    """``√n max(L, S / 10)`` for each column: the bias of the fit, in units of its error.

    S is the share of pairs of rows that tie, which biases Kendall's τ. L is the mean squared
    distance of the normal scores from their tie group's mean, which is large for ties in a tail.
    """
    from scipy.special import ndtri

    n = below.shape[-1]
    scores = ndtri(np.arange(1, n + 1) / (n + 1))
    running = np.concatenate([[0], np.cumsum(scores)])
    means = (running[below + sizes] - running[below]) / sizes
    lost_variance = (scores**2).mean() - (means**2).mean(axis=-1)
    tied_pairs = (sizes.mean(axis=-1) - 1) / (n - 1)
    return np.asarray(np.sqrt(n) * np.maximum(lost_variance, tied_pairs / 10))
