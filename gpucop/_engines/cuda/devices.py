"""Whether a GPU can be trusted with work, and if not, why."""

import os
import threading
from dataclasses import dataclass

from gpucop._core.config import option
from gpucop._core.messages import warn
from gpucop._core.progress import announce_once
from gpucop._core.tasks import StoppedError
from gpucop._engines.cuda.catalog import Kernel
from gpucop._engines.cuda.full_device import full_device_as_memory_error

# Older versions return a wrong order, with no error, from a sort that is short of memory.
_OLDEST_CUPY = (14, 2)


@dataclass(frozen=True)
class Device:
    number: int = -1
    name: str = ""
    problem: str | None = None
    """Completes the sentence "The GPU is not used because ..."."""
    faulty: bool = False
    """The device is there, but its CuPy is too old, or a kernel failed or gave a wrong answer."""


class DeviceFaultError(RuntimeError):
    """A kernel has failed its check, so its device must not be used."""


_examined: dict[int | None, Device] = {}
_faults: dict[int, Device] = {}
_trusted: set[tuple[int, Kernel]] = set()
_warned: set[int] = set()
_lock = threading.RLock()
_forked_with_cuda = False


def _after_fork() -> None:
    global _forked_with_cuda, _lock
    _forked_with_cuda |= any(number is not None for number in _examined)
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def is_started() -> bool:
    """Whether `examine` would answer at once."""
    return bool(_examined) or _forked_with_cuda


def examine(number: int | None = None) -> Device:
    """Find a device, by default the current one. The portable engine ignores faults of kernels."""
    if _forked_with_cuda:
        return Device(
            problem="CUDA does not survive a fork. Start workers with the 'spawn' method."
        )
    with _lock:
        if None in _examined:
            return _examined[None]
        try:
            import cupy

            if not _examined and cupy.cuda.runtime.getDeviceCount() == 0:
                raise RuntimeError("no device is visible")
            number = cupy.cuda.runtime.getDevice() if number is None else number
        except Exception as error:
            return _examined.setdefault(None, Device(problem=_why_absent(error)))
        if number not in _examined:
            _examined[number] = _start(number)
        has_fault = number in _faults and option("engine") != "portable"
        return _faults[number] if has_fault else _examined[number]


def vouch_for(number: int, kernel: Kernel) -> None:
    """Check that a kernel gives its known answer, before its first use on a device."""
    if (number, kernel) in _trusted:
        return
    with _lock:
        if number not in _faults and (number, kernel) not in _trusted:
            name = _examined[number].name
            announce_once(f"gpucop: compiling and checking {kernel.label} for {name}.")
            if fault := _fault_of(number, kernel):
                _faults[number] = Device(number, name, f"{name} {fault}.", faulty=True)
        if number in _faults:
            raise DeviceFaultError(f"The GPU cannot be used, because {_faults[number].problem}")
        _trusted.add((number, kernel))


def warn_once_if_faulty(device: Device) -> None:
    with _lock:
        is_news = device.faulty and device.number not in _warned
        _warned.add(device.number)
    if is_news:
        warn(f"gpucop runs on the CPU, because {device.problem}", RuntimeWarning)


def _why_absent(error: Exception) -> str:
    if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
        return (
            "CuPy is not installed. With an NVIDIA GPU, install it with: "
            'pip install "cupy-cuda12x[ctk]" (or cupy-cuda13x[ctk], for a CUDA 13 driver).'
        )
    return f"CuPy finds no CUDA device ({_first_line(error)})."


def _first_line(error: Exception) -> str:
    return next((line for line in str(error).splitlines() if line.strip()), type(error).__name__)


def _start(number: int) -> Device:
    """Make sure that CuPy itself works on this device, which needs its compiler."""
    import cupy

    name = f"GPU {number}"
    if tuple(map(int, cupy.__version__.split(".")[:2])) < _OLDEST_CUPY:
        problem = f"CuPy {cupy.__version__} can sort wrongly. Upgrade it to 14.2 or later."
        return Device(number, name, problem, faulty=True)
    try:
        name += f" ({cupy.cuda.runtime.getDeviceProperties(number)['name'].decode()})"
        announce_once(f"gpucop: starting {name}. CuPy compiles what it has not cached.")
        with full_device_as_memory_error(), cupy.cuda.Device(number):
            cupy.arange(2).get()
    except MemoryError:
        # A full device is not a faulty one.
        pass
    except Exception as error:
        return Device(number, name, f"{name} cannot run kernels: {_first_line(error)}.", True)
    return Device(number, name)


def _fault_of(number: int, kernel: Kernel) -> str | None:
    from gpucop._engines.cuda.known_answers import check

    try:
        is_right = check(kernel, number).is_right
    except (MemoryError, StoppedError):
        raise
    except Exception as error:
        return f"cannot run the kernel {kernel.function}: {_first_line(error)}"
    return None if is_right else f"gave a wrong answer in the check of {kernel.label}"
