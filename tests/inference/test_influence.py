"""The standard error of Φ² from its influence values."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpucop
from gpucop._core.arrays import to_host
from gpucop._measures.statistic import statistic_behind
from tests.samples import allow_few_rows, gaussian, sample

LEVELS = {
    "no ties": lambda x: x,
    "five levels": lambda x: np.digitize(x, [-0.8, -0.25, 0.25, 0.8]),
    "60% zeros": lambda x: np.maximum(x, 0.25),
}


def weighted_distance(x, w, shift):
    """Equations 10 and 16 before scaling, where row j stands for w_j rows."""
    n, x = len(x), x.T
    is_tied = x[:, :, None] == x[:, None]
    t = is_tied @ w
    above = n - (x[:, :, None] > x[:, None]) @ w - (t + 1) / 2
    f, c = above / (n - shift), (t - 1 / t) / (6 * (n - shift))
    g = (above * (2 * n - above - shift) - (t * t - 1) / 12) / (2 * n * (n - shift))
    kernel = (np.minimum(f[:, :, None], f[:, None]) - is_tied * c[:, :, None]).prod(axis=0)
    return w @ kernel @ w / n**2 - 2 * w @ g.prod(axis=0) / n


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("d", [2, 3, 5])
@pytest.mark.parametrize(("estimator", "shift"), [("small_sample", 1), ("plugin", 0)])
def test_influence_is_the_slope_by_a_rows_weight(backend, rng, estimator, shift, d, ties):
    x, step = sample(rng, (25, d), ties), 1e-5
    slopes = np.array(
        [
            weighted_distance(x, 1 + h, shift) - weighted_distance(x, 1 - h, shift)
            for h in step * np.eye(25)
        ]
    ) / (2 * step)
    independent = ((49 / 150) if shift else 1 / 3) ** d
    value = gpucop.phi_square(x, estimator=estimator)
    scale = value / (weighted_distance(x, np.ones(25), shift) + independent)
    statistic, engine = statistic_behind(gpucop.phi_square)(estimator), backend.engine()
    found = statistic.with_influence(engine, statistic.prepare(engine, [backend.array(x[None])]))
    (estimate,), (influence,) = map(to_host, found)
    assert_allclose(estimate, value, rtol=1e-10)
    assert_allclose(influence - influence.mean(), 25 * scale * (slopes - slopes.mean()), atol=1e-7)


@pytest.mark.parametrize("kind", LEVELS)
@pytest.mark.parametrize("d", [2, 4])
@pytest.mark.parametrize("measure", [gpucop.phi_square, gpucop.phi])
def test_is_within_two_percent_of_the_jackknife(rng, measure, d, kind):
    x = LEVELS[kind](gaussian(rng, (1000, d), 0.5))
    found, expected = gpucop.asymptotic(measure, x), gpucop.jackknife(measure, x)
    assert_allclose(found.estimate, expected.estimate, rtol=1e-10)
    assert_allclose(found.standard_error, expected.standard_error, rtol=0.02)
    upper_ends = (result.confidence_interval().high for result in (found, expected))
    assert_allclose(*upper_ends, atol=0.04 * expected.standard_error)


@pytest.mark.parametrize("estimator", ["small_sample", "plugin"])
def test_the_bias_is_the_mean_over_all_permutations(backend, estimator):
    x = np.array([[1, 5, 2], [1, 6, 3], [2, 6, 1], [4, 6, 7]])
    orders = list(map(list, itertools.permutations(range(4))))
    permuted = [np.column_stack([x[:, 0], x[a, 1], x[b, 2]]) for a in orders for b in orders]
    with gpucop.config_context(backend="numpy"):
        expected = gpucop.phi_square(np.array(permuted), estimator=estimator).mean()
    found = gpucop.asymptotic(gpucop.phi_square, backend.array(x), estimator=estimator)
    assert_allclose(found._pivot.bias, expected, rtol=1e-12)


@pytest.mark.parametrize("kind", LEVELS)
@pytest.mark.parametrize("d", [2, 5])
def test_independent_data_seldom_exclude_zero(rng, d, kind):
    x = LEVELS[kind](rng.normal(size=(400, 200, d)))
    low, _ = gpucop.asymptotic(gpucop.phi_square, x).confidence_interval()
    assert (low > 0).mean() < 0.025 + 3 * (0.025 * 0.975 / 400) ** 0.5


def test_known_margins_agree_with_the_jackknife(backend, rng):
    u = gpucop.copulas.Clayton(2.0, dim=3).sample(200, rng=rng)
    found = gpucop.asymptotic(gpucop.phi_square, backend.array(u), estimator="known_margins")
    with gpucop.config_context(backend="numpy", engine="tuned"):
        expected = gpucop.jackknife(gpucop.phi_square, u, estimator="known_margins")
    assert_allclose(found.estimate, expected.estimate, rtol=1e-10)
    # For a U-statistic, the jackknife of section 4.2 differs by exactly this factor.
    factor = 199 / 198 * (199 / 200) ** 0.5
    assert_allclose(found.standard_error * factor, expected.standard_error, rtol=1e-9)


@allow_few_rows
def test_a_root_of_zero_has_a_finite_error():
    grid = [[i, j] for i in range(4) for j in range(4)]
    found = gpucop.asymptotic(gpucop.phi, grid, time_series=False)
    assert found.estimate < 0.1
    assert np.isfinite([found.standard_error, *found.confidence_interval()]).all()


@pytest.mark.parametrize("time_series", [False, True])
def test_windows_are_a_batch(backend, rng, time_series):
    x, options = sample(rng, (130, 3), ties=True), {"time_series": time_series}
    found = gpucop.rolling(
        gpucop.phi, backend.array(x), window=100, step=30, inference=gpucop.asymptotic, **options
    )
    expected = gpucop.asymptotic(gpucop.phi, np.stack([x[:100], x[30:]]), **options)
    assert_allclose(found.estimate, expected.estimate, rtol=1e-10)
    assert_allclose(found.standard_error, expected.standard_error, rtol=1e-9)
    assert_allclose(found.confidence_interval(), expected.confidence_interval(), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("kind", LEVELS)
@pytest.mark.parametrize("is_series", [False, True])
def test_intervals_cover(rng, kind, is_series):
    """The true value is that of a million rows. A series has the same law in each row."""
    count, x = 1000, gaussian(rng, (1000, 1000, 3), 0.5)
    for row in range(1, 1000 if is_series else 0):
        x[:, row] = 0.6 * x[:, row - 1] + 0.8 * x[:, row]
    x = LEVELS[kind](x)
    truth = gpucop.phi_square(x.reshape(-1, 3))
    low, high = gpucop.asymptotic(gpucop.phi_square, x, time_series=is_series).confidence_interval()
    assert abs(((low < truth) & (truth < high)).mean() - 0.95) < 3.3 * (0.05 * 0.95 / count) ** 0.5
