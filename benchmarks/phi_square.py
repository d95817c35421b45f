"""Φ² and its bootstrap on one thread."""

from collections.abc import Iterator

from scipy.stats import kendalltau

import gpucop
from benchmarks.measuring import Clock, Row, clock, speedup, uniform, yardstick


def phi_square_clock(n: int, d: int) -> Clock:
    x = uniform(n, d)
    return clock(lambda: gpucop.phi_square(x))


def replicate_clock(n: int, d: int, count: int = 9999, decimals: int = 16) -> Clock:
    x = uniform(n, d).round(decimals)
    return clock(lambda: gpucop.bootstrap(gpucop.phi_square, x, n_resamples=count), per=count)


def rows() -> Iterator[Row]:
    for d in (5, 20):
        job = f"phi_square, 20,000 x {d}"
        target = 40 if d == 5 else 30
        yield speedup(
            job, yardstick(20_000, d), phi_square_clock(20_000, d), "x S", target, rounds=3
        )
    x, y = uniform(2, 10**6)
    peer = clock(lambda: kendalltau(x, y))
    yield speedup("phi_square, 10^6 x 2", peer, phi_square_clock(10**6, 2), "x kendalltau", 1)
    job = "a bootstrap replicate, 500 x 5"
    yield speedup(job, yardstick(500, 5), replicate_clock(500, 5), "x S", 30)
    tied = replicate_clock(500, 5, decimals=2)
    yield speedup(f"{job}, with ties", yardstick(500, 5), tied, "x S", None)
