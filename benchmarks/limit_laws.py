"""How often the asymptotic method rejects independent data at 5%, and whether "auto" uses it."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import gpucop
from benchmarks.measuring import Row
from gpucop import weights
from gpucop._core.arrays import HostArray

RUNS = 4000
_rng = np.random.default_rng(0)
DATA: dict[str, Callable[[tuple[int, ...]], HostArray]] = {
    "normal": lambda shape: _rng.normal(size=shape),
    "Bernoulli": lambda shape: _rng.random(shape) < 0.5,
    "Poisson": lambda shape: _rng.poisson(2, shape),
    "80% zeros": lambda shape: _rng.random(shape) * (_rng.random(shape) < 0.2),
}
mobius, scores = gpucop.independence_test, gpucop.rank_score_test
serial, weighted = gpucop.serial_independence_test, gpucop.weighted_independence_test


def level(test: Callable[..., Any], n: int, d: int, data: str = "normal", **options: Any) -> Row:
    run = functools.partial(test, **options)
    rates = []
    for _ in range(RUNS // 500):
        result = run(DATA[data]((500, n, d)), method="asymptotic")
        smallest = result.adjusted_pvalues.min(-1) if test is not weighted else result.pvalue
        rates.append(100 * np.mean([result.pvalue <= 0.05, smallest <= 0.05], axis=1))
    combined, family_wise = np.mean(rates, axis=0)
    detail = "" if test is weighted else f"any subset {family_wise:.1f}%, "
    settings = "".join(f", {name}={value}" for name, value in options.items())
    job = f"{test.__name__.removesuffix('_test')}, {n} x {d} {data}{settings} "
    auto = run(DATA[data]((n, d)), n_resamples=1).method
    return Row(job, combined, "%", detail=f"{detail}auto: {auto}")


def rows() -> Iterator[Row]:
    print(f"{RUNS} runs each, so the Monte Carlo error is {100 * (0.0475 / RUNS) ** 0.5:.2f}%.")
    gpucop.set_config(threads=2)
    for test in (mobius, scores, weighted):
        for data in DATA:
            yield level(test, 500, 2, data)
            yield level(test, 500, 3 if data == "80% zeros" else 4, data)
    for weight in ("median", "tails", "upper", "lower", weights.Power(-0.4)):
        yield level(weighted, 500, 4, weight=weight)
    yield level(weighted, 500, 4, estimator="empirical")
    for n, d in ((50, 4), (50, 6), (500, 6), (500, 8), (1600, 5)):
        yield level(mobius, n, d)
    yield level(mobius, 500, 4, groups=[[0, 1], [2, 3]])
    yield level(mobius, 1000, 10, max_size=2)
    for n, lags in ((50, 4), (500, 1), (500, 3), (500, 6), (1500, 4)):
        yield level(serial, n, 1, max_lag=lags)
    yield level(serial, 1000, 3, "Poisson", max_lag=2, joint=True)
    yield level(scores, 500, 1, max_lag=3)
    for d in (6, 8):
        yield level(scores, 500, d, scores="van_der_waerden")
        yield level(weighted, 500, d)
    yield level(mobius, 500, 4, "80% zeros")
