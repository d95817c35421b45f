"""How often each warning comes on 500 rows of a Gaussian copula with a correlation of 0.5."""

import functools
import re
import warnings
from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

import gpucop
from gpucop.copulas import Gaussian

RUNS, ROWS, MOST_FALSE_ALARMS = 2000, 500, 0.05
MARGINS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "no ties": lambda u: u,
    "one decimal": lambda u: special.ndtri(u).round(1),
    "five levels": lambda u: np.floor(5 * u),
    "60% zeros": lambda u: np.maximum(u - 0.6, 0),
}
Call = Callable[[np.ndarray, np.random.Generator], object]


def _correlation(x: np.ndarray) -> np.ndarray:
    z = (x - x.mean(axis=-2, keepdims=True)) / x.std(axis=-2, keepdims=True)
    return z.prod(axis=-1).mean(axis=-1)


def _bootstrap(measure: Callable, x: np.ndarray, rng: np.random.Generator) -> object:
    estimate = gpucop.bootstrap(measure, x, n_resamples=99, rng=rng)
    return estimate.confidence_interval(), estimate.test()


def _change(x: np.ndarray, rng: np.random.Generator) -> object:
    return gpucop.change_point_test(x, n_resamples=99, rng=rng)


def _changes(x: np.ndarray, rng: np.random.Generator) -> object:
    return gpucop.change_points(x, min_size=100, n_resamples=99, rng=rng)


def _halves(x: np.ndarray, rng: np.random.Generator, paired: bool = False) -> object:
    halves = np.split(x, 2)
    return gpucop.compare(
        gpucop.kendall_tau, *halves, paired=paired, n_resamples=49, rng=rng
    ).test()


def _selection(x: np.ndarray, _: np.random.Generator) -> object:
    return gpucop.select_copula(x, ["gaussian", "frank"])


def _conditional(x: np.ndarray, rng: np.random.Generator) -> object:
    """The two columns really depend on each other, and the p-value is small."""
    given = rng.normal(size=(len(x), 2))
    return gpucop.conditional_independence_test(*x.T, given, n_resamples=19, rng=rng)


def _study(x: np.ndarray, rng: np.random.Generator) -> object:
    def experiment(size: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        rows = x[rng.integers(len(x), size=size)]
        return {"value": rows[:, 0], "event": rows[:, 0] > rows[:, 1]}

    return gpucop.study(experiment, {}, n_repetitions=40, chunk_size=10, rng=rng)


# Each warning, by words that only it has, and a call that can give it.
WARNINGS: dict[str, tuple[str, Call]] = {
    "A change near one end": ("locate='weighted'", _change),
    "Ties differ across a change": ("differ clearly in the ties", _change),
    "A segment under min_size": ("although min_size", _changes),
    "Ties differ in compare": ("differ clearly in the ties", _halves),
    "A difference is rounding noise": ("up to rounding", functools.partial(_halves, paired=True)),
    "Few joint exceedances": ("Raise k", functools.partial(_bootstrap, gpucop.tail_dependence)),
    "Few rows behind Blomqvist's beta": (
        "all the medians",
        functools.partial(_bootstrap, gpucop.blomqvist_beta),
    ),
    "Few rows, or an error of 0": (
        "rests on only|error is 0",
        functools.partial(_bootstrap, gpucop.kendall_tau),
    ),
    "A bias in a user's measure": ("shows a bias", functools.partial(_bootstrap, _correlation)),
    "Rows sorted by a column": ("sorted by", lambda x, _: gpucop.asymptotic(gpucop.kendall_tau, x)),
    "A study's chunks repeat": ("fixed seed", _study),
    "An effect of given is left": ("close in given|given explains", _conditional),
    "A fit to rare events": ("Events this rare", _selection),
    "A fit to noisy ranks": ("so strong", _selection),
}


def rate(name: str, margin: str, runs: int = RUNS) -> float:
    (words, call), rng, count = WARNINGS[name], np.random.default_rng(2021), 0
    for x in MARGINS[margin](Gaussian(0.5).sample(ROWS, runs, rng)):
        with warnings.catch_warnings(record=True, action="always") as caught:
            call(x, rng)
        count += any(re.search(words, str(warning.message)) for warning in caught)
    return count / runs


def rows() -> Iterator[str]:
    title = f"% of {RUNS} runs, at most {100 * MOST_FALSE_ALARMS:g}"
    yield f"{title:<36}" + "".join(f"{margin:>14}" for margin in MARGINS)
    for name in WARNINGS:
        yield f"{name:<36}" + "".join(f"{100 * rate(name, margin):>14.1f}" for margin in MARGINS)
