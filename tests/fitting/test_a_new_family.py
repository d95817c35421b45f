"""A record alone gives a family its model, its fits and its test, on every engine."""

import functools
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import gpucop
from gpucop._fitting import search
from gpucop._fitting.families import FAMILIES
from gpucop._fitting.pair import PairFitting
from gpucop.copulas import FGM, Gumbel
from gpucop.copulas._pairs.model import Pair
from gpucop.copulas._pairs.rotation import reflected
from tests.fitting.toy import TOY

TRUTH = np.array([3.0, 0.6])
MODEL = Pair(TOY, TRUTH)
fit_copula = functools.partial(gpucop.fit_copula, time_series=False)
fit_test = functools.partial(gpucop.goodness_of_fit_test, time_series=False, rng=0)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(FAMILIES, "toy", functools.partial(PairFitting, TOY))
    for name, record in {"toy": TOY, "gumbel": Gumbel._record.pair}.items():
        turned = functools.partial(PairFitting, reflected(record, True, False))
        monkeypatch.setitem(FAMILIES, f"turned_{name}", turned)


def printed_cdf(u, v, theta, psi):
    x, y = -np.log(u), -np.log(v)
    return np.exp(-(1 - psi) * x - ((psi * x) ** theta + y**theta) ** (1 / theta))


def printed_likelihood(parameters, x):
    """Each row's mass in its box, over the area. An untied value's side of the box is tiny."""
    low, high = stats.rankdata(x, "min", axis=0) - 1, stats.rankdata(x, "max", axis=0)
    point = high / (len(x) + 1)
    side = 2e-4 * np.minimum(point, 1 - point)
    low, high = np.where(
        high > low + 1, np.array([low, high]) / len(x), [point - side, point + side]
    )
    with np.errstate(divide="ignore"):
        corners = [
            printed_cdf(a[:, 0], b[:, 1], *parameters) for a in (low, high) for b in (low, high)
        ]
    return np.log(np.dot([1, -1, -1, 1], corners) / (high - low).prod(axis=1)).sum()


def with_zeros(x):
    return np.where(x < [0.3, 0.5], 0, x)


def test_samples_follow_the_copula(backend):
    with gpucop.config_context(**backend.options):
        x = MODEL.sample(4000, rng=0)
    assert_allclose(x, MODEL.sample(4000, rng=0), rtol=1e-9)
    points = np.array([[0.2, 0.7], [0.7, 0.2], [0.5, 0.5]])
    expected = printed_cdf(*points.T, *TRUTH)
    assert_allclose(MODEL.cdf(points), expected, rtol=1e-13)
    assert_allclose(MODEL.sf(points), 1 - points.sum(axis=1) + expected, rtol=1e-13)
    shares = (x[:, None] <= points).all(axis=2).mean(axis=0)
    assert (np.abs(shares - expected) < 4 * np.sqrt(expected * (1 - expected) / 4000)).all()


def test_the_other_order_is_the_other_h_function():
    u, step = np.array([[0.2, 0.7], [0.7, 0.2]]), np.array([0, 1e-6])
    levels = MODEL.rosenblatt(u, order=[1, 0])
    assert_allclose(levels[:, 0], (MODEL.cdf(u + step) - MODEL.cdf(u - step)) / 2e-6, rtol=1e-7)
    assert_allclose(MODEL.inverse_rosenblatt(levels, order=[1, 0]), u)


def test_tau_by_quadrature_is_gumbels_where_the_toy_is_gumbel():
    assert_allclose(Pair(TOY, [2.5, 1]).kendall_tau, 0.6, atol=1e-5)


@pytest.mark.parametrize("spoil", [np.positive, with_zeros])
def test_the_fit_maximises_the_printed_likelihood(backend, spoil):
    x = spoil(MODEL.sample(300, rng=1))
    fit = fit_copula(backend.array(x), "toy")
    assert fit.ties == ("censored" if spoil is with_zeros else "midrank")
    best = optimize.minimize(lambda at: -printed_likelihood(at, x), TRUTH, method="Nelder-Mead")
    assert_allclose(fit.parameters, best.x, rtol=2e-3)
    assert_allclose(fit.log_likelihood, -best.fun, atol=1e-3)
    assert "psi" in repr(fit)


