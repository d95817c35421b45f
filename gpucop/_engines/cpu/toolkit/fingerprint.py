"""A hash of all that goes into a compiled kernel, by which the cache tells kernels apart."""

import functools
import hashlib
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import numpy as np

# Kernels are written in the first of these, and may use the helpers and constants of the second.
_SOURCE_FOLDERS = ("_engines", "_core")


def fingerprint(variant: tuple[object, ...]) -> str:
    """Hash the kernels' sources, and the values that one `variant` of a kernel closes over."""
    digest = hashlib.sha256(_sources_digest())
    digest.update(repr(_describe(variant, ())).encode())
    return digest.hexdigest()[:12]


@functools.cache
def _sources_digest() -> bytes:
    package = Path(__file__).parents[3]
    files = sorted(file for folder in _SOURCE_FOLDERS for file in (package / folder).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


def _describe(value: object, callers: tuple[object, ...]) -> object:
    """Return plain values that differ if the compiled code would, and are alike in every process.

    `callers` holds the functions that led to this value, so that a recursive one ends the search.
    """
    value = getattr(value, "py_func", value)
    if isinstance(value, FunctionType):
        if value in callers:
            return callers.index(value)
        return _describe((value.__code__, *_values_used_by(value)), (*callers, value))
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _describe(value.co_consts, callers)
    if isinstance(value, tuple | list):
        return [_describe(item, callers) for item in value]
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, ModuleType) or callable(value):
        return getattr(value, "__module__", None), getattr(value, "__name__", None)
    return repr(value)


def _values_used_by(function: FunctionType) -> Iterator[object]:
    """Yield the defaults, closure and globals of a function, which Numba freezes into its code."""
    yield function.__defaults__
    yield from (cell.cell_contents for cell in function.__closure__ or ())
    # The sources' digest covers all that the engine's own functions can name.
    if str(function.__module__).startswith("gpucop._engines."):
        return
    names = list(_names_in(function.__code__))
    for value in (function.__globals__[name] for name in names if name in function.__globals__):
        yield value
        if isinstance(value, ModuleType):
            yield [vars(value).get(name) for name in names]


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
