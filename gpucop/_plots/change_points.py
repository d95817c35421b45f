"""The path of a test for a change, and τ between the changes that were found."""

from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.results import show_labels
from gpucop._plots.axes import as_label, axes_or_new, time_positions


def plot_path(ax: Any, labels: HostArray, path: HostArray, cut: float, location: int) -> Any:
    ax = axes_or_new(ax)
    positions, (label,) = time_positions(ax, labels), show_labels(labels[[location]])
    ax.plot(positions, path, linewidth=1, label="statistic of each split")
    ax.axhline(cut, color="black", linestyle="--", linewidth=1, label="95% point under no change")
    split = f"split before {as_label(label)}"
    ax.axvline(positions[location], color="black", linestyle=":", lw=1, label=split)
    ax.set(xlabel="first row after the split", ylabel="statistic")
    # The top is left free for the legend.
    ax.set_ylim(0, 1.4 * max(path.max(), cut) or 1)
    ax.margins(x=0)
    ax.legend(frameon=False)
    return ax


def plot_steps(ax: Any, labels: HostArray, edges: HostArray, taus: HostArray) -> Any:
    ax = axes_or_new(ax)
    positions = time_positions(ax, labels)[np.minimum(edges, len(labels) - 1)]
    ax.step(positions, np.append(taus, taus[-1]), where="post", lw=2, label="τ between changes")
    ax.set(ylabel="Kendall's τ")
    ax.margins(x=0)
    ax.legend(frameon=False)
    return ax
