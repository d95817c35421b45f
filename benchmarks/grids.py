"""Grids with gaps and zeros beside clean ones, and a screen by Chatterjee's ξ beside SciPy."""

import functools
import warnings
from collections.abc import Iterator

import numpy as np
from scipy import stats

import gpucop
from benchmarks.measuring import Row, clock, ratio, speedup

MEMBERS, N = 10_000, 60
GAPS, ZEROS = 0.03, 0.3


def grid(members: int = MEMBERS, gaps: float = 0, zeros: float = 0, n: int = N) -> np.ndarray:
    """Gumbel pairs. The first column has that share of zeros, as rainfall does."""
    x = gpucop.copulas.Gumbel(1.5).sample(n, size=members, rng=0)
    x[..., 0] = np.maximum(x[..., 0] - zeros, 0)
    x[np.random.default_rng(0).random(x.shape) < gaps] = np.nan
    return x


def quietly(function: object, x: np.ndarray, **options: object) -> object:
    """Some of so many short members always end at a limit, and say so."""
    with warnings.catch_warnings(action="ignore"):
        return function(x, nan_policy="omit", **options)


def rows() -> Iterator[Row]:
    clean = grid()
    jobs = {
        "pairwise Kendall": functools.partial(quietly, gpucop.pairwise, measure="kendall"),
        "kendall_tau": functools.partial(quietly, gpucop.kendall_tau),
        "independence_test": functools.partial(quietly, gpucop.independence_test, rng=0),
        "select_copula": functools.partial(quietly, gpucop.select_copula),
    }
    cases = [(name, "3% gaps", grid(gaps=GAPS), 3) for name in jobs]
    cases += [
        (name, "30% zeros", grid(zeros=ZEROS), 5) for name in ("pairwise Kendall", "select_copula")
    ]
    for name, kind, x, most in cases:
        real, plain = (clock(functools.partial(jobs[name], own)) for own in (x, clean))
        value, times = ratio(real, plain, rounds=3)
        job = f"{name}, {MEMBERS} x {N} x 2, {kind}"
        yield Row(job, value, "x the time on clean data", at_most=most, detail=times)

    selection, point = quietly(gpucop.select_copula, clean), [0.9, 0.9]
    loop = clock(lambda: [selection.member(at).copula.sf(point) for at in range(500)], per=500)
    at_once = clock(lambda: selection.copula.sf(point), per=MEMBERS)
    yield speedup("a map of joint probabilities", loop, at_once, "x a loop", None, rounds=3)

    rng = np.random.default_rng(0)
    x, y = rng.random((1000, 5000)), rng.random(1000)
    theirs = clock(lambda: stats.chatterjeexi(x, y[:, None], axis=0))
    ours = clock(lambda: gpucop.pairwise(x, "chatterjee", y=y))
    yield speedup("ξ of 1000 x 5000 against one response", theirs, ours, "x SciPy", 5, rounds=3)
