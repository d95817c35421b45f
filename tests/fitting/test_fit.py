"""`fit_copula` and `select_copula`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import gpucop
from benchmarks.fitting import MODELS
from gpucop import fit_copula, select_copula
from gpucop._engines import cpu_engine
from gpucop._fitting.families import FAMILIES
from gpucop._fitting.influence import influence_values
from gpucop.copulas import Clayton, Frank, Gaussian, Gumbel, StudentT, Survival
from tests.fitting.registry import FOR_MANY_COLUMNS
from tests.naive import fitting as naive
from tests.optional import optional
from tests.samples import autoregressive, gaussian, said

pd = optional("pandas")
pv = optional("pyvinecopulib")

ARCHIMEDEAN = {"clayton": Clayton, "gumbel": Gumbel, "frank": Frank}


def draw(family, n, d=2, size=(), tau=0.5):
    model = MODELS[family.removeprefix("survival_")](tau, dim=d)
    return (Survival(model) if "survival" in family else model).sample(n, size, rng=0)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("family", FOR_MANY_COLUMNS)
def test_the_likelihood_is_at_its_peak_on_every_engine(backend, family, d):
    x = draw(family, 80, d, size=2)
    fit = fit_copula(backend.array(x), family).member(1)

    def loss(parameters):
        return (
            -FAMILIES[family](d, d).reported_model(parameters).logpdf(naive.mid_ranks(x[1])).sum()
        )

    assert_allclose(fit.log_likelihood, -loss(fit.parameters), rtol=1e-9)
    assert_allclose(optimize.approx_fprime(fit.parameters, loss, 1e-7), 0, atol=2e-3)
    assert fit.aic == 2 * len(fit.parameters) - 2 * fit.log_likelihood
    with gpucop.config_context(backend="numpy", engine="tuned"):
        assert_allclose(fit.parameters, fit_copula(x[1], family).parameters, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:The dependence is so strong")
@pytest.mark.parametrize("tau", [0.05, 0.5, 0.97])
@pytest.mark.parametrize("family", ARCHIMEDEAN)
def test_one_parameter_matches_a_plain_search_and_the_mean_tau(family, tau):
    x, kind = draw(family, 600, 3, tau=tau), ARCHIMEDEAN[family]
    u = naive.mid_ranks(x)
    expected = naive.best(lambda t: kind.from_tau(t, 3).logpdf(u).sum(), 0, 0.999)
    assert_allclose(fit_copula(x, family).copula.kendall_tau, expected, atol=1e-7)
    assert_allclose(
        fit_copula(x, family, method="kendall").copula.kendall_tau, gpucop.kendall_tau(x)
    )


@pytest.mark.parametrize("family", MODELS)
def test_pairs_match_pyvinecopulib(family):
    x = draw(family, 500, tau=-0.4 if family in ("frank", "gaussian") else 0.4)
    peer = pv.Bicop(getattr(pv.BicopFamily, "student" if family == "t" else family))
    peer.fit(pv.to_pseudo_obs(x), pv.FitControlsBicop(parametric_method="mle"))
    fit = fit_copula(x, family)
    assert_allclose(fit.parameters, peer.parameters.ravel(), rtol=2e-3)
    assert -1e-9 < fit.log_likelihood - peer.loglik() < 1e-4


@pytest.mark.parametrize("zeros", [0, 0.7])
@pytest.mark.parametrize("method", ["likelihood", "kendall"])
@pytest.mark.parametrize("d", [2, 3])
def test_the_t_family_is_fit_t_copula(d, method, zeros):
    x = np.maximum(draw("t", 400, d), zeros)
    fit, expected = fit_copula(x, "t", method=method), gpucop.fit_t_copula(x, method=method)
    assert_allclose(fit.parameters, [*expected.correlation[np.triu_indices(d, 1)], expected.df])
    assert_allclose(fit.log_likelihood, expected.log_likelihood)
    assert fit.ties == expected.ties


def test_the_likelihood_needs_no_repair_where_kendalls_matrix_does(rng):
    x = rng.normal(size=(1000, 3)) @ rng.normal(size=(3, 40)) + 0.3 * rng.normal(size=(1000, 40))
    with pytest.warns(RuntimeWarning, match="method='likelihood' needs no repair"):
        assert gpucop.fit_t_copula(x).df < 10
    fit = gpucop.fit_t_copula(x, method="likelihood")
    assert fit.df > 30
    assert not fit.repaired


@pytest.mark.parametrize("family", ["clayton", "gumbel"])
def test_a_survival_family_is_fitted_to_the_negated_data(family):
    x = np.floor(20 * draw(family, 300))
    found, expected = (
        fit_copula((30 - x).astype(np.uint8), f"survival_{family}"),
        fit_copula(x, family),
    )
    assert_allclose(found.to_frame(), expected.to_frame())
    assert found.copula.tail_dependence("upper") == expected.copula.tail_dependence("lower")


@pytest.mark.parametrize(
    ("family", "sign"),
    [("clayton", 1), ("gumbel", 1), ("frank", 1), ("frank", -1), ("gaussian", -1)],
)
def test_the_censored_likelihood_is_that_of_the_boxes(family, sign):
    u = draw(family, 200, 3 if sign > 0 else 2, tau=0.4 * sign)
    x = np.column_stack([np.maximum(u[:, 0], 0.6), np.floor(4 * u[:, 1]), u[:, 2:]])
    fit = fit_copula(x, family)

    def at(tau):
        return naive.censored_log_likelihood(MODELS[family](tau), x)

    assert fit.ties == "censored"
    assert_allclose(fit.log_likelihood, at(tau := fit.copula.kendall_tau), atol=1e-3)
    assert_allclose(tau, naive.best(at, tau - 0.1, tau + 0.1), atol=5e-4)


def test_midranks_are_biased_by_zeros_and_warn():
    x = np.maximum(Clayton(2).sample(5000, rng=0), 0.8)
    fit = fit_copula(x, "clayton")
    assert abs(fit.parameters - 2) < 3 * fit.standard_error
    with pytest.warns(RuntimeWarning, match="ties are heavy"):
        assert fit_copula(x, "clayton", ties="midrank").parameters > 3.5


@pytest.mark.parametrize("family", MODELS)
def test_without_ties_the_sandwich_of_a_pair_is_the_usual_covariance(family):
    """Only it also counts what a row's weight does to its own rank, which R leaves out."""
    x = draw(family, 1000)
    fit = fit_copula(x, family, ties="censored")
    own, ranks = FAMILIES[family](1000, 2), (fit._below[None], fit._sizes[None])
    parameters = own.reported(fit.parameters)[None]
    (scores,), (by_u,) = own.scores(cpu_engine(), gpucop.pseudo_observations(x).T[None], parameters)
    (influence,) = influence_values(cpu_engine(), own, *ranks, parameters, "likelihood")
    influence -= np.linalg.solve(scores @ scores.T, scores * by_u.sum(axis=0))
    influence[1:] *= -(fit.parameters[-1] ** 2)
    assert_allclose(fit.covariance, np.cov(influence) / 1000, rtol=0.01)
    assert_allclose(np.diag(fit.covariance), fit.standard_error**2)


