"""The isolines of a pair's return periods, and their design events."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._plots.axes import as_label, axes_or_new

_EVENTS = {"and": "both exceed", "or": "either exceeds", "kendall": "Kendall's"}


def plot_isolines(
    ax: Any,
    lines: Mapping[float, HostArray],
    designs: Sequence[HostArray],
    sample: HostArray,
    labels: Sequence[str],
    kind: str,
) -> Any:
    """Draw isolines over a sample. The axes cover each line's corner, but not its long arms."""
    ax = axes_or_new(ax, (7.6, 5))
    ax.scatter(*sample.T, s=4, color="0.75", linewidths=0, label="scenarios")
    for period, line in lines.items():
        ax.plot(*line.T, label=f"period {period:,g}")
    if designs:
        ax.scatter(*np.transpose(designs), color="black", zorder=3, label="design events")
    corners = [line[len(line) // 2] for line in lines.values()]
    shown = np.array([*np.quantile(sample, [0.002, 0.998], axis=0), *corners, *designs])
    low, high = shown.min(axis=0), shown.max(axis=0)
    xlim, ylim = np.transpose([low - 0.05 * (high - low), high + 0.25 * (high - low)])
    ax.set(xlim=xlim, ylim=ylim, xlabel=as_label(labels[0]), ylabel=as_label(labels[1]))
    ax.set_title(f"Return periods ({_EVENTS[kind]})")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax
