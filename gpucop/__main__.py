"""``python -m gpucop``: a short tour on simulated data, and a check of the GPU if there is one."""

import sys
import time
from collections.abc import Callable

import numpy as np

import gpucop
from gpucop._core.arrays import HostArray
from gpucop._engines.cuda import devices


def simulate_returns(n: int, d: int, correlation: float, seed: int) -> HostArray:
    """Heavy-tailed returns that share one factor."""
    rng = np.random.default_rng(seed)
    common, own = rng.normal(size=(n, 1)), rng.normal(size=(n, d))
    normal = np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own
    return np.asarray(normal / np.sqrt(rng.chisquare(5, size=(n, 1)) / 5))


def describe_backend(device: devices.Device) -> str:
    config = gpucop.get_config()
    cpu = f"CPU, {config['engine']} engine, {config['threads']} thread(s)"
    if device.problem:
        return f"Backend: {cpu}.\nThe GPU is not used because {device.problem}"
    if config["backend"] == "cupy":
        return f"Backend: {device.name}."
    return f"Backend: {device.name} for CuPy input and large jobs; otherwise {cpu}."


def tour() -> None:
    calm, crisis = simulate_returns(250, 4, 0.3, seed=1), simulate_returns(250, 4, 0.7, seed=2)
    steps: dict[str, Callable[[], object]] = {
        "phi_square(calm)": lambda: f"{gpucop.phi_square(calm):.4f}",
        "bootstrap(phi_square, crisis, time_series=True)": lambda: gpucop.bootstrap(
            gpucop.phi_square, crisis, time_series=True, rng=0
        ),
        "compare(phi_square, crisis, calm, time_series=True).test()": lambda: gpucop.compare(
            gpucop.phi_square, crisis, calm, time_series=True
        ).test(),
    }
    print("\nFour simulated assets: 250 calm days (correlation 0.3), and 250 of crisis (0.7).")
    for code, step in steps.items():
        print(f"\n>>> {code}", flush=True)
        print(step())


def check_kernels(number: int) -> None:
    from gpucop._engines.cuda.known_answers import checks

    print("\nEach kernel against the CPU (largest relative difference):")
    for check in checks():
        error = check.error(number)
        print(f"  {check.name:<40}{error:9.1e}  {'ok' if check.accepts(error) else 'WRONG'}")


def time_both(rows: int = 1000, n_resamples: int = 2000) -> None:
    x = simulate_returns(rows, 5, 0.5, seed=3)
    print(f"\nBootstrap of phi_square, {rows} x 5, {n_resamples} resamples, after a warm-up:")
    for backend, precision in (("numpy", "double"), ("cupy", "double"), ("cupy", "mixed")):
        with gpucop.config_context(backend=backend, precision=precision):
            for _ in range(2):
                start = time.perf_counter()
                result = gpucop.bootstrap(gpucop.phi_square, x, n_resamples=n_resamples, rng=0)
                seconds = time.perf_counter() - start
        label = f"{'CPU' if backend == 'numpy' else 'GPU'}, {precision}"
        print(f"  {label:<14}{seconds:8.3f} s   standard error {result.standard_error:.8f}")


def main() -> int:
    backend = gpucop.get_config()["backend"]
    device = (
        devices.Device(problem="the backend is set to 'numpy'.")
        if backend == "numpy"
        else devices.examine()
    )
    print(f"gpucop {gpucop.__version__}", flush=True)
    with gpucop.config_context(backend="numpy" if device.problem else backend):
        # Only a call shows whether the tuned engine works here.
        gpucop.phi_square(simulate_returns(250, 4, 0.3, seed=1))
        print(describe_backend(device))
        tour()
    if not device.problem:
        check_kernels(device.number)
        time_both()
    return int(device.faulty or (backend == "cupy" and device.problem is not None))


if __name__ == "__main__":
    sys.exit(main())
