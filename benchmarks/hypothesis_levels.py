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
Case = Callable[[int, int, str], np.ndarray]
"""From the number of runs, the number of rows and the kind of ties, to the p-values."""


def _of_models(test: Callable, *models: copulas.Copula, **options: object) -> Case:
    def pvalues(runs: int, n: int, ties: str) -> np.ndarray:
        samples = [TIES[ties](own.sample(n, runs, rng=seed)) for seed, own in enumerate(models, 1)]
        return test(*samples, **options, **OPTIONS).pvalue

    return pvalues


def _unequal_ties(runs: int, n: int, ties: str) -> np.ndarray:
    """One copula, but only the first sample has ties."""
    x, y = (copulas.Clayton(2).sample(n, runs, rng=seed) for seed in (1, 2))
    return gpucop.equality_test(TIES[ties](x), y, **OPTIONS).pvalue


def _conditional(d: int, link: str, partial_correlation: float = 0) -> Case:
    """x and y depend on the scaled sum of d normal columns. All columns then get their ties."""

    def pvalues(runs: int, n: int, ties: str) -> np.ndarray:
        rng = np.random.default_rng(1)
        u = TIES[ties](rng.random((runs, n, d)))
        # x and y depend on the recorded values, so that the hypothesis holds under ties too.
        index = special.ndtri(gpucop.pseudo_observations(u)).sum(axis=2, keepdims=True) / d**0.5
        a, b = rng.normal(size=(2, runs, n, 1))
        b = partial_correlation * a + (1 - partial_correlation**2) ** 0.5 * b
        x, y = {
            "nonlinear": (index**2 + a, 2 * np.tanh(index) + np.abs(index) + b),
            "heteroscedastic": (np.exp(index / 2) * a, index + (0.5 + np.abs(index)) * b),
            "oscillating": (np.sin(3 * index) + a / 3, np.sin(3 * index) + b / 3),
        }[link]
        x, y = (TIES[ties](gpucop.pseudo_observations(own)) for own in (x, y))
        return gpucop.conditional_independence_test(x, y, u, **OPTIONS).pvalue

    return pvalues


def _series(wanders: bool, later: float | None = None) -> Case:
    """The correlation is 0.3. It may wander as an AR(0.98) series, or become `later` halfway."""

    def pvalues(runs: int, n: int, ties: str) -> np.ndarray:
        a, b, shocks = np.random.default_rng(1).normal(size=(3, runs, n + 300))
        drift = signal.lfilter([(1 - 0.98**2) ** 0.5], [1, -0.98], shocks) * 0.3 * wanders
        rho = np.tanh(np.arctanh(0.3) + drift)
        if later:
            rho[:, -n // 2 :] = later
        u = special.ndtr(np.stack([a, rho * a + np.sqrt(1 - rho**2) * b], axis=2))[:, -n:]
        return gpucop.change_point_test(TIES[ties](u), lasting=True, rng=0).pvalue

    return pvalues


_radial = functools.partial(_of_models, gpucop.symmetry_test)
_exchange = functools.partial(_of_models, gpucop.symmetry_test, kind="exchange")
_equality = functools.partial(_of_models, gpucop.equality_test)
_extreme = functools.partial(_of_models, gpucop.extreme_value_test)
_by_tau = functools.partial(
    _of_models, functools.partial(gpucop.permutation_test, gpucop.kendall_tau)
)

TRUE_HYPOTHESES: dict[str, Case] = {
    **{f"radial, t, {d} columns": _radial(copulas.StudentT(0.7, 4, dim=d)) for d in (2, 4)},
    "exchange, Clayton": _exchange(copulas.Clayton(2)),
    **{
        f"equality, Clayton, {d} columns": _equality(*[copulas.Clayton(2, dim=d)] * 2)
        for d in (2, 4)
    },
    "equality, ties in one sample": _unequal_ties,
    "extreme value, Gumbel": _extreme(copulas.Gumbel(2)),
    "extreme value, Tawn": _extreme(copulas.Tawn(0.4, 0.95, 4)),
    **{
        f"conditional, {link}, {d} given": _conditional(d, link)
        for link in ("nonlinear", "heteroscedastic")
        for d in range(1, 6)
    },
    "permutation test of τ": _by_tau(copulas.Independence()),
    "lasting change, a fixed correlation": _series(wanders=False),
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
KNOWN_FAILURES = {"conditional, oscillating, 5 given": _conditional(5, "oscillating")}


def rejected(case: Case, runs: int, n: int, ties: str) -> float:
    """The share of the defined p-values that are at most 5%, or NaN if under half are defined."""
    with warnings.catch_warnings(action="ignore"):
        pvalues = case(runs, n, ties)
    defined = pvalues[~np.isnan(pvalues)]
    return float(np.mean(defined <= 0.05)) if 2 * len(defined) >= runs else np.nan


def rows(runs: int = RUNS) -> Iterator[str]:
    yield f"% rejected of {runs} runs, on {SIZES} rows, each with: {', '.join(TIES)}"
    for title, cases in (
        ("level", TRUE_HYPOTHESES),
        ("power", FALSE_HYPOTHESES),
        ("known failure", KNOWN_FAILURES),
    ):
        for name, case in cases.items():
            shares = [rejected(case, runs, n, ties) for n in SIZES for ties in TIES]
            yield f"{title}, {name}: {np.round(100 * np.array(shares), 1).tolist()}"
