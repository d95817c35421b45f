"""Levels, coverage and power on series and on heavy ties, at n = 1000."""

import functools
import warnings
from collections.abc import Callable, Iterator

import numpy as np

import gpucop
from benchmarks.processes import (
    AR,
    GARCH,
    INDEPENDENT,
    LEVELS,
    PROCESSES,
    ZEROS,
    Process,
    stretches_of_returns,
    weekly_volatilities,
)

RUNS = 2000
HIGHEST_LEVEL = 0.075
LOWEST_COVERAGE = 0.91
CORRELATION = 0.5
DF = 4
MEASURES = ("phi_square", "hoeffding", "kendall", "spearman")

Rate = Callable[..., float]
"""``rate(process, runs, is_true=True, n=1000)``: how often a 5% test rejects. An interval rejects
what it does not cover. Where the hypothesis is not true, that is the power."""


def _rng(seed: int) -> np.random.Generator:
    return np.random.default_rng([seed, 2008])


def _rejected(pvalues: np.ndarray) -> float:
    assert not np.isnan(pvalues).any()
    return float((pvalues <= 0.05).mean())


def independence(test: Callable[..., object], d: int = 2) -> Rate:
    """The alternative is a correlation of 0.25."""

    def rate(process: Process, runs: int, is_true: bool = True, n: int = 1000) -> float:
        x = process.draw(_rng(0), (runs, n, d), 0 if is_true else 0.25)
        return _rejected(test(x, n_resamples=99, rng=0, time_series=process.is_series).pvalue)

    return rate


def pairwise(measure: str) -> Rate:
    def rate(process: Process, runs: int, is_true: bool = True, n: int = 1000) -> float:
        x = process.draw(_rng(1), (runs, n, 2), 0 if is_true else 0.25)
        return _rejected(gpucop.pairwise(x, measure, time_series=process.is_series).pvalue[:, 0, 1])

    return rate


def _arguments(measure: Callable[..., object], x: np.ndarray) -> tuple[np.ndarray, ...]:
    is_of_vectors = measure in (gpucop.vector_tau, gpucop.vector_rho)
    return (x[..., 0:1], x[..., 1:2]) if is_of_vectors else (x,)


@functools.cache
def _true_value(measure: Callable[..., object], process: Process) -> float:
    return float(measure(*_arguments(measure, process.population(2, CORRELATION, 2 * 10**6))))


def interval(inference: Callable[..., object], measure: Callable[..., object], **options) -> Rate:
    """The true value is that at a correlation of 0.5, and the alternative's data have 0.15."""

    def rate(process: Process, runs: int, is_true: bool = True, n: int = 1000) -> float:
        x = process.draw(_rng(2), (runs, n, 2), CORRELATION if is_true else 0.15)
        result = inference(
            measure, *_arguments(measure, x), time_series=process.is_series, **options
        )
        low, high = result.confidence_interval()
        truth = _true_value(measure, process)
        return 1 - float(((low <= truth) & (truth <= high)).mean())

    return rate


def comparison(paired: bool) -> Rate:
    """Of Φ². Paired sides are two pairs of one table. The alternative's second side has 0.15."""

    def rate(process: Process, runs: int, is_true: bool = True, n: int = 1000) -> float:
        rng = _rng(3)
        x = process.draw(rng, (runs, n, 4), CORRELATION)
        other = process.draw(rng, (runs, n, 2), CORRELATION if is_true else 0.15)
        second = x[..., 2:] if paired and is_true else other
        options = {"paired": paired, "n_resamples": 199, "rng": 0, "time_series": process.is_series}
        return _rejected(
            gpucop.compare(gpucop.phi_square, x[..., :2], second, **options).test().pvalue
        )

    return rate


@functools.cache
def _df_of_garch() -> float:
    """The GARCH factor gives no t copula. Its df is the limit of the estimate."""
    return float(gpucop.fit_t_copula(GARCH.population(2, CORRELATION, 10**6)).pairwise_df)


def degrees_of_freedom(d: int, df: float = DF) -> Rate:
    """The likelihood ratio test of the true df. Its power is that against df = 1."""

    def rate(process: Process, runs: int, is_true: bool = True, n: int = 1000) -> float:
        x = process.draw(_rng(4), (runs, n, d), CORRELATION, df)
        fit = gpucop.fit_t_copula(x, time_series=process.is_series)
        tested = (_df_of_garch() if process.has_garch else df) if is_true else 1
        return _rejected(fit.test(tested, method="likelihood_ratio").pvalue)

    return rate


