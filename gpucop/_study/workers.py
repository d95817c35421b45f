"""What runs on a worker: one chunk, on one core."""

import ctypes
import functools
import os
import platform
import sys
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any

from gpucop._study.chunks import Chunk, Experiment, Outputs, run_chunk

# M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, at the sizes to which glibc would grow them by itself.
_MALLOC_THRESHOLDS = {-1: 64 * 2**20, -3: 32 * 2**20}


@functools.cache
def _keep_freed_memory() -> None:
    """Dask's default makes glibc return each large array to the system, which halves the speed."""
    if os.environ.get("MALLOC_TRIM_THRESHOLD_") == "65536" and platform.libc_ver()[0] == "glibc":
        for parameter, size in _MALLOC_THRESHOLDS.items():
            ctypes.CDLL(None).mallopt(parameter, size)


@functools.lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> Any:
    """The search for BLAS and OpenMP takes milliseconds, so it is repeated only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_native_thread() -> AbstractContextManager[Any]:
    """BLAS has one setting for a process and OpenMP one for a thread, so both the caller of a
    thread pool and each chunk apply this."""
    limit: AbstractContextManager[Any] = _thread_pools(len(sys.modules)).limit(limits=1)
    return limit


def run_on_worker(experiment: Experiment, chunk: Chunk, options: Mapping[str, Any]) -> Outputs:
    _keep_freed_memory()
    with one_native_thread():
        return run_chunk(experiment, chunk, {**options, "threads": 1})
