"""The level and power of the tests for a change of dependence, with 99 replicates."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np

import gpucop
from benchmarks.processes import AR, GARCH, INDEPENDENT, LEVELS, Process, autoregression
from gpucop.copulas import Clayton, Gaussian, Survival

RUNS = 1000
Draw = Callable[[np.random.Generator, int, int], np.ndarray]


def _of(process: Process, correlation: float = 0.6, d: int = 2) -> Draw:
    return lambda rng, runs, n: process.draw(rng, (runs, n, d), correlation)


def _halves(first: gpucop.copulas.Copula, second: gpucop.copulas.Copula) -> Draw:
    return lambda rng, runs, n: np.hstack([c.sample(n // 2, runs, rng) for c in (first, second)])


def _moved_mean(rng: np.random.Generator, runs: int, n: int) -> np.ndarray:
    return _of(INDEPENDENT)(rng, runs, n) + np.outer(np.arange(n) >= n // 2, [2, 0])


def _half_rounded(rng: np.random.Generator, runs: int, n: int) -> np.ndarray:
    x = _of(INDEPENDENT)(rng, runs, n)
    return np.where(np.arange(n)[:, None] < n // 2, x.round(), x)


NO_CHANGE: dict[str, Draw] = {
    "independent rows": _of(INDEPENDENT),
    "correlation 0.9": _of(INDEPENDENT, 0.9),
    "five columns": _of(INDEPENDENT, d=5),
    "five levels": _of(LEVELS),
    "80% zeros": lambda rng, runs, n: np.maximum(Gaussian(0.6).sample(n, runs, rng), 0.8),
    "AR(0.5)": _of(Process("AR(0.5)", 0.5)),
    "GARCH in each column": lambda rng, runs, n: GARCH.draw(rng, (runs, n, 2)),
    "one volatility for both": lambda rng, runs, n: (
        _of(INDEPENDENT)(rng, runs, n) * np.exp(0.5 * autoregression(rng, (runs, n, 1), 0.98))
    ),
}
HARD: dict[str, Draw] = {
    "AR(0.8)": _of(AR),
    "a GARCH factor": _of(GARCH),
    "one mean moves by 2": _moved_mean,
    "the first half is rounded": _half_rounded,
    "random walks": lambda rng, runs, n: _of(INDEPENDENT)(rng, runs, n).cumsum(axis=1),
}
CHANGE: dict[str, Draw] = {
    "correlation 0.3 to 0.6": _halves(Gaussian(0.3), Gaussian(0.6)),
    "Clayton(2) to its mirror image": _halves(Clayton(2), Survival(Clayton(2))),
}


def rejected(draw: Draw, statistic: str, runs: int, n: int, **options) -> float:
    x = draw(np.random.default_rng(2014), runs, n)
    test = gpucop.change_point_test(x, statistic=statistic, n_resamples=99, rng=0, **options)
    return float((test.pvalue <= 0.05).mean())


def rejected_in_silence(draw: Draw, runs: int, n: int, **options) -> float:
    """How often the default test, on one data set, rejects and does not warn."""
    rng, count = np.random.default_rng(2014), 0
    for x in draw(rng, runs, n):
        with warnings.catch_warnings(record=True, action="always") as caught:
            test = gpucop.change_point_test(x, n_resamples=99, rng=rng, **options)
        count += test.pvalue <= 0.05 and not caught
    return count / runs


def found_exactly(correlations: tuple[float, ...], runs: int) -> float:
    """How often `change_points` finds just the true changes, to 30 rows, in spells of 200 x 4."""
    rng, truth = np.random.default_rng(2016), 200 * np.arange(1, len(correlations))
    hits = 0
    for _ in range(runs):
        x = np.vstack([Gaussian(rho, 4).sample(200, rng=rng) for rho in correlations])
        found = gpucop.change_points(x, rng=rng).locations
        changes = truth[np.diff(correlations) != 0]
        hits += len(found) == len(changes) and bool((np.abs(found - changes) <= 30).all())
    return hits / runs


def mean_date_error(before: float, after: float, row: int, locate: str, runs: int = 300) -> float:
    """In rows, for a change of the correlation at this row of 1000."""
    rng = np.random.default_rng(2026)
    parts = Gaussian(before).sample(row, runs, rng), Gaussian(after).sample(1000 - row, runs, rng)
    x = np.concatenate(parts, axis=1)
    test = gpucop.change_point_test(x, locate=locate, n_resamples=1, rng=0)
    return float(np.abs(test.location - row).mean())


def rows() -> Iterator[str]:
    yield f"{f'{RUNS} runs, % at n = 200; 500':<34}{'kendall':>14}{'copula':>14}{'in silence':>14}"
    for name, draw in (NO_CHANGE | HARD | CHANGE).items():
        with warnings.catch_warnings(action="ignore"):
            cells = [
                [rejected(draw, s, RUNS, n) for n in (200, 500)] for s in ("kendall", "copula")
            ]
        cells.append([rejected_in_silence(draw, RUNS, n) for n in (200, 500)])
        yield f"{name:<34}" + "".join(f"{f'{100 * a:.1f}; {100 * b:.1f}':>14}" for a, b in cells)
    for n in (20, 30, 50):
        with warnings.catch_warnings(action="ignore"):
            share = rejected(NO_CHANGE["independent rows"], "kendall", RUNS, n)
        silent = rejected_in_silence(NO_CHANGE["independent rows"], RUNS, n)
        yield f"{n} independent rows: {100 * share:.1f}%, and in silence {100 * silent:.1f}%"
    for correlations in ((0.3, 0.7, 0.3), (0.5, 0.5, 0.5)):
        share = found_exactly(correlations, 200)
        yield f"change_points finds just the changes in {correlations}: {100 * share:.1f}%"
    for change in ((0.2, 0.8, 100), (0.2, 0.8, 500), (0.3, 0.6, 500)):
        peak, weighted = (mean_date_error(*change, locate) for locate in ("peak", "weighted"))
        yield f"mean error of the date of {change}: peak {peak:.1f}, weighted {weighted:.1f} rows"
