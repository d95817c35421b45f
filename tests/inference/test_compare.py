import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gpucop
from tests.naive.phi_square import phi_square
from tests.naive.random import bootstrap_rows, key_for, uniforms
from tests.optional import optional
from tests.samples import allow_few_rows, autoregressive, gaussian, sample

pd = optional("pandas")


@pytest.mark.parametrize(("paired", "second_n"), [(True, 40), (False, 40), (False, 33)])
@pytest.mark.filterwarnings("ignore:The two samples differ clearly in the ties")
def test_first_minus_second(backend, rng, paired, second_n):
    first, second = sample(rng, (40, 3), False), sample(rng, (second_n, 3), True)
    sides = map(backend.array, (first, second))
    result = gpucop.compare(
        gpucop.phi_square, *sides, paired=paired, n_resamples=4, block_length=3, rng=2
    )
    expected = [
        phi_square(first[bootstrap_rows(2, 40, 3, r)])
        - phi_square(second[bootstrap_rows(2, second_n, 3, r, purpose=1 if paired else 2)])
        for r in range(4)
    ]
    assert_allclose(result.estimate, phi_square(first) - phi_square(second), atol=1e-12)
    assert_allclose(result.replicates, expected, atol=1e-12)
    assert_allclose(result.standard_error, np.std(expected, ddof=1))


@pytest.mark.parametrize("paired", [False, True])
def test_the_level_under_equal_dependence(rng, paired):
    runs = 600
    x = gaussian(rng, (runs, 200, 6), 0.5)
    second = x[..., 3:] if paired else x[::-1, :, 3:]
    result = gpucop.compare(
        gpucop.phi_square, x[..., :3], second, paired=paired, n_resamples=100, rng=rng
    )
    assert abs((result.test().pvalue < 0.05).mean() - 0.05) < 3.5 * np.sqrt(0.05 * 0.95 / runs)


def test_the_interval_of_a_difference_may_be_negative(rng):
    result = gpucop.compare(
        gpucop.phi, gaussian(rng, (200, 2), 0.3), gaussian(rng, (200, 2), 0.9), rng=0
    )
    assert -1 < result.confidence_interval().low < result.confidence_interval().high < 0
    assert result.test(alternative="less").pvalue < 1e-6
    with pytest.raises(ValueError, match="biased"):
        result.confidence_interval(method="basic")


def test_a_sample_against_itself_has_no_test(rng):
    x = rng.random((30, 2))
    with pytest.warns(RuntimeWarning, match="standard error is 0"):
        assert np.isnan(gpucop.compare(gpucop.phi_square, x, x, paired=True).test().pvalue)


def test_a_tuple_holds_the_arguments_of_one_side(rng):
    x = rng.random(20)
    result = gpucop.compare(lambda a, b: (b - a).mean(axis=(-2, -1)), (x, x + 3), (x, x + 1))
    assert_allclose(result.replicates, 2)
    with pytest.raises(TypeError, match="takes 1 data argument; the tuple first has 2"):
        gpucop.compare(gpucop.phi_square, (x, x), (x, x))


def test_automatic_blocks_fit_the_shorter_side(rng):
    long = autoregressive(rng.normal(size=(2000, 2)), 0.98)
    result = gpucop.compare(
        gpucop.phi, long, long[:30], block_length="auto", n_resamples=5, time_series=False
    )
    assert result.block_length == 11


def test_paired_rows_must_agree_and_are_dropped_together(rng):
    first, second = (pd.DataFrame(rng.random((30, 2))) for _ in range(2))
    with pytest.raises(ValueError, match="indexes of first and second disagree"):
        gpucop.compare(gpucop.phi, first, second[::-1], paired=True)
    with pytest.raises(ValueError, match="same number of rows; they have 30 and 29"):
        gpucop.compare(gpucop.phi, first, second[1:], paired=True)
    with pytest.raises(ValueError, match="same batch axes"):
        gpucop.compare(gpucop.phi, first, second.to_numpy()[None])
    first.iloc[3, 0] = second.iloc[5, 1] = np.nan
    result = gpucop.compare(gpucop.phi, first, second, paired=True, nan_policy="omit")
    assert result.estimate == gpucop.phi(first.drop([3, 5])) - gpucop.phi(second.drop([3, 5]))


@pytest.mark.parametrize("ties", [False, True])
@allow_few_rows
def test_very_unequal_samples_are_tested_by_random_splits(backend, rng, ties):
    first, second = sample(rng, (2, 12, 3), ties), 5 * sample(rng, (2, 25, 3), ties)
    options = {"n_resamples": 19, "rng": 4}
    result = gpucop.compare(
        gpucop.phi_square, backend.array(first), backend.array(second), **options
    )
    assert result.test().method == "permutation"
    assert result.test(0.1).method == "bootstrap"
    for member in range(2):
        sides = (stats.rankdata(x[member], axis=0) / (x.shape[1] + 1) for x in (first, second))
        small, large = sides
        for own, others in zip(small.T, large.T, strict=True):
            covering = np.sort(others)[(own * 25).astype(int)]
            both_tie = ((own[:, None] == own).sum(1) > 1) & (
                (covering[:, None] == others).sum(1) > 1
            )
            own[both_tie] = covering[both_tie]
        pooled = np.vstack([small, large])
        orders = [np.argsort(uniforms(key_for(4), 6, member, k, 0, 37)) for k in range(19)]
        splits = [
            phi_square(pooled[order[:12]]) - phi_square(pooled[order[12:]]) for order in orders
        ]
        less = (1 + (splits <= result.estimate[member]).sum()) / 20
        greater = (1 + (splits >= result.estimate[member]).sum()) / 20
        found = [
            result.member(member).test(0, side).pvalue for side in ("less", "greater", "two-sided")
        ]
        assert_allclose(found, [less, greater, min(2 * less, 2 * greater, 1)])


@allow_few_rows
def test_other_comparisons_keep_the_normal_test(rng):
    short, long = rng.random((20, 2)), rng.random((41, 2))
    sides = [tuple(x.T) for x in (long, short)]
    assert gpucop.compare(gpucop.vector_tau, *sides, n_resamples=9).test().method == "permutation"
    for result in (
        gpucop.compare(gpucop.phi, short, long[:40], n_resamples=9),
        gpucop.compare(gpucop.phi, short, long, n_resamples=9, block_length=2),
        gpucop.compare(gpucop.rv_coefficient, *sides, n_resamples=9),
    ):
        assert result.test().method == "bootstrap"


@pytest.mark.parametrize("measure", [gpucop.phi_square, gpucop.phi])
def test_different_numbers_of_columns_warn(rng, measure):
    x = rng.random((30, 5))
    with pytest.warns(UserWarning, match="first has 5 columns and second has 2.* not on one scale"):
        gpucop.compare(measure, x, x[:, :2], n_resamples=9)
