"""R's copula 1.1-6, on stock returns and on the Danish fire losses."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpucop
from gpucop._fitting import families

FAMILIES = ("gaussian", "t", "clayton", "gumbel", "frank")
pytestmark = pytest.mark.filterwarnings("ignore:x has ties")


@pytest.fixture(params=[("eustock_300", 0), ("eustock_300", 1), ("danish_ties", 0)], ids=str)
def case(request, shared, r_reference):
    name, number = request.param
    values = json.loads((shared / "reference/fitting.json").read_text())[name][number]
    return r_reference(name)[0][:, values["columns"]], values


@pytest.mark.parametrize("family", FAMILIES)
def test_densities_and_rosenblatts_transform(case, family):
    x, expected = case[0], case[1]["families"][family]["at"]
    model = families.FAMILIES[family](*x.shape).reported_model(np.array(expected["parameters"]))
    u = gpucop.pseudo_observations(x)
    assert_allclose(model.logpdf(u[:5]), expected["logpdf_first_5"], rtol=1e-9)
    assert_allclose(model.logpdf(u).sum(), expected["logpdf_sum"], rtol=1e-10)
    assert_allclose(model.rosenblatt(u[:5]), expected["rosenblatt_first_5"], rtol=1e-9)


@pytest.mark.parametrize("method", ["likelihood", "kendall"])
@pytest.mark.parametrize("family", FAMILIES)
def test_fits_errors_and_statistics(case, family, method):
    x, expected = case[0], case[1]["families"][family]["mpl" if method == "likelihood" else "itau"]
    options = {"time_series": False}
    if family == "clayton" and expected["parameters"][0] < 0:
        with pytest.warns(RuntimeWarning, match="ends at a limit, with theta = 0"):
            assert gpucop.fit_copula(x, family, **options).parameters == 0
        return
    fit = gpucop.fit_copula(x, family, method=method, **options)
    assert_allclose(fit.parameters, expected.get("theta_of_mean_tau", expected["parameters"]), 1e-5)
    for name in {"log_likelihood", "aic"} & expected.keys():
        assert_allclose(getattr(fit, name), expected[name], rtol=1e-9)

    errors = fit.standard_error[: len(expected["standard_error"])]
    if method == "likelihood":
        # R holds df fixed.
        assert_allclose(errors, expected["standard_error"], rtol=0.06 if family == "t" else 1e-6)
    elif family != "frank":  # R's derivative of Frank's τ is wrong.
        assert_allclose(errors, expected["standard_error"], rtol=0.02)

    for name, statistic, rtol in (("Sn_max", "cvm", 1e-4), ("SnB_mid", "rosenblatt", 1e-5)):
        if name in expected:
            options |= {"statistic": statistic, "estimator": method, "n_resamples": 1}
            assert_allclose(
                gpucop.goodness_of_fit_test(x, family, **options).statistic, expected[name], rtol
            )


def test_measures(case):
    x, expected = case[0], case[1]["measures"]
    assert_allclose(gpucop.kendall_tau(x), expected["mean_kendall"])
    if len(x) == 300:  # The losses have ties, which R does not average over.
        assert_allclose(gpucop.blomqvist_beta(x), expected["betan"])
        for tail in ("lower", "upper") if "k" in expected else ():
            assert_allclose(gpucop.tail_dependence(x, tail=tail), expected[f"lambda_{tail}"])


def test_the_t_copula_misses_the_tails_of_the_danish_losses(r_reference, axes):
    x = r_reference("danish_ties")[0]
    assert_allclose(
        [gpucop.tail_dependence(x, tail=t, k=75) for t in ("lower", "upper")], [0, 0.39], atol=0.01
    )
    assert (
        gpucop.goodness_of_fit_test(x, "t", n_resamples=99, rng=0, time_series=False).pvalue == 0.01
    )
    data, model = gpucop.fit_copula(x, "t", time_series=False).plot(axes).lines[:2]
    assert_allclose(np.interp([0.05, 0.95], *model.get_data()), 0.12, atol=0.01)
    assert_allclose(np.interp([0.05, 0.95], *data.get_data()), [0, 0.39], atol=0.02)
