"""Fits and their test, on one thread. With AVX2 alone, a target counts at 0.6 of its value."""

import functools
from collections.abc import Iterator

import numpy as np

import gpucop
from benchmarks.measuring import Row, clock, speedup, yardstick
from benchmarks.scaling import two_threads
from gpucop import copulas

N = 500
MODELS = {
    "gaussian": copulas.Gaussian.from_tau,
    "t": functools.partial(copulas.StudentT.from_tau, df=4),
    "clayton": copulas.Clayton.from_tau,
    "gumbel": copulas.Gumbel.from_tau,
    "frank": copulas.Frank.from_tau,
}


def replicate(family: str, d: int, levels: int | None, target: float) -> Row:
    x = MODELS[family](0.5, dim=d).sample(N, rng=0)
    x, count = np.floor(levels * x) if levels else x, 999 if d == 2 else 199
    test = functools.partial(gpucop.goodness_of_fit_test, x, family, n_resamples=count, rng=0)
    job = f"a replicate, {family}, {N} x {d}{f' on {levels} levels' if levels else ''}"
    return speedup(job, yardstick(N, d), clock(test, per=count), "x S", target, rounds=3)


def fits(family: str, target: float) -> Row:
    import pyvinecopulib as pv

    x = MODELS[family](0.5).sample(N, size=200, rng=0)
    controls = pv.FitControlsBicop(parametric_method="mle")

    def in_a_loop() -> None:
        for sample in x:
            pv.Bicop(getattr(pv.BicopFamily, family)).fit(pv.to_pseudo_obs(sample), controls)

    ours = clock(lambda: gpucop.fit_copula(x, family))
    return speedup(
        f"200 fits, {family}, {N} x 2", clock(in_a_loop), ours, "x pyvinecopulib", target
    )


def rows() -> Iterator[Row]:
    for family, pair, five in (("gumbel", 4, 3), ("gaussian", 4, 1), ("t", 0.8, 0.25)):
        yield replicate(family, 2, None, pair)
        yield replicate(family, 5, None, five)
    for family, target in (("gumbel", 4), ("gaussian", 1.33), ("t", 0.5)):
        # Many levels leave no equal rows to merge.
        yield from (replicate(family, 2, levels, target) for levels in (5, 200))
    for family, target in (("gaussian", 8), ("clayton", 4), ("gumbel", 4), ("frank", 4)):
        yield fits(family, target)
    x = MODELS["gumbel"](0.5, dim=5).sample(N, rng=0)
    job = clock(lambda: gpucop.goodness_of_fit_test(x, "gumbel"))
    yield two_threads(f"the test, gumbel, {N} x 5", job, rounds=5)
