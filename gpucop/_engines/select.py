"""Choosing the engine for a call, from the options and from where its input lives."""

import functools
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from gpucop._core.arguments import check_choice
from gpucop._core.arrays import (
    Array,
    device_of,
    is_in_host_memory,
    is_on_gpu,
    is_on_host,
    namespace_of,
)
from gpucop._core.config import option, requested_options
from gpucop._core.limits import TooLargeError, ran_out_of_memory
from gpucop._core.progress import announce_once, foretell
from gpucop._core.tasks import Returned
from gpucop._engines import tuned_cpu
from gpucop._engines.costs import Cost
from gpucop._engines.cuda import devices, race
from gpucop._engines.interface import Engine, Shortcuts


def engine_for(array: Array, job: Cost | None = None) -> Engine:
    """The engine for input like `array`. Only a whole `job`'s cost can take host input to a GPU.

    A very long `job` is announced here, before any of it is done.
    """
    engine = _choose_engine(array, job)
    if job is not None:
        foretell(engine.seconds_for(job))
    return engine


def _choose_engine(array: Array, job: Cost | None) -> Engine:
    backend, on_gpu = option("backend"), is_on_gpu(array)
    if backend == "numpy" or is_too_wide_for_a_gpu(array):
        return cpu_engine()
    if backend == "cupy":
        device = devices.examine(array.device.id if on_gpu else None)
        if device.problem:
            raise RuntimeError(f"backend='cupy' needs a usable GPU, but {device.problem}")
        return _gpu_engine(device.number)
    # The tuned engine can read another library's arrays where they lie.
    if not (on_gpu or is_on_host(array) or (is_in_host_memory(array) and _tuned_cpu())):
        return Engine(namespace_of(array), device_of(array))
    if on_gpu or (job is not None and race.gpu_wins(job)):
        device = devices.examine(array.device.id if on_gpu else None)
        if not device.problem:
            return _gpu_engine(device.number, fallback=cpu_engine)
        devices.warn_once_if_faulty(device)
    return cpu_engine()


def is_too_wide_for_a_gpu(array: Array) -> bool:
    """Say whether these are long doubles. CUDA has none, and rounding them could make ties."""
    return is_on_host(array) and array.dtype.itemsize > 8


def run_on(engine: Engine, job: Callable[[Engine], Returned]) -> Returned:
    """Run a job on an engine, or from its start on the engine's `fallback` if its GPU fails it."""
    try:
        with engine.active():
            return job(engine)
    except MemoryError as error:
        if engine.xp is np and not isinstance(error, TooLargeError):
            raise ran_out_of_memory(error) from error
        if engine.fallback is None:
            raise
        announce_once("gpucop: a job does not fit the GPU's free memory, and runs on the CPU.")
    except devices.DeviceFaultError:
        if engine.fallback is None:
            raise
        devices.warn_once_if_faulty(devices.examine(engine.device.id))
    # Outside the handlers, whose tracebacks would hold the failed job's arrays.
    return run_on(engine.fallback(), job)


def engine_making(device: str | None, job: Cost) -> tuple[Engine, Array]:
    """The engine for new data, and an array that lives where that data should end up."""
    if device is None or check_choice("device", device, ("cpu", "cuda")) == "cpu":
        model = np.empty(0)
        return engine_for(model, job), model
    gpu = devices.examine()
    if gpu.problem and not gpu.faulty:
        raise RuntimeError(f"device='cuda' needs a usable GPU, but {gpu.problem}")
    model = _gpu_engine(gpu.number).xp.empty(1)
    return engine_for(model, job), model


def engine_beside(array: Array) -> Engine:
    """An engine for running a user's code: on the calling thread, and where `array` lives."""
    if is_on_host(array):
        host = cpu_engine()
        host.threads = 1
        return host
    if not is_on_gpu(array):
        return Engine(namespace_of(array), device_of(array))
    from gpucop._engines.cuda.array_engine import ArrayEngine

    engine, without_kernels = engine_for(array), functools.partial(ArrayEngine, array.device.id)
    if not isinstance(engine, ArrayEngine):
        return without_kernels()
    engine.fallback = engine.fallback and without_kernels
    return engine


def cpu_engine() -> Engine:
    tuned = _tuned_cpu()
    return Engine(np, "cpu") if tuned is None else tuned.CpuEngine()


def shortcuts() -> Shortcuts | None:
    """The shortcuts, if a small array on the host would get the tuned CPU engine."""
    tuned = None if option("backend") == "cupy" else _tuned_cpu()
    return None if tuned is None else tuned.SHORTCUTS


def get_config() -> dict[str, Any]:
    """Return the options in force. See `set_config`.

    Returns
    -------
    dict
        A new dict of all options. Its "engine" is the one that is really in use. It is "portable"
        if Numba is missing or has failed, whatever was asked for, unless the backend is "cupy",
        whose kernels need no Numba.

    Examples
    --------
    >>> import gpucop
    >>> gpucop.get_config()["precision"]
    'double'
    """
    options = requested_options()
    if options["backend"] != "cupy" and _tuned_cpu() is None:
        options["engine"] = "portable"
    return options


def _tuned_cpu() -> ModuleType | None:
    return tuned_cpu.load() if option("engine") == "tuned" else None


def _gpu_engine(number: int, fallback: Callable[[], Engine] | None = None) -> Engine:
    from gpucop._engines.cuda.array_engine import ArrayEngine
    from gpucop._engines.cuda.engine import CudaEngine

    vouch = functools.partial(devices.vouch_for, number)
    engine = ArrayEngine(number) if option("engine") == "portable" else CudaEngine(number, vouch)
    engine.fallback = fallback
    return engine
