"""Joint exceedances, and distribution functions far in a tail."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from gpucop import copulas as c
from tests.optional import optional

pd = optional("pandas")

MODELS = [
    c.Independence(3),
    c.Comonotone(3),
    c.Gaussian(-0.6),
    c.Gaussian([[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]]),
    c.StudentT(0.4, 2.5, dim=4),
    c.Clayton(2, 4),
    c.Clayton(-0.4, 3),
    c.Gumbel(1.7, 5),
    c.Frank(4, 3),
    c.Frank(-4),
    c.FGM(0.9, 3),
    c.FGM(-0.9),
    c.Mixture([c.Gumbel(3, 3), c.StudentT(-0.2, 3, 3)], [0.3, 0.7]),
    c.DVine(c.Clayton(1.5), 2),
    c.DVine(c.Gumbel(1.5), 4),
]


def one_factor_cdf(loadings, u, df):
    """Given the factor and the t law's scale, the variables are independent. Integrate both out."""
    x, z = stats.t(df).ppf(u)[:, None], np.linspace(-12, 12, 801)
    logits = np.linspace(-40, 20, 400) if df < np.inf else np.zeros(1)
    weights = special.expit(logits) * special.expit(-logits)
    scales = np.sqrt(stats.chi2(df).ppf(special.expit(logits)) / df) if df < np.inf else [1]
    centres, spreads = loadings[:, None] * z, np.sqrt(1 - loadings**2)[:, None]
    given = [special.ndtr((r * x - centres) / spreads).prod(axis=0) for r in scales]
    return weights @ given @ stats.norm.pdf(z) * (z[1] - z[0]) / weights.sum()


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_sf_is_the_share_of_a_sample_above_the_point(rng, model):
    points = rng.random((6, model.dim)) ** 2
    points[0, 0], points[1, 1:], points[2, 0], points[3] = 0, 0, 1, 0.8
    found = model.sf(points.reshape(2, 3, -1)).ravel()
    shares = (model.sample(100_000, rng=0)[:, None] > points).all(axis=2).mean(axis=0)
    assert (np.abs(found - shares) <= 4 * np.sqrt(found * (1 - found) / 100_000)).all()
    assert_allclose(found[1:3], [1 - points[1, 0], 0])


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_sf_and_cdf_obey_inclusion_and_exclusion(model):
    u = np.linspace(0.3, 0.7, model.dim)
    is_low = np.array(list(itertools.product([0, 1], repeat=model.dim)))
    expected = (-1) ** is_low.sum(axis=1) @ model.cdf(np.where(is_low, u, 1))
    assert_allclose(model.sf(u), expected, atol=1e-12 if model._has_exact_cdf else 2e-4)


def test_sf_takes_a_frame_and_a_batch_on_every_backend(backend, rng):
    points = rng.integers(1, 4, (2, 5, 2)) / 4
    u, v = np.moveaxis(points, -1, 0)
    model, expected = c.Clayton(2), 1 - u - v + (u**-2 + v**-2 - 1) ** -0.5
    assert_allclose(backend.call(model.sf, points), expected, rtol=1e-12)
    assert_allclose(model.sf(pd.DataFrame(points[0])), expected[0], rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("df", [0.5, 4, 50, np.inf])
@pytest.mark.parametrize("d", [2, 3, 6, 10])
def test_joint_tails_match_quadrature(rng, d, df):
    checked = []
    for lowest, depth in itertools.product((-0.9, 0.0, 0.7), (0.3, 1.0, 3.0, 5.5, 8.0)):
        loadings, u = rng.uniform(lowest, 0.95, d), 10 ** -rng.uniform(depth / 2, depth, d)
        matrix = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
        if (expected := one_factor_cdf(loadings, u, df)) > 1e-9:
            model = c.StudentT(matrix, df)
            assert_allclose([model.cdf(u), model.sf(1 - u)], expected, rtol=0.005)
            checked.append(expected)
    assert min(checked) < 1e-5


def test_values_from_r():
    u, pair, triple = 0.999, c.Gaussian(0.5), c.Gaussian(0.5, dim=3)
    by_complements = 1 - 3 * u + 3 * pair.cdf([u, u]) - triple.cdf([u, u, u])
    assert_allclose([triple.sf([u] * 3), by_complements], 9.426e-6, rtol=0.002)
    assert_allclose(c.StudentT(0.5, 4, dim=3).cdf([1e-5] * 3), 1.178e-6, rtol=0.002)


def test_the_complement_keeps_its_digits_near_one(rng):
    loadings, u = rng.uniform(0.2, 0.9, 6), 1 - 10 ** -rng.uniform(4, 5, 6)
    model = c.Gaussian(np.outer(loadings, loadings) + np.diag(1 - loadings**2))
    assert_allclose(1 - model.cdf(u), 1 - one_factor_cdf(loadings, u, np.inf), rtol=0.002)


@pytest.mark.parametrize("model", [c.Gaussian(0.3, 5), c.StudentT(0.3, 3, 5)], ids=repr)
def test_values_repeat_exactly_whatever_stands_beside_them(rng, model):
    u = rng.random((4, 5))
    assert_array_equal(model.cdf(u), [model.cdf(point) for point in u[::-1]][::-1])


def test_singular_matrices():
    assert_allclose(c.Gaussian(1, dim=4).cdf([0.1, 0.2, 0.3, 1e-5]), 1e-5, rtol=1e-6)
    # The three normal variables sum to 0.
    assert c.Gaussian(-0.5, dim=3).cdf([0.4] * 3) < 1e-15


def test_archimedean_tails_and_their_limit():
    # P(both > u) = 1 - 2u + u^(2^(1/θ)), written so that nothing cancels.
    assert_allclose(
        c.Gumbel(2).sf([1 - 1e-6] * 2), 2e-6 + np.expm1(2**0.5 * np.log1p(-1e-6)), rtol=1e-8
    )
    assert_allclose(c.Clayton(0, 10).sf([0.75] * 10), 0.25**10, rtol=1e-6)
    wide = c.Gumbel(2, 30)
    assert_allclose(wide.sf([0.9] * 3 + [0] * 27), c.Gumbel(2, 3).sf([0.9] * 3))
    with pytest.raises(ValueError, match="at most 20 coordinates of u may be above 0; 30 are"):
        wide.sf([0.9] * 30)
