"""The error of precision="mixed" on the statistic, against double precision."""

from collections.abc import Callable, Iterator

import numpy as np

import gpucop
from benchmarks.measuring import Row
from gpucop._core.arrays import HostArray
from tests.backends import start_cuda
from tests.samples import gaussian


def error(job: str, statistic: Callable[[HostArray], HostArray], x: HostArray) -> Row:
    exact = statistic(x)
    with gpucop.config_context(backend="cupy", precision="mixed"):
        errors = np.abs(statistic(x) - exact)
    return Row(job, (errors / exact).max(), "relative", detail=f"{errors.max():.1e} absolute")


def rows() -> Iterator[Row]:
    # The emulator rounds as a GPU does, so this needs CuPy but no hardware.
    print("On the emulator." if start_cuda() else "On the GPU.")
    rng = np.random.default_rng(0)
    for n, d in ((4000, 2), (2000, 5), (500, 20), (200, 200)):
        for correlation in (0.0, 0.5):
            job = f"phi_square, {n} x {d}, correlation {correlation}"
            yield error(job, gpucop.phi_square, gaussian(rng, (4, n, d), correlation))
    x = rng.random((4, 1000, 3))
    yield error("T_A, 1000 x 3", lambda x: gpucop.independence_test(x).subset_statistics, x)
    yield error("weighted, 1000 x 3", lambda x: gpucop.weighted_independence_test(x).statistic, x)
