"""What runs on a worker: one chunk, on one core."""

import functools
import sys
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any

from gpucop._study.chunks import Chunk, Experiment, Outputs, run_chunk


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
    with one_native_thread():
        return run_chunk(experiment, chunk, {**options, "threads": 1})
