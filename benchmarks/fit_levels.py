"""The level and power of the goodness-of-fit test, and the coverage of intervals."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np

import gpucop
from benchmarks.fitting import MODELS
from benchmarks.processes import AR, GARCH, INDEPENDENT, LEVELS, ZEROS, Process, autoregression

RUNS = 1000
TAU = 0.5
MARGINS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "no ties": lambda u: u,
    "5 levels": lambda u: np.floor(5 * u),
    "80% zeros": lambda u: np.maximum(u - 0.8, 0),
}
MEASURES: list[tuple[Callable[..., float], dict[str, object]]] = [
    (gpucop.blomqvist_beta, {}),
    (gpucop.tail_dependence, {"k": 31}),
    (gpucop.kendall_tau, {"kind": "joint", "d": 3}),
    (gpucop.spearman_rho, {"kind": "lower", "d": 3}),
]


def rejected(family: str, truth: str, margins: str, runs: int, d: int = 2, **options) -> float:
    """The share of 5% tests that reject, on 150 rows with 19 replicates."""
    x = MARGINS[margins](MODELS[truth](TAU, dim=d).sample(150, runs, rng=1))
    test = gpucop.goodness_of_fit_test(x, family, n_resamples=19, rng=2, **options)
    assert not np.isnan(test.pvalue).any()
    return float((test.pvalue <= 0.05).mean())


def true_parameters(family: str, d: int, tau: float = TAU) -> np.ndarray:
    model = MODELS[family](tau, dim=d)
    if hasattr(model, "theta"):
        return np.array([model.theta])
    return np.append(model.correlation[np.triu_indices(d, 1)], [4] * (family == "t"))


def _coverage(fit: gpucop.results.CopulaFit, truth: np.ndarray) -> np.ndarray:
    """For each parameter, among the fits that have an interval for it."""
    low, high = fit.confidence_interval()
    return ((low <= truth) & (truth <= high)).sum(axis=0) / (~np.isnan(low)).sum(axis=0)


def covered(family: str, margins: str, runs: int, d: int = 2, **options) -> np.ndarray:
    """The share of 95% intervals that cover each parameter, on 500 rows."""
    x = MARGINS[margins](MODELS[family](TAU, dim=d).sample(500, runs, rng=3))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The estimate of df is infinite")
        return _coverage(gpucop.fit_copula(x, family, **options), true_parameters(family, d))


def covered_when_strong(
    family: str, runs: int, method: str, n: int = 1000, tau: float = 0.98
) -> float:
    """That of the first parameter of a pair."""
    x = MODELS[family](tau).sample(n, runs, rng=7)
    with warnings.catch_warnings(action="ignore"):
        fit = gpucop.fit_copula(x, family, method=method)
        return float(_coverage(fit, true_parameters(family, 2, tau))[0])


def covered_on_series(runs: int, time_series: bool) -> float:
    """That of a Gaussian pair's correlation, on 1000 rows of AR(0.8) columns."""
    x = AR.draw(np.random.default_rng(4), (runs, 1000, 2), 0.5)
    return float(_coverage(gpucop.fit_copula(x, "gaussian", time_series=time_series), 0.5)[0])


def covered_when_the_correlation_moves(runs: int, time_series: bool) -> float:
    """That of Kendall's τ on 1500 rows, as a filter of each column leaves them.

    Each column is independent noise, and their correlation is tanh(0.55 + 0.3 z) for an AR(0.98) z.
    """
    rng = np.random.default_rng(8)

    def draw(shape: tuple[int, int]) -> np.ndarray:
        rho = np.tanh(0.55 + 0.3 * autoregression(rng, (*shape, 1), 0.98))
        first, noise = rng.normal(size=(2, *shape, 1))
        return np.concatenate([first, rho * first + np.sqrt(1 - rho**2) * noise], axis=2)

    truth = gpucop.kendall_tau(draw((10**6, 2)).reshape(-1, 2))
    found = gpucop.asymptotic(gpucop.kendall_tau, draw((runs, 1500)), time_series=time_series)
    low, high = found.confidence_interval()
    return float(((low <= truth) & (truth <= high)).mean())


def measure_covered(
    measure: Callable[..., float], process: Process, runs: int, d: int = 2, **options
) -> float:
    """On 1000 rows: by the bootstrap, or on a series by the jackknife of groups."""
    population = process.population(d, 0.5, 2 * 10**6)
    truth = measure(population, **options | ({"k": 2000 * options["k"]} if "k" in options else {}))
    x = process.draw(np.random.default_rng(5), (runs, 1000, d), 0.5)
    if process.is_series:
        found = gpucop.jackknife(measure, x, time_series=True, **options)
    else:
        found = gpucop.bootstrap(measure, x, n_resamples=199, rng=6, **options)
    low, high = found.confidence_interval()
    return float(((low <= truth) & (truth <= high)).mean())


def _line(label: str, values: list[object]) -> str:
    cells = ("/".join(f"{100 * share:.1f}" for share in np.ravel(value)) for value in values)
    return f"{label:<34}" + "".join(f"{cell:>12}" for cell in cells)


def rows() -> Iterator[str]:
    yield f"{f'{RUNS} runs, in %':<34}" + "".join(f"{family:>12}" for family in MODELS)
    for d in (2, 4):
        for margins in MARGINS:
            levels = [rejected(family, family, margins, RUNS, d) for family in MODELS]
            yield _line(f"level, d = {d}, {margins}", levels)
    levels = [rejected(f, f, "no ties", RUNS, statistic="rosenblatt") for f in MODELS]
    yield _line("level, rosenblatt", levels)
    for margins in MARGINS:
        powers = [rejected(family, "clayton", margins, RUNS // 4) for family in MODELS]
        yield _line(f"Clayton data, {margins}", powers)
    for margins in MARGINS:
        yield _line(f"coverage, {margins}", [covered(family, margins, RUNS) for family in MODELS])
    shares = [covered(family, "no ties", RUNS, method="kendall") for family in MODELS]
    yield _line("coverage, kendall", shares)
    for method in ("likelihood", "kendall"):
        shares = [covered_when_strong(family, RUNS, method) for family in MODELS]
        yield _line(f"coverage, tau = 0.98, {method}", shares)
    for tau in (0.5, 0.98):
        shares = [covered_when_strong(family, RUNS, "likelihood", 30, tau) for family in MODELS]
        yield _line(f"coverage, 30 rows, tau = {tau}", shares)
    shares = [covered(family, "80% zeros", RUNS // 4, d=4)[[0, -1]] for family in MODELS]
    yield _line("coverage, d = 4, 80% zeros", shares)
    yield _line(
        "AR(0.8): with, without the option", [covered_on_series(RUNS, o) for o in (True, False)]
    )
    shares = [covered_when_the_correlation_moves(RUNS, option) for option in (True, False)]
    yield _line("a moving correlation: the same", shares)
    processes = (INDEPENDENT, AR, GARCH, ZEROS, LEVELS)
    yield f"{'coverage of':<34}" + "".join(f"{process.name[:11]:>12}" for process in processes)
    for measure, options in MEASURES:
        with warnings.catch_warnings(action="ignore"):
            shares = [measure_covered(measure, process, RUNS, **options) for process in processes]
        yield _line(f"{measure.__name__} {options.get('kind', '')}", shares)
