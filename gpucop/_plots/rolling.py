"""A measure over time, with its confidence band."""

from typing import Any

from gpucop._core.arrays import HostArray
from gpucop._core.results import ConfidenceInterval
from gpucop._plots.axes import axes_or_new, in_legend, time_positions


def plot_rolling(
    ax: Any,
    index: HostArray,
    estimate: HostArray,
    band: ConfidenceInterval | None,
    label: str,
    band_label: str,
) -> Any:
    ax = axes_or_new(ax)
    positions = time_positions(ax, index)
    (line,) = ax.plot(positions, estimate, label=in_legend(label))
    if band is not None:
        ax.fill_between(
            positions, *band, color=line.get_color(), alpha=0.2, linewidth=0, label=band_label
        )
    ax.set_xlabel("last row of the window")
    ax.set_ylabel("estimate")
    ax.margins(x=0)
    ax.legend(frameon=False)
    return ax