METHODS: dict[str, Rate] = {
    "independence_test": independence(gpucop.independence_test),
    "independence_test, 3 columns": independence(gpucop.independence_test, 3),
    "weighted_independence_test": independence(gpucop.weighted_independence_test),
    "rank_score_test": independence(gpucop.rank_score_test),
    **{f"pairwise, {m}": pairwise(m) for m in MEASURES},
    "bootstrap of phi_square": interval(
        gpucop.bootstrap, gpucop.phi_square, n_resamples=199, rng=0
    ),
    "jackknife of phi_square": interval(gpucop.jackknife, gpucop.phi_square),
    "bootstrap of hoeffding_d": interval(
        gpucop.bootstrap, gpucop.hoeffding_d, n_resamples=199, rng=0
    ),
    "asymptotic of kendall_tau": interval(gpucop.asymptotic, gpucop.kendall_tau),
    "asymptotic of spearman_rho": interval(gpucop.asymptotic, gpucop.spearman_rho),
    "asymptotic of vector_tau": interval(gpucop.asymptotic, gpucop.vector_tau),
    "asymptotic of vector_rho": interval(gpucop.asymptotic, gpucop.vector_rho),
    "compare": comparison(paired=False),
    "compare, paired": comparison(paired=True),
    "df of a t copula": degrees_of_freedom(2),
    "df of a t copula, 3 columns": degrees_of_freedom(3),
    "df of a Gaussian copula": degrees_of_freedom(2, np.inf),
}
INTERVALS = [name for name in METHODS if name.startswith(("bootstrap", "jackknife", "asymptotic"))]


def highest_rate(name: str) -> float:
    return 1 - LOWEST_COVERAGE if name in INTERVALS else HIGHEST_LEVEL


def unequal_samples(process: Process, runs: int, d: int = 5, second: float = 0.3) -> list[float]:
    """How often `compare` of Φ² on 50 and on 500 rows rejects 0: by its test, and its interval."""
    rng = _rng(5)
    sides = process.draw(rng, (runs, 50, d), 0.3), process.draw(rng, (runs, 500, d), second)
    result = gpucop.compare(gpucop.phi_square, *sides, n_resamples=199, rng=0, time_series=False)
    low, high = result.confidence_interval()
    return [_rejected(result.test().pvalue), float(((low > 0) | (high < 0)).mean())]


def weak_dependence(measure: Callable[..., object], d: int, correlation: float, runs: int) -> float:
    """The coverage of the bootstrap on 100 independent rows of a Gaussian copula."""
    model = gpucop.copulas.Gaussian(correlation, d)
    truth = gpucop.population_phi_square(model, rng=0).estimate ** (
        0.5 if measure is gpucop.phi else 1
    )
    x = model.sample(100, runs, rng=0)
    low, high = gpucop.bootstrap(measure, x, n_resamples=199, rng=0).confidence_interval()
    return float(((low <= truth) & (truth <= high)).mean())


def false_discoveries(measure: str, n: int, share: float, runs: int, phi: float = 0) -> float:
    """The share of tables of 20 independent indicators in which `pairwise` discovers a pair."""
    latent = Process("latent", phi).draw(_rng(6), (runs, n, 20))
    x = latent > np.quantile(latent, 1 - share)
    with warnings.catch_warnings(action="ignore"):
        result = gpucop.pairwise(x, measure, time_series=bool(phi))
    return float((result.adjusted_pvalues <= 0.05).any(axis=(1, 2)).mean())


