"""A measure over time, with its confidence band."""

import datetime
from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.results import ConfidenceInterval
from gpucop._plots.axes import axes_or_new

_MOST_TEXT_TICKS = 6


def plot_rolling(
    ax: Any,
    index: HostArray,
    estimate: HostArray,
    band: ConfidenceInterval | None,
    label: str,
    band_label: str,
) -> Any:
    ax = axes_or_new(ax)
    positions = _positions(ax, index)
    (line,) = ax.plot(positions, estimate, label=label)
    if band is not None:
        ax.fill_between(
            positions, *band, color=line.get_color(), alpha=0.2, linewidth=0, label=band_label
        )
    ax.set_xlabel("last row of the window")
    ax.set_ylabel("estimate")
    ax.margins(x=0)
    ax.legend(frameon=False)
    return ax


def _positions(ax: Any, index: HostArray) -> HostArray:
    """Where the windows go on the x axis, which is set up to label them readably."""
    from matplotlib import dates

    if hasattr(index[0], "to_timestamp"):
        index = np.array([period.to_timestamp() for period in index])
    if index.dtype.kind == "M" or isinstance(index[0], datetime.date):
        zone = getattr(index[0], "tzinfo", None)
        locator = dates.AutoDateLocator(zone)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
        return index
    if index.dtype.kind in "iuf":
        return index
    ticks = np.unique(np.linspace(0, len(index) - 1, _MOST_TEXT_TICKS).round().astype(int))
    ax.set_xticks(ticks, [str(index[tick]) for tick in ticks])
    return np.arange(len(index))
