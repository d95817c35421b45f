"""The error of the GPU's quicker arithmetics, against float64 on the CPU."""

from collections.abc import Callable, Iterator

import numpy as np

import gpucop
from benchmarks.measuring import Row
from gpucop._core.arrays import HostArray
from harness.cuda import start_cuda

Statistic = Callable[[HostArray], HostArray]


def error(job: str, statistic: Statistic, x: HostArray, precision: str) -> Row:
    exact = statistic(x)
    with gpucop.config_context(backend="cupy", precision=precision):
        errors = np.abs(statistic(x) - exact)
    return Row(job, (errors / exact).max(), "relative", detail=f"{errors.max():.1e} absolute")


def replicates(x: HostArray) -> HostArray:
    """Before scaling, so that their mean is near 1, as the tolerance for equal ones assumes."""
    return gpucop.independence_test(x, method="permutation", n_resamples=3, rng=0).null._tables


def rows() -> Iterator[Row]:
    # The emulator rounds as a GPU does, so this needs CuPy but no hardware.
    print("On the emulator." if start_cuda() else "On the GPU.")
    from gpucop._engines.cuda import engine

    engine.SLOW_FLOAT64 = 0
    rng = np.random.default_rng(0)
    for n, d in ((999, 2), (2000, 5), (500, 20), (200, 200)):
        for correlation in (0.0, 0.5):
            job = f"mixed: phi_square, {n} x {d}, correlation {correlation}"
            factor = np.linalg.cholesky(correlation + (1 - correlation) * np.eye(d))
            yield error(job, gpucop.phi_square, rng.normal(size=(4, n, d)) @ factor.T, "mixed")
    x = rng.random((4, 1000, 3))
    for name, statistic in {
        "T_A": lambda x: gpucop.independence_test(x).subset_statistics,
        "weighted": lambda x: gpucop.weighted_independence_test(x).statistic,
    }.items():
        yield error(f"mixed: {name}, 1000 x 3", statistic, x, "mixed")
    for n, d in ((2000, 5), (20_000, 3), (500, 20)):
        x = rng.random((2, n, d))
        yield error(f"two floats: phi_square, {n} x {d}", gpucop.phi_square, x, "double")
    for n, d in ((1000, 5), (10_000, 3)):
        u = rng.random((n, d))
        for kind, x in {"no ties": u, "95% zeros": np.maximum(u, 0.95), "binary": u < 0.5}.items():
            yield error(f"two floats: T_A, {n} x {d}, {kind}", replicates, x, "double")
