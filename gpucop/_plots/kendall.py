"""Kendall's distribution function K(t) = P(C(U, V) ≤ t), of a pair and of fitted models."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines import cpu_engine
from gpucop._plots.axes import axes_or_new

_LEVELS = np.linspace(0, 1, 401)
# A model's curve then has an error of under 0.002.
_FEWEST_SIMULATED_ROWS = 100_000


def plot_kendall(
    ax: Any, below: HostArray, sizes: HostArray, labels: Sequence[str], models: Mapping[str, Any]
) -> Any:
    """Draw Kendall's distribution of the data, and of each model in samples with the same ties."""
    n, ascending = below.shape[1], np.sort(below, axis=1)[None]
    curves = {}
    for family, model in models.items():
        samples = model.sample(n, -(-_FEWEST_SIMULATED_ROWS // n), rng=0).mT
        curves[family] = _curve(np.take_along_axis(ascending, samples.argsort().argsort(), axis=2))
    ax = axes_or_new(ax, (5.6, 5.2))
    ax.plot(_LEVELS, _curve(below[None]), color="black", linewidth=2, label="data", zorder=1)
    for family, curve in curves.items():
        ax.plot(_LEVELS, curve, linewidth=1, label=family)
    ax.axline((0, 0), (1, 1), color="grey", linewidth=0.5)
    ax.set(xlim=(0, 1), ylim=(0, 1), title=f"Kendall's distribution of {' and '.join(labels)}")
    ax.set(xlabel="level t", ylabel="share of rows at which the copula is at most t")
    ax.legend(frameon=False, loc="lower right")
    return ax


def _curve(below: HostArray) -> HostArray:
    """Return K from ``(samples, 2, n)`` ranks, by the share of other rows at or below each."""
    ranks = np.ascontiguousarray(below, np.int32)
    levels = np.sort(cpu_engine().dominance_sums(ranks, ranks), axis=None) - 1
    return np.asarray(levels.searchsorted(_LEVELS * (below.shape[2] - 1), "right") / len(levels))
