"""The progress bar."""

import sys
import threading
import time
from typing import Any

from gpucop._core.config import option

AUTO_DELAY_SECONDS = 2.0

_announced: set[str] = set()


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())


def announce_once(message: str) -> None:
    """Explain a wait that no bar can follow, wherever a bar would be shown."""
    setting = option("progress")
    if message not in _announced and (_someone_is_watching() if setting == "auto" else setting):
        _announced.add(message)
        print(message, file=sys.stderr, flush=True)


class Progress:
    """Counts finished tasks from any thread. tqdm is imported only once a bar is due."""

    def __init__(self, total: int) -> None:
        self._setting = option("progress")
        self._due = time.monotonic() + (AUTO_DELAY_SECONDS if self._setting == "auto" else 0.0)
        self._total = total
        self._done = 0
        self._bar: Any = None
        self._lock = threading.Lock()

    def advance(self) -> None:
        with self._lock:
            self._done += 1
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

    def _is_due(self) -> bool:
        if self._setting == "auto":
            return time.monotonic() >= self._due and _someone_is_watching()
        return bool(self._setting)
