import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import rankdata

import gpucop
from gpucop._inference.block_length import optimal_lengths
from tests.naive.phi_square import phi_square
from tests.naive.random import bootstrap_rows
from tests.optional import optional
from tests.samples import autoregressive

optimal_block_length = optional("arch.bootstrap").optimal_block_length


@pytest.mark.parametrize("n", [12, 50, 300, 5000])
@pytest.mark.parametrize("coefficient", [-0.6, 0.0, 0.5, 0.99])
def test_matches_arch(rng, n, coefficient):
    x = autoregressive(rng.standard_t(4, (n, 10)), coefficient)
    assert_allclose(optimal_lengths(x.T), optimal_block_length(x)["circular"], rtol=1e-8)


def test_each_member_takes_the_longest_length_of_its_ranks(backend, rng):
    x = np.stack([autoregressive(rng.normal(size=(120, 3)), c) for c in (0.0, 0.8)])
    result = gpucop.bootstrap(
        gpucop.phi_square, backend.array(np.exp(x)), block_length="auto", n_resamples=2, rng=0
    )
    lengths = [int(np.ceil(optimal_block_length(rankdata(m, axis=0))["circular"].max())) for m in x]
    assert lengths[0] < lengths[1]
    assert_array_equal(result.block_length, lengths)
    expected = [phi_square(x[m, bootstrap_rows(0, 120, lengths[m], 1, m)]) for m in (0, 1)]
    assert_allclose(result.replicates[:, 1], expected, rtol=1e-10)


def test_constant_and_short_series():
    with pytest.warns(UserWarning, match="constant"):
        assert gpucop.bootstrap(gpucop.phi, np.ones((20, 2)), block_length="auto").block_length == 1
    with pytest.raises(ValueError, match="'auto' needs at least 10 rows"):
        gpucop.bootstrap(gpucop.phi, np.eye(5), block_length="auto")
