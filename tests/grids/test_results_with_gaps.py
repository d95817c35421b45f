"""What the results of a batch with gaps offer. tests/rules/test_gaps.py has their numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gpucop
from tests.optional import optional
from tests.samples import said

multitest = optional("statsmodels.stats.multitest")
OMIT = {"nan_policy": "omit"}
pytestmark = pytest.mark.filterwarnings("ignore:The result is NaN for")


@pytest.fixture
def batch():
    x = gpucop.copulas.StudentT(0.5, 3).sample(120, size=5, rng=0)
    x[0, :10, 0] = x[2, -10:, 1] = x[3, :35] = x[4] = np.nan
    return x


METHODS = {
    "a jackknife's interval": (
        lambda x: gpucop.jackknife(gpucop.phi, x, **OMIT),
        lambda own: [*own.confidence_interval(0.9), *own.test(0.3)],
    ),
    "a series' t distribution": (
        lambda x: gpucop.asymptotic(gpucop.kendall_tau, x, time_series=True, **OMIT),
        lambda own: [*own.confidence_interval(), own.degrees_of_freedom],
    ),
    "a fit's errors": (
        lambda x: gpucop.fit_copula(x, "gumbel", **OMIT),
        lambda own: [own.standard_error, own.covariance, own.bic, *own.confidence_interval()],
    ),
    "a selection": (
        lambda x: gpucop.select_copula(x, ["frank", "gumbel"], criterion="bic", **OMIT),
        lambda own: [own.bic, own.fits["frank"].standard_error],
    ),
    "a t copula's inference": (
        lambda x: gpucop.fit_t_copula(x, **OMIT),
        lambda own: [*own.confidence_interval(), *own.test(5), own.bic, own.pairwise_df],
    ),
    "critical values": (
        lambda x: gpucop.independence_test(x, method="asymptotic", **OMIT),
        lambda own: [own.critical_values()],
    ),
    "a change point": (
        lambda x: gpucop.change_point_test(x, n_resamples=19, locate="peak", rng=0, **OMIT),
        lambda own: [own.location, own.label, own.path],
    ),
}


@pytest.mark.parametrize("name", METHODS)
def test_a_method_gives_each_member_what_it_would_give_alone(batch, name):
    make, read = METHODS[name]
    found = said(lambda: read(make(batch)))[0]
    for member in range(4):
        expected = said(lambda member=member: read(make(batch[member])))[0]
        for values, own in zip(found, expected, strict=True):
            assert_allclose(values[member], own, rtol=1e-6)
    assert all(np.isnan(values[4]).all() for values in found)


def test_groups_draw_different_numbers_and_a_seed_repeats_them(batch):
    batch[1] = batch[0]
    batch[1, 10] = np.nan
    first, again = (gpucop.bootstrap(gpucop.spearman_rho, batch, rng=0, **OMIT) for _ in range(2))
    assert_array_equal(first.replicates, again.replicates)
    assert abs(np.corrcoef(first.replicates[:2])[0, 1]) < 4 / 999**0.5


def test_the_bootstrap_of_a_fit_matches_its_standard_error(batch):
    x = np.where(np.isnan(batch), np.nan, gpucop.copulas.Gaussian(0.5).sample(120, size=5, rng=0))
    fit = gpucop.fit_copula(x, "gaussian", **OMIT)
    found = fit.bootstrap(n_resamples=199, rng=0)
    assert_allclose(found.standard_error, fit.standard_error, rtol=0.4)
    assert_array_equal(found.n_rows, [110, 120, 110, 85, 0])


def test_unpaired_samples_have_gaps_of_their_own(batch):
    other = batch[[1, 3, 1, 0, 1]]
    found, text = said(gpucop.compare, gpucop.kendall_tau, batch, other, n_resamples=19, **OMIT)
    expected = gpucop.kendall_tau(batch, **OMIT) - gpucop.kendall_tau(other, **OMIT)
    assert_allclose(found.estimate, expected)
    assert_array_equal(found.n_rows, [110, 85, 110, 85, 0])
    assert text.count("The result is NaN for 1 of 5") == 1


def test_points_broadcast_against_a_batch_with_gaps(batch, rng):
    u = rng.random((3, 5, 4, 2))
    found = gpucop.empirical_copula(batch, u, **OMIT)
    for at in np.ndindex(3, 4):
        assert_array_equal(found[at], gpucop.empirical_copula(batch[at[1]], u[at], **OMIT))


def test_warnings_of_all_groups_are_counted_together(batch):
    batch[:4, :, 1] = 0 * batch[:4, :, 1]
    text = said(gpucop.phi_square, batch, **OMIT)[1]
    assert text.count("Found constant") == 1
    assert "Found constant column 1 of x in 4 of 5 data sets" in text


def test_a_warning_of_short_members_says_how_many_they_are(batch):
    batch[1, 20:] = np.nan
    result = gpucop.jackknife(gpucop.kendall_tau, batch[[0, 2, 1]], **OMIT)
    with pytest.warns(RuntimeWarning, match="only 20 rows.* This concerns 1 of 3 data sets"):
        result.confidence_interval()


@pytest.mark.parametrize("function", [gpucop.pairwise, gpucop.likelihood_ratio_test])
def test_series_with_gaps_and_land_are_still_noticed(rng, function):
    x = rng.normal(size=(300, 80, 2))
    gaps = (rng.random(x.shape) < 0.03) | (np.arange(300) % 5 > 0)[:, None, None]
    for data, is_serial in ((x, False), (x.cumsum(axis=1), True)):
        text = said(function, np.where(gaps, np.nan, data), **OMIT)[1]
        assert text.count("do not look independent") == is_serial


def test_a_bad_option_is_refused_and_not_taken_for_short_members(batch):
    with pytest.raises(ValueError, match="max_lag must be at most 118"):
        gpucop.ljung_box_test(batch[..., :1], 200, **OMIT)
    for function in (gpucop.change_points, gpucop.fit_vine):
        with pytest.raises(ValueError, match="takes one data set"):
            function(batch, **OMIT)


def test_a_member_without_a_result_has_no_plot(batch, axes):
    with pytest.raises(ValueError, match="could not be analysed"):
        gpucop.fit_copula(batch, "gumbel", **OMIT).member(4).plot(axes)


@pytest.mark.parametrize(("method", "name"), [("fdr", "fdr_bh"), ("holm", "holm")])
def test_pvalues_are_adjusted_over_all_members_that_have_one(rng, method, name):
    x = rng.normal(size=(4, 10, 50, 3))
    x[0, ..., 0] += x[0, ..., 1]
    x[1, :3] = np.nan
    test, screen = (f(x, **OMIT) for f in (gpucop.likelihood_ratio_test, gpucop.pairwise))
    pairs = (..., *np.triu_indices(3, 1))
    for result, chosen in ((test, ...), (screen, pairs)):
        pvalues, found = result.pvalue[chosen], result.pvalue_across_batch(method)[chosen]
        is_tested = ~np.isnan(pvalues)
        assert_allclose(
            found[is_tested], multitest.multipletests(pvalues[is_tested], method=name)[1]
        )
        assert np.isnan(found[~is_tested]).all()
    assert_array_equal(screen.pvalue_across_batch(), screen.pvalue_across_batch().mT)


def test_pvalues_that_are_too_coarse_for_a_lone_discovery_warn(rng):
    x = rng.normal(size=(100, 60, 2))
    with pytest.warns(
        RuntimeWarning, match="no p-value under 0.017.* 100 tests.* about 34 of them"
    ):
        gpucop.rank_score_test(x, time_series=True).pvalue_across_batch()
    with pytest.warns(RuntimeWarning, match="nothing can be found.* n_resamples to 2,000"):
        gpucop.rank_score_test(x, method="permutation", n_resamples=99).pvalue_across_batch("holm")
    enough = gpucop.rank_score_test(x, method="permutation", n_resamples=1999, rng=0)
    assert_allclose(enough.pvalue_across_batch(), stats.false_discovery_control(enough.pvalue))


@pytest.mark.slow
@pytest.mark.parametrize("time_series", [False, True])
def test_tables_that_do_not_fit_are_dropped_and_change_no_pvalue(backend, rng, time_series):
    x = rng.random((2, 3, 20, 3))
    x[:, 1:] = np.floor(5 * x[:, 1:])
    options = {"n_resamples": 19, "rng": 0, "time_series": time_series}
    kept = gpucop.independence_test(backend.array(x), **options)
    with gpucop.config_context(result_limit=8 * 19 * 4 * 3, memory=8 * 19 * 4 * 3):
        dropped = gpucop.independence_test(backend.array(x), **options)
    assert kept.null is not None
    assert dropped.null is None
    assert repr(dropped.member((1, 2))) == repr(kept.member((1, 2)))
    assert_array_equal(dropped.subset_pvalues, kept.subset_pvalues)
    assert_array_equal(dropped.pvalue, kept.pvalue)
    with pytest.raises(ValueError, match="too large to keep"):
        dropped.critical_values()
