"""The joint tails of a pair of columns, in the data and in fitted models."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.messages import listing
from gpucop._measures.corners import shares_among_lowest
from gpucop._plots.axes import as_label, axes_or_new
from gpucop.copulas import Copula

_LEVELS = 200
# A share of fewer exceedances is mostly noise.
_FEWEST_EXCEEDANCES = 10


def plot_tails(
    ax: Any,
    ranks: tuple[HostArray, HostArray],
    labels: Sequence[str],
    models: Mapping[str, Copula],
    columns: Any,
) -> Any:
    """Draw C(q, q) / q for levels q up to ½, and above that the same for the upper tail.

    `ranks` are the data's ``(d, n)`` `below` and `sizes`.
    """
    pair, n = _positions(columns, labels), ranks[0].shape[1]
    below, sizes = (part[pair] for part in ranks)
    fewest = min(_FEWEST_EXCEEDANCES, max(n // 4, 1))
    counts = np.unique(np.linspace(fewest, n - fewest, _LEVELS).round().astype(int))
    levels = counts / n

    def shares(joint: HostArray) -> HostArray:
        upper = (1 - 2 * levels + joint) / (1 - levels)
        return np.asarray(np.where(levels <= 0.5, joint / levels, upper))

    ax = axes_or_new(ax, (7, 4.2))
    observed = [shares_among_lowest(below, sizes, k).prod(axis=0).mean() for k in counts]
    ax.plot(levels, shares(np.array(observed)), color="black", linewidth=2, label="data", zorder=3)
    corners, weights = _corners(below, sizes, counts)
    points = np.ones((*corners.shape[:-1], len(labels)))
    points[..., pair] = corners
    for family, model in models.items():
        ax.plot(levels, shares((weights * model.cdf(points)).sum(axis=0)), label=family)
    ax.axvline(0.5, color="grey", linewidth=0.5)
    names = " and ".join(as_label(labels[column]) for column in pair)
    ax.set(xlim=(0, 1), ylim=(0, 1), title=f"Joint tails of {names}")
    ax.set(xlabel="level: lower tail to the left of 0.5, upper to the right")
    ax.set(ylabel="share of exceedances that are joint")
    ax.legend(frameon=False, ncols=2)
    return ax


def _corners(below: HostArray, sizes: HostArray, counts: HostArray) -> tuple[HostArray, HostArray]:
    """``(4, levels, 2)`` points and their weights, by which a model gets the data's ties.

    Where a level cuts a tie group, the data's count is the mean over all tie-breaks. That is the
    bilinear interpolation of the copula between the ends of the groups.
    """
    n = below.shape[1]
    rows = np.argsort(below, axis=1)[:, counts - 1]
    starts, widths = (np.take_along_axis(part, rows, axis=1).T for part in (below, sizes))
    passed = (counts[:, None] - starts) / widths
    is_end = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])[:, None, :]
    return (starts + is_end * widths) / n, np.where(is_end, passed, 1 - passed).prod(axis=2)


def _positions(columns: Any, labels: Sequence[str]) -> list[int]:
    def position(column: Any) -> int | None:
        if isinstance(column, int | np.integer) and 0 <= column < len(labels):
            return int(column)
        return labels.index(str(column)) if str(column) in labels else None

    found = {position(column): None for column in columns} if np.iterable(columns) else {}
    pair = [place for place in found if place is not None]
    if len(found) != 2 or len(pair) != 2:
        raise ValueError(
            f"columns must be two different positions or names among [{listing(labels)}]; "
            f"got {columns!r}."
        )
    return pair
