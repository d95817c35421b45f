"""The bootstrap of a fit, and its interval by simulation."""

import functools
import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpucop
from gpucop import copulas

fit_copula = functools.partial(gpucop.fit_copula, time_series=False)
GUMBEL = copulas.Gumbel(2)


@pytest.mark.parametrize(("zeros", "method"), [(0, "likelihood"), (0, "kendall"), (0.7, "kendall")])
def test_the_replicates_are_fits_of_ranked_samples_with_the_ties_of_the_data(zeros, method):
    """Each spread has a relative error of 2.2%."""
    x = np.maximum(GUMBEL.sample(200, rng=0), zeros)
    fit = fit_copula(x, "gumbel", method=method)
    found, samples = fit.bootstrap(rng=0), fit.copula.sample(200, 999, rng=1)
    tied = np.take_along_axis(np.sort(x, axis=0)[None], samples.argsort(1).argsort(1), axis=1)
    expected = fit_copula(tied, "gumbel", method=method).parameters
    assert_allclose(found.standard_error, expected.std(), rtol=0.11)
    assert abs(found.replicates.mean() - expected.mean()) < 0.16 * expected.std()
    assert_array_equal(found.estimate, fit.parameters)


def test_a_function_of_the_model_may_be_a_number_or_a_vector():
    fit = fit_copula(copulas.Rotated(GUMBEL, 90).sample(200, rng=0), "gumbel_90")
    run = functools.partial(fit.bootstrap, n_resamples=199, rng=0)
    (theta,), tau = run().replicates, run(lambda model: model.kendall_tau)
    assert_allclose(tau.replicates, 1 / theta - 1)
    assert_array_equal(tau.confidence_interval(), np.sort(tau.replicates)[[4, -5]])
    assert tau.test(0).pvalue == 0.01
    both = run(lambda model: [model.kendall_tau, model.model.theta])
    assert isinstance(both, gpucop.results.Estimate)
    assert (both.batch_shape, both.estimate.shape) == ((), (2,))
    assert_array_equal(both.replicates, [tau.replicates, theta])
    assert both.to_frame().shape == (2, 4)
    assert repr(pickle.loads(pickle.dumps(both))) == repr(both)
    for method in ("basic", "normal"):
        assert_allclose(both.confidence_interval(method=method), both.confidence_interval(), 0.1)


def test_an_infinite_df_keeps_its_interval():
    with pytest.warns(RuntimeWarning, match="df is infinite"):
        fits = fit_copula(copulas.StudentT(0.5, 20).sample(300, 20, rng=0), "t")
    fit = fits.member(int(np.abs(fits.df - 20).argmin()))
    found = fit.bootstrap(n_resamples=199, rng=0)
    low, high = found.confidence_interval()
    assert found.names == ("rho", "df")
    assert low[1] < fit.df < high[1] == found.standard_error[1] == np.inf
    assert "inf" in repr(found)


def test_a_batch_mixes_ties_and_undefined_members():
    x = copulas.Gaussian(0.5, 3).sample(150, 3, rng=0)
    x[1, :, 0], x[2] = 0, np.maximum(x[2], 0.6)
    with pytest.warns((RuntimeWarning, UserWarning), match="constant column"):
        fit = fit_copula(x, "gaussian")
    found = fit.bootstrap(n_resamples=99, rng=0)
    assert (found.batch_shape, found.replicates.shape) == ((3,), (3, 3, 99))
    assert_allclose(found.standard_error, fit.standard_error, rtol=0.35)
    assert_array_equal(
        found.member(0).replicates, fit.member(0).bootstrap(n_resamples=99, rng=0).replicates
    )
    of_model = fit.bootstrap(lambda model: model.correlation[0, 1], n_resamples=99, rng=0)
    assert_allclose(of_model.replicates, found.replicates[:, 0])
    with gpucop.config_context(memory=2**20, threads=1):
        assert_array_equal(fit.bootstrap(n_resamples=99, rng=0).replicates, found.replicates)


