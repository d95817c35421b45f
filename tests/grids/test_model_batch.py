"""The models of a batch, against each member's own model."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpucop
from gpucop import copulas
from tests.samples import said

SOURCES = [
    *(copulas.Rotated(copulas.Clayton(3), degrees) for degrees in (0, 90, 180, 270)),
    *(copulas.StudentT(-0.5, 2), copulas.Frank(8), copulas.Independence()),
]


def models_of(function, x, *arguments, **options):
    return said(function, x, *arguments, nan_policy="omit", **options)[0].copula


def batch_of(sources, n=300):
    x = np.stack([source.sample(n, rng=seed) for seed, source in enumerate(sources)])
    x[0, :5] = np.nan
    return np.concatenate([x, np.nan * x[:1]])


@pytest.fixture(scope="module")
def models():
    x, families = batch_of(SOURCES).reshape(2, 4, -1, 2), ["independence", "t", "clayton", "frank"]
    return models_of(gpucop.select_copula, x, families, rotations=True, criterion="bic")


def assert_as_each_member(models, u):
    """The last member has no fit."""
    *positions, lost = np.ndindex(models.batch_shape)
    for method in ("cdf", "sf", "logpdf"):
        found = getattr(models, method)(u)
        for at in positions:
            assert_allclose(found[at], getattr(models.member(at), method)(u[at]), 1e-6, 1e-12)
        assert np.isnan(found[lost]).all()
    for read in (lambda own: own.kendall_tau, lambda own: own.tail_dependence("upper")):
        found = read(models)
        for at in positions:
            own = np.asarray(read(models.member(at)))
            assert_allclose(
                found[at][0, 1] if found[at].ndim > own.ndim else found[at], own, 1e-9, 1e-14
            )
        assert np.isnan(found[lost]).all()


def test_each_member_has_its_own_family_and_points(models, rng):
    names = ["clayton", "clayton_90", "survival_clayton", "clayton_270", "t", "frank"]
    assert models.families.ravel().tolist() == [*names, "independence", ""]
    assert_as_each_member(models, rng.random((2, 4, 6, 2)))
    assert_as_each_member(pickle.loads(pickle.dumps(models)).member(1), rng.random((4, 2)))
    with pytest.raises(ValueError, match="undefined"):
        models.member((1, 3))


def test_every_engine_agrees(backend, rng):
    with gpucop.config_context(backend="numpy", engine="tuned"):
        models, u = (
            models_of(gpucop.fit_copula, batch_of(SOURCES[1:2] * 2), "clayton_90"),
            [0.3, 0.8],
        )
        expected = models.sf(u), models.logpdf(u), models.sample(4, rng=0)
    found = models.sf(backend.array(u)), models.logpdf(u), models.sample(4, rng=0)
    for own, wanted in zip(found, expected, strict=True):
        assert_allclose(own, wanted, 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["tawn_90", "survival_bb1", "joe_270", "plackett", "gaussian"])
def test_further_families(rng, family):
    sign = -1 if family.endswith("0") else 1
    x = batch_of([copulas.Gaussian(sign * 0.6), copulas.Frank(sign * 4), copulas.Frank(-sign * 4)])
    assert_as_each_member(models_of(gpucop.fit_copula, x, family), rng.random((4, 5, 2)))


@pytest.mark.parametrize(
    ("function", "arguments", "options", "dim"),
    [
        (gpucop.fit_copula, ["gumbel"], {}, 3),
        (gpucop.fit_copula, ["gaussian"], {"factors": 1}, 3),
        (gpucop.fit_t_copula, [], {}, 2),
        (gpucop.goodness_of_fit_test, ["frank"], {"n_resamples": 9}, 2),
    ],
)
def test_every_kind_of_fit_has_models(rng, function, arguments, options, dim):
    x = batch_of([copulas.StudentT(0.5, 4, dim=dim)] * 2, n=100)
    models = models_of(function, x, *arguments, **options)
    assert_as_each_member(models, rng.random((3, 2, dim)))
    assert models.sample(7, rng=0).shape == (3, 7, dim)


def test_points_broadcast_against_the_batch_axes(models):
    point, shared = [0.9, 0.8], np.array([[0.9, 0.8], [0.5, 0.5], [0, 0.5], [1, 0.3], [1, 1]])
    assert_allclose(models.sf(shared)[..., 0], models.sf(point), 1e-12)
    assert_array_equal(models.sf(shared), models.sf(shared[None, None]))
    assert_array_equal(models.cdf(shared)[0, :, 2:], [[0, 0.3, 1]] * 4)
    assert_allclose(models.sf(shared[:4][None])[1, :3], np.diag(models.sf(shared)[1])[:3], 1e-12)
    assert np.isnan(models.sf([np.nan, 0.5])).all()
    with pytest.raises(ValueError, match=r"broadcast against the batch axes \(2, 4\)"):
        models.sf(np.full((4, 2, 2), 0.5))


def test_a_tiny_probability_keeps_its_digits(models):
    point = [1 - 1e-9] * 2
    found, text = said(models.sf, point)
    assert_allclose(found[1, 1], said(models.member((1, 1)).sf, point)[0], 1e-9)
    assert text.count("tiny difference") == 1


def test_samples_follow_each_members_model_and_are_independent(models):
    n, point = 20_000, [0.3, 0.6]
    u = models.sample(n, rng=0)
    shares = np.where(np.isnan(u[..., 0, 0]), np.nan, (u <= point).all(axis=-1).mean(axis=-1))
    assert_allclose(shares, models.cdf(point), atol=4 * 0.5 / n**0.5)
    assert np.abs(np.corrcoef(u[..., 0].reshape(8, n)[:7]) - np.eye(7)).max() < 4 / n**0.5
