"""The independence tests on one thread."""

from collections.abc import Callable, Iterator
from typing import Any

import gpucop
from benchmarks.measuring import Clock, Row, clock, ratio, speedup, uniform, yardstick


def permutation_clock(test: Callable[..., Any], n: int, d: int, **options: Any) -> Clock:
    x, count = uniform(n, d), 1999
    return clock(lambda: test(x, method="permutation", n_resamples=count, **options), per=count)


def default_clock(*shape: int) -> Clock:
    x = uniform(*shape)
    return clock(lambda: gpucop.independence_test(x))


def rows() -> Iterator[Row]:
    test, halves = gpucop.independence_test, [[0, 1, 2], [3, 4, 5]]
    for job, n, d, ours, target in (
        ("500 x 5", 500, 5, permutation_clock(test, 500, 5), 2),
        ("1000 x 2", 1000, 2, permutation_clock(test, 1000, 2), 60),
        ("500 x 6 in two groups", 500, 6, permutation_clock(test, 500, 6, groups=halves), 10),
    ):
        yield speedup(f"a permutation, {job}", yardstick(n, d), ours, "x S", target)
    serial = permutation_clock(gpucop.serial_independence_test, 500, 1, max_lag=4)
    yield speedup("a serial permutation, n = 500, 4 lags", yardstick(500, 5), serial, "x S", 2.5)
    weighted = permutation_clock(gpucop.weighted_independence_test, 500, 5)
    yield speedup("a weighted permutation, 500 x 5", yardstick(500, 5), weighted, "x S", None)
    value, detail = ratio(default_clock(10_000, 50, 5), default_clock(50, 5))
    yield Row("10,000 data sets of 50 x 5", value, "x one of them", at_most=20, detail=detail)
    value, detail = ratio(default_clock(10**6, 2), yardstick(500, 5), rounds=3)
    yield Row("a default test of 10^6 x 2", value, "x S(500, 5)", detail=detail)
