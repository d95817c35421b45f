"""A few cases of `benchmarks/hypothesis_levels.py`, with fewer runs."""

import pytest

from benchmarks.hypothesis_levels import (
    FALSE_HYPOTHESES,
    HARD_CASES,
    TRUE_HYPOTHESES,
    rejected,
    rejected_in_silence,
)

pytestmark = pytest.mark.slow
RUNS = 200


def highest_share(nominal=0.08):
    return nominal + 2.5 * (nominal * (1 - nominal) / RUNS) ** 0.5


@pytest.mark.parametrize("ties", ["no ties", "five levels"])
@pytest.mark.parametrize("name", TRUE_HYPOTHESES)
def test_the_level(name, ties):
    nominal = 0.1 if name.startswith("lasting") else 0.08
    assert rejected(TRUE_HYPOTHESES[name], RUNS, 100, ties) <= highest_share(nominal)


@pytest.mark.parametrize(
    ("name", "ties"),
    [
        ("exchange, Gumbel, τ = 0.98", "no ties"),
        ("radial, Gaussian, τ = 0.98", "five levels"),
        ("equality, Gaussian, τ = 0.98", "five levels"),
        ("extreme value, Gumbel, τ = 0.98", "60% zeros"),
    ],
)
def test_the_level_under_strong_dependence_on_more_rows(name, ties):
    """A bias in the replicates shows only once the statistic's own spread has become small."""
    assert rejected(TRUE_HYPOTHESES[name], RUNS, 300, ties) <= highest_share()


def test_the_extreme_value_test_allows_for_the_spread_under_another_copula():
    case = HARD_CASES["extreme value, strong Tawn"]
    assert rejected(case, RUNS, 300, "no ties") <= highest_share()


@pytest.mark.parametrize(
    ("name", "ties"),
    [
        ("extreme value, strong Tawn", "60% zeros"),
        ("conditional, linear, noise 0.05, 1 given", "no ties"),
        ("conditional, linear, noise 0.05, 3 given", "five levels"),
        ("conditional, U-shaped, noise 0.1, 5 given", "no ties"),
        ("conditional, oscillating, 5 given", "no ties"),
    ],
)
def test_a_test_that_rejects_too_often_warns(name, ties):
    assert rejected_in_silence(HARD_CASES[name], RUNS, 500, ties) <= highest_share()


@pytest.mark.parametrize("name", FALSE_HYPOTHESES)
def test_the_power(name):
    runs, least = (200, 0.25) if name.startswith("lasting") else (20, 0.75)
    assert rejected(FALSE_HYPOTHESES[name], runs, 500, "no ties") >= least
