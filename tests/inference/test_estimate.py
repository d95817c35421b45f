import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gpucop
from tests.optional import optional
from tests.samples import allow_few_rows, gaussian

pd = optional("pandas")


def mean(x):
    return x.mean(axis=(-2, -1))


@pytest.fixture
def result(rng):
    frame = pd.DataFrame(gaussian(rng, (80, 2), 0.6), columns=["JPM", "XOM"])
    return gpucop.bootstrap(gpucop.phi_square, frame, block_length=4, rng=0)


@pytest.mark.parametrize("method", ["basic", "percentile"])
def test_intervals_match_scipy_on_the_same_replicates(rng, method):
    x = rng.exponential(size=40)
    ours = gpucop.bootstrap(mean, x, rng=0)
    seed = dataclasses.replace(
        stats.bootstrap((x,), np.mean, n_resamples=2, method=method),
        bootstrap_distribution=ours.replicates,
    )
    theirs = stats.bootstrap(
        (x,), np.mean, n_resamples=0, method=method, confidence_level=0.9, bootstrap_result=seed
    )
    assert_allclose(ours.confidence_interval(0.9, method), theirs.confidence_interval)
    assert_allclose(ours.standard_error, theirs.standard_error)


def test_the_normal_interval_and_the_test_agree(result):
    law = stats.norm(result.estimate, result.standard_error)
    low, high = result.confidence_interval(0.9)
    bias = result.replicates.mean() - result.estimate
    assert bias > 0
    assert_allclose([low + bias, high], law.interval(0.9))
    assert_allclose(tuple(result.test(high)), [stats.norm.ppf(0.05), 0.1])
    assert_allclose(tuple(result.test(low)), [stats.norm.isf(0.05), 0.1])
    assert_allclose(result.test(low, "greater").pvalue, 0.05)
    assert_allclose(result.test(high, "less").pvalue, 0.05)


@allow_few_rows
def test_the_interval_of_phi_square_is_clipped(rng):
    weak, strong = (gaussian(rng, (20, 2), correlation) for correlation in (0.0, 0.9999))
    intervals = gpucop.bootstrap(gpucop.phi_square, [weak, strong], rng=0).confidence_interval(
        0.999
    )
    assert (intervals.low[0], intervals.high[1]) == (0, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.test(), "weighted_independence_test"),
        (lambda r: r.test(1), "strictly between 0 and 1"),
        (lambda r: r.test(np.nan), "value must be finite"),
        (lambda r: r.test(0.5, "unequal"), "alternative must be one of"),
        (lambda r: r.confidence_interval(95), "confidence_level must lie strictly between"),
        (lambda r: r.confidence_interval(method="percentile"), "biased upwards"),
        (lambda r: r.confidence_interval(method="bca"), "method must be one of"),
        (lambda r: r.member(0), "single data set"),
    ],
)
def test_refusals(result, call, message):
    with pytest.raises(ValueError, match=message):
        call(result)


def test_immutable_also_after_pickling(result):
    for copy in (result, pickle.loads(pickle.dumps(result))):
        assert_array_equal(copy.replicates, result.replicates)
        assert isinstance(copy.estimate, np.float64)
        with pytest.raises(AttributeError):
            copy.estimate = 0
        with pytest.raises(ValueError, match="read-only"):
            copy.replicates[0] = 0


def test_the_summary(result):
    assert repr(result).splitlines()[0] == "phi_square of [JPM, XOM] on 80 rows"
    assert f"{result.estimate:.4g}" in repr(result)
    assert "bootstrap, 999 replicates, block length 4" in repr(result)
    assert repr(result.test(0.2)).startswith("Test of phi_square = 0.2 against != 0.2")


@allow_few_rows
def test_members_and_frames_of_a_batch(rng):
    x = rng.random((2, 3, 20, 2))
    batch = gpucop.bootstrap(gpucop.phi_square, x, n_resamples=7, rng=0)
    one = batch.member((1, 2))
    assert one.estimate == gpucop.phi_square(x[1, 2]) == batch.member(1).member(-1).estimate
    assert_array_equal(one.replicates, batch.replicates[1, 2])
    assert batch.test(0.5).member((1, 2)).pvalue == one.test(0.5).pvalue
    assert batch.to_frame().loc[(1, 2)].to_dict() == one.to_frame().iloc[0].to_dict()
    assert list(one.to_frame()) == ["estimate", "standard_error", "low", "high"]
    assert len(batch.test(0.5).to_frame()) == 6
    with pytest.raises(IndexError, match=r"shape is \(2, 3\)"):
        batch.member((0, 0, 0))


@pytest.mark.parametrize("estimator", ["small_sample", "known_margins"])
@pytest.mark.parametrize("inference", [gpucop.bootstrap, gpucop.jackknife])
def test_the_interval_of_phi_is_the_root_of_that_of_its_square(inference, estimator):
    x = gpucop.copulas.Gaussian(0.3).sample(80, size=6, rng=0)
    options = {"estimator": estimator} | ({"rng": 0} if inference is gpucop.bootstrap else {})
    root, square = (inference(measure, x, **options) for measure in (gpucop.phi, gpucop.phi_square))
    assert_allclose(root.estimate, gpucop.phi(x, estimator=estimator))
    assert_allclose(root.replicates**2, np.maximum(square.replicates, 0))
    assert_allclose(root.confidence_interval(), np.sqrt(square.confidence_interval()))
    assert_allclose(root.member(2).test(0.3).pvalue, square.test(0.09).pvalue[2])
    moving = gpucop.rolling(gpucop.phi, x, window=80, inference=inference, **options)
    assert_allclose(np.squeeze(moving.confidence_interval()), root.confidence_interval())


@pytest.mark.parametrize(
    ("measure", "is_lowered"),
    [
        (gpucop.distance_correlation, True),
        (gpucop.rv_coefficient, True),
        (gpucop.vector_tau, False),
    ],
)
def test_only_measures_that_cannot_be_negative_are_lowered_by_their_bias(rng, measure, is_lowered):
    x = gaussian(rng, (60, 6), 0.4)
    result = gpucop.bootstrap(measure, x[:, :3], x[:, 3:], n_resamples=199, rng=0)
    bias = result.replicates.mean() - result.estimate
    assert bias > 0 or not is_lowered
    low, high = stats.norm(result.estimate, result.standard_error).interval(0.8)
    assert_allclose(result.confidence_interval(0.8), [low - bias * is_lowered, high])
