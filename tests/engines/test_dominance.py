import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpucop
from gpucop._core.arrays import to_host


def check(backend, rng, d, n, m):
    """One member without ties and one with, each at queries from -1 to n - 1."""
    ranks = rng.permuted(np.tile(np.arange(n, dtype=np.int32), (2, d, 1)), axis=2)
    ranks[1] -= ranks[1] % (1 + n // 4)
    queries = (n - (n + 1) * rng.random((2, d, m)) ** d).astype(np.int32).clip(0, n - 1)
    queries[:, -1, ::7] = -1
    values = np.stack(
        [rng.integers(2**40, size=(2, n)), *rng.normal(size=(8 if n < 100 else 1, 2, n))], axis=1
    )
    below = (ranks[..., None] <= queries[:, :, None]).all(axis=1)
    engine, arrays = backend.engine(), [backend.array(part) for part in (ranks, queries, values)]
    assert_array_equal(to_host(engine.dominance_sums(*arrays[:2]))[:, 0], below.sum(axis=1))
    sums = to_host(engine.dominance_sums(*arrays))
    assert_array_equal(sums[:, 0], (values @ below)[:, 0])
    assert_allclose(sums[:, 1:], (values @ below)[:, 1:], atol=1e-12)


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize(
    ("n", "m"), [(1, 2), (31, 40), (64, 1), (128, 257), (129, 9), (512, 30), (513, 30), (2100, 20)]
)
def test_across_tile_edges(backend, rng, d, n, m):
    check(backend, rng, d, n, m)


@pytest.mark.parametrize("n", [1, 64, 65, 1024, 1025])
@pytest.mark.parametrize("tied_column", [0, 1])
def test_two_columns_at_their_own_points(backend, rng, n, tied_column):
    ranks = rng.permuted(np.tile(np.arange(n, dtype=np.int32), (3, 2, 1)), axis=2)
    ranks[1, tied_column, -1] = ranks[1, tied_column, 0]
    below = (ranks[..., None] <= ranks[:, :, None]).all(axis=1)
    points = backend.array(ranks)
    assert_array_equal(to_host(backend.engine().dominance_sums(points, points))[:, 0], below.sum(1))


@pytest.mark.parametrize("d", [32, 33, 70])
def test_many_columns(backend, rng, d):
    check(backend, rng, d, 140, 30)


def test_more_queries_than_a_block_and_exact_counts_in_mixed_precision(backend, rng):
    with gpucop.config_context(precision="mixed"):
        check(backend, rng, 3, 20, 16_400)
