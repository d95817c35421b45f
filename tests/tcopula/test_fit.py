import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import gpucop
from gpucop import fit_t_copula
from gpucop._fitting.elliptical.repair import nearest_correlation
from tests.naive import t_copula as naive
from tests.optional import optional

pd = optional("pandas")


def t_sample(rng, n, d, df, rho=0.5):
    return stats.multivariate_t(shape=rho + (1 - rho) * np.eye(d), df=df).rvs(n, random_state=rng)


def best_df(x, correlation):
    found = optimize.minimize_scalar(
        lambda log_df: -naive.log_likelihood(x, correlation, np.exp(log_df)),
        bounds=(np.log(0.1), np.log(500)),
        options={"xatol": 1e-9},
    )
    return np.exp(found.x), -found.fun


@pytest.mark.parametrize("d", [2, 3])
def test_the_two_steps_on_a_batch(backend, rng, d):
    x = np.stack([t_sample(rng, 120, d, 0.4), t_sample(rng, 120, d, 3).round(1)])
    fit = fit_t_copula(backend.array(x))
    for member, data in zip(map(fit.member, (0, 1)), x, strict=True):
        assert_allclose(member.correlation[0, -1], naive.kendall_rho(data[:, [0, -1]]), rtol=1e-12)
        df, log_likelihood = best_df(data, member.correlation)
        assert_allclose(member.df, df, rtol=1e-5)
        assert_allclose(member.log_likelihood, log_likelihood, rtol=1e-10)


@pytest.mark.parametrize("rho", [-0.7, 0.98])
def test_the_full_likelihood(backend, rng, rho):
    x = t_sample(rng, 100, 2, 3, rho)
    fit = fit_t_copula(backend.array(x), method="likelihood")

    def loss(theta):
        r = np.tanh(theta[0])
        return -naive.log_likelihood(x, [[1, r], [r, 1]], np.exp(theta[1]))

    found = optimize.minimize(loss, [np.arctanh(rho), 1], method="Nelder-Mead", tol=1e-8)
    assert_allclose([np.arctanh(fit.rho), np.log(fit.df)], found.x, atol=1e-5)
    assert_allclose(fit.log_likelihood, -found.fun, rtol=1e-10)


@pytest.mark.parametrize(("d", "correlation"), [(2, 0.3), (4, 0.4 + 0.6 * np.eye(4))])
def test_a_given_correlation(backend, rng, d, correlation):
    x = t_sample(rng, 100, d, 4)
    fit = fit_t_copula(backend.array(x), correlation=correlation)
    assert fit.correlation[0, 1] == np.min(correlation)
    assert_allclose([fit.df, fit.log_likelihood], best_df(x, fit.correlation), rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "key", "d"),
    [
        ("danish_ties", "t_itau_mpl_tol1e10", 2),
        ("eustock_300", "t_itau_mpl_col01_tol1e10", 2),
        ("eustock_300", "t_itau_mpl_all_tol1e10", 4),
        ("uranium_ties", "t_itau_mpl_col01_tol1e10", 2),
        ("uranium_ties", "t_itau_mpl_all_tol1e10", 4),
    ],
)
def test_matches_r(backend, r_reference, name, key, d):
    x, values = r_reference(name)
    fit = fit_t_copula(backend.array(x[:, :d]))
    assert_allclose(fit.correlation[np.triu_indices(d, 1)], values[key]["rho"], rtol=1e-12)
    assert_allclose(fit.df, values[key]["df"], rtol=1e-5)
    assert_allclose(fit.log_likelihood, values[key]["loglik"], rtol=1e-10)


@pytest.mark.slow
def test_gaussian_data_give_an_infinite_df_or_a_true_maximum(rng):
    x = rng.normal(size=(40, 300, 2)).cumsum(axis=2)
    fit = fit_t_copula(x)
    assert 10 < np.isinf(fit.df).sum() < 30
    for member, data in zip(map(fit.member, range(40)), x, strict=True):
        others = [
            naive.log_likelihood(data, member.correlation, df) for df in (np.inf, 3000, 100, 20)
        ]
        assert member.log_likelihood >= max(others) - 1e-8
        assert_allclose(
            member.log_likelihood, naive.log_likelihood(data, member.correlation, member.df)
        )
    assert (fit.tail_dependence[np.isinf(fit.df)] == 0).all()


