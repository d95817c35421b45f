"""Whether a GPU can be trusted with work, and if not, why."""

import os
import threading
from dataclasses import dataclass

from gpucop._core.config import option
from gpucop._core.messages import warn


@dataclass(frozen=True)
class Device:
    number: int = -1
    name: str = ""
    problem: str | None = None
    """Completes the sentence "The GPU is not used because ..."."""
    faulty: bool = False
    """The device is there, and failed to run the kernels or gave a wrong answer."""


_examined: dict[int | None, Device] = {}
_in_use: set[int] = set()
_warned: set[int] = set()
_lock = threading.RLock()
_forked_with_cuda = False


def _after_fork() -> None:
    global _forked_with_cuda, _lock
    _forked_with_cuda |= bool(_in_use)
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def examine(number: int | None = None) -> Device:
    """Check a device, by default the current one.

    The known-answer check runs once for each. The portable engine has no kernels, and skips it.
    """
    if _forked_with_cuda:
        return Device(
            problem="CUDA does not survive a fork. Start workers with the 'spawn' method."
        )
    with _lock:
        if None in _examined:
            return _examined[None]
        try:
            import cupy

            if cupy.cuda.runtime.getDeviceCount() == 0:
                raise RuntimeError("no device is visible")
            number = cupy.cuda.runtime.getDevice() if number is None else number
        except Exception as error:
            return _examined.setdefault(None, Device(problem=_why_absent(error)))
        _in_use.add(number)
        if option("engine") == "portable":
            return Device(number, f"GPU {number}")
        if number not in _examined:
            _examined[number] = _check(number)
        return _examined[number]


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


def _check(number: int) -> Device:
    import cupy

    from gpucop._engines.cuda.known_answers import failed_checks

    name = f"GPU {number}"
    try:
        name += f" ({cupy.cuda.runtime.getDeviceProperties(number)['name'].decode()})"
        failed = failed_checks(number)
    except Exception as error:
        return Device(number, name, f"{name} cannot run the kernels: {_first_line(error)}.", True)
    if failed:
        problem = f"{name} gave a wrong answer in the check of: {', '.join(failed)}."
        return Device(number, name, problem, True)
    return Device(number, name)
