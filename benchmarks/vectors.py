"""Association between vectors on one thread."""

import functools
from collections.abc import Iterator

import gpucop
from benchmarks.measuring import Row, clock, speedup, uniform, yardstick


def rows() -> Iterator[Row]:
    x, y = uniform(2, 20_000, 4)
    for job, function, target in (
        ("vector_tau", gpucop.vector_tau, 50),
        ("asymptotic(vector_rho)", functools.partial(gpucop.asymptotic, gpucop.vector_rho), 10),
    ):
        ours = clock(functools.partial(function, x, y))
        yield speedup(
            f"{job}, 20,000 x (4 + 4)", yardstick(20_000, 8), ours, "x S", target, rounds=3
        )
