"""Compiling kernels on first use, with a disk cache that cannot go stale or get in the way."""

import inspect
from collections.abc import Callable
from typing import Any, cast

import numba
from numba.core import event
from numba.core.registry import cpu_target

from gpucop._core.interrupts import ctrl_c_deferred
from gpucop._core.progress import announce_once
from gpucop._engines.cpu.toolkit.cache import KernelCache
from gpucop._engines.cpu.toolkit.fingerprint import fingerprint

Kernel = Callable[..., Any]

# NumPy's error model drops the check for division by zero, which would stop vectorisation.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Kernel, key: str = "") -> Kernel:
    """Compile a function that Python calls.

    Its name gets a fingerprint of the engine's sources and of whatever the function closes over,
    by which the cache tells its variants apart. `key` stands for any code that is generated for it.
    """
    variant = (key, *inspect.getclosurevars(function).nonlocals.values())
    function.__qualname__ = f"{function.__name__}_{fingerprint(variant)}"
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
        compiled._cache = KernelCache(compiled._cache, function.__qualname__)
    except RuntimeError:
        # Neither the package nor the user's cache folder is writable.
        compiled = numba.njit(**_OPTIONS)(function)
    return cast(Kernel, compiled)


class _BeforeCompiling(event.Listener):  # type: ignore[misc]
    """Numba calls this before it compiles any function in the process, the user's included."""

    def on_start(self, started: Any) -> None:
        # A generated function has no module, and a lifted loop has no function.
        function = getattr(started.data["dispatcher"], "py_func", None)
        if str(getattr(function, "__module__", None)).startswith("gpucop."):
            announce_once(
                "gpucop is compiling kernels for this CPU. That takes a few seconds for each kind "
                "of call, and later runs load them from a cache."
            )
            # Numba imports its compiler here, which must not be left half done.
            with ctrl_c_deferred():
                cpu_target.typing_context.refresh()
                cpu_target.target_context.refresh()

    def on_end(self, _: Any) -> None:
        return


event.register("numba:compile", _BeforeCompiling())


def helper(function: Kernel) -> Kernel:
    """Make a function callable from kernels, and inlined there by LLVM.

    It may not allocate or return arrays. In turn it counts no references to its arguments, which
    would cost two atomic operations for each array at each call.
    """
    options = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": True, "_nrt": False}
    compiled: Kernel = numba.njit(**options)(function)
    return compiled


def inlined(function: Kernel) -> Kernel:
    """Like `helper`, for a long function or a kernel: pasted in, and so compiled only once."""
    source = getattr(function, "py_func", function)
    compiled: Kernel = numba.njit(inline="always", **_OPTIONS)(source)
    return compiled
