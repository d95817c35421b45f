"""A few cases of `benchmarks/hypothesis_levels.py`, with fewer runs."""

import pytest

from benchmarks.hypothesis_levels import FALSE_HYPOTHESES, TRUE_HYPOTHESES, rejected

pytestmark = pytest.mark.slow
RUNS = 200


@pytest.mark.parametrize("ties", ["no ties", "five levels"])
@pytest.mark.parametrize("name", TRUE_HYPOTHESES)
def test_the_level(name, ties):
    nominal = 0.1 if name.startswith("lasting") else 0.08
    error = (nominal * (1 - nominal) / RUNS) ** 0.5
    assert rejected(TRUE_HYPOTHESES[name], RUNS, 100, ties) <= nominal + 2.5 * error


@pytest.mark.parametrize("name", FALSE_HYPOTHESES)
def test_the_power(name):
    runs, least = (200, 0.25) if name.startswith("lasting") else (20, 0.75)
    assert rejected(FALSE_HYPOTHESES[name], runs, 500, "no ties") >= least
