import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from gpucop.copulas import Clayton, Independence, ar1, tent_map
from tests.samples import autoregressive


@pytest.mark.parametrize("coefficient", [0, 0.5, -0.9, 0.99999])
@pytest.mark.parametrize("model", [Independence(1), Clayton(2, 3)], ids=repr)
def test_ar1_filters_the_normal_scores_of_a_sample(backend, model, coefficient):
    innovations = stats.norm.ppf(model.sample(150, 2, rng=1))
    found = ar1(model, coefficient, 150, 2, rng=1)
    assert_allclose(found, autoregressive(innovations, coefficient), atol=1e-11)


@pytest.mark.parametrize("n", [1, 2, 5, 64, 300])
def test_the_tent_map_follows_its_rule(backend, n):
    x = tent_map(n, (1, 2), rng=2)
    assert x.shape == (1, 2, n, 1)
    assert_allclose(x[..., 1:, :], 1 - np.abs(2 * x[..., :-1, :] - 1), atol=2e-15, rtol=0)
    assert x[0, 0, -1] == Independence(1).sample(n, rng=2)[-1]


def test_the_tent_map_is_uniform_and_never_dies_out(rng):
    assert stats.kstest(tent_map(60, 5000, rng)[:, ::20, 0], "uniform").pvalue.min() > 1e-4
    long = tent_map(20_000, rng=rng)[:, 0]
    assert len(np.unique(long)) == len(long)
    assert abs(np.corrcoef(long[1:], long[:-1])[0, 1]) < 4 * np.sqrt(1.2 / len(long))


@pytest.mark.cuda
def test_series_can_stay_on_the_gpu(cupy):
    for draw in (tent_map, lambda n, **options: ar1(Clayton(1), 0.5, n, **options)):
        assert_allclose(cupy.asnumpy(draw(9, rng=0, device="cuda").get()), draw(9, rng=0))


def test_refusals():
    with pytest.raises(ValueError, match=r"coefficient must lie within \(-1, 1\)"):
        ar1(Clayton(1), 1, 10)
    with pytest.raises(TypeError, match="copula must be a model"):
        ar1(0.5, 0.5, 10)
