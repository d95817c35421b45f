import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import rankdata

import gpucop
from tests.samples import sample


@pytest.mark.parametrize("ties", [False, True])
def test_mid_ranks_over_n_plus_one(backend, rng, ties):
    x = sample(rng, (2, 3, 50, 4), ties)
    with gpucop.config_context(memory=20_000):
        assert_allclose(backend.call(gpucop.pseudo_observations, x), rankdata(x, axis=-2) / 51)


def test_one_variable_keeps_its_shape(backend):
    found = backend.call(gpucop.pseudo_observations, [True, False, True])
    assert found.tolist() == [0.625, 0.25, 0.625]
    assert backend.call(gpucop.pseudo_observations, [7.0]).tolist() == [0.5]


def test_omitted_rows_stay_as_nan(backend):
    x = [[3, 1], [np.nan, 0], [1, 2], [2, 5]]
    found = backend.call(gpucop.pseudo_observations, x, nan_policy="omit")
    assert_allclose(found, [[0.75, 0.25], [np.nan, np.nan], [0.25, 0.5], [0.5, 0.75]])
