"""Calls on 100 x 2 with the default backend: their time, and how much of it is overhead."""

import functools
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import polars as pl
from scipy.stats import kendalltau

import gpucop
from benchmarks.measuring import Clock, Row, clock, ratio, speedup

Call = Callable[..., object]

# Long enough to time, and enough members for a batch's fixed cost to vanish.
ROUND_SECONDS = 0.02
FEWEST_MEMBERS = 50


def one_by_one(call: Call, *batches: np.ndarray) -> Clock:
    members = list(zip(*batches, strict=True))
    call(*members[0])
    once = min(clock(lambda: call(*members[0]))() for _ in range(3))
    members = members[: max(1, int(ROUND_SECONDS / once))]
    return clock(lambda: [call(*member) for member in members], per=len(members))


def overhead(job: str, share: float, detail: str) -> Row:
    return Row(f"{job}, overhead", 100 * share, "%", at_most=50, detail=detail)


def beyond_a_member(job: str, call: Call, *batches: np.ndarray) -> Row:
    """The share of a call that the same data set does not cost as a member of a batch."""
    alone = one_by_one(call, *batches)
    size = min(len(batches[0]), max(FEWEST_MEMBERS, int(10 * ROUND_SECONDS / alone())))
    together = clock(lambda: call(*(batch[:size] for batch in batches)), per=size)
    value, detail = ratio(together, alone, rounds=15)
    return overhead(job, 1 - value, detail)


def beyond_the_permutations(test: Call, x: np.ndarray, **options: int) -> Row:
    """A batch shares its permutations, so here the overhead is a call that draws only one."""
    call = functools.partial(test, x, method="permutation", **options)
    return overhead(test.__name__, *ratio(clock(lambda: call(n_resamples=1)), clock(call), 15))


def rows() -> Iterator[Row]:
    xy = gpucop.copulas.StudentT(0.5, 4).sample(100, size=2000, rng=0)
    x, y = xy[..., :1].copy(), xy[..., 1:].copy()
    peer = one_by_one(kendalltau, x[..., 0], y[..., 0])
    calls = {
        gpucop.phi_square: [xy],
        gpucop.pseudo_observations: [xy],
        gpucop.vector_tau: [x, y],
        gpucop.vector_rho: [x, y],
    }
    with gpucop.config_context(backend="auto"):
        for call, data in calls.items():
            yield speedup(call.__name__, peer, one_by_one(call, *data), "x kendalltau", None, 15)
        for name, container in (("pandas", pd.DataFrame), ("Polars", pl.DataFrame)):
            ours = one_by_one(gpucop.phi_square, [container(member) for member in xy[:200]])
            yield speedup(f"phi_square of a {name} frame", peer, ours, "x kendalltau", None, 15)
        calls |= {
            gpucop.empirical_copula: [xy, xy],
            gpucop.distance_correlation: [x, y],
            gpucop.rv_coefficient: [x, y],
            gpucop.canonical_correlation: [x, y],
            gpucop.likelihood_ratio_test: [xy],
            gpucop.pairwise: [xy],
            gpucop.fit_t_copula: [xy],
        }
        for call, data in calls.items():
            yield beyond_a_member(call.__name__, call, *data)
        others = {
            "ljung_box_test": (lambda x: gpucop.ljung_box_test(x, 2), x),
            "asymptotic": (functools.partial(gpucop.asymptotic, gpucop.vector_rho), x, y),
            "rolling": (lambda x: gpucop.rolling(gpucop.phi_square, x, window=50), xy),
            "jackknife": (functools.partial(gpucop.jackknife, gpucop.phi_square), xy),
            "bootstrap": (functools.partial(gpucop.bootstrap, gpucop.phi_square), xy),
            "compare": (functools.partial(gpucop.compare, gpucop.phi_square), xy, xy[::-1]),
        }
        for job, (call, *data) in others.items():
            yield beyond_a_member(job, call, *data)
        yield beyond_the_permutations(gpucop.independence_test, xy[0])
        yield beyond_the_permutations(gpucop.serial_independence_test, x[0], max_lag=2)
        yield beyond_the_permutations(gpucop.weighted_independence_test, xy[0])
        yield beyond_the_permutations(gpucop.rank_score_test, xy[0])