def test_the_errors_of_kendalls_method_are_taus_by_the_delta_method():
    x = draw("frank", 400, 3)
    tau = gpucop.asymptotic(gpucop.kendall_tau, x)
    slope = np.diff([Frank.from_tau(tau.estimate + step).theta for step in (-1e-5, 1e-5)]) / 2e-5
    assert_allclose(
        fit_copula(x, "frank", method="kendall").standard_error, slope * tau.standard_error, 1e-6
    )


def test_a_series_warns_or_gets_wider_errors(rng):
    x = autoregressive(gaussian(rng, (4000, 2)), 0.8)
    plain, message = said(fit_copula, x, "gaussian")
    assert "pass time_series=True" in message
    series = fit_copula(x, "gaussian", time_series=True)
    assert series.parameters == plain.parameters
    assert series.standard_error > 1.3 * plain.standard_error
    width = np.diff(series.confidence_interval(), axis=0)[0]
    assert_allclose(width, 2 * stats.t(9).ppf(0.975) * series.standard_error)


@pytest.mark.parametrize("method", ["likelihood", "kendall"])
@pytest.mark.parametrize("zeros", [0, 0.6])
def test_a_limit_warns_and_has_no_error(method, zeros):
    x = np.maximum(Gaussian(-0.4, 3).sample(300, rng=0), zeros)
    for family, limit in (("clayton", 0), ("gumbel", 1), ("frank", 0)):
        with pytest.warns(RuntimeWarning, match=f"ends at a limit, with theta = {limit},"):
            fit = fit_copula(x, family, method=method)
        assert fit.parameters == limit
        assert np.isnan(fit.standard_error)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("family", MODELS)
def test_nearly_identical_columns_end_at_the_upper_limit(family, d):
    x = np.repeat(np.arange(500.0)[:, None], d, axis=1)
    x[[250, 240][: d - 1], range(1, d)] += 1.5
    fit, message = said(fit_copula, x, family, time_series=False)
    assert "ends at a limit" in message
    assert np.isfinite(fit.log_likelihood)
    assert np.min(fit.copula.kendall_tau) > 0.998
    assert np.isnan(fit.standard_error).all()


def test_an_infinite_df_warns_and_leaves_the_other_errors():
    """Points on a disc avoid the corners, so their tails are lighter than any t copula's."""
    angle, area = np.random.default_rng(0).random((2, 500))
    x = (np.sqrt(area) * [np.cos(2 * np.pi * angle), np.sin(2 * np.pi * angle)]).T
    with pytest.warns(RuntimeWarning, match="df is infinite"):
        fit = fit_copula(x, "t")
    assert_allclose(fit.standard_error, [*fit_copula(x, "gaussian").standard_error, np.nan], 1e-6)


