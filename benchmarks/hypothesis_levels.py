"""Levels and power of the tests of symmetry, equality, extremes and conditional independence."""

import functools
import warnings
from collections.abc import Callable, Iterator

import numpy as np
from scipy import signal, special

import gpucop
from gpucop import copulas

RUNS, SIZES = 400, (100, 500)
OPTIONS = {"n_resamples": 99, "rng": 0, "time_series": False}
TIES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "no ties": lambda u: u,
    "five levels": lambda u: np.floor(5 * u),
    "60% zeros": lambda u: np.maximum(u, 0.6),
}
Trial = tuple[Callable, list[np.ndarray]]
"""A test, and the batches of samples that are its arguments."""
Case = Callable[[int, int, str], Trial]
"""From the number of runs, the number of rows and the kind of ties, to a trial."""
NEARLY_COMONOTONE = {"Gaussian": copulas.Gaussian.from_tau(0.98), "Gumbel": copulas.Gumbel(50)}


def _of_models(test: Callable, *models: copulas.Copula, **options: object) -> Case:
    def trial(runs: int, n: int, ties: str) -> Trial:
        samples = [TIES[ties](own.sample(n, runs, rng=seed)) for seed, own in enumerate(models, 1)]
        return functools.partial(test, **options, **OPTIONS), samples

    return trial


def _unequal_ties(runs: int, n: int, ties: str) -> Trial:
    """One copula, but only the first sample has ties."""
    x, y = (copulas.Clayton(2).sample(n, runs, rng=seed) for seed in (1, 2))
    return functools.partial(gpucop.equality_test, **OPTIONS), [TIES[ties](x), y]


def _shifted_ties(runs: int, n: int, ties: str) -> Trial:
    """One copula with τ = 0.9, but the cuts between levels lie about a standard error apart."""
    x, y = (copulas.Gaussian.from_tau(0.9).sample(n, runs, rng=seed) for seed in (1, 2))
    samples = [TIES[ties](x ** (1 + 2 / n**0.5)), TIES[ties](y)]
    return functools.partial(gpucop.equality_test, **OPTIONS), samples


def _conditional(d: int, link: str, partial_correlation: float = 0, noise: float = 1) -> Case:
    """x and y depend on the scaled sum of d normal columns. All columns then get their ties."""

    def trial(runs: int, n: int, ties: str) -> Trial:
        rng = np.random.default_rng(1)
        u = TIES[ties](rng.random((runs, n, d)))
        # x and y depend on the recorded values, so that the hypothesis holds under ties too.
        recorded = u if ties == "no ties" else gpucop.pseudo_observations(u)
        index = special.ndtri(recorded).sum(axis=2, keepdims=True) / d**0.5
        a, b = noise * rng.normal(size=(2, runs, n, 1))
        b = partial_correlation * a + (1 - partial_correlation**2) ** 0.5 * b
        x, y = {
            "linear": (index + a, index + b),
            "nonlinear": (index**2 + a, 2 * np.tanh(index) + np.abs(index) + b),
            "U-shaped": (index**2 + a, np.abs(index) + b),
            "heteroscedastic": (np.exp(index / 2) * a, index + (0.5 + np.abs(index)) * b),
            "oscillating": (np.sin(3 * index) + a / 3, np.sin(3 * index) + b / 3),
        }[link]
        x, y = (TIES[ties](gpucop.pseudo_observations(own)) for own in (x, y))
        return functools.partial(gpucop.conditional_independence_test, **OPTIONS), [x, y, u]

    return trial


