"""The models of two variables, and their rotations. test_conformance.py has their formulas."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from gpucop import copulas
from gpucop.copulas import (
    BB1,
    BB6,
    BB7,
    BB8,
    Clayton,
    Galambos,
    Gumbel,
    HuslerReiss,
    Independence,
    Joe,
    Plackett,
    Rotated,
    Tawn,
)
from tests.optional import optional

pv = optional("pyvinecopulib")
# Each family compiles a dozen formulas.
pytestmark = pytest.mark.slow

TAWN = Tawn(0.4, 0.9, 3)
IN_THE_PEER = [Joe(2.5), BB1(0.7, 1.8), BB6(1.5, 2), BB7(2, 1.3), BB8(4, 0.8), TAWN]
MODELS = [*IN_THE_PEER, Galambos(1.4), HuslerReiss(2), Plackett(12), Plackett(0.1)]
EXTREME = [
    *(kind(theta) for kind in (Galambos, HuslerReiss) for theta in (1e-300, 1e4)),
    *(Plackett(theta) for theta in (1e-12, 1, 1e12)),
    *(Joe(theta) for theta in (1, 1e4)),
    *(BB1(theta, delta) for theta in (0, 1e4) for delta in (1, 1e4)),
    *(BB6(theta, delta) for theta in (1, 1e4) for delta in (1, 1e4)),
    *(BB7(theta, delta) for theta in (1, 1e4) for delta in (0, 1e4)),
    *(BB8(theta, delta) for theta in (1, 1e4) for delta in (1e-300, 1)),
    *(Tawn(0.3, psi, theta) for psi in (0, 1) for theta in (1, 1e4)),
]


@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
@pytest.mark.parametrize("model", IN_THE_PEER, ids=repr)
def test_every_rotation_matches_pyvinecopulib(rng, model, degrees):
    family = getattr(pv.BicopFamily, type(model).__name__.lower())
    peer = pv.Bicop(family, degrees, np.array(model._arguments)[:, None])
    ours, u = Rotated(model, degrees), rng.uniform(0.03, 0.97, (40, 2))
    assert_allclose(np.exp(ours.logpdf(u)), peer.pdf(u), rtol=1e-8)
    assert_allclose(ours.cdf(u), peer.cdf(u), atol=1e-10)
    assert_allclose(ours.sf(u), 1 - u.sum(axis=1) + peer.cdf(u), atol=1e-10)
    assert_allclose(ours.rosenblatt(u)[:, 1], peer.hfunc1(u), atol=1e-9)
    assert_allclose(ours.rosenblatt(u, order=[1, 0])[:, 0], peer.hfunc2(u), atol=1e-9)
    assert_allclose(ours.inverse_rosenblatt(u)[:, 1], peer.hinv1(u), atol=1e-6)
    assert_allclose(ours.inverse_rosenblatt(u, order=[1, 0])[:, 0], peer.hinv2(u), atol=1e-6)
    assert_allclose(ours.kendall_tau, peer.tau, atol=1e-5)


@pytest.mark.parametrize("model", [*MODELS, Rotated(TAWN, 90), Rotated(Clayton(3), 270)], ids=repr)
def test_samples_have_the_models_cdf_and_rho(rng, model):
    """Each term of the sample's ρ has a standard deviation of at most 1.4."""
    n, points = 20_000, rng.uniform(0.05, 1, (6, 2))
    u, expected = model.sample(n, rng=rng), model.cdf(points)
    shares = (u[:, None] <= points).all(axis=2).mean(axis=0)
    assert (np.abs(shares - expected) < 4 * np.sqrt(expected * (1 - expected) / n) + 1 / n).all()
    assert abs(12 * (u - 0.5).prod(axis=1).mean() - model.spearman_rho) < 4 * 1.4 / n**0.5
    assert_array_equal(pickle.loads(pickle.dumps(model)).sample(5, rng=0), model.sample(5, rng=0))


@pytest.mark.parametrize(
    ("model", "nested"),
    [
        (BB1(2, 1), Clayton(2)),
        (BB1(0, 2), Gumbel(2)),
        (BB6(1, 2), Gumbel(2)),
        (BB6(2, 1), Joe(2)),
        (BB7(1, 2), Clayton(2)),
        (BB7(2, 0), Joe(2)),
        (BB8(2, 1), Joe(2)),
        (Tawn(1, 1, 2), Gumbel(2)),
        *((model, Independence()) for model in (Joe(1), Plackett(1), Tawn(0, 0.5, 3), BB8(1, 0.5))),
        *((kind(1e-3), Independence()) for kind in (Galambos, HuslerReiss)),
    ],
    ids=repr,
)
def test_at_the_end_of_a_range_it_is_another_family(rng, model, nested):
    u = np.vstack([rng.random((20, 2)), [[1e-9, 0.5], [1 - 1e-9, 1 - 1e-9]]])
    for method in ("logpdf", "cdf", "rosenblatt"):
        assert_allclose(
            getattr(model, method)(u), getattr(nested, method)(u), rtol=1e-10, atol=1e-11
        )
    for tail in ("lower", "upper"):
        assert_allclose(model.tail_dependence(tail), nested.tail_dependence(tail), atol=1e-12)


