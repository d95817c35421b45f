import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpucop
from gpucop._core.arrays import to_host
from gpucop._engines.pooled_scores import Tolerance
from tests.naive.pooling import pooled_pvalues


@pytest.mark.parametrize("levels", [1, 3, 20, None])
@pytest.mark.parametrize(("size", "outputs"), [(1, 2), (9, 1), (30, 60), (300, 5)])
def test_equals_pooling_each_row_in_turn(backend, rng, size, outputs, levels):
    rows = rng.exponential(size=(size + 8, outputs)) + rng.exponential(size=(size + 8, 1))
    if levels:
        rows = np.minimum(np.ceil(rows * levels / 6), levels)
    rows[0], rows[1], rows[2] = rows.max(axis=0) * 2, rows.min(axis=0) / 2, rows[-1]
    noisy = rows * (1 + 1e-14 * rng.normal(size=rows.shape))
    with gpucop.config_context(memory=30_000):
        counts = backend.engine().pooled_ranks(
            backend.array(noisy[8:]), backend.array(noisy[:8]), Tolerance(1e-11, 1e-12)
        )
    expected = zip(*(pooled_pvalues(rows[8:], row) for row in rows[:8]), strict=True)
    for found, pvalues in zip(counts, expected, strict=True):
        assert_allclose(to_host(found) / (size + 1), pvalues)
