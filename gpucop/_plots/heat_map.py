"""A matrix of pairwise statistics."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._plots.axes import as_label, axes_or_new

_MOST_LABELS = 40
# With more columns, the dots would hide the cells.
_MOST_MARKED_COLUMNS = 100


def plot_heat_map(
    ax: Any,
    statistic: HostArray,
    rejected: HostArray,
    labels: Sequence[str],
    measure: str,
    mark_label: str,
    signed: bool,
) -> Any:
    ax, d = axes_or_new(ax, (7, 6)), len(labels)
    # The diagonal would take up the whole scale.
    shown = np.ma.masked_where(np.isnan(statistic) | np.eye(d, dtype=bool), statistic)
    top = np.abs(shown.filled(0)).max() or 1
    scale = {"cmap": "RdBu_r", "vmin": -top} if signed else {"cmap": "Blues", "vmin": 0}
    image = ax.imshow(shown, vmax=top, interpolation="nearest", aspect="auto", **scale)
    ax.set_facecolor("0.8")
    ax.figure.colorbar(image, ax=ax, label=measure)
    ticks = range(0, d, -(-d // _MOST_LABELS))
    names = [as_label(labels[i]) for i in ticks]
    ax.set_xticks(ticks, names, rotation=90, fontsize="small")
    ax.set_yticks(ticks, names, fontsize="small")
    if d <= _MOST_MARKED_COLUMNS:
        size = min(25, (110 / d) ** 2)
        ax.scatter(*np.nonzero(rejected), s=size, c="black", edgecolors="white", linewidths=0.4)
        ax.set_title(f"Dots: {mark_label}", fontsize="medium")
    return ax
