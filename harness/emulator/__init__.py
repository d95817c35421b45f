"""Runs the real CuPy on the CPU, so that kernels can be tested where there is no GPU.

CuPy compiles every kernel with NVRTC as usual. Its calls to the CUDA driver are redirected
(`hooks`) to a pretend device (`device`), which translates the PTX to C++ (`ptx`, `instructions`)
and runs each CUDA thread as a fiber (`native/`). docs/architecture.md lists what that catches.
"""

import os
import sys

from harness.emulator import build, hooks, signatures
from harness.emulator.device import Device, KernelFaultError

__all__ = ["Device", "KernelFaultError", "install", "is_needed"]


def is_needed():
    """Whether there is no real GPU. This does not import CuPy itself."""
    from cupy_backends.cuda.api import runtime

    try:
        return not runtime.getDeviceCount()
    except runtime.CUDARuntimeError:
        return True


def install():
    """Redirect CuPy, which must not be imported yet, and return the emulated device."""
    if "cupy" in sys.modules:
        raise RuntimeError("The emulator must be installed before CuPy is imported.")
    os.environ.update(
        CUPY_COMPILE_WITH_PTX="1", CUPY_ACCELERATORS="", CUPY_CACHE_DIR=str(build.CACHE / "ptx")
    )
    from cupy_backends.cuda.api import driver, runtime

    device = Device()
    hooks.redirect({runtime: device.runtime_calls(), driver: device.driver_calls()})

    import cupy

    # With no pool, every array is an allocation of its own, whose bounds are checked.
    cupy.cuda.set_allocator(device.allocate_array)
    cupy.cuda.thrust.sort = device.sort
    cupy.cuda.thrust.argsort = device.argsort
    signatures.check_raw_launches(cupy, device)
    return device
