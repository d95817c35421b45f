"""A portfolio's risk from many scenarios, and a fit with factors, on one thread."""

import functools
from collections.abc import Iterator

import numpy as np
from scipy import special, stats

import gpucop
from benchmarks.measuring import Row, clock, peak_memory, ratio, speedup
from benchmarks.scaling import two_threads
from gpucop import copulas

ASSETS, DF = 100, 5


def wide_model(d: int, k: int = 3, df: float = 6) -> copulas.StudentT:
    """A market that moves all variables, and weaker factors of either sign."""
    rng = np.random.default_rng(0)
    loadings = np.column_stack([rng.uniform(0.4, 0.7, d), rng.uniform(-0.4, 0.4, (d, k - 1))])
    return copulas.StudentT.from_loadings(loadings, df)


def portfolio(d: int = ASSETS) -> tuple[gpucop.JointDistribution, np.ndarray]:
    """Each asset has a t margin of its own, and the correlation matrix is a full one."""
    margins = [stats.t(df, scale=0.01) for df in np.linspace(3, 8, d)]
    copula = copulas.StudentT(wide_model(d).correlation, DF)
    return gpucop.JointDistribution(copula, margins), np.full(d, -1 / d)


def value_at_risk(joint: gpucop.JointDistribution, weights: np.ndarray, n: int) -> object:
    return gpucop.simulate(joint, weights, n, rng=0).quantile(0.99)


def against_scipy() -> Row:
    """Ours includes making the tables of the margins. SciPy's time is scaled up from fewer rows."""
    (joint, weights), n, fewer = portfolio(), 10**6, 20_000
    factor, rng = np.linalg.cholesky(joint.copula.correlation).T, np.random.default_rng(0)

    def plain() -> object:
        scales = np.sqrt(DF / rng.chisquare(DF, (fewer, 1)))
        u = special.stdtr(DF, rng.standard_normal((fewer, ASSETS)) @ factor * scales)
        x = np.column_stack([own.ppf(u[:, j]) for j, own in enumerate(joint.margins)])
        return np.quantile(x @ weights, 0.99)

    def ours() -> object:
        return value_at_risk(gpucop.JointDistribution(joint.copula, joint.margins), weights, n)

    job = f"a quantile of {ASSETS} assets, 10^6 scenarios"
    return speedup(
        job, clock(plain, per=fewer), clock(ours, per=n), "x NumPy and SciPy", 10, rounds=3
    )


def factor_fit() -> Row:
    x = wide_model(500).sample(2500, rng=0)
    fit = clock(lambda: gpucop.fit_copula(x, "t", factors="auto"))
    value, times = ratio(fit, clock(lambda: np.linalg.svd(x, full_matrices=False)), rounds=3)
    return Row("a t fit with factors, 2500 x 500", value, "x an SVD", at_most=10, detail=times)


def rows() -> Iterator[Row]:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield against_scipy()
        yield factor_fit()
    job = clock(functools.partial(value_at_risk, *portfolio(), 200_000))
    yield two_threads(f"200,000 scenarios of {ASSETS} assets", job, rounds=3)
    call = "from benchmarks.scenarios import *; value_at_risk(*portfolio(), 10**7)"
    yield peak_memory(f"10^7 scenarios of {ASSETS} assets", call, 1, 1)
