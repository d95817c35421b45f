"""Calls on 100 x 2 with the default backend, where fixed costs are most of the time."""

import functools
import statistics
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import polars as pl
from scipy.stats import kendalltau

import gpucop
from benchmarks.measuring import Clock, Row, clock, speedup

Call = Callable[..., object]

# Long enough to time.
ROUND_SECONDS = 0.02
ROUNDS = 15


def one_by_one(call: Call, *batches: np.ndarray) -> Clock:
    members = list(zip(*batches, strict=True))
    call(*members[0])
    once = min(clock(lambda: call(*members[0]))() for _ in range(3))
    members = members[: max(1, int(ROUND_SECONDS / once))]
    return clock(lambda: [call(*member) for member in members], per=len(members))


def rows() -> Iterator[Row]:
    xy = gpucop.copulas.StudentT(0.5, 4).sample(100, size=2000, rng=0)
    x, y = xy[..., :1].copy(), xy[..., 1:].copy()
    of_a_table = """
        pseudo_observations phi_square kendall_tau spearman_rho hoeffding_d likelihood_ratio_test
        pairwise fit_t_copula independence_test weighted_independence_test rank_score_test
    """
    of_vectors = "vector_tau vector_rho distance_correlation rv_coefficient canonical_correlation"
    calls = {name: (getattr(gpucop, name), xy) for name in of_a_table.split()}
    calls |= {name: (getattr(gpucop, name), x, y) for name in of_vectors.split()}
    calls |= {
        "empirical_copula": (gpucop.empirical_copula, xy, xy),
        "ljung_box_test": (lambda x: gpucop.ljung_box_test(x, 2), x),
        "serial_independence_test": (lambda x: gpucop.serial_independence_test(x, 2), x),
        "asymptotic": (functools.partial(gpucop.asymptotic, gpucop.vector_rho), x, y),
        "rolling": (lambda x: gpucop.rolling(gpucop.phi_square, x, window=50), xy),
        "jackknife": (functools.partial(gpucop.jackknife, gpucop.phi_square), xy),
        "bootstrap": (functools.partial(gpucop.bootstrap, gpucop.phi_square), xy),
        "compare": (functools.partial(gpucop.compare, gpucop.phi_square), xy, xy[::-1]),
    }
    with gpucop.config_context(backend="auto"):
        peer = one_by_one(kendalltau, x[..., 0], y[..., 0])
        containers = {"an array": np.array, "pandas": pd.DataFrame, "Polars": pl.DataFrame}
        for name, container in containers.items():
            ours = one_by_one(gpucop.phi_square, [container(member) for member in xy[:200]])
            yield speedup(f"phi_square of {name}", peer, ours, "x kendalltau", None, ROUNDS)
        for name, (call, *data) in calls.items():
            timed = one_by_one(call, *data)
            yield Row(name, 1000 * statistics.median(timed() for _ in range(ROUNDS)), "ms")
