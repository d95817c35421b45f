"""What runs on a worker: a chunk or a few short ones, on one core."""

import contextlib
import ctypes
import functools
import os
import pickle
import platform
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

from gpucop._study.chunks import Chunk, Experiment, Outputs, run_chunk

# Long beside the few milliseconds that Dask spends on a task.
TASK_SECONDS = 0.4
# M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, at the sizes to which glibc would grow them by itself.
_MALLOC_THRESHOLDS = {-1: 64 * 2**20, -3: 32 * 2**20}


class Finished(NamedTuple):
    outputs: list[Outputs]
    seconds_each: float


class NotOnWorkerError(Exception):
    """A worker could not unpickle the experiment."""


class Parcel:
    """An experiment that is unpickled only when a worker first calls it.

    An executor unpickles its tasks before they run. If a module is missing there, a process pool
    dies and Dask may wait for ever, and neither names that module to the caller.
    """

    def __init__(self, experiment: Experiment, dumps: Callable[[Any], bytes]) -> None:
        self._payload = dumps(experiment)

    def __call__(self, /, *arguments: Any, **parameters: Any) -> Mapping[str, Any]:
        return self._experiment(*arguments, **parameters)

    @functools.cached_property
    def _experiment(self) -> Experiment:
        try:
            experiment: Experiment = pickle.loads(self._payload)
        except (ImportError, AttributeError) as error:
            raise NotOnWorkerError(f"{type(error).__name__}: {error}") from error
        return experiment


@functools.cache
def _keep_freed_memory() -> None:
    """Undo Dask's setting by which glibc returns each large array, since that halves the speed."""
    if os.environ.get("MALLOC_TRIM_THRESHOLD_") == "65536" and platform.libc_ver()[0] == "glibc":
        for parameter, size in _MALLOC_THRESHOLDS.items():
            ctypes.CDLL(None).mallopt(parameter, size)


@functools.lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> Any:
    """Find the BLAS and OpenMP libraries. That takes milliseconds, so only an import repeats it."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_native_thread() -> AbstractContextManager[Any]:
    """Limit BLAS and OpenMP to one thread.

    BLAS has one setting for a process and OpenMP one for a thread, so both the caller of a thread
    pool and each chunk apply this.
    """
    limit: AbstractContextManager[Any] = _thread_pools(len(sys.modules)).limit(limits=1)
    return limit


def run_on_worker(
    experiment: Experiment, chunks: Sequence[Chunk], options: Mapping[str, Any]
) -> Finished:
    """Run some chunks, and stop early at a slow or failing one. The caller sends the rest again.

    So an error is only ever raised by the first chunk, and costs no finished one.
    """
    _keep_freed_memory()
    start, options = time.monotonic(), {**options, "threads": 1}
    with one_native_thread():
        outputs = [run_chunk(experiment, chunks[0], options)]
        with contextlib.suppress(Exception):
            for chunk in chunks[1:]:
                if time.monotonic() - start < 2 * TASK_SECONDS:
                    outputs.append(run_chunk(experiment, chunk, options))
    return Finished(outputs, (time.monotonic() - start) / len(outputs))
