"""Fits of the families of pairs and of rotations: their maxima, their limits and their errors."""

import functools
from importlib.metadata import distribution

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import gpucop
from benchmarks.pair_families import PEER_NAMES
from benchmarks.pair_levels import MODELS
from gpucop import copulas
from gpucop._fitting import brent
from gpucop._fitting.families import FAMILIES, rotated_name
from tests.fitting.registry import FOR_PAIRS
from tests.optional import optional

pandas, pv = optional("pandas"), optional("pyvinecopulib")
fit_copula = functools.partial(gpucop.fit_copula, time_series=False)
at_limits = pytest.mark.filterwarnings("ignore:.*(ends at a limit|df is infinite|is so strong)")
SOURCES = [
    *(copulas.Independence(2), copulas.Gaussian(0.7), copulas.Gaussian(-0.4)),
    *(copulas.StudentT(0.4, 3), copulas.Clayton(2), copulas.Gumbel(15), copulas.Frank(6)),
    *(copulas.Tawn(0.3, 1, 4), *MODELS.values()),
]
NESTING = [name for name in FOR_PAIRS if FAMILIES[name](9, 2).record.nested]


@functools.cache
def simulated_and_real(n=300):
    path = distribution("skfolio").locate_file("skfolio/datasets/data/sp500_dataset.csv.gz")
    returns = pandas.read_csv(path, index_col=0).pct_change().to_numpy()[-n:, :8]
    samples = [model.sample(n, rng=seed) for seed, model in enumerate(SOURCES)]
    return np.array([*samples, *returns.reshape(n, 4, 2).swapaxes(0, 1)])


def model_at(family, parameters):
    return FAMILIES[family](9, 2).reported_model(np.asarray(parameters, float))


def naive_likelihood(model, x):
    """Each row's mass in its box, over the area. An untied value's side of the box is tiny."""
    low, high = stats.rankdata(x, "min", axis=0) - 1, stats.rankdata(x, "max", axis=0)
    point = high / (len(x) + 1)
    side = 2e-4 * np.minimum(point, 1 - point)
    ends = np.where(high > low + 1, np.array([low, high]) / len(x), [point - side, point + side])
    corners = [model.cdf(np.column_stack([a[:, 0], b[:, 1]])) for a in ends for b in ends]
    return np.log(np.dot([1, -1, -1, 1], corners) / (ends[1] - ends[0]).prod(axis=1)).sum()


@pytest.mark.parametrize("zeros", [0, pytest.param(0.4, marks=pytest.mark.slow)])
@pytest.mark.parametrize("family", FOR_PAIRS)
def test_a_fit_is_a_maximum_of_the_naive_likelihood_near_the_truth(family, zeros):
    x = np.maximum(MODELS[family].sample(1000, rng=0), zeros)
    fit = fit_copula(x, family)
    assert type(fit.copula) is type(MODELS[family])
    assert fit.ties == ("censored" if zeros else "midrank")
    height = naive_likelihood(fit.copula, x)
    assert_allclose(fit.log_likelihood, height, atol=2e-3)
    for step in np.diag(0.05 * fit.standard_error):
        moved = (model_at(family, fit.parameters + sign * step) for sign in (-1, 1))
        assert all(naive_likelihood(model, x) < height for model in moved)
    truth = [getattr(MODELS[family], name) for name in fit.parameter_names]
    assert (np.abs(fit.parameters - truth) < 4 * fit.standard_error).all()


@at_limits
@pytest.mark.parametrize("zeros", [0, pytest.param(0.6, marks=pytest.mark.slow)])
@pytest.mark.parametrize("family", NESTING)
def test_no_fit_ends_below_a_nested_family(family, zeros):
    x = np.maximum(gpucop.pseudo_observations(simulated_and_real()), zeros)
    height = fit_copula(x, family).log_likelihood
    assert (height >= -1e-9).all()
    for nested in FAMILIES[family](9, 2).record.nested:
        assert (height >= fit_copula(x, nested.family.name.lower()).log_likelihood - 1e-9).all()


