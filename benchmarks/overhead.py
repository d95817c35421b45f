"""Calls on 100 x 2: against a peer, and against the same data sets in one batch."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.stats import kendalltau

import gpucop
from benchmarks.measuring import Clock, Row, clock, ratio, speedup, uniform


def one_by_one(function: Callable[..., object], *batches: np.ndarray) -> Clock:
    members = list(zip(*batches, strict=True))
    return clock(lambda: [function(*member) for member in members], per=len(members))


def measure_rows(measure: Callable[..., object], peer: Clock, *data: np.ndarray) -> Iterator[Row]:
    name, alone = measure.__name__, one_by_one(measure, *data)
    yield speedup(name, peer, alone, "x kendalltau", None, rounds=9)
    value, detail = ratio(clock(lambda: measure(*data), per=len(data[0])), alone, rounds=25)
    yield Row(f"{name}, beyond a batch member's time", 100 * (1 - value), "%", None, 50, detail)


def rows() -> Iterator[Row]:
    x, y = uniform(2, 2000, 100, 1)
    peer = one_by_one(kendalltau, x[:50, :, 0], y[:50, :, 0])
    yield from measure_rows(gpucop.phi_square, peer, np.concatenate([x, y], axis=2))
    yield from measure_rows(gpucop.pseudo_observations, peer, np.concatenate([x, y], axis=2))
    for measure in (gpucop.vector_tau, gpucop.vector_rho):
        yield from measure_rows(measure, peer, x, y)
