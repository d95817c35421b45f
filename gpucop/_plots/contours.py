"""The density of a copula of a pair, with standard normal margins."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._plots.axes import axes_or_new

_REACH = 3.2
_GRID = np.linspace(-_REACH, _REACH, 241)
_LEVELS = (0.003, 0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 1)
_MOST_POINTS = 5000


def plot_contours(ax: Any, model: Any, labels: Sequence[str], title: str) -> Any:
    """Draw a density on normal scales: independence has circles, and a dependent tail a tip."""
    from scipy.special import ndtr

    scores = np.stack(np.meshgrid(_GRID, _GRID), axis=-1)
    density = np.exp(model.logpdf(ndtr(scores)) - (scores**2).sum(axis=-1) / 2) / (2 * np.pi)
    ax = axes_or_new(ax, (4.8, 4.8))
    ax.contour(_GRID, _GRID, density, _LEVELS, colors="C0", linewidths=1)
    ax.set(xlim=(-_REACH, _REACH), ylim=(-_REACH, _REACH), aspect="equal", title=title)
    ax.set(xlabel=f"normal score of {labels[0]}", ylabel=f"normal score of {labels[1]}")
    return ax


def plot_contours_over_data(
    ax: Any, below: HostArray, sizes: HostArray, labels: Sequence[str], models: Mapping[str, Any]
) -> Any:
    """Draw the first model. A tied value is spread at random over its group, in a paler colour."""
    from scipy.special import ndtri

    (family, model), rng, n = next(iter(models.items())), np.random.default_rng(0), below.shape[1]
    ax = plot_contours(ax, model, labels, f"The fitted {family} copula, and the data")
    rows = rng.permutation(n)[:_MOST_POINTS]
    below, sizes = below[:, rows], sizes[:, rows]
    scores = ndtri((below + 1 + (sizes - 1) * rng.random(below.shape)) / (n + 1))
    colours = np.where((sizes > 1).any(axis=0), "0.65", "0.2")
    ax.scatter(*scores, s=6, c=colours, alpha=0.5, linewidths=0, zorder=0)
    reach = max(_REACH, 1.03 * np.abs(scores).max())
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach))
    return ax
