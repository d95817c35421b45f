"""The t copula under ties, and the pairwise likelihood ratio."""

import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import gpucop
from gpucop import fit_t_copula
from gpucop._censoring import pairs
from gpucop._censoring.formulas import FormulaSpec
from gpucop._censoring.rows import CensoredRows
from gpucop._censoring.ties import distortions
from gpucop._engines import cpu_engine
from gpucop._fitting.elliptical.ties import _GAUSSIAN, _STUDENT, PairwiseLikelihood
from gpucop.copulas import Gaussian, StudentT
from gpucop.copulas._elliptical.pair import FINE_CDF
from tests.naive import t_copula as naive
from tests.samples import said

RATIO = {"method": "likelihood_ratio"}
COARSENED = {
    "zeros": lambda u: np.maximum(u, 0.6),
    "a cap": lambda u: np.minimum(u, 0.6),
    "five levels": lambda u: np.floor(5 * u),
    "counts": stats.poisson(1).ppf,
}


def ranks(x):
    below = stats.rankdata(x.T, "min", axis=1).astype(np.int32) - 1
    return below, stats.rankdata(x.T, "max", axis=1).astype(np.int32) - below


def mixed(n, d=3, df=3, seed=0):
    """A column with zeros, one of three levels, and one without ties."""
    u = StudentT(0.5, df, d).sample(n, rng=seed)
    return np.column_stack([np.maximum(u[:, 0], 0.5), np.floor(3 * u[:, 1]), u[:, 2:]])


def as_rows(first, second):
    ends = np.array([[0, 2], [first[0] < first[1], 2 + (second[0] < second[1])]])[..., None]
    levels = np.array([*first, *second], float)
    return CensoredRows(cpu_engine(), levels, ends, np.zeros(1, int), np.ones(1))


def spec_and_point(rho, eta):
    point = [np.arctanh(rho), eta][: 2 if eta else 1]
    return FormulaSpec(_STUDENT if eta else _GAUSSIAN, n_moving=1), np.array([point])


def one_row(first, second, rho, eta):
    """The log-likelihood, and its slope in ρ."""
    return as_rows(first, second).evaluate(*spec_and_point(rho, eta))[:, 0] / [1, 1 - rho**2]


