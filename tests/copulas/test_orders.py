"""Rosenblatt's transform in any order, its inverse, and τ and ρ, for models with a density."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpucop
from gpucop.copulas import (
    FGM,
    Clayton,
    Comonotone,
    DVine,
    Frank,
    Gaussian,
    Gumbel,
    Independence,
    Mixture,
    Rotated,
    StudentT,
    Survival,
    Tawn,
)
from tests.optional import optional

pd = optional("pandas")

MATRIX = [[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]]
TURNED = Rotated(Clayton(1.5), 90)
BLEND = Mixture([Gaussian(MATRIX), Survival(Clayton(2, 3)), FGM(0.5, 3)], [0.3, 0.5, 0.2])
TRIPLES = [
    Independence(3),
    Gaussian(MATRIX),
    StudentT(MATRIX, 3),
    Frank(4, 3),
    Survival(Gumbel(1.5, 3)),
    FGM(-0.8, 3),
    BLEND,
]
PAIRS = [
    Clayton(2),
    StudentT(-0.5, 2),
    FGM(1),
    TURNED,
    Mixture([TURNED, Tawn(0.4, 1, 3)], [0.5, 0.5]),
]
VINES = [DVine(TURNED, 3), DVine(Tawn(0.4, 1, 2), 4)]


def orders_of(model):
    forward = [*range(model.dim)]
    return [forward, forward[::-1]] + [[1, 2, 0]] * (model in TRIPLES)


@pytest.mark.parametrize("model", [*TRIPLES, *PAIRS, *VINES], ids=repr)
def test_the_transform_has_the_density_as_its_jacobian_and_an_inverse(rng, model):
    u, steps = rng.uniform(0.1, 0.9, (5, model.dim)), 1e-6 * np.eye(model.dim)
    for order in orders_of(model):
        w = model.rosenblatt(u, order)
        assert_array_equal(w[:, order[0]], u[:, order[0]])
        assert_allclose(model.inverse_rosenblatt(w, order), u, rtol=1e-9)
        above, below = (model.rosenblatt(u[:, None] + move, order) for move in (steps, -steps))
        jacobian = ((above - below) / 2e-6)[:, order][:, :, order]
        # A variable's level does not depend on the later variables.
        assert_array_equal(np.tril(jacobian, -1), 0)
        assert_allclose(np.log(np.linalg.det(jacobian)), model.logpdf(u), atol=1e-6)


@pytest.mark.parametrize("model", [*TRIPLES, *PAIRS, *VINES], ids=repr)
def test_a_sample_becomes_independent_uniforms_in_any_order(model):
    n, order = 5000, orders_of(model)[-1]
    w = model.rosenblatt(model.sample(n, rng=0), order)
    corners = np.array([*itertools.product([0.3, 0.8], repeat=model.dim)])
    expected, shares = corners.prod(axis=1), (w[:, None] <= corners).all(axis=2).mean(axis=0)
    assert (np.abs(shares - expected) < 4 * np.sqrt(expected * (1 - expected) / n)).all()


@pytest.mark.parametrize("model", [StudentT(MATRIX, 3), PAIRS[-1], VINES[0], FGM(1, 3)], ids=repr)
def test_every_engine_agrees(backend, rng, model):
    u, order = rng.random((4, model.dim)), orders_of(model)[-1]
    calls = [lambda: model.logpdf(u), lambda: model.rosenblatt(u, order)]
    calls += [lambda: model.inverse_rosenblatt(u, order)] * (not isinstance(model, Mixture))
    found = [call() for call in calls]
    with gpucop.config_context(backend="numpy", engine="tuned"):
        for values, call in zip(found, calls, strict=True):
            assert_allclose(values, call(), rtol=1e-10, atol=1e-13)


@pytest.mark.parametrize("model", [*TRIPLES, *PAIRS, DVine(TURNED, 2)], ids=repr)
def test_tau_and_rho_are_those_of_a_large_sample(model):
    """The errors of the sample's τ and ρ are at most about 1 / √n."""
    n, pairs = 20_000, np.triu_indices(model.dim, 1)
    u = model.sample(n, rng=0)
    for measure in (gpucop.kendall_tau, gpucop.spearman_rho):
        values = np.broadcast_to(getattr(model, measure.__name__), (model.dim,) * 2)[pairs]
        assert_allclose(
            [measure(u[:, pair]) for pair in zip(*pairs, strict=True)], values, atol=4 / n**0.5
        )


def test_a_mixture_of_one_model_has_that_models_numbers():
    twice = Mixture([Clayton(2), Clayton(2)], [0.3, 0.7])
    assert_allclose([twice.kendall_tau, twice.tail_dependence()], [0.5, 0.5**0.5], atol=1e-7)
    assert_allclose(StudentT(0.5, 9e8).spearman_rho, Gaussian(0.5).spearman_rho, atol=1e-8)


def test_the_fgm_density_keeps_its_digits_where_it_vanishes():
    assert_allclose(FGM(-1).logpdf([1e-30, 2e-30]), np.log(6e-30), rtol=1e-14)


def test_an_order_may_name_the_columns():
    names = ["a", "b", "c"]
    model, u = (
        Gaussian(pd.DataFrame(MATRIX, names, names)),
        pd.DataFrame([[0.2, 0.5, 0.9]], columns=names),
    )
    expected = model.rosenblatt(u.to_numpy(), [2, 0, 1])
    assert_array_equal(model.rosenblatt(u[["c", "b", "a"]], ["c", "a", "b"]), expected)


@pytest.mark.parametrize(
    "order", [[0, 1], [0, 1, 1], [0, 1, 3], ["a", "b", "c"], [0.0, 1, 2], [[0], 1, 2]]
)
def test_an_order_must_list_each_variable_once(order):
    with pytest.raises(ValueError, match="positions 0 to 2, each once"):
        Gaussian(MATRIX).rosenblatt([0.5] * 3, order)


def test_what_a_model_lacks_is_refused():
    with pytest.raises(ValueError, match=r"cannot take the variables in the order \[0, 2, 1\]"):
        VINES[0].rosenblatt([0.5] * 3, [0, 2, 1])
    with pytest.raises(ValueError, match="for two variables only"):
        VINES[0].tail_dependence()
    with pytest.raises(ValueError, match="has no density"):
        Mixture([Comonotone(), Independence()], [0.5, 0.5]).inverse_rosenblatt([0.5] * 2, [1, 0])
    with pytest.raises(TypeError, match="order must list"):
        Clayton(2).rosenblatt([0.5] * 2, 1)


def test_a_gaussian_vine_has_the_taus_of_its_correlations():
    """With a partial correlation of ½ at each edge, variables two apart correlate by 5/8."""
    vine, matrix = DVine(Gaussian(0.5), 3), np.array([[8, 4, 5], [4, 8, 4], [5, 4, 8]]) / 8
    assert_allclose(vine.kendall_tau, Gaussian(matrix).kendall_tau, atol=1e-3)
    assert_allclose(vine.spearman_rho, Gaussian(matrix).spearman_rho, atol=1e-3)


def test_the_inverse_aligns_a_frame_and_calls_its_argument_w():
    model = Tawn(0.4, 1, 3)._with_columns(("a", "b"))
    w = optional("pandas").DataFrame({"b": [0.2, 0.7], "a": [0.9, 0.4]})
    assert_allclose(model.inverse_rosenblatt(w), model.inverse_rosenblatt([[0.9, 0.2], [0.4, 0.7]]))
    for bad in ([0, 0.5], [2, 0.5], [0.5]):
        with pytest.raises(ValueError, match="w must"):
            model.inverse_rosenblatt(bad)
