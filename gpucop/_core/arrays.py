"""Where an array lives, and moving it between there and the host."""

import functools
import importlib
import math
import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeAlias

import array_api_compat
import numpy as np
from numpy.typing import NDArray

from gpucop._core.cub import on_device_without_cub

# The array API has no static types yet; these names say what is meant.
Array: TypeAlias = Any
Namespace: TypeAlias = Any
HostArray: TypeAlias = NDArray[Any]

_HOST_TYPES = (np.ndarray, np.generic)
_ANYWHERE = nullcontext()
_DLPACK_CPU = 1


def is_on_host(array: Array) -> bool:
    return isinstance(array, _HOST_TYPES)


def is_on_gpu(array: Array) -> bool:
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(array, cupy.ndarray)


def is_in_host_memory(array: Array) -> bool:
    """Whether NumPy can view another library's array without a copy."""
    try:
        return bool(array.__dlpack_device__()[0] == _DLPACK_CPU)
    except (AttributeError, BufferError, NotImplementedError, ValueError):
        return False


def namespace_of(array: Array) -> Namespace:
    # NumPy 2 follows the standard itself, and the wrapper's import and calls cost time.
    if isinstance(array, _HOST_TYPES):
        return np
    if getattr(array, "is_traced", False):
        return array.__array_namespace__()
    return _cupy_namespace() if is_on_gpu(array) else array_api_compat.array_namespace(array)


@functools.cache
def _cupy_namespace() -> Namespace:
    return importlib.import_module("gpucop._core.cupy_namespace")


def device_of(array: Array) -> Any:
    return "cpu" if is_on_host(array) else array.device


def using_device_of(array: Array) -> AbstractContextManager[Any]:
    """CuPy computes on the current device, not on the one that holds the operands."""
    if isinstance(array, _HOST_TYPES) or not is_on_gpu(array):
        return _ANYWHERE
    return on_device_without_cub(array.device.id)


def to_host(array: Array) -> HostArray:
    if is_on_host(array):
        return np.asarray(array)
    if is_on_gpu(array):
        with array.device:
            return np.asarray(array.get())
    xp = namespace_of(array)
    default_device = xp.__array_namespace_info__().default_device()
    # Before NumPy 2.2 such a view is read-only, and results are finished in place.
    return np.require(np.from_dlpack(xp.asarray(array, device=default_device)), requirements="W")


def to_device(array: Array, xp: Namespace, device: Any) -> Array:
    if xp is np and type(array) is np.ndarray:
        return array
    if namespace_of(array) is xp and device_of(array) == device:
        return array
    host = to_host(array)
    return host if xp is np else xp.asarray(np.require(host, requirements="C"), device=device)


def place_like(array: Array, model: Array) -> Array:
    """Move `array` to where `model` lives. On the host, a 0-d array becomes a scalar."""
    if is_on_host(model):
        return to_host(array)[()]
    with using_device_of(model):
        return to_device(array, namespace_of(model), device_of(model))


def join(pieces: list[Array]) -> Array:
    """Concatenate the results of chunks along their first axis."""
    return pieces[0] if len(pieces) == 1 else namespace_of(pieces[0]).concat(pieces, axis=0)


def clip(array: Array, low: float, high: float) -> Array:
    """Clip by the array's own method, since array-api-compat's would be slow on CuPy."""
    return getattr(type(array), "clip", namespace_of(array).clip)(array, low, high)


def any_true(mask: Array) -> bool:
    # On small arrays, NumPy's count is several times as quick as its `any`.
    return bool(np.count_nonzero(mask) if is_on_host(mask) else namespace_of(mask).any(mask))


def inner(first: Array, *others: Array) -> Array:
    """Sums of products along the last axis. CuPy's vecdot would need cuBLAS."""
    if is_on_host(first):
        return np.einsum("...n" + ",...n" * len(others) + "->...", first, *others)
    return namespace_of(first).sum(math.prod(others, start=first), axis=-1)


def transposed(array: Array) -> Array:
    """Swap the last two axes, in memory too, so that later passes read it in order."""
    xp, view = namespace_of(array), array.mT
    return xp.reshape(xp.reshape(view, (-1,)), view.shape)


def gather(table: Array, lines: Array, positions: Array) -> Array:
    """Entries of a table's last axis. `lines` counts the other axes flat, and broadcasts."""
    xp = namespace_of(table)
    flat = lines * table.shape[-1] + positions
    return xp.reshape(xp.take(xp.reshape(table, (-1,)), xp.reshape(flat, (-1,))), flat.shape)


def inverse_orders(orders: Array) -> Array:
    """Invert permutations along the last axis. Without a scatter, that takes a sort."""
    xp = namespace_of(orders)
    if not hasattr(xp, "put_along_axis"):
        return xp.argsort(orders, axis=-1)
    inverse = xp.empty_like(orders)
    places = xp.arange(orders.shape[-1], dtype=orders.dtype)
    xp.put_along_axis(inverse, orders, xp.broadcast_to(places, orders.shape), orders.ndim - 1)
    return inverse


def take_members(array: Array, members: HostArray) -> Array:
    """Take members along the first axis. NumPy's `take` would first copy all of a strided array."""
    if is_on_host(array):
        return array[members]
    return namespace_of(array).take(array, place_like(members, array), axis=0)


def of_members(array: Array, members: HostArray) -> Array:
    """Take distinct members in ascending order, with no copy if that is all of them."""
    return array if len(members) == array.shape[0] else take_members(array, members)


def extremes(array: Array) -> HostArray:
    """The least and the greatest value, which are NaN if any is. It makes no temporary array."""
    xp = namespace_of(array)
    return (
        np.array([array.min(), array.max()])
        if is_on_host(array)
        else to_host(xp.stack([xp.min(array), xp.max(array)]))
    )
