"""The algorithms that beat n², and how their times grow. Above 20,000 rows S is scaled as n²."""

import functools
import sys
from collections.abc import Callable, Iterator

import numpy as np

import gpucop
from benchmarks.measuring import (
    Clock,
    Row,
    clock,
    in_new_process,
    peak_memory,
    ratio,
    speedup,
    uniform,
    yardstick,
)
from benchmarks.scaling import two_threads

Job = Callable[[np.ndarray], object]
_TIMED_ROWS = 20_000
# dcor compiles on import, and so gets a process of its own.
_DCOR = """
import dcor, numpy, timeit
x, y = numpy.random.default_rng(0).random((2, 20_000))
print(numpy.median(timeit.repeat(lambda: dcor.distance_correlation(x, y), number=1, repeat=9)))
"""


def timed(job: Job, n: int, d: int, levels: int = 0) -> Clock:
    return clock(
        functools.partial(job, np.floor(levels * uniform(n, d)) if levels else uniform(n, d))
    )


def against_s(job: Job, n: int, d: int, target: float, levels: int = 0) -> Row:
    short = yardstick(_TIMED_ROWS, d)
    name = f"{job.__name__}, {n:,} x {d}{f' on {levels} levels' if levels else ''}"
    ours, rounds = timed(job, n, d, levels), 1 if n * d > 3e6 else 3
    return speedup(name, lambda: short() * (n / _TIMED_ROWS) ** 2, ours, "x S", target, rounds)


def slowdown(name: str, slow: Clock, fast: Clock, most: float | None, rounds: int = 3) -> Row:
    slow()
    value, detail = ratio(slow, fast, rounds)
    return Row(name, value, "x the time", at_most=most, detail=detail)


def vector_tau(x: np.ndarray) -> object:
    return gpucop.vector_tau(x[:, :2], x[:, 2:])


def asymptotic(x: np.ndarray) -> object:
    return gpucop.asymptotic(gpucop.phi_square, x)


def distance_correlation(x: np.ndarray) -> object:
    return gpucop.distance_correlation(*x.T)


def pairwise_rows() -> Iterator[Row]:
    u = uniform(1000, 100)
    gaps = np.where(uniform(*u.shape) < 0.02, np.nan, u)
    plain, levels, gapped = (
        clock(functools.partial(gpucop.pairwise, x, nan_policy="omit"))
        for x in (u, np.floor(5 * u), gaps)
    )
    yield slowdown("pairwise, 1000 x 100: 5 levels against none", levels, plain, 2, rounds=9)
    yield slowdown("pairwise, 1000 x 100: 2% missing against none", gapped, plain, 2, rounds=9)


def rows() -> Iterator[Row]:
    for n, d, target in ((10**5, 3, 300), (10**6, 3, 1400), (10**5, 5, 60), (10**6, 5, 200)):
        yield against_s(gpucop.phi_square, n, d, target)
    yield against_s(gpucop.phi_square, 50_000, 5, 300, levels=5)
    yield against_s(gpucop.independence_test, 10**5, 3, 25)
    clocks = (timed(asymptotic, 20_000, 5), timed(gpucop.phi_square, 20_000, 5))
    yield slowdown("asymptotic against phi_square, 20,000 x 5", *clocks, 10)
    peer, ours = functools.partial(in_new_process, _DCOR), timed(distance_correlation, 20_000, 2)
    yield speedup("distance_correlation, 20,000 x (1 + 1)", peer, ours, "x dcor", 3, rounds=2)
    yield from pairwise_rows()
    for job, n, d, most in (
        (gpucop.phi_square, 10**5, 3, None),
        (gpucop.phi_square, 30_000, 5, None),
        (vector_tau, 30_000, 4, 35),
        (gpucop.independence_test, 10**5, 3, None),
        (asymptotic, 20_000, 3, None),
        (distance_correlation, 20_000, 2, None),
    ):
        name = f"ten times the rows: {job.__name__}, {n:,} x {d}"
        yield slowdown(name, timed(job, 10 * n, d), timed(job, n, d), most, rounds=2)
    for job, n, d in (
        (gpucop.phi_square, 3 * 10**5, 3),
        (gpucop.phi_square, 10**5, 5),
        (vector_tau, 3 * 10**5, 4),
        (gpucop.independence_test, 2 * 10**5, 3),
        (asymptotic, 20_000, 5),
    ):
        yield two_threads(f"{job.__name__}, {n:,} x {d}", timed(job, n, d), rounds=5)
    if sys.platform == "linux":
        yield peak_memory("phi_square, 10^6 x 5", "gpucop.phi_square(x)", 10**6, 5)
        call = "gpucop.asymptotic(gpucop.phi_square, x)"
        yield peak_memory("asymptotic, 10^6 x 3", call, 10**6, 3)
        yield peak_memory("independence_test, 10^6 x 3", "gpucop.independence_test(x)", 10**6, 3)
