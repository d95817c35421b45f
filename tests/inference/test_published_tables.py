"""Tables 1 and 2 of Gaißer, Ruppert and Schmid (2010), and the coverage of intervals."""

import numpy as np
import pytest

import gpucop
from tests.samples import autoregressive, gaussian

RUNS = PAPER_RUNS = 1000
PRINT_ROUNDING = 0.0005
TIE_RULE = 0.003

# AR coefficient, d, rho, n; then the mean and sd of the estimate, of the bootstrap's standard
# error, and of the jackknife's.
ROWS = [
    (0.0, 2, 0.5, 100, (0.218, 0.070), (0.067, 0.010), (0.069, 0.011)),
    (0.0, 5, 0.2, 50, (0.044, 0.023), (0.026, 0.010), (0.022, 0.010)),
    (0.5, 2, 0.2, 50, (0.086, 0.059), (0.065, 0.022), (0.060, 0.033)),
    (0.5, 5, 0.5, 100, (0.205, 0.057), (0.053, 0.010), (0.054, 0.011)),
]


def assert_reproduces(values, printed, allowance=0.0):
    # Both studies have Monte Carlo error. That of an sd comes from the fourth moment.
    scale = np.sqrt(1 / RUNS + 1 / PAPER_RUNS)
    sd = values.std(ddof=1)
    errors = scale * np.array([sd, ((values - values.mean()) ** 2).std() / (2 * sd)])
    gaps = np.abs([values.mean(), sd] - np.array(printed))
    assert (gaps < 3.5 * errors + PRINT_ROUNDING + allowance).all(), (values.mean(), sd)


@pytest.mark.parametrize(("beta", "d", "rho", "n", "estimate", "bootstrap", "jackknife"), ROWS)
def test_a_row_of_the_tables(rng, beta, d, rho, n, estimate, bootstrap, jackknife):
    x = autoregressive(gaussian(rng, (RUNS, n, d), rho), beta)
    result = gpucop.bootstrap(gpucop.phi_square, x, n_resamples=250, block_length=5, rng=rng)
    assert_reproduces(result.estimate, estimate)
    assert_reproduces(result.standard_error, bootstrap, TIE_RULE)
    assert_reproduces(
        gpucop.jackknife(gpucop.phi_square, x, block_length=5).standard_error, jackknife
    )


def assert_covers(interval, truth):
    coverage = ((interval.low <= truth) & (truth <= interval.high)).mean()
    assert abs(coverage - 0.95) < 3.5 * np.sqrt(0.95 * 0.05 / RUNS), coverage


@pytest.mark.parametrize(("d", "truth"), [(2, 0.1991), (5, 0.1939)])
def test_the_normal_interval_covers(rng, d, truth):
    x = gaussian(rng, (RUNS, 200, d), 0.5)
    result = gpucop.bootstrap(gpucop.phi_square, x, n_resamples=150, rng=rng)
    assert_covers(result.confidence_interval(), truth)


@pytest.mark.parametrize("method", ["normal", "basic", "percentile"])
def test_every_interval_covers_a_mean(rng, method):
    x = rng.normal(size=(RUNS, 100, 1))
    result = gpucop.bootstrap(lambda b: b.mean(axis=(-2, -1)), x, n_resamples=399, rng=rng)
    assert_covers(result.confidence_interval(method=method), 0)
