"""The error of precision="mixed" on the statistic, against double precision."""

from collections.abc import Iterator

import numpy as np

import gpucop
from benchmarks.measuring import Row
from tests.backends import start_cuda
from tests.samples import gaussian


def rows() -> Iterator[Row]:
    # The emulator rounds as a GPU does, so this needs CuPy but no hardware.
    print("On the emulator." if start_cuda() else "On the GPU.")
    rng = np.random.default_rng(0)
    for n, d in ((4000, 2), (2000, 5), (500, 20), (200, 200)):
        for correlation in (0.0, 0.5):
            x = gaussian(rng, (4, n, d), correlation)
            exact = gpucop.phi_square(x)
            with gpucop.config_context(backend="cupy", precision="mixed"):
                errors = np.abs(gpucop.phi_square(x) - exact)
            job = f"phi_square, {n} x {d}, correlation {correlation}"
            yield Row(
                job, (errors / exact).max(), "relative", detail=f"{errors.max():.1e} absolute"
            )
