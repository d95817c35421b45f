"""Two threads against one, growth with n, and peak memory."""

import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import gpucop
from benchmarks.independence import permutation_clock
from benchmarks.measuring import Clock, Row, peak_memory, ratio, uniform
from benchmarks.pairwise import pairwise_clock
from benchmarks.phi_square import phi_square_clock, replicate_clock
from benchmarks.vectors import tau_clock


def two_threads(job: str, timed: Clock, rounds: int = 15) -> Row:
    def on_two() -> float:
        with gpucop.config_context(threads=2):
            return timed()

    def side_by_side() -> float:
        with ThreadPoolExecutor(2) as pool:
            return sum(pool.map(lambda _: timed(), range(2))) / 4

    timed()
    times = [(timed(), on_two(), side_by_side()) for _ in range(rounds)]
    one, two, separate = np.median(times, axis=0)
    # On shared cores, two calls with nothing in common may not reach the target either.
    detail = f"{one:.3g} s / {two:.3g} s; two separate calls gain {one / separate:.2f}"
    return Row(f"two threads, {job}", one / two, "x one thread", at_least=1.7, detail=detail)


def growth(job: str, large: Clock, small: Clock) -> Row:
    value, detail = ratio(large, small)
    return Row(f"ten times the rows, {job}", value, "x the time", at_most=20, detail=detail)


def rows() -> Iterator[Row]:
    # The target is for jobs over 0.2 s.
    yield two_threads("phi_square, 30,000 x 20", phi_square_clock(30_000, 20))
    yield two_threads("phi_square, 4 x 10^6 x 2", phi_square_clock(4 * 10**6, 2))
    yield two_threads("a bootstrap replicate, 500 x 5", replicate_clock(500, 5))
    permutation = permutation_clock(gpucop.independence_test, 500, 5)
    yield two_threads("a permutation, 500 x 5", permutation)
    yield two_threads("vector_tau, 60,000 x (4 + 4)", tau_clock(60_000))
    yield two_threads(
        "pairwise Hoeffding, 1000 x 200", pairwise_clock(uniform(1000, 200), "hoeffding")
    )
    for power in (5, 6):
        clocks = (phi_square_clock(10 ** (power + 1), 2), phi_square_clock(10**power, 2))
        yield growth(f"phi_square, from 10^{power} x 2", *clocks)
    if sys.platform == "linux":
        yield peak_memory("phi_square, 10^6 x 2", "gpucop.phi_square(x)", 10**6, 2)
        yield peak_memory("phi_square, 10^5 x 10", "gpucop.phi_square(x)", 10**5, 10)
        call = "gpucop.bootstrap(gpucop.phi_square, x, n_resamples=20)"
        yield peak_memory("bootstrap, 10^6 x 2", call, 10**6, 2)
        yield peak_memory("independence_test, 10^6 x 2", "gpucop.independence_test(x)", 10**6, 2)
        yield peak_memory("fit_t_copula, 10^6 x 2", "gpucop.fit_t_copula(x)", 10**6, 2)
