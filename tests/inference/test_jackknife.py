import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpucop
from tests.naive import phi_square as naive
from tests.samples import sample


@pytest.mark.parametrize("estimator", ["small_sample", "plugin", "known_margins"])
@pytest.mark.parametrize(("d", "length"), [(2, 1), (4, 5)])
def test_equals_really_deleting_each_block(backend, rng, d, length, estimator):
    n = 21
    x = np.stack([sample(rng, (n, d), ties) for ties in (False, True)]) / 400 + 0.5
    result = gpucop.jackknife(
        gpucop.phi_square, backend.array(x), block_length=length, estimator=estimator
    )
    starts = range(n - length + 1)
    expected = np.array(
        [
            [naive.phi_square(np.delete(m, range(s, s + length), 0), estimator) for s in starts]
            for m in x
        ]
    )
    squares = ((expected.T - expected.mean(axis=1)) ** 2).sum(axis=0)
    variance = (n - length) ** 2 / (n * length * (n - length + 1)) * squares
    assert_allclose(result.replicates, expected, rtol=1e-10)
    assert_allclose(result.standard_error, np.sqrt(variance), rtol=1e-8)


def test_the_standard_error_of_a_mean(rng):
    x = rng.normal(size=50)
    result = gpucop.jackknife(lambda batch: batch.mean(axis=(-2, -1)), x)
    assert_allclose(result.standard_error, x.std() / np.sqrt(50))


def test_what_is_not_offered(rng):
    x = rng.random((10, 2))
    with pytest.raises(ValueError, match="at least 2 rows, and block_length=9 leaves 1 of 10"):
        gpucop.jackknife(gpucop.phi_square, x, block_length=9)
    with pytest.raises(ValueError, match="needs an integer block_length"):
        gpucop.jackknife(gpucop.phi_square, x, block_length="auto")
    with pytest.raises(ValueError, match="needs bootstrap replicates"):
        gpucop.jackknife(lambda batch: batch[..., 0, 0], x).confidence_interval(method="basic")
