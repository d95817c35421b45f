"""The bootstrap of a fitted vine."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpucop
from benchmarks.vine_levels import PARAMETERS, TRUTH, coverage
from gpucop import fit_vine
from gpucop._core.streams import Purpose, Stream, draw_key
from gpucop._engines import cpu_engine


@pytest.fixture(scope="module")
def fit():
    return fit_vine(TRUTH.sample(500, rng=0), structure=TRUTH)


def test_a_replicate_is_a_sample_that_is_ranked_and_fitted_again(fit):
    stream = Stream(draw_key(0), Purpose.VINE_BOOTSTRAP, 5)
    uniforms = cpu_engine().uniforms(stream, range(5), 4, 500).mT
    samples = [fit.copula.inverse_rosenblatt(own) for own in uniforms]
    expected = np.array([fit_vine(x, structure=fit.copula).parameters for x in samples])
    gaps = fit.bootstrap(n_resamples=5, rng=0).replicates.T - expected
    # The search ends within a hundredth of a standard error of the maximum.
    assert (np.abs(gaps) < 0.01 * fit.bootstrap(n_resamples=99, rng=1).standard_error).all()


def test_the_chunks_and_the_threads_change_no_replicate(fit):
    expected = fit.bootstrap(n_resamples=20, rng=0).replicates
    with gpucop.config_context(memory=2**20, threads=1):
        assert_allclose(fit.bootstrap(n_resamples=20, rng=0).replicates, expected, 1e-6)


def test_a_function_sees_the_vine_of_each_replicate(fit):
    taus = fit.bootstrap(lambda vine: vine.edges[0].pair.kendall_tau, n_resamples=20, rng=0)
    thetas = fit.bootstrap(n_resamples=20, rng=0)
    assert_array_equal(thetas.estimate, fit.parameters)
    assert_allclose(taus.replicates, 1 - 1 / thetas.replicates[0])


@pytest.mark.slow
def test_the_intervals_cover():
    runs = 100
    covered = coverage(runs, 500, resamples=79)
    assert len(covered) == len(PARAMETERS)
    assert covered.min() > 0.95 - 3.5 * (0.95 * 0.05 / runs) ** 0.5


def test_a_series_and_too_many_replicates_are_refused(fit):
    with pytest.raises(ValueError, match="time_series=True"):
        fit_vine(TRUTH.sample(200, rng=0), time_series=True).bootstrap()
    with pytest.raises(ValueError, match="n_resamples"):
        fit.bootstrap(n_resamples=10**12)
