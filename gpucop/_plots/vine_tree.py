"""One tree of a vine, drawn from left to right, so that no edges cross and no labels overlap."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._plots.axes import as_label, axes_or_new

# A larger tree shows only its shape, since its labels could not be read.
_MOST_LABELLED_NODES = 120
_LARGEST_INCHES = 30


def plot_tree(
    ax: Any, nodes: Sequence[str], edges: Sequence[tuple[int, int, str, float]], title: str
) -> Any:
    """Draw a tree. Each edge gives the positions of its two nodes, its family, and Kendall's τ."""
    x, y = places = _layout(len(nodes), np.array([edge[:2] for edge in edges]))
    labels, is_labelled = [*map(as_label, nodes)], len(nodes) <= _MOST_LABELLED_NODES
    step = 1.15 + 0.075 * max(map(len, labels))
    size = np.clip([step * (x.max() + 0.7), 0.55 * y.max() + 1.4], 2.5, _LARGEST_INCHES)
    ax = axes_or_new(ax, tuple(size) if is_labelled else (9, 9))
    for a, b, family, tau in edges:
        colour = "0.7" if tau == 0 else "C0" if tau > 0 else "C3"
        ax.plot(*places[:, [a, b]], color=colour, linewidth=0.7 + 4 * abs(tau), zorder=1)
        if is_labelled:
            plain = {"boxstyle": "square,pad=0.1", "facecolor": "white", "edgecolor": "none"}
            middle = places[:, [a, b]] @ ([0.42, 0.58] if x[a] < x[b] else [0.58, 0.42])
            ax.text(*middle, f"{family} {tau:.2f}", size=7, ha="center", va="center", bbox=plain)
    for label, place in zip(labels if is_labelled else (), places.T, strict=False):
        frame = {"boxstyle": "round", "facecolor": "0.93", "edgecolor": "0.4"}
        ax.text(*place, label, size=9, ha="center", va="center", bbox=frame)
    ax.set(xlim=(-0.4, x.max() + 0.4), ylim=(y.max() + 0.6, -0.6))
    ax.set_title(f"{title}: {'family and ' if is_labelled else 'width by '}Kendall's τ")
    ax.set_axis_off()
    return ax


def _layout(count: int, ends: HostArray) -> HostArray:
    """Return ``(2, nodes)`` places. The central node is at the left, and each leaf has a row."""
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(len(ends)), tuple(ends.T.astype(np.int32))), (count, count)).tocsr()
    distances = csgraph.shortest_path(graph, directed=False)
    root = int(distances.max(axis=1).argmin())
    order, parents = csgraph.depth_first_order(graph, root, directed=False)
    leaves = order[~np.isin(order, parents)]
    top, bottom = np.full(count, np.inf), np.full(count, -np.inf)
    top[leaves] = bottom[leaves] = np.arange(len(leaves))
    for node in order[:0:-1]:
        parent = parents[node]
        top[parent], bottom[parent] = min(top[[parent, node]]), max(bottom[[parent, node]])
    return np.array([distances[root], (top + bottom) / 2])