@at_limits
@pytest.mark.parametrize("family", [name for name in PEER_NAMES if name in FOR_PAIRS])
def test_no_fit_ends_below_the_estimate_of_pyvinecopulib(family):
    """Where ours is lower, Tawn's rule must discard the peer's maximum."""
    x = simulated_and_real()
    fits, gumbel = fit_copula(x, family), fit_copula(x, "gumbel")
    for member, u in enumerate(gpucop.pseudo_observations(x)):
        peer = pv.Bicop(getattr(pv.BicopFamily, family))
        peer.fit(np.asfortranarray(u), pv.FitControlsBicop(parametric_method="mle"))
        rows = model_at(family, peer.parameters.ravel()).logpdf(u)
        if rows.sum() > fits.log_likelihood[member] + 0.01:
            assert family == "tawn"
            assert np.sort(rows - gumbel.member(member).copula.logpdf(u))[:-5].sum() <= 0


def test_a_ridge_through_a_few_rows_is_discarded():
    x = copulas.Independence(2).sample(100, rng=0)
    u = gpucop.pseudo_observations(x)
    ratios = np.log(u[:, 0]) / np.log(u[:, 1])
    ridge = copulas.Tawn(1, ratios.min(), 1000)
    with pytest.warns(RuntimeWarning, match="only by a few rows is discarded"):
        fit = fit_copula(x, "tawn")
    assert ridge.logpdf(u).sum() > fit.log_likelihood + 3
    assert_array_equal(fit.parameters[:2], 1)


@pytest.mark.parametrize("zeros", [0, 0.4])
@pytest.mark.parametrize("degrees", [90, 180, 270])
@pytest.mark.parametrize("family", ["clayton", pytest.param("tawn", marks=pytest.mark.slow)])
def test_a_rotation_fits_the_rotated_model(family, degrees, zeros):
    upright = MODELS.get(family, copulas.Clayton(2))
    x = np.maximum(copulas.Rotated(upright, degrees).sample(800, rng=1), [zeros, zeros / 2])
    fit = fit_copula(x, name := rotated_name(family, degrees))
    assert_allclose(fit.log_likelihood, naive_likelihood(fit.copula, x), atol=2e-3)
    truth = [getattr(upright, name) for name in fit.parameter_names]
    assert (np.abs(fit.parameters - truth) < 4 * fit.standard_error).all()
    test = gpucop.goodness_of_fit_test(x, name, n_resamples=9, rng=0, time_series=False)
    assert test.statistic < 3 * test.replicates.max()
    assert abs(test.copula.kendall_tau - fit.copula.kendall_tau) < 0.05


@pytest.mark.parametrize(
    ("source", "family", "message"),
    [
        (copulas.Clayton(3), "bb6", "theta = 1, so its standard error.* the gumbel copula"),
        (copulas.Survival(copulas.Joe(3)), "survival_bb1", "theta = 0.* survival_gumbel copula"),
        (copulas.Joe(3), "bb1", "with theta = 0"),
        (copulas.Gaussian(-0.5), "bb7", "theta = 1, delta = 0, so 2 .* the independence copula"),
        (copulas.Gaussian(-0.5), "galambos", "the independence copula"),
        (copulas.Gaussian(-0.5), "husler_reiss", "the independence copula"),
        (copulas.Clayton(3), "bb8", "theta = 1e.04, so 2 standard errors .* becomes Frank's"),
    ],
)
def test_a_limit_names_its_parameter_and_the_family_that_it_gives(source, family, message):
    with pytest.warns(RuntimeWarning, match=message):
        fit = fit_copula(source.sample(500, rng=0), family)
    assert np.isnan(fit.standard_error).any()


