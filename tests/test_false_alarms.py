"""Ordinary data seldom draw a warning."""

import pytest
from scipy import stats

from benchmarks.false_alarms import MOST_FALSE_ALARMS, WARNINGS, rate

RUNS = 150


@pytest.mark.slow
@pytest.mark.parametrize("margin", ["no ties", "five levels"])
@pytest.mark.parametrize("name", WARNINGS)
def test_a_warning_is_rare_on_ordinary_data(name, margin):
    assert RUNS * rate(name, margin, RUNS) <= stats.binom.isf(0.001, RUNS, MOST_FALSE_ALARMS)
