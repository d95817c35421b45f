"""What a simulation keeps of its scenarios: a user's function of them, or a weighted sum."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from gpucop._core.arrays import Array, HostArray, place_like, to_host, using_device_of
from gpucop._core.convert import as_array, convert, positions_by_label
from gpucop._core.messages import listing
from gpucop._engines import Engine
from gpucop.copulas._correlation import Labels
from gpucop.copulas._product import product


class Weights:
    def __init__(self, weights: Any, dim: int, labels: Labels) -> None:
        """Read a vector, a matrix with a column for each weighted sum, or a dict by label."""
        self.names: Labels = None
        if isinstance(weights, dict):
            values = np.array(convert("weights", [*weights.values()]).values, float)
            index = [*weights]
        else:
            converted = convert("function, if it holds weights,", weights)
            values, index = np.array(to_host(converted.values), float), converted.index
            self.names = converted.names if values.ndim == 2 else None
            if converted.missing is not None:
                values[converted.missing] = np.nan
        if values.ndim not in (1, 2) or len(values) != dim or not values.size:
            raise ValueError(
                f"The weights must have the shape ({dim},), or ({dim}, k) for k weighted sums; "
                f"got {values.shape}."
            )
        if not np.isfinite(values).all():
            raise ValueError("The weights must be finite, and have no missing values.")
        order = _order(index, labels, dim, isinstance(weights, dict))
        self._shape = values.shape[1:]
        self._lines = values[order].reshape(dim, -1).T

    def __call__(self, engine: Engine, columns: Array, is_row: HostArray, home: Array) -> HostArray:
        sums = to_host(product(engine, self._lines, columns)).mT
        return np.asarray((sums if is_row.all() else sums[is_row]).reshape(-1, *self._shape))


def _order(index: Any, labels: Labels, dim: int, is_dict: bool) -> Any:
    """Align weights by the model's labels, or else by positions that label them."""
    for wanted in (labels, range(dim)):
        if (order := positions_by_label(index, wanted)) is not None:
            return order
    if index is None or (labels is None and not is_dict):
        return slice(None)
    raise ValueError(
        f"The weights are labelled [{listing([*index])}], and the model's variables are "
        f"[{listing(labels or range(dim))}]. Give each variable one weight, or pass an array to go "
        "by position."
    )


class UserFunction:
    """A user's function of the scenarios. Calls take turns, so it need not be thread-safe."""

    names: Labels = None

    def __init__(self, function: Callable[[Array], Any]) -> None:
        self._function, self._lock = function, threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._function,)

    def __call__(self, engine: Engine, columns: Array, is_row: HostArray, home: Array) -> HostArray:
        rows = engine.xp.reshape(columns.swapaxes(1, 2), (-1, columns.shape[1]))
        rows = rows if is_row.all() else rows[engine.asarray(is_row.ravel())]
        with self._lock, using_device_of(home):
            returned = self._function(place_like(rows.copy(), home))
            if np.ma.is_masked(returned):
                returned = returned.astype(np.float64).filled(np.nan)
            # A copy, since the function may reuse its buffer.
            values = np.array(to_host(as_array(returned)))
        if values.dtype.kind not in "biuf":
            raise TypeError(f"function must return real numbers; it returned {returned!r:.80}.")
        if values.ndim > 2 or values.shape[:1] != rows.shape[:1] or not values.size:
            raise ValueError(
                f"function must return one value, or one line of values, for each scenario. For a "
                f"chunk of shape {tuple(rows.shape)} it returned the shape {values.shape}. Reduce "
                "along the last axis, as in chunk.sum(axis=1)."
            )
        return values.astype(np.float64, copy=False)
