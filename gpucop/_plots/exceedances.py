"""The upper tail of simulated values."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._plots.axes import as_label, axes_or_new, in_legend

_POINTS = 400


def plot_exceedances(ax: Any, ascending: HostArray, names: Sequence[str]) -> Any:
    """Draw the share of scenarios above each value from the median on, for ``(outputs, n)``."""
    n, ax = ascending.shape[1], axes_or_new(ax, (7, 4.2))
    counts = np.unique(np.geomspace(1, max(n // 2, 1), _POINTS).round()).astype(int)[::-1]
    for name, values in zip(names, ascending, strict=True):
        ax.step(values[n - counts], counts / n, where="pre", label=in_legend(as_label(name)))
    ax.set(yscale="log", xlabel="value", ylabel="share of scenarios above it")
    ax.set_title(f"The upper tail of {n:,} scenarios")
    ax.grid(linewidth=0.3)
    if len(names) > 1:
        ax.legend(frameon=False)
    return ax
