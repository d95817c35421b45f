import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.stats import rankdata

import gpucop
from tests.optional import optional
from tests.samples import sample

pd = optional("pandas")


def naive(x, u):
    ranks = rankdata(x, "max", axis=-2) / x.shape[-2]
    return (ranks[..., None, :, :] <= u[..., None, :]).all(axis=-1).mean(axis=-1)


@pytest.mark.parametrize("d", [1, 2, 4])
def test_on_and_beside_every_step(backend, rng, d):
    x = np.stack([sample(rng, (49, d), ties) for ties in (False, True)])
    steps = rng.integers(50, size=(200, d)) / 49
    u = np.concatenate([steps, np.nextafter(steps, 0), np.zeros((1, d)), np.ones((1, d))])
    assert_allclose(backend.call(gpucop.empirical_copula, x, u), naive(x, u), rtol=1e-15)


@pytest.mark.parametrize(
    ("batch", "points"), [((), (3, 5)), ((2, 3), (3, 5)), ((2, 1), (4, 1, 3, 5)), ((3,), (1,))]
)
def test_batch_axes_broadcast(rng, batch, points):
    x, u = rng.random((*batch, 20, 2)), rng.random((*points, 2))
    assert_allclose(gpucop.empirical_copula(x, u), naive(x, u))


def test_one_point_and_frames(rng):
    frame = pd.DataFrame(rng.random((20, 2)))
    value = gpucop.empirical_copula(frame, [1, 0.5])
    assert (type(value), value) == (np.float64, 0.5)
    assert gpucop.empirical_copula(frame, frame).shape == (20,)


@pytest.mark.slow
def test_a_million_rows():
    x = np.arange(10**6) / 3
    assert gpucop.empirical_copula(np.c_[x, x, -x], [[1, 1, 1], [0.75, 1, 0.5]]).tolist() == [
        1,
        0.25,
    ]


@pytest.mark.parametrize(
    ("u", "message"),
    [
        ([0.5], r"shape \(\.\.\., m, 2\)"),
        ([0.5, 1.5], r"within \[0, 1\]"),
        ([0.5, None], "no missing"),
        (np.ones((4, 1, 2)), "do not broadcast"),
    ],
)
def test_bad_points(rng, u, message):
    with pytest.raises(ValueError, match=message):
        gpucop.empirical_copula(rng.random((3, 20, 2)), u)


@pytest.mark.parametrize("ties", [False, True])
def test_ranks_over_n_plus_one_give_the_empirical_copula_of_r(backend, rng, ties):
    x = sample(rng, (49, 3), ties)
    u = np.vstack([stats.rankdata(x, axis=0) / 50, rng.random((20, 3)), np.ones(3), np.zeros(3)])
    expected = (stats.rankdata(x, "max", axis=0) / 50 <= u[:, None]).all(axis=2).mean(axis=1)
    assert_allclose(backend.call(gpucop.empirical_copula, x, u, denominator="n+1"), expected)
    assert ties or expected[:49].min() == 1 / 49
    with pytest.raises(ValueError, match=r"denominator must be one of 'n', 'n\+1'"):
        gpucop.empirical_copula(x, u, denominator=50)
