"""Every function gives the same numbers on a tied DataFrame as on its array."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gpucop
from tests.samples import sample

SEEDED = {"n_resamples": 19, "rng": 0}
CALLS = {
    "weighted": lambda x, _: tuple(gpucop.weighted_independence_test(x, **SEEDED)),
    "scores": lambda x, _: tuple(gpucop.rank_score_test(x, **SEEDED)),
    "likelihood ratio": lambda x, _: tuple(gpucop.likelihood_ratio_test(x)),
    "ljung-box": lambda _, y: tuple(gpucop.ljung_box_test(y, 3)),
    "distance": gpucop.distance_correlation,
    "rv": gpucop.rv_coefficient,
    "canonical": gpucop.canonical_correlation,
}


@pytest.mark.parametrize("name", CALLS)
def test_a_frame_equals_its_array(rng, name):
    z = sample(rng, (40, 3), ties=True)
    frame = pd.DataFrame(z, columns=list("abc"))
    found = CALLS[name](frame[["a", "b"]], frame["c"])
    assert_allclose(found, CALLS[name](z[:, :2], z[:, 2]), rtol=1e-12)
