"""Intervals and comparisons for a series, from a few long groups of rows."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gpucop
from tests.naive.phi_square import phi_square
from tests.samples import autoregressive, gaussian, sample

SERIES = {"time_series": True}


def mean(x):
    return x.mean(axis=(-2, -1))


def without_each_group(function, x, groups):
    starts, length = np.arange(groups) * len(x) // groups, len(x) // groups
    return np.array([function(np.delete(x, np.s_[s : s + length], axis=0)) for s in starts])


def jackknife_variance(values):
    return (len(values) - 1) / len(values) * ((values - values.mean()) ** 2).sum()


def assert_follows(result, law):
    """The interval is that of `law`, and the test rejects just outside it."""
    low, high = result.confidence_interval(0.8)
    assert_allclose([low, high], law.interval(0.8))
    assert_allclose([result.test(low).pvalue, result.test(high, "less").pvalue], [0.2, 0.1])


@pytest.mark.parametrize("ties", [False, True])
def test_the_jackknife_leaves_out_each_group(backend, rng, ties):
    x = sample(rng, (53, 3), ties, correlation=0.8)
    result = gpucop.jackknife(gpucop.phi_square, backend.array(x), **SERIES)
    expected = without_each_group(phi_square, x, 5)
    assert_allclose(result.replicates, expected, rtol=1e-10)
    assert_follows(result, stats.t(4, result.estimate, np.sqrt(jackknife_variance(expected))))
    assert (result.block_length, result.degrees_of_freedom) == (10, 4)
    assert "for a time series, t with 4 df" in repr(result)


@pytest.mark.parametrize(("n", "groups"), [(10, 5), (2399, 5), (2400, 6), (8000, 20), (50_000, 20)])
def test_the_number_of_groups(rng, n, groups):
    x = rng.normal(size=n)
    for length in (1, "auto"):
        assert len(gpucop.jackknife(mean, x, block_length=length, **SERIES).replicates) == groups


def test_the_jackknife_of_a_mean_is_the_t_test_of_the_group_means(rng):
    x = autoregressive(rng.normal(size=(4000, 1)), 0.8)
    expected = stats.ttest_1samp(x.reshape(10, -1).mean(axis=1), 0.1)
    assert_allclose(tuple(gpucop.jackknife(mean, x, **SERIES).test(0.1)), expected[:2])


@pytest.mark.parametrize("n", [50, 53])
def test_asymptotic_takes_the_group_means_of_the_influence(backend, rng, n):
    x, y = gaussian(rng, (n, 2)).T
    result = gpucop.asymptotic(gpucop.vector_tau, backend.array(x), backend.array(y), **SERIES)
    influence = 2 * (np.sign(x[:, None] - x) * np.sign(y[:, None] - y)).sum(axis=1) / (n - 1)
    sums = np.add.reduceat(influence - influence.mean(), np.arange(5) * n // 5)
    assert_follows(result, stats.t(4, result.estimate, (sums / (n / 5)).std(ddof=1) / np.sqrt(5)))


def test_the_bootstrap_takes_long_blocks_and_a_wider_quantile(backend, rng):
    x, y = (backend.array(part) for part in gaussian(rng, (63, 2)).T)
    options = {"n_resamples": 30, "rng": 0}
    result = gpucop.bootstrap(gpucop.vector_tau, x, y, **options, **SERIES)
    blocks = gpucop.bootstrap(gpucop.vector_tau, x, y, block_length=12, **options)
    assert_array_equal(result.replicates, blocks.replicates)
    assert_follows(result, stats.t(6, result.estimate, blocks.standard_error / (1 - 1 / 5)))
    for method in ("basic", "percentile"):
        with pytest.raises(ValueError, match=f"too few blocks for a {method} interval"):
            result.confidence_interval(method=method)


def test_a_block_length_sets_the_number_of_groups(rng):
    x = rng.normal(size=1000)
    result = gpucop.jackknife(mean, x, block_length=300, **SERIES)
    assert (len(result.replicates), result.block_length) == (3, 333)
    with pytest.warns(UserWarning, match="block_length=10 is shorter than the 200 rows"):
        assert gpucop.bootstrap(mean, x, block_length=10, **SERIES).degrees_of_freedom == 1.5 * 99
    with pytest.raises(ValueError, match="at most half of the 1000 rows"):
        gpucop.bootstrap(mean, x, block_length=501, **SERIES)
    with pytest.raises(
        ValueError, match="at least 10 rows, to cut them into 5 groups; there are 9"
    ):
        gpucop.jackknife(mean, x[:9], **SERIES)


def test_comparing_means_is_a_t_test_of_the_group_means(rng):
    first, second, longer = (3**k * rng.normal(size=n) for k, n in enumerate((500, 500, 2800)))
    means = [
        x.reshape(groups, -1).mean(axis=1) for x, groups in ((first, 5), (second, 5), (longer, 7))
    ]
    welch = stats.ttest_ind(means[0], means[2], equal_var=False)
    result = gpucop.compare(mean, first, longer, **SERIES)
    assert_allclose([*result.test(), result.degrees_of_freedom], [*welch[:2], welch.df])
    assert_allclose(result.confidence_interval(), welch.confidence_interval())
    assert result.replicates.shape == (12,)
    paired = gpucop.compare(mean, first, second, paired=True, **SERIES)
    assert_allclose(tuple(paired.test()), stats.ttest_rel(means[0], means[1])[:2])


def test_each_member_of_a_comparison_has_its_own_degrees_of_freedom(rng):
    first, second = gaussian(rng, (2, 3, 40, 2))
    batch = gpucop.compare(gpucop.phi, first, second, **SERIES)
    alone = gpucop.compare(gpucop.phi, first[2], second[2], **SERIES)
    assert_allclose(batch.member(2).confidence_interval(), alone.confidence_interval())
    assert len(set(batch.degrees_of_freedom)) == 3


@pytest.mark.parametrize("inference", [gpucop.jackknife, gpucop.asymptotic, gpucop.bootstrap])
def test_rolling_passes_the_option_to_its_inference(rng, inference):
    x, y = np.split(gaussian(rng, (2, 70, 2)), 2, axis=2)
    options = {"rng": 0} if inference is gpucop.bootstrap else {}
    alone = inference(gpucop.vector_tau, x[0, :40], y[0, :40], **options, **SERIES)
    for keywords in (
        {"inference": inference, **SERIES},
        {"inference": functools.partial(inference, **SERIES)},
    ):
        moving = gpucop.rolling(gpucop.vector_tau, x, y, window=40, step=15, **options, **keywords)
        found = np.array(moving.member(0).confidence_interval())[:, 0]
        assert_allclose(found, alone.confidence_interval())


def test_a_measure_with_its_own_parameter_time_series_still_gets_it(rng):
    def scaled(x, time_series=1):
        return time_series * mean(x)

    x = rng.normal(size=30)
    result = gpucop.jackknife(scaled, x, time_series=3)
    assert_allclose(result.estimate, 3 * x.mean())
    assert len(result.replicates) == 30
