"""Densities, Rosenblatt's transform, and a model's own τ and tail dependence."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import gpucop
from gpucop import copulas
from gpucop.copulas import Clayton, Frank, Gaussian, Gumbel, Independence, StudentT, Survival
from tests.naive import copulas as naive
from tests.optional import optional
from tests.samples import said

pd = optional("pandas")
pv = optional("pyvinecopulib")

MATRIX = [[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]]
MODELS = [
    Independence(2),
    Gaussian(-0.7),
    Gaussian(MATRIX),
    StudentT(0.5, 3),
    StudentT(MATRIX, 6),
    Clayton(2),
    Clayton(0.8, 3),
    Gumbel(1.8),
    Gumbel(1.4, 3),
    Frank(-6),
    Frank(4, 3),
    Survival(Gumbel(1.5, 3)),
]
THETAS = {
    "Clayton": (1e-9, 0.5, 8, 300),
    "Gumbel": (1 + 1e-9, 1.5, 8, 300),
    "Frank": (1e-9, 3, 45, 2000),
}


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_densities_integrate_to_1(model):
    """By the trapezoid rule in the normal scores, in which the corners' peaks are smooth."""
    z, step = np.linspace(-6.5, 6.5, 261 if model.dim == 2 else 66, retstep=True)
    grid = np.stack(np.meshgrid(*[z] * model.dim), axis=-1)
    log_terms = model.logpdf(special.ndtr(grid)) + stats.norm.logpdf(grid).sum(axis=-1)
    assert_allclose(np.exp(log_terms).sum() * step**model.dim, 1, atol=1e-5)


@pytest.mark.parametrize(
    "model", [*MODELS, Clayton(-0.3, 3), Gumbel(3, 15), Frank(9, 15)], ids=repr
)
def test_rosenblatts_transform_makes_independent_uniforms(model):
    levels = model.rosenblatt(model.sample(4000, rng=0))
    assert stats.kstest(levels, "uniform").pvalue.min() > 1e-3 / model.dim
    assert (
        gpucop.independence_test(levels[:1000], max_size=2, n_resamples=1999, rng=0).pvalue > 1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3, 4])
@pytest.mark.parametrize("family", THETAS)
def test_archimedean_formulas_keep_their_digits(family, dim):
    negative = {("Clayton", 2): (-0.6,), ("Clayton", 3): (-0.3,), ("Frank", 2): (-2, -900)}
    for theta in THETAS[family] + negative.get((family, dim), ()):
        model = getattr(copulas, family)(theta, dim)
        points = [*model.sample(2, rng=0), *([np.linspace(1e-6, 0.9, dim)] if theta > 0 else [])]
        for point in points[: 2 if theta > 100 else 3]:
            expected = naive.archimedean_logpdf(family, theta, point)
            assert_allclose(model.logpdf(point), expected, rtol=1e-11, atol=1e-11)
            expected = naive.archimedean_last_level(family, theta, point)
            assert_allclose(model.rosenblatt(point)[-1], expected, rtol=1e-10)


@pytest.mark.parametrize(("family", "theta"), [("Clayton", 3), ("Gumbel", 2.5), ("Frank", 2)])
@pytest.mark.parametrize("dim", [12, 13, 100])
def test_densities_in_many_dimensions(family, theta, dim):
    model = getattr(copulas, family)(theta, dim)
    point = model.sample(1, rng=0)[0]
    assert_allclose(model.logpdf(point), naive.generator_logpdf(family, theta, point), rtol=1e-10)


@pytest.mark.parametrize("df", [0.3, 4, 1e4, np.inf])
def test_elliptical_densities_match_scipys(rng, df):
    u = np.vstack([rng.random((20, 3)), [1e-9, 0.5, 1 - 1e-9]])
    expected = naive.elliptical_logpdf(MATRIX, df, u)
    assert_allclose(StudentT(MATRIX, df).logpdf(u), expected, rtol=1e-8, atol=1e-9)
    assert_allclose(StudentT(MATRIX, 1e8).logpdf(u), Gaussian(MATRIX).logpdf(u), atol=1e-4)


@pytest.mark.parametrize(
    ("model", "family", "parameters", "rotation"),
    [
        (Gaussian(-0.7), "gaussian", [-0.7], 0),
        (StudentT(0.5, 3), "student", [0.5, 3], 0),
        (Clayton(2), "clayton", [2], 0),
        (Gumbel(1.8), "gumbel", [1.8], 0),
        (Frank(-6), "frank", [-6], 0),
        (Survival(Clayton(2)), "clayton", [2], 180),
    ],
)
def test_pairs_match_pyvinecopulib(rng, model, family, parameters, rotation):
    peer = pv.Bicop(getattr(pv.BicopFamily, family), rotation, np.array(parameters, float)[:, None])
    u = np.asfortranarray(rng.random((50, 2)))
    assert_allclose(model.logpdf(u), np.log(peer.pdf(u)), atol=1e-9)
    assert_allclose(model.rosenblatt(u)[:, 1], peer.hfunc1(u), atol=1e-9)
    assert_allclose(model.kendall_tau, peer.tau, atol=1e-7)


@pytest.mark.filterwarnings("ignore:.* tiny difference of larger ones")
@pytest.mark.parametrize(
    "model", [m for m in MODELS if m.dim == 2] + [Survival(Gumbel(2))], ids=repr
)
def test_tail_dependence_is_the_limit_of_the_tails(model):
    lower, upper = model.cdf([1e-9] * 2) / 1e-9, model.sf([1 - 1e-9] * 2) / 1e-9
    assert_allclose(
        [model.tail_dependence(), model.tail_dependence("upper")], [lower, upper], atol=1e-3
    )


