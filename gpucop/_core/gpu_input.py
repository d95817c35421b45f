"""Reading arrays that live on a GPU: those of other libraries, and the smallest float32 values."""

import importlib.util
from typing import Any

import numpy as np

from gpucop._core.arrays import Array, any_true, is_on_gpu, using_device_of
from gpucop._core.limits import working_memory
from gpucop._core.tasks import split

# DLPack's numbers for CUDA memory, and for CUDA's managed memory.
_DLPACK_CUDA = (2, 13)
_MAGNITUDE_BITS, _SMALLEST_NORMAL_BITS = 0x7FFFFFFF, 0x00800000
_SMALLEST_STEP = 2.0**-149


def as_cupy(data: Any) -> Array | None:
    """A CuPy view of any array on a GPU, with no copy. None for other data, or without CuPy."""
    if is_on_gpu(data):
        return data
    has_dlpack = hasattr(type(data), "__dlpack_device__") and _dlpack_kind(data) in _DLPACK_CUDA
    # Frames look any unknown attribute up among their columns, so ask the type first.
    name = "__cuda_array_interface__"
    has_interface = (
        hasattr(type(data), name) or name in getattr(data, "__dict__", ())
    ) and hasattr(data, name)
    if not (has_dlpack or has_interface) or importlib.util.find_spec("cupy") is None:
        return None
    import cupy

    return cupy.from_dlpack(data) if has_dlpack else cupy.asarray(data)


def _dlpack_kind(data: Any) -> int | None:
    try:
        return int(data.__dlpack_device__()[0])
    except (BufferError, NotImplementedError, ValueError):
        return None


def with_subnormals_kept(array: Array) -> Array:
    """The array itself, or exactly the same values in float64 if any float32 is below 1.2e-38.

    CuPy's kernels take those for 0, even in a conversion, so they are read from their bits.
    """
    if array.dtype != np.float32 or not array.ndim or not array.size:
        return array
    import cupy

    with using_device_of(array):
        bits = array.view(np.int32)
        parts = split(len(bits), max(1, working_memory() // (16 * bits[0].size)))
        if not any(any_true(_is_subnormal(bits[part])) for part in parts):
            return array
        small = cupy.where(bits < 0, -_SMALLEST_STEP, _SMALLEST_STEP) * (bits & _MAGNITUDE_BITS)
        return cupy.where(_is_subnormal(bits), small, array.astype(np.float64))


def _is_subnormal(bits: Array) -> Array:
    magnitudes = bits & _MAGNITUDE_BITS
    return (magnitudes > 0) & (magnitudes < _SMALLEST_NORMAL_BITS)
