"""The files of compiled kernels, safe on a file system that many machines write to at once.

Numba keeps an index and numbered data files, and writes them one after the other. Two processes
can then leave the index of one beside the code of the other, which may be for another CPU. Here
each entry is one file, whose name is a hash of all that its code depends on.
"""

import contextlib
import hashlib
import pickle
import sys
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import serialize
from numba.core.runtime import rtsys

from gpucop._core.files import write_atomically
from gpucop._core.interrupts import ctrl_c_deferred
from gpucop._core.messages import warn

_NEWEST_CHECKED_NUMBA = (0, 68)
_CHECKSUM_BYTES = 32
_save_errors: list[Exception] = []


class KernelCache:
    """Replaces Numba's cache of one function, and keeps its folder and its way of packing code."""

    def __init__(self, original: Any, name: str) -> None:
        self._packing, self._name = original._impl, name
        self.cache_path = original.cache_path

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled kernel, or None. Any failure to load it is a miss."""
        with ctrl_c_deferred():
            # Numba would first import all that it needs to compile, which doubles the first call
            # of a process. Cached kernels need only its runtime, where that is known to be safe.
            if numba.version_info.short > _NEWEST_CHECKED_NUMBA:
                context.refresh()
            rtsys.initialize(context)
            with contextlib.suppress(Exception):
                content = self._path(signature, context.codegen()).read_bytes()
                checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if hashlib.sha256(payload).digest() == checksum:
                    return self._packing.rebuild(context, pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            if self._packing.check_cachable(compiled):
                payload = serialize.dumps(self._packing.reduce(compiled))
                path = self._path(signature, compiled.codegen)
                write_atomically(path, hashlib.sha256(payload).digest() + payload)
        except Exception as error:
            _save_errors.append(error)
            if _save_errors[0] is error:
                warn(
                    f"gpucop could not save its compiled kernels in {self.cache_path} ({error}), "
                    "so each process will compile them again. Make room there, or set "
                    "NUMBA_CACHE_DIR to another folder.",
                    RuntimeWarning,
                )

    def _path(self, signature: Any, codegen: Any) -> Path:
        """Name a kernel's file by its signature, the library versions, the system and the CPU."""
        versions = (numba.__version__, llvmlite.__version__, sys.implementation.cache_tag)
        key = repr((signature, codegen.magic_tuple(), versions))
        digest = hashlib.sha256(key.encode()).hexdigest()[:24]
        return Path(self.cache_path, f"{self._name}-{digest}.nbc")