def test_larger_elliptical_models_give_matrices():
    model = StudentT(MATRIX, 4)
    assert_allclose(model.kendall_tau[0, 2], StudentT(-0.3, 4).kendall_tau)
    assert_allclose(model.tail_dependence()[0, 2], StudentT(-0.3, 4).tail_dependence())
    assert_allclose(Gaussian(MATRIX).tail_dependence(), np.eye(3))
    assert_allclose(Frank.from_tau(0.3, 4).kendall_tau, 0.3)


def test_the_survival_copula_reverses_a_sample_and_keeps_a_pairs_phi_square():
    for model in (Clayton(2), Gaussian(MATRIX), copulas.DVine(Clayton(2), 3)):
        assert_allclose(Survival(model).sample(9, rng=0), 1 - model.sample(9, rng=0))
        found = gpucop.population_phi_square(Survival(model), n_points=2**13, rng=0)
        estimates = gpucop.phi_square(Survival(model).sample(20_000, size=10, rng=0))
        error = np.hypot(found.standard_error, stats.sem(estimates))
        assert abs(found.estimate - estimates.mean()) < 4 * error


def test_shapes_devices_and_the_support(backend, rng):
    model, u = Gumbel(2, 3), rng.random((2, 5, 3))
    assert_allclose(backend.call(model.logpdf, u)[1], model.logpdf(pd.DataFrame(u[1])))
    assert backend.call(model.rosenblatt, u).shape == u.shape
    assert isinstance(model.logpdf([0.2, 0.3, 0.4]), np.float64)
    for theta in (-0.3, -0.5, -0.8):
        assert Clayton(theta).logpdf([0.01, 0.01]) == -np.inf
    assert "values are wrong" in said(StudentT(0.5, 0.1).logpdf, [1e-30, 0.5])[1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: copulas.Comonotone().logpdf([0.5, 0.5]), "no density"),
        (lambda: Gaussian(1).rosenblatt([0.5, 0.5]), "no density"),
        (lambda: Clayton(-1).logpdf([0.5, 0.5]), "no density"),
        (lambda: copulas.Comonotone().tail_dependence(), "does not offer tail_dependence"),
        (lambda: Clayton(1).logpdf([0.5, 1]), "strictly inside"),
        (lambda: Clayton(1).tail_dependence("both"), "tail must be one of"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_singular_matrix_has_no_density_however_it_rounds(rng):
    for z in rng.normal(size=(30, 100, 3)):
        model = Gaussian(np.corrcoef(np.c_[z, z.sum(axis=1)].T))
        for method in (model.logpdf, model.rosenblatt, Survival(model).logpdf):
            with pytest.raises(ValueError, match="has no density"):
                method([0.3, 0.4, 0.6, 0.5])
    assert np.isfinite(Gaussian(1 - 1e-6).logpdf([0.5, 0.5]))


def test_a_probability_that_cancels_warns():
    model = Clayton(2, dim=15)
    assert "tiny difference" in said(model.sf, [0.99] * 15)[1]
    assert "tiny difference" in said(Survival(model).cdf, [0.01] * 15)[1]
    assert not said(model.sf, [0.5] * 15)[1]


@pytest.mark.parametrize("model", [Clayton(-0.99), Clayton(-0.49, 3)], ids=repr)
def test_outside_claytons_support_the_level_is_0(model):
    point = [0.2] * (model.dim - 1) + [0.001]
    assert model.rosenblatt(point)[-1] == 0
    assert model.logpdf(point) == -np.inf


@pytest.mark.parametrize("dim", [2, 3])
def test_a_survival_density_keeps_its_digits_near_0(dim):
    """Near 0 it is ``(1, 1, 3)[d - 1] Π u / |u|^(2d - 1)`` at θ = 2, up to a share of about |u|."""
    u = np.array([1e-300, 1e-20, 1e-25][:dim])
    expected = np.log(u).sum() + np.log(2 * dim - 3) - (2 * dim - 1) * np.log(np.linalg.norm(u))
    assert_allclose(Survival(Gumbel(2, dim)).logpdf(u), expected, rtol=1e-13)


@pytest.mark.parametrize(
    "model", [Gaussian(0.5), StudentT(0.5, 4), Frank(3), Independence(2)], ids=repr
)
def test_a_radially_symmetric_model_is_its_own_survival_near_0(model):
    point = [1e-30, 1e-20]
    assert_allclose(Survival(model).logpdf(point), model.logpdf(point), rtol=1e-12)
    assert_allclose(Survival(model).rosenblatt(point), model.rosenblatt(point), rtol=1e-12)


@pytest.mark.parametrize("kind", [Clayton, Gumbel, Frank])
def test_rosenblatts_last_level_of_many_is_the_integral_of_the_density(kind):
    model, margin = (kind.from_tau(0.4, dim) for dim in (60, 59))
    point = model.sample(1, rng=0)[0]
    given = margin.logpdf(point[:-1])
    expected, _ = integrate.quad(
        lambda v: np.exp(model.logpdf([*point[:-1], v]) - given), 0, point[-1], epsrel=1e-10
    )
    assert_allclose(model.rosenblatt(point)[-1], expected, rtol=1e-8)
