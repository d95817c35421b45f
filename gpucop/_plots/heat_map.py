"""A matrix of pairwise statistics."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.integers import ceil_div
from gpucop._plots.axes import as_label, axes_or_new

_MOST_LABELS = 40
# With more columns, the dots would hide the colours.
_MOST_MARKED_COLUMNS = 100


def plot_heat_map(
    ax: Any,
    statistic: HostArray,
    rejected: HostArray,
    labels: tuple[Sequence[str], Sequence[str]],
    measure: str,
    mark_label: str,
    signed: bool,
) -> Any:
    """Draw a matrix, with NaN in grey and a dot on each `rejected` pair.

    `labels` names the rows and then the columns.
    """
    ax, d = axes_or_new(ax, (7, 6)), max(statistic.shape)
    shown = np.ma.masked_invalid(statistic)
    top = np.abs(shown.filled(0)).max() or 1
    scale = {"cmap": "RdBu_r", "vmin": -top} if signed else {"cmap": "Blues", "vmin": 0}
    image = ax.imshow(shown, vmax=top, interpolation="nearest", aspect="auto", **scale)
    ax.set_facecolor("0.8")
    ax.figure.colorbar(image, ax=ax, label=measure)
    for axis, names, rotation in ((ax.yaxis, labels[0], 0), (ax.xaxis, labels[1], 90)):
        ticks = range(0, len(names), ceil_div(len(names), _MOST_LABELS))
        axis.set_ticks(ticks, [as_label(names[i]) for i in ticks], rotation=rotation, size="small")
    if d <= _MOST_MARKED_COLUMNS:
        size = min(25, (110 / d) ** 2)
        ax.scatter(*np.nonzero(rejected.T), s=size, c="black", edgecolors="white", linewidths=0.4)
        ax.set_title(f"Dots: {mark_label}", fontsize="medium")
    return ax
