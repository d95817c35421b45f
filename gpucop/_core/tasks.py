"""Running a list of tasks on threads, with progress and a prompt stop on Ctrl-C or an error.

The outermost parallel call owns a pool for as long as it runs, and calls made by its tasks share
that pool. No thread outlives a call, so a forked child inherits nothing that could hang.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.config import option
from gpucop._core.progress import Progress

Task = TypeVar("Task")
Returned = TypeVar("Returned")

# A lock wait cannot be interrupted on Windows, so the caller wakes this often.
_WAKE_SECONDS = 0.1


class StoppedError(Exception):
    """Unwinds a worker after another thread has failed or the caller was interrupted."""


@dataclass
class _Team:
    pool: ThreadPoolExecutor
    errors: list[BaseException]
    """The errors of the outermost queue, which stop every queue within it."""


_team: ContextVar[_Team | None] = ContextVar("gpucop_team", default=None)
_bar_is_taken: ContextVar[bool] = ContextVar("gpucop_bar_is_taken", default=False)


class _Queue(Generic[Task, Returned]):
    """Tasks that any number of threads work through together."""

    def __init__(
        self,
        function: Callable[[Task], Returned],
        tasks: Sequence[Task],
        advance: Callable[[], None],
    ) -> None:
        self.results: list[Any] = [None] * len(tasks)
        self.errors: list[BaseException] = []
        self._function = function
        self._pending = enumerate(tasks)
        self._advance = advance
        self._lock = threading.Lock()

    def drain(self) -> None:
        team = _team.get()
        while True:
            with self._lock:
                pending = next(self._pending, None)
            if pending is None:
                return
            if self.errors or (team and team.errors):
                raise StoppedError
            position, task = pending
            try:
                self.results[position] = self._function(task)
            except BaseException as error:
                self.errors.append(error)
                raise
            self._advance()


def run_tasks(
    function: Callable[[Task], Returned], tasks: Sequence[Task], threads: int = 1
) -> list[Returned]:
    """Return ``function(task)`` for each task, in order, using up to `threads` at once."""
    if len(tasks) == 1:
        return [function(tasks[0])]
    threads = min(threads, len(tasks))
    with steps_in_progress(len(tasks)) as advance:
        queue = _Queue(function, tasks, advance)
        if threads <= 1:
            queue.drain()
        elif team := _team.get():
            _drain_with_idle_workers(queue, team, threads)
        else:
            _drain_with_new_team(queue, threads)
    return queue.results


def stop_if_asked() -> None:
    """Let a long task end early, once another has failed or the caller was interrupted."""
    if (team := _team.get()) and team.errors:
        raise StoppedError


@contextmanager
def steps_in_progress(expected: int) -> Iterator[Callable[[], None]]:
    """Yield a function that counts a step on the progress bar. Only the outermost loop has one."""
    progress = None if _bar_is_taken.get() else Progress(expected)
    token = _bar_is_taken.set(True)
    try:
        yield progress.advance if progress else lambda: None
    finally:
        _bar_is_taken.reset(token)
        if progress:
            progress.close()


def _enlist(team: _Team, drain: Callable[[], None], count: int) -> list[Future[None]]:
    return [team.pool.submit(copy_context().run, drain) for _ in range(count)]


def _drain_with_new_team(queue: _Queue[Task, Returned], threads: int) -> None:
    # The pool is as large as the option allows, since few tasks may each split into many.
    with ThreadPoolExecutor(max(threads, option("threads")), "gpucop") as pool:
        team = _Team(pool, queue.errors)
        token = _team.set(team)
        try:
            workers = _enlist(team, queue.drain, threads)
            while wait(workers, _WAKE_SECONDS).not_done:
                pass
        except BaseException as interruption:
            team.errors.append(interruption)
            raise
        finally:
            _team.reset(token)
    if team.errors:
        raise team.errors[0]


def _drain_with_idle_workers(queue: _Queue[Task, Returned], team: _Team, threads: int) -> None:
    # A cancelled request stays in the pool's queue, so it must not keep the tasks' arrays alive.
    wanted = [queue]
    helpers = _enlist(team, lambda: wanted[0].drain(), threads - 1)
    try:
        # The first error is raised below, so that the task that made this queue can handle it.
        with suppress(Exception):
            queue.drain()
    finally:
        wait([helper for helper in helpers if not helper.cancel()])
        wanted.clear()
    if team.errors:
        raise StoppedError
    if queue.errors:
        raise queue.errors[0]


def split(count: int, size: int) -> list[slice]:
    """Cut `count` items into consecutive chunks of at most `size`."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def as_range(chunk: slice, offset: int = 0) -> range:
    """The numbers of a chunk's items, counted from `offset`."""
    return range(offset + chunk.start, offset + chunk.stop)


def by_value(keys: HostArray) -> list[HostArray]:
    """List the positions of each distinct key, from the smallest key up."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, 1 + np.flatnonzero(np.diff(keys[order])))
