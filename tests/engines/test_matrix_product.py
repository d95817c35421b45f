import numpy as np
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


@pytest.mark.parametrize(("m", "k", "n"), [(1, 1, 1), (3, 5, 300), (2, 2, 4100), (18, 17, 20)])
def test_the_products_of_a_few_long_lines(backend, rng, m, k, n):
    small, first, second = (rng.normal(size=(2, *shape)) for shape in ((m, k), (m, n), (k, n)))
    engine, lines = backend.engine(), backend.array(second)
    with engine.active():
        thin = engine.thin_product(backend.array(small), lines)
        products = engine.line_products(backend.array(first), lines)
    assert_allclose(to_host(thin), np.einsum("bmk,bkn->bmn", small, second), atol=1e-12)
    assert_allclose(to_host(products), np.einsum("bmn,bkn->bmk", first, second), atol=1e-11)


@pytest.mark.parametrize("d", [1, 2, 5, 17, 130])
def test_the_inverse_cholesky_factor_marks_a_matrix_that_has_none(backend, rng, d):
    factors = np.tril(rng.normal(size=(4, d, d)), -1) / d + np.eye(d) * rng.uniform(1, 2, (4, d, 1))
    matrices, engine = factors @ factors.mT, backend.engine()
    matrices[1, -1, -1], matrices[2] = -1, 0
    with engine.active():
        found = to_host(engine.inverse_cholesky(backend.array(matrices)))
    assert np.isfinite(found).all(axis=(1, 2)).tolist() == [True, False, False, True]
    assert_allclose(found[::3] @ factors[::3], np.tile(np.eye(d), (2, 1, 1)), atol=1e-13)
