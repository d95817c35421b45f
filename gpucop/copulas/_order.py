"""Reading the order in which Rosenblatt's transform takes a model's variables."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from gpucop._core.convert import positions_by_label
from gpucop._core.messages import listing

Order = Iterable[Any] | None


def read_order(order: Iterable[Any], dim: int, labels: Sequence[Hashable] | None) -> list[int]:
    """Return positions. Where the labels are themselves whole numbers, `order` means the labels."""
    names = f", or the labels [{listing(labels)}]" if labels else ""
    problem = f"order must list the positions 0 to {dim - 1}{names}, each once; got {order!r}."
    if isinstance(order, str | set | frozenset) or not np.iterable(order):
        raise TypeError(problem)
    items = [*order]
    if len(items) == dim and all(isinstance(item, Hashable) for item in items):
        if (by_label := positions_by_label(labels, items)) is not None:
            return by_label
        is_whole = all(isinstance(i, int | np.integer) and not isinstance(i, bool) for i in items)
        if is_whole and sorted(items) == [*range(dim)]:
            return [*map(int, items)]
    raise ValueError(problem)