@pytest.mark.filterwarnings("ignore:x has .* rows for each column")
def test_an_indefinite_matrix_is_repaired(rng):
    with pytest.warns(RuntimeWarning, match="nearest correlation matrix"):
        fit = fit_t_copula(t_sample(rng, 14, 12, 5))
    assert fit.repaired
    assert "repaired" in repr(fit)
    assert np.linalg.eigvalsh(fit.correlation)[0] > 0
    assert fit.copula.sample(3).shape == (3, 12)


def test_the_nearest_matrix_is_highams():
    # The example in Higham (2002), which prints four decimals.
    nearest = nearest_correlation(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]))
    assert_allclose(nearest[0], [1, 0.7607, 0.1573], atol=5e-5)


@pytest.mark.parametrize("method", ["kendall", "likelihood"])
@pytest.mark.parametrize("sign", [1, -1])
def test_identical_or_mirrored_columns(rng, sign, method):
    a = rng.integers(30, size=50)
    with pytest.raises(ValueError, match="columns 'a', 'b' of x are identical or mirrored"):
        fit_t_copula(pd.DataFrame({"a": a, "b": sign * a**3}), method=method)
    with pytest.warns(RuntimeWarning, match="mirrored in 1 of 2 data sets"):
        fit = fit_t_copula([np.c_[a, sign * a], t_sample(rng, 50, 2, 3)], method=method)
    assert np.isnan(fit.df).tolist() == [True, False]


def test_a_constant_column_and_tails_beyond_the_search(rng):
    a = rng.normal(size=200)
    with pytest.warns((UserWarning, RuntimeWarning), match="constant"):
        assert np.isnan(fit_t_copula(np.c_[a, 0 * a]).confidence_interval()).all()
    with pytest.warns(RuntimeWarning, match="still rises at df = 0.1"):
        assert fit_t_copula(np.c_[np.r_[a, a, -a, -a], np.r_[a, -a, a, -a]]).df == 0.1


def test_the_result(rng):
    frame = pd.DataFrame(t_sample(rng, 300, 2, 3), columns=["fire", "wind"])
    fit = pickle.loads(pickle.dumps(fit_t_copula(frame)))
    assert repr(fit).startswith("t copula of [fire, wind] on 300 rows")
    assert (fit.copula.df, fit.copula.correlation[0, 1]) == (fit.df, fit.rho)
    assert_allclose(fit.tail_dependence, fit.copula.cdf([1e-12, 1e-12]) / 1e-12, rtol=1e-4)
    assert fit.to_frame()["df"].item() == fit.df


@pytest.mark.parametrize(
    ("d", "options"), [(3, {}), (2, {"method": "likelihood"}), (2, {"correlation": 0.5})]
)
def test_other_fits_say_what_is_offered(rng, d, options):
    fit = fit_t_copula(t_sample(rng, 50, d, 3), **options)
    assert fit.test(3).method == "likelihood_ratio"
    for call in (
        lambda: fit.confidence_interval(method="jel"),
        lambda: fit.confidence_interval(method="normal"),
        lambda: fit.test(3, rho=0.5),
        lambda: fit.covariance,
        fit.confidence_region,
    ):
        with pytest.raises(
            ValueError, match="offered for two columns fitted with method='kendall'"
        ):
            call()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "itau"}, "method must be one of"),
        ({"correlation": 1}, "singular"),
        ({"correlation": np.eye(2)}, r"3 x 3 correlation matrix, but its shape is \(2, 2\)"),
    ],
)
def test_bad_arguments(rng, options, message):
    with pytest.raises(ValueError, match=message):
        fit_t_copula(rng.random((20, 3)), **options)


def test_a_fit_can_be_bootstrapped(rng):
    result = gpucop.bootstrap(
        lambda x: 1 / fit_t_copula(x).df, t_sample(rng, 200, 3, 3), n_resamples=20
    )
    assert 0.02 < result.standard_error < 0.3
