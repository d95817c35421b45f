"""The joint tails of a pair of columns, in the data and in fitted models."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._measures.corners import shares_among_lowest
from gpucop._plots.axes import axes_or_new

_LEVELS = 200
_NORMAL_QUANTILE = 1.96
# A share of fewer exceedances is mostly noise.
_FEWEST_EXCEEDANCES = 10


def plot_tails(
    ax: Any, below: HostArray, sizes: HostArray, labels: Sequence[str], models: Mapping[str, Any]
) -> Any:
    """Draw C(q, q) / q for levels q up to ½, and above that the same for the upper tail."""
    n = below.shape[1]
    fewest = min(_FEWEST_EXCEEDANCES, max(n // 4, 1))
    counts = np.unique(np.linspace(fewest, n - fewest, _LEVELS).round().astype(int))
    levels = counts / n

    def shares(joint: HostArray) -> HostArray:
        upper = (1 - 2 * levels + joint) / (1 - levels)
        return np.asarray(np.where(levels <= 0.5, joint / levels, upper))

    ax = axes_or_new(ax, (7, 4.2))
    joint = [shares_among_lowest(below, sizes, k).prod(axis=0).mean() for k in counts]
    observed = shares(np.array(joint))
    ax.plot(levels, observed, color="black", linewidth=2, label="data", zorder=3)
    band = _wilson_interval(observed, np.minimum(counts, n - counts))
    ax.fill_between(levels, *band, color="0.88", linewidth=0, label="95% band")
    corners, weights = _corners(below, sizes, counts)
    for family, model in models.items():
        ax.plot(levels, shares((weights * model.cdf(corners)).sum(axis=0)), label=family)
    ax.axvline(0.5, color="grey", linewidth=0.5)
    names = " and ".join(labels)
    ax.set(xlim=(0, 1), ylim=(0, 1), title=f"Joint tails of {names}")
    ax.set(xlabel="level: lower tail to the left of 0.5, upper to the right")
    ax.set(ylabel="share of exceedances that are joint")
    ax.legend(frameon=False, ncols=2)
    return ax


def _wilson_interval(shares: HostArray, counts: HostArray) -> tuple[HostArray, HostArray]:
    """Bound each share of so many exceedances. Ranks vary less, so this errs on the wide side."""
    added = _NORMAL_QUANTILE**2 / counts
    centre = (shares + added / 2) / (1 + added)
    half = np.sqrt(added * (np.clip(shares * (1 - shares), 0, 1) + added / 4)) / (1 + added)
    return centre - half, centre + half


def _corners(below: HostArray, sizes: HostArray, counts: HostArray) -> tuple[HostArray, HostArray]:
    """Return ``(4, levels, 2)`` points and their weights, which give a model the data's ties.

    Where a level cuts a tie group, the data's count is the mean over all tie-breaks. That is the
    bilinear interpolation of the copula between the ends of the groups.
    """
    n = below.shape[1]
    rows = np.argsort(below, axis=1)[:, counts - 1]
    starts, widths = (np.take_along_axis(part, rows, axis=1).T for part in (below, sizes))
    passed = (counts[:, None] - starts) / widths
    is_end = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])[:, None, :]
    return (starts + is_end * widths) / n, np.where(is_end, passed, 1 - passed).prod(axis=2)
