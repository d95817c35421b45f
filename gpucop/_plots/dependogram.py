"""The dependogram: a bar for each subset, against its critical value."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.integers import ceil_div
from gpucop._plots.axes import as_label, axes_or_new

_KEPT_COLOUR, _REJECTED_COLOUR = "#8fa3b8", "#c8321e"
_MOST_LABELS = 45
# In characters. Longer labels would squeeze the bars, so numbers and a key stand for the names.
_LONGEST_LABEL = 22
_MOST_KEY_LINES = 6
_KEY_CHARACTERS_AN_INCH = 15
# Beyond this many, separate rectangles are slow to draw and thinner than a pixel.
_MOST_BARS = 600


def plot_dependogram(
    ax: Any,
    statistics: HostArray,
    critical: HostArray,
    rejected: HostArray,
    subsets: Sequence[Sequence[int]],
    names: Sequence[str],
    *,
    signed: bool,
    alpha: float,
    axis_label: str,
) -> Any:
    """Draw a bar for each subset's statistic, and a line at its `critical` value."""
    count = len(statistics)
    ax = axes_or_new(ax, (min(12, 6 + count / 10), 4.8))
    positions, lines = np.arange(count), np.where(np.isfinite(critical), critical, np.nan)
    base = _scale_axis(ax, statistics, lines, signed)
    colours = np.where(rejected, _REJECTED_COLOUR, _KEPT_COLOUR)
    if count <= _MOST_BARS:
        ax.bar(positions, statistics, width=0.7 if count < 150 else 1, color=colours, linewidth=0)
    else:
        ax.vlines(positions, base, statistics, colors=colours, linewidth=0.5)
    ax.scatter(
        positions[rejected],
        statistics[rejected],
        s=14,
        color=_REJECTED_COLOUR,
        zorder=3,
        label=f"rejected ({rejected.sum()})",
    )
    style = {"color": "black", "linewidth": 1.2}
    label = f"critical value, family-wise {100 * alpha:g}%"
    ax.hlines(lines, positions - 0.5, positions + 0.5, label=label, **style)
    if signed:
        ax.hlines(-lines, positions - 0.5, positions + 0.5, **style)
        ax.axhline(0, color="grey", linewidth=0.5)
    key = _label_subsets(ax, subsets, names, rejected, np.abs(statistics) / lines)
    ax.set_xlabel("\n".join([axis_label, *key]), fontsize="small" if key else None)
    for boundary in np.flatnonzero(np.diff([len(subset) for subset in subsets])):
        ax.axvline(boundary + 0.5, color="grey", linestyle=":", linewidth=0.7)
    ax.set(ylabel="statistic", xlim=(-1 - count / 200, count * 1.005))
    ax.legend(frameon=False, loc="upper right", ncols=2, fontsize="small")
    return ax


def _scale_axis(ax: Any, statistics: HostArray, lines: HostArray, signed: bool) -> float:
    """Make the axis logarithmic, since statistics shrink geometrically with a subset's size.

    Return where the bars start.
    """
    magnitudes = np.concatenate([np.abs(statistics), lines[np.isfinite(lines)]])
    top = magnitudes.max() or 1.0
    # Tiny values are rounding noise, or belong to a constant column.
    visible = magnitudes[magnitudes > top * 1e-30]
    smallest_line = np.nanmin(lines, initial=top, where=lines > top * 1e-30)
    if signed:
        if top > 8 * smallest_line:
            ax.set_yscale("symlog", linthresh=10.0 ** np.floor(np.log10(smallest_line)))
        ax.set_ylim(-1.2 * top, top * (3 if top > 8 * smallest_line else 1.35))
        return 0.0
    bottom = max(visible.min(initial=top), smallest_line / 100) / 2
    ax.set_yscale("log")
    ax.set_ylim(bottom, top * max(2, (top / bottom) ** 0.14))
    return float(bottom)


def _label_subsets(
    ax: Any,
    subsets: Sequence[Sequence[int]],
    names: Sequence[str],
    rejected: HostArray,
    strength: HostArray,
) -> list[str]:
    """Name every subset if there is room; else the strongest rejected ones, and then a sample.

    Return the lines of the key, if the names are too long to stand under the bars.
    """
    count = len(subsets)
    strongest = np.flatnonzero(rejected)[np.argsort(-strength[rejected])]
    ticks: list[int] = []
    for position in [*strongest[:1000], *range(0, count, ceil_div(count, _MOST_LABELS))]:
        if all(abs(position - tick) >= count / (1.4 * _MOST_LABELS) for tick in ticks):
            ticks.append(int(position))
    key: list[str] = []
    longest = max((subsets[tick] for tick in ticks), key=lambda s: len(_label(s, names)))
    numbers = [str(member + 1) for member in range(len(names))]
    # Names that are hardly longer than numbers stay.
    if len(_label(longest, names)) > max(_LONGEST_LABEL, 2 * len(_label(longest, numbers))):
        width = int(_KEY_CHARACTERS_AN_INCH * ax.bbox.width / ax.figure.dpi)
        # The least important ticks go until the key of the others fits.
        while len(key := _key([subsets[tick] for tick in ticks], names, width)) > _MOST_KEY_LINES:
            if len(ticks) == 1:
                break
            ticks.pop()
    ticks.sort()
    texts = [_label(subsets[tick], numbers if key else names) for tick in ticks]
    is_roomy = len(ticks) == count and sum(map(len, texts)) < 60
    ax.set_xticks(ticks, texts, rotation=0 if is_roomy else 90, fontsize="small")
    for tick, text in zip(ticks, ax.get_xticklabels(), strict=True):
        if rejected[tick]:
            text.set(color=_REJECTED_COLOUR, fontweight="bold")
    return key


def _label(subset: Sequence[int], names: Sequence[str]) -> str:
    return "{" + ", ".join(as_label(names[member]) for member in subset) + "}"


def _key(subsets: Sequence[Sequence[int]], names: Sequence[str], width: int) -> list[str]:
    members = sorted({member for subset in subsets for member in subset})
    # Lines break between entries only.
    entries = [f"{m + 1} = {as_label(names[m])}".replace(" ", "\xa0") for m in members]
    return textwrap.wrap(",  ".join(entries), width, break_long_words=False, break_on_hyphens=False)