@pytest.mark.parametrize("zeros", [0, 0.5])
def test_every_engine_gives_the_same_intervals(backend, zeros):
    fit = fit_copula(np.maximum(GUMBEL.sample(50, rng=0), zeros), "gumbel")

    def both():
        simulated = fit.confidence_interval(0.8, "simulation", n_resamples=9, rng=0)
        return np.append(fit.bootstrap(n_resamples=9, rng=0).replicates, simulated)

    expected = both()
    with gpucop.config_context(**backend.options):
        assert_allclose(both(), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (999, TypeError, "function must take a model"),
        (lambda model: "tau", TypeError, "must return real numbers"),
        (lambda model: None, TypeError, "must return real numbers"),
        (lambda model: np.eye(2), ValueError, r"returned the shape \(2, 2\)"),
        (lambda model: np.ones(int(10 * model.theta)), ValueError, "one shape for all models"),
    ],
)
def test_a_bad_function(function, error, message):
    with pytest.raises(error, match=message):
        fit_copula(GUMBEL.sample(100, rng=0), "gumbel").bootstrap(function, rng=0)


def test_nan_from_the_function_is_counted():
    fit = fit_copula(GUMBEL.sample(100, rng=0), "gumbel")
    (theta,), top = fit.bootstrap(rng=0).replicates, fit.parameters[0] + 0.3
    with pytest.warns(RuntimeWarning, match=f"{(theta > top).sum()} of the 999 values"):
        found = fit.bootstrap(lambda model: np.nan if model.theta > top else model.theta, rng=0)
    assert found.confidence_interval().high <= top


def test_what_is_refused():
    x = GUMBEL.sample(200, rng=0)
    series = gpucop.fit_copula(x, "gumbel", time_series=True)
    for call in (series.bootstrap, lambda: series.confidence_interval(method="simulation")):
        with pytest.raises(ValueError, match="samples independent rows"):
            call()
    with pytest.raises(
        ValueError, match="two columns and one parameter, and this fit has 2 columns and 2"
    ):
        fit_copula(x, "t").confidence_interval(method="simulation")
    with pytest.raises(ValueError, match="n_resamples must be an integer from 199"):
        fit_copula(x, "gumbel").confidence_interval(0.99, "simulation", n_resamples=99)


@pytest.mark.parametrize("zeros", [0, 0.6])
def test_at_each_end_the_estimate_lies_in_a_tail_of_its_distribution(zeros):
    """Each share of 0.1 has an error of 0.007 from the interval, and 0.007 from this check."""
    x = np.maximum(copulas.Rotated(GUMBEL, 270).sample(40, rng=0), zeros / 2)
    low, high = fit_copula(x, "gumbel_270").confidence_interval(
        0.8, "simulation", n_resamples=1999, rng=0
    )
    shares = []
    for (theta,) in (low, high):
        samples = copulas.Rotated(copulas.Gumbel(theta), 270).sample(40, 2000, rng=1)
        tied = np.take_along_axis(np.sort(x, axis=0)[None], samples.argsort(1).argsort(1), axis=1)
        with warnings.catch_warnings(action="ignore"):
            found = fit_copula(np.concatenate([x[None], tied]), "gumbel_270", ties="midrank")
        shares.append((found.parameters[1:] > found.parameters[0]).mean())
    assert_allclose(shares, [0.1, 0.9], atol=0.035)


def test_a_simulated_interval_reaches_the_limits_and_serves_a_batch():
    x = np.array([copulas.Gaussian(rho).sample(60, rng=0) for rho in (-0.5, 0.05, 0.6, 1)])
    with pytest.warns(RuntimeWarning):
        fit = fit_copula(x, "clayton")
    low, high = fit.confidence_interval(method="simulation", rng=0)
    assert_array_equal(low[:2], 0)
    assert (high[:3] > fit.parameters[:3]).all()
    assert np.isnan([low[3], high[3]]).all()
    assert_array_equal(
        fit.member(2).confidence_interval(method="simulation", rng=0), (low[2], high[2])
    )


def test_the_warnings_name_the_simulation():
    remedy = r"confidence_interval\(method='simulation'\)"
    with pytest.warns(RuntimeWarning, match=f"only 30 rows.*{remedy}"):
        fit_copula(GUMBEL.sample(30, rng=0), "gumbel").confidence_interval()
    with pytest.warns(RuntimeWarning, match=f"so strong.*{remedy}"):
        fit = fit_copula(copulas.Frank.from_tau(0.98).sample(200, rng=0), "frank")
    assert fit.confidence_interval(method="simulation", rng=0).high > 1.1 * fit.parameters
