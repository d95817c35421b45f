"""``python -m gpucop``: a short tour on simulated data, and a check of the GPU if there is one."""

import functools
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import gpucop
from gpucop._core.arrays import HostArray
from gpucop._engines.cuda import devices, race

SIDES = {
    "CPU": {"backend": "numpy"},
    "GPU": {"backend": "cupy", "precision": "double"},
    "mixed": {"backend": "cupy", "precision": "mixed"},
}


def simulate_returns(n: int, d: int, correlation: float, seed: int) -> HostArray:
    """Heavy-tailed returns that share one factor."""
    rng = np.random.default_rng(seed)
    common, specific = rng.normal(size=(n, 1)), rng.normal(size=(n, d))
    normal = np.sqrt(correlation) * common + np.sqrt(1 - correlation) * specific
    return np.asarray(normal / np.sqrt(rng.chisquare(5, size=(n, 1)) / 5))


def describe_backend(device: devices.Device) -> str:
    config = gpucop.get_config()
    cpu = f"CPU, {config['engine']} engine, {config['threads']} thread(s)"
    if device.problem:
        return f"Backend: {cpu}.\nThe GPU is not used because {device.problem}"
    if config["backend"] == "cupy":
        return f"Backend: {device.name}."
    return f"Backend: {device.name} for CuPy input and where it is faster; otherwise {cpu}."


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


def check_kernels(number: int) -> bool:
    from gpucop._engines.cuda import catalog
    from gpucop._engines.cuda.known_answers import check

    print("\nEach kernel against the CPU (largest relative difference):")
    verdicts = []
    for kernel in catalog.ALL:
        error, is_right = check(kernel, number)
        print(f"  {kernel.label:<50}{error:9.1e}  {'ok' if is_right else 'WRONG'}", flush=True)
        verdicts.append(is_right)
    return all(verdicts)


def main_jobs(rows: int, count: int) -> dict[str, Callable[[], object]]:
    """Return the jobs to time. `count` is the number of replicates, and of a batch's members."""
    wide, long = simulate_returns(rows, 5, 0.5, seed=3), simulate_returns(5 * rows, 2, 0.5, seed=4)
    many = simulate_returns(rows, max(2, round(count**0.5 * 3)), 0.3, seed=5)
    batch = simulate_returns(count * 50, 4, 0.1, seed=6).reshape(count, 50, 4)
    options: dict[str, Any] = {"n_resamples": count, "rng": 0, "time_series": False}
    bootstrap = functools.partial(gpucop.bootstrap, gpucop.phi_square, **options)
    test = functools.partial(gpucop.independence_test, method="permutation", **options)
    pairwise = functools.partial(gpucop.pairwise, time_series=False)
    return {
        f"{name}, {' x '.join(map(str, x.shape))}": functools.partial(function, x)
        for name, function, x in (
            ("bootstrap of phi_square", bootstrap, wide),
            ("bootstrap of phi_square", bootstrap, long),
            ("independence_test", test, wide),
            ("independence_test", test, long),
            ("independence_test", test, batch),
            ("pairwise", pairwise, many),
        )
    }


class Timing(NamedTuple):
    """A job's seconds and its results, by the names of `SIDES`, and where "auto" ran it."""

    seconds: dict[str, float]
    results: dict[str, object]
    chosen: str


def time_on_each_side(job: Callable[[], object]) -> Timing:
    """Time a job on the CPU and on the GPU. Each time is of a second run, after compiling."""
    seconds, results = {}, {}
    for side, options in SIDES.items():
        with gpucop.config_context(**options):
            job()
            start = time.perf_counter()
            results[side] = job()
            seconds[side] = time.perf_counter() - start
    before = race.n_jobs_won
    with gpucop.config_context(backend="auto"):
        job()
    return Timing(seconds, results, "GPU" if race.n_jobs_won > before else "CPU")


def time_both(rows: int = 1000, count: int = 2000) -> None:
    threads = gpucop.get_config()["threads"]
    print(f"\nSeconds after a warm-up, with {count} replicates and {threads} CPU thread(s):")
    print(f"  {'':<36}{'CPU':>8}{'GPU':>8}{'mixed':>8}{'CPU/GPU':>9}  auto chose")
    for name, job in main_jobs(rows, count).items():
        seconds, _, side = time_on_each_side(job)
        cpu, gpu, mixed = seconds.values()
        print(f"  {name:<36}{cpu:8.3f}{gpu:8.3f}{mixed:8.3f}{cpu / gpu:9.1f}  {side}", flush=True)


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
    if device.problem:
        return int(device.faulty or backend == "cupy")
    if not check_kernels(device.number):
        print("A job that needs a wrong kernel runs on the CPU, with a warning.")
        return 1
    time_both()
    return 0


if __name__ == "__main__":
    sys.exit(main())
