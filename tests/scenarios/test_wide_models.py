"""Models from an expert's matrix, and models and fits with factors."""

import functools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import gpucop
from benchmarks.scenarios import wide_model
from gpucop.copulas import Gaussian, StudentT
from tests.optional import optional

pandas = optional("pandas")
fit_copula = functools.partial(gpucop.fit_copula, time_series=False)
VIEWS = np.array([[1, 0.5, -0.2], [0.5, 1, 0.1], [-0.2, 0.1, 1]])


@pytest.mark.parametrize("df", [0.5, 4, np.inf])
def test_a_model_has_the_matrix_that_it_was_given(df):
    frame = pandas.DataFrame(VIEWS, [*"abc"], [*"abc"]).iloc[::-1]
    assert_allclose(StudentT.from_tau(frame, df).kendall_tau, VIEWS, atol=1e-14)
    model = StudentT.from_spearman(frame, df)
    assert model.columns == ("a", "b", "c")
    assert_allclose(model.spearman_rho, VIEWS, atol=1e-7)
    # Each ρ of 200,000 rows has an error of about 0.002.
    assert_allclose(np.corrcoef(model.sample(200_000, rng=0).T), VIEWS, atol=0.01)
    assert_allclose(StudentT.from_spearman(-0.98, df).spearman_rho, -0.98, atol=1e-5)


@pytest.mark.parametrize("df", [0.1, 0.5, 3, 300])
@pytest.mark.parametrize("correlation", [0.3, -0.99])
def test_a_ts_rho_is_the_integral_of_its_copula(df, correlation):
    """The copula has ridges along both diagonals, which cut the square into four like parts."""
    model, (roots, weights) = StudentT(correlation, df), np.polynomial.legendre.leggauss(120)
    u, share = np.meshgrid((roots + 1) / 4, (roots + 1) / 2, indexing="ij")
    v, areas = u + (1 - 2 * u) * share, np.outer(weights / 4, weights / 2) * (1 - 2 * u)
    excess = model.cdf(np.stack([u, v], axis=-1)) - u * v
    assert_allclose(model.spearman_rho, 48 * (areas * excess).sum(), atol=2e-6)


def test_views_that_no_model_has_are_refused_or_repaired():
    views = pandas.DataFrame([[1, 0.8, -0.5], [0.8, 1, 0.7], [-0.5, 0.7, 1]], [*"abc"], [*"abc"])
    for make, name in (
        (Gaussian.from_tau, "kendall_tau"),
        (Gaussian.from_spearman, "spearman_rho"),
    ):
        with pytest.raises(ValueError, match=r"not positive definite.*repair=True"):
            make(views)
        with pytest.warns(RuntimeWarning, match="largest change is for") as caught:
            changed = getattr(make(views, repair=True), name)
        worst = np.abs(changed - views.to_numpy()).argmax()
        assert f"to {changed.flat[worst]:.3g}." in str(caught[0].message)
    with pytest.raises(ValueError, match=r"tau must be .* an entry outside"):
        Gaussian.from_tau([[1, 2], [2, 1]])


@pytest.mark.parametrize("df", [4, np.inf])
def test_a_model_with_factors_is_that_of_its_matrix(backend, df):
    model = wide_model(8, df=df)
    full = StudentT(model.correlation, df)
    u = full.sample(20, rng=0)
    with gpucop.config_context(**backend.options):
        assert_allclose(model.logpdf(u), full.logpdf(u), atol=1e-10)
        found = model.sample(20, rng=0)
    with gpucop.config_context(backend="numpy", engine="tuned"):
        assert_allclose(found, pickle.loads(pickle.dumps(model)).sample(20, rng=0), rtol=1e-9)


@pytest.mark.parametrize("df", [4, np.inf])
def test_a_sample_with_factors_has_the_matrix(df):
    model = wide_model(8, df=df)
    assert_allclose(np.corrcoef(model.sample(100_000, rng=0).T), model.spearman_rho, atol=0.015)


def test_a_model_with_factors_never_forms_its_matrix():
    model = wide_model(3000)
    assert np.isfinite(model.logpdf(model.sample(5, rng=0, given={7: 0.1, 9: (0.5, 1)}))).all()
    assert "_correlation" not in vars(model)
    with pytest.raises(ValueError, match=r"in row 1 they sum to 1\.28"):
        Gaussian.from_loadings([[0.5, 0.5], [0.8, 0.8]])


@pytest.mark.parametrize(("n", "d"), [(2000, 20), (250, 200), (150, 400)])
def test_a_fit_finds_the_factors_and_a_portfolios_risk(n, d):
    truth = wide_model(d)
    fit = fit_copula(truth.sample(n, rng=0), "t", factors="auto")
    assert fit.loadings.shape == (d, 3)
    assert 4.5 < fit.df < 8
    assert np.abs(fit.correlation - truth.correlation).std() < 1 / n**0.5
    # The safest portfolio exploits the noise in the loadings, and more so as d / n grows.
    safest = np.linalg.solve(fit.correlation, np.ones(d))
    risks = [(safest @ own.correlation @ safest) ** 0.5 for own in (truth, fit)]
    assert risks[0] / risks[1] < 1.05 + d / n / 5
    assert_allclose(fit.aic + 2 * fit.log_likelihood, 2 * (3 * d - 3 + 1))
    assert_allclose(fit.copula.correlation, fit.correlation)
    assert_array_equal(pickle.loads(pickle.dumps(fit)).copula.loadings, fit.loadings)