def _series(wanders: bool, later: float | None = None, start: float = 0.3) -> Case:
    """The correlation may wander from `start` as an AR(0.98) series, or become `later` halfway."""

    def trial(runs: int, n: int, ties: str) -> Trial:
        a, b, shocks = np.random.default_rng(1).normal(size=(3, runs, n + 300))
        drift = signal.lfilter([(1 - 0.98**2) ** 0.5], [1, -0.98], shocks) * 0.3 * wanders
        rho = np.tanh(np.arctanh(start) + drift)
        if later:
            rho[:, -n // 2 :] = later
        u = special.ndtr(np.stack([a, rho * a + np.sqrt(1 - rho**2) * b], axis=2))[:, -n:]
        return functools.partial(gpucop.change_point_test, lasting=True, rng=0), [TIES[ties](u)]

    return trial


_radial = functools.partial(_of_models, gpucop.symmetry_test)
_exchange = functools.partial(_of_models, gpucop.symmetry_test, kind="exchange")
_equality = functools.partial(_of_models, gpucop.equality_test)
_extreme = functools.partial(_of_models, gpucop.extreme_value_test)
_by_tau = functools.partial(
    _of_models, functools.partial(gpucop.permutation_test, gpucop.kendall_tau)
)

TRUE_HYPOTHESES: dict[str, Case] = {
    **{f"radial, t, {d} columns": _radial(copulas.StudentT(0.7, 4, dim=d)) for d in (2, 4, 10)},
    "radial, Gaussian, τ = 0.98": _radial(NEARLY_COMONOTONE["Gaussian"]),
    "exchange, Clayton": _exchange(copulas.Clayton(2)),
    "exchange, Gumbel, τ = 0.9": _exchange(copulas.Gumbel(10)),
    "exchange, Gumbel, τ = 0.98": _exchange(NEARLY_COMONOTONE["Gumbel"]),
    **{
        f"equality, Clayton, {d} columns": _equality(*[copulas.Clayton(2, dim=d)] * 2)
        for d in (2, 4, 10)
    },
    "equality, ties in one sample": _unequal_ties,
    "equality, shifted ties, τ = 0.9": _shifted_ties,
    "equality, Gaussian, τ = 0.98": _equality(*[NEARLY_COMONOTONE["Gaussian"]] * 2),
    "extreme value, Gumbel": _extreme(copulas.Gumbel(2)),
    "extreme value, Gumbel, τ = 0.98": _extreme(NEARLY_COMONOTONE["Gumbel"]),
    "extreme value, Tawn": _extreme(copulas.Tawn(0.4, 0.95, 4)),
    **{
        f"conditional, {link}, {d} given": _conditional(d, link)
        for link in ("nonlinear", "heteroscedastic")
        for d in range(1, 6)
    },
    "permutation test of τ": _by_tau(copulas.Independence()),
    "lasting change, a fixed correlation": _series(wanders=False),
    "lasting change, τ = 0.98": _series(wanders=False, start=0.9995),
    "lasting change, a wandering correlation": _series(wanders=True),
}
FALSE_HYPOTHESES: dict[str, Case] = {
    **{f"radial, Clayton, {d} columns": _radial(copulas.Clayton(2, dim=d)) for d in (2, 4)},
    "exchange, Tawn": _exchange(copulas.Tawn(0.4, 0.95, 10)),
    **{
        f"equality, Clayton and Gumbel, {d} columns": _equality(
            copulas.Clayton(2, dim=d), copulas.Gumbel(2, dim=d)
        )
        for d in (2, 4)
    },
    "extreme value, Gaussian": _extreme(copulas.Gaussian(0.7)),
    **{
        f"conditional, correlation 0.3, {d} given": _conditional(d, "nonlinear", 0.3)
        for d in (1, 5)
    },
    "permutation test of τ, Gaussian 0.2": _by_tau(copulas.Gaussian(0.2)),
    "lasting change, from 0.3 to 0.6": _series(wanders=False, later=0.6),
}
# The hypothesis is true here, but the test can reject too often, and should then warn.
HARD_CASES: dict[str, Case] = {
    "equality, Clayton, 40 columns": _equality(*[copulas.Clayton(2, dim=40)] * 2),
    "extreme value, strong Tawn": _extreme(copulas.Tawn(0.9, 0.9, 30)),
    **{
        f"conditional, {link}, noise {noise}, {d} given": _conditional(d, link, noise=noise)
        for link, noise, d in (
            ("linear", 0.05, 1),
            ("linear", 0.05, 3),
            ("U-shaped", 0.1, 5),
            ("U-shaped", 0.25, 5),
        )
    },
    **{f"conditional, oscillating, {d} given": _conditional(d, "oscillating") for d in (1, 5)},
}


def rejected(case: Case, runs: int, n: int, ties: str) -> float:
    """The share of the defined p-values that are at most 5%, or NaN if under half are defined."""
    test, samples = case(runs, n, ties)
    with warnings.catch_warnings(action="ignore"):
        pvalues = test(*samples).pvalue
    defined = pvalues[~np.isnan(pvalues)]
    return float(np.mean(defined <= 0.05)) if 2 * len(defined) >= runs else np.nan


def rejected_in_silence(case: Case, runs: int, n: int, ties: str) -> float:
    """The share of runs that reject at 5% without a warning. Each run is a call of its own."""
    (test, samples), count = case(runs, n, ties), 0
    for run, arguments in enumerate(zip(*samples, strict=True)):
        with warnings.catch_warnings(record=True, action="always") as caught:
            count += test(*arguments, rng=run).pvalue <= 0.05 and not caught
    return float(count / runs)


def rows(runs: int = RUNS) -> Iterator[str]:
    yield f"% rejected of {runs} runs, on {SIZES} rows, each with: {', '.join(TIES)}"
    for title, cases, share in (
        ("level", TRUE_HYPOTHESES, rejected),
        ("power", FALSE_HYPOTHESES, rejected),
        ("hard case", HARD_CASES, rejected),
        ("hard case without a warning", HARD_CASES, rejected_in_silence),
    ):
        for name, case in cases.items():
            shares = [share(case, runs, n, ties) for n in SIZES for ties in TIES]
            yield f"{title}, {name}: {np.round(100 * np.array(shares), 1).tolist()}"
