"""The t copula on one thread."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyvinecopulib as pv
from scipy import special
from scipy.stats import rankdata

import gpucop
from benchmarks.measuring import Row, clock, peak_memory, speedup
from gpucop._core.arrays import HostArray
from gpucop._tcopula.empirical_likelihood import log_ratio

DANISH = Path(__file__).parents[2] / "shared/reference/danish_ties.csv"


def direct_statistic(x: HostArray, df: float) -> float:
    """The JEL statistic with all n x n deleted ranks written out, from tabulated quantiles."""
    n = len(x)
    signs = np.sign(x.T[:, None, :] - x.T[:, :, None]).astype(np.int64)
    concordance, untied = (signs[0] * signs[1]).sum(axis=1), np.abs(signs).sum(axis=2)
    totals = untied.sum(axis=1, keepdims=True)
    rho = np.sin(np.pi / 2 * concordance.sum() / np.sqrt(totals.prod()))
    taus = (concordance.sum() - 2 * concordance) / np.sqrt((totals - 2 * untied).prod(axis=0))

    def scores(twice_ranks: HostArray, size: int, rho: HostArray) -> HostArray:
        """Peng and Wang's score in df, up to a factor. The quantiles' slopes are differences."""
        levels = np.arange(2 * size).clip(1) / (2 * size)
        t, *beside = (special.stdtrit(df + step, levels) for step in (0, -2e-3, -1e-3, 1e-3, 2e-3))
        slope = np.dot([1, -8, 8, -1], beside) / 12e-3
        rate = (df + 1) * (2 * t * slope - t * t / df) / (df + t * t)
        constant = 1 / df + special.digamma(df / 2) - special.digamma((df + 1) / 2)
        margins, (u, v) = np.log1p(t * t / df) + rate + constant, twice_ranks
        x, y, spread = t[u], t[v], 1 - rho * rho
        form = (x * x - 2 * rho * x * y + y * y) / spread
        pull = 2 * ((x - rho * y) * slope[u] + (y - rho * x) * slope[v]) / spread
        joint = np.log1p(form / df) + (df + 2) * (pull - form / df) / (df + form)
        return margins[u] + margins[v] - joint

    twice_ranks = (2 * rankdata(x.T, axis=1)).astype(np.int64)
    deleted = scores(twice_ranks[:, None] - signs - 1, n, np.sin(np.pi / 2 * taus)[:, None])
    np.fill_diagonal(deleted, 0)
    return log_ratio((scores(twice_ranks, n + 1, rho).sum() - deleted.sum(axis=1))[None])


def fit_row(x: HostArray, target: float | None) -> Row:
    controls = pv.FitControlsBicop(parametric_method="itau", num_threads=1)
    u = np.asfortranarray(gpucop.pseudo_observations(x))
    peer = clock(lambda: pv.Bicop(family=pv.BicopFamily.student).fit(u, controls))
    ours = clock(lambda: gpucop.fit_t_copula(x))
    return speedup(f"fit_t_copula, {len(x)} x 2", peer, ours, "x pyvinecopulib", target, rounds=15)


def rows() -> Iterator[Row]:
    x = gpucop.copulas.StudentT(0.5, 5).sample(3000, rng=0)
    yield fit_row(x, target=1)
    yield fit_row(x[:100], target=None)

    name = "the Danish losses" if DANISH.exists() else "1502 simulated rows"
    losses = np.loadtxt(DANISH, delimiter=",", skiprows=1) if DANISH.exists() else x[:1502].round(3)
    fit = gpucop.fit_t_copula(losses)
    np.testing.assert_allclose(fit.test(6).statistic, direct_statistic(losses, 6), rtol=1e-8)
    direct, fast = clock(lambda: direct_statistic(losses, 6)), clock(lambda: fit.test(6))
    yield speedup(f"a JEL statistic, {name}", direct, fast, "x direct NumPy", 50, rounds=9)
    if sys.platform == "linux":
        call = "gpucop.fit_t_copula(gpucop.copulas.StudentT(0.5, 5).sample(len(x), rng=0).round(6))"
        yield peak_memory("a JEL interval, 10^5 x 2", f"{call}.confidence_interval()", 10**5, 2)
