"""Getting something to draw on, and labelling it."""

import datetime
from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.messages import import_optional

_LONGEST_NAME = 32
_MOST_TEXT_TICKS = 6


def axes_or_new(ax: Any, size: tuple[float, float] = (8, 4)) -> Any:
    if ax is not None:
        return ax
    pyplot = import_optional("matplotlib.pyplot", "plot()", "matplotlib")
    return pyplot.subplots(figsize=size, layout="constrained")[1]


def as_label(name: str) -> str:
    """A column's name, without its middle if it is very long."""
    half = _LONGEST_NAME // 2
    shown = name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"
    # A dollar sign would start a formula.
    return shown.replace("$", r"\$")


def time_positions(ax: Any, index: HostArray) -> HostArray:
    """Where labelled rows go on the x axis, which is set up to label them readably."""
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
