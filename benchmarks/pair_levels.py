"""The families of pairs: their maxima, the level of their test, and their intervals' coverage."""

import warnings
from collections.abc import Iterator

import numpy as np

import gpucop
from gpucop import copulas

RUNS = 1000
MODELS = {
    "joe": copulas.Joe(2.856),
    "galambos": copulas.Galambos(1.285),
    "husler_reiss": copulas.HuslerReiss(1.804),
    "plackett": copulas.Plackett(11.4),
    "bb1": copulas.BB1(0.8, 1.43),
    "bb6": copulas.BB6(1.6, 1.5),
    "bb7": copulas.BB7(1.8, 1.3),
    "bb8": copulas.BB8(4, 0.85),
    "tawn": copulas.Tawn(0.6, 0.85, 4),
    "joe_90": copulas.Rotated(copulas.Joe(2.856), 90),
}
"""Each has a τ of about ½, or -½."""
ONE_PARAMETER = {
    "gaussian": copulas.Gaussian,
    "clayton": copulas.Clayton,
    "frank": copulas.Frank,
    "joe": copulas.Joe,
}


def sample(model: copulas.Copula, n: int, runs: int, zeros: float, seed: int) -> np.ndarray:
    return np.maximum(model.sample(n, runs, rng=seed) - zeros, 0)


def rejected(family: str, zeros: float, runs: int) -> float:
    """The share of 5% tests that reject, on 150 rows with 19 replicates."""
    x = sample(MODELS[family], 150, runs, zeros, seed=1)
    test = gpucop.goodness_of_fit_test(x, family, n_resamples=19, rng=2, time_series=False)
    assert not np.isnan(test.pvalue).any()
    return float((test.pvalue <= 0.05).mean())


def covered(family: str, zeros: float, runs: int) -> tuple[np.ndarray, float]:
    """The coverage of each parameter's 95% interval on 500 rows, among the fits that have one.

    Also return the share of fits that lack an interval, since they end at a limit.
    """
    model = MODELS[family]
    with warnings.catch_warnings(action="ignore"):
        fit = gpucop.fit_copula(sample(model, 500, runs, zeros, seed=3), family)
        low, high = fit.confidence_interval()
    truth = [getattr(getattr(model, "model", model), name) for name in fit.parameter_names]
    shares = ((low <= truth) & (truth <= high)).sum(axis=0) / (~np.isnan(low)).sum(axis=0)
    return shares, float(np.isnan(low).any(axis=1).mean())


def covered_by_simulation(
    family: str, n: int, tau: float, runs: int, zeros: float = 0
) -> tuple[float, float]:
    """The coverage of the simulated and of the normal 95% interval, among the defined fits."""
    model = ONE_PARAMETER[family].from_tau(tau)
    truth = model.theta if hasattr(model, "theta") else model.correlation[0, 1]
    with warnings.catch_warnings(action="ignore"):
        fit = gpucop.fit_copula(sample(model, n, runs, zeros, seed=4), family)
        intervals = fit.confidence_interval(method="simulation", rng=5), fit.confidence_interval()
    is_defined = ~np.isnan(fit.log_likelihood)
    simulated, normal = (((low <= truth) & (truth <= high))[is_defined] for low, high in intervals)
    return float(simulated.mean()), float(normal.mean())


def covered_by_bootstrap(family: str, zeros: float, runs: int) -> float:
    """The coverage of the chance that both variables exceed their 95% quantiles, on 300 rows."""
    model, corner = MODELS[family], [0.95, 0.95]
    with warnings.catch_warnings(action="ignore"):
        fit = gpucop.fit_copula(sample(model, 300, runs, zeros, seed=6), family)
        found = fit.bootstrap(lambda own: own.sf(corner), n_resamples=79, rng=7)
    low, high = found.confidence_interval()
    return float(((low <= model.sf(corner)) & (model.sf(corner) <= high)).mean())


def tawn_wins(n: int, runs: int) -> float:
    """The share of independent pairs on which `families="all"` picks a Tawn copula."""
    with warnings.catch_warnings(action="ignore"):
        best = gpucop.select_copula(copulas.Independence(2).sample(n, runs, rng=8), "all").best
    return float(np.mean(["tawn" in name for name in best]))


def _percent(shares: object) -> str:
    return "/".join(f"{100 * share:.1f}" for share in np.ravel(shares))


def rows() -> Iterator[str]:
    for zeros in (0, 0.6):
        yield f"{zeros:.0%} zeros, {RUNS} runs, in %: level, coverage, fits at a limit"
        for family in MODELS:
            cells = rejected(family, zeros, RUNS), *covered(family, zeros, RUNS)
            yield f"  {family:<14}" + "".join(f"{_percent(cell):>18}" for cell in cells)
    yield f"{'coverage: simulated/normal':<34}" + "".join(f"{own:>12}" for own in ONE_PARAMETER)
    for n, tau, zeros in ((30, 0.5, 0), (30, 0.98, 0), (300, 0.98, 0), (100, 0.5, 0.6)):
        runs = RUNS // 2 if zeros else RUNS
        cells = [covered_by_simulation(own, n, tau, runs, zeros) for own in ONE_PARAMETER]
        label = f"{n} rows, tau = {tau}, {zeros:.0%} zeros"
        yield f"{label:<34}" + "".join(f"{_percent(cell):>12}" for cell in cells)
    for zeros in (0, 0.6):
        shares = [covered_by_bootstrap(family, zeros, 400) for family in ("joe", "bb1")]
        yield f"bootstrap of a joint exceedance, joe/bb1, {zeros:.0%} zeros: {_percent(shares)}"
    shares = [tawn_wins(n, RUNS) for n in (30, 100, 500, 3000)]
    yield f"Tawn wins on independent pairs of 30/100/500/3000 rows: {_percent(shares)}"
