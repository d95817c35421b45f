"""The coverage of intervals on clustered rows, and the level and the power of Chatterjee's ξ."""

import functools
import warnings
from collections.abc import Callable, Iterator

import numpy as np

import gpucop

RUNS, SCREENED, N = 1000, 100_000, 100
RHO, SHARED = 0.5, 0.5
"""The correlation of the two columns, and the share of variance that a cluster has in common."""
SIZES = {
    "30 of 10 rows": np.full(30, 10),
    "30 of 2 to 31 rows": np.arange(2, 32),
    "30 of 2 to 100 rows, skewed": np.geomspace(2, 100, 30).round().astype(int),
    "10 of 5 to 50 rows": np.arange(5, 55, 5),
    "one of 100 rows and 29 of 7": np.array([100, *[7] * 29]),
}
METHODS = {
    "bootstrap": functools.partial(gpucop.bootstrap, n_resamples=199, rng=0),
    "jackknife": gpucop.jackknife,
    "asymptotic": gpucop.asymptotic,
}
TIES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "no ties": lambda u: u,
    "five levels": lambda u: np.floor(5 * u),
    "80% zeros": lambda u: np.maximum(u, 0.8),
}
SIGNALS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "a sine of four cycles": lambda u: np.sin(8 * np.pi * u),
    "a weak line": lambda u: u,
}


def clustered(sizes: np.ndarray, runs: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Normal rows whose copula is Gaussian(RHO), and the labels of their clusters."""
    rng, labels = np.random.default_rng(seed), np.arange(len(sizes)).repeat(sizes)
    common, own = (rng.normal(size=(runs, n, 2)) for n in (len(sizes), len(labels)))
    z = SHARED**0.5 * common[:, labels] + (1 - SHARED) ** 0.5 * own
    return z @ np.linalg.cholesky([[1, RHO], [RHO, 1]]).T, labels


def coverage(
    method: str, measure: Callable, sizes: np.ndarray, runs: int, knows: bool = True
) -> float:
    model, (x, labels) = gpucop.copulas.Gaussian(RHO), clustered(sizes, runs, 0)
    is_tau = measure is gpucop.kendall_tau
    truth = model.kendall_tau if is_tau else gpucop.population_phi_square(model, rng=0).estimate
    result = METHODS[method](measure, x, clusters=labels if knows else None, time_series=False)
    low, high = result.confidence_interval()
    return float(np.mean((low <= truth) & (truth <= high)))


def pvalues(
    measure: str, of_x: str, of_y: str, runs: int, signal: str | None = None, n: int = N
) -> np.ndarray:
    """y is the signal plus normal noise of deviation 0.7. Both columns then get their ties."""
    rng = np.random.default_rng(0)
    u, v = rng.random((2, runs, n, 1))
    if signal:
        v = gpucop.pseudo_observations(SIGNALS[signal](u) + rng.normal(0, 0.7, u.shape))
    return gpucop.pairwise(
        TIES[of_x](u), measure, y=TIES[of_y](v), time_series=False
    ).pvalue.ravel()


def rows() -> Iterator[str]:
    warnings.simplefilter("ignore", RuntimeWarning)
    yield f"coverage in % of {RUNS} runs: without clusters=; then {', '.join(METHODS)}"
    for name, sizes in SIZES.items():
        for measure in (gpucop.kendall_tau, gpucop.phi_square):
            found = [coverage("asymptotic", measure, sizes, RUNS, knows=False)]
            found += [coverage(method, measure, sizes, RUNS) for method in METHODS]
            yield f"{name}, {measure.__name__}: {np.round(100 * np.array(found), 1).tolist()}"
    yield f"ties of x; of y: % rejected at 5% and at 0.1%, of {SCREENED} runs of {N} rows"
    for of_x in TIES:
        for of_y in TIES:
            found = pvalues("chatterjee", of_x, of_y, SCREENED)
            usual, rare = (100 * np.mean(found <= level) for level in (0.05, 0.001))
            yield f"{of_x}; {of_y}: {usual:.1f}, {rare:.2f}"
    yield f"ties of y; signal: the power at 5% of ξ and of Φ², in {RUNS} runs"
    for of_y in TIES:
        for signal in SIGNALS:
            measures = ("chatterjee", "phi_square")
            powers = [
                np.mean(pvalues(own, "no ties", of_y, RUNS, signal) <= 0.05) for own in measures
            ]
            yield f"{of_y}; {signal}: {np.round(powers, 2).tolist()}"
