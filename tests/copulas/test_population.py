import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpucop
from gpucop import population_phi_square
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
    StudentT,
)

FEW = 2**16


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (Independence(7), 0),
        (Gaussian(0, 3), 0),
        (Gumbel(1), 0),
        (Comonotone(7), 1),
        (FGM(-0.5), 0.025),
        (FGM(1, 3), 1890 / 43 / 30**3),
        (Mixture([Comonotone(5), Independence(5), Comonotone(5)], [0.1, 0.7, 0.2]), 0.09),
        (Mixture([FGM(1), Independence(2)], [0.5, 0.5]), 0.025),
    ],
    ids=repr,
)
def test_closed_forms_agree_with_integration(monkeypatch, model, expected):
    exact = population_phi_square(model)
    assert (exact.method, exact.standard_error) == ("exact", 0)
    assert_allclose(exact.estimate, expected, rtol=1e-14)
    monkeypatch.setattr(type(model), "_exact_phi_square", None)
    found = population_phi_square(model, n_points=FEW, rng=0)
    assert found.method == "quasi-Monte Carlo"
    assert abs(found.estimate - expected) <= 4 * found.standard_error + 1e-20


@pytest.mark.parametrize(
    ("dim", "expected"), [(2, (0.0306, 0.1991)), (5, (0.0283, 0.1939)), (10, (0.0075, 0.0986))]
)
def test_the_gaussian_copula_has_the_known_values(dim, expected):
    for rho, value in zip((0.2, 0.5), expected, strict=True):
        found = population_phi_square(Gaussian(rho, dim), n_points=FEW, rng=0)
        assert found.standard_error < value / 50
        assert abs(found.estimate - value) < 4 * found.standard_error + 5e-5


@pytest.mark.parametrize(
    "model",
    [
        StudentT(0, 0.5),
        StudentT([[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]], 3),
        Gaussian(-1),
        Gaussian(-0.5, 3),
        Clayton(2, 4),
        Frank(-5),
        DVine(Gumbel(1.5), 4),
        Mixture([Gaussian(0.8, 3), Clayton(-0.5, 3)], [0.6, 0.4]),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_the_unbiased_estimator_finds_the_same_value(rng, model):
    found = population_phi_square(model, n_points=FEW, rng=rng)
    values = gpucop.phi_square(model.sample(2000, 100, rng), estimator="known_margins")
    error = np.hypot(found.standard_error, values.std() / 10)
    assert abs(found.estimate - values.mean()) < 4 * error


@pytest.mark.slow
def test_the_error_is_the_spread_over_seeds():
    runs = [population_phi_square(Gaussian(0.5, 3), n_points=2**11, rng=i) for i in range(32)]
    ratio = np.std([r.estimate for r in runs], ddof=1) / np.mean([r.standard_error for r in runs])
    assert abs(ratio - 1) < 4 / np.sqrt(2 * 31)


def test_a_seed_gives_one_value_on_every_backend(backend):
    found = population_phi_square(Clayton(1), n_points=2**9, rng=5)
    with gpucop.config_context(backend="numpy", threads=1, memory=1):
        assert found.estimate == population_phi_square(Clayton(1), n_points=2**9, rng=5).estimate
    assert "Clayton(1, dim=2)" in repr(found)
    assert found.to_frame().shape == (1, 4)


def test_refusals():
    with pytest.raises(TypeError, match="copula must be a model"):
        population_phi_square(np.eye(3))
    with pytest.raises(ValueError, match="at least 2 variables"):
        population_phi_square(Independence(1))