def test_undefined_members_are_nan_and_one_data_set_is_refused(rng):
    x = draw("gumbel", 50, size=3)
    x[0, :, 0], x[1, :, 1] = 1, -x[1, :, 0]
    selection, message = said(select_copula, x, ["gumbel", "gaussian"])
    assert message.count("identical or mirrored in 1 of 3") == 1
    assert message.count("leaves the fit undefined in 1 of 3") == 1
    assert_array_equal(np.isnan(selection.aic).all(axis=1), [True, True, False])
    assert_array_equal(selection.best == "", [True, True, False])
    with pytest.raises(ValueError, match="undefined"):
        _ = selection.fits["gumbel"].member(0).copula
    with pytest.raises(ValueError, match="identical or mirrored"):
        fit_copula(x[1], "frank")


@pytest.mark.parametrize(("family", "tau"), [*((f, 0.98) for f in MODELS), ("frank", -0.98)])
def test_the_likelihoods_errors_warn_where_ranks_are_too_noisy_for_the_dependence(family, tau):
    x = MODELS[family](tau).sample(500, rng=0)
    options = {"family": family, "time_series": False}
    with pytest.warns(RuntimeWarning, match="so strong that .* method='kendall'"):
        fit_copula(x, **options).confidence_interval()
    batch = np.stack([x, MODELS[family](0.85).sample(500, rng=0)])
    with pytest.warns(RuntimeWarning, match="so strong in 1 of"):
        fit_copula(batch, **options).to_frame()
    errors, text = said(lambda: fit_copula(x, method="kendall", **options).standard_error)
    assert errors[0] > 0
    # Under either method, df maximises the likelihood.
    assert "df is too low" in text if family == "t" else not text


def test_too_many_parameters_for_the_rows_are_said(rng):
    with pytest.warns(RuntimeWarning, match="fewer than 5 rows for each column"):
        fit = fit_copula(gaussian(rng, (40, 10)), "gaussian")
    with pytest.warns(RuntimeWarning, match="too few distinct rows for 45 parameters"):
        assert np.isnan(fit.standard_error).all()
    with pytest.warns(RuntimeWarning, match="errors are too large"):
        assert np.isfinite(fit_copula(gaussian(rng, (150, 10)), "gaussian").standard_error).all()
    with pytest.raises(ValueError, match="more rows than columns"):
        fit_copula(gaussian(rng, (10, 10)), "t")


@pytest.mark.parametrize("family", MODELS)
def test_the_least_aic_names_the_true_family(family):
    selection = select_copula(draw(family, 1500))
    assert selection.best == family
    assert selection.families == tuple(selection.fits) == tuple(selection.to_frame().index)
    assert_array_equal(selection.aic, [fit.aic for fit in selection.fits.values()])


def test_only_the_best_family_warns_of_a_limit_until_its_error_is_read():
    selection = select_copula(Frank(-5).sample(500, rng=0), ["clayton", "frank"])
    with pytest.warns(RuntimeWarning, match="clayton fit ends at a limit"):
        assert np.isnan(selection.fits["clayton"].standard_error)
    with pytest.warns(RuntimeWarning, match="ends at a limit"):
        select_copula(Frank(-5).sample(500, rng=0), "clayton")


@pytest.mark.parametrize("levels", [10**9, 5])
def test_the_plot_of_a_true_family_follows_the_data(axes, levels):
    frame = pd.DataFrame(np.floor(levels * draw("survival_clayton", 5000, 3)), columns=[*"abc"])
    fit = fit_copula(frame, "survival_clayton")
    data, model = fit.plot(axes, columns=("c", 0)).lines[:2]
    assert axes.get_title() == "Joint tails of c and a"
    assert np.abs(data.get_ydata() - model.get_ydata())[10:-10].max() < 0.06
    with pytest.raises(ValueError, match=r"two different positions or names among \[a, b, c\]"):
        fit.plot(axes, columns=("a", 0))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda x: fit_copula(x, "normal"), ValueError, "family must be one of 'gaussian'"),
        (lambda x: fit_copula(x, StudentT(0.5, 4)), (TypeError, ValueError), "family must be"),
        (lambda x: fit_copula(x[:, 0], x[:, 1]), TypeError, "takes one table"),
        (lambda x: fit_copula(x, "t", method="mpl"), ValueError, "method must be one of"),
        (lambda x: fit_copula(x, "t", ties="max"), ValueError, "ties must be one of"),
        (lambda x: select_copula(x, []), ValueError, "at least one family"),
        (lambda x: select_copula(x, ["t", "t"]), ValueError, "each once"),
        (lambda x: select_copula(x, ["t", "amh"]), ValueError, "each of families must be one of"),
        (lambda x: select_copula(x, 3), TypeError, "sequence of names"),
    ],
)
def test_bad_arguments(rng, call, error, message):
    with pytest.raises(error, match=message):
        call(rng.random((20, 2)))