@at_limits
def test_the_other_parameter_keeps_its_whole_error_at_a_nested_family():
    """Holding θ at 1 would give δ the far smaller error that it has in Gumbel's family."""
    x = copulas.Gumbel(2).sample(500, 40, rng=0)
    fit, gumbel = fit_copula(x, "bb6"), fit_copula(x, "gumbel")
    at_limit = fit.parameters[:, 0] == 1
    assert 10 < at_limit.sum() < 30
    assert (fit.standard_error[at_limit, 1] > 2 * gumbel.standard_error[at_limit, 0]).all()


@pytest.mark.parametrize("family", ["joe_270", pytest.param("plackett", marks=pytest.mark.slow)])
def test_kendalls_estimate_has_the_tau_of_the_data(family):
    x = copulas.Gaussian(-0.6).sample(400, rng=0)
    fit = fit_copula(x, family, method="kendall")
    assert_allclose(fit.copula.kendall_tau, gpucop.kendall_tau(x), atol=1e-6)
    ends = [model_at(family, fit.parameters + s * fit.standard_error / 100) for s in (-1, 1)]
    error = gpucop.asymptotic(gpucop.kendall_tau, x, time_series=False).standard_error
    assert_allclose(50 * abs(ends[1].kendall_tau - ends[0].kendall_tau), error, rtol=0.01)


@at_limits
@pytest.mark.parametrize("family", ["t", "clayton_270"])
def test_ties_are_fitted_alike_on_every_engine(backend, family):
    """These rows hold points, segments and rectangles, and one of them lies in an empty corner."""
    if family == "t" and backend.name in ("strict", "cupy-portable"):
        pytest.skip("a quadrature is slow in this array code, which the other family tries")
    x = np.floor(copulas.StudentT(-0.97, 4).sample(30, 2, rng=0) * [[[5, 20]], [[100, 6]]])
    x[0, 0] = x[0].max(axis=0)
    expected = fit_copula(x, family, ties="censored")
    with gpucop.config_context(**backend.options):
        found = fit_copula(backend.array(x), family, ties="censored")
        assert_allclose(found.standard_error, expected.standard_error, rtol=1e-4)
    assert_allclose(found.parameters, expected.parameters, rtol=1e-5)


@at_limits
@pytest.mark.parametrize("family", NESTING)
def test_a_member_of_a_batch_equals_its_own_fit(family):
    x = simulated_and_real()[:6]
    batch = fit_copula(x, family)
    assert_array_equal(batch.parameters, [fit_copula(own, family).parameters for own in x])


def test_a_series_widens_the_errors():
    x = copulas.ar1(copulas.Gaussian(0.6), 0.9, n=2000, rng=0)
    plain, series = (gpucop.fit_copula(x, "bb1", time_series=own) for own in (False, True))
    assert (series.standard_error > 1.5 * plain.standard_error).all()


def test_what_a_family_cannot_fit_is_refused_with_what_it_can():
    x = copulas.Gumbel(2, 3).sample(50, rng=0)
    for function in (gpucop.fit_copula, gpucop.select_copula, gpucop.goodness_of_fit_test):
        for family in ("bb1", "survival_joe", "clayton_90"):
            with pytest.raises(ValueError, match=f"{family} family is for two .*'survival_gumbel'"):
                function(x, family)
        with pytest.raises(ValueError, match=r"'plackett'.*got 'frank_90'.*'clayton_270'"):
            function(x, "frank_90")
    with pytest.raises(ValueError, match="bb7 family, since it has 2"):
        fit_copula(x[:, :2], "bb7", method="kendall")


def test_brents_method_takes_the_steps_of_scipys(rng):
    centres = rng.uniform(-0.2, 1.2, 50)

    def loss(members, at):
        return np.abs(at - centres[members]) ** 1.5 + np.sin(9 * at) / 20

    found = brent.run_together([brent.minimum(0, 1, 1e-4) for _ in centres], loss)
    search = functools.partial(optimize.minimize_scalar, bounds=(0, 1), options={"xatol": 1e-4})
    expected = [search(functools.partial(loss, member)).x for member in range(50)]
    assert_allclose(found, expected, atol=1e-10)
