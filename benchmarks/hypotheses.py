"""The time of the tests of symmetry, equality, extremes and conditional independence."""

import functools
from collections.abc import Callable, Iterator

import gpucop
from benchmarks.measuring import Row, clock, ratio

N = 500
OPTIONS = {"rng": 0, "time_series": False}


def jobs(n: int) -> dict[str, Callable[[], object]]:
    """Each test with its default number of replicates, on n rows."""
    x, y = gpucop.copulas.Gumbel(2, dim=5).sample(n, size=2, rng=0)
    calls = {
        "symmetry_test, radial": (gpucop.symmetry_test, x[:, :2]),
        "symmetry_test, radial, 4 columns": (gpucop.symmetry_test, x[:, :4]),
        "symmetry_test, exchange": (gpucop.symmetry_test, x[:, :2], "exchange"),
        "equality_test": (gpucop.equality_test, x[:, :2], y[:, :2]),
        "extreme_value_test": (gpucop.extreme_value_test, x[:, :2]),
        "conditional_independence_test, 3 given": (
            gpucop.conditional_independence_test,
            *(x[:, 0], x[:, 1], x[:, 2:]),
        ),
        "permutation_test of τ": (gpucop.permutation_test, gpucop.kendall_tau, x[:, :2]),
    }
    lasting = functools.partial(gpucop.change_point_test, x[:, :2], lasting=True, rng=0)
    found = {name: functools.partial(*call, **OPTIONS) for name, call in calls.items()}
    return found | {"change_point_test, lasting": lasting}


def rows() -> Iterator[Row]:
    long = jobs(10 * N)
    for name, job in jobs(N).items():
        value, times = ratio(clock(long[name]), clock(job), rounds=3)
        yield Row(f"{name}, {10 * N} rows", value, f"x the time on {N} rows", detail=times)
