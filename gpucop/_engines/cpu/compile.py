"""Compiling kernels on first use, with a disk cache that cannot go stale or get in the way."""

import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

Kernel = Callable[..., Any]

# NumPy's error model drops the check for division by zero, which would stop vectorisation.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_NEWEST_CHECKED_NUMBA = (0, 68)


@functools.cache
def _engine_sources() -> bytes:
    engines = Path(__file__).parent.parent
    return b"".join(file.read_bytes() for file in sorted(engines.rglob("*.py")))


def _fingerprint(variant: tuple[object, ...]) -> str:
    digest = hashlib.sha256(_engine_sources())
    for part in variant:
        code = getattr(part, "__code__", None)
        digest.update(repr((code.co_code, code.co_consts) if code else part).encode())
    return digest.hexdigest()[:12]


def kernel(function: Kernel) -> Kernel:
    """Compile a function that Python calls.

    Numba's cache watches only the kernel's own file, and names its entries after the function. So
    the name gets a fingerprint of the engine's sources and of whatever the function closes over.
    """
    variant = tuple(inspect.getclosurevars(function).nonlocals.values())
    function.__qualname__ = f"{function.__name__}_{_fingerprint(variant)}"
    compiled: Kernel
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
        _load_without_the_compiler(compiled)
    except RuntimeError:
        # Neither the package nor the user's cache folder is writable.
        compiled = numba.njit(**_OPTIONS)(function)
    return compiled


def _load_without_the_compiler(compiled: Any) -> None:
    """Halve the first call of a process, on the Numba versions where this is known to be safe.

    Before it looks in its cache, Numba imports all that it would need to compile, SciPy's linear
    algebra included. Cached kernels need only its runtime, and a miss imports the rest anyway.
    """
    if numba.version_info.short > _NEWEST_CHECKED_NUMBA:
        return
    from numba.core.runtime import rtsys

    cache = compiled._cache

    def load_overload(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with cache._guard_against_spurious_io_errors():
            return cache._load_overload(signature, context)

    cache.load_overload = load_overload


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
