"""Two pretend GPUs: the part of the CUDA runtime and driver that CuPy uses."""

import collections
import ctypes
import functools
import math
import threading

import numpy as np

from harness.emulator import build, ptx

DEVICES = 2
CUDA_VERSION = 12090
MULTIPROCESSORS = 4
SHARED_BYTES = 48 * 1024
_HOST = -1
_OWN_STREAM = 0x100
_ATTRIBUTES = {1: 1024, 8: SHARED_BYTES, 10: 32, 16: MULTIPROCESSORS, 75: 8, 76: 0}
# How much slower float64 is than float32: a card for data centres, and one for workstations.
_FLOAT64_SLOWDOWN, _SLOWDOWNS = 87, (2, 64)
_COPY_KINDS = {1: "to device", 2: "to host"}


class KernelFaultError(RuntimeError):
    """A kernel did something whose result on a GPU would be undefined."""


def _nothing(*_):
    return None


def _always(value):
    return lambda *_: value


def _attribute(attribute, device):
    return _SLOWDOWNS[device] if attribute == _FLOAT64_SLOWDOWN else _ATTRIBUTES.get(attribute, 0)


def _view(address, dtype, shape):
    memory = (ctypes.c_char * (math.prod(shape) * np.dtype(dtype).itemsize)).from_address(address)
    return np.frombuffer(memory, dtype).reshape(shape)


@functools.cache
def _compiled(module, name):
    # PyDLL keeps the GIL, so that launches from several threads take turns.
    source = ptx.translate(module, name)
    run = ctypes.PyDLL(build.shared_library(source, "-O1", "-w", build.runtime_library())).run
    run.argtypes = [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int, ctypes.c_bool]
    run.restype = ctypes.c_char_p
    return run


class _ThreadState(threading.local):
    device = 0
    strict = False


class Device:
    """`counts` tallies launches and copies. Allocations beyond `memory_limit` bytes fail."""

    def __init__(self):
        self.counts = collections.Counter()
        self.memory_limit = 2**32
        self.allocated = self.downloaded_bytes = 0
        self.on_launch = _nothing
        self.state = _ThreadState()
        self._handles = [None]
        self.native = ctypes.PyDLL(build.runtime_library())
        self.native.allocate.argtypes = [ctypes.c_size_t, ctypes.c_int]
        self.native.allocate.restype = ctypes.c_void_p
        self.native.release.argtypes = [ctypes.c_void_p]
        self.native.release.restype = ctypes.c_size_t

    def runtime_calls(self):
        properties = {"name": b"emulator", "warpSize": 32, "multiProcessorCount": MULTIPROCESSORS}
        # Everything runs at once, so there is nothing to wait for.
        idle = "_ensure_context streamSynchronize streamDestroy eventRecord eventDestroy"
        return dict.fromkeys([*idle.split(), "eventSynchronize"], _nothing) | {
            "deviceSynchronize": lambda: self.counts.update(["waits for the whole device"]),
            "streamCreateWithPriority": _always(_OWN_STREAM),
            "pointerGetAttributes": self._pointer_attributes,
            "getDevice": lambda: self.state.device,
            "setDevice": self._set_device,
            "getDeviceCount": _always(DEVICES),
            "getDeviceProperties": _always(properties),
            "deviceGetAttribute": _attribute,
            "deviceCanAccessPeer": _always(0),
            "driverGetVersion": _always(CUDA_VERSION),
            "runtimeGetVersion": _always(CUDA_VERSION),
            "memGetInfo": lambda: (self.memory_limit - self.allocated, self.memory_limit),
            "malloc": self._allocate,
            "free": self._free,
            "hostAlloc": lambda size, _: self.native.allocate(size, _HOST),
            "freeHost": self.native.release,
            "pointerGetMemoryType": _always(0),
            "memcpy": self._copy,
            "memcpyAsync": self._copy,
            "memset": self._fill,
            "memsetAsync": self._fill,
            "streamIsCapturing": _always(0),
            "eventCreateWithFlags": _always(1),
            "eventQuery": _always(0),
        }

    def driver_calls(self):
        return {
            "moduleLoadData": lambda image: self._register(image.decode()),
            "moduleGetFunction": lambda module, name: self._register((self._handles[module], name)),
            "moduleUnload": _nothing,
            "launchKernel": self._launch,
        }

    def allocate_array(self, size):
        from cupy.cuda import memory

        if self.allocated + size > self.memory_limit:
            self.counts["out of memory"] += 1
            raise memory.OutOfMemoryError(size, self.allocated, self.memory_limit)
        return memory.MemoryPointer(memory.Memory(size), 0)

    # Thrust is compiled into CuPy as machine code for GPUs, so NumPy sorts in its place.
    def sort(self, dtype, data, _keys, shape):
        self._need_workspace(dtype, shape)
        _view(data, dtype, shape).sort(kind="stable")

    def argsort(self, dtype, order, data, _keys, shape):
        self._need_workspace(dtype, shape)
        _view(order, np.int64, shape)[...] = _view(data, dtype, shape).argsort(kind="stable")

    def _need_workspace(self, dtype, shape):
        """Thrust merges into a copy of the values and their keys, and raises a plain error."""
        if self.allocated + math.prod(shape) * (np.dtype(dtype).itemsize + 16) > self.memory_limit:
            self.counts["no room to sort"] += 1
            raise MemoryError("std::bad_alloc")

    def function_name(self, handle):
        return self._handles[handle][1]

    def _register(self, item):
        self._handles.append(item)
        return len(self._handles) - 1

    def _set_device(self, number):
        if not 0 <= number < DEVICES:
            raise RuntimeError(f"There is no device {number}.")
        self.state.device = number

    def _pointer_attributes(self, address):
        from cupy_backends.cuda.api import runtime

        return runtime.PointerAttributes(self.state.device, address, 0, runtime.memoryTypeDevice)

    def _allocate(self, size):
        self.allocated += size
        return self.native.allocate(size, self.state.device)

    def _free(self, address):
        self.allocated -= self.native.release(address)

    def _copy(self, target, source, size, kind, *_):
        self.counts[_COPY_KINDS.get(kind, "on device")] += 1
        self.downloaded_bytes += size if _COPY_KINDS.get(kind) == "to host" else 0
        ctypes.memmove(target, source, size)

    def _fill(self, target, byte, size, *_):
        ctypes.memset(target, byte, size)

    def _launch(self, function, *launch):
        *shape, shared_bytes, stream, arguments, _extra = launch
        module, name = self._handles[function]
        if max(shape[1:3]) > 65535 or math.prod(shape[3:]) > 1024 or shared_bytes > SHARED_BYTES:
            raise KernelFaultError(f"{name}: the launch {shape} exceeds a limit of the device")
        self.counts["launches"] += 1
        self.on_launch(name, math.prod(shape[:3]))
        if stream == _OWN_STREAM:
            self.counts["launches on a stream"] += 1
        fault = _compiled(module, name)(
            (ctypes.c_uint * 6)(*shape),
            arguments,
            shared_bytes,
            self.state.device,
            self.state.strict,
        )
        if fault:
            raise KernelFaultError(f"{name}: {fault.decode()}")
