"""The warnings of an interval or a test that cannot be trusted."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import gpucop
from gpucop.copulas import FGM, Gaussian, Independence
from tests.samples import gaussian, said

INFERENCES = {
    "bootstrap": functools.partial(gpucop.bootstrap, n_resamples=199, rng=0),
    "jackknife": gpucop.jackknife,
    "asymptotic": gpucop.asymptotic,
}
each_inference = pytest.mark.parametrize("infer", INFERENCES.values(), ids=list(INFERENCES))


@each_inference
def test_fewer_than_30_rows_warn_when_they_are_used_and_not_when_printed(rng, infer):
    x = gaussian(rng, (30, 2))
    enough, short = infer(gpucop.kendall_tau, x), infer(gpucop.kendall_tau, x[:29])
    assert "95% interval" in repr(short)
    for method in ("confidence_interval", "test", "to_frame"):
        assert not said(getattr(enough, method))[1]
        with pytest.warns(RuntimeWarning, match="rests on only 29 rows") as caught:
            getattr(short, method)()
        assert caught[0].filename == __file__


def test_a_comparison_counts_its_smaller_sample_and_a_window_its_own_rows(rng):
    x = gaussian(rng, (90, 2))
    with pytest.warns(RuntimeWarning, match="only 25 rows"):
        gpucop.compare(gpucop.kendall_tau, x[:40], x[65:], rng=0).test()
    moving = gpucop.rolling(gpucop.kendall_tau, x, window=20, inference=gpucop.asymptotic)
    with pytest.warns(RuntimeWarning, match="only 20 rows"):
        moving.confidence_interval()


@each_inference
@pytest.mark.parametrize("measure", [gpucop.kendall_tau, gpucop.spearman_rho])
def test_rows_in_one_order_give_no_point_interval_in_silence(rng, infer, measure):
    column = rng.random(50)
    estimate = infer(measure, np.column_stack([column, column**2]))
    assert "1 to 1" in repr(estimate)
    with pytest.warns(RuntimeWarning, match="standard error is 0.* single point"):
        assert_allclose(estimate.confidence_interval(), (1, 1))


@pytest.mark.parametrize("model", [FGM(1), Independence(2), Gaussian(0.0)], ids=repr)
def test_the_interval_of_a_models_own_value_does_not_warn(model):
    estimate = gpucop.population_phi_square(model, n_points=2**10, rng=0)
    assert not said(estimate.confidence_interval)[1]


def test_a_tail_interval_from_few_joint_exceedances_never_misses_in_silence():
    model, silent_misses = Gaussian(0.3), 0
    truth = model.cdf([0.01, 0.01]) / 0.01
    for x in model.sample(1000, size=100, rng=1):
        estimate, text = said(
            INFERENCES["bootstrap"], gpucop.tail_dependence, x, k=10, time_series=False
        )
        assert ("Raise k" in text) == (round(10 * estimate.estimate) < 3)
        low, high = said(estimate.confidence_interval)[0]
        silent_misses += not text and not low <= truth <= high
    assert silent_misses <= stats.binom.isf(0.001, 100, 0.05)


@pytest.mark.parametrize("tail", ["lower", "upper"])
@pytest.mark.parametrize(("joint", "warns"), [(2, True), (3, False), (7, False), (8, True)])
def test_three_joint_exceedances_and_three_misses_are_enough(backend, rng, tail, joint, warns):
    ranks = np.column_stack([np.arange(200), np.arange(200)])
    ranks[joint:10, 1], ranks[100 + joint : 110, 1] = (
        np.arange(100 + joint, 110),
        np.arange(joint, 10),
    )
    x = backend.array(rng.permutation(ranks) * (0.5 if tail == "lower" else -0.5))
    estimate, text = said(INFERENCES["bootstrap"], gpucop.tail_dependence, x, k=10, tail=tail)
    assert estimate.estimate == pytest.approx(joint / 10)
    assert ("k=10" in text) == warns


def test_blomqvists_beta_warns_of_few_discordant_rows():
    x = Gaussian.from_tau(0.99).sample(100, rng=0)
    assert gpucop.blomqvist_beta(x) > 0.95
    with pytest.warns(RuntimeWarning, match="Fewer than 3 rows lie on the same side"):
        INFERENCES["bootstrap"](gpucop.blomqvist_beta, x)


def mean_of_all(x):
    return x.mean(axis=(-2, -1))


@pytest.mark.parametrize("time_series", [False, True])
@pytest.mark.parametrize(
    ("measure", "dtype"),
    [
        (gpucop.kendall_tau, float),
        (gpucop.phi_square, float),
        (gpucop.phi, float),
        (mean_of_all, np.float32),
    ],
)
def test_a_difference_of_rounding_noise_is_not_tested(backend, measure, dtype, time_series):
    if backend.name == "strict" and measure is mean_of_all:
        measure = lambda x: x.__array_namespace__().mean(x, axis=(-2, -1))  # noqa: E731
    x = Gaussian(0.5, dim=3).sample(60, size=4, rng=0).astype(dtype)
    sides = backend.array(x), backend.array(x[..., ::-1].copy())
    difference = gpucop.compare(
        measure, *sides, paired=True, n_resamples=19, rng=0, time_series=time_series
    )
    assert_array_equal(difference.estimate, 0)
    with pytest.warns(RuntimeWarning, match="same value up to rounding"):
        assert np.isnan(difference.test().pvalue).all()


def test_a_tiny_true_difference_is_still_tested(rng):
    x = gaussian(rng, (2000, 2))
    swapped, (first, second) = x.copy(), np.argsort(x[:, 0])[1000:1002]
    swapped[[first, second], 0] = x[[second, first], 0]
    difference = gpucop.compare(gpucop.kendall_tau, x, swapped, paired=True, n_resamples=99, rng=0)
    assert abs(difference.estimate) == pytest.approx(4 / (2000 * 1999))
    assert 0.05 < difference.test().pvalue < 1


def squared_cosine_moments(x):
    u = stats.rankdata(x, axis=-2) / (x.shape[-2] + 1)
    waves = np.cos(np.pi * u[..., None] * np.arange(1, 5))
    return ((waves[..., 0, :].mT @ waves[..., 1, :] / x.shape[-2]) ** 2).sum(axis=(-2, -1))


@pytest.mark.parametrize("name", ["bootstrap", "jackknife"])
def test_a_users_sum_of_squares_is_not_rejected_in_silence(name):
    batch = INFERENCES[name](squared_cosine_moments, Independence(2).sample(100, 100, rng=0))
    outcomes = [said(batch.member(member).test, 0) for member in range(100)]
    assert sum(test.pvalue <= 0.05 for test, _ in outcomes) > 20
    silent = sum(test.pvalue <= 0.05 and "bias" not in text for test, text in outcomes)
    assert silent <= stats.binom.isf(0.001, 100, 0.05)
    with pytest.warns(RuntimeWarning, match="bias in squared_cosine_moments.* The interval"):
        batch.confidence_interval()


def test_the_bias_of_a_users_difference_and_of_windows_warns():
    x = Independence(2).sample(2000, rng=0)
    with pytest.warns(RuntimeWarning, match="bias in difference in"):
        gpucop.compare(squared_cosine_moments, x[:60], x[60:], n_resamples=99, rng=0).test()
    moving = gpucop.rolling(
        squared_cosine_moments, x, window=100, step=500, inference=gpucop.jackknife
    )
    with pytest.warns(RuntimeWarning, match="bias in"):
        moving.confidence_interval()


def test_a_comparison_with_a_coarser_sample_warns(backend):
    fine, coarse = special.ndtri(Gaussian(0.6).sample(300, size=2, rng=0))
    compare = functools.partial(gpucop.compare, gpucop.kendall_tau, n_resamples=2, rng=0)
    coarse[:, 1] = coarse[:, 1].round()
    with pytest.warns(RuntimeWarning, match="differ clearly in the ties of column 1 of first"):
        compare(backend.array(fine), backend.array(coarse))
    fine[:, 1] = fine[:, 1].round()
    assert not said(compare, backend.array(fine), backend.array(coarse))[1]
