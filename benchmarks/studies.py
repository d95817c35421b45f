"""The study runner: its overhead, and two Dask workers against one."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

import gpucop
from benchmarks.measuring import Clock, Row, clock, ratio

GRID = {"tau": [0, 0.1, 0.2, 0.3]}
CHUNK = 250
LONG_SECONDS = 60


def power(size: int, rng: Any, tau: float) -> Any:
    x = gpucop.copulas.Clayton.from_tau(tau, 3).sample(100, size, rng)
    return {"reject": gpucop.independence_test(x, n_resamples=1999, rng=rng).pvalue <= 0.05}


def study_clock(chunks: int, executor: Any = None) -> Clock:
    options = {"n_repetitions": chunks * CHUNK, "rng": 0, "executor": executor}
    return clock(lambda: gpucop.study(power, GRID, **options))


def on_cluster(workers: int, chunks: int) -> float:
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None}
    web = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, scheduler_kwargs=web, **local) as own,
        Client(own) as client,
    ):
        study_clock(2, client)()
        return study_clock(chunks, client)()


def rows() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    direct = clock(lambda: [power(CHUNK, rng, tau) for tau in GRID["tau"]])
    value, detail = ratio(study_clock(1), direct, rounds=40)
    yield Row("study over a plain loop", 100 * (value - 1), "% more", at_most=5, detail=detail)
    # From the quickest of several, so that one slow moment cannot shorten the study.
    chunks = math.ceil(LONG_SECONDS / min(direct() for _ in range(20)))
    # The single worker runs in the middle, so that a drift in speed cancels.
    before, one, after = (on_cluster(workers, chunks) for workers in (2, 1, 2))
    two = (before + after) / 2
    yield Row("two Dask workers", one / two, "x one", 1.7, detail=f"{one:.1f} s / {two:.1f} s")
