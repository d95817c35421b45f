"""Experiments that worker processes can import."""

import os
import signal
import time
from pathlib import Path

import gpucop

GRID = {"rho": [0, 0.5], "n": [20, 30]}


def power(size, rng, rho, n):
    x = gpucop.copulas.Gaussian(rho).sample(n, size, rng)
    test = gpucop.likelihood_ratio_test(x)
    return {"reject": test.pvalue <= 0.05, "phi": gpucop.phi(x), "first": x[:, 0]}


def draws(size, rng, **_):
    return {"u": rng.random(size)}


def dies_once(marker, size, rng, rho, n):
    """Kills its own process, the first time that it reaches the third cell."""
    if (rho, n) == (0.5, 20) and not Path(marker).exists():
        Path(marker).write_text(str(os.getpid()))
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
    return power(size, rng, rho, n)


def settings(size, rng):
    from threadpoolctl import threadpool_info

    time.sleep(0.05)
    config = gpucop.get_config()
    seen = {
        "memory": config["memory"],
        "is_mixed": config["precision"] == "mixed",
        "threads": max(config["threads"], *(pool["num_threads"] for pool in threadpool_info()), 1),
        "pid": os.getpid(),
    }
    return {name: [value] * size for name, value in seen.items()}


def fails_at_two(size, rng, k):
    return {"u": rng.random(size) + 1 // (k - 2)}


def shifted(size, rng, a, **_):
    return {"u": a + rng.random(size)}


def kills_at_forty(size, rng, k):
    if k == 40:
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
    return draws(size, rng)


def fails_beside_a_slow_cell(marker, size, rng, k):
    """Cell 2 fails while cell 1 is running."""
    if k == 1:
        Path(marker).touch()
        time.sleep(1.5)
    deadline = time.monotonic() + 60
    while not Path(marker).exists() and time.monotonic() < deadline:
        time.sleep(0.01)
    return fails_at_two(size, rng, k)


def sleeps(marker, size, rng):
    Path(marker).touch()
    time.sleep(0.2)
    return draws(size, rng)


def run(experiment=power, grid=GRID, **options):
    defaults = {"n_repetitions": 25, "chunk_size": 10, "rng": 7}
    return gpucop.study(experiment, grid, **defaults | options)