@pytest.mark.parametrize(("rho", "eta"), [(0.5, 0.25), (-0.8, 1.5), (0.9, 0.0)])
def test_the_slopes_in_the_ends_are_the_limits_of_differences(rho, eta):
    ends = [(0.2, 0.2), (0.5, 0.5), (0, 0.6), (0.3, 0.32), (0.9, 1)]
    # Differences would magnify the error of the fit's coarse quadrature.
    law, angle = spec_and_point(rho, eta)
    law = law._replace(family=replace(law.family, cdf=FINE_CDF))
    for row in map(np.array, itertools.product(ends, ends)):
        slopes = as_rows(*row).slopes_in_the_ends(law, angle)[..., 0]
        for end, side in np.ndindex(2, 2):
            step, is_point = np.zeros((2, 2)), row[side, 0] == row[side, 1]
            step[side, slice(None) if is_point else end] = 1e-5
            if row[side, end] in (0, 1) or (is_point and end == 0):
                assert slopes[end, side] == 0
            else:
                above, below = (
                    as_rows(*row + move).evaluate(law, angle)[0, 0] for move in (step, -step)
                )
                assert_allclose(slopes[end, side], (above - below) / 2e-5, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(("rho", "df"), [(0.5, 4), (-0.8, 0.7), (0.95, 30), (0, 2)])
def test_each_shape_of_row_matches_its_integral(rho, df):
    ends = [(0.2, 0.2), (0.999, 0.999), (0, 0.6), (0.3, 0.32), (0.9, 1), (0.001, 0.002)]
    for first, second in itertools.combinations_with_replacement(ends, 2):
        value, slope = one_row(first, second, rho, 1 / df)
        assert_allclose(value, naive.censored_log_likelihood(first, second, rho, df), atol=1e-6)
        assert_allclose(one_row(second, first, rho, 1 / df), [value, slope], atol=1e-6)
        above, below = (one_row(first, second, rho + h, 1 / df)[0] for h in (1e-4, -1e-4))
        assert_allclose(slope, (above - below) / 2e-4, rtol=1e-3, atol=1e-3)


def test_the_gaussian_copula_is_the_limit_also_far_from_the_diagonal():
    for first, second in itertools.product([(0.01, 0.01), (0, 0.02)], [(0.97, 0.97), (0.98, 1)]):
        expected = naive.censored_log_likelihood(first, second, 0.9, 1e8)
        assert expected < -15
        assert_allclose(one_row(first, second, 0.9, 0.0)[0], expected, rtol=1e-3)


@pytest.mark.slow
def test_the_fit_maximises_the_sum_over_pairs():
    x = mixed(40, df=1)
    fit = fit_t_copula(x)

    def total(df, shift=0.0):
        pairs = itertools.combinations(range(3), 2)
        return sum(
            naive.pair_log_likelihood(x[:, p], fit.correlation[p] + shift, df) for p in pairs
        )

    assert 0.5 < fit.df < 50
    assert_allclose(fit.log_likelihood, total(fit.df), atol=1e-5)
    for neighbour in ((fit.df * 1.05, 0), (fit.df / 1.05, 0), (fit.df, 0.005), (fit.df, -0.005)):
        assert total(*neighbour) < fit.log_likelihood


@pytest.mark.parametrize("kind", COARSENED)
@pytest.mark.slow
def test_the_fit_matches_pyvinecopulibs_for_discrete_data(kind):
    import pyvinecopulib as pv

    x = COARSENED[kind](StudentT(0.5, 4).sample(2000, rng=1))
    (low, high) = np.stack([naive.censored_ends(column) for column in x.T], axis=2)
    # Its discrete variables need intervals, so an untied value gets a narrow one.
    u = np.asfortranarray(np.hstack([high + 1e-4 * (low == high), low - 1e-4 * (low == high)]))
    peer = pv.Bicop(family=pv.BicopFamily.student, var_types=["d", "d"])
    peer.fit(u)
    fit = fit_t_copula(x)
    assert_allclose([fit.rho, fit.df], peer.parameters.ravel(), rtol=0.04)


@pytest.mark.parametrize("kind", COARSENED)
def test_ties_do_not_invent_heavy_tails(kind):
    x = COARSENED[kind](Gaussian(0.5).sample(2000, rng=1))
    fit = fit_t_copula(x)
    assert fit.ties == "censored"
    assert "ties as intervals" in repr(fit)
    assert fit.df > 12
    assert abs(fit.rho - 0.5) < 0.06
    assert fit.test(np.inf).pvalue > 0.05
    assert fit.confidence_interval().high == np.inf
    assert fit_t_copula(x, ties="midrank").df < fit.df / 2


def test_mid_ranks_keep_their_numbers():
    fit = fit_t_copula(np.maximum(Gaussian(0.5).sample(2000, rng=1), 0.6), ties="midrank")
    assert fit.ties == "midrank"
    assert_allclose([fit.df, *fit.confidence_interval()], [1.69, 1.39, 2.15], atol=0.005)


@pytest.mark.parametrize(("name", "score"), [("danish_ties", 0.005), ("uranium_ties", 0.044)])
def test_slight_ties_do_not_switch(r_reference, name, score):
    x, _ = r_reference(name)
    assert_allclose(distortions(*ranks(x)).max(), score, atol=0.0005)
    assert fit_t_copula(x).ties == "midrank"
    assert fit_t_copula(x, ties="censored").ties == "censored"


def test_without_ties_a_pair_has_the_pseudo_likelihood():
    x = StudentT(-0.6, 3).sample(300, rng=0)
    full, censored = fit_t_copula(x, method="likelihood"), fit_t_copula(x, ties="censored")
    assert_allclose([censored.df, full.pairwise_df], full.df, rtol=1e-3)
    assert_allclose(
        [censored.rho, censored.log_likelihood], [full.rho, full.log_likelihood], rtol=1e-4
    )


def test_a_fixed_correlation_is_held():
    x = mixed(60)[:, :2]
    fit = fit_t_copula(x, correlation=0.3)
    assert (fit.rho, fit.ties) == (0.3, "censored")
    assert_allclose(fit.log_likelihood, naive.pair_log_likelihood(x, 0.3, fit.df), atol=1e-5)
    assert fit.confidence_interval().low < fit.df


def scale_by_definition(x, eta, correlation, groups):
    """k, with every derivative taken for one row at a time."""
    (n, d), step = x.shape, 1e-6
    ends, influence, information = [naive.censored_ends(c).T for c in x.T], np.zeros(n), 0
    for pair in itertools.combinations(range(d), 2):
        rho, rows = correlation[pair], np.stack([ends[c] for c in pair], axis=1)
        value, g = np.transpose([one_row(*row, rho, eta) for row in rows])
        a = (np.array([one_row(*row, rho, eta + step)[0] for row in rows]) - value) / step
        e = a - g * (a @ g) / (g @ g)
        influence, information = influence + e, information + e @ e
        for side, column in enumerate(pair):
            is_point = rows[:, side, 0] == rows[:, side, 1]
            upper, lower = rows.copy(), rows.copy()
            upper[:, side] -= step * np.column_stack([is_point, np.ones(n)])
            lower[:, side, 0] += step * ~is_point
            up = (value - [one_row(*row, rho, eta)[0] for row in upper]) / step
            down = ([one_row(*row, rho, eta)[0] for row in lower] - value) / step
            at_least, above = x[:, column] >= x[:, column, None], x[:, column] > x[:, column, None]
            influence -= (at_least @ (e * up) + above @ (e * down)) / n
    influence -= influence.mean()
    if groups is None:
        return influence @ influence / information
    return (
        groups / (groups - 1) * (influence.reshape(groups, -1).sum(axis=1) ** 2).sum() / information
    )


@pytest.mark.parametrize("time_series", [False, True])
@pytest.mark.slow
def test_the_statistic_is_the_scaled_drop_in_the_likelihood(time_series):
    x = mixed(100, d=5)
    fit, likelihood = fit_t_copula(x, time_series=time_series), PairwiseLikelihood.of_one(*ranks(x))
    scale = scale_by_definition(x, 1 / fit.df, fit.correlation, 5 if time_series else None)
    assert time_series or scale > 1
    statistic, pvalue = fit.test(1.5)
    assert_allclose(
        statistic, 2 * (fit.log_likelihood - likelihood.at(1 / 1.5)) / scale, rtol=0.005
    )
    assert_allclose(pvalue, (stats.f(1, 4) if time_series else stats.chi2(1)).sf(statistic))


@pytest.mark.parametrize("time_series", [False, True])
@pytest.mark.parametrize("ties", [False, True])
def test_the_test_rejects_just_outside_the_interval(ties, time_series):
    x = mixed(1500) if ties else StudentT(0.5, 3, 3).sample(1500, rng=0)
    fit = fit_t_copula(x, time_series=time_series)
    low, high = fit.confidence_interval(0.8)
    assert low < fit.pairwise_df < high < np.inf
    assert_allclose([fit.test(low).pvalue, fit.test(high).pvalue], 0.2, rtol=1e-4)
    assert fit.test(3).method == "likelihood_ratio"


def test_three_columns_have_an_interval_and_print_their_pairwise_df():
    x = StudentT(0.5, 20, dim=3).sample(300, rng=1)
    fit, likelihood = fit_t_copula(x), PairwiseLikelihood.of_one(*ranks(x))
    low, high = fit.confidence_interval()
    assert 0 < low < 20 < high
    best = optimize.minimize_scalar(lambda eta: -likelihood.at(eta), bounds=(0, 1)).x
    assert_allclose(1 / fit.pairwise_df, best, atol=2e-4)
    assert f"pairwise df     {fit.pairwise_df:.4g}" in repr(fit)
    assert pickle.loads(pickle.dumps(fit)).confidence_interval() == (low, high)


@pytest.mark.slow
def test_each_member_of_a_batch_takes_its_own_estimator_and_test(backend):
    u = StudentT(0.5, 3).sample(200, 2, rng=0)
    batch = np.stack([u[0], np.floor(5 * u[1])])
    fit = fit_t_copula(backend.array(batch))
    assert fit.ties.tolist() == ["midrank", "censored"]
    assert fit.test(4).method == "jel and likelihood_ratio"
    for member, x in enumerate(batch):
        alone = fit_t_copula(x)
        assert_allclose(np.array(fit.confidence_interval())[:, member], alone.confidence_interval())
        assert_allclose(
            [fit.test(4).pvalue[member], fit.member(member).test(4).pvalue], alone.test(4).pvalue
        )


def test_blocks_of_pairs_and_threads_change_nothing(monkeypatch):
    x = mixed(100, d=5)
    expected = fit_t_copula(x)
    interval = expected.confidence_interval()
    monkeypatch.setattr(pairs, "_rows_in_a_block", lambda _: 300)
    monkeypatch.setattr(pairs, "_MOST_KEPT_ROWS", 0)
    with gpucop.config_context(threads=2, memory=10**5):
        found = fit_t_copula(x)
        assert_allclose(found.confidence_interval(), interval, rtol=1e-4)
    assert_allclose(found.correlation, expected.correlation, atol=1e-4)


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({}, "ties are heavy, and this method takes mid-ranks"),
        ({"ties": "midrank", "time_series": True}, "assumes independent rows"),
    ],
)
def test_methods_that_do_not_hold_warn_and_keep_their_numbers(options, warning):
    x = np.floor(5 * StudentT(0.5, 3).sample(150, rng=0))
    fit, released = fit_t_copula(x, **options), fit_t_copula(x, ties="midrank")
    for call in (
        lambda f: f.confidence_interval(method="jel"),
        lambda f: f.confidence_interval(method="normal"),
        lambda f: f.confidence_interval(method="bootstrap", n_resamples=9, rng=0),
        lambda f: tuple(f.test(3, rho=0.5)),
        lambda f: f.confidence_region().mask,
        lambda f: f.covariance,
    ):
        with pytest.warns(RuntimeWarning, match=f"{warning}.*method='likelihood_ratio'"):
            assert_array_equal(call(fit), call(released))


