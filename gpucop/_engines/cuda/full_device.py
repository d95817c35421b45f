"""Telling a GPU that is full from one that is faulty."""

from collections.abc import Iterator
from contextlib import contextmanager

# CUDA_ERROR_OUT_OF_MEMORY of the driver, and cudaErrorMemoryAllocation of the runtime.
_OUT_OF_MEMORY_STATUS = 2


@contextmanager
def full_device_as_memory_error() -> Iterator[None]:
    """Raise MemoryError for CUDA's own errors on a full card, as when a kernel cannot be loaded."""
    try:
        yield
    except RuntimeError as error:
        is_from_cuda = type(error).__name__ in ("CUDADriverError", "CUDARuntimeError")
        if is_from_cuda and getattr(error, "status", None) == _OUT_OF_MEMORY_STATUS:
            raise MemoryError(f"The GPU has too little free memory ({error}).") from error
        raise
