"""The array namespace for CuPy, whose long reductions fill the device.

Without CUB (see `cub.py`), CuPy gives each output of a reduction at most one block of threads. A
whole array is then reduced by one multiprocessor of about a hundred. So a long reduction with few
outputs takes two stages here: the first reduces many pieces at once, and the second their results.
"""

import builtins
import math
from collections.abc import Callable
from typing import Any

import array_api_compat.cupy as _plain

from gpucop._core.integers import ceil_div

Axes = int | tuple[int, ...] | None

# One block reduces so many values in about the time of the further launches.
FEWEST_STAGED_VALUES = 2**16
# So many blocks keep any card busy.
_FILLING_BLOCKS = 512
_FEWEST_VALUES_IN_A_PIECE = 2**11


def __getattr__(name: str) -> Any:
    """Every other name is that of array-api-compat."""
    return getattr(_plain, name)


def _staged_axes(x: Any, axis: Axes) -> tuple[int, ...]:
    """Return the axes that are reduced, or none if one stage is quick enough."""
    if x.size < FEWEST_STAGED_VALUES:
        return ()
    named = range(x.ndim) if axis is None else axis if isinstance(axis, tuple) else (axis,)
    axes = tuple(each % x.ndim for each in named)
    length = math.prod(x.shape[each] for each in axes)
    return axes if length >= FEWEST_STAGED_VALUES and x.size < length * _FILLING_BLOCKS else ()


def _in_two_stages(reduce: Callable[..., Any]) -> Callable[..., Any]:
    def staged(x: Any, /, *, axis: Axes = None, keepdims: bool = False, **options: Any) -> Any:
        if not (axes := _staged_axes(x, axis)):
            return reduce(x, axis=axis, keepdims=keepdims, **options)
        # Cutting one axis into pieces gives a view, however the array lies in memory.
        cut = builtins.max(axes, key=x.shape.__getitem__)
        most_pieces = math.prod(x.shape[each] for each in axes) // _FEWEST_VALUES_IN_A_PIECE
        width = ceil_div(x.shape[cut], builtins.min(_FILLING_BLOCKS, most_pieces))
        count, before = x.shape[cut] // width, (slice(None),) * cut
        pieces = x[*before, : count * width].reshape(
            *x.shape[:cut], count, width, *x.shape[cut + 1 :]
        )
        within = tuple(each + (each >= cut) for each in axes)
        partial = reduce(pieces, axis=within, keepdims=True, **options).squeeze(cut + 1)
        if count * width < x.shape[cut]:
            rest = reduce(x[*before, count * width :], axis=axes, keepdims=True, **options)
            partial = _plain.concat([partial, rest], axis=cut)
        return reduce(partial, axis=axes, keepdims=keepdims, **options)

    return staged


def mean(x: Any, /, *, axis: Axes = None, keepdims: bool = False) -> Any:
    if not _staged_axes(x, axis):
        return _plain.mean(x, axis=axis, keepdims=keepdims)
    total = sum(x, axis=axis, keepdims=keepdims)
    return total / (x.size // total.size)


def var(x: Any, /, *, axis: Axes = None) -> Any:
    if not _staged_axes(x, axis):
        return _plain.var(x, axis=axis)
    return mean(_plain.square(x - mean(x, axis=axis, keepdims=True)), axis=axis)


all = _in_two_stages(_plain.all)
any = _in_two_stages(_plain.any)
max = _in_two_stages(_plain.max)
min = _in_two_stages(_plain.min)
prod = _in_two_stages(_plain.prod)
sum = _in_two_stages(_plain.sum)