@pytest.mark.parametrize("model", EXTREME, ids=repr)
def test_extreme_parameters_give_no_nan(rng, model):
    u = model.sample(1000, rng=rng)
    assert 0 < u.min() < u.max() < 1
    assert stats.kstest(u, "uniform").pvalue.min() > 1e-4
    edges = [1e-300, 1e-17, 0.5, 1 - 1e-16]
    points = np.vstack([u[:9], np.reshape(np.meshgrid(edges, edges), (2, -1)).T])
    assert np.isfinite(model.logpdf(points)).all()
    for values in (model.cdf(points), model.rosenblatt(points), model.rosenblatt(points, [1, 0])):
        assert ((values >= 0) & (values <= 1)).all()


@pytest.mark.parametrize(
    "model",
    [
        *MODELS,
        *(Rotated(m, 90) for m in (copulas.StudentT(0.3, 1), Rotated(BB1(1, 2), 90), Clayton(2))),
    ],
    ids=repr,
)
def test_the_tails_are_the_limits_of_the_copula(model):
    level = 2.0**-30
    inner = model.rosenblatt([[level] * 2, [1 - level] * 2], [0, 1])[:, 1]
    other = model.rosenblatt([[level] * 2, [1 - level] * 2], [1, 0])[:, 0]
    # By l'Hôpital's rule, C(q, q) / q tends to the sum of the two h-functions.
    assert_allclose(model.tail_dependence("lower"), inner[0] + other[0], atol=2e-3)
    assert_allclose(model.tail_dependence("upper"), 2 - inner[1] - other[1], atol=2e-3)


def test_quadrature_gives_tau_and_rho_where_they_have_closed_forms():
    for theta in (1.2, 5, 40):
        joe = 1 + 2 / (2 - theta) * (special.digamma(2) - special.digamma(2 / theta + 1))
        assert_allclose(Joe(theta).kendall_tau, joe, atol=1e-7)
        assert_allclose(BB1(theta, 2).kendall_tau, 1 - 1 / (theta + 2), atol=1e-7)
        plackett = (theta + 1) / (theta - 1) - 2 * theta * np.log(theta) / (theta - 1) ** 2
        assert_allclose(Plackett(1 / theta).spearman_rho, -plackett, atol=1e-7)


@pytest.mark.parametrize(
    "model", [TAWN, Tawn(0.3, 0.9, 30), Galambos(20), HuslerReiss(2)], ids=repr
)
def test_the_rho_of_an_extreme_value_copula_follows_from_pickands_function(model):
    def integrand(t):
        return (1 - np.log(model.cdf(np.exp([t - 1, -t])))) ** -2

    integral = integrate.quad(integrand, 0, 1, points=[0.25, 0.5])[0]
    assert_allclose(model.spearman_rho, 12 * integral - 3, atol=1e-7)


def test_tawns_tau_reaches_that_of_marshall_and_olkin():
    assert_allclose(Tawn(0.3, 0.9, 1e4).kendall_tau, 0.27 / (1.2 - 0.27), atol=1e-4)
    assert_allclose(Tawn(1, 1, 50).kendall_tau, 0.98, atol=1e-12)


@pytest.mark.parametrize("kind", [Joe, Galambos, HuslerReiss, Plackett])
def test_from_tau(kind):
    for tau in (0, 0.3, 0.999, *[-0.999] * (kind is Plackett)):
        assert_allclose(kind.from_tau(tau).kendall_tau, tau, atol=1e-9)
    with pytest.raises(ValueError, match=r"tau must lie within \[.*, 0.999\]"):
        kind.from_tau(-1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Joe(0.5), r"theta must lie within \[1, 1e\+04\]"),
        (lambda: BB1(1, 0.5), r"delta must lie within \[1,"),
        (lambda: BB8(2, 0), r"delta must lie within \(0, 1\]"),
        (lambda: Tawn(0.5, 2, 2), r"psi2 must lie within \[0, 1\]"),
        (lambda: Galambos(0), r"theta must lie within \(0,"),
        (lambda: Plackett(np.nan), "theta must lie within"),
        (lambda: Joe(2).logpdf([0.5] * 3), r"shape \(..., m, 2\)"),
        (lambda: Rotated(Clayton(2), -90), "0, 90, 180 or 270"),
        (lambda: Rotated(Clayton(2, 3), 90), "2 variables"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
