import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpucop
from gpucop._core.arrays import to_host
from gpucop._engines import cpu_engine


@pytest.mark.parametrize(
    ("m", "k", "n"), [(1, 1, 1), (6, 16, 8), (7, 17, 9), (65, 3, 64), (5, 257, 129), (241, 2, 17)]
)
def test_across_tile_edges(backend, rng, m, k, n):
    left, right = rng.normal(size=(2, m, k)), rng.normal(size=(2, n, k))
    found = backend.engine().matrix_product(backend.array(left), backend.array(right).mT)
    assert_allclose(to_host(found), left @ right.mT, atol=1e-12)


def test_no_thread_count_or_other_row_changes_a_bit(rng):
    left, right = rng.normal(size=(1, 1000, 600)), rng.normal(size=(1, 600, 300))
    with gpucop.config_context(threads=3):
        whole = cpu_engine().matrix_product(left, right)
    with gpucop.config_context(threads=1):
        part = cpu_engine().matrix_product(left[:, 500:507], right[..., 3:])
    assert_array_equal(whole[:, 500:507, 3:], part)
