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


@functools.cache
def _engine_sources() -> bytes:
    engines = Path(__file__).parent.parent
    files = [*sorted((engines / "cpu").glob("*.py")), *sorted((engines / "portable").glob("*.py"))]
    return b"".join(file.read_bytes() for file in files)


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
    except RuntimeError:
        # Neither the package nor the user's cache folder is writable.
        compiled = numba.njit(**_OPTIONS)(function)
    return compiled


def helper(function: Kernel) -> Kernel:
    """Make a function callable from kernels, and inlined there by LLVM."""
    compiled: Kernel = numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
    return compiled
