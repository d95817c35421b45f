"""What must hold for any data: rank statistics see nothing but the order within each column."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

import gpucop

STATISTICS = {
    "phi_square": gpucop.phi_square,
    "vector_tau": lambda x: gpucop.vector_tau(x[:, :1], x[:, 1:]),
    "subsets": lambda x: gpucop.independence_test(x, n_resamples=19, rng=0).adjusted_pvalues,
    "groups": lambda x: (
        gpucop.independence_test(x, groups=[0, [1, 2]], n_resamples=19, rng=0).pvalue
    ),
    "scores": lambda x: gpucop.rank_score_test(x, n_resamples=19, rng=0).subset_pvalues,
    "weighted": lambda x: gpucop.weighted_independence_test(x, n_resamples=19, rng=0).pvalue,
}
VALUES = st.one_of(st.floats(allow_nan=False), st.sampled_from([-0.0, 0.0, 1.0]))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Found constant", "ignore:vector_tau is undefined")
@pytest.mark.parametrize("name", STATISTICS)
@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(x=arrays(float, st.tuples(st.integers(3, 20), st.just(3)), elements=VALUES))
def test_increasing_transforms_and_row_order_change_nothing_on_any_engine(name, x):
    codes = np.column_stack([np.unique(column, return_inverse=True)[1] for column in x.T])
    with gpucop.config_context(engine="portable"):
        expected = STATISTICS[name](codes[::-1] ** 3 + 2**60)
    assert_allclose(STATISTICS[name](x), expected, rtol=1e-10, atol=1e-13)
