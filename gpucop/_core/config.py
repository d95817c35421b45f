"""Options that say where and how work runs. Only `precision` changes a result beyond rounding."""

import functools
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

from gpucop._core.arguments import check_choice, check_integer

Function = TypeVar("Function", bound=Callable[..., Any])

BACKENDS = ("auto", "numpy", "cupy")


def _check_progress(name: str, value: object) -> object:
    if isinstance(value, bool) or (isinstance(value, str) and value == "auto"):
        return value
    raise ValueError(f"{name} must be 'auto', True or False; got {value!r}.")


# Every call asks, and a look at the environment would be a tenth of a small one.
@functools.cache
def _default_backend() -> str:
    chosen = os.environ.get("GPUCOP_BACKEND")
    return check_choice("GPUCOP_BACKEND", chosen, BACKENDS) if chosen else "auto"


def _default_threads() -> int:
    if chosen := os.environ.get("GPUCOP_THREADS", "").strip():
        if not chosen.isdecimal() or int(chosen) < 1:
            raise ValueError(f"GPUCOP_THREADS must be an integer of at least 1; got {chosen!r}.")
        return int(chosen)
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    threads = usable or 1
    # OpenMP allows a list, one count for each level of nesting.
    cap = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(threads, int(cap)) if cap.isdecimal() and int(cap) > 0 else threads


_CHECKS: dict[str, Callable[[str, object], object]] = {
    "backend": lambda name, value: check_choice(name, value, BACKENDS),
    "engine": lambda name, value: check_choice(name, value, ("tuned", "portable")),
    "precision": lambda name, value: check_choice(name, value, ("double", "mixed")),
    "threads": lambda name, value: check_integer(name, value, 1),
    "memory": lambda name, value: check_integer(name, value, 1),
    "result_limit": lambda name, value: check_integer(name, value, 1),
    "progress": _check_progress,
}
_DEFAULTS: dict[str, Callable[[], object]] = {
    "backend": _default_backend,
    "engine": lambda: "tuned",
    "precision": lambda: "double",
    "threads": _default_threads,
    "memory": lambda: 512 * 2**20,
    "result_limit": lambda: 4 * 2**30,
    "progress": lambda: "auto",
}

_process_options: dict[str, Any] = {}
_context_options: ContextVar[dict[str, Any] | None] = ContextVar("gpucop_options", default=None)


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    for name in options:
        if name not in _CHECKS:
            raise TypeError(f"Unknown option {name!r}. The options are {', '.join(_CHECKS)}.")
    return {name: _CHECKS[name](name, value) for name, value in options.items()}


def option(name: str) -> Any:
    """The value of one option for the calling thread."""
    if (local := _context_options.get()) and name in local:
        return local[name]
    return _process_options[name] if name in _process_options else _DEFAULTS[name]()


def cached_for_each_engine(maxsize: int | None) -> Callable[[Function], Function]:
    """Cache a function whose work runs on an engine.

    The engines round differently. With one cache for both, the last digits of a seeded result would
    depend on which engine the process had used first.
    """

    def decorate(function: Function) -> Function:
        cached = functools.lru_cache(maxsize)(lambda _, *arguments: function(*arguments))
        keyed = functools.wraps(function)(lambda *arguments: cached(option("engine"), *arguments))
        return cast(Function, keyed)

    return decorate


def requested_options() -> dict[str, Any]:
    """All options for the calling thread, whether or not this machine can honour them."""
    return {name: option(name) for name in _DEFAULTS}


def set_config(**options: Any) -> None:
    """Set options for the whole process, or inside a `config_context` until that block ends.

    Parameters
    ----------
    **options
        Any of those below.

    Other Parameters
    ----------------
    backend : {"auto", "numpy", "cupy"}
        Where the work runs; it never changes a return type. With "auto", CuPy input stays on its
        device, and host input goes to a usable GPU when that should be faster. The default is
        ``GPUCOP_BACKEND`` as it is when first needed, or else "auto".
    engine : {"tuned", "portable"}
        "portable" uses array operations only, with no Numba and no custom kernel.
    precision : {"double", "mixed"}
        "mixed" lets the quadratic CUDA kernels multiply in float32 and add tiles in float64.
    threads : int
        The default is ``GPUCOP_THREADS``, or else the CPUs that this process may use, capped by
        ``OMP_NUM_THREADS``.
    memory : int
        Working memory of one call, in bytes. The default is 512 MiB.
    result_limit : int
        The largest table of results that a call may ask for, in bytes. The default is 4 GiB.
    progress : {"auto", True, False}
        "auto" shows a bar after two seconds, and says when kernels are being compiled, in a
        terminal or a notebook only. Unless this is False, a call that is estimated to take over ten
        minutes says so on standard error, wherever it runs.

    Returns
    -------
    None

    Examples
    --------
    >>> import gpucop
    >>> with gpucop.config_context():
    ...     gpucop.set_config(memory=2**30)
    ...     gpucop.get_config()["memory"]
    1073741824
    """
    checked = _checked(options)
    if (local := _context_options.get()) is None:
        _process_options.update(checked)
    else:
        _context_options.set(local | checked)


@contextmanager
def config_context(**options: Any) -> Iterator[None]:
    """Apply the options of `set_config` inside a ``with`` block, for this thread only.

    Parameters
    ----------
    **options
        As in `set_config`.

    Returns
    -------
    context manager
        It restores the earlier options when the block ends.

    Examples
    --------
    >>> import gpucop
    >>> with gpucop.config_context(threads=1):
    ...     gpucop.get_config()["threads"]
    1
    """
    token = _context_options.set((_context_options.get() or {}) | _checked(options))
    try:
        yield
    finally:
        _context_options.reset(token)
