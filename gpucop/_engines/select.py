"""Choosing the engine for a call, from the options and from where its input lives."""

from types import ModuleType
from typing import Any

import numpy as np

from gpucop._core.arguments import check_choice
from gpucop._core.arrays import Array, device_of, is_on_gpu, is_on_host, namespace_of
from gpucop._core.config import option, requested_options
from gpucop._engines import tuned_cpu
from gpucop._engines.cuda import devices
from gpucop._engines.interface import Engine, Shortcuts

# About a quarter of a second on one core. Smaller jobs do not repay the copy and the launches.
GPU_WORTHY_WORK = 2e9


def engine_for(array: Array, gpu_work: float = 0.0) -> Engine:
    """The engine for input like `array`. `gpu_work` is the CPU work that a GPU would save."""
    backend = option("backend")
    on_gpu = is_on_gpu(array)
    if backend == "cupy":
        device = devices.examine(array.device.id if on_gpu else None)
        if device.problem:
            raise RuntimeError(f"backend='cupy' needs a usable GPU, but {device.problem}")
        return _gpu_engine(device.number)
    if backend == "auto" and (on_gpu or (is_on_host(array) and gpu_work >= GPU_WORTHY_WORK)):
        device = devices.examine(array.device.id if on_gpu else None)
        if not device.problem:
            return _gpu_engine(device.number)
        devices.warn_once_if_faulty(device)
    if on_gpu or is_on_host(array) or backend == "numpy":
        return cpu_engine()
    return Engine(namespace_of(array), device_of(array))


def engine_making(device: str | None, gpu_work: float) -> tuple[Engine, Array]:
    """The engine for new data, and an array that lives where that data should end up."""
    if device is None or check_choice("device", device, ("cpu", "cuda")) == "cpu":
        model = np.empty(0)
        return engine_for(model, gpu_work), model
    gpu = devices.examine()
    if gpu.problem and not gpu.faulty:
        raise RuntimeError(f"device='cuda' needs a usable GPU, but {gpu.problem}")
    model = _gpu_engine(gpu.number).asarray(np.zeros(1))
    return engine_for(model), model


def engine_beside(array: Array) -> Engine:
    """An engine for running a user's code: on the calling thread, and where `array` lives."""
    if is_on_host(array):
        host = cpu_engine()
        host.threads = 1
        return host
    if not is_on_gpu(array):
        return Engine(namespace_of(array), device_of(array))
    from gpucop._engines.cuda.engine import ArrayEngine

    engine = engine_for(array)
    return engine if isinstance(engine, ArrayEngine) else ArrayEngine(array.device.id)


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
        A new one. "engine" is the one really in use. It is "portable" if Numba is missing or has
        failed, whatever was asked for, unless the backend is "cupy", whose kernels need no Numba.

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


def _gpu_engine(number: int) -> Engine:
    from gpucop._engines.cuda.engine import ArrayEngine, CudaEngine

    return ArrayEngine(number) if option("engine") == "portable" else CudaEngine(number)
