"""The pictures of a pair of columns beside fitted models."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpucop._core.arguments import check_choice
from gpucop._core.arrays import HostArray
from gpucop._core.messages import listing
from gpucop._plots.axes import as_label
from gpucop._plots.contours import plot_contours_over_data
from gpucop._plots.kendall import plot_kendall
from gpucop._plots.tails import plot_tails

_KINDS = {"tails": plot_tails, "contour": plot_contours_over_data, "kendall": plot_kendall}


def plot_fits(
    ax: Any,
    kind: str,
    ranks: tuple[HostArray, HostArray],
    labels: Sequence[str],
    models: Mapping[str, Any],
) -> Any:
    """Draw `models` of a pair beside its data, whose `ranks` are ``(2, n)`` `below` and `sizes`."""
    draw = _KINDS[check_choice("kind", kind, _KINDS)]
    return draw(ax, *ranks, [*map(as_label, labels)], models)


def read_pair(columns: Any, labels: Sequence[str]) -> list[int]:
    """Return the positions of two columns, which are given by positions or by names."""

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
