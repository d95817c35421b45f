import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gpucop
from tests.samples import autoregressive, gaussian


def test_the_likelihood_ratio_test(backend, rng):
    x = gaussian(rng, (3, 40, 4), 0.2)
    statistic, pvalue = gpucop.likelihood_ratio_test(backend.array(x))
    expected = [-(40 - 1 - 13 / 6) * np.log(np.linalg.det(np.corrcoef(m.T))) for m in x]
    assert_allclose(statistic, expected, rtol=1e-10)
    assert_allclose(pvalue, stats.chi2(6).sf(expected), rtol=1e-9)


def test_ljung_box_matches_statsmodels(backend, rng):
    from statsmodels.stats.diagnostic import acorr_ljungbox

    x = autoregressive(rng.normal(size=(3, 60, 1)), 0.2)
    expected = np.array([acorr_ljungbox(series[:, 0], [7]).iloc[0] for series in x])
    assert_allclose(tuple(gpucop.ljung_box_test(backend.array(x), 7)), expected.T, rtol=1e-10)


@pytest.mark.parametrize("change", [lambda x: x - 2**60, lambda x: x * 1e300, lambda x: x * 1e-300])
def test_location_and_scale_do_not_matter(rng, change):
    x = rng.integers(-9, 9, size=(30, 2))
    assert_allclose(*(tuple(gpucop.likelihood_ratio_test(y)) for y in (x, change(x))))
    assert_allclose(*(tuple(gpucop.ljung_box_test(y[:, 0], 3)) for y in (x, change(x))))


def test_constant_and_collinear_columns(rng):
    x = rng.random((30, 2))
    with pytest.warns(UserWarning, match="constant"):
        padded = gpucop.likelihood_ratio_test(np.c_[x, np.full(30, 0.1)])
    assert_allclose(tuple(padded), tuple(gpucop.likelihood_ratio_test(x)))
    with pytest.warns(UserWarning, match="constant"):
        assert tuple(gpucop.ljung_box_test(np.full(30, 0.1), 2)) == (0, 1)
    assert gpucop.likelihood_ratio_test(x[:, [0, 0]]).pvalue < 1e-100


def test_refusals(rng):
    with pytest.raises(ValueError, match="infinities in column 1"):
        gpucop.likelihood_ratio_test([[1, 2], [2, np.inf], [3, 1]])
    with pytest.raises(ValueError, match="column 0 of x differ in more digits"):
        gpucop.likelihood_ratio_test([[2**60 + k, k / 2] for k in range(9)])
    with pytest.raises(ValueError, match="more rows than its 4 columns"):
        gpucop.likelihood_ratio_test(rng.random((4, 4)))
    with pytest.raises(ValueError, match=r"x\[\.\.\., None\]"):
        gpucop.ljung_box_test(rng.random((5, 50)), 2)
