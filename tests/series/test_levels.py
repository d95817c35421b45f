"""Levels, coverage and power on simulated series and ties, and on real data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpucop
from benchmarks import levels
from benchmarks.processes import (
    AR,
    GARCH,
    INDEPENDENT,
    LEVELS,
    ZEROS,
    stock_returns,
    stretches_of_returns,
    weekly_volatilities,
)
from tests.optional import optional
from tests.samples import allow_tied_vectors, said

pd = optional("pandas")

pytestmark = [pytest.mark.slow, allow_tied_vectors]
RESAMPLING = ("bootstrap", "jackknife", "compare")
# Runs for each case. The rest take 2000, where a rate of 5% has an error of 0.5%.
FEWER_RUNS = {"independence_test, 3 columns": 200, "df of a t copula, 3 columns": 150}
FEWER_RUNS |= {name: 400 for name in levels.METHODS if name.endswith(("copula", "test"))}
FEWER_RUNS |= {name: 600 for name in levels.METHODS if name.startswith(RESAMPLING)}

# Five groups of a common GARCH factor miss more often than they claim, as the manual says. The
# last of these falls short of the target, and warns.
ON_A_GARCH_FACTOR = {"bootstrap of phi_square": 0.08, "jackknife of phi_square": 0.08}
ON_A_GARCH_FACTOR |= {"bootstrap of hoeffding_d": 0.078}
ON_A_GARCH_FACTOR |= {"df of a t copula": 0.075, "df of a Gaussian copula": 0.075}
ON_A_GARCH_FACTOR |= {"df of a t copula, 3 columns": 0.153}


def at_most(nominal, runs):
    """Three Monte Carlo errors above the nominal rate."""
    return nominal + 3 * np.sqrt(nominal * (1 - nominal) / runs)


@pytest.mark.parametrize("process", [AR, GARCH, ZEROS, LEVELS], ids=lambda process: process.name)
@pytest.mark.parametrize("name", levels.METHODS)
@pytest.mark.filterwarnings("ignore:The spread of x stays", "ignore:Ties bias hoeffding_d")
def test_level_and_power(name, process):
    rate, runs = levels.METHODS[name], FEWER_RUNS.get(name, 2000)
    highest = max(at_most(0.05, runs), levels.highest_rate(name))
    if process is GARCH and name in ON_A_GARCH_FACTOR:
        highest = at_most(ON_A_GARCH_FACTOR[name], runs)
    assert rate(process, runs) <= highest
    assert rate(process, 60, is_true=False) >= 0.6


@pytest.mark.parametrize("process", [INDEPENDENT, ZEROS, LEVELS], ids=lambda process: process.name)
def test_unequal_samples(process):
    rejected, missed = levels.unequal_samples(process, 400, d=4)
    assert rejected <= at_most(0.05, 400)
    assert missed <= at_most(0.05, 400)
    assert levels.unequal_samples(process, 40, d=4, second=0.8)[0] >= 0.8


@pytest.mark.parametrize("measure", [gpucop.phi_square, gpucop.vector_tau])
@pytest.mark.parametrize("coarsen", [lambda u: np.maximum(u, 0.8), lambda u: u > 0.5])
@pytest.mark.filterwarnings("ignore:vector_tau is not finite")
def test_splits_do_not_break_tie_groups_in_two(measure, coarsen):
    def rejections(first, second, runs):
        models = (gpucop.copulas.Gaussian(first), gpucop.copulas.Gaussian(second))
        sides = [coarsen(m.sample(n, runs, rng=n)) for m, n in zip(models, (60, 130), strict=True)]
        if measure is gpucop.vector_tau:
            sides = [(x[..., :1], x[..., 1:]) for x in sides]
        return (gpucop.compare(measure, *sides, n_resamples=99, rng=0).test().pvalue <= 0.05).mean()

    assert rejections(0.6, 0.6, 1000) <= levels.HIGHEST_LEVEL
    assert rejections(0.2, 0.9, 100) >= 0.6


@pytest.mark.parametrize(
    ("measure", "d", "rho"), [(gpucop.phi, 2, 0.1), (gpucop.phi_square, 5, -0.1)]
)
def test_the_bootstrap_covers_weak_dependence(measure, d, rho):
    assert levels.weak_dependence(measure, d, rho, 1000) >= levels.LOWEST_COVERAGE


@pytest.mark.parametrize("measure", levels.MEASURES)
@pytest.mark.parametrize(
    ("n", "share", "phi"), [(200, 0.05, 0), (2000, 0.02, 0), (1000, 0.05, 0.8)]
)
def test_few_tables_of_sparse_columns_have_a_false_discovery(measure, n, share, phi):
    runs = 200 if n == 200 or measure == "spearman" else 40
    assert levels.false_discoveries(measure, n, share, runs, phi) <= at_most(0.05, runs)


@pytest.mark.parametrize("test", levels.OF_TWO_SERIES.values(), ids=list(levels.OF_TWO_SERIES))
def test_volatilities_of_different_decades_are_independent(rng, test):
    decades = weekly_volatilities(rng, 1000, decades_apart=True)
    pvalues, text = said(test, decades)
    assert (pvalues <= 0.05).mean() > 0.35
    assert "time_series=True" in text
    assert (test(decades, time_series=True) <= 0.05).mean() <= levels.HIGHEST_LEVEL
    same_weeks = weekly_volatilities(rng, 100, decades_apart=False)
    assert (test(same_weeks, time_series=True) <= 0.05).mean() > 0.7


def test_daily_returns_warn_for_intervals_and_not_for_tests(rng):
    batch = stretches_of_returns(rng, 200, 1000)
    assert levels.warning_rate(levels.check_of_an_interval, batch) >= 0.95
    assert levels.warning_rate(levels.check_of_a_test, batch) <= 0.02


def test_the_comparison_around_lehmans_failure():
    x = stock_returns()[["JPM", "XOM", "GE", "MSFT"]]
    is_after = x.index >= pd.Timestamp("2008-09-15")
    change = gpucop.compare(
        gpucop.phi_square, x[is_after][:100], x[~is_after][-100:], time_series=True
    )
    assert_allclose([change.estimate, change.test().pvalue], [0.284, 0.021], atol=0.001)


def test_ten_stocks_are_no_t_copula():
    fit = gpucop.fit_t_copula(stock_returns().iloc[-1500:, :10], time_series=False)
    with pytest.warns(RuntimeWarning, match="the two disagree.* fits these data badly"):
        interval = fit.confidence_interval()
    assert_allclose([fit.df, fit.pairwise_df, *interval], [6.9, 4.0, 3.4, 4.7], atol=0.05)
