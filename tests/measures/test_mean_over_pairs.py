"""Kendall's τ, Spearman's ρ and Hoeffding's D as measures of one table."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gpucop as g
from benchmarks.levels import LOWEST_COVERAGE
from tests.naive import correlations as naive
from tests.samples import autoregressive, gaussian, said, sample

SIGNED = [g.kendall_tau, g.spearman_rho]
each_signed = pytest.mark.parametrize("measure", SIGNED)
each_measure = pytest.mark.parametrize("measure", [*SIGNED, g.hoeffding_d])
with_and_without_ties = pytest.mark.parametrize("ties", [False, True])


def reference(measure):
    one = getattr(naive, measure.__name__)
    return np.vectorize(lambda x: naive.mean_over_pairs(one, x), signature="(n,d)->()")


@each_measure
@with_and_without_ties
@pytest.mark.parametrize("d", [2, 4])
def test_every_engine_matches_the_definition(backend, rng, measure, ties, d):
    x = sample(rng, (3, 41, d), ties)
    assert_allclose(backend.call(measure, x), reference(measure)(x), rtol=1e-11, atol=1e-14)


@with_and_without_ties
def test_long_pairs_match_scipy(rng, ties):
    x = sample(rng, (50_000, 2), ties)
    assert_allclose(g.kendall_tau(x), stats.kendalltau(*x.T).statistic, rtol=1e-12)
    assert_allclose(g.spearman_rho(x), stats.spearmanr(*x.T).statistic, rtol=1e-12)


@pytest.mark.parametrize("name", ["eustock_300", "uranium_ties"])
def test_values_from_r(r_reference, name):
    x, r = r_reference(name)
    pairs = np.triu_indices(x.shape[1], 1)
    assert_allclose(g.kendall_tau(x), np.array(r["kendall_tau_b"])[pairs].mean(), rtol=1e-12)
    assert_allclose(g.hoeffding_d(x), np.array(r["Hmisc_hoeffd_D"])[pairs].mean(), rtol=1e-10)


@each_measure
def test_perfect_dependence_gives_exactly_one(rng, measure):
    x = rng.normal(size=(30, 1)) * [1, 2, 3]
    assert measure(x) == pytest.approx(1, abs=0 if measure in SIGNED else 1e-14)
    assert measure(x[:, :2] * [1, -1]) == (-1 if measure in SIGNED else pytest.approx(1))


@each_measure
@with_and_without_ties
@pytest.mark.filterwarnings("ignore:Fewer than 10 rows", "ignore:Ties bias hoeffding_d")
def test_replicates_are_the_measure_of_the_resampled_rows(backend, rng, measure, ties):
    x = sample(rng, (2, 24, 3), ties)
    seeded = {"n_resamples": 5, "rng": 0, "block_length": 2}
    for inference, options in ((g.bootstrap, seeded), (g.jackknife, {"block_length": 18})):
        found = inference(measure, backend.array(x), time_series=False, **options)
        with g.config_context(backend="numpy"), np.errstate(invalid="ignore"):
            expected = inference(reference(measure), x, time_series=False, **options)
        assert_allclose(found.replicates, expected.replicates, rtol=1e-10, atol=1e-13)


@each_signed
@with_and_without_ties
@pytest.mark.parametrize("d", [2, 3])
def test_the_standard_error_comes_from_the_derivative(backend, rng, measure, ties, d):
    x = sample(rng, (2, 40, d), ties)
    found = g.asymptotic(measure, backend.array(x), time_series=False)
    influence = np.array([naive.influence(getattr(naive, measure.__name__), own) for own in x])
    assert_allclose(found.estimate, reference(measure)(x), rtol=1e-12)
    assert_allclose(found.standard_error, influence.std(axis=1, ddof=1) / np.sqrt(40), rtol=1e-7)


@each_signed
def test_a_series_sums_the_influence_in_the_order_of_time(rng, measure):
    x = autoregressive(gaussian(rng, (50, 2)), 0.7)
    groups = naive.influence(getattr(naive, measure.__name__), x).reshape(5, 10).mean(axis=1)
    found = g.asymptotic(measure, x, time_series=True)
    assert_allclose(found.standard_error, groups.std(ddof=1) / np.sqrt(5), rtol=1e-7)


@each_measure
@pytest.mark.filterwarnings("ignore:Ties bias hoeffding_d")
def test_windows_and_comparisons(backend, rng, measure):
    x = sample(rng, (150, 3), ties=True)
    moving = g.rolling(measure, backend.array(x), window=50, step=50)
    assert_allclose(moving.estimate, reference(measure)(x.reshape(3, 50, 3)), rtol=1e-10)
    change = g.compare(measure, *map(backend.array, (x[:40], x[40:])), n_resamples=9, rng=0)
    assert_allclose(change.estimate, reference(measure)(x[:40]) - reference(measure)(x[40:]))
    assert change.test().method == "permutation"


def test_hoeffdings_d_has_the_normal_interval_alone_and_no_test_of_0(rng):
    x = gaussian(rng, (100, 2), 0.1)
    result = g.bootstrap(g.hoeffding_d, x, n_resamples=99, rng=0)
    assert result.confidence_interval().low == 0
    with pytest.raises(ValueError, match=r"To test independence, use gpucop\.pairwise"):
        result.test(0)
    with pytest.raises(ValueError, match="biased upwards"):
        result.confidence_interval(method="percentile")
    with pytest.raises(ValueError, match="no formula"):
        g.asymptotic(g.hoeffding_d, x)


@each_signed
def test_a_constant_column_leaves_only_its_own_member_undefined(backend, rng, measure):
    x = gaussian(rng, (2, 30, 3))
    x[0, :, 1] = 7
    value, text = said(backend.call, measure, x)
    assert_array_equal(np.isnan(value), [True, False])
    assert "undefined for 1 of 2 data sets" in text
    result, _ = said(g.asymptotic, measure, backend.array(x))
    assert_array_equal(np.isnan(result.standard_error), [True, False])


@each_measure
@pytest.mark.parametrize("inference", [g.bootstrap, g.jackknife])
def test_inference_on_rare_events_warns_and_the_value_does_not(rng, measure, inference):
    x = rng.random((500, 2)) < 0.05
    assert said(measure, x)[1] == ""
    assert "For events this rare" in said(inference, measure, x)[1]
    assert "this rare" not in said(inference, measure, rng.random((500, 2)) < 0.2)[1]


@pytest.mark.slow
@pytest.mark.parametrize("coarsen", [lambda u: np.maximum(u, 0.8), lambda u: np.floor(5 * u)])
@pytest.mark.parametrize("correlation", [0.2, 0.5, 0.9])
def test_hoeffdings_interval_covers_under_ties_or_warns(coarsen, correlation):
    model, runs = g.copulas.Gaussian(correlation), 1000
    truth, silent_misses = g.hoeffding_d(coarsen(model.sample(10**6, rng=1))), 0
    for x in coarsen(model.sample(300, runs, rng=0)):
        result, text = said(g.bootstrap, g.hoeffding_d, x, n_resamples=99, rng=0, time_series=False)
        low, high = result.confidence_interval()
        silent_misses += not text and not low <= truth <= high
    # D's law is skewed, so that even without ties its interval misses 6 to 7% of the time here.
    assert silent_misses / runs <= 1 - LOWEST_COVERAGE


def test_slight_ties_draw_no_warning_of_a_bias(rng):
    x = gaussian(rng, (300, 3)).round(1)
    assert said(g.bootstrap, g.hoeffding_d, x, n_resamples=49, rng=0)[1] == ""


@each_measure
def test_results_do_not_depend_on_the_chunks(rng, measure):
    x = sample(rng, (3, 60, 12), ties=True)
    with g.config_context(memory=1, threads=2):
        in_pieces = measure(x)
    assert_allclose(in_pieces, measure(x), rtol=1e-13)


@pytest.mark.slow
@each_signed
@pytest.mark.parametrize(
    "coarsen", [lambda u: u, lambda u: np.maximum(u, 0.8), lambda u: np.floor(5 * u)]
)
@pytest.mark.parametrize("d", [2, 4])
def test_the_test_of_0_holds_its_level_and_has_power(measure, coarsen, d):
    def rejections(correlation, runs):
        x = coarsen(g.copulas.Gaussian(correlation, d).sample(1000, runs, rng=0))
        return (g.asymptotic(measure, x).test().pvalue <= 0.05).mean()

    assert rejections(0, 2000) == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / 2000))
    assert rejections(0.3, 100) >= 0.9
