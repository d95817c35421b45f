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


def run(experiment=power, grid=GRID, **options):
    defaults = {"n_repetitions": 25, "chunk_size": 10, "rng": 7}
    return gpucop.study(experiment, grid, **defaults | options)
