"""The cells of a study, and the identity from which their seeds and folders follow."""

import functools
import hashlib
import itertools
import json
import math
import numbers
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

Value = bool | int | float | str

MOST_CELLS = 2**20
_RESERVED = ("size", "rng")


@dataclass(frozen=True)
class Cell:
    parameters: dict[str, Value]

    @functools.cached_property
    def identity(self) -> str:
        """The same text for any order of the names, and for 1 and 1.0. It must never change."""
        plain = {
            name: int(value) if isinstance(value, float) and value.is_integer() else value
            for name, value in self.parameters.items()
        }
        return json.dumps(plain, sort_keys=True, separators=(",", ":"))

    @functools.cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.identity.encode()).hexdigest()[:32]

    def __str__(self) -> str:
        return f"({', '.join(f'{name}={value!r}' for name, value in self.parameters.items())})"


def read_grid(grid: Any) -> list[Cell]:
    """List every combination of each block of the grid in order, and a repeated cell only once."""
    blocks = [grid] if isinstance(grid, Mapping) else grid
    if not isinstance(blocks, list | tuple) or not all(isinstance(b, Mapping) for b in blocks):
        raise TypeError(
            "grid must map parameter names to lists of values, or be a list of such dicts; "
            f"got {grid!r}."
        )
    if not blocks:
        raise ValueError("grid is an empty list. For one cell with no parameters, pass {}.")
    axes = [{name: _read_axis(name, values) for name, values in block.items()} for block in blocks]
    if (count := sum(math.prod(map(len, block.values())) for block in axes)) > MOST_CELLS:
        raise ValueError(f"grid has {count:,} cells, over the limit of {MOST_CELLS:,}.")
    cells: dict[str, Cell] = {}
    for block in axes:
        for values in itertools.product(*block.values()):
            cell = Cell(dict(zip(block, values, strict=True)))
            cells.setdefault(cell.identity, cell)
    return list(cells.values())


def _read_axis(name: Any, values: Any) -> list[Value]:
    if not isinstance(name, str):
        raise TypeError(f"The parameter names in grid must be strings; got {name!r}.")
    if name in _RESERVED:
        raise ValueError(f"grid cannot set {name!r}, which study passes itself. Rename it.")
    if isinstance(values, np.ndarray):
        values = values.tolist()
    is_single = isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable)
    axis = [read_value(f"grid[{name!r}]", value) for value in ([values] if is_single else values)]
    if not axis:
        raise ValueError(f"grid[{name!r}] has no values.")
    return sorted(axis, key=lambda v: (isinstance(v, str), v)) if isinstance(values, Set) else axis


def read_value(subject: str, value: Any) -> Value:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, numbers.Integral):
        return int(value)
    if not isinstance(value, numbers.Real):
        raise TypeError(
            f"{subject} must hold numbers or strings, from which seeds can be derived; got "
            f"{value!r}. Pass a name, and look the object up inside the experiment."
        )
    if math.isnan(value):
        raise ValueError(
            f"{subject} contains NaN, which equals nothing, so its cell could not be looked up. "
            "Use a string, such as 'none'."
        )
    return float(value)