def test_binary_columns_have_a_correlation_and_no_df():
    x = Gaussian(0.5).sample(4000, rng=0) > [0.5, 0.7]
    with pytest.warns(RuntimeWarning, match="All columns are binary"):
        fit = fit_t_copula(x)
    assert np.isnan([fit.df, fit.test(4).pvalue, *fit.confidence_interval()]).all()
    assert_allclose(Gaussian(fit.rho).sf(1 - x.mean(axis=0)), x.all(axis=1).mean(), rtol=1e-5)


def test_pairs_that_fit_no_matrix_are_repaired():
    x = np.floor(3 * Gaussian(0.7, 8).sample(14, rng=0))
    fit, text = said(fit_t_copula, x)
    assert fit.repaired
    assert "pairs' correlations give no positive definite matrix" in text
    assert np.linalg.eigvalsh(fit.correlation)[0] > 0


def test_the_plot_crosses_its_line_at_the_ends_of_the_interval(axes):
    fit = fit_t_copula(mixed(800))
    df, statistic = fit.plot(axes).lines[0].get_data()
    inside = df[statistic <= stats.chi2(1).isf(0.05)]
    assert_allclose([inside.min(), inside.max()], fit.confidence_interval(), rtol=0.03)


def test_refusals():
    x = mixed(50)
    with pytest.raises(ValueError, match="ties must be one of 'auto', 'midrank', 'censored'"):
        fit_t_copula(x, ties="average")
    with pytest.raises(ValueError, match="tests df alone"):
        fit_t_copula(x[:, :2]).test(4, rho=0.5, **RATIO)
