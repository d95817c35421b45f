"""Loading the tuned CPU engine on first use, and giving it up if it does not work here.

It leans on internals of Numba and llvmlite, any of which a later version may change. Then the
portable engine takes over, with one warning.
"""

import functools
import importlib
import os
import sys
import threading
import time
import traceback
from contextlib import ExitStack
from types import ModuleType

from gpucop._core.interrupts import ctrl_c_deferred
from gpucop._core.messages import warn

_LONGEST_IMPORT_SECONDS = 10

_loading = threading.RLock()
_problems: list[str] = []
_held_over_a_fork: list[ExitStack] = []


def load() -> ModuleType | None:
    """The module of the engine, or None if it cannot be used."""
    engine = None if _problems else _imported()
    return None if _problems else engine


def has_failed() -> bool:
    return bool(_problems)


def give_up(error: BaseException) -> None:
    """Stop using the tuned engine, after an error in Numba or in compiling a kernel."""
    version = getattr(sys.modules.get("numba"), "__version__", "?")
    cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
    _record(
        f"Its kernels do not work with Numba {version} ({cause}). Upgrade gpucop, or go back to a "
        'Numba that it was tested with: pip install "numba<0.69"'
    )


def _record(problem: str) -> None:
    _problems.append(problem)
    # Several threads may fail at once, and only the first speaks.
    if _problems[0] is problem:
        warn(f"gpucop falls back to its portable engine, which is far slower. {problem}")


@functools.cache
def _imported() -> ModuleType | None:
    # An import that is cut short leaves Numba half registered, and no later one can mend that.
    with _loading, ctrl_c_deferred():
        try:
            numba = importlib.import_module("numba")
        except Exception as error:
            _record(f"Numba cannot be imported ({error}). Install it with: pip install numba")
            return None
        if numba.config.DISABLE_JIT:
            _record("NUMBA_DISABLE_JIT is set.")
            return None
        try:
            return importlib.import_module("gpucop._engines.cpu.engine")
        except Exception as error:
            give_up(error)
            return None


def _wait_for_other_threads() -> None:
    """Before a fork, wait for compiling threads. A lock that they held would never be freed."""
    locks = ExitStack()
    locks.enter_context(_loading)
    module = sys.modules.get("numba.core.compiler_lock")
    if (compiler_lock := getattr(module, "global_compiler_lock", None)) is not None:
        locks.enter_context(compiler_lock)
    _held_over_a_fork.append(locks)
    # Between two kernels, that thread may have begun to import a module, which has a lock too.
    deadline = time.monotonic() + _LONGEST_IMPORT_SECONDS
    while _another_call_is_importing() and time.monotonic() < deadline:
        time.sleep(0.01)


def _another_call_is_importing() -> bool:
    for thread, innermost in sys._current_frames().items():
        if thread != threading.get_ident():
            frames = (frame for frame, _ in traceback.walk_stack(innermost))
            packages = [str(frame.f_globals.get("__name__")).partition(".")[0] for frame in frames]
            if "importlib" in packages and "gpucop" in packages[packages.index("importlib") :]:
                return True
    return False


def _let_them_go_on() -> None:
    if _held_over_a_fork:
        _held_over_a_fork.pop().close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_wait_for_other_threads,
        after_in_parent=_let_them_go_on,
        after_in_child=_let_them_go_on,
    )
