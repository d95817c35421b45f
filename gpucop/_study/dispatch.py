"""Handing chunks to this thread or to an executor, and their outputs back as they finish."""

import contextlib
import importlib.util
import itertools
import os
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Future,
    ProcessPoolExecutor,
    wait,
)
from multiprocessing.reduction import ForkingPickler
from typing import Any

from gpucop._core.config import requested_options
from gpucop._core.messages import listing, warn
from gpucop._study.chunks import Chunk, Experiment, Outputs, run_chunk
from gpucop._study.workers import (
    TASK_SECONDS,
    Finished,
    NotOnWorkerError,
    Parcel,
    one_native_thread,
    run_on_worker,
)

Keep = Callable[[Chunk, Outputs], None]

# Enough that no worker waits for this process to write a chunk and send the next.
_TASKS_FOR_EACH_WORKER = 3
_MOST_CHUNKS_IN_A_TASK = 16
# The caller wakes this often, for Ctrl-C on Windows and to see whether a cluster has grown.
_WAKE_SECONDS = 0.5
# A local cluster starts its workers within this time.
_WORKER_PATIENCE_SECONDS = 5.0


def check_executor(executor: Any) -> None:
    is_usable = callable(getattr(executor, "submit", None)) and not isinstance(executor, type)
    if executor is not None and not is_usable:
        raise TypeError(
            "executor must be None, a concurrent.futures executor or a dask.distributed.Client; "
            f"got {executor!r}."
        )


def dispatch(experiment: Experiment, chunks: Iterable[Chunk], executor: Any, keep: Keep) -> None:
    """Call `keep`, on this thread, with the outputs of each chunk."""
    if executor is not None:
        options = requested_options() | {"progress": False}
        with one_native_thread():
            _SubmittedTasks(executor, experiment, options, keep).run(chunks)
        return
    for chunk in chunks:
        try:
            outputs = run_chunk(experiment, chunk, requested_options())
        except Exception as error:
            raise _failure(chunk, error) from error
        keep(chunk, outputs)


def _failure(chunk: Chunk, error: BaseException) -> RuntimeError:
    return RuntimeError(f"The experiment failed in {chunk}: {type(error).__name__}: {error}")


def _not_on_worker(problem: object) -> RuntimeError:
    return RuntimeError(
        f"A worker cannot load the experiment: {problem}. Every module that it needs must be "
        "importable on the workers. Install it there, or with Dask, send one of your own files "
        "with client.upload_file."
    )


def _packed(experiment: Experiment, executor: Any) -> Experiment:
    """Pickle the experiment as this executor would, where its way is known."""
    # If that fails, the executor reports it in its own words.
    with contextlib.suppress(Exception):
        if isinstance(executor, ProcessPoolExecutor):
            return Parcel(experiment, lambda item: bytes(ForkingPickler.dumps(item)))
        if hasattr(executor, "get_executor"):
            from distributed.protocol.pickle import dumps

            return Parcel(experiment, dumps)
    return experiment


