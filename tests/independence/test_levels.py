"""Rejection rates under independence, and the papers' examples of dependence."""

import functools

import numpy as np
import pytest

import gpucop
from gpucop.weights import Joint

DATA = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "Bernoulli": lambda rng, shape: rng.random(shape) < 0.5,
    "Poisson": lambda rng, shape: rng.poisson(2, shape),
    "80% zeros": lambda rng, shape: rng.random(shape) * (rng.random(shape) < 0.2),
}
partial, weighted = functools.partial, gpucop.weighted_independence_test
# Each test with its rows and columns.
TESTS = {
    "three columns": (gpucop.independence_test, 20, 3),
    "eight columns": (gpucop.independence_test, 20, 8),
    "groups": (partial(gpucop.independence_test, groups=[[0, 1], [2], [3]]), 30, 4),
    "ks": (partial(gpucop.independence_test, statistic="ks"), 20, 2),
    "serial": (partial(gpucop.serial_independence_test, max_lag=4), 30, 1),
    "joint serial": (partial(gpucop.serial_independence_test, max_lag=2, joint=True), 20, 2),
    "scores": (partial(gpucop.rank_score_test, scores="van_der_waerden"), 20, 4),
    "serial scores": (partial(gpucop.rank_score_test, scores="wilcoxon", max_lag=3), 30, 1),
    "weighted": (partial(weighted, weight="tails"), 20, 4),
    "empirical": (partial(weighted, estimator="empirical"), 20, 3),
    "adaptive": (partial(weighted, weight="adaptive"), 20, 3),
    "joint weight": (partial(weighted, weight=Joint(lambda u: u.min(axis=1), 64)), 20, 2),
}
QUICK = [("three columns", "Bernoulli"), ("serial", "80% zeros"), ("weighted", "Poisson")]
# Among thousands of independent samples, a few look like a series by chance.
pytestmark = pytest.mark.filterwarnings("ignore:Found constant", "ignore:The rows do not look")


def rejections(result):
    """By the test's own p-value, and by any bar of its dependogram."""
    adjusted = getattr(result, "adjusted_pvalues", result.pvalue[..., None])
    return np.stack([result.pvalue <= 0.05, adjusted.min(axis=-1) <= 0.05], axis=-1)


def margin(runs):
    return 3.7 * np.sqrt(0.05 * 0.95 / runs)


@pytest.mark.parametrize(
    ("name", "data"),
    [
        pytest.param(name, data, marks=[] if (name, data) in QUICK else [pytest.mark.slow])
        for name in TESTS
        for data in DATA
    ],
)
def test_permutation_tests_hold_their_level(rng, name, data):
    test, n, d = TESTS[name]
    runs = 2500
    x = DATA[data](rng, (runs, n, d))
    # Members without ties would share one table, whose own error the margin leaves out.
    parts = x[:, None] if data == "normal" else [x]
    found = np.concatenate([rejections(test(part, n_resamples=39, rng=rng)) for part in parts])
    few_arrangements = data in ("Bernoulli", "80% zeros") and (
        d == 2 or name in ("weighted", "empirical")
    )
    assert (found.mean(axis=0) < 0.05 + margin(runs)).all()
    assert (found.mean(axis=0) > (0 if few_arrangements else 0.05 - margin(runs))).all()


@pytest.mark.slow
@pytest.mark.parametrize("data", ["normal", "Bernoulli", "Poisson"])
@pytest.mark.parametrize("test", [gpucop.independence_test, gpucop.rank_score_test, weighted])
def test_the_asymptotic_method_holds_its_level(rng, test, data):
    runs = 2000
    rates = rejections(test(DATA[data](rng, (runs, 500, 4)), method="asymptotic")).mean(axis=0)
    assert (np.abs(rates - 0.05) < margin(runs)).all(), rates


def test_pairwise_but_not_jointly_independent(rng):
    z = rng.normal(size=(500, 50, 5))
    z[..., 0] = np.abs(z[..., 0]) * np.sign(z[..., 1] * z[..., 2])
    z[..., 4] = z[..., 3] / 2 + np.sqrt(3) / 2 * z[..., 4]
    result = gpucop.independence_test(z, rng=rng)
    power = dict(zip(result.subsets, (result.adjusted_pvalues <= 0.05).mean(axis=0), strict=True))
    assert power.pop((0, 1, 2)) > 0.99
    assert power.pop((3, 4)) > 0.5
    # The union of the two dependent sets is dependent too.
    del power[0, 1, 2, 3, 4]
    assert max(power.values()) < 0.05


def test_the_tent_map_is_found_and_ljung_box_misses_it(rng):
    x = rng.random((500, 100))
    for i in range(98, -1, -1):
        x[:, i] = np.where(x[:, i] < 0.5, x[:, i + 1] / 2, 1 - x[:, i + 1] / 2)
    result = gpucop.serial_independence_test(x[..., None], 3, n_resamples=999, rng=rng)
    assert (result.adjusted_pvalues[:, 0] <= 0.05).all()
    assert (result.pvalue <= 0.05).all()
    assert (gpucop.ljung_box_test(x[..., None], 3).pvalue <= 0.05).mean() < 0.1
