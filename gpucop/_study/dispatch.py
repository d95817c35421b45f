"""Handing chunks to this thread or to an executor, and their outputs back as they finish."""

import itertools
import os
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from typing import Any

from gpucop._core.config import get_config
from gpucop._study.chunks import Chunk, Experiment, Outputs, run_chunk
from gpucop._study.workers import TASK_SECONDS, Finished, one_native_thread, run_on_worker

Keep = Callable[[Chunk, Outputs], None]

# Enough that no worker waits for this process to write a chunk and send the next.
_TASKS_FOR_EACH_WORKER = 3
_MOST_CHUNKS_IN_A_TASK = 16
# The caller wakes this often, for Ctrl-C on Windows and to see whether a cluster has grown.
_WAKE_SECONDS = 0.5


def check_executor(executor: Any) -> None:
    is_usable = callable(getattr(executor, "submit", None)) and not isinstance(executor, type)
    if executor is not None and not is_usable:
        raise TypeError(
            "executor must be None, a concurrent.futures executor or a dask.distributed.Client; "
            f"got {executor!r}."
        )


def dispatch(experiment: Experiment, chunks: Iterable[Chunk], executor: Any, keep: Keep) -> None:
    """Call `keep`, on this thread, with the outputs of each chunk."""
    options = get_config() | {"progress": False}
    if executor is not None:
        with one_native_thread():
            _Flight(executor, experiment, options, keep).run(chunks)
        return
    for chunk in chunks:
        try:
            outputs = run_chunk(experiment, chunk, options)
        except Exception as error:
            raise _failure(chunk, error) from error
        keep(chunk, outputs)


def _failure(chunk: Chunk, error: BaseException) -> RuntimeError:
    return RuntimeError(f"The experiment failed in {chunk}: {type(error).__name__}: {error}")


class _Flight:
    """The chunks that an executor holds. It schedules them, and retries those of a lost worker."""

    def __init__(
        self, executor: Any, experiment: Experiment, options: dict[str, Any], keep: Keep
    ) -> None:
        self._client = executor if hasattr(executor, "get_executor") else None
        self._executor = executor if self._client is None else executor.get_executor(pure=False)
        self._experiment, self._options, self._keep = experiment, options, keep
        self._futures: dict[Future[Finished], list[Chunk]] = {}
        self._returned: list[Chunk] = []
        self._task_size = 1
        self._errors: list[Exception] = []
        self._workers = getattr(executor, "_max_workers", None) or os.cpu_count() or 1
        self._counted_at = -float("inf")

    def run(self, chunks: Iterable[Chunk]) -> None:
        waiting = iter(chunks)
        try:
            while not self._errors:
                for _ in range(self._room()):
                    self._submit(self._next_task(waiting))
                if not self._futures:
                    break
                self._collect(wait(self._futures, _WAKE_SECONDS, FIRST_COMPLETED).done)
            # After a failure, what is already running is still worth keeping.
            self._cancel_unstarted()
            while self._futures:
                self._collect(wait(self._futures, _WAKE_SECONDS).done)
        finally:
            self._cancel_unstarted()
            self._collect([future for future in self._futures if future.done()])
        if self._errors:
            raise self._errors[0]

    def _room(self) -> int:
        if self._client is not None and time.monotonic() > self._counted_at + _WAKE_SECONDS:
            self._workers = max(1, sum(self._client.nthreads().values()))
            self._counted_at = time.monotonic()
        return _TASKS_FOR_EACH_WORKER * self._workers - len(self._futures)

    def _next_task(self, waiting: Iterator[Chunk]) -> list[Chunk]:
        if self._returned:
            return [self._returned.pop(0)]
        return list(itertools.islice(waiting, self._task_size))

    def _submit(self, chunks: list[Chunk]) -> None:
        if self._errors or not chunks:
            return
        try:
            future = self._executor.submit(run_on_worker, self._experiment, chunks, self._options)
        except Exception as error:
            self._fail(chunks[0], error)
        else:
            self._futures[future] = chunks

    def _collect(self, finished: Iterable[Future[Finished]]) -> None:
        for future in finished:
            chunks = self._futures.pop(future)
            if error := CancelledError() if future.cancelled() else future.exception():
                self._fail(chunks[0], error)
                continue
            outputs, seconds_each = future.result()
            self._returned += chunks[len(outputs) :]
            if self._client is not None:
                fitting = int(TASK_SECONDS / max(seconds_each, 1e-6))
                self._task_size = max(1, min(fitting, _MOST_CHUNKS_IN_A_TASK))
            for chunk, own in zip(chunks, outputs, strict=False):
                try:
                    self._keep(chunk, own)
                except (OSError, ValueError) as refusal:
                    self._errors.append(refusal)

    def _fail(self, chunk: Chunk, cause: BaseException) -> None:
        self._errors.append(_failure(chunk, cause))
        self._errors[-1].__cause__ = cause

    def _cancel_unstarted(self) -> None:
        self._futures = {f: chunks for f, chunks in self._futures.items() if not f.cancel()}
