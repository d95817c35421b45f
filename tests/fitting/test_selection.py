"""The options of a selection, independence, the user's own margins, and the pictures."""

import functools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import gpucop
from gpucop import copulas
from gpucop._fitting.families import FAMILIES
from tests.optional import optional

pandas, figure = optional("pandas"), optional("matplotlib.figure")
select = functools.partial(gpucop.select_copula, time_series=False)
fit_copula = functools.partial(gpucop.fit_copula, time_series=False)
fit_test = functools.partial(gpucop.goodness_of_fit_test, n_resamples=39, rng=0)
NEGATIVE = copulas.Rotated(copulas.Joe(3), 270)


def test_all_families_find_the_truth_and_leave_out_rotations_of_the_wrong_sign():
    models = NEGATIVE, copulas.Tawn(0.4, 0.9, 5), copulas.Independence(2)
    x = np.array([model.sample(600, rng=0) for model in models])
    selection = select(x, "all", criterion="bic")
    assert selection.best.tolist() == ["joe_270", "tawn", "independence"]
    assert sorted(selection.families) == sorted(FAMILIES)
    for name, aic in zip(selection.families, selection.aic.T, strict=True):
        assert np.isnan(aic[:2]).tolist() == ["survival" in name, name.endswith(("90", "270"))]
    alone = pickle.loads(pickle.dumps(selection)).member(0)
    assert repr(alone.copula) == repr(fit_copula(x[0], "joe_270").copula)
    assert repr(alone).splitlines()[2].split()[:2] == ["joe_270", "BIC"]
    assert len(repr(selection).splitlines()) == 13
    assert np.isnan(alone.fits["survival_joe"].standard_error).all()
    with pytest.raises(ValueError, match="was left out"):
        _ = alone.fits["survival_joe"].copula


@pytest.mark.parametrize("zeros", [0, 0.5])
def test_rotations_follow_the_named_families_which_are_always_fitted(zeros):
    x = np.maximum(NEGATIVE.sample(300, rng=0), zeros)
    selection = select(x, ["frank", "survival_gumbel"], rotations=True)
    assert selection.families == ("frank", "survival_gumbel", "gumbel", "gumbel_90", "gumbel_270")
    assert np.isnan(selection.aic).tolist() == [False, False, True, False, False]
    assert_array_equal(selection.aic[3], fit_copula(x, "gumbel_90").aic)


def test_all_means_the_families_that_suit_the_columns_and_the_method():
    x = copulas.Survival(copulas.Gumbel(2, 3)).sample(300, rng=0)
    expected = "gaussian t frank independence clayton gumbel survival_clayton survival_gumbel"
    assert select(x, "all").families == tuple(expected.split())
    assert select(x, "all").best == "survival_gumbel"
    assert "families='all'" in repr(select(x))
    assert "families='all'" not in repr(select(x, "all"))


@pytest.mark.slow
def test_all_by_kendall_leaves_out_the_families_that_tau_does_not_decide():
    selection = select(NEGATIVE.sample(400, rng=0), "all", method="kendall")
    assert selection.best == "joe_270"
    assert {len(fit.parameters) for fit in selection.fits.values() if fit.family != "t"} == {0, 1}


