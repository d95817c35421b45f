"""Fits, their test and their models, on one thread. The targets are for AVX2."""

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np
from scipy import special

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

PEER_NAMES = {name: name for name in MODELS} | {"t": "student"}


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
            peer = pv.Bicop(getattr(pv.BicopFamily, PEER_NAMES[family]))
            peer.fit(pv.to_pseudo_obs(sample), controls)

    ours = clock(lambda: gpucop.fit_copula(x, family))
    return speedup(
        f"200 fits, {family}, {N} x 2", clock(in_a_loop), ours, "x pyvinecopulib", target
    )


def log_density(family: str, target: float) -> Row:
    import pyvinecopulib as pv

    model = MODELS[family](0.5)
    u, values = model.sample(10**5, rng=0), [[0.5**0.5], [4]] if family == "t" else [[model.theta]]
    peer = pv.Bicop(getattr(pv.BicopFamily, PEER_NAMES[family]), 0, np.array(values))
    ours, theirs = clock(lambda: model.logpdf(u)), clock(lambda: np.log(peer.pdf(u)))
    return speedup(f"logpdf, {family}, 10^5 x 2", theirs, ours, "x pyvinecopulib", target)


def errors(family: str) -> Row:
    x = MODELS[family](0.5).sample(N, size=200, rng=0)
    fit = gpucop.fit_copula(x, family)
    # A copy has not yet found its errors.
    of_errors = clock(lambda: dataclasses.replace(fit).standard_error)
    job = f"the errors of 200 fits, {family}, {N} x 2"
    return speedup(job, clock(lambda: gpucop.fit_copula(x, family)), of_errors, "x the fit", 0.2)


def gaussian_sample() -> Row:
    model, rng = copulas.Gaussian(0.3, dim=500), np.random.default_rng(0)
    factor = np.linalg.cholesky(model.correlation).T
    plain = clock(lambda: special.ndtr(rng.standard_normal((5000, 500)) @ factor))
    ours = clock(lambda: model.sample(5000, rng=0))
    return speedup("a sample, gaussian, 5000 x 500", plain, ours, "x NumPy", 0.8)


def t_sample() -> Row:
    model, rng = copulas.StudentT(0.3, 4, dim=20), np.random.default_rng(0)
    factor, n = np.linalg.cholesky(model.correlation).T, 50_000

    def plain() -> np.ndarray:
        scales = np.sqrt(4 / rng.chisquare(4, (n, 1)))
        return special.stdtr(4, rng.standard_normal((n, 20)) @ factor * scales)

    ours = clock(lambda: model.sample(n, rng=0))
    return speedup("a sample, t, 50,000 x 20", clock(plain), ours, "x NumPy", 6)


def rows() -> Iterator[Row]:
    for family, pair, five in (("gumbel", 5, 1.8), ("gaussian", 2.4, 0.6), ("t", 1.2, 0.15)):
        yield replicate(family, 2, None, pair)
        yield replicate(family, 5, None, five)
    for family, target in (("gumbel", 2.4), ("gaussian", 0.8), ("t", 0.3)):
        # Many levels leave no equal rows to merge.
        yield from (replicate(family, 2, levels, target) for levels in (5, 200))
    for family, target in (
        ("gaussian", 4.8),
        ("clayton", 5),
        ("gumbel", 10),
        ("frank", 4),
        ("t", 120),
    ):
        yield fits(family, target)
    yield from (log_density(*own) for own in (("clayton", 4), ("gumbel", 5), ("t", 15)))
    yield from map(errors, MODELS)
    yield gaussian_sample()
    yield t_sample()
    x = MODELS["gumbel"](0.5, dim=5).sample(N, rng=0)
    job = clock(lambda: gpucop.goodness_of_fit_test(x, "gumbel"))
    yield two_threads(f"the test, gumbel, {N} x 5", job, rounds=5)