def warning_rate(call: Callable[[np.ndarray], object], batch: np.ndarray) -> float:
    """The share of data sets, each passed by itself, that draw the warning of a time series."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        for x in batch:
            call(x)
    return sum("do not look independent" in str(w.message) for w in caught) / len(batch)


def check_of_a_test(x: np.ndarray) -> object:
    return gpucop.pairwise(x, "spearman")


def check_of_an_interval(x: np.ndarray) -> object:
    return gpucop.bootstrap(gpucop.phi_square, x, n_resamples=2, rng=0)


OF_TWO_SERIES: dict[str, Callable[..., np.ndarray]] = {
    "independence_test": lambda x, **o: (
        gpucop.independence_test(x, n_resamples=199, rng=0, **o).pvalue
    ),
    "rank_score_test": lambda x, **o: gpucop.rank_score_test(x, n_resamples=199, rng=0, **o).pvalue,
    **{
        f"pairwise, {m}": lambda x, m=m, **o: gpucop.pairwise(x, m, **o).pvalue[:, 0, 1]
        for m in MEASURES
    },
}


def _table() -> Iterator[str]:
    yield "Rejections of a true hypothesis in % (power in %), with time_series=True for a series."
    error = 100 * (0.05 * 0.95 / RUNS) ** 0.5
    yield f"{RUNS} runs ({RUNS // 10} for power), so the Monte Carlo error at 5% is {error:.1f}."
    yield f"* is above {HIGHEST_LEVEL:.1%}, or an interval that covers under {LOWEST_COVERAGE:.0%}."
    yield f"{'':<30}" + "".join(f"{process.name:>22}" for process in PROCESSES)
    for name, rate in METHODS.items():
        cells = []
        for process in PROCESSES:
            level, power = rate(process, RUNS), rate(process, RUNS // 10, is_true=False)
            cells.append(
                f"{'*' * (level > highest_rate(name))}{100 * level:.1f} ({100 * power:.0f})"
            )
        yield f"{name:<30}" + "".join(f"{cell:>22}" for cell in cells)


def _other_cases() -> Iterator[str]:
    decades = weekly_volatilities(_rng(8), RUNS, decades_apart=True)
    for name, test in OF_TWO_SERIES.items():
        plain, series = (_rejected(test(decades, time_series=own)) for own in (False, True))
        yield f"{name}, other decades: rejects {series:.1%}, or as independent rows {plain:.1%}"
    x = INDEPENDENT.draw(_rng(9), (RUNS // 4, 1000, 2), CORRELATION)
    plain, series = (
        np.diff(
            gpucop.jackknife(gpucop.phi_square, x, time_series=own).confidence_interval(), axis=0
        )
        for own in (False, True)
    )
    yield f"on independent rows, time_series=True is {series.mean() / plain.mean():.2f} x as wide"
    for name in (*INTERVALS, "compare", "df of a t copula"):
        rates = [METHODS[name](process, RUNS, n=250) for process in (GARCH, AR)]
        yield f"{name}, 250 rows: misses {rates[0]:.1%} on GARCH and {rates[1]:.1%} on AR(0.8)"
    for process in (INDEPENDENT, ZEROS):
        level = degrees_of_freedom(8)(process, RUNS // 4, n=500)
        yield f"df of a t copula, 500 x 8, {process.name}: rejects {level:.1%} of {RUNS // 4}"
    for process in (INDEPENDENT, ZEROS, LEVELS):
        test, misses = unequal_samples(process, RUNS)
        yield f"compare, 50 and 500 x 5, {process.name}: rejects {test:.1%}, misses {misses:.1%}"
    for measure, d, correlation in ((gpucop.phi, 2, 0.1), (gpucop.phi_square, 5, -0.1)):
        coverage = weak_dependence(measure, d, correlation, RUNS)
        yield f"bootstrap of {measure.__name__}, 100 x {d} at {correlation}: covers {coverage:.1%}"
    for n, share, phi in ((200, 0.05, 0), (10_000, 0.04, 0), (1000, 0.05, 0.8)):
        runs = min(1000, 2 * 10**6 // n)
        rates = ", ".join(f"{m} {false_discoveries(m, n, share, runs, phi):.1%}" for m in MEASURES)
        yield f"false discoveries in {runs} tables, {n} x 20, {share:.0%} ones, AR({phi}): {rates}"


def _checks() -> Iterator[str]:
    rng = _rng(7)
    cases = {
        "AR(0.6), 300 x 2": Process("", 0.6).draw(rng, (RUNS, 300, 2)),
        "GARCH factor, 1000 x 4": GARCH.draw(rng, (RUNS, 1000, 4), CORRELATION),
        **{
            f"{process.name}, {n} x {d} at {correlation}": process.draw(
                rng, (RUNS, n, d), correlation
            )
            for process in (INDEPENDENT, ZEROS, LEVELS)
            for n, d, correlation in ((30, 2, 0.9), (300, 2, 0.9), (1000, 5, 0.5))
        },
        **{f"real returns, {n} x 4": stretches_of_returns(rng, RUNS, n) for n in (100, 250, 1000)},
        "2% ones, 200 x 50": rng.random((RUNS, 200, 50)) < 0.02,
    }
    for name, batch in cases.items():
        test, both = (warning_rate(call, batch) for call in (check_of_a_test, check_of_an_interval))
        yield f"warnings on {name}: {test:.1%} of tests, {both:.1%} of intervals"


def rows() -> Iterator[str]:
    with gpucop.config_context(threads=2), warnings.catch_warnings(action="ignore"):
        yield from _table()
        yield from _other_cases()
        yield from _checks()
