"""Change points on one thread. With AVX2 alone, a time may be 1/0.6 of its target."""

import functools
import sys
from collections.abc import Iterator

import gpucop
from benchmarks.measuring import Row, clock, peak_memory, ratio, uniform, yardstick
from benchmarks.scaling import two_threads


def rows() -> Iterator[Row]:
    for statistic, target in (("kendall", 30), ("copula", 90)):
        for n, d in ((500, 2), (500, 4), (1000, 2), (1000, 4)):
            x = gpucop.copulas.Gaussian(0.6, d).sample(n, rng=0)
            test = functools.partial(gpucop.change_point_test, x, statistic=statistic, rng=0)
            value, times = ratio(clock(test), yardstick(n, d))
            yield Row(
                f"change_point_test, {statistic}, {n} x {d}",
                value,
                "S",
                at_most=target,
                detail=times,
            )
    for statistic, n in (("kendall", 3000), ("copula", 1500)):
        test = functools.partial(gpucop.change_point_test, uniform(n, 4), statistic=statistic)
        yield two_threads(f"{statistic}, {n} x 4", clock(test), rounds=5)
    if sys.platform == "linux":
        # One n x n array of float64 would take 3052 and 763 MiB.
        yield peak_memory("Kendall, 20,000 x 4", "gpucop.change_point_test(x)", 20_000, 4)
        call = "gpucop.change_point_test(x, statistic='copula', n_resamples=199)"
        yield peak_memory("the copula, 10,000 x 2", call, 10_000, 2)
