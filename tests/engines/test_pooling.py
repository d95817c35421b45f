import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpucop
from gpucop._core.arrays import to_host
from gpucop._engines import Pools, Tolerance
from tests.naive.pooling import pooled_pvalues


@pytest.mark.parametrize("levels", [1, 3, 20, None])
@pytest.mark.parametrize(("size", "outputs"), [(1, 2), (9, 1), (30, 60), (300, 5)])
def test_equals_pooling_each_row_in_turn(backend, rng, size, outputs, levels):
    """Of three tables, the second has no observed row, and the third needs a wider tolerance."""
    rows = rng.exponential(size=(3, size + 8, outputs)) + rng.exponential(size=(3, size + 8, 1))
    if levels:
        rows = np.minimum(np.ceil(rows * levels / 6), levels)
    rows[:, 0], rows[:, 1], rows[:, 2] = rows.max(axis=1) * 2, rows.min(axis=1) / 2, rows[:, -1]
    noisy = rows * (1 + np.array([1e-14, 0, 2e-11])[:, None, None] * rng.normal(size=rows.shape))
    tolerances = [Tolerance(1e-11, 1e-12), Tolerance(1, 1), Tolerance(1e-9, 1e-12)]
    pools = Pools(backend.array(noisy[:, 8:]), tolerances, np.repeat([0, 2], 8))
    with gpucop.config_context(memory=30_000):
        counts = backend.engine().pooled_ranks(pools, backend.array(np.vstack(noisy[::2, :8])))
    expected = [pooled_pvalues(own[8:], row) for own in rows[::2] for row in own[:8]]
    for found, pvalues in zip(counts, zip(*expected, strict=True), strict=True):
        assert_allclose(to_host(found) / (size + 1), pvalues)
