"""The coverage of a vine's bootstrap, and where `truncation="auto"` stops."""

import collections
from collections.abc import Iterator

import numpy as np

import gpucop
from benchmarks.random_vines import random_vine
from gpucop import copulas

RUNS, N, RESAMPLES = 400, 500, 199
TRUTH = copulas.Vine(
    [
        (0, 1, [], copulas.Gumbel(2)),
        (1, 2, [], copulas.StudentT(0.6, 4)),
        (1, 3, [], copulas.Rotated(copulas.Clayton(1.5), 90)),
        (0, 2, [1], copulas.Frank(2.5)),
        (2, 3, [1], copulas.Gaussian(-0.3)),
        (0, 3, [1, 2], copulas.Joe(1.3)),
    ]
)
PARAMETERS = np.array([2, 0.6, 4, 1.5, 2.5, -0.3, 1.3])


def coverage(
    runs: int, n: int, share_of_zeros: float = 0, resamples: int = RESAMPLES
) -> np.ndarray:
    """For each parameter, how often its 95% interval covers. The trees and families are known."""
    counts = np.zeros(len(PARAMETERS))
    for seed in range(runs):
        x = TRUTH.sample(n, rng=seed)
        x[:, 0] = np.maximum(x[:, 0], share_of_zeros)
        fit = gpucop.fit_vine(x, structure=TRUTH, time_series=False)
        low, high = fit.bootstrap(n_resamples=resamples, rng=seed).confidence_interval()
        counts += (low <= PARAMETERS) & (high >= PARAMETERS)
    return counts / runs


def stops(d: int, n_trees: int, criterion: str, runs: int) -> list[int]:
    """The numbers of trees that are fitted to 1000 rows of random truncated vines."""
    samples = (random_vine(seed, d, n_trees).sample(1000, rng=seed) for seed in range(runs))
    options = {"criterion": criterion, "truncation": "auto", "time_series": False}
    return [gpucop.fit_vine(x, **options).copula.n_trees for x in samples]


def rows() -> Iterator[str]:
    yield "variables, true trees, criterion: trees that are fitted (runs)"
    for d, runs in ((20, 40), (200, 10)):
        for n_trees in (1, 2, 3):
            for criterion in ("aic", "mbic"):
                counts = sorted(collections.Counter(stops(d, n_trees, criterion, runs)).items())
                yield f"{d}, {n_trees}, {criterion}: " + ", ".join(f"{k} ({c})" for k, c in counts)
    names = gpucop.fit_vine(TRUTH.sample(N, rng=0), structure=TRUTH).parameter_names
    yield f"coverage in %, {RUNS} runs of {RESAMPLES} replicates: {'; '.join(names)}"
    for name, n, zeros in (
        ("no ties", N, 0),
        ("no ties", 2000, 0),
        ("60% zeros in one column", N, 0.6),
    ):
        yield f"{name}, {n} rows: {np.round(100 * coverage(RUNS, n, zeros), 1).tolist()}"