def test_the_bic_charges_more_for_a_parameter():
    x = copulas.StudentT(0.5, 15).sample(500, 60, rng=0)
    by_aic, by_bic = (select(x, ["gaussian", "t"], criterion=own) for own in ("aic", "bic"))
    assert_allclose(by_aic.bic - by_aic.aic, np.tile(np.array([1, 2]) * (np.log(500) - 2), (60, 1)))
    assert_array_equal(by_bic.best == "t", by_bic.bic[:, 1] < by_bic.bic[:, 0])
    assert (by_bic.best == "t").sum() < (by_aic.best == "t").sum()
    assert_array_equal(by_bic.to_frame()["bic"], by_bic.bic.ravel())


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"criterion": "AIC"}, ValueError, "criterion must be one of 'aic', 'bic'"),
        ({"rotations": 90}, TypeError, "rotations must be True or False"),
        ({"margins": "normal"}, ValueError, "margins must be one of 'ranks', 'uniform'"),
        ({"families": "every"}, ValueError, "families, unless 'all', must be one of"),
        ({"margins": "uniform", "ties": "censored"}, ValueError, "Use margins='ranks'"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        select(NEGATIVE.sample(50, rng=0), **options)


@pytest.mark.parametrize("zeros", [0, 0.5])
def test_independence_is_a_family_with_no_parameter(zeros):
    x = np.maximum(copulas.Independence(3).sample(100, 200, rng=0), zeros)
    fit = fit_copula(x, "independence")
    assert_array_equal(fit.aic, np.zeros(200))
    assert fit.standard_error.shape == fit.confidence_interval().low.shape == (200, 0)
    assert "AIC" in repr(fit.member(0))
    assert fit.member(0).copula.dim == 3
    # The mean of 200 p-values has an error of 0.02.
    assert abs(fit_test(x, "independence", time_series=False).pvalue.mean() - 0.5125) < 0.07
    assert fit_test(np.maximum(NEGATIVE.sample(100, rng=0), zeros), "independence").pvalue == 0.025


# The user's own margins


@pytest.mark.parametrize(
    ("family", "model"),
    [
        ("gumbel", copulas.Gumbel(2, 3)),
        ("t", copulas.StudentT(0.5, 4)),
        ("joe_270", NEGATIVE),
        ("survival_clayton", copulas.Survival(copulas.Clayton(2))),
    ],
)
def test_uniform_margins_are_not_ranked(family, model):
    u = model.sample(300, rng=0)
    fit, of_ranks = fit_copula(u, family, margins="uniform"), fit_copula(u, family)
    own = FAMILIES[family](*u.shape)
    best = optimize.minimize(
        lambda at: -own.reported_model(at).logpdf(u).sum(),
        of_ranks.parameters,
        method="Nelder-Mead",
    )
    assert_allclose(fit.parameters, best.x, rtol=1e-3)
    assert_allclose(fit.log_likelihood, -best.fun, atol=1e-5)
    assert abs(fit.log_likelihood - of_ranks.log_likelihood) > 0.01
    assert fit.margins == "uniform"
    assert_array_equal(fit_test(u, fit, margins="uniform").pvalue, fit_test(u, family).pvalue)


def test_uniform_margins_on_every_engine(backend):
    u = copulas.Rotated(copulas.Gumbel(2), 90).sample(100, 2, rng=0)
    found = fit_copula(backend.array(u), "gumbel_90", margins="uniform")
    assert_allclose(found.parameters, fit_copula(u, "gumbel_90", margins="uniform").parameters)


def test_the_errors_allow_for_margins_that_were_estimated():
    """The coverage of 1000 intervals has an error of 0.007."""
    z = stats.norm.ppf(copulas.Gumbel(2).sample(300, 1000, rng=0))
    fit = fit_copula(stats.norm.cdf(stats.zscore(z, axis=1)), "gumbel", margins="uniform")
    low, high = fit.confidence_interval()
    assert ((low < 2) & (high > 2)).mean() > 0.95 - 0.025


def test_margins_that_are_not_uniform():
    u = pandas.DataFrame(copulas.Gumbel(2).sample(300, rng=0), columns=["peak", "volume"])
    for function in (fit_copula, select, fit_test):
        with pytest.raises(ValueError, match=r"inside \(0, 1\), and column 'volume' of x goes"):
            function(u.assign(volume=u.volume / u.volume.max()), "gumbel", margins="uniform")
    with pytest.raises(ValueError, match=r"ties in x are heavy.*margins='ranks'"):
        fit_copula(u.clip(lower=0.3), "gumbel", margins="uniform")
    with pytest.warns(RuntimeWarning, match="column 'peak' of x are far from uniform"):
        fit_copula(u.assign(peak=u.peak**3), "gumbel", margins="uniform")


def test_the_test_takes_a_fit_with_its_method():
    x = copulas.Frank(4).sample(100, rng=0)
    found = fit_test(x, fit_copula(x, "frank", method="kendall"))
    assert_array_equal(found.replicates, fit_test(x, "frank", estimator="kendall").replicates)
    with pytest.raises(ValueError, match="fit is of 2 columns, and x has 3"):
        fit_test(copulas.Frank(4, 3).sample(100, rng=0), fit_copula(x, "frank"))
    with pytest.raises(ValueError, match="made with time_series=True"):
        fit_test(x, gpucop.fit_copula(x, "frank", time_series=True))


# Pictures


def new_axes():
    return figure.Figure().subplots()


@pytest.mark.parametrize("kind", ["tails", "kendall"])
@pytest.mark.parametrize("zeros", [0, 0.6])
@pytest.mark.parametrize("columns", [(0, 1), (1, 0)])
def test_the_curve_of_the_right_model_follows_that_of_the_data(kind, zeros, columns):
    x = np.maximum(copulas.Rotated(copulas.Clayton(1), 90).sample(5000, rng=0), [zeros, 0])
    selection = select(x, ["clayton_90", "clayton"])
    ax = selection.plot(new_axes(), kind=kind, columns=columns)
    data, right, wrong = (np.asarray(line.get_ydata())[10:-10] for line in ax.lines[:3])
    assert np.abs(right - data).max() < 0.03 < 0.08 < np.abs(wrong - data).max()


def test_kendalls_curve_is_its_definition():
    x = copulas.Gumbel(2).sample(400, rng=0)
    data, model = fit_copula(x, "gumbel").plot(new_axes(), kind="kendall").lines[:2]
    t, levels = data.get_xdata()[1:], (x[:, None] > x).all(axis=2).sum(axis=1) / 399
    assert_allclose(data.get_ydata()[1:], (levels <= t[:, None]).mean(axis=1))
    theta = fit_copula(x, "gumbel").parameters[0]
    assert_allclose(model.get_ydata()[1:], t - t * np.log(t) / theta, atol=0.01)


def test_the_band_of_the_tails_covers_the_truth():
    """A band of 95% or more misses about 1 in 20 of these points, or fewer."""
    model, misses = copulas.Gumbel(2), []
    for x in model.sample(500, 20, rng=0):
        outline = fit_copula(x, "gumbel").plot(new_axes()).collections[0].get_paths()[0].vertices
        for level in (0.02, 0.5):
            ends = outline[np.abs(outline[:, 0] - level) < 0.003]
            truth = model.cdf([ends[0, 0]] * 2) / ends[0, 0]
            misses.append(not ends[:, 1].min() < truth < ends[:, 1].max())
            assert np.ptp(ends[:, 1]) < 4.2 * np.sqrt(0.25 / (500 * level))
    assert sum(misses) <= 6


def test_contours_lie_over_the_data():
    x = pandas.DataFrame(NEGATIVE.sample(300, rng=0), columns=["rain", "heat"])
    ax = select(x, ["frank", "joe_270"]).plot(new_axes(), kind="contour", columns=("heat", "rain"))
    assert "joe_270" in ax.get_title()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("normal score of heat", "normal score of rain")
    scores = stats.norm.ppf(gpucop.pseudo_observations(x[["heat", "rain"]].to_numpy()))
    assert_allclose(sorted(ax.collections[-1].get_offsets().tolist()), sorted(scores.tolist()))
    with pytest.raises(ValueError, match="kind must be one of 'tails', 'contour', 'kendall'"):
        fit_copula(x, "frank").plot(kind="qq")


def test_a_model_draws_the_levels_of_its_density():
    contours = NEGATIVE.plot(new_axes()).collections[0]
    z = contours.get_paths()[2].vertices
    density = np.exp(NEGATIVE.logpdf(stats.norm.cdf(z))) * stats.norm.pdf(z).prod(axis=1)
    assert_allclose(density, contours.levels[2], rtol=0.02)
    with pytest.raises(ValueError, match="two variables, and this has 3"):
        copulas.Clayton(2, 3).plot()
    with pytest.raises(ValueError, match="has no density"):
        copulas.Comonotone(2).plot()
