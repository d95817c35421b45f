import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import gpucop
from gpucop import fit_t_copula
from gpucop._tcopula import intervals
from gpucop._tcopula.empirical_likelihood import log_ratio
from gpucop._tcopula.jackknife import PairSample
from gpucop._tcopula.score import scores_at
from gpucop.copulas import Gaussian, StudentT
from tests.naive import t_copula as naive


def score_at(u, rho, eta):
    return scores_at(*u.T, eta)(rho)


def sample_of(x):
    below = stats.rankdata(x.T, "min", axis=1) - 1
    return PairSample(
        below.astype(np.int32), (stats.rankdata(x.T, "max", axis=1) - below).astype(np.int32)
    )


@pytest.fixture
def fit():
    return fit_t_copula(StudentT(0.4, 3).sample(400, rng=0))


@pytest.mark.parametrize("df", [0.5, 1, 3, 9.5, 49, 51, 480, 520, 1200, 10_000])
def test_the_score_matches_high_precision(df):
    points = np.array([[1e-5, 3e-4], [0.3, 0.6], [0.999, 0.02], [0.48, 0.9]])
    expected = [-df * df * naive.precise_score(*point, 0.6, df) for point in points]
    assert_allclose(score_at(points, 0.6, 1 / df), expected, rtol=1e-8, atol=1e-8)


def test_the_score_has_a_limit_at_the_gaussian_copula():
    x, y, rho = -1.3, 0.4, 0.6
    form = (x * x - 2 * rho * x * y + y * y) / (1 - rho * rho)
    pulls = ((x - rho * y) * (x**3 + x) + (y - rho * x) * (y**3 + y)) / (4 * (1 - rho * rho))
    expected = 0.5 - form + form**2 / 4 - pulls + 0.75 * (x * x + y * y)
    assert_allclose(score_at(special.ndtr([[x, y]]), rho, 0.0), expected, rtol=1e-13)


@pytest.mark.parametrize(
    ("n", "rho", "eta", "levels"),
    [
        (12, 0.3, 0.4, None),
        (70, 0.97, 2.0, None),
        (70, -0.5, 0.0, 9),
        (130, 0.5, 0.1, 60),
        pytest.param(600, 0.2, 0.2, None, marks=pytest.mark.slow),
    ],
)
def test_the_fast_jackknife_equals_deleting_each_row(backend, n, rho, eta, levels):
    with gpucop.config_context(backend="numpy"):
        x = StudentT(rho, 3).sample(n, rng=1)
    x = np.floor(x * levels) if levels else x
    z, deleted_rho = naive.jackknife_sample(x, lambda u, r: score_at(u, r, eta))
    sample = sample_of(x)
    assert_allclose(sample.deleted_rho, deleted_rho, rtol=1e-12)
    assert np.abs(sample.score_pseudo_values(eta) - z).max() < 1e-7 * z.std()


@pytest.mark.filterwarnings("ignore:DescStat:FutureWarning")
@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("shift", [0.0, 0.3, 0.8])
def test_the_likelihood_ratio_matches_statsmodels(rng, d, shift):
    from statsmodels.emplike.descriptive import DescStat

    z = rng.normal(size=(60, d)) + shift
    peer = DescStat(z).test_mean(0) if d == 1 else DescStat(z).mv_test_mean(np.zeros(2))
    assert_allclose(log_ratio(z.T), peer[0], rtol=1e-6)


def test_the_likelihood_ratio_at_and_beyond_the_hull():
    # Two points fix their own weights: 1/1001 and 1000/1001.
    assert_allclose(log_ratio(np.array([[-1000.0, 1]])), -2 * np.log(4 * 1000 / 1001**2))
    assert log_ratio(np.array([[0.0, 1, 2]])) == np.inf
    assert log_ratio(np.array([[-1.0, 3, 2], [3, -1, 2]])) == np.inf


def test_the_danish_losses(r_reference):
    fit = fit_t_copula(r_reference("danish_ties")[0])
    assert (round(fit.rho, 6), round(fit.df, 5)) == (0.133878, 9.47439)
    assert_allclose(fit.confidence_interval(0.9), [6.796, 15.777], atol=5e-4)
    assert_allclose(fit.confidence_interval(0.95), [6.387, 17.881], atol=5e-4)


def test_the_interval_inverts_the_test(fit):
    assert_allclose([fit.test(df).pvalue for df in fit.confidence_interval(0.9)], 0.1, rtol=1e-7)
    assert fit.test(np.inf).pvalue < 1e-3
    assert fit.test(fit.df, fit.rho).pvalue > 0.9


def test_the_region_is_enclosed_and_agrees_with_the_test(fit):
    region = fit.confidence_region(0.9)
    assert region.mask[1:-1, 1:-1].sum() == region.mask.sum() > 0.4 * region.mask.size
    for at in ((0, 0), (20, 20), (8, 30)):
        result = fit.test(region.df[at], region.rho[at])
        assert_allclose(result.statistic, region.statistic[at], rtol=1e-7)
        assert (result.pvalue >= 0.1) == region.mask[at]
    assert len(region.to_frame()) == region.mask.size


