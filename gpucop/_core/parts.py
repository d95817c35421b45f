"""Putting the results of some groups of members back in the order of their batch."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.grids import Grid

_BLANKS = {"b": False, "U": "", "O": None, "M": "NaT", "m": "NaT"}


class Origin(NamedTuple):
    """What a result knows of its data, beyond the shape of the batch."""

    n_rows: Any
    """One number for all members, or an array with the batch axes."""
    grid: Grid | None = None

    def select(self, position: tuple[int, ...]) -> "Origin":
        n_rows = self.n_rows[position] if np.ndim(self.n_rows) else self.n_rows
        return Origin(n_rows, self.grid and self.grid.select(position))


@dataclass(frozen=True, eq=False)
class Layout:
    """Where the members of some groups belong. The groups' members are numbered in turn."""

    shapes: tuple[tuple[int, ...], ...]
    """The batch shape of each group."""
    numbers: HostArray
    """For each member of the whole batch, its number, or -1 if it has no result."""
    columns: tuple[HostArray, ...] | None = None
    """Where each group's last axis belongs. By default a short one is padded at its end."""

    @property
    def starts(self) -> HostArray:
        return np.cumsum([0, *map(math.prod, self.shapes)])

    def gathered(self, values: Sequence[Any]) -> HostArray:
        """Join one array of each group. What no group supplies is NaN, or its like in that type."""
        lines = [
            np.reshape(value, (math.prod(shape), *np.shape(value)[len(shape) :]))
            for value, shape in zip(values, self.shapes, strict=True)
        ]
        dtype, shape = np.result_type(*lines), max(block.shape[1:] for block in lines)
        if self.columns:
            shape = (1 + max(columns[-1] for columns in self.columns),)
        has_blanks = self.numbers.min() < 0 or any(block.shape[1:] != shape for block in lines)
        if has_blanks and dtype.kind in "iu":
            dtype = np.dtype(float)
        starts = self.starts
        whole = np.empty((starts[-1] + 1, *shape), dtype)
        if has_blanks:
            whole[...] = _BLANKS.get(dtype.kind, np.nan)
        for group, block in enumerate(lines):
            places = (self.columns[group],) if self.columns else map(slice, block.shape[1:])
            whole[starts[group] : starts[group + 1], *places] = block
        return np.asarray(whole[self.numbers, ...])