@pytest.mark.parametrize("family", ["gaussian", "t"])
def test_a_fit_is_near_the_maximum_of_the_likelihood(family):
    """Scaling the fitted scatter matrix to a unit diagonal costs less than one parameter does."""
    x = wide_model(5, k=1).sample(1000, rng=0)
    fit, u = fit_copula(x, family, factors=1), gpucop.pseudo_observations(x)

    def loss(at):
        return -StudentT.from_loadings(at[:5], at[5] if family == "t" else np.inf).logpdf(u).sum()

    start = [*fit.loadings[:, 0], getattr(fit, "df", 1)]
    assert_allclose(-loss(start), fit.log_likelihood)
    best = optimize.minimize(loss, start, bounds=[(0, 0.95)] * 5 + [(1, 50)])
    assert fit.log_likelihood > -best.fun - 0.5


def test_a_batch_on_every_engine_equals_its_members(backend):
    x = wide_model(6, k=1).sample(40, 2, rng=0)
    found = fit_copula(backend.array(x), "gaussian", factors=1)
    assert_allclose(
        found.member(1).loadings, fit_copula(x[1], "gaussian", factors=1).loadings, 1e-7
    )


def test_the_bootstrap_stands_for_the_standard_errors():
    """Each spread of 100 estimates has a relative error of 7%."""
    fits = fit_copula(wide_model(10, k=1).sample(400, 100, rng=0), "t", factors=1)
    fit = fits.member(0)
    found = fit.bootstrap(lambda model: model.correlation.mean(), n_resamples=100, rng=0)
    assert_allclose(found.standard_error, fits.correlation.mean(axis=(1, 2)).std(), rtol=0.35)
    assert fit.bootstrap(n_resamples=3, rng=0).replicates.shape == (46, 3)
    assert "1 factor" in repr(fit)
    assert fit.to_frame().shape == (10, 1)
    for read in (lambda: fit.standard_error, lambda: fit.covariance, fit.confidence_interval):
        with pytest.raises(ValueError, match=r"fit.bootstrap\(function\)"):
            read()


def test_awkward_data_warn():
    x = wide_model(30, k=1).sample(100, rng=0)
    with pytest.warns(RuntimeWarning, match="factors='auto'"):
        fit_copula(x, "gaussian")
    with pytest.warns(RuntimeWarning, match="ties are heavy"):
        fit_copula(np.maximum(x, 0.6), "gaussian", factors=1)
    with pytest.warns(RuntimeWarning, match="explain all of columns 0, 30"):
        fit_copula(np.column_stack([x, x[:, 0]]), "gaussian", factors=2)
    with pytest.warns((RuntimeWarning, UserWarning), match="constant column"):
        assert np.isnan(fit_copula(x * np.arange(30), "t", factors="auto").loadings).all()


@pytest.mark.parametrize(
    ("shape", "family", "options", "message"),
    [
        ((50, 6), "clayton", {"factors": 1}, "for the families 'gaussian', 't'"),
        ((50, 6), "t", {"factors": 4}, "from 1 to 3"),
        ((50, 2), "t", {"factors": 1}, "at least 3 columns"),
        ((50, 6), "t", {"factors": "many"}, "or 'auto'"),
        ((2, 50, 6), "t", {"factors": "auto"}, "takes one data set"),
        ((50, 6), "t", {"factors": 1, "method": "kendall"}, "Leave out method"),
    ],
)
def test_what_is_refused(rng, shape, family, options, message):
    with pytest.raises(ValueError, match=message):
        fit_copula(rng.random(shape), family, **options)


def test_a_t_with_factors_on_every_engine(backend):
    x = wide_model(10, k=1).sample(150, 2, rng=0)
    found, expected = (fit_copula(data, "t", factors=1) for data in (backend.array(x), x))
    assert_allclose(found.loadings, expected.loadings, rtol=1e-6)
    assert_allclose(found.df, expected.df, rtol=1e-6)


@pytest.mark.parametrize("family", ["gaussian", "t"])
def test_a_fit_with_factors_keeps_the_labels_of_a_frame(family):
    x = wide_model(6, k=1).sample(300, rng=0)
    frame = pandas.DataFrame(x, columns=[*"abcdef"])
    model, turned = (fit_copula(f, family, factors=1).copula for f in (frame, frame.iloc[:, ::-1]))
    assert model.columns == turned.columns[::-1] == tuple("abcdef")
    assert_allclose(model.loadings, fit_copula(x, family, factors=1).loadings, rtol=1e-6)
    assert_allclose(turned.loadings[::-1], model.loadings, rtol=1e-6)
