"""The strongest features of a screen against one response."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._plots.axes import as_label, axes_or_new

_MOST_BARS = 20


def plot_strongest(
    ax: Any,
    names: Sequence[str],
    statistics: HostArray,
    rejected: HostArray,
    label: str,
    mark_label: str,
) -> Any:
    """Draw the first features, which have the strongest evidence. A `rejected` one is blue."""
    shown = np.flatnonzero(~np.isnan(statistics))[:_MOST_BARS]
    ax = axes_or_new(ax, (6.5, 1.6 + 0.24 * len(shown)))
    places = np.arange(len(shown))
    ax.barh(
        places,
        statistics[shown],
        color=["C0" if is_rejected else "0.75" for is_rejected in rejected[shown]],
    )
    ax.set_yticks(places, [as_label(names[at]) for at in shown], size="small")
    ax.set(xlabel=as_label(label), ylim=(len(shown) - 0.4, -0.6))
    ax.axvline(0, color="black", linewidth=0.8)
    title = f"The {len(shown):,} of {len(names):,} features with the smallest p-values"
    ax.set_title(f"{title}\nBlue: {mark_label} ({rejected.sum():,} in all)", fontsize="medium")
    return ax
