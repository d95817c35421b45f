"""Getting something to draw on, and labelling it."""

import datetime
from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.messages import as_text, import_optional
from gpucop._core.results import show_labels

_LONGEST_NAME = 32
_MOST_TEXT_TICKS = 6


def axes_or_new(ax: Any, size: tuple[float, float] = (8, 4)) -> Any:
    if ax is not None:
        return ax
    pyplot = import_optional("matplotlib.pyplot", "plot()", "matplotlib")
    return pyplot.subplots(figsize=size, layout="constrained")[1]


def literal(text: object) -> str:
    """Make Matplotlib draw a user's text as it is. A dollar sign would start a formula."""
    return as_text(text).replace("$", r"\$")


def in_legend(text: object) -> str:
    """Escape text as `literal` does, and keep a legend from hiding a label that starts with "_"."""
    shown = literal(text)
    return f" {shown}" if shown.startswith("_") else shown


def as_label(name: str) -> str:
    """Turn a column's name into a label, without its middle if it is very long."""
    half = _LONGEST_NAME // 2
    return literal(name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}")


def time_positions(ax: Any, index: HostArray) -> HostArray:
    """Return the x positions of labelled rows, and set the axis up to label them readably."""
    from matplotlib import dates

    if isinstance(index[0], tuple):
        index = _level_of_dates(index)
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
    ax.set_xticks(ticks, [as_label(label) for label in show_labels(index[ticks])])
    return np.arange(len(index))


def _level_of_dates(index: HostArray) -> HostArray:
    """From the tuples of a MultiIndex, take the dates, or else leave them as they are."""
    for level, first in enumerate(index[0]):
        if isinstance(first, datetime.date) or hasattr(first, "to_timestamp"):
            return np.array([label[level] for label in index])
    return index