@pytest.mark.slow
def test_the_covariance_of_theorem_1():
    n = 20_000
    covariances = n * fit_t_copula(StudentT(0.5, 3).sample(n, 60, rng=0)).covariance
    gaps = np.abs(covariances.mean(axis=0) - [[0.848, 2.65], [2.65, 192.8]])
    assert (gaps < 4 * stats.sem(covariances)).all()


@pytest.mark.parametrize("method", ["jel", "normal", "bootstrap"])
def test_gaussian_data_give_an_interval_open_above(method, axes):
    fit = fit_t_copula(Gaussian(0.5).sample(300, rng=2))
    low, high = fit.confidence_interval(method=method, n_resamples=99, rng=0)
    assert fit.df == high == np.inf
    assert 4 < low < 40
    with pytest.warns(RuntimeWarning, match="infinite"):
        assert np.isnan(fit.covariance).tolist() == [[False, True], [True, True]]


def test_an_empty_set_is_reported(rng):
    # Points in a disc have lighter joint tails than any t copula.
    x = rng.uniform(-1, 1, (600, 2))
    fit = fit_t_copula(x[(x**2).sum(axis=1) < 1])
    with pytest.warns(RuntimeWarning, match="set is empty"):
        assert np.isnan(fit.confidence_interval()).all()
    with pytest.warns(RuntimeWarning, match="region is empty"):
        assert "empty" in repr(fit.confidence_region())


def test_a_set_in_pieces_is_reported():
    fits = fit_t_copula(StudentT(0.3, 2).sample(12, 40, rng=0))
    cut = stats.chi2(1).isf(0.05)
    pieces = [
        intervals.jel_pieces(sample, cut) if sample.has_jackknife else []
        for sample in map(PairSample, fits._below, fits._sizes)
    ]
    broken = next(i for i, found in enumerate(pieces) if len(found) > 1)
    fit, gap = fits.member(broken), (pieces[broken][0][1] + pieces[broken][1][0]) / 2
    with pytest.warns(RuntimeWarning, match="in pieces"):
        low, high = fit.confidence_interval()
    assert low < 1 / gap < high
    assert fit.test(1 / gap).pvalue < 0.05


@pytest.mark.filterwarnings("ignore:x has .* rows for each column")
def test_a_deletion_that_leaves_perfect_concordance():
    fit = fit_t_copula(np.c_[range(8), [1, 2, 3, 4, 5, 6, 7, 0]])
    with pytest.warns(RuntimeWarning, match="no jackknife"):
        assert np.isnan(fit.confidence_interval()).all()
    with pytest.warns(RuntimeWarning, match="no jackknife"):
        assert np.isnan(fit.test(4).pvalue)
    with pytest.raises(ValueError, match="no jackknife"):
        fit.confidence_region()


def test_a_batch_equals_a_loop():
    x = StudentT(0.4, 3).sample(200, (2, 1), rng=0)
    batch, alone = fit_t_copula(x), fit_t_copula(x[1, 0])
    for method in ("jel", "normal"):
        found = np.array(batch.confidence_interval(method=method))[:, 1, 0]
        assert_allclose(found, alone.confidence_interval(method=method), rtol=1e-8)
    assert_allclose(batch.test(3, 0.4).pvalue[1, 0], alone.test(3, 0.4).pvalue)


@pytest.mark.parametrize("df", [3, np.inf])
@pytest.mark.slow
def test_the_plots(axes, df):
    fit = fit_t_copula(StudentT(0.5, df).sample(300, rng=2))
    assert fit.plot(axes) is axes
    points, curve = axes.lines[0].get_data()
    assert_allclose(curve[30], fit.test(points[30]).statistic)
    region = fit.confidence_region().plot(axes.figure.add_subplot())
    axes.figure.draw_without_rendering()
    assert (region.get_yticklabels()[-1].get_text() == "∞") == (df == np.inf)


def assert_covers(covered, level, printed_runs=np.inf):
    error = np.sqrt(level * (1 - level) * (1 / len(covered) + 1 / printed_runs))
    assert abs(covered.mean() - level) < 3.5 * error, covered.mean()


@pytest.mark.slow
def test_the_tests_cover_as_in_the_papers_table():
    fit = fit_t_copula(StudentT(0.5, 3).sample(500, 1000, rng=0))
    assert_covers(fit.test(3).pvalue > 0.05, 0.933, printed_runs=1000)
    assert_covers(fit.test(3, 0.5).pvalue > 0.05, 0.95)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "runs"), [("jel", 300), ("normal", 600), ("bootstrap", 150)])
def test_every_interval_covers(method, runs):
    fit = fit_t_copula(StudentT(0.5, 3).sample(500, runs, rng=1))
    low, high = fit.confidence_interval(0.9, method, n_resamples=99, rng=2)
    assert_covers((low <= 3) & (high >= 3), 0.9)


def test_nearly_identical_ranks_warn():
    with pytest.warns(RuntimeWarning, match="so df is too low"):
        fit = gpucop.fit_t_copula(gpucop.copulas.StudentT(0.99999, 4).sample(3000, rng=0))
    for action in (lambda: fit.test(4), lambda: fit.covariance):
        with pytest.warns(RuntimeWarning, match="too coarse to show df"):
            action()
