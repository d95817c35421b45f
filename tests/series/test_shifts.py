"""Tests of independence between series, by circular shifts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpucop
from gpucop import weights
from tests.naive.random import key_for, uniforms
from tests.samples import autoregressive, sample

SHIFT_PURPOSE = 5
TESTS = {
    "Möbius": (gpucop.independence_test, {}),
    "Kolmogorov": (gpucop.independence_test, {"statistic": "ks"}),
    "scores": (gpucop.rank_score_test, {"scores": "van_der_waerden"}),
    "weighted": (gpucop.weighted_independence_test, {"weight": "upper"}),
    "empirical": (gpucop.weighted_independence_test, {"estimator": "empirical"}),
    "adaptive": (gpucop.weighted_independence_test, {"weight": "adaptive"}),
    "joint": (
        gpucop.weighted_independence_test,
        {"weight": weights.Joint(lambda u: u[..., 0], 64)},
    ),
}


def statistics(result):
    names = ("subset_statistics", "weight_statistics", "statistic")
    return next(getattr(result, name) for name in names if hasattr(result, name))


def of_shifted_data(test, x, units, shifts, **options):
    """The statistics of data whose units were really turned, one data set for each shift."""
    turned = np.stack([x] * len(shifts))
    for own, amounts in zip(turned, shifts, strict=True):
        for unit, amount in zip(units[1:], amounts, strict=True):
            own[:, unit] = np.roll(x[:, unit], -amount, axis=0)
    with gpucop.config_context(backend="numpy"):
        return statistics(test(turned, n_resamples=1, time_series=False, **options))


@pytest.mark.parametrize("name", TESTS)
def test_two_series_take_every_shift(backend, rng, name):
    test, options = TESTS[name]
    batch = np.stack([sample(rng, (21, 2), ties) for ties in (False, True, False)])
    result = test(backend.array(batch), time_series=True, **options)
    assert (result.method, result.null.n_resamples) == ("circular shift", 20)
    for member, x in enumerate(batch):
        expected = of_shifted_data(test, x, [0, 1], np.arange(21)[:, None], **options)
        assert_allclose(statistics(result)[member], expected[0], rtol=1e-9, atol=1e-12)
        assert_allclose(result.null.replicates[member], expected[1:], rtol=1e-9, atol=1e-12)
        if name != "adaptive":
            sizes = np.abs(expected).ravel().round(9)
            assert_allclose(result.pvalue[member], (sizes >= sizes[0]).mean())


@pytest.mark.parametrize("groups", [[[0], [1], [2], [3]], [[2, 0], [3], [1]]])
def test_more_units_each_take_their_own_uniform_shift(backend, rng, groups):
    batch = np.stack([sample(rng, (25, 4), ties) for ties in (True, False)])
    options = {"groups": groups, "n_resamples": 12, "rng": 3, "time_series": True}
    result = gpucop.independence_test(backend.array(batch), **options)
    for member, x in enumerate(batch):
        drawn = [
            uniforms(key_for(3), SHIFT_PURPOSE, member, 0, k, 12) for k in range(len(groups) - 1)
        ]
        shifts = (25 * np.transpose(drawn)).astype(int)
        expected = of_shifted_data(gpucop.independence_test, x, groups, shifts, groups=groups)
        assert_allclose(result.null.replicates[member], expected, rtol=1e-9, atol=1e-12)


def test_fewer_resamples_are_distinct_shifts_and_more_extend_them(rng):
    x = rng.random((40, 2))
    few, more, every = (
        gpucop.rank_score_test(x, scores=np.exp, n_resamples=count, rng=0, time_series=True).null
        for count in (10, 38, 10**6)
    )
    assert_array_equal(few.replicates, more.replicates[:10])
    assert len(np.unique(more.replicates)) == 38
    assert np.isin(more.replicates, every.replicates).all()
    assert "39 circular shifts" in repr(every)


def test_the_lines_of_the_dependogram_agree_with_the_pvalues(rng):
    x = autoregressive(sample(rng, (6, 80, 3), ties=False, correlation=0.45), 0.6)
    result = gpucop.independence_test(x, n_resamples=199, rng=0, time_series=True)
    rejected = result.adjusted_pvalues <= 0.05
    assert 0 < rejected.sum() < rejected.size
    assert_array_equal(result.subset_statistics > result.critical_values(), rejected)
    assert_array_equal(result.member(4).critical_values(), result.critical_values()[4])


def test_refusals(rng):
    x = rng.random((30, 2))
    permuted, shifted = (gpucop.independence_test(x, time_series=own).null for own in (None, True))
    for test in (
        gpucop.independence_test,
        gpucop.weighted_independence_test,
        gpucop.rank_score_test,
    ):
        with pytest.raises(ValueError, match="no earlier null can serve"):
            test(x, null=permuted, time_series=True)
        with pytest.raises(ValueError, match="method='asymptotic' cannot serve time_series=True"):
            test(x, method="asymptotic", time_series=True)
    with pytest.raises(ValueError, match="shifts of one series"):
        gpucop.independence_test(x, null=shifted)
    with pytest.raises(ValueError, match="max_lag tests one series against its own past"):
        gpucop.rank_score_test(x[:, 0], max_lag=1, time_series=True)
    with pytest.raises(ValueError, match=r"independent rows.* gpucop.independence_test"):
        gpucop.likelihood_ratio_test(x, time_series=True)
    with pytest.raises(ValueError, match="Lower max_size"):
        gpucop.independence_test(rng.random((30, 18)), time_series=True)
    x[7, 0] = np.nan
    with pytest.raises(ValueError, match="gap inside the series"):
        gpucop.independence_test(x, time_series=True, nan_policy="omit")
