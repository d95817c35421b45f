"""Association between vectors on one thread."""

import functools
from collections.abc import Iterator

import gpucop
from benchmarks.measuring import Clock, Row, clock, speedup, uniform, yardstick


def tau_clock(n: int = 20_000) -> Clock:
    return clock(functools.partial(gpucop.vector_tau, *uniform(2, n, 4)))


def rows() -> Iterator[Row]:
    rho = clock(functools.partial(gpucop.asymptotic, gpucop.vector_rho, *uniform(2, 20_000, 4)))
    for name, ours, target in (
        ("vector_tau", tau_clock(), 50),
        ("asymptotic(vector_rho)", rho, 10),
    ):
        job = f"{name}, 20,000 x (4 + 4)"
        yield speedup(job, yardstick(20_000, 8), ours, "x S", target, rounds=3)
