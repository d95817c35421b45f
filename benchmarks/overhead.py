"""Calls on 100 x 2, where the checks and the dispatch in Python take most of the time."""

from collections.abc import Callable, Iterator

from scipy.stats import kendalltau

import gpucop
from benchmarks.measuring import Clock, Row, clock, ratio, speedup, uniform


def repeated(job: Callable[[], object]) -> Clock:
    return clock(lambda: [job() for _ in range(200)], per=200)


def rows() -> Iterator[Row]:
    batch = uniform(5000, 100, 2)
    x, peer = batch[0], repeated(lambda: kendalltau(*batch[0].T))
    calls = {
        "phi_square": lambda: gpucop.phi_square(x),
        "vector_tau": lambda: gpucop.vector_tau(*x.T),
    }
    for name, call in calls.items():
        yield speedup(name, peer, repeated(call), "x kendalltau", None, rounds=9)
    member = clock(lambda: gpucop.phi_square(batch), per=len(batch))
    value, detail = ratio(member, repeated(calls["phi_square"]), rounds=9)
    yield Row("phi_square, beyond a batch member's time", 100 * (1 - value), "%", None, 50, detail)
