import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import gpucop
from gpucop._core.arrays import to_host
from gpucop._engines.select import cpu_engine
from gpucop.copulas import Gaussian, StudentT
from gpucop.copulas._elliptical import columns
from gpucop.copulas._elliptical.draws import Root, draw
from tests.naive import copulas as naive
from tests.naive.random import key_for, uniforms

MATRIX = [[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]]


@pytest.mark.parametrize("df", [0.1, 3.0, 200.0, np.inf])
def test_a_seed_gives_the_same_sample_on_every_backend(backend, df):
    lines = np.array([[uniforms(key_for(3), 4, m, 0, c, 20) for c in range(4)] for m in range(6)])
    z = np.linalg.cholesky(MATRIX) @ stats.norm.ppf(lines[:, :3])
    if df < np.inf:
        z = z / np.sqrt(stats.chi2(df).ppf(lines[:, 3:]) / df)
    with gpucop.config_context(memory=12_000):
        found = StudentT(MATRIX, df).sample(20, (2, 3), rng=3)
    assert isinstance(found, np.ndarray)
    assert_allclose(found, stats.t(df).cdf(z).swapaxes(1, 2).reshape(2, 3, 20, 3), rtol=1e-9)


@pytest.mark.cuda
@pytest.mark.parametrize("backend_option", ["auto", "numpy"])
def test_a_sample_can_stay_on_the_gpu(cupy, backend_option):
    model = Gaussian(0.5)
    with gpucop.config_context(backend=backend_option):
        u = model.sample(20, rng=0, device="cuda")
    assert isinstance(u, cupy.ndarray)
    assert isinstance(model.cdf(u), cupy.ndarray)
    assert_allclose(u.get(), model.sample(20, rng=0), rtol=1e-12)


@pytest.mark.parametrize("rho", [-0.999, -0.4, 0, 0.7, 0.999])
@pytest.mark.slow
def test_the_cdf_of_a_pair_matches_pyvinecopulib(rng, rho):
    import pyvinecopulib as pv

    u = np.vstack([rng.random((40, 2)), [[0.3, 0.3], [0.3, 0.7], [0.3, 0.3001]]])
    for model, family, parameters in (
        (Gaussian(rho), pv.BicopFamily.gaussian, [rho]),
        (StudentT(rho, 4), pv.BicopFamily.student, [rho, 4]),
    ):
        peer = pv.Bicop(family=family, parameters=np.array(parameters, float)[:, None])
        assert_allclose(model.cdf(u), peer.cdf(u), atol=1e-10)


@pytest.mark.parametrize("df", [0.1, 0.37, 1, 3, 4.5, 30, 1e3, 1e6, 9e8])
def test_the_tables_of_the_t_law_match_scipy(rng, df):
    shape, engine = np.array([1 / df]), cpu_engine()
    p = np.concatenate([rng.random(500) / 2, 10 ** rng.uniform(max(-14, -90 * df), -1, 500)])
    # Older versions of SciPy have inexact quantiles, so only its distribution function is used.
    x = columns.quantiles(engine, p, shape)
    assert_allclose(stats.t(df).cdf(x), p, rtol=1e-9)
    assert_allclose(columns.probabilities(engine, x, shape), p, rtol=1e-9)
    p = np.concatenate([p, 10 ** rng.uniform(-14, -1, 100)])
    # SciPy's own chi-square law loses digits in the far tails of a huge df.
    p = p[p > (1e-14 if df < 1e5 else 1e-4)]
    assert_allclose(
        stats.chi2(df).cdf(df / columns.mixing_scales(engine, p, shape) ** 2), p, rtol=1e-8
    )


@pytest.mark.parametrize("eta", [0, 2e-4, 2**-9, 0.003, 0.02, 0.25, 0.7, 1, 3, 10])
def test_the_tables_keep_their_digits_from_the_median_to_the_deepest_tail(eta):
    shape, engine = np.array([eta]), cpu_engine()
    x = -np.geomspace(
        1e-8, min(np.expm1(min(1200 * eta, 400)) / eta if eta else 1300, 1e190) ** 0.5, 40
    )
    with naive.mpmath.workdps(40):
        p = np.array([naive.student_cdf(naive.mpmath.mpf(value), eta) for value in x], float)
    # Rounding x moves a tail by about its depth, in units of the last place.
    assert (np.abs(columns.probabilities(engine, x, shape) / p - 1) < 3e-14 * (1 - np.log(p))).all()
    far = p < 0.4
    assert_allclose(columns.quantiles(engine, p[far], shape), x[far], rtol=1e-12)


def test_each_member_gets_the_quantiles_of_its_own_df(backend):
    engine, etas = backend.engine(), np.array([[0.3, 0, 1e-4, 0.004, 10, 0.26, 1.4, 6, 0.3]]).T
    u = np.tile(np.arange(2, 401, 7) / 402, (len(etas), 1))
    with engine.active():
        found = to_host(columns.quantiles(engine, backend.array(u), etas))
        alone = to_host(columns.quantiles(engine, backend.array(u[:1]), etas[:1]))
    with np.errstate(divide="ignore"):
        assert_allclose(found, stats.t.ppf(u, 1 / etas), rtol=1e-6, atol=1e-12)
    assert_allclose(found[:1], alone, rtol=1e-15)


@pytest.mark.parametrize("sign", [1, -1])
def test_perfect_correlation(sign):
    model = StudentT(sign, 3)
    u = model.sample(50, rng=0)
    assert_allclose(u[:, 1] - 0.5, sign * (u[:, 0] - 0.5), atol=1e-14)
    assert_allclose(model.cdf([0.6, 0.7]), 0.6 if sign > 0 else 0.3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Gaussian(-0.6, dim=3), r"within \[-0.5, 1\] in 3 dimensions"),
        (lambda: Gaussian([[1, 0.2], [0.3, 1]]), "not symmetric"),
        (lambda: Gaussian(2 * np.eye(2)), "diagonal"),
        (lambda: Gaussian(1.9 * np.eye(3) - 0.9), "negative eigenvalue -0.8"),
        (lambda: Gaussian(MATRIX, dim=2), "2 x 2"),
        (lambda: StudentT(0.5, 0.05), r"df must lie within \[0.1, inf\]"),
        (lambda: Gaussian(0).sample(0), "n must be"),
        (lambda: Gaussian(0).sample(10**6, 10**4), "Lower n or size"),
        (lambda: Gaussian(0).sample(5, device="gpu"), "device must be one of"),
        (lambda: Gaussian(0).cdf([0.5, 2]), r"within \[0, 1\]"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_wide_sample_is_the_product_of_its_root_and_normal_variables(backend, rng):
    root, uniforms = np.tril(rng.normal(size=(9, 9))), rng.random((4, 9, 5))
    engine = backend.engine()
    for factor in (root, root * np.arange(1, 5)[:, None, None]):
        with engine.active():
            found = draw(engine, backend.array(uniforms), Root(factor), columns.NO_SHAPE)
        assert_allclose(to_host(found), factor @ special.ndtri(uniforms), atol=1e-13)
