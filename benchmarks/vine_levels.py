"""The coverage of a vine's bootstrap, and where `truncation="auto"` stops."""

import collections
from collections.abc import Iterator

import numpy as np

import gpucop
from benchmarks.random_vines import random_vine
from gpucop import copulas
from gpucop._engines import cpu_engine
from gpucop._vines.tied_samples import TiedSampler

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
# Two columns have 60% zeros, and two have five levels.
_GRID = np.arange(1000) / 1000
TIED = np.column_stack([np.maximum(_GRID, 0.6), _GRID // 0.2] * 2)


def tied_sample(vine: copulas.Vine, margins: np.ndarray, n: int, seed: int) -> np.ndarray:
    """Draw n rows of the discrete vine whose variables have the tie groups of `margins`."""
    engine, uniforms = cpu_engine(), np.random.default_rng(seed).random((1, vine.dim, n))
    ranks = engine.rank(margins[None])
    return TiedSampler(vine, ranks.below[0], ranks.sizes[0]).transform(engine, uniforms)[0].T


def coverage(
    runs: int, n: int, margins: np.ndarray | None = None, resamples: int = RESAMPLES
) -> np.ndarray:
    """For each parameter, how often its 95% interval covers. The trees and families are known."""
    counts = np.zeros(len(PARAMETERS))
    for seed in range(runs):
        x = TRUTH.sample(n, rng=seed) if margins is None else tied_sample(TRUTH, margins, n, seed)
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
    for d, runs in ((20, 160), (200, 10)):
        for n_trees in (1, 2, 3):
            for criterion in ("aic", "mbic"):
                counts = sorted(collections.Counter(stops(d, n_trees, criterion, runs)).items())
                yield f"{d}, {n_trees}, {criterion}: " + ", ".join(f"{k} ({c})" for k, c in counts)
    names = gpucop.fit_vine(TRUTH.sample(N, rng=0), structure=TRUTH).parameter_names
    yield f"coverage in %, with {RESAMPLES} replicates: {'; '.join(names)}"
    for name, runs, n, margins in (
        ("no ties", RUNS, N, None),
        ("no ties", RUNS, 2000, None),
        ("zeros and five levels", RUNS, N, TIED),
    ):
        covered = np.round(100 * coverage(runs, n, margins), 1).tolist()
        yield f"{name}, {runs} runs of {n} rows: {covered}"
