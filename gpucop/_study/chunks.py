"""One chunk of repetitions: its seed, its run, and the checks of what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray, to_host
from gpucop._core.config import config_context
from gpucop._core.convert import as_array
from gpucop._study.grid import Cell

Experiment = Callable[..., Mapping[str, Any]]
Outputs = dict[str, HostArray]

# How far two runs of a chunk may differ: beside its values' spread, or else beside their size.
_OF_THE_SPREAD = 1e-3
_WITHOUT_SPREAD = 1e-4


@dataclass(frozen=True)
class Chunk:
    key: int
    cell: Cell
    number: int
    size: int

    def __str__(self) -> str:
        return f"chunk {self.number} of the cell {self.cell}"

    def generator(self) -> np.random.Generator:
        """Make the chunk's generator.

        This rule must never change, since checkpoints get extended.
        """
        entropy = int(self.cell.digest, 16) << 64 | self.key
        seed = np.random.SeedSequence(entropy, spawn_key=(self.number,))
        return np.random.Generator(np.random.Philox(seed))


def run_chunk(experiment: Experiment, chunk: Chunk, options: Mapping[str, Any]) -> Outputs:
    with config_context(**options):
        returned = experiment(chunk.size, chunk.generator(), **chunk.cell.parameters)
    if not isinstance(returned, Mapping) or not returned:
        found = "an empty one" if isinstance(returned, Mapping) else type(returned).__name__
        raise TypeError(
            f"experiment must return a dict of arrays, such as {{'p': pvalues}}; got {found}."
        )
    return {name: _read_output(name, values, chunk.size) for name, values in returned.items()}


def _read_output(name: Any, values: Any, size: int) -> HostArray:
    if not isinstance(name, str):
        raise TypeError(f"The names of the outputs must be strings; got {name!r}.")
    if np.ma.is_masked(values):
        values = values.astype(np.float64).filled(np.nan)
    # A copy, since the experiment may reuse its buffer.
    array = np.array(to_host(as_array(values)))
    if array.dtype.kind not in "biuf":
        raise TypeError(f"The output {name!r} must hold real numbers; its type is {array.dtype}.")
    if array.shape[:1] != (size,):
        raise ValueError(
            f"The output {name!r} must have one entry for each of the size={size} repetitions; "
            f"its shape is {array.shape}."
        )
    return array


def layout(outputs: Outputs) -> dict[str, tuple[int, ...]]:
    """Return the names and shapes of the outputs, which all chunks of a cell must share."""
    return {name: values.shape for name, values in outputs.items()}


def describe_difference(stored: Outputs, found: Outputs) -> str | None:
    """Say how two runs of one chunk differ by more than rounding, or return None."""
    if layout(stored) != layout(found):
        return f"its outputs were {layout(stored)} and are now {layout(found)}"
    for name, old in stored.items():
        if not (agrees := _agrees(old, found[name])).all():
            first = tuple(np.argwhere(~agrees)[0])
            return f"its output {name!r} was {old[first]!s} and is now {found[name][first]!s}"
    return None


def _agrees(old: HostArray, new: HostArray) -> HostArray:
    """Mark the values that agree within a small share of the repetitions' spread.

    Another backend rounds differently, above all in mixed precision. That error is far below the
    spread, and so is any change that could not matter.
    """
    if "f" not in (old.dtype.kind, new.dtype.kind):
        return np.asarray(old == new)
    epsilon = max(np.finfo(a.dtype).eps for a in (old, new) if a.dtype.kind == "f")
    old, new = old.astype(np.float64), new.astype(np.float64)
    with np.errstate(all="ignore"):
        # Quartiles, since one huge value must not excuse a change in all the others.
        low, high = np.quantile(np.where(np.isfinite(old), old, 0), [0.25, 0.75], axis=0)
        relative = np.where(high > low, max(16 * epsilon, 1e-9), max(16 * epsilon, _WITHOUT_SPREAD))
        is_close = np.abs(new - old) <= _OF_THE_SPREAD * (high - low) + relative * np.abs(old)
    return np.asarray(
        (is_close & np.isfinite(old)) | (old == new) | (np.isnan(old) & np.isnan(new))
    )