class _SubmittedTasks:
    """The chunks that an executor holds. It schedules them, and retries those of a lost worker."""

    def __init__(
        self, executor: Any, experiment: Experiment, options: dict[str, Any], keep: Keep
    ) -> None:
        self._client = executor if hasattr(executor, "get_executor") else None
        self._executor = executor if self._client is None else executor.get_executor(pure=False)
        self._experiment = _packed(experiment, executor)
        self._options, self._keep = options, keep
        self._futures: dict[Future[Finished], list[Chunk]] = {}
        self._returned: list[Chunk] = []
        self._suspects: list[Chunk] = []
        """Chunks that a worker held when it died. Each is run again by itself, with no other."""
        self._is_isolating = False
        self._task_size = 1
        self._errors: list[Exception] = []
        self._workers = getattr(executor, "_max_workers", None) or os.cpu_count() or 1
        self._counted_at = -float("inf")
        self._patient_until = time.monotonic() + _WORKER_PATIENCE_SECONDS
        self._checked_workers: set[str] = set()

    def run(self, chunks: Iterable[Chunk]) -> None:
        waiting = iter(chunks)
        try:
            while not self._errors:
                self._submit_more(waiting)
                if not self._futures:
                    break
                self._collect(wait(self._futures, _WAKE_SECONDS, FIRST_COMPLETED).done)
            # After a failure, what is already running is still worth keeping. Dask's futures never
            # say that they run, and would all be cancelled, so there every task is awaited.
            if self._client is None:
                self._cancel_unstarted()
            while self._futures and self._count_workers():
                self._collect(wait(self._futures, _WAKE_SECONDS).done)
        finally:
            self._cancel_unstarted()
            self._collect([future for future in self._futures if future.done()])
        if self._errors:
            raise self._errors[0]

    def _submit_more(self, waiting: Iterator[Chunk]) -> None:
        workers = max(self._count_workers(), 1)
        if self._is_isolating and self._futures:
            return
        self._is_isolating = bool(self._suspects) and not self._futures
        if self._is_isolating:
            self._submit([self._suspects.pop(0)])
        elif not self._suspects:
            for _ in range(_TASKS_FOR_EACH_WORKER * workers - len(self._futures)):
                self._submit(self._next_task(waiting))

    def _count_workers(self) -> int:
        """Count the workers again, since a cluster may grow, shrink or close at any time."""
        if self._client is not None and time.monotonic() > self._counted_at + _WAKE_SECONDS:
            try:
                threads = self._client.nthreads()
                self._workers = sum(threads.values())
                self._check_new_workers(self._client, set(threads))
            except Exception as error:
                self._workers = 0
                if self._client.status != "running":
                    self._stop("The Dask client is closed, or has lost its scheduler", error)
            self._counted_at = time.monotonic()
            self._warn_if_no_worker_comes()
        return self._workers

    def _check_new_workers(self, client: Any, addresses: set[str]) -> None:
        """Stop if a new worker lacks gpucop.

        It could not unpickle a task, and Dask would not say so.
        """
        if new := list(addresses - self._checked_workers):
            self._checked_workers.update(new)
            # A lambda is pickled by value, so it runs where gpucop cannot be imported.
            lacks_it = client.run(
                lambda: importlib.util.find_spec("gpucop") is None, workers=new, on_error="ignore"
            )
            if any(lacks_it.values()):
                self._errors.append(_not_on_worker("No module named 'gpucop'"))
                self._cancel_unstarted()

    def _warn_if_no_worker_comes(self) -> None:
        """Warn if a cluster stays empty.

        The study still waits, since the cluster may be in a queue.
        """
        if self._workers or self._errors:
            self._patient_until = time.monotonic() + _WORKER_PATIENCE_SECONDS
        elif time.monotonic() > self._patient_until:
            self._patient_until = float("inf")
            warn(
                "The Dask cluster has no worker, so the study is waiting for one. Unless workers "
                "are on their way, start some, for example with cluster.scale(4).",
                RuntimeWarning,
            )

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
            self._blame_executor(chunks, error)
        else:
            self._futures[future] = chunks

    def _collect(self, finished: Iterable[Future[Finished]]) -> None:
        for future in finished:
            if error := CancelledError() if future.cancelled() else future.exception():
                self._handle(self._futures.pop(future), error)
                continue
            chunks = self._futures.pop(future)
            outputs, seconds_each = future.result()
            self._returned += chunks[len(outputs) :]
            if self._client is not None:
                fitting = int(TASK_SECONDS / max(seconds_each, 1e-6))
                self._task_size = max(1, min(fitting, _MOST_CHUNKS_IN_A_TASK))
            for chunk, chunk_outputs in zip(chunks, outputs, strict=False):
                try:
                    self._keep(chunk, chunk_outputs)
                except (OSError, ValueError, Warning) as refusal:
                    self._errors.append(refusal)

    def _handle(self, chunks: list[Chunk], error: BaseException) -> None:
        """Tell a failure of the experiment from the loss of a worker, or of the whole executor."""
        kind = type(error).__name__
        if kind == "KilledWorker" and self._is_isolating:
            self._stop(f"The experiment killed its worker in {chunks[0]}, which ran alone", error)
        elif kind == "KilledWorker":
            # Dask blames every task that the worker held, and a task may hold several chunks.
            self._suspects += chunks
        elif isinstance(error, NotOnWorkerError):
            self._errors.append(_not_on_worker(error))
            self._errors[-1].__cause__ = error
        elif isinstance(error, BrokenExecutor | CancelledError) or kind == "CommClosedError":
            self._blame_executor(chunks, error)
        else:
            self._errors.append(_failure(chunks[0], error))
            self._errors[-1].__cause__ = error

    def _blame_executor(self, chunks: list[Chunk], error: BaseException) -> None:
        if isinstance(error, BrokenExecutor):
            held = [chunk for task in (chunks, *self._futures.values()) for chunk in task]
            cells = listing(list(dict.fromkeys(str(chunk.cell) for chunk in held)))
            self._stop(f"A worker died while the executor held chunks of the cells {cells}", error)
        else:
            self._stop(f"The executor was closed, or could not take {chunks[0]}", error)

    def _stop(self, problem: str, cause: BaseException) -> None:
        self._errors.append(RuntimeError(f"{problem}: {type(cause).__name__}: {cause}"))
        self._errors[-1].__cause__ = cause

    def _cancel_unstarted(self) -> None:
        self._futures = {f: chunks for f, chunks in self._futures.items() if not f.cancel()}
