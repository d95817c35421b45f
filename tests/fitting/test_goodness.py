"""The statistics and the replicates of `goodness_of_fit_test`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import gpucop
from benchmarks.fitting import MODELS
from gpucop import goodness_of_fit_test
from gpucop._core.arrays import to_host
from gpucop._core.streams import Purpose, Stream, draw_key
from gpucop._engines import cpu_engine
from gpucop._fitting.families import FAMILIES
from gpucop.copulas import Frank, StudentT
from tests.fitting.registry import FOR_MANY_COLUMNS
from tests.fitting.test_fit import draw
from tests.naive import fitting as naive
from tests.samples import autoregressive, gaussian, said

ELLIPTICAL = ("gaussian", "t")
pytestmark = pytest.mark.filterwarnings("ignore:The estimate of df is infinite")


@pytest.mark.parametrize("estimator", ["likelihood", "kendall"])
@pytest.mark.parametrize("d", [2, 4])
@pytest.mark.parametrize("family", MODELS)
def test_both_statistics_follow_their_definitions(family, d, estimator):
    x = draw(family, 60, d) * (
        np.resize([1, -1], d) if family in ELLIPTICAL or (family, d) == ("frank", 2) else 1
    )
    fit, options = (
        gpucop.fit_copula(x, family, method=estimator),
        {"estimator": estimator, "n_resamples": 1},
    )
    test = goodness_of_fit_test(x, family, **options)
    assert_array_equal(test.parameters, fit.parameters)
    # The quick cdf of a pair is good to 5e-5, beside gaps of about 0.02.
    assert_allclose(
        test.statistic, naive.cvm(fit.copula, x, 61), rtol=2e-3 if family in ELLIPTICAL else 1e-9
    )
    test = goodness_of_fit_test(x, family, statistic="rosenblatt", **options)
    assert_allclose(test.statistic, naive.rosenblatt_statistic(fit.copula, x), rtol=1e-7)


@pytest.mark.parametrize("family", ["gaussian", "clayton", "gumbel", "frank"])
@pytest.mark.parametrize("levels", [4, 150])
def test_ties_make_it_match_the_empirical_copula(family, levels):
    x = np.floor(levels * draw(family, 100))
    test = goodness_of_fit_test(x, family, n_resamples=1)
    tau = optimize.brentq(lambda tau: naive.gaps(MODELS[family](tau), x, 100).sum(), 0.1, 0.9)
    assert test.estimator == "matched"
    assert_allclose(test.copula.kendall_tau, tau, atol=2e-4)
    assert_allclose(test.statistic, naive.cvm(MODELS[family](tau), x, 100), rtol=2e-3)


def test_the_matched_t_copula_has_the_least_distance():
    x = np.floor(8 * StudentT(0.5, 2).sample(2000, rng=0))
    test = goodness_of_fit_test(x, "t", n_resamples=1)

    def distance(df):
        rho = optimize.brentq(
            lambda rho: naive.gaps(StudentT(rho, df), x, 2000).sum(), 0.2, 0.8, xtol=1e-7
        )
        return naive.cvm(StudentT(rho, df), x, 2000)

    found = [distance(factor * test.parameters[1]) for factor in (1, 0.8, 1.25)]
    assert_allclose(test.statistic, found[0], rtol=0.03)
    assert found[0] < min(found[1:])


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("family", MODELS)
def test_a_replicate_is_the_statistic_of_a_sample_of_the_model_with_the_datas_ties(family, d, ties):
    x = np.floor(6 * draw(family, 100, d)) if ties else draw(family, 100, d)
    test = goodness_of_fit_test(x, family, n_resamples=5, rng=0)
    engine, model = cpu_engine(), test.copula
    stream = Stream(draw_key(0), Purpose.GOODNESS_OF_FIT, 5)
    samples = model._rows(engine, engine.uniforms(stream, range(5), model._n_uniforms, 100))
    places = stats.rankdata(samples.mT, axis=1).astype(int) - 1
    samples = np.take_along_axis(np.sort(x, axis=0)[None], places, axis=1)
    # Replicates stop their searches sooner.
    assert_allclose(
        test.replicates, goodness_of_fit_test(samples, family, n_resamples=1).statistic, 5e-3
    )
    assert test.pvalue == (1 + (test.replicates >= test.statistic).sum()) / 6


@pytest.mark.parametrize("statistic", ["cvm", "rosenblatt"])
@pytest.mark.parametrize(
    ("family", "d"), [("t", 2), ("t", 3), ("survival_gumbel", 3), ("frank", 2)]
)
def test_every_engine_gives_the_same_replicates(backend, family, d, statistic):
    x = draw(family, 40, d, size=2, tau=0.1 if family == "frank" else 0.5)
    if statistic == "cvm":
        x[1] = np.floor(5 * x[1])
    options = {"statistic": statistic, "n_resamples": 6, "rng": 0}
    found = goodness_of_fit_test(backend.array(x), family, **options)
    with gpucop.config_context(backend="numpy", engine="tuned", memory=1):
        expected = goodness_of_fit_test(x, family, **options)
    assert_allclose(found.replicates, expected.replicates, rtol=1e-6)
    assert_array_equal(found.pvalue, expected.pvalue)


@pytest.mark.cuda
@pytest.mark.parametrize("family", ["gaussian", "gumbel"])
def test_copies_follow_the_steps_of_a_search_and_not_the_replicates(cupy, emulated, family):
    x, counts = cupy.asarray(draw(family, 60)), []
    for count in (5, 5, 200):
        emulated.counts.clear()
        goodness_of_fit_test(x, family, n_resamples=count, rng=0)
        counts.append(sum(emulated.counts[key] for key in emulated.counts if "byte" not in key))
    assert 0 < counts[2] < 2 * counts[1]


@pytest.mark.parametrize("family", MODELS)
def test_binary_columns_that_the_family_can_match_are_no_evidence(family):
    x = draw("gaussian", 200) > [0.3, 0.6]
    assert goodness_of_fit_test(x, family, n_resamples=99, rng=0).pvalue == 1


@pytest.mark.parametrize("family", FOR_MANY_COLUMNS)
@pytest.mark.parametrize("levels", [[0, 1, 2, 3, 4], [0, 0, 1, 1, 1, 2, 2, 2]])
def test_replicates_with_the_datas_very_ranks_count(family, levels):
    x = np.column_stack([levels, levels])
    x[[0, 1, 3], 1] = x[[1, 3, 0], 1]
    test = goodness_of_fit_test(x, family, n_resamples=299, rng=0)
    assert np.isfinite(test.replicates).all()
    is_same = np.isclose(test.replicates, test.statistic, rtol=1e-4, atol=1e-9)
    assert is_same.any()
    assert test.pvalue == (1 + (is_same | (test.replicates > test.statistic)).sum()) / 300


def test_samples_of_a_batch_may_have_thetas_of_either_sign(backend):
    engine, thetas = backend.engine(), np.array([[-4.0], [0.0], [7.0]])
    family = FAMILIES["frank"](2000, 2)
    samples = family.draw(engine, Stream(0, Purpose.GOODNESS_OF_FIT, 1), range(3), thetas)
    expected = [Frank(theta).kendall_tau for theta in thetas[:, 0]]
    assert_allclose(gpucop.kendall_tau(to_host(samples).mT), expected, atol=4 * 0.015)


def test_mid_ranks_and_rosenblatt_warn_of_ties():
    x = np.floor(5 * draw("clayton", 100))
    for options in (
        {"estimator": "likelihood"},
        {"estimator": "kendall"},
        {"statistic": "rosenblatt"},
    ):
        with pytest.warns(RuntimeWarning, match="x has ties"):
            assert (
                goodness_of_fit_test(x, "clayton", n_resamples=9, **options).estimator != "matched"
            )


def test_a_series_warns_and_is_refused(rng):
    x = autoregressive(gaussian(rng, (400, 2)), 0.7)
    assert "filter each column first" in said(goodness_of_fit_test, x, "frank", n_resamples=1)[1]
    with pytest.raises(ValueError, match="filter each column first"):
        goodness_of_fit_test(x, "frank", time_series=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistic": "Sn"}, "statistic must be one of"),
        ({"estimator": "mpl"}, "estimator must be one of"),
        ({"n_resamples": 0}, "n_resamples"),
        ({"n_resamples": 2**31 - 1}, "Lower n_resamples"),
    ],
)
def test_bad_arguments(rng, options, message):
    with pytest.raises(ValueError, match=message):
        goodness_of_fit_test(rng.random((20, 2)), "frank", **options)
