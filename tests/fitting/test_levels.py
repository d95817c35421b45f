"""The test's level and power, and the coverage of the errors. Bounds are 3.5 Monte Carlo errors."""

import numpy as np
import pytest

import gpucop
from benchmarks import fit_levels, pair_levels
from benchmarks.fit_levels import MARGINS
from benchmarks.fitting import MODELS
from benchmarks.processes import AR, INDEPENDENT, ZEROS

pytestmark = pytest.mark.slow


def margin(share, runs):
    return 3.5 * np.sqrt(share * (1 - share) / runs)


@pytest.mark.parametrize("margins", MARGINS)
@pytest.mark.parametrize(
    ("family", "d"), [*((family, 2) for family in MODELS), ("gumbel", 4), ("gaussian", 3)]
)
def test_the_level(family, d, margins):
    runs = 300 if family == "t" else 600
    assert abs(fit_levels.rejected(family, family, margins, runs, d) - 0.05) < margin(0.05, runs)


def test_the_level_of_rosenblatts_statistic():
    found = fit_levels.rejected("frank", "frank", "no ties", 600, statistic="rosenblatt")
    assert abs(found - 0.05) < margin(0.05, 600)


def test_mid_ranks_lose_the_level_where_matching_keeps_it():
    with pytest.warns(RuntimeWarning, match="x has ties"):
        assert (
            fit_levels.rejected("clayton", "clayton", "80% zeros", 100, estimator="likelihood")
            > 0.3
        )


@pytest.mark.parametrize(("margins", "least"), [("no ties", 0.9), ("5 levels", 0.8)])
def test_the_power_against_the_opposite_tail(margins, least):
    assert fit_levels.rejected("gumbel", "clayton", margins, 100) > least


@pytest.mark.parametrize(
    ("margins", "options"),
    [
        *((margins, {}) for margins in MARGINS),
        ("no ties", {"method": "kendall"}),
        ("5 levels", {"d": 3}),
    ],
    ids=str,
)
@pytest.mark.parametrize("family", MODELS)
def test_the_coverage(family, margins, options):
    runs = 400 if margins == "no ties" else 150
    assert (fit_levels.covered(family, margins, runs, **options) > 0.95 - margin(0.95, runs)).all()


def test_kendalls_estimate_covers_where_the_likelihood_is_biased():
    assert fit_levels.covered_when_strong("frank", 200, "kendall") > 0.95 - margin(0.95, 200)
    assert fit_levels.covered_when_strong("frank", 200, "likelihood") < 0.95 - margin(0.95, 200)


def test_the_coverage_on_a_series():
    assert fit_levels.covered_on_series(500, time_series=True) > 0.95 - margin(0.95, 500)
    assert fit_levels.covered_on_series(500, time_series=False) < 0.8


@pytest.mark.filterwarnings("ignore:No resample changes")
@pytest.mark.parametrize("process", [INDEPENDENT, AR, ZEROS], ids=lambda process: process.name)
@pytest.mark.parametrize(
    ("measure", "options"),
    [
        (gpucop.blomqvist_beta, {}),
        (gpucop.tail_dependence, {"k": 100}),
        (gpucop.kendall_tau, {"kind": "joint", "d": 3}),
        (gpucop.spearman_rho, {"kind": "lower", "d": 3}),
    ],
)
def test_the_coverage_of_the_measures_of_corners_and_of_all_columns(process, measure, options):
    assert fit_levels.measure_covered(measure, process, 300, **options) > 0.95 - margin(0.95, 300)


@pytest.mark.parametrize("zeros", [0, 0.6])
@pytest.mark.parametrize("family", ["joe_90", "bb1", "tawn"])
def test_the_level_and_the_coverage_of_the_families_of_pairs(family, zeros):
    assert pair_levels.rejected(family, zeros, 300) < 0.05 + margin(0.05, 300)
    assert (pair_levels.covered(family, zeros, 300)[0] > 0.95 - margin(0.95, 300)).all()


@pytest.mark.parametrize("tau", [0.5, 0.98])
@pytest.mark.parametrize("family", ["gaussian", "frank"])
def test_the_simulated_interval_covers_on_30_rows(family, tau):
    assert pair_levels.covered_by_simulation(family, 30, tau, 500)[0] > 0.95 - margin(0.95, 500)


def test_tawn_seldom_wins_on_independent_pairs():
    assert pair_levels.tawn_wins(100, 300) < 0.1
