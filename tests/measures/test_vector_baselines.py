import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import gpucop
from tests.naive.random import bootstrap_rows
from tests.samples import ask_dcor, sample


def distance_correlation(x, y):
    a, b = (m - m.mean(0) - m.mean(1)[:, None] + m.mean() for m in (cdist(x, x), cdist(y, y)))
    return np.sqrt((a * b).sum() / np.sqrt((a * a).sum() * (b * b).sum()))


def rv_coefficient(x, y):
    a, b = ((m - m.mean(0)) @ (m - m.mean(0)).T for m in (x, y))
    return np.trace(a @ b) / np.sqrt(np.trace(a @ a) * np.trace(b @ b))


def canonical_correlation(x, y):
    s, p = np.cov(x.T, y.T), x.shape[1]
    product = np.linalg.solve(s[:p, :p], s[:p, p:]) @ np.linalg.solve(s[p:, p:], s[p:, :p])
    return np.sqrt(np.linalg.eigvals(product).real.max())


REFERENCES = [distance_correlation, rv_coefficient, canonical_correlation]


@pytest.mark.parametrize("reference", REFERENCES)
def test_matches_the_definition_and_resamples(backend, rng, reference):
    measure = getattr(gpucop, reference.__name__)
    z = np.stack([sample(rng, (45, 5), ties) for ties in (False, True)])
    x, y = z[..., :2], z[..., 2:]
    with gpucop.config_context(memory=40_000):
        assert_allclose(backend.call(measure, x, y), [*map(reference, x, y)], rtol=1e-10)
    result = gpucop.bootstrap(measure, backend.array(x), backend.array(y), n_resamples=2, rng=0)
    rows = bootstrap_rows(0, 45, 1, 1, member=1)
    assert_allclose(result.replicates[1, 1], reference(x[1, rows], y[1, rows]), rtol=1e-10)
    with pytest.raises(ValueError, match="independence_test with groups"):
        result.test()


COLUMNS = {
    "plain": lambda x: x,
    "ties": np.round,
    "mostly zeros": lambda x: np.maximum(x, 1.5),
    "an outlier": lambda x: np.vstack([x, [-1e9, 3]]),
    "outliers in both": lambda x: np.vstack([x, [1e9, 0], [0, -1e7]]),
    "a large offset": lambda x: x + 1e12,
    "heavy tails": lambda x: np.exp(4 * x),
    "a random walk": lambda x: x.cumsum(axis=0),
    "a line": lambda x: x[:, :1] * [1, -3],
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_two_long_columns(backend, rng, kind):
    x, y = np.split(COLUMNS[kind](sample(rng, (300, 2), False, 0.2)), 2, axis=1)
    found = backend.call(gpucop.distance_correlation, x, y)
    assert_allclose(found, distance_correlation(x, y), rtol=1e-9)


@pytest.mark.slow
def test_two_long_columns_match_dcor(rng):
    x, y = sample(rng, (2000, 2), True, 0.1).T
    expected = ask_dcor("dcor.distance_correlation(x, y)", x, y)
    assert_allclose(gpucop.distance_correlation(x, y), expected, rtol=1e-9)


@pytest.mark.slow
def test_matches_dcor(rng):
    x, y = np.split(sample(rng, (700, 5), True, 0.1), [2], axis=1)
    expected = ask_dcor("dcor.distance_correlation(x, y)", x, y)
    assert_allclose(gpucop.distance_correlation(x, y), expected, rtol=1e-10)


@pytest.mark.parametrize("reference", REFERENCES)
def test_location_scale_constants_and_infinities(rng, reference):
    measure = getattr(gpucop, reference.__name__)
    x, y = rng.integers(50, size=(2, 30, 2))
    assert_allclose(measure(x + 2**60, y * 1e300), reference(x, y), rtol=1e-10)
    with pytest.warns((UserWarning, RuntimeWarning), match="constant"):
        value = measure(x, np.full(30, 0.1))
    assert value == 0 if reference is distance_correlation else np.isnan(value)
    with pytest.raises(ValueError, match="infinities in column 0 of y"):
        measure(x, np.r_[np.inf, y[1:, 0]])


def test_a_collinear_column_adds_nothing_to_the_canonical_correlation(rng):
    x, y = rng.random((2, 30, 2))
    wider = np.c_[x, x @ [0.3, -2]]
    assert_allclose(gpucop.canonical_correlation(wider, y), canonical_correlation(x, y))


def test_canonical_correlation_warns_where_it_must_be_one(rng):
    z = rng.normal(size=(12, 12))
    assert gpucop.canonical_correlation(z[:, :5], z[:, 5:11]) < 1
    with pytest.warns(
        UserWarning, match="12 columns in all and 12 rows.* is 1 for almost any data"
    ):
        assert_allclose(gpucop.canonical_correlation(z[:, :6], z[:, 6:]), 1)
    with pytest.warns(UserWarning, match="6 columns in all and 5 rows"):
        gpucop.rolling(gpucop.canonical_correlation, z[:, :3], z[:, 3:6], window=5)
