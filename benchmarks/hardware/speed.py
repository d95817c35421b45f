"""The sections that time the main jobs on all the CPU's cores and on the GPU, and check them."""

import functools
import gzip
from collections.abc import Callable, Iterator
from importlib import metadata

import numpy as np

import gpucop
from benchmarks.grids import GAPS, ZEROS, grid, quietly
from benchmarks.hardware.rows import OK, SKIPPED, WRONG, Row, attempt, difference, verdict_on
from benchmarks.scenarios import portfolio
from benchmarks.vines import SIX
from gpucop import copulas
from gpucop.__main__ import main_jobs, time_on_each_side

Jobs = dict[str, Callable[[], object]]

COLUMNS = ("CPU, s", "GPU, s", "mixed, s", "CPU / GPU", "auto chose", "Difference", "In mixed")
# In mixed precision, replicates that lie close together can change places.
_PVALUES = ("pvalue", "adjusted_pvalues")
_MIXED_TOLERANCE = 1e-3
# The stocks of examples/contagion.py.
_STOCKS = ("JPM", "XOM", "GE", "MSFT")


def _job(name: str, function: Callable[..., object], x: np.ndarray, **options: object) -> Jobs:
    return {f"{name}, {' x '.join(map(str, x.shape))}": functools.partial(function, x, **options)}


def _sample(*shape: int) -> np.ndarray:
    with gpucop.config_context(backend="numpy"):
        return copulas.StudentT(0.5, 5, dim=shape[-1]).sample(shape[-2], shape[:-2], rng=0)


def _resampling(quick: bool) -> Jobs:
    return main_jobs(30, 5) if quick else main_jobs(1000, 2000)


def _measures(quick: bool) -> Jobs:
    def vector_tau(x: np.ndarray) -> object:
        return gpucop.vector_tau(x[:, :4], x[:, 4:])

    n, short, count = (80, 40, 5) if quick else (20_000, 2000, 999)
    change = functools.partial(gpucop.change_point_test, n_resamples=count, rng=0)
    return (
        _job("phi_square", gpucop.phi_square, _sample(n, 5))
        | _job("phi_square", gpucop.phi_square, _sample(n, 20))
        | _job("vector_tau", vector_tau, _sample(n, 8))
        | _job("change_point_test", change, _sample(short, 4))
    )


def _hypotheses(quick: bool) -> Jobs:
    n, count = (30, 9) if quick else (2000, 999)
    options = {"n_resamples": count, "rng": 0}
    x, y = _sample(2, n, 4)
    return (
        _job("symmetry_test", gpucop.symmetry_test, x, **options)
        | _job("equality_test", gpucop.equality_test, x[:, :2], y=y[:, :2], **options)
        | _job("extreme_value_test", gpucop.extreme_value_test, x[:, :2], **options)
    )


def _fits(quick: bool) -> Jobs:
    members, n, count = (3, 40, 5) if quick else (200, 500, 999)
    test = functools.partial(gpucop.goodness_of_fit_test, n_resamples=count, rng=0)
    model, with_zeros = copulas.StudentT(0.5, 5, dim=10), np.maximum(_sample(members, n, 2), 0.5)
    return (
        _job("fit_copula, Gumbel", gpucop.fit_copula, _sample(members, n, 2), family="gumbel")
        | _job("fit_t_copula", gpucop.fit_t_copula, _sample(members, n, 2))
        | _job("fit_copula, t", gpucop.fit_copula, _sample(members, n, 5), family="t")
        | _job("fit_copula, Frank", gpucop.fit_copula, _sample(members, n, 5), family="frank")
        | _job("fit_copula, BB1", gpucop.fit_copula, _sample(members, n, 2), family="bb1")
        | _job("fit_copula, Gumbel, with zeros", gpucop.fit_copula, with_zeros, family="gumbel")
        | _job("logpdf, t", model.logpdf, _sample(members, n, 10))
        | _job("goodness_of_fit_test, t", test, _sample(n, 3 if quick else 5), family="t")
        | _job("goodness_of_fit_test, Gumbel", test, _sample(n, 2), family="gumbel")
        | _job("goodness_of_fit_test, t", test, _sample(n, 2), family="t")
        | {f"a t sample, {members} x {n} x 10": functools.partial(model.sample, n, members, 0)}
    )


def _vines(quick: bool) -> Jobs:
    n, d, count = (60, 3, 3) if quick else (20_000, 10, 99)
    families = ["gaussian", "gumbel"] if quick else ["independence", *SIX]
    with gpucop.config_context(backend="numpy"):
        fit = gpucop.fit_vine(x := _sample(n, d), families)
    return (
        _job("fit_vine", lambda x: gpucop.fit_vine(x, families).log_likelihood, x)
        | _job("logpdf of a vine", fit.copula.logpdf, x)
        | {f"a vine's sample, {n} x {d}": functools.partial(fit.copula.sample, n, rng=0)}
        | {
            f"a vine's bootstrap, {count} x {n} x {d}": lambda: fit.bootstrap(
                n_resamples=count, rng=0
            )
        }
    )


