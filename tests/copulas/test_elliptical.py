import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gpucop
from gpucop.copulas import Gaussian, StudentT
from tests.naive.random import key_for, uniforms

MATRIX = [[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]]
MODELS = [
    Gaussian(-0.7),
    Gaussian(MATRIX),
    StudentT(0.5, 0.1),
    StudentT(MATRIX, 4),
    StudentT(0.9, 1e6),
]


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_samples_follow_the_cdf_the_margins_and_kendalls_tau(rng, model):
    n = 30_000
    u, points = model.sample(n, rng=rng), rng.uniform(0.05, 1, (8, model.dim))
    expected = model.cdf(points)
    shares = (u[:, None] <= points).all(axis=2).mean(axis=0)
    assert (np.abs(shares - expected) < 4 * np.sqrt(expected * (1 - expected) / n) + 1 / n).all()
    assert stats.kstest(u, "uniform").pvalue.min() > 1e-4
    assert 0 < u.min() < u.max() < 1
    assert len(np.unique(u)) == u.size
    tau = gpucop.asymptotic(gpucop.vector_tau, u[:, 0], u[:, 1])
    assert tau.test(2 / np.pi * np.arcsin(model.correlation[0, 1])).pvalue > 1e-4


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


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_the_cdf_on_the_boundary(model):
    points = np.ones((3, model.dim))
    points[:2, 0] = 0, 0.3
    assert_allclose(model.cdf(points), [0, 0.3, 1], atol=1e-15)


@pytest.mark.parametrize("sign", [1, -1])
def test_perfect_correlation(sign):
    model = StudentT(sign, 3)
    u = model.sample(50, rng=0)
    assert_allclose(u[:, 1] - 0.5, sign * (u[:, 0] - 0.5), atol=1e-14)
    assert_allclose(model.cdf([0.6, 0.7]), 0.6 if sign > 0 else 0.3)


def test_a_larger_sample_extends_a_smaller_one():
    model = Gaussian(0.3, dim=4)
    assert_array_equal(model.sample(30, 5, rng=0)[0, :10], model.sample(10, rng=0))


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