@pytest.mark.slow
@pytest.mark.parametrize("spoil", [np.positive, with_zeros])
def test_the_errors_are_the_spread_of_the_estimates(spoil):
    """The spread of 200 estimates has a relative error of 5%."""
    fits = fit_copula(spoil(MODEL.sample(1000, size=200, rng=2)), "toy")
    assert_allclose(fits.standard_error.mean(axis=0), fits.parameters.std(axis=0), rtol=0.2)
    assert_allclose(fits.member(7).covariance, fits.covariance[7], rtol=1e-12)


@pytest.mark.parametrize("spoil", [np.positive, with_zeros])
@pytest.mark.parametrize("family", ["toy", "gumbel"])
def test_a_rotation_fits_reversed_data_alike(family, spoil):
    x = spoil(MODEL.sample(300, rng=3))
    plain, turned = fit_copula(x, family), fit_copula(x * [-1, 1], f"turned_{family}")
    assert_allclose(turned.parameters, plain.parameters, rtol=1e-6)
    assert_allclose(turned.log_likelihood, plain.log_likelihood, rtol=1e-9)
    assert_allclose(turned.copula.kendall_tau, -plain.copula.kendall_tau, atol=1e-5)


@pytest.mark.parametrize("spoil", [np.positive, with_zeros])
def test_the_test_of_fit_is_the_same_on_every_engine(backend, spoil):
    x = spoil(MODEL.sample(80, rng=4))
    found, expected = (fit_test(data, "toy", n_resamples=9) for data in (backend.array(x), x))
    assert_allclose(found.statistic, expected.statistic, rtol=1e-6)
    assert_allclose(found.replicates, expected.replicates, rtol=1e-6)


@pytest.mark.parametrize("spoil", [np.positive, with_zeros])
@pytest.mark.parametrize("family", ["toy", "turned_gumbel"])
def test_the_test_of_fit_holds_its_level(family, spoil):
    """Of 100 p-values, the mean has an error of 0.029, and 13 or more are under 5% once in 700."""
    model = FAMILIES[family](2, 2).model(TRUTH if family == "toy" else TRUTH[:1])
    pvalues = fit_test(spoil(model.sample(150, size=100, rng=5)), family, n_resamples=39).pvalue
    assert abs(pvalues.mean() - 0.5125) < 4 * 0.029
    assert (pvalues <= 0.05).sum() < 13


def test_the_test_of_fit_sees_the_asymmetry():
    assert fit_test(MODEL.sample(2000, rng=6)[:, ::-1], "toy", n_resamples=99).pvalue == 0.01


def test_what_a_record_does_not_give_is_refused():
    with pytest.raises(ValueError, match="toy family is for two columns; x has 3"):
        fit_copula(Gumbel(2, 3).sample(50, rng=0), "toy")
    with pytest.raises(ValueError, match="does not decide the parameters of the toy family"):
        fit_copula(MODEL.sample(50, rng=0), "toy", method="kendall")


@pytest.mark.parametrize(("highest", "expected"), [(2.0, [1, 1]), (0.5, [0.5, 0.25])])
def test_the_search_follows_a_curved_ridge_to_its_top_or_to_a_limit(rng, highest, expected):
    def evaluate(_, points):
        upper = np.triu_indices(2)
        lines = [
            [optimize.rosen(p), *optimize.rosen_der(p), *optimize.rosen_hess(p)[upper]]
            for p in points
        ]
        return -np.array(lines)

    limits = np.array([[-2, -2], [highest, 3]])
    found = search.maximum(evaluate, rng.uniform(-2, 2, (30, 2)), limits, 1e-6, np.positive)
    assert_allclose(found, np.broadcast_to(expected, found.shape), atol=1e-6)


def test_the_family_that_the_manual_shows_is_the_fgm_copula(monkeypatch):
    page = (Path(__file__).parents[2] / "docs/extending.md").read_text(encoding="utf-8")
    names = {}
    exec(page.partition("## Adding a family")[2].split("```")[1].removeprefix("python"), names)
    monkeypatch.setitem(FAMILIES, "fgm", functools.partial(PairFitting, names["FAMILY"]))
    x = FGM(0.6).sample(2000, rng=0)
    fit = fit_copula(x, "fgm")
    assert abs(fit.parameters[0] - 0.6) < 4 * fit.standard_error[0]
    assert_allclose(fit.copula.cdf(x), FGM(fit.parameters[0]).cdf(x), rtol=1e-13)
    assert_allclose(
        fit.copula.sample(50, rng=1), FGM(fit.parameters[0]).sample(50, rng=1), rtol=1e-9
    )
