"""Compiling C++ into shared libraries, cached by content."""

import functools
import hashlib
import os
import platform
import subprocess
import tempfile
from pathlib import Path

NATIVE = Path(__file__).parent / "native"
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gpucop-emulator"

# A GPU wraps integers and never fuses operations unasked, so the host must do the same.
_FLAGS = ["-std=c++17", "-shared", "-fPIC", "-fwrapv", "-ffp-contract=off", "-fno-strict-aliasing"]


@functools.cache
def _headers():
    return "".join(path.read_text() for path in sorted(NATIVE.glob("*.h")))


def shared_library(source, *options):
    digest = hashlib.sha256(repr((source, options, _FLAGS, _headers())).encode()).hexdigest()
    path = CACHE / f"{digest[:32]}.so"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as folder:
            built = Path(folder) / "built.so"
            command = [os.environ.get("CXX", "g++"), *_FLAGS, f"-I{NATIVE}", "-o", built]
            command += ["-xc++", "-", "-xnone", *options]
            result = subprocess.run(command, input=source, text=True, capture_output=True)
            if result.returncode:
                raise RuntimeError(f"The C++ compiler failed:\n{result.stderr[:3000]}")
            built.replace(path)
    return str(path)


@functools.cache
def runtime_library():
    """The scheduler and the memory checks, to which every translated kernel links."""
    portable = platform.machine() != "x86_64" or os.environ.get("GPUCOP_EMULATOR_UCONTEXT")
    source = "".join(path.read_text() for path in sorted(NATIVE.glob("*.cpp")))
    return shared_library(source, "-O2", *(["-DUSE_UCONTEXT"] if portable else []))
