"""Level and power on 200 rows. Bounds are 3.5 Monte Carlo errors."""

import numpy as np
import pytest

from benchmarks.change_levels import (
    CHANGE,
    HARD,
    NO_CHANGE,
    found_exactly,
    rejected,
    rejected_in_silence,
)

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings(
        "ignore:The level of",
        "ignore:A change was found",
        "ignore:The spread of x changes",
        "ignore:A change seems to lie near",
    ),
]
RUNS = 400
HIGHEST = 0.05 + 3.5 * np.sqrt(0.05 * 0.95 / RUNS)


@pytest.mark.parametrize("name", NO_CHANGE)
@pytest.mark.parametrize("statistic", ["kendall", "copula"])
def test_the_level(statistic, name):
    assert 0 < rejected(NO_CHANGE[name], statistic, RUNS, 200) < HIGHEST


def test_independent_multipliers_lose_the_level_on_a_series():
    assert rejected(NO_CHANGE["AR(0.5)"], "kendall", RUNS, 200, block_length=1) > HIGHEST


def test_the_power():
    strength, shape = CHANGE.values()
    assert rejected(strength, "kendall", RUNS, 200) > 0.5
    assert rejected(strength, "copula", RUNS, 200) > 0.4
    assert rejected(shape, "copula", RUNS, 200) > 0.55
    assert rejected(shape, "kendall", RUNS, 200) < HIGHEST


@pytest.mark.parametrize(("name", "n"), [*((name, 200) for name in HARD), ("a GARCH factor", 500)])
def test_where_the_level_fails_a_rejection_warns(name, n):
    assert rejected_in_silence(HARD[name], RUNS, n) < HIGHEST


def test_blocks_that_are_too_long_warn_and_true_changes_do_not():
    independent = NO_CHANGE["independent rows"]
    assert rejected_in_silence(independent, RUNS, 20) < HIGHEST
    assert rejected_in_silence(independent, 50, 200, block_length=100) == 0
    assert rejected_in_silence(CHANGE["correlation 0.3 to 0.6"], 100, 500) > 0.85


def test_several_changes_are_placed_and_none_is_invented():
    assert found_exactly((0.3, 0.7, 0.3), 40) >= 0.8
    assert found_exactly((0.5, 0.5, 0.5), 40) >= 0.8
