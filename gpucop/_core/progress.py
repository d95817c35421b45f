"""The progress bar, and the notices that explain a wait."""

import sys
import threading
import time
from contextvars import ContextVar
from typing import Any

from gpucop._core.config import option

AUTO_DELAY_SECONDS = 2.0
LONG_JOB_SECONDS = 600.0
# The first chunks may compile kernels, so the pace is taken from those of the seconds after them.
_PACE_SECONDS = 5.0

_announced: set[str] = set()
_is_foretold: ContextVar[bool] = ContextVar("gpucop_is_foretold", default=False)


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())


def announce_once(message: str) -> None:
    """Explain a wait that no bar can follow, wherever a bar would be shown."""
    setting = option("progress")
    if message not in _announced and (_someone_is_watching() if setting == "auto" else setting):
        _announced.add(message)
        print(message, file=sys.stderr, flush=True)


def foretell(seconds: float) -> None:
    """Take the estimated time of a job that is about to start, and say so if it is very long."""
    is_long = seconds > LONG_JOB_SECONDS
    if is_long or _is_foretold.get():
        _is_foretold.set(is_long)
    if is_long:
        _announce_long_job(seconds)


def _announce_long_job(seconds: float) -> None:
    """Print the estimated time. Unlike a bar, this also goes into the log of a batch job."""
    if option("progress"):
        hours = seconds / 3600
        duration = f"{hours:,.0f} hours" if hours >= 2 else f"{seconds / 60:.0f} minutes"
        print(
            f"gpucop: this call is estimated to take about {duration}. Ctrl-C stops it. Fewer "
            "rows, columns, resamples or repetitions make it shorter.",
            file=sys.stderr,
            flush=True,
        )


class Progress:
    """Counts finished tasks from any thread. tqdm is imported only once a bar is due.

    The time of some jobs cannot be estimated beforehand, as when they call a user's function. Their
    pace shows whether they are very long.
    """

    def __init__(self, total: int) -> None:
        self._setting = option("progress")
        self._due = time.monotonic() + (AUTO_DELAY_SECONDS if self._setting == "auto" else 0.0)
        self._total = total
        self._done = 0
        self._bar: Any = None
        self._lock = threading.Lock()
        self._is_foretold = _is_foretold.get()
        self._first_end = 0.0

    def advance(self) -> None:
        with self._lock:
            self._done += 1
            self._check_pace()
            if self._bar is not None:
                self._bar.update()
            elif self._is_due():
                from tqdm.auto import tqdm

                self._bar = tqdm(
                    total=self._total, initial=self._done, desc="gpucop", unit="chunk", leave=False
                )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _check_pace(self) -> None:
        now = time.monotonic()
        if self._done == 1:
            self._first_end = now
        elif not self._is_foretold and (elapsed := now - self._first_end) >= _PACE_SECONDS:
            left = elapsed / (self._done - 1) * (self._total - self._done)
            if left > LONG_JOB_SECONDS:
                self._is_foretold = True
                _announce_long_job(left)

    def _is_due(self) -> bool:
        if self._setting == "auto":
            return time.monotonic() >= self._due and _someone_is_watching()
        return bool(self._setting)