def _grids(quick: bool) -> Jobs:
    with gpucop.config_context(backend="numpy"):
        x = grid(3, 0.01, ZEROS, n=40) if quick else grid(10_000, GAPS, ZEROS)
    x[0] = np.nan
    families = ["gumbel"] if quick else ["gaussian", "t", "clayton", "gumbel", "frank"]

    def joint_probabilities(x: np.ndarray) -> object:
        return quietly(gpucop.select_copula, x, families=families).copula.sf([0.9, 0.9])

    test = functools.partial(quietly, gpucop.independence_test, n_resamples=5 if quick else 199)
    screened = _sample(40, 4) if quick else _sample(1000, 500)
    return (
        _job("a map of joint probabilities", joint_probabilities, x)
        | _job("independence_test", test, x, rng=0)
        | _job("pairwise Chatterjee", gpucop.pairwise, screened, measure="chatterjee")
    )


def _scenarios(quick: bool) -> Jobs:
    (joint, weights), n = portfolio(3 if quick else 100), 50 if quick else 10**6
    crash = {0: (None, -0.02), 1: (None, -0.02)}
    run = functools.partial(gpucop.simulate, joint, weights, n, rng=0)
    size = f"{n} x {joint.dim}"
    return {
        f"simulate, {size}": lambda: run().values,
        f"simulate, given two ranges, {size}": lambda: run(given=crash).values,
        f"simulate, Sobol', {size}": lambda: run(method="sobol").values,
    }


def _stocks(quick: bool) -> Jobs:
    """The file is read directly, since importing skfolio takes many more packages."""
    path = metadata.distribution("skfolio").locate_file(
        "skfolio/datasets/data/sp500_dataset.csv.gz"
    )
    with gzip.open(path, "rt") as file:
        names = file.readline().strip().split(",")
        prices = np.loadtxt(file, delimiter=",", usecols=range(1, len(names)))
    returns = np.diff(np.log(prices), axis=0)[-70 if quick else 0 :]
    four = returns[:, [names.index(stock) - 1 for stock in _STOCKS]]
    options = {"n_resamples": 5 if quick else 999, "rng": 0}
    bootstrap = functools.partial(gpucop.bootstrap, gpucop.phi_square, time_series=True, **options)
    rolling = functools.partial(gpucop.rolling, gpucop.phi_square, window=50, time_series=True)
    return (
        _job("bootstrap of phi_square", bootstrap, four)
        | _job("rolling bootstrap", rolling, four[-400:], inference=gpucop.bootstrap, **options)
        | _job("change_point_test", gpucop.change_point_test, four, **options)
        | _job(
            "independence_test", gpucop.independence_test, four[-2000:], time_series=True, **options
        )
        | _job("pairwise", gpucop.pairwise, returns, time_series=True)
    )


SIMULATED = {
    "resampling": ("Bootstraps, permutations and all pairs", _resampling),
    "long": ("Long data and change points", _measures),
    "hypotheses": ("Symmetry, equality and extreme-value dependence", _hypotheses),
    "fits": ("Fits and samples", _fits),
    "vines": ("Vines", _vines),
    "grids": ("Grids with land, gaps and zeros, and a screen", _grids),
    "scenarios": ("Scenarios", _scenarios),
}


def timed(jobs_of_size: Callable[[bool], Jobs], quick: bool) -> Iterator[Row]:
    for name, job in jobs_of_size(quick).items():
        yield attempt(name, functools.partial(_row, name, job))


def stock_returns(quick: bool) -> Iterator[Row]:
    try:
        yield from timed(_stocks, quick)
    except metadata.PackageNotFoundError:
        yield Row("skfolio", SKIPPED, ("It is not installed.",))


def _row(name: str, job: Callable[[], object]) -> Row:
    seconds, results, chosen = time_on_each_side(job)
    error = difference(results["GPU"], results["CPU"])
    mixed_error = difference(results["mixed"], results["CPU"], ignored=_PVALUES)
    is_right = verdict_on(error) == verdict_on(mixed_error, _MIXED_TOLERANCE) == OK
    times = (f"{value:.3g}" for value in (*seconds.values(), seconds["CPU"] / seconds["GPU"]))
    return Row(
        name, OK if is_right else WRONG, (*times, chosen, f"{error:.1e}", f"{mixed_error:.1e}")
    )
